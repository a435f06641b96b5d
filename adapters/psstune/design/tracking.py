"""Sorts a closed loop's eigenvalues into those that the targets apply to, and those that are excused."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.design.goal import margin_terms, term_weights
from psstune.linear.spectra.eigen import ROUNDING, SLOWEST_SWING_RAD_S, damping_ratios, in_band
from psstune.study.schema import Goal

SAME_MODE = 0.03  # two eigenvalues this near, as a share of their size, are taken for one mode


@dataclass(frozen=True)
class HeldModes:
    """Modes in the band that are left out of the objective. Each must only stay above its floors."""

    values: Complexes
    largest_shift: Floats  # how far each could move, in 1/s
    floors: Floats  # a row for each mode, and a margin for each target

    def __add__(self, other: "HeldModes") -> "HeldModes":
        return HeldModes(
            *(np.concatenate([getattr(each, part.name) for each in (self, other)]) for part in fields(self))
        )


@dataclass(frozen=True)
class Exemptions:
    """What one scenario is not blamed for."""

    already_worse: Complexes = field(default_factory=lambda: np.empty(0, complex))  # than the guard, as found
    held: HeldModes | None = None
    # For each target, the floors of the weakest mode, the next weakest, and so on. That needs no tracking.
    weakest: Sequence[Floats] = ()


def already_worse(goal: Goal, values: Complexes) -> Complexes:
    """The eigenvalues outside the band that have less damping than the guard asks for."""
    is_weak = np.where(
        values.imag > SLOWEST_SWING_RAD_S,
        damping_ratios(values) < goal.guard_damping_ratio,
        values.real > ROUNDING,
    )
    return values[is_weak & (values.imag >= 0) & ~in_band(values, goal.band_hz)]


@dataclass(frozen=True)
class Classified:
    """The eigenvalues of all scenarios, one for each conjugate pair, and what is asked of each."""

    values: Complexes
    scenario: Indices
    position: Indices  # in its scenario's spectrum
    in_band: Mask
    margins: Floats  # on the targets, with a row for each
    floors: Floats  # likewise; NaN for a mode that has none of its own
    held_shift: Floats  # how far a held mode could move; NaN for any other
    as_found: Complexes  # what an eigenvalue that was already worse than the guard was; NaN for any other

    @property
    def held(self) -> Mask:
        return ~np.isnan(self.held_shift)

    @property
    def counted(self) -> Mask:
        """The modes that make up the objective."""
        return np.asarray(self.in_band & np.isnan(self.floors).all(axis=0))

    def least_margin(self, at_most: float) -> float:
        """The least margin of the modes that make up the objective."""
        return float(self.margins[:, self.counted].min(initial=at_most))

    def targeted(self, goal: Goal) -> Mask:
        """The modes that the targets apply to. With modes = "own", the held ones are other units'."""
        return self.in_band & ~(self.held & (goal.modes == "own"))

    @property
    def exempt(self) -> Mask:
        return ~np.isnan(self.as_found)

    @property
    def oscillates(self) -> Mask:
        return self.values.imag > SLOWEST_SWING_RAD_S

    def stable(self, scenario: int) -> bool:
        """Whether a scenario is stable, apart from what the stabilizers are not blamed for."""
        own = (self.scenario == scenario) & ~self.exempt & ~self.held
        return bool(np.all(self.values.real[own] <= ROUNDING))


def classify(goal: Goal, spectra: Sequence[Complexes], exemptions: Sequence[Exemptions]) -> Classified:
    positions = [np.flatnonzero(spectrum.imag >= 0) for spectrum in spectra]
    values = np.concatenate([spectrum[kept] for spectrum, kept in zip(spectra, positions, strict=True)])
    scenario = np.repeat(np.arange(len(spectra)), [len(kept) for kept in positions])
    inside, margins = in_band(values, goal.band_hz), margin_terms(goal, values)
    floors = np.full((len(term_weights(goal)), len(values)), np.nan)
    held_shift, as_found = np.full(len(values), np.nan), np.full(len(values), np.nan, complex)
    for number, allowed in enumerate(exemptions):
        here = scenario == number
        if len(before := allowed.already_worse):
            # Each is tracked to one eigenvalue, so it excuses no other.
            old, new = track_modes(before, 0.25 * np.abs(before) + 0.1, values, here & ~inside)
            as_found[new] = before[old]
        if (held := allowed.held) and len(held.values):
            old, new = track_modes(held.values, 3 * held.largest_shift + 1e-3, values, here & inside)
            held_shift[new], floors[:, new] = held.largest_shift[old], held.floors[old].T
        for target, kept in enumerate(allowed.weakest):
            free = np.flatnonzero(here & inside & np.isnan(held_shift))
            weakest = free[np.argsort(margins[target, free])[: len(kept)]]
            floors[:, weakest] = np.nan_to_num(floors[:, weakest], nan=1)
            floors[target, weakest] = kept[: len(weakest)]
    return Classified(
        values, scenario, np.concatenate(positions), inside, margins, floors, held_shift, as_found
    )


def track_modes(
    before: Complexes, radii: Floats, values: Complexes, eligible: Mask
) -> tuple[Indices, Indices]:
    """Pairs of an open-loop eigenvalue and the closed-loop one that it became, if that is near.

    The nearest pairs are made first. So a mode that has not moved keeps its place, whatever the rest do.
    """
    candidates = np.flatnonzero(eligible)
    distances = np.abs(before[:, None] - values[candidates])
    distances[distances > radii[:, None]] = np.inf
    partners, rows = np.full(len(before), -1), np.arange(len(before))
    while np.isfinite(distances).any():
        nearest = distances.argmin(axis=1)
        is_mutual = (distances.argmin(axis=0)[nearest] == rows) & np.isfinite(distances[rows, nearest])
        partners[is_mutual] = nearest[is_mutual]
        distances[is_mutual] = distances[:, nearest[is_mutual]] = np.inf
    return rows[partners >= 0], candidates[partners[partners >= 0]]
