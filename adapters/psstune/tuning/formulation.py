"""Builds a study's optimization problem from ANDES's plants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import Faults, InputError
from psstune.linear.modes import in_band
from psstune.linear.plant import Loop, Plant
from psstune.linear.reach import OpenModes, open_modes, reach, usable_gains
from psstune.linear.reduction import reduced
from psstune.optimizers.interface import Design
from psstune.simulator.case import Case
from psstune.simulator.linearize import linearize_cached
from psstune.simulator.stabilizers import with_probes
from psstune.study.schema import Goal, Scenario
from psstune.tuning import goal as goals
from psstune.tuning.classical import phase_compensation
from psstune.tuning.goal import Allowances
from psstune.tuning.mapping import Mapping
from psstune.tuning.problem import Problem
from psstune.tuning.setup import Setup
from psstune.tuning.workers import Workers

_STUCK_SHARE = 0.1  # of the shift that it needs; a mode with less reach is left out of the objective
_STUCK_SLACK = 0.005  # of the margin, by which new stabilizers may worsen such a mode


@dataclass(frozen=True)
class OpenLoop:
    """One scenario without the tuned stabilizers."""

    full: Loop
    small: Loop  # what the search works on
    modes: OpenModes
    reach: Floats
    gains: Floats  # the largest worth having on each signal
    design: Design | None = None


def open_plant(mapping: Mapping, case: Case) -> Plant:
    sites = mapping.sites
    plant = linearize_cached(with_probes(case, [site.template for site in sites], [site.gains for site in sites]))
    for kind, generator in mapping.signals:
        if plant.has_feedthrough(kind, generator):
            raise InputError(f"generator {generator}'s stabilizer would form an algebraic loop: its field has no lag")
    return plant


def _open_loop(mapping: Mapping, goal: Goal, with_design: bool, case: Case) -> OpenLoop:
    plant = open_plant(mapping, case)
    loop = plant.loop(mapping.generators, mapping.signals)
    modes = open_modes(loop, mapping.controller, goal.band_hz)
    strongest = mapping.strongest()
    gains = usable_gains(modes, mapping.controller, strongest).max(axis=0, initial=1e-12)
    design = phase_compensation(mapping, goal, plant, modes) if with_design else None
    return OpenLoop(loop, reduced(loop, gains, 0), modes, reach(modes, mapping.controller, strongest), gains, design)


def check_tunable(setup: Setup) -> None:
    study, faults = setup.study, Faults(setup.study.source)
    if not setup.sites:
        faults.add("there is nothing to tune, as there is no [[stabilizer]]; `psstune init` writes a study for a case")
    elif not any(site.ranges for site in setup.sites):
        faults.add("there is nothing to tune, as every parameter is fixed; give one as [low, high]", "stabilizer")
    if study.goal.damping_ratio is None and study.goal.real_part is None:
        faults.add("tuning needs a target: damping_ratio, real_part or both", "goal")
    if not setup.tuned_scenarios:
        faults.add("every scenario is check_only, so there is none to tune on", "scenario")
    if limit := study.goal.max_high_frequency_gain:
        mapping = Mapping(setup.sites)
        for generator, least in zip(mapping.generators, mapping.high_frequency_gains(mapping.weakest()), strict=True):
            if least > limit:
                cause = f"generator {generator}'s bounds allow no high-frequency gain below {least:.4g}"
                faults.add(cause, "goal, max_high_frequency_gain")
    faults.raise_any()


class Formulation:
    """The scenarios in play, and how finely each is modelled. Both can grow during a run."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        check_tunable(setup)
        self._setup, self._workers = setup, workers
        self.goal, self.mapping = setup.study.goal, Mapping(setup.sites)
        self.scenarios: list[Scenario] = []
        self.loops: list[OpenLoop] = []
        self.level = 0
        self.add(setup.tuned_scenarios)
        if not any(len(loop.modes.eigenvalues) for loop in self.loops):
            raise InputError("no scenario has a mode in this band", "goal, band_hz", setup.study.source)
        designs = [loop.design for loop in self.loops if loop.design]
        self.design = replace(designs[0], vector=np.clip(np.mean([each.vector for each in designs], axis=0), self.mapping.lower, self.mapping.upper))
        self.start = self.mapping.start(self.design.vector)

    def add(self, scenarios: Sequence[Scenario]) -> None:
        task = partial(_open_loop, self.mapping, self.goal, not self.loops)
        loops = self._setup.for_each(task, self._setup.case, scenarios, self._workers, "Linearizing")
        self.scenarios += scenarios
        self.loops += self._at_level(loops) if self.level else loops

    def refine(self) -> None:
        self.level += 1
        self.loops = self._at_level(self.loops)

    def _at_level(self, loops: list[OpenLoop]) -> list[OpenLoop]:
        return self._workers.map(_refined, self.level, loops, "Refining the reduced model")

    @property
    def is_reduced(self) -> bool:
        return any(len(loop.small.a) < len(loop.full.a) for loop in self.loops)

    def reach_shares(self) -> Floats:
        """For every mode that misses the goal: how far it can move, over how far it must."""
        needed = np.concatenate([goals.needed_shift(self.goal, loop.modes.eigenvalues) for loop in self.loops])
        shares: Floats = np.concatenate([loop.reach for loop in self.loops])[needed > 0] / needed[needed > 0]
        return shares

    def allowances(self, loop: OpenLoop) -> Allowances:
        eigenvalues = loop.modes.eigenvalues
        # One that meets the goal already may still cap the margin, if nothing can move it.
        stuck = loop.reach < _STUCK_SHARE * np.maximum(goals.needed_shift(self.goal, eigenvalues), 0.1)
        return Allowances(Allowances.failing_guard(self.goal, loop.modes.spectrum), eigenvalues[stuck], loop.reach[stuck])

    def problem(self, full: bool = False, floor: float | None = None) -> Problem:
        """With a `floor`, no mode may fall below that margin, and the objective is `squares`."""
        loops = tuple(loop.full if full else loop.small for loop in self.loops)
        allowances = tuple(map(self.allowances, self.loops))
        stuck = np.concatenate([allowed.stuck for allowed in allowances])
        stuck_floor = goals.margin(self.goal, stuck) - _STUCK_SLACK if len(stuck) else -np.inf
        if len(stuck) and self.start is not None and all(site.present for site in self.mapping.sites):
            stuck_floor = goals.margin(self.goal, self._band_modes(loops, self.start)) - 5e-7
        goal = self.goal if floor is None else self.goal.model_copy(update={"objective": "squares"})
        return Problem(self.mapping, goal, loops, allowances, self.design, min(stuck_floor, 1.0), -np.inf if floor is None else floor)

    def _band_modes(self, loops: Sequence[Loop], vector: Floats) -> Complexes:
        spectrum = np.concatenate(self.spectra(loops, vector))
        return spectrum[in_band(spectrum, self.goal.band_hz)]

    def spectra(self, loops: Sequence[Loop], vector: Floats) -> list[Complexes]:
        controller = self.mapping.controller
        realization = controller.state_space(self.mapping.values(vector))
        return [controller.closed_eigenvalues(loop, realization) for loop in loops]


def _refined(level: int, loop: OpenLoop) -> OpenLoop:
    return replace(loop, small=reduced(loop.full, loop.gains, level))
