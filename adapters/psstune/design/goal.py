"""The two objectives, as functions of eigenvalues."""

import math
from dataclasses import replace

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.spectra.eigen import damping_ratios
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.region import MOST_DAMPING, Region
from psstune.simulator.small_signal.spectrum import Listing
from psstune.study.schema import Goal

WEAK_DAMPING = 0.1  # when the study has no goal
_LISTED_PAST_TARGET = 1.15  # the factor on the targets up to which a large grid's modes are all found
_LISTED_PAST_AXIS = 0.02  # a damping ratio, so that a mode which a stabilizer makes unstable has come far
NO_MODE_MARGIN = 100.0  # when the band is empty
STEP_DAMPING = 0.2  # the damping ratio that counts as 1 in a step, whatever the target
NEGLIGIBLE = 0.005  # a share of a margin, a cost or a value that is not worth a search
# The damping ratio that all later problems of a run together may take from a missed goal. The manual
# promises 0.005, and the rest is for the error of the search's model.
ALLOWED_LOSS = 0.004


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


def for_steps(goal: Goal) -> Goal:
    """The largest margin is the same design for any damping target, so steps take the same way to it."""
    is_plain = goal.real_part is None and goal.objective == goal.prefer == "margin"
    return goal.model_copy(update={"damping_ratio": STEP_DAMPING}) if is_plain else goal


def floors_after_loss(goal: Goal, values: Complexes, loss: float) -> Floats:
    """The `margin_terms` of these modes with that much less damping ratio, but no more than the targets."""
    ratios = np.clip(damping_ratios(values) - loss, -0.999, 0.999)
    weakened = values.imag * (1j - ratios / np.sqrt(1 - ratios**2))
    return np.minimum(margin_terms(goal, weakened), 1)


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
    return squares(goal, values) if goal.objective == "squares" else -margin(goal, values)


def as_users_read_it(goal: Goal, minimized: float) -> float:
    """Give the margin, which should be large, or any other objective as it is."""
    return -minimized if goal.objective == "margin" else minimized


def objective_title(goal: Goal) -> str:
    titles = {"margin": "margin on the targets", "squares": "sum of squares", "itae": "ITAE"}
    return titles.get(goal.objective, "objective")


def weak_region(goal: Goal, with_guard: bool = True) -> Region:
    """Where, in a large grid, every eigenvalue is found: a little beyond the targets."""
    ratio = _LISTED_PAST_TARGET * goal.damping_ratio if goal.damping_ratio else WEAK_DAMPING
    return Region(
        goal.band_hz,
        min(round(ratio, 6), MOST_DAMPING),
        goal.guard_damping_ratio * with_guard,
        _LISTED_PAST_TARGET * (goal.real_part or 0),
    )


def weakest_unlisted(goal: Goal, listed_below: float) -> Complexes:
    """An eigenvalue with the least margin that one beyond the weak region can have."""
    size = max(math.tau * goal.band_hz[0], -weak_region(goal).real_part / listed_below)
    return np.array([1j * size * np.exp(1j * math.asin(listed_below))])


def usual_listing(goal: Goal) -> Listing:
    return Listing(weak_region(goal, with_guard=False))


def tuning_listing(goal: Goal) -> Listing:
    """All steps of a run list a scenario alike, so that a large grid is searched once."""
    region = weak_region(goal)
    return Listing(replace(region, outside=max(region.outside, _LISTED_PAST_AXIS)))


def needed_shift(goal: Goal, values: Complexes) -> Floats:
    """How far left each mode must move to meet the goal, in 1/s; negative if it does already."""
    limits = [] if goal.real_part is None else [np.full(len(values), goal.real_part)]
    if goal.damping_ratio is not None:
        limits.append(-values.imag * goal.damping_ratio / math.sqrt(1 - goal.damping_ratio**2))
    shifts: Floats = values.real - np.min(limits, axis=0)
    return shifts
