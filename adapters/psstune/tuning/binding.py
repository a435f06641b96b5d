"""Which limits keep the damping from being higher.

At the best design, the slopes of the weakest modes are balanced by those of the limits and bounds that it
touches. The weight that each takes in the balance, its multiplier, is what easing it would bring.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from psstune.base.arrays import Floats
from psstune.base.output import Record
from psstune.design import goal as goals
from psstune.design.devices import CLEARANCE
from psstune.design.formulation import Candidate, Formulation
from psstune.design.limits.base import MODEST_EASING, NONE
from psstune.design.trial import Trial
from psstune.optimizers.quadratic_step import CUSHION
from psstune.optimizers.scaling import RatioScale


@dataclass(frozen=True)
class Binding:
    """A limit, or a bound on a parameter, that holds the damping back."""

    key: str  # in the study file
    generator: str | None
    scenario: str | None
    setting: float | tuple[float, float]
    worth: float = 0.0  # the damping ratio that a modest easing would add, to first order
    exceeded: float | None = None  # the figure, where no settings keep the limit
    can_be_eased: bool = True

    def record(self) -> Record:
        return {"key": self.key, "generator": self.generator, "scenario": self.scenario}

    def words(self) -> str:
        value = (
            "{:g} to {:g}".format(*self.setting) if isinstance(self.setting, tuple) else f"{self.setting:g}"
        )
        return f"{f'unit {self.generator}' if self.generator else 'the goal'}'s {self.key} of {value}"


@dataclass(frozen=True)
class Balance:
    bindings: Sequence[Binding] = ()  # the most telling first
    untaken: float = 0.0  # the damping ratio that a modest step would add, with nothing eased


_Touched = tuple[Binding, Floats, float]  # with its slopes, and a modest easing of its reading


def limited_by(formulation: Formulation, best: Candidate) -> Balance:
    mapping, trial = best.mapping, formulation.problem(best.mapping).trial(best.vector)
    weakest, touched = _weakest_slopes(trial), [*_limits_touched(formulation, trial), *_bounds_touched(trial)]
    if not len(weakest) or not len(best.vector):
        return Balance()
    scale = RatioScale(mapping.lower, mapping.upper)
    columns = (
        np.vstack([weakest, *(row for _, row, _ in touched)]) * scale.stretch(scale.to_point(best.vector))
    ).T
    is_mode = np.arange(columns.shape[1]) < len(weakest)
    # The modes' weights add up to 1. A little ridge keeps two opposed limits from both growing large.
    system = np.vstack([columns, 100.0 * is_mode, 1e-3 * np.eye(len(is_mode))[~is_mode]])
    weights = nnls(system, 100.0 * (np.arange(len(system)) == len(columns)), maxiter=100 * len(is_mode))[0]
    found: dict[tuple[str, str | None], Binding] = {}
    for weight, (each, _, easing) in sorted(
        zip(weights[~is_mode], touched, strict=True), key=lambda pair: -pair[0]
    ):
        known = found.get((each.key, each.generator), each)
        found[each.key, each.generator] = replace(known, worth=known.worth + easing * float(weight))
    telling = [each for each in found.values() if each.worth > goals.ALLOWED_LOSS / 20]
    untaken = MODEST_EASING * float(np.linalg.norm(columns @ weights))
    return Balance(sorted(telling, key=lambda each: -each.worth), untaken)


def _weakest_slopes(trial: Trial) -> Floats:
    """The slopes of the damping ratios of the modes that decide the margin, by the vector's entries.

    A sum of squares weighs all modes that miss a target, so it has one row: their weighted mean.
    """
    goal, modes = trial.goal, trial.modes
    targeted = modes.targeted(goal)
    level = modes.margins[:, targeted].min(initial=np.inf)
    adds_up = goal.objective == "squares" and level < 1  # else all squares are zero
    targets, which = np.nonzero(
        targeted & (modes.margins <= (1 if adds_up else level + 2 * CLEARANCE * abs(level)))
    )
    values, changes = modes.values[which], trial.eigenvalue_slopes(which) @ trial.mapping.selection
    is_ratio, sizes = (targets == 0) & (goal.damping_ratio is not None), np.abs(values)
    slopes = np.where(
        is_ratio[:, None], goals.damping_changes(values, changes), -changes.real / sizes[:, None]
    )
    if not adds_up:
        return slopes
    per_damping = np.where(is_ratio, 1 / (goal.damping_ratio or 1), -sizes / (goal.real_part or -1))
    pulls = goals.term_weights(goal)[targets] ** 2 * (1 - modes.margins[targets, which]) * per_damping
    return np.asarray(pulls @ slopes / pulls.sum())[None]


def _limits_touched(formulation: Formulation, trial: Trial) -> Iterator[_Touched]:
    for limit in formulation.rules.limits:
        readings = limit.read(trial)
        easings = limit.modest_easings(readings)
        rows = np.flatnonzero(limit.values(readings) < np.maximum(easings / 10, 2 * CUSHION))
        for row, slopes in zip(rows, readings.slopes(rows) @ trial.mapping.selection, strict=True):
            site = None if readings.sites[row] == NONE else trial.mapping.sites[readings.sites[row]]
            scenario = (
                None if readings.scenarios[row] == NONE else trial.scenarios[readings.scenarios[row]].name
            )
            binding = Binding(limit.KEY, site.generator if site else None, scenario, limit.setting(site))
            worst = np.where(readings.sites == readings.sites[row], readings.values, np.inf).argmin()
            if limit.ON_DEVICE and readings.values[worst] < 0:
                binding = replace(binding, exceeded=float(readings.figures[worst]))
            yield binding, slopes, float(easings[row])


def _bounds_touched(trial: Trial) -> Iterator[_Touched]:
    mapping, scale = trial.mapping, RatioScale(trial.mapping.lower, trial.mapping.upper)
    point = scale.to_point(trial.vector)
    inward = np.eye(len(point)) / scale.stretch(point)
    for (group, name), entry in mapping.entries.items():
        for bounds, edges, sign in ((mapping.lower, scale.lower, 1), (mapping.upper, scale.upper, -1)):
            if abs(point[entry] - edges[entry]) < CLEARANCE:
                site, bound = mapping.sites[mapping.generators.index(group)], float(bounds[entry])
                key = site.washout_key if name == "TW1" else name
                binding = Binding(key, group, None, bound, can_be_eased=not site.is_shortest_lag(name, bound))
                yield binding, sign * inward[entry], MODEST_EASING
