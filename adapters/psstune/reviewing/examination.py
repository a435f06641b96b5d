"""Makes every linear check of given settings, over all of a study's scenarios, outages and ways."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from psstune.analysis.modal import ScenarioModes
from psstune.analysis.screening import OutageSpectrum, Outcomes, Screening, likely_worst, screening_of
from psstune.base.errors import DivergenceError, InputError, IslandError, listing
from psstune.design import goal as goals
from psstune.design.check import CANNOT_TELL, Check, worst_of_each
from psstune.design.limits import LIMIT_KEYS, LIMITS
from psstune.design.limits.base import Ceiling
from psstune.design.setup import OutageScenario, Setup, Variant, scenario_case
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.feedback.unit_loop import UnitSamples
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.linear.spectra.modes import Mode
from psstune.reviewing.scenario import (
    STABLE,
    Examinations,
    Examined,
    OutageExaminer,
    Scope,
    examine_scenario,
    target_checks,
)
from psstune.reviewing.stabilizer_margins import StabilizerMargins, device_responses, summarize
from psstune.running.workers import Workers
from psstune.simulator.grid.contingencies import Contingency
from psstune.study.schema import Scenario

_CONTINGENCIES = Check("contingencies", "Outages that miss the goal", math.nan, 0, CANNOT_TELL, form=",.0f")


@dataclass(frozen=True)
class Judged:
    """One of the scenarios or outages that the goal covers, in one way."""

    usual: Scenario
    found: Examined

    @cached_property
    def scenario(self) -> Scenario:
        return Variant.taken(self.usual, self.found.ways)

    @property
    def is_outage(self) -> bool:
        return isinstance(self.usual, OutageScenario)

    @property
    def least(self) -> float:
        """The least damping ratio of a mode that the targets apply to."""
        return min((mode.damping_ratio for mode in self.found.targeted), default=1)

    @cached_property
    def checks(self) -> list[Check]:
        return [replace(each, scenario=self.scenario.name) for each in self.found.checks]


@dataclass(frozen=True)
class Examination:
    """The linear part of a review, from ANDES's equations with the settings as real devices."""

    scope: Scope
    scenarios: Sequence[ScenarioModes]  # the study's own
    judged: Sequence[Judged]
    screening: Screening | None
    stabilizers: Sequence[StabilizerMargins]
    checks: Sequence[Check]  # for each key and generator, where it is worst
    margin: float  # on the targets
    objective: float  # to minimize

    @property
    def sites(self) -> dict[str, Site]:
        return {site.generator: site for each in self.scope.mappings for site in each.sites}

    @property
    def breaks_a_limit(self) -> bool:
        return not all(each.passed for each in self.checks if each.key in LIMIT_KEYS)

    @property
    def is_slow(self) -> bool:
        """Tell whether the grid is so large that each outage takes a while."""
        return _is_slow(self.scenarios[0])

    @property
    def has_estimates(self) -> bool:
        return bool(self.screening and self.screening.counts.get("estimated"))

    def samples_of(self, generator: str) -> dict[str, UnitSamples]:
        """Give a unit's frequency response by scenario, for each of the study's own and each of its ways."""
        found = ((each.scenario.name, each.found.samples) for each in self.judged)
        return {name: samples[generator] for name, samples in found if generator in samples}

    @cached_property
    def deciding(self) -> tuple[Judged, Mode] | None:
        """The mode with the least margin on the targets, and where it is."""
        modes = ((each, mode) for each in self.judged for mode in each.found.targeted)
        return min(modes, key=lambda pair: goals.margin_of(self.scope.goal, pair[1]), default=None)

    @cached_property
    def weakest(self) -> tuple[Judged, Mode] | None:
        """The least damped oscillation that counts, in the band or outside it, and where it is."""
        modes = (
            (each, mode) for each in self.judged for mode in (*each.found.targeted[:1], *each.found.outside)
        )
        return min(modes, key=lambda pair: pair[1].damping_ratio, default=None)


class Examining:
    """Examines one scope. Each scenario and each outage is solved once, however often it is asked for."""

    def __init__(self, setup: Setup, scope: Scope, workers: Workers) -> None:
        self.setup, self.scope, self.workers = setup, scope, workers
        scenarios = setup.study.scenario
        self._own = setup.for_each(partial(examine_scenario, scope), scenarios, workers, "Checking in ANDES")
        self._covered = setup.tuned_scenarios or scenarios
        self._responses = device_responses(setup, scope, self._covered, workers)
        self._solved: dict[Contingency, Examinations | InputError] = {}

    @cached_property
    def _examiner(self) -> OutageExaminer:
        return OutageExaminer(self.scope, scenario_case(self.setup.cases, self.setup.study.scenario[0]))

    @cached_property
    def in_full(self) -> Examination:
        setup, outages = self.setup, self.setup.goal_outages
        if not outages:
            return self._examination([], {})
        return self._examination(
            *likely_worst(setup.with_settings(self.scope.settings), outages, self.workers)
        )

    def under(self, contingencies: Container[Contingency | None]) -> Examination:
        """Examine the study's own scenarios, and only these of its outages."""
        return self._examination(
            [each for each in self.setup.goal_outages if each.contingency in contingencies], {}
        )

    def _examination(self, outages: Sequence[OutageScenario], estimates: Outcomes) -> Examination:
        setup, scope, own, responses = self.setup, self.scope, self._own, self._responses
        goal, scenarios = scope.goal, setup.study.scenario
        stated = {each.name for each in scenarios}
        judged = [
            Judged(scenario, each)
            for scenario, (_, found) in zip(scenarios, own, strict=True)
            for each in found
            if scenario in self._covered
            and not (each.ways and Variant.taken(scenario, each.ways).name in stated)
        ]
        modes = [ScenarioModes.of(scenario, each) for scenario, (each, _) in zip(scenarios, own, strict=True)]
        outcomes, under_outages = self._outages(outages, estimates, _is_slow(modes[0]))
        screening = screening_of(outcomes, goal.band_hz, modes[0].warnings) if outcomes else None
        screening = screening and replace(screening, skipped=setup.skipped)
        judged += self._with_the_weakest_named(scope, under_outages)

        checks = [check for each in judged for check in each.checks]
        checks += [
            replace(STABLE, scenario=each.name, seen="one of its linear models could not be solved")
            for each in modes
            if each.stable_every_way is None and not each.check_only
        ]
        targeted = [mode for each in judged for mode in each.found.targeted]
        if not targeted:
            targeted, unlisted = _beyond_the_list(scope, judged)
            checks[:0] = unlisted
        for mapping, gain_ratios in zip(scope.mappings, responses.gain_ratios, strict=True):
            trial = Trial(goal, mapping, np.empty(0), ())
            kinds = (
                each for each in LIMITS if issubclass(each, Ceiling) and each.applies(goal, mapping.sites)
            )
            checks += [check for kind in kinds for check in kind(goal, gain_ratios).checks(trial)]
        checks += _unread_limits(scope, checks)
        checks += [_contingencies(screening, outcomes, judged)] if screening else []
        values = np.array([mode.eigenvalue for mode in targeted], complex)
        return Examination(
            scope,
            modes,
            judged,
            screening,
            summarize(scope, [(each.scenario.name, each.found) for each in judged], responses),
            _in_order(checks),
            goals.margin(goal, values) if targeted and goal.has_target else 0.0,
            goals.objective(goal, values) if targeted and goal.has_target else 0.0,
        )

    def _outages(
        self, outages: Sequence[OutageScenario], estimates: Outcomes, is_slow: bool
    ) -> tuple[Outcomes, list[Judged]]:
        new = [each.contingency for each in outages if each.contingency not in self._solved]
        label = "Checking the limits under outages" if self.scope.units else "Screening outages"
        solved = self.workers.map(OutageExaminer.examine, self._examiner, new, label, is_slow) if new else []
        self._solved |= zip(new, solved, strict=True)
        outcomes, judged = dict(estimates), list[Judged]()
        for outage in outages:
            each = self._solved[outage.contingency]
            outcomes[outage.contingency] = (
                each if isinstance(each, InputError) else OutageSpectrum.of(each[0])
            )
            judged += [] if isinstance(each, InputError) else [Judged(outage, way) for way in each[1]]
        return outcomes, judged

    def _with_the_weakest_named(self, scope: Scope, outages: Sequence[Judged]) -> Sequence[Judged]:
        """Solve the weakest outage again in full, if it was solved without telling whose modes it has."""
        with_modes = (each for each in outages if each.found.targeted)
        weakest = min(with_modes, key=lambda each: each.found.targeted[0].damping_ratio, default=None)
        if weakest is None or weakest.found.targeted[0].leader:
            return outages
        bare = Scope(scope.goal, scope.settings)
        named = examine_scenario(bare, scenario_case(self.setup.cases, weakest.usual))[1]
        same = next(
            (each for each in named if each.ways == weakest.found.ways and each.targeted), weakest.found
        )
        limits = [
            each for each in weakest.found.checks if each.key not in {check.key for check in same.checks}
        ]
        found = replace(
            weakest.found, spectrum=same.spectrum, targeted=same.targeted, checks=[*same.checks, *limits]
        )
        return [Judged(each.usual, found) if each is weakest else each for each in outages]


def _is_slow(modes: ScenarioModes) -> bool:
    return modes.listed_below is not None or len(modes.eigenvalues) > SPARSE_PAYS / 4


def _beyond_the_list(scope: Scope, judged: Sequence[Judged]) -> tuple[list[Mode], list[Check]]:
    """Where no targeted mode is listed, the edge of a large grid's list stands for them."""
    goal = scope.goal
    if edges := [below for each in judged if (below := each.found.spectrum.listed_below)]:
        modes = [Mode(each.real, each.imag) for each in goals.weakest_unlisted(goal, min(edges)).tolist()]
        return modes, [replace(each, is_bound=True) for each in target_checks(goal, modes)]
    seen = f"no mode {'that a tuned unit leads ' if goal.modes == 'own' else ''}is left in the band"
    checks = target_checks(goal, [Mode(-1, 1)])
    return [], [replace(each, figure=math.nan, room=CANNOT_TELL, seen=seen) for each in checks]


def _unread_limits(scope: Scope, checks: Sequence[Check]) -> Iterator[Check]:
    """Check the limits that have no reading: an unlimited gain margin, or an unknown device's."""
    goal, read = scope.goal, {(each.key, each.generator) for each in checks}
    known = [name for mapping in scope.mappings for name in mapping.generators]
    for kind in (each for each in LIMITS if each.ON_DEVICE or each.NEEDS_EIGENVECTORS):
        for name in scope.units if getattr(goal, kind.KEY) else ():
            check = Check(
                kind.KEY, kind.TITLE, math.inf, kind(goal).setting(None), math.inf, name, None, kind.IS_FLOOR
            )
            if name not in known:
                yield replace(check, figure=math.nan, room=CANNOT_TELL, seen="it is not found for this model")
            elif kind.NEEDS_EIGENVECTORS and (kind.KEY, name) not in read:
                yield check


def _contingencies(screening: Screening, outcomes: Outcomes, judged: Sequence[Judged]) -> Check:
    check, counts = replace(_CONTINGENCIES, conditions=coverage_words(screening)), screening.counts
    outages = [each for each in judged if each.is_outage]
    missed = dict.fromkeys(
        each.usual.name for each in outages if any(c.result == "fail" for c in each.checks)
    )
    if missed:
        names = listing((f"'{name}'" for name in missed), 3)
        return replace(check, figure=len(missed), room=-len(missed), seen=f"they are {names}")
    doubts = [
        f"with {contingency.name}, {each.cause}"
        for contingency, each in outcomes.items()
        if isinstance(each, InputError) and not isinstance(each, IslandError | DivergenceError)
    ]
    doubts += [
        f"stability is not shown with {each.name}"
        for each in screening.outages
        if each.status == "solved" and each.stable is None
    ]
    if screening.skipped:
        doubts.append(
            f"{listing((each.name for each in screening.skipped), 3)} was skipped as not understood"
        )
    if not counts["solved"]:
        doubts.append("no outage has an operating point")
    return replace(check, seen=doubts[0]) if doubts else replace(check, figure=0, room=0.0)


def coverage_words(screening: Screening) -> str:
    """Say how many outages were solved, how many estimated, and how many have no operating point."""
    counts = screening.counts
    words = f"{counts['solved']:,} solved, {counts.get('estimated', 0):,} estimated, "
    words += f"{counts['diverged']:,} without an operating point"
    more = {"islands": "that split the grid", "skipped": "skipped"}
    return words + "".join(f", {counts[key]:,} {what}" for key, what in more.items() if counts.get(key))


def _in_order(checks: Sequence[Check]) -> list[Check]:
    """Keep each target's worst, and each limit's worst for each generator."""
    targets = ("damping_ratio", "real_part")
    order = [*targets, STABLE.key, *LIMIT_KEYS, _CONTINGENCIES.key]
    kept = worst_of_each(each for each in checks if each.key in targets)
    kept += worst_of_each((each for each in checks if each.key not in targets), by_generator=True)
    return sorted(kept, key=lambda each: order.index(each.key))
