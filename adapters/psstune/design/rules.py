"""The rule for each eigenvalue: the targets, a floor of its own, or the guard outside the band."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.design.goal import damping_changes, margin_terms, term_weights
from psstune.linear.eigen import ROUNDING, damping_ratios, in_band
from psstune.study.schema import Goal

HARM = 0.002  # of damping ratio, that a mode which is not the tuned units' own may lose
_GUARD_SCALE = 5.0  # makes a rule on the damping ratio about as large as a margin
_OSCILLATES = 1e-4  # rad/s; below it a pair is two real eigenvalues and some rounding
_ALREADY_WORSE_SLACK = 0.05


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


def harmless_floors(goal: Goal, values: Complexes, harm: float) -> Floats:
    """The margins of these modes with that much less damping, but no more than the targets."""
    ratios = np.clip(damping_ratios(values) - harm, -0.999, 0.999)
    harmed = values.imag * (1j - ratios / np.sqrt(1 - ratios**2))
    floors: Floats = np.minimum(margin_terms(goal, harmed).T, 1)
    return floors


@dataclass(frozen=True)
class Exemptions:
    """What one scenario is not blamed for."""

    already_worse: Complexes = field(default_factory=lambda: np.empty(0, complex))  # than the guard, as found
    held: HeldModes | None = None

    @staticmethod
    def failing_guard(goal: Goal, open_spectrum: Complexes) -> Complexes:
        plain = classify(goal, [open_spectrum], [Exemptions()])
        return plain.values[~plain.in_band & (plain.guard < 0)]


@dataclass(frozen=True)
class Classified:
    """The eigenvalues of all scenarios, one for each conjugate pair, and the rule that each falls under."""

    values: Complexes
    scenario: Indices
    position: Indices  # in its scenario's spectrum
    in_band: Mask
    held_shift: Floats  # NaN unless the mode is held
    floors: Floats  # a row for each target; NaN likewise
    exempt: Mask  # was already worse
    oscillates: Mask
    guard: Floats  # at least 0 where the guard holds; it applies outside the band only

    @property
    def held(self) -> Mask:
        return ~np.isnan(self.held_shift)

    @property
    def counted(self) -> Mask:
        return self.in_band & ~self.held

    @property
    def guard_violation(self) -> float:
        return float(np.maximum(0, -self.guard[~self.in_band]).sum())

    def guard_changes(self, which: Indices, changes: Complexes) -> Floats:
        by_damping = _GUARD_SCALE * damping_changes(self.values[which], changes)
        return np.where(self.oscillates[which, None], by_damping, -changes.real)

    def stable(self, scenario: int) -> bool:
        """Apart from what the stabilizers are not blamed for."""
        own = (self.scenario == scenario) & ~self.exempt & ~self.held
        return bool(np.all(self.values.real[own] <= ROUNDING))


def classify(goal: Goal, spectra: Sequence[Complexes], exemptions: Sequence[Exemptions]) -> Classified:
    positions = [np.flatnonzero(spectrum.imag >= 0) for spectrum in spectra]
    values = np.concatenate([spectrum[kept] for spectrum, kept in zip(spectra, positions, strict=True)])
    scenario = np.repeat(np.arange(len(spectra)), [len(kept) for kept in positions])
    inside = in_band(values, goal.band_hz)
    least_damping, most_real = np.full(len(values), goal.guard_damping_ratio), np.full(len(values), ROUNDING)
    floors = np.full((len(term_weights(goal)), len(values)), np.nan)
    held_shift, exempt = np.full(len(values), np.nan), np.zeros(len(values), bool)
    for number, allowed in enumerate(exemptions):
        if len(allowed.already_worse):
            # Such an eigenvalue may stay as it was. Each is tracked to one, so it exempts no other.
            before = allowed.already_worse
            old, new = track_modes(
                before, 0.25 * np.abs(before) + 0.1, values, ~inside & (scenario == number)
            )
            ratios = damping_ratios(before[old])
            least_damping[new] = np.minimum(
                ratios - _ALREADY_WORSE_SLACK * np.abs(ratios) - 1e-4, goal.guard_damping_ratio
            )
            most_real[new] = np.maximum(before[old].real, 0) * (1 + _ALREADY_WORSE_SLACK) + ROUNDING
            exempt[new] = True
        if (held := allowed.held) and len(held.values):
            old, new = track_modes(
                held.values, 3 * held.largest_shift + 1e-3, values, inside & (scenario == number)
            )
            held_shift[new], floors[:, new] = held.largest_shift[old], held.floors[old].T
    oscillates = values.imag > _OSCILLATES
    guard = np.where(
        oscillates, _GUARD_SCALE * (damping_ratios(values) - least_damping), most_real - values.real
    )
    return Classified(
        values, scenario, np.concatenate(positions), inside, held_shift, floors, exempt, oscillates, guard
    )


def track_modes(
    before: Complexes, radii: Floats, values: Complexes, eligible: Mask
) -> tuple[Indices, Indices]:
    """Pairs of an open-loop eigenvalue and the closed-loop one that it became, if that is near."""
    candidates = np.flatnonzero(eligible)
    distances = np.abs(before[:, None] - values[candidates])
    old, new = linear_sum_assignment(np.where(distances <= radii[:, None], distances, 1e6))
    near = distances[old, new] <= radii[old]
    return old[near], candidates[new[near]]
