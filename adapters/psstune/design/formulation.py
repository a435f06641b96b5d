"""Builds a study's optimization problems from ANDES's plants."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.design import goal as goals
from psstune.design.devices import attainable, nearest_within, present_excess
from psstune.design.limits import limits_of, observations
from psstune.design.limits.base import Limit
from psstune.design.limits.floors import Floors
from psstune.design.limits.high_frequency_gain import HighFrequencyGain
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import Damping, Preference
from psstune.design.open_loop import Mobility, OpenLoop, SmallLoop, open_loop, open_plant, small_loop
from psstune.design.own_modes import with_own_modes
from psstune.design.problem import SURE_MARGIN, Problem
from psstune.design.setup import Setup, Variant
from psstune.design.tracking import Classified, Exemptions, HeldModes
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.loop import FullLoop, Loop
from psstune.linear.feedback.peak_gains import PeakGains
from psstune.linear.feedback.unit_loop import PortSamples
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import damping_ratios
from psstune.optimizers.interface import Design, Score
from psstune.optimizers.scaling import RatioScale
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.small_signal.plant_cache import open_ways
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings

_FIT_ERROR = 0.008  # by which a margin, or a gain margin's factor, must be passed on a fitted model


@dataclass(frozen=True)
class Candidate:
    """Values for the stabilizers that do not rest."""

    mapping: ParameterMap
    vector: Floats

    @property
    def settings(self) -> Settings:
        return self.mapping.settings(self.vector)

    def resting(self, groups: Collection[str]) -> "Candidate":
        fewer = self.mapping.resting(groups)
        return Candidate(fewer, fewer.taken_from(self.mapping, self.vector))

    def in_terms_of(self, other: "Candidate") -> Floats:
        """The other's vector, with this design's values for each stabilizer that does not rest here."""
        sites, values = self.mapping.sites, self.mapping.values(self.vector)
        places = self.mapping.positions.items()
        known = {
            (sites[site].group, name): values[at] for (site, name), at in places if not sites[site].rests
        }
        return np.array([known.get(key, other.vector[entry]) for key, entry in other.mapping.entries.items()])


def check_tunable(setup: Setup) -> None:
    study, refusals = setup.study, Refusals(setup.study.source)
    if not setup.sites:
        refusals.add(
            "this needs a [[stabilizer]] table, which says what to tune; "
            "`psstune tune` writes a study with some into its run folder"
        )
    if not study.goal.has_target:
        refusals.add("tuning needs a target: damping_ratio, real_part or both", "goal")
    if not setup.tuned_scenarios:
        refusals.add("every scenario is check_only, so there is none to tune on", "scenario")
    if setup.sites:
        mapping = ParameterMap(setup.sites)
        for site, least in zip(mapping.sites, mapping.high_frequency_gains(mapping.weakest()), strict=True):
            if least > (limit := site.limit(study.goal, HighFrequencyGain.KEY)):
                cause = f"generator {site.generator}'s bounds allow no high-frequency gain below {least:.4g}"
                table = "stabilizer" if limit == site.limits.get(HighFrequencyGain.KEY) else "goal"
                refusals.add(cause, f"{table}, max_high_frequency_gain")
    refusals.raise_any()


def _both_loops(
    mapping: ParameterMap, goal: Goal, level: int, with_design: bool, case: Case
) -> tuple[OpenLoop, SmallLoop]:
    opened = open_loop(mapping, goal, case, with_design)
    return opened, small_loop(mapping, goal, level, opened)


def _samples(mapping: ParameterMap, case: Case) -> PortSamples:
    return PortSamples.of(open_plant(mapping, case), mapping.generators, mapping.signals)


@dataclass(frozen=True)
class Rules:
    """What all of a run's problems share. It is small, so that it can go to the workers."""

    goal: Goal
    limits: tuple[Limit, ...]  # eased for any device that cannot meet the study's
    immovable_floor: float = -np.inf  # the least margin for the modes that no settings can move

    def problem(
        self,
        mapping: ParameterMap,
        scenarios: Sequence[tuple[str, OpenLoop]],
        small: Sequence[SmallLoop] = (),
    ) -> Problem:
        """The problem of the study's objective, on the small loops if given, and else on the full ones."""
        loops: list[Loop | FullLoop] = [each.loop for each in small] or [each.full for _, each in scenarios]
        # A search keeps clear of the limit on harm, as its model and its tracking of modes are not exact.
        harm = self.goal.max_harm * (0.75 if small else 1)
        are_fitted = [each.is_approximate for each in small] or [False] * len(scenarios)
        conditions = tuple(
            Conditions(name, Exemptions(each.already_worse, self._held(each, harm, is_fitted)), each.observed)
            for (name, each), is_fitted in zip(scenarios, are_fitted, strict=True)
        )
        limits = (*self.limits, Floors(self.goal))
        problem = Problem(mapping, self.goal, tuple(loops), conditions, limits, Damping(self.goal))
        return (
            problem.holding([self._immovable(each.fitted, -np.inf) for each in small]) if small else problem
        )

    def _held(self, scenario: OpenLoop, harm: float, is_fitted: bool) -> HeldModes:
        if (others := scenario.others) is None:
            return self._immovable(scenario.modes, self.immovable_floor)
        if is_fitted:  # it lacks the well-damped modes, which would then be tracked to the unit's own
            is_short = goals.mode_margins(self.goal, others.values) < 1
            others = others.only(scenario.full.weak_region.holds(others.values) | is_short)
        floors = goals.floors_after_loss(self.goal, others.values, harm)
        return HeldModes(others.values, others.largest_shift, floors.T)

    def _immovable(self, modes: Mobility, floor: float) -> HeldModes:
        modes = modes.immovable(self.goal)
        shape = (len(modes.values), len(goals.term_weights(self.goal)))
        return HeldModes(modes.values, modes.largest_shift, np.full(shape, floor))


class UnitFormulation:
    """Stabilizers against the limits on their own devices. That needs no eigenvalues of the grid."""

    goal: Goal
    mapping: ParameterMap
    design: Design  # where a fit starts
    start: Floats | None  # the present settings
    _samples: Mapping[str, PortSamples]
    allows_present_excess = False
    _fit_error = 0.0

    @classmethod
    def of(cls, goal: Goal, plant: ParameterMap, plants: Mapping[str, Plant]) -> "UnitFormulation":
        """Formulate like units as their first, which all follow, in these open plants by scenario."""
        found, mapping = cls(), ParameterMap(plant.sites[:1])
        scale = RatioScale(mapping.lower, mapping.upper)
        found.goal, found.mapping = goal, mapping
        found.design = Design(scale.to_vector((scale.lower + scale.upper) / 2), mapping.gain_entries)
        found.start = mapping.start(found.design.vector)
        found._set_limits({name: observations(goal, mapping, each) for name, each in plants.items()})
        found._samples = {
            name: PortSamples.in_unison(each, plant.generators, mapping.signals)
            for name, each in plants.items()
        }
        return found

    def _set_limits(self, observed: Mapping[str, Mapping[str, Complexes]]) -> None:
        self.limits = limits_of(self.goal, list(observed.values()))  # as the study has them
        self.conditions = [Conditions(name, Exemptions(), each) for name, each in observed.items()]
        excess = present_excess(self.limits, self.mapping) if self.allows_present_excess else 0.0
        self.attainable = attainable(self.limits, self.mapping, self.conditions, self.design.vector, excess)

    @property
    def samples(self) -> Mapping[str, PortSamples]:
        """The frequency response of each scenario, for sweeping the units' gains."""
        return self._samples

    @property
    def enough(self) -> float:
        """The margin in the search's model that is sure to meet the goal."""
        return SURE_MARGIN + self._fit_error

    def keeps_device_limits(self, vector: Floats) -> bool:
        trial = Trial(self.goal, self.mapping, vector, self.conditions)
        return all(
            np.all(each.values(each.read(trial)) >= 0) for each in self.attainable.limits if each.ON_DEVICE
        )

    def within_device_limits(self, design: Candidate) -> Candidate:
        inside = design.mapping.taken_from(self.mapping, self.attainable.vector)
        attainable = replace(self.attainable, vector=inside)
        return replace(
            design, vector=nearest_within(attainable, design.mapping, self.conditions, design.vector)
        )


class Formulation(UnitFormulation):
    """The scenarios in play, and how finely each is modelled. Both can grow during a run."""

    def __init__(self, setup: Setup, workers: Workers, is_final: bool = False) -> None:
        """One that `is_final` has every way from its start, as no second search will follow to add any."""
        check_tunable(setup)
        self.setup, self.workers = setup, workers
        self.goal, self.mapping = setup.study.goal, ParameterMap(with_own_modes(setup, setup.sites, workers))
        self.scenarios: list[Scenario] = []
        self.loops: list[OpenLoop] = []
        self.small: list[SmallLoop] = []
        self.level, self.allows_present_excess = 0, False
        self._linearize(setup.tuned_scenarios)
        self._check_loops()
        ways = self._other_ways()
        # One search for the objective has them from its start, so that any optimizer sees one problem.
        can_wait = self.goal.prefer != "margin" or any(each.full.region for each in self.loops)
        self.lacks_ways = bool(ways) and can_wait and not is_final
        self._linearize([] if self.lacks_ways else ways)
        designs = [loop.design for loop in self.loops if loop.design]
        typical = np.mean([design.vector for design in designs], axis=0)
        self.design = Design(np.clip(typical, self.mapping.lower, self.mapping.upper), designs[0].gains)
        self.start = self.mapping.start(self.design.vector)
        self.peak_gains = PeakGains.of(self.mapping.controller, [loop.gain_ratios for loop in self.loops])
        self._set_rules()

    def alone(self) -> "Formulation":
        """Give a copy that needs no other process, and can be refined without changing this one."""
        other = copy.copy(self)
        other.workers = Workers(1)
        return other

    def _other_ways(self) -> list[Scenario]:
        """Give each of the study's scenarios in each other way, unless the study has that one itself."""
        scenarios = self.setup.tuned_scenarios
        found = self.setup.for_each(open_ways, scenarios, self.workers, "")
        variants = (
            Variant.taken(each, (way,)) for each, ways in zip(scenarios, found, strict=True) for way in ways
        )
        return [each for each in variants if each.name not in {scenario.name for scenario in scenarios}]

    def _check_loops(self) -> None:
        source, owners = self.setup.study.source, self.mapping.controller.signal_owner
        live = owners[np.any([loop.gain_ratios for loop in self.loops], axis=(0, 1))]
        if dead := [site.generator for number, site in enumerate(self.mapping.sites) if number not in live]:
            raise InputError(
                f"the stabilizer of generator {listing(dead)} has no output in any scenario, whatever its "
                "gain; look at its output limits, washout and voltage cut-out, and at generators_out",
                file=source,
            )
        if not any(len(loop.modes.values) or loop.full.region for loop in self.loops):
            raise InputError("no scenario has a mode in this band", "goal, band_hz", source)

    def _linearize(self, scenarios: Sequence[Scenario]) -> None:
        task = partial(_both_loops, self.mapping, self.goal, self.level, not self.loops)
        for opened, small in self.setup.for_each(task, scenarios, self.workers, "Linearizing"):
            self.loops.append(opened)
            self.small.append(small)
        self.scenarios += scenarios

    def add(self, scenarios: Sequence[Scenario]) -> None:
        self._linearize(scenarios)
        self._set_rules()

    def refine(self) -> None:
        self.level += 1
        task = partial(small_loop, self.mapping, self.goal)
        self.small = self.workers.map(task, self.level, self.loops, "Refining the reduced model")
        self._fit_error = _FIT_ERROR * self.is_approximate

    def allow_present_excess(self, allowed: bool) -> None:
        """Whether an existing device may stay as far above a ceiling as it is today."""
        self.allows_present_excess = allowed
        self._set_rules()

    def _set_rules(self) -> None:
        self._set_limits({name: loop.observed for name, loop in self.named_loops})
        self._fit_error = _FIT_ERROR * self.is_approximate
        self.rules = Rules(self.goal, self.attainable.limits)
        self.rules = replace(self.rules, immovable_floor=min(self._immovable_floor(), 1.0))

    def _immovable_floor(self) -> float:
        """The margin that immovable modes must keep: the target, or today's if all devices are retuned."""
        if not len(margins := self.immovable_margins()):
            return 1.0
        if self.start is None or not all(site.present for site in self.mapping.sites):
            return 1.0 if margins.min() >= 1 else -np.inf
        present = self.modes(Candidate(self.mapping, self.start))
        return goals.margin(self.goal, present.values[present.in_band]) - 5e-7 - self._fit_error

    @cached_property
    def samples(self) -> dict[str, PortSamples]:
        """The frequency response of each of the study's own scenarios, for sweeping the units' gains."""
        scenarios = self.setup.tuned_scenarios
        found = self.setup.for_each(
            partial(_samples, self.mapping), scenarios, self.workers, "Sampling the loops"
        )
        return {scenario.name: each for scenario, each in zip(scenarios, found, strict=True)}

    @property
    def named_loops(self) -> list[tuple[str, OpenLoop]]:
        return [(scenario.name, loop) for scenario, loop in zip(self.scenarios, self.loops, strict=True)]

    @property
    def is_approximate(self) -> bool:
        return any(each.is_approximate for each in self.small)

    @property
    def may_stall(self) -> bool:
        """Tell whether the margin may stop at a mode that is out of reach, and leave the others unheeded."""
        return self.goal.objective == "margin" and any(loop.modes.may_stall(self.goal) for loop in self.loops)

    def immovable_margins(self) -> Floats:
        values = np.concatenate([loop.modes.immovable(self.goal).values for loop in self.loops])
        return goals.mode_margins(self.goal, values)

    def score(self, design: Candidate) -> Score:
        return self.problem(design.mapping).score(design.vector)

    def modes(self, design: Candidate) -> Classified:
        """The design's eigenvalues in the search's model."""
        return self.problem(design.mapping).score_and_modes(design.vector)[1]

    def least_damping(self, design: Candidate) -> float:
        """The least damping ratio of those of `modes` that the targets apply to."""
        modes = self.modes(design)
        return float(damping_ratios(modes.values[modes.targeted(self.goal)]).min(initial=1))

    def problem(self, mapping: ParameterMap | None = None, full: bool = False) -> Problem:
        """The best damping within the study's limits."""
        mapping, rules = mapping or self.mapping, self.rules
        if not full:
            limits = (
                replace(each, eased=-self._fit_error) if each.NEEDS_EIGENVECTORS else each
                for each in rules.limits
            )
            rules = replace(rules, limits=tuple(limits))
        problem = rules.problem(mapping, self.named_loops, () if full else self.small)
        design = Design(mapping.taken_from(self.mapping, self.design.vector), mapping.gain_entries)
        return replace(problem, design=design)

    def lifting(self, best: Candidate, loss: float) -> Problem:
        """Every mode as near to the targets as it can come, while the weakest loses `loss` at most."""
        problem, modes = self.problem(best.mapping), self.modes(best)
        level = goals.floors_after_loss(self.goal, modes.values[modes.counted], loss).min(initial=1)
        squares = self.goal.model_copy(update={"objective": "squares"})
        return with_floor(replace(problem, objective=Damping(squares)), level)

    def keeping(self, mapping: ParameterMap, reached: Candidate, loss: float) -> Problem:
        """The best damping, where a mode that misses a target in `reached` may end `loss` below that."""
        problem, modes = self.problem(mapping), self.modes(reached)
        floors, scenarios = goals.floors_after_loss(self.goal, modes.values, loss), []
        for number, scenario in enumerate(problem.scenarios):
            misses = modes.counted & (modes.scenario == number) & (modes.margins < 1)
            weakest = [np.sort(row[chosen]) for row, chosen in zip(floors, misses, strict=True)]
            scenarios.append(replace(scenario, exemptions=replace(scenario.exemptions, weakest=weakest)))
        return replace(problem, scenarios=tuple(scenarios))

    def cheapest(self, problem: Problem, cost: Preference, level: float = 0.0) -> Problem:
        """The problem of the least cost, with the targets, or the higher margin `level`, as a limit."""
        return replace(with_floor(problem, max(level, self.enough)), objective=cost)


def with_floor(problem: Problem, level: float) -> Problem:
    """The same problem, with this least margin for each mode that has no floor of its own."""
    return replace(problem, limits=(*problem.limits[:-1], Floors(problem.goal, level=level)))
