"""One scenario without the tuned stabilizers, and what can be told from it before any search."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.classical import phase_compensation
from psstune.design.limits import observations
from psstune.design.mapping import ParameterMap
from psstune.design.tracking import already_worse
from psstune.linear.feedback.controllability import largest_shift, open_modes, usable_gains
from psstune.linear.feedback.loop import FullLoop, Loop
from psstune.linear.feedback.peak_gains import gain_ratios
from psstune.linear.feedback.reduction import SMALL, reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.modal_form import ModalForm, modal_form
from psstune.optimizers.interface import Design
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import with_probes
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import AsGiven, case_spectrum
from psstune.study.schema import Goal


@dataclass(frozen=True)
class Mobility:
    """Modes in the band, with a generous estimate of how far each could move, in 1/s."""

    values: Complexes
    largest_shift: Floats

    def immovable(self, goal: Goal) -> "Mobility":
        """The modes that no settings can give a damping worth having, or make stable.

        That does not depend on the target, except that a mode which could just reach it is not among them.
        """
        worth_having = np.maximum(goals.ALLOWED_LOSS / 2 * np.abs(self.values), self.values.real)
        needed = goals.needed_shift(goal, self.values)
        could_reach = (needed > 0) & (needed < self.largest_shift)
        return self.only((self.largest_shift < worth_having) & ~could_reach)

    def may_stall(self, goal: Goal) -> bool:
        """The estimate is generous, so a mode that is just within reach of the target may yet stop short."""
        return bool(np.any(self.largest_shift < 2 * goals.needed_shift(goal, self.values)))

    def only(self, chosen: Mask) -> "Mobility":
        return Mobility(self.values[chosen], self.largest_shift[chosen])


@dataclass(frozen=True)
class OpenLoop:
    full: FullLoop
    poles: ModalForm  # the weak ones, and those in the band
    modes: Mobility
    already_worse: Complexes  # than the guard
    others: Mobility | None  # with modes = "own": those of the case as given that no tuned unit leads
    gains: Floats  # the largest worth having on each signal
    gain_ratios: Complexes
    observed: Mapping[str, Complexes]  # for the limits
    design: Design | None


@dataclass(frozen=True)
class SmallLoop:
    """What the search works on."""

    loop: Loop
    is_approximate: bool  # modes were merged, which is more than dropping frozen states
    fitted: Mobility  # the poles that stand for merged modes


def probed(mapping: ParameterMap, case: Case) -> Case:
    """Give the case with its loop open at the map's stabilizers."""
    sites = mapping.sites
    return with_probes(case, [site.probe or site.template for site in sites], [site.gains for site in sites])


def open_plant(mapping: ParameterMap, case: Case) -> Plant:
    plant = linearize_cached(probed(mapping, case))
    for signal in mapping.signals:
        if plant.has_feedthrough(signal):
            raise InputError(
                f"generator {signal[1]}'s stabilizer would form an algebraic loop: its field has no lag"
            )
    return plant


def full_loop(mapping: ParameterMap, goal: Goal, plant: Plant) -> FullLoop:
    return FullLoop.of(plant.between(mapping.generators, mapping.signals), goals.weak_region(goal))


def studied_loop(mapping: ParameterMap, goal: Goal, plant: Plant, case: Case) -> FullLoop:
    """A large one's poles are followed from the modes of the case as given, which a run has anyway."""
    loop = full_loop(mapping, goal, plant)
    given = AsGiven.of(case, goals.tuning_listing(goal), mapping.generators)
    return replace(loop, relative=given.relative(plant)) if loop.region and given else loop


def open_loop(mapping: ParameterMap, goal: Goal, case: Case, with_design: bool = False) -> OpenLoop:
    plant = open_plant(mapping, case)
    loop = studied_loop(mapping, goal, plant, case)
    poles, found = loop.poles(goal.band_hz)
    modes = open_modes(poles, loop.fixed, mapping.controller, goal.band_hz)
    usable = usable_gains(modes, mapping.controller, mapping.strongest())
    mobility = Mobility(modes.eigenvalues, largest_shift(modes, usable))
    return OpenLoop(
        loop,
        poles,
        mobility,
        already_worse(goal, np.append(found.values, loop.fixed)),
        _led_by_others(mapping, goal, case, mobility) if goal.modes == "own" else None,
        usable.max(axis=0, initial=1e-12),
        gain_ratios(plant, mapping.controller, mapping.signals),
        observations(goal, mapping, plant),
        phase_compensation(mapping, goal, plant, modes) if with_design else None,
    )


def _led_by_others(mapping: ParameterMap, goal: Goal, case: Case, opened: Mobility) -> Mobility:
    modes = [
        mode
        for mode in case_spectrum(goals.tuning_listing(goal), case).modes
        if not mode.is_led_by(mapping.generators)
    ]
    values = np.array([mode.eigenvalue for mode in modes], complex)
    # Each can move as far as the open loop's nearest mode, and the way to that besides.
    gaps = np.abs(values[:, None] - np.append(opened.values, 0))
    shifts = gaps.min(axis=1) + np.append(opened.largest_shift, 0)[gaps.argmin(axis=1)]
    return Mobility(values, shifts)


def small_loop(mapping: ParameterMap, goal: Goal, level: int, opened: OpenLoop) -> SmallLoop:
    loop = reduced(opened.full, opened.poles, opened.gains, level)
    is_approximate = opened.full.system.size > SMALL and len(loop.a) < opened.full.system.size
    modes = open_modes(
        modal_form(loop.a, loop.b, loop.c), np.empty(0, complex), mapping.controller, goal.band_hz
    )
    fitted = Mobility(modes.eigenvalues, largest_shift(modes, opened.gains[None]))
    is_true = np.abs(fitted.values[:, None] - opened.modes.values).min(axis=1, initial=np.inf) < 1e-6
    return SmallLoop(loop, is_approximate, fitted.only(~is_true & is_approximate))
