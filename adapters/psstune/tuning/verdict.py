"""Judges settings by the modes that ANDES finds with them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.analysis.both_ways import Disagreement, disagreements
from psstune.analysis.modal import ScenarioModes
from psstune.analysis.screening import Screening
from psstune.base.arrays import Complexes
from psstune.base.errors import listing
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.limits.base import Check
from psstune.design.mapping import ParameterMap
from psstune.design.setup import Setup
from psstune.design.tracking import SAME_MODE
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.linear.spectra.modes import Mode
from psstune.review.stabilizer_margins import (
    StabilizerMargins,
    summarize_margins,
)
from psstune.running.workers import Workers
from psstune.simulator.small_signal.spectrum import Spectrum
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings
from psstune.tuning.confirmation import Confirmed, agreement, confirm_outages, confirm_scenario
from psstune.tuning.run import Outcome

_SLOWEST_SWING_RAD_S = 0.01  # a slower pair of eigenvalues is a drift, or two zeros and some rounding


@dataclass(frozen=True)
class Verdict:
    mapping: ParameterMap  # with nothing left to tune
    settings: Settings
    scenarios: Sequence[ScenarioModes]  # the study's own
    judged: Sequence[ScenarioModes]  # those that the goal covers, with the outages that were solved
    screening: Screening | None
    stabilizers: Sequence[StabilizerMargins]
    targeted: Sequence[Mode]  # the modes that the targets apply to
    margin: float
    objective: float  # to minimize
    checks: Sequence[Check]  # of each limit, in the scenario that decides it
    broken_rules: Sequence[str]
    mismatch: float
    doubts: Sequence[tuple[str, Disagreement]]  # on the targeted modes, by scenario, the weakest first
    remarks: Sequence[str]

    @property
    def goal_met(self) -> bool:
        return self.margin >= 1 and not self.broken_rules


def final_verdict(
    setup: Setup,
    formulation: Formulation,
    outcome: Outcome,
    before: Sequence[ScenarioModes],
    workers: Workers,
) -> Verdict:
    """The verdict on the search's design; or on the present settings, which may lie outside its bounds."""
    design, goal = outcome.design, setup.study.goal
    verdict = _judge(setup, formulation, design.mapping.fixed_at(design.vector), outcome.searched, workers)
    if not _present_may_win(setup, formulation, verdict, before):
        return verdict
    present = [
        replace(site.fixed_at(site.present.values), rests=goal.prefer != "margin")
        for site in formulation.mapping.sites
        if site.present
    ]
    kept = _judge(setup, formulation, ParameterMap(present), {}, workers)
    remark = "Nothing within the bounds scored better than the present settings, so those are the result."
    return replace(kept, remarks=[remark]) if _wins(goal, kept, verdict) else verdict


def _present_may_win(
    setup: Setup, formulation: Formulation, searched: Verdict, before: Sequence[ScenarioModes]
) -> bool:
    goal, sites = setup.study.goal, searched.mapping.sites
    if not all(site.present for site in sites) or all(site.rests for site in sites):
        return False
    if searched.goal_met and goal.prefer != "margin":
        return False
    damps_more = searched.margin > margin_on(setup, [each for each in before if not each.check_only]) + 1e-6
    if goal.prefer == "phase":  # the limits come first then, so the present settings can only win on damping
        return not damps_more and not formulation.attainable.obstacles
    return not damps_more or bool(searched.broken_rules) or goal.objective != "margin"


def _wins(goal: Goal, present: Verdict, searched: Verdict) -> bool:
    if goal.prefer == "phase" and present.broken_rules:
        return False
    if bool(present.broken_rules) == bool(searched.broken_rules):
        return searched.objective > present.objective + 1e-6
    return not present.broken_rules and (goal.prefer == "margin" or searched.objective > present.objective)


def _judge(
    setup: Setup,
    formulation: Formulation,
    mapping: ParameterMap,
    searched: Mapping[str, Complexes],
    workers: Workers,
) -> Verdict:
    """`mapping` has nothing left to tune. `searched` has its eigenvalues in the search's model."""
    study, goal, settings = setup.study, setup.study.goal, mapping.settings(np.empty(0))
    confirm = partial(confirm_scenario, mapping, goal, formulation.limits)
    own = setup.for_each(partial(confirm, True), study.scenario, workers, "Confirming in ANDES")
    screening, solved, broken = confirm_outages(
        setup, settings, partial(confirm, False), own[0].andes.warnings, workers
    )
    found = [*zip(study.scenario, own, strict=True), *solved]
    mismatch, remarks = agreement(formulation, found, searched)

    judged = [(scenario, each) for scenario, each in found if not scenario.check_only]
    scenarios, loops = [scenario for scenario, _ in judged], [each.outside for _, each in judged]
    margins = zip(summarize_margins(setup, mapping, scenarios, loops, workers), mapping.sites, strict=True)
    after = [ScenarioModes.of(scenario, each.andes) for scenario, each in judged]
    checks, doubts = _deciding_checks(judged), _doubts(setup, after)
    broken += _complaints(formulation, checks)
    if unknown := [f"'{each.name}'" for each in after if each.stable is None]:
        broken.append(f"Stability could not be shown in scenario {listing(unknown)}.")
    broken += [
        f"Stability is not shown in scenario '{name}': {each.figures()}."
        for name, each in doubts[:1]
        if each.other.damping_ratio < 0 <= each.usual.damping_ratio
    ]

    targeted = targeted_modes(setup, after)
    values = np.array([mode.eigenvalue for mode in targeted], complex)
    if not targeted and (unlisted := [each.listed_below for each in after if each.listed_below]):
        # The own modes are beyond what a large grid lists, so its edge stands for them.
        values = goals.weakest_unlisted(goal, min(unlisted))
    if not len(values):
        which = "that a tuned unit leads " * (goal.modes == "own")
        broken.append(f"No mode {which}is left in the band, so there is nothing to judge the goal by.")
    checks = [*_target_checks(setup, after, values), *checks, *_idle_checks(formulation, checks)]
    return Verdict(
        mapping=mapping,
        settings=settings,
        scenarios=[ScenarioModes.of(scenario, each.andes) for scenario, each in found[: len(own)]],
        judged=after,
        screening=screening,
        stabilizers=[each for each, site in margins if not site.is_left_out],
        targeted=targeted,
        margin=goals.margin(goal, values) if len(values) else 0.0,
        objective=goals.objective(goal, values) if len(values) else 0.0,
        checks=checks,
        broken_rules=broken,
        mismatch=mismatch,
        doubts=doubts,
        remarks=remarks,
    )


def _deciding_checks(judged: Sequence[tuple[Scenario, Confirmed]]) -> list[Check]:
    worst: dict[tuple[str, str | None], Check] = {}
    for scenario, found in judged:
        for check in found.checks:
            if (key := (check.key, check.generator)) not in worst or check.room < worst[key].room:
                worst[key] = check if check.scenario is None else replace(check, scenario=scenario.name)
    return list(worst.values())


def _target_checks(setup: Setup, scenarios: Sequence[ScenarioModes], values: Complexes) -> Iterator[Check]:
    """`values` are the targeted modes, or what stands for them."""
    goal = setup.study.goal
    where = {mode.eigenvalue: (mode.leader, each.name) for each in scenarios for mode in each.modes}
    for key, title, target, figures in (
        ("damping_ratio", "Damping ratio", goal.damping_ratio, damping_ratios(values)),
        ("real_part", "Real part (1/s)", goal.real_part, values.real),
    ):
        if target is not None and len(values):
            worst = int((figures / target).argmin())
            leader, scenario = where.get(values[worst], (None, None))
            room, is_edge = figures[worst] / target - 1, scenario is None
            yield Check(key, title, leader, scenario, float(figures[worst]), target, room, is_bound=is_edge)
        elif target is not None:
            yield Check(key, title, None, None, math.nan, target, -1.0)


def _idle_checks(formulation: Formulation, checks: Sequence[Check]) -> Iterator[Check]:
    """Checks for the limits that found nothing to read, such as a gain margin where no gain is too much."""
    keys, goal = {each.key for each in checks}, formulation.goal
    for limit in formulation.limits:
        if limit.KEY not in keys and getattr(goal, limit.KEY) is not None:
            figure = math.inf if limit.NEEDS_EIGENVECTORS else math.nan
            yield Check(limit.KEY, limit.TITLE, None, None, figure, limit.setting(None), math.inf)


def _complaints(formulation: Formulation, checks: Sequence[Check]) -> list[str]:
    limits, obstacles = {limit.KEY: limit for limit in formulation.limits}, formulation.attainable.obstacles
    sites = {site.generator: site for site in formulation.mapping.sites}
    failed = [(check, check.generator or "") for check in checks if not check.passed]
    sentences = (
        limits[check.key].complaint(check, sites.get(name), obstacles.get((check.key, name)))
        for check, name in failed
    )
    return list(dict.fromkeys(sentences))


def _doubts(setup: Setup, scenarios: Sequence[ScenarioModes]) -> list[tuple[str, Disagreement]]:
    found = [
        (scenario.name, each)
        for scenario in scenarios
        for each in disagreements(scenario, scenario.others, partial(_is_targeted, setup))
    ]
    return sorted(found, key=lambda each: (each[1].other.stable is not False, each[1].other.damping_ratio))


def _is_targeted(setup: Setup, mode: Mode) -> bool:
    return setup.study.goal.modes == "all" or mode.is_led_by([site.generator for site in setup.sites])


def modes_outside_the_band(
    goal: Goal, scenarios: Sequence[ScenarioModes], before: Sequence[ScenarioModes]
) -> list[Mode]:
    """The oscillations that the guard covers. With modes = "own", only those that the tuning has moved."""
    values = np.concatenate([each.eigenvalues for each in scenarios])
    values = values[~in_band(values, goal.band_hz) & (values.imag > _SLOWEST_SWING_RAD_S)]
    if goal.modes == "own":
        as_given = np.concatenate([each.eigenvalues for each in before])
        values = values[
            np.abs(values[:, None] - as_given).min(axis=1, initial=np.inf) > SAME_MODE * np.abs(values)
        ]
    return [Mode(value.real, value.imag) for value in values.tolist()]


def targeted_modes(setup: Setup, spectra: Sequence[Spectrum]) -> list[Mode]:
    return [mode for each in spectra for mode in each.modes if _is_targeted(setup, mode)]


def margin_on(setup: Setup, spectra: Sequence[Spectrum]) -> float:
    values = np.array([mode.eigenvalue for mode in targeted_modes(setup, spectra)], complex)
    return goals.margin(setup.study.goal, values)
