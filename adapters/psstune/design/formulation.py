"""Builds a study's optimization problem from ANDES's plants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.base.errors import InputError, Refusals, listing
from psstune.design import goal as goals
from psstune.design.classical import phase_compensation
from psstune.design.goal import Exemptions
from psstune.design.mapping import ParameterMap
from psstune.design.problem import Problem
from psstune.design.setup import Setup
from psstune.linear.controllability import OpenModes, largest_shift, open_modes, usable_gains
from psstune.linear.modes import in_band
from psstune.linear.plant import Loop, Plant
from psstune.linear.reduction import SMALL, reduced
from psstune.optimizers.interface import Design
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.linearize import linearize_cached
from psstune.simulator.stabilizers import with_probes
from psstune.study.schema import Goal, Scenario

_STUCK_SHARE = 0.1  # of the shift that it needs; a mode that can move less is left out of the objective
_BARELY = 0.35  # of that shift; a mode that moved less, though the search pulled at it, is stuck too
_STUCK_SLACK = 0.005  # of the margin, by which new stabilizers may worsen such a mode


@dataclass(frozen=True)
class OpenLoop:
    """One scenario without the tuned stabilizers."""

    full: Loop
    small: Loop  # what the search works on
    modes: OpenModes
    largest_shift: Floats  # how far each mode could move, in 1/s
    needed: Floats  # and how far it must
    gains: Floats  # the largest worth having on each signal
    exemptions: Exemptions
    design: Design | None
    has_signal: Mask  # for each signal

    @property
    def out_of_reach(self) -> Mask:
        return self.largest_shift < self.needed


def open_plant(mapping: ParameterMap, case: Case) -> Plant:
    sites = mapping.sites
    plant = linearize_cached(
        with_probes(case, [site.template for site in sites], [site.gains for site in sites])
    )
    for kind, generator in mapping.signals:
        if plant.has_feedthrough(kind, generator):
            raise InputError(
                f"generator {generator}'s stabilizer would form an algebraic loop: its field has no lag"
            )
    return plant


def open_loop(mapping: ParameterMap, goal: Goal, case: Case, with_design: bool = False) -> OpenLoop:
    """Not yet reduced."""
    plant, strongest = open_plant(mapping, case), mapping.strongest()
    loop = plant.loop(mapping.generators, mapping.signals)
    modes = open_modes(loop, mapping.controller, goal.band_hz)
    usable = usable_gains(modes, mapping.controller, strongest)
    distances, needed = largest_shift(modes, usable), goals.needed_shift(goal, modes.eigenvalues)
    # A mode that meets the goal already may still cap the margin, if nothing can move it.
    stuck = distances < _STUCK_SHARE * np.maximum(needed, 0.1)
    exemptions = Exemptions(
        Exemptions.failing_guard(goal, modes.spectrum), modes.eigenvalues[stuck], distances[stuck]
    )
    design = phase_compensation(mapping, goal, plant, modes) if with_design else None
    has_signal = np.array([plant.signal(*signal).any() for signal in mapping.signals])
    gains = usable.max(axis=0, initial=1e-12)
    return OpenLoop(loop, loop, modes, distances, needed, gains, exemptions, design, has_signal)


def _at_level(level: int, loop: OpenLoop) -> OpenLoop:
    return replace(loop, small=reduced(loop.full, loop.gains, level))


def _reduced_loop(mapping: ParameterMap, goal: Goal, level: int, with_design: bool, case: Case) -> OpenLoop:
    return _at_level(level, open_loop(mapping, goal, case, with_design))


def problem_on(
    mapping: ParameterMap, goal: Goal, scenarios: Sequence[OpenLoop], loops: Sequence[Loop]
) -> Problem:
    return Problem(mapping, goal, tuple(loops), tuple(scenario.exemptions for scenario in scenarios))


def closed_band_modes(mapping: ParameterMap, goal: Goal, loop: Loop, vector: Floats) -> Complexes:
    controller = mapping.controller
    spectrum = controller.closed_eigenvalues(loop, controller.state_space(mapping.values(vector)))
    return spectrum[in_band(spectrum, goal.band_hz)]


def check_tunable(setup: Setup) -> None:
    study, refusals = setup.study, Refusals(setup.study.source)
    if not setup.sites:
        refusals.add(
            "there is nothing to tune, as there is no [[stabilizer]]; "
            "`psstune init` writes a study for a case"
        )
    if study.goal.damping_ratio is None and study.goal.real_part is None:
        refusals.add("tuning needs a target: damping_ratio, real_part or both", "goal")
    if not setup.tuned_scenarios:
        refusals.add("every scenario is check_only, so there is none to tune on", "scenario")
    if limit := study.goal.max_high_frequency_gain:
        mapping = ParameterMap(setup.sites)
        for generator, least in zip(
            mapping.generators, mapping.high_frequency_gains(mapping.weakest()), strict=True
        ):
            if least > limit:
                cause = f"generator {generator}'s bounds allow no high-frequency gain below {least:.4g}"
                refusals.add(cause, "goal, max_high_frequency_gain")
    refusals.raise_any()


class Formulation:
    """The scenarios in play, and how finely each is modelled. Both can grow during a run."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        check_tunable(setup)
        self._setup, self._workers = setup, workers
        self.goal, self.mapping = setup.study.goal, ParameterMap(setup.sites)
        self.scenarios: list[Scenario] = []
        self.loops: list[OpenLoop] = []
        self.level = 0
        self.add(setup.tuned_scenarios)
        owners = self.mapping.controller.signal_owner
        live = set(owners[np.any([loop.has_signal for loop in self.loops], axis=0)].tolist())
        if dead := [site.template.generator for n, site in enumerate(setup.sites) if n not in live]:
            raise InputError(
                f"the stabilizer of generator {listing(dead)} has no output "
                "in any scenario, whatever its gain; "
                "look at its output limits, washout and voltage cut-out, and at generators_out",
                file=setup.study.source,
            )
        if not any(len(loop.modes.eigenvalues) for loop in self.loops):
            raise InputError("no scenario has a mode in this band", "goal, band_hz", setup.study.source)
        designs = [loop.design for loop in self.loops if loop.design]
        typical = np.mean([design.vector for design in designs], axis=0)
        self.design = Design(np.clip(typical, self.mapping.lower, self.mapping.upper), designs[0].gains)
        self.start = self.mapping.start(self.design.vector)

    def add(self, scenarios: Sequence[Scenario]) -> None:
        task = partial(_reduced_loop, self.mapping, self.goal, self.level, not self.loops)
        self.loops += self._setup.for_each(task, scenarios, self._workers, "Linearizing")
        self.scenarios += scenarios

    def refine(self) -> None:
        self.level += 1
        self.loops = self._workers.map(_at_level, self.level, self.loops, "Refining the reduced model")

    @property
    def is_approximate(self) -> bool:
        """Whether modes were merged, which is more than dropping frozen states."""
        return any(len(loop.full.a) > SMALL and len(loop.small.a) < len(loop.full.a) for loop in self.loops)

    def shift_shares(self) -> Floats:
        """For every mode that misses the goal: how far it can move, over how far it must."""
        needed = np.concatenate([loop.needed for loop in self.loops])
        shares: Floats = (
            np.concatenate([loop.largest_shift for loop in self.loops])[needed > 0] / needed[needed > 0]
        )
        return shares

    def stuck_margins(self) -> Floats:
        return goals.mode_margins(self.goal, np.concatenate([loop.exemptions.stuck for loop in self.loops]))

    def problem(self, full: bool = False, floor: float | None = None) -> Problem:
        """With a `floor`, no mode may fall below that margin, and the objective is `squares`."""
        loops = [loop.full if full else loop.small for loop in self.loops]
        stuck_floor = -np.inf
        if len(stuck := self.stuck_margins()):
            stuck_floor = stuck.min() - _STUCK_SLACK
            if self.start is not None and all(site.present for site in self.mapping.sites):
                present = [closed_band_modes(self.mapping, self.goal, loop, self.start) for loop in loops]
                stuck_floor = goals.margin(self.goal, np.concatenate(present)) - 5e-7
        goal = self.goal if floor is None else self.goal.model_copy(update={"objective": "squares"})
        return replace(
            problem_on(self.mapping, goal, self.loops, loops),
            design=self.design,
            _stuck_floor=min(stuck_floor, 1.0),
            _floor=-np.inf if floor is None else floor,
        )

    def hardly_moved(self, loop: OpenLoop, modes: Complexes, level: float) -> tuple[Indices, Indices]:
        """Which closed-loop modes miss the goal as they can hardly be moved, and which open ones they were.

        Either they are out of reach, or they hold the margin at `level` and yet have barely moved.
        """
        before, terms = loop.modes.eigenvalues, goals.mode_margins(self.goal, modes)
        old, new = goals.track_modes(before, _BARELY * loop.needed, modes, terms < 1)
        stuck = loop.out_of_reach[old] | (terms[new] < level + 0.05)
        return new[stuck], old[stuck]

    def stalled_margin(self, vector: Floats) -> tuple[float, float] | None:
        """If modes that have hardly moved hold the margin down: that margin, and theirs with no help."""
        level, unaided = -self.problem().score(vector).objective, []
        for loop in self.loops:
            modes = closed_band_modes(self.mapping, self.goal, loop.small, vector)
            new, old = self.hardly_moved(loop, modes, level)
            holding = np.abs(goals.mode_margins(self.goal, modes[new]) - level) < 0.05
            unaided += goals.mode_margins(self.goal, loop.modes.eigenvalues[old[holding]]).tolist()
        return (float(level), min(unaided)) if unaided else None

    def margin_of_the_others(self, vector: Floats) -> float:
        """The margin without the modes that have hardly moved."""
        level, least = -self.problem().score(vector).objective, np.inf
        for loop in self.loops:
            modes = closed_band_modes(self.mapping, self.goal, loop.small, vector)
            others = np.delete(modes, self.hardly_moved(loop, modes, level)[0])
            least = min(least, goals.mode_margins(self.goal, others).min(initial=np.inf))
        return float(least)
