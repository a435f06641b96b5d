"""The two objectives, and the guard outside the band, as functions of eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.linear.modes import ROUNDING, Mode, damping_ratios, in_band
from psstune.study.schema import Goal

NO_MODE_MARGIN = 100.0  # when the band is empty
_GUARD_SCALE = 5.0  # makes a rule on the damping ratio about as large as a margin
_OSCILLATES = 1e-4  # rad/s; below it a pair is two real eigenvalues and some rounding
_ALREADY_WORSE_SLACK = 0.05


def margin_terms(goal: Goal, values: Complexes) -> Floats:
    """ζ / damping_ratio and σ / real_part: a row for each target that the goal has."""
    rows = [] if goal.damping_ratio is None else [damping_ratios(values) / goal.damping_ratio]
    return np.array(rows if goal.real_part is None else [*rows, values.real / goal.real_part])


def mode_margins(goal: Goal, values: Complexes) -> Floats:
    """Each eigenvalue's own margin."""
    margins: Floats = margin_terms(goal, values).min(axis=0)
    return margins


def margin_of(goal: Goal, mode: Mode) -> float:
    return margin(goal, np.array([mode.eigenvalue]))


def term_changes(goal: Goal, values: Complexes, changes: Complexes) -> Floats:
    """The derivatives of `margin_terms`, from those of the eigenvalues."""
    rows = [] if goal.damping_ratio is None else [damping_changes(values, changes) / goal.damping_ratio]
    return np.array(rows if goal.real_part is None else [*rows, changes.real / goal.real_part])


def damping_changes(values: Complexes, changes: Complexes) -> Floats:
    real, imag, size = values.real[:, None], values.imag[:, None], np.abs(values)[:, None] + 1e-100
    derivatives: Floats = imag * (real * changes.imag - imag * changes.real) / size**3
    return derivatives


def term_weights(goal: Goal) -> Floats:
    """With these,  Σ (weight · max(0, 1 − term))²  is the `squares` objective."""
    both = goal.damping_ratio is not None and goal.real_part is not None
    weights = (
        [] if goal.damping_ratio is None else [goal.damping_ratio * math.sqrt(goal.weight if both else 1)]
    )
    return np.array(weights + ([] if goal.real_part is None else [-goal.real_part]))


def margin(goal: Goal, values: Complexes) -> float:
    return float(margin_terms(goal, values).min(initial=NO_MODE_MARGIN))


def squares(goal: Goal, values: Complexes) -> float:
    return float(np.sum((term_weights(goal)[:, None] * np.maximum(0, 1 - margin_terms(goal, values))) ** 2))


def objective(goal: Goal, values: Complexes) -> float:
    """What optimizers minimize, for these modes."""
    return -margin(goal, values) if goal.objective == "margin" else squares(goal, values)


def as_users_read_it(goal: Goal, minimized: float) -> float:
    """The margin, which should be large, or the sum of squares."""
    return -minimized if goal.objective == "margin" else minimized


def needed_shift(goal: Goal, values: Complexes) -> Floats:
    """How far left each mode must move to meet the goal, in 1/s; negative if it does already."""
    limits = [] if goal.real_part is None else [np.full(len(values), goal.real_part)]
    if goal.damping_ratio is not None:
        limits.append(-values.imag * goal.damping_ratio / math.sqrt(1 - goal.damping_ratio**2))
    shifts: Floats = values.real - np.min(limits, axis=0)
    return shifts


@dataclass(frozen=True)
class Exemptions:
    """What one scenario is not blamed for, because it is so without the tuned stabilizers."""

    already_worse: Complexes  # outside the band, and failing the guard
    stuck: Complexes = field(default_factory=lambda: np.empty(0, complex))  # in the band, and out of reach
    largest_shift: Floats = field(default_factory=lambda: np.empty(0))  # of each stuck mode, in 1/s

    @staticmethod
    def failing_guard(goal: Goal, open_spectrum: Complexes) -> Complexes:
        plain = classify(goal, [open_spectrum], [Exemptions(np.empty(0, complex))])
        return plain.values[~plain.in_band & (plain.guard < 0)]


@dataclass(frozen=True)
class Classified:
    """The eigenvalues of all scenarios, one for each conjugate pair, and the rule that each falls under."""

    values: Complexes
    scenario: Indices
    position: Indices  # in its scenario's spectrum
    in_band: Mask
    stuck_shift: Floats  # NaN unless the mode is stuck
    exempt: Mask  # was already worse
    oscillates: Mask
    guard: Floats  # at least 0 where the guard holds; it applies outside the band only

    @property
    def counted(self) -> Mask:
        return self.in_band & np.isnan(self.stuck_shift)

    @property
    def guard_violation(self) -> float:
        return float(np.maximum(0, -self.guard[~self.in_band]).sum())

    def guard_changes(self, which: Indices, changes: Complexes) -> Floats:
        by_damping = _GUARD_SCALE * damping_changes(self.values[which], changes)
        return np.where(self.oscillates[which, None], by_damping, -changes.real)

    def stable(self, scenario: int) -> bool:
        """Apart from what the stabilizers are not blamed for."""
        own = (self.scenario == scenario) & ~self.exempt & np.isnan(self.stuck_shift)
        return bool(np.all(self.values.real[own] <= ROUNDING))


def classify(goal: Goal, spectra: Sequence[Complexes], exemptions: Sequence[Exemptions]) -> Classified:
    positions = [np.flatnonzero(spectrum.imag >= 0) for spectrum in spectra]
    values = np.concatenate([spectrum[kept] for spectrum, kept in zip(spectra, positions, strict=True)])
    scenario = np.repeat(np.arange(len(spectra)), [len(kept) for kept in positions])
    inside = in_band(values, goal.band_hz)
    least_damping, most_real = np.full(len(values), goal.guard_damping_ratio), np.full(len(values), ROUNDING)
    stuck_shift, exempt = np.full(len(values), np.nan), np.zeros(len(values), bool)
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
        if len(allowed.stuck):
            old, new = track_modes(
                allowed.stuck, 3 * allowed.largest_shift + 1e-3, values, inside & (scenario == number)
            )
            stuck_shift[new] = allowed.largest_shift[old]
    oscillates = values.imag > _OSCILLATES
    guard = np.where(
        oscillates, _GUARD_SCALE * (damping_ratios(values) - least_damping), most_real - values.real
    )
    return Classified(
        values, scenario, np.concatenate(positions), inside, stuck_shift, exempt, oscillates, guard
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
