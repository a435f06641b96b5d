"""Puts settings into ANDES as real devices, and judges them there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.analysis.both_ways import Disagreement, disagreements
from psstune.analysis.modal import BothWays, ScenarioModes, both_ways
from psstune.analysis.screening import OutageSpectrum, Screening, likely_worst, outage_words, screening_of
from psstune.analysis.stabilizer_margins import (
    OutsideLoop,
    StabilizerMargins,
    close_outside,
    summarize_margins,
)
from psstune.base.arrays import Complexes
from psstune.base.errors import ConfirmationError, DivergenceError, InputError, IslandError, listing
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.limits import observations
from psstune.design.limits.base import Check, Limit
from psstune.design.limits.phase import Phase
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant, studied_loop
from psstune.design.setup import Setup
from psstune.design.trial import Conditions, Trial
from psstune.linear.closed_loop import ClosedLoop
from psstune.linear.eigen import damping_ratios
from psstune.linear.modes import AGREEMENT, FITTED_AGREEMENT, Mode, largest_mismatch
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal.spectrum import AsGiven, Spectrum, case_spectrum
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings
from psstune.tuning.review import model_mismatch
from psstune.tuning.run import Outcome

_NO_VECTOR = np.empty(0)


@dataclass(frozen=True)
class _Confirmed:
    """One scenario."""

    andes: BothWays
    outside: OutsideLoop
    checks: Sequence[Check]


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
    """On the search's design; or on the present settings, which may lie outside its bounds and be better."""
    design, goal, is_restrained = outcome.design, setup.study.goal, setup.study.goal.prefer != "margin"
    verdict = _judge(setup, formulation, design.mapping.fixed_at(design.vector), outcome.searched, workers)
    is_better = verdict.margin > margin_on(setup, [each for each in before if not each.check_only]) + 1e-6
    is_sound = is_better and not verdict.broken_rules and goal.objective == "margin"
    present = [
        replace(site.fixed_at(site.present.values), rests=is_restrained)
        for site in formulation.mapping.sites
        if site.present
    ]
    is_changed = not all(site.rests for site in design.mapping.sites)
    if is_sound or (verdict.goal_met and is_restrained) or len(present) < len(setup.sites) or not is_changed:
        return verdict
    # Where the phase comes first so do the limits, and the present settings can only win on the damping.
    if goal.prefer == "phase" and (is_better or formulation.attainable.obstacles):
        return verdict
    kept = _judge(setup, formulation, ParameterMap(present), {}, workers)
    is_worse = (bool(verdict.broken_rules), verdict.objective) > (
        bool(kept.broken_rules),
        kept.objective + 1e-6,
    )
    if goal.prefer == "phase" and kept.broken_rules:
        return verdict
    if is_worse and (not is_restrained or verdict.objective > kept.objective):
        remark = "Nothing within the bounds scored better than the present settings, so those are the result."
        return replace(kept, remarks=[remark])
    return verdict


def _confirm(
    mapping: ParameterMap, goal: Goal, limits: Sequence[Limit], is_studied: bool, case: Case
) -> _Confirmed:
    """A scenario that `is_studied` has had its open loop solved, for the search."""
    listed, tuned = goals.tuning_listing(goal), with_settings(case, mapping.settings(_NO_VECTOR))
    andes = both_ways(listed, tuned, AsGiven.of(case, listed, mapping.generators) if is_studied else None)
    as_given = case_spectrum(listed, case).modes if goal.modes == "own" else ()
    plant = open_plant(mapping, case)
    observed = observations(goal, mapping, plant)
    known = (andes, studied_loop(mapping, goal, plant, case)) if is_studied else None
    outside = close_outside(mapping, goal, plant, observed.get(Phase.KEY), known)
    conditions = Conditions("", outside.exemptions, observed)
    closed = ClosedLoop(andes.eigenvalues, outside.form)
    trial = Trial(goal, mapping, _NO_VECTOR, [conditions], [closed], [(andes.modes, as_given)])
    return _Confirmed(
        andes, replace(outside, form=None), [each for limit in limits for each in limit.checks(trial)]
    )


def _judge(
    setup: Setup,
    formulation: Formulation,
    mapping: ParameterMap,
    searched: Mapping[str, Complexes],
    workers: Workers,
) -> Verdict:
    """`mapping` has nothing left to tune. `searched` has its eigenvalues in the search's model."""
    study, goal, settings = setup.study, setup.study.goal, mapping.settings(_NO_VECTOR)
    confirm = partial(_confirm, mapping, goal, formulation.limits)
    own = setup.for_each(partial(confirm, True), study.scenario, workers, "Confirming in ANDES")
    screening, solved, broken = _outages(
        setup, settings, partial(confirm, False), own[0].andes.warnings, workers
    )
    found = [*zip(study.scenario, own, strict=True), *solved]
    mismatch, remarks = _agreement(formulation, found, searched)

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


def _deciding_checks(judged: Sequence[tuple[Scenario, _Confirmed]]) -> list[Check]:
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
    """For the limits that found nothing to read, such as a gain margin where no gain is too much."""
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


def targeted_modes(setup: Setup, spectra: Sequence[Spectrum]) -> list[Mode]:
    return [mode for each in spectra for mode in each.modes if _is_targeted(setup, mode)]


def margin_on(setup: Setup, spectra: Sequence[Spectrum]) -> float:
    values = np.array([mode.eigenvalue for mode in targeted_modes(setup, spectra)], complex)
    return goals.margin(setup.study.goal, values)


def _outages(
    setup: Setup, settings: Settings, confirm: partial[_Confirmed], intact: Sequence[str], workers: Workers
) -> tuple[Screening | None, list[tuple[Scenario, _Confirmed]], list[str]]:
    """Their list, those that were solved, and a complaint if one solves and yet has no modes."""
    if not (outages := setup.goal_outages):
        return None, [], []
    chosen, estimates = likely_worst(setup.with_settings(settings), outages, workers)
    outcomes, solved = dict(estimates), list[tuple[Scenario, _Confirmed]]()
    for outage, each in zip(
        chosen, setup.try_each(confirm, chosen, workers, "Screening outages"), strict=True
    ):
        if isinstance(each, InputError):
            outcomes[outage.contingency] = each
        else:
            andes = each.andes
            outcomes[outage.contingency] = OutageSpectrum(
                andes.eigenvalues, andes.shown_stable, andes.warnings
            )
            solved.append((outage, each))
    causes = {
        contingency: each.cause
        for contingency, each in outcomes.items()
        if isinstance(each, InputError) and not isinstance(each, IslandError | DivergenceError)
    }
    unjudged = [
        f"The goal cannot be shown with {outage_words(list(causes))}; with {first.name}, {cause}."
        for first, cause in list(causes.items())[:1]
    ]
    return screening_of(outcomes, setup.study.goal.band_hz, intact), solved, unjudged


def _agreement(
    formulation: Formulation, found: Sequence[tuple[Scenario, _Confirmed]], searched: Mapping[str, Complexes]
) -> tuple[float, list[str]]:
    """Holds two models against ANDES: the one that the search scored, and the one behind the margins.

    A fitted model that strays only makes the settings less good than they could be, so it gets a warning.
    """
    goal, largest, remarks = formulation.goal, 0.0, []
    fitted = {
        name
        for (name, _), each in zip(formulation.named_loops, formulation.small, strict=True)
        if each.is_approximate
    }
    for scenario, each in found:
        name, true = scenario.name, each.andes.eigenvalues
        region = goals.weak_region(goal) if each.outside.region or each.andes.listed_below else None
        if (exact := each.outside.fit_error) is None:
            exact = largest_mismatch(each.outside.eigenvalues, true, goal.band_hz, region)
        scored = model_mismatch(goal, searched[name], true, name in fitted) if name in searched else 0.0
        if not (mismatch := exact if name in fitted else max(exact, scored)) <= AGREEMENT:
            raise ConfirmationError(
                f"In scenario '{name}' the search's modes and ANDES's differ by {mismatch:.2g}, "
                f"which is more than {AGREEMENT:g}, so the settings are not confirmed."
            )
        if scored > max(largest, FITTED_AGREEMENT):
            remarks = [
                f"In scenario '{name}' the search's small model is {scored:.2g} 1/s off ANDES's modes. "
                "The figures are ANDES's, but better settings may exist."
            ]
        largest = max(largest, exact, scored)
    return largest, remarks
