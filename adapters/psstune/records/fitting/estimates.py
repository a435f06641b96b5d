"""What a fit has learnt of each value, and what a reader should doubt."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.output import Record
from psstune.records.fitting.free_values import FreeValue, room
from psstune.records.fitting.search import FARTHEST, Solution
from psstune.study.unit import Unit

_DEVIATIONS = 2  # standard ones, in an uncertainty
_ALIKE, _LOOSE = 0.95, 0.1  # two values' correlation, and the deviation of their logarithms, on records alone
_LITTLE_LEARNT = 0.7  # the share of a value's deviation that the records leave
_AT_EDGE = 1.002


@dataclass(frozen=True)
class Estimate:
    name: str
    start: float
    value: float
    uncertainty: float  # to either side, at about 95%

    def record(self) -> Record:
        return dict(vars(self))


def estimates_of(free: Sequence[FreeValue], solution: Solution) -> list[Estimate]:
    deviations = np.sqrt(np.diag(_covariance(solution, 1.0)))
    for at, (each, value) in enumerate(zip(free, solution.values, strict=True)):
        if not each.start and value < _AT_EDGE * each.size / FARTHEST:  # as near to zero as a fit can go
            deviations[at] = max(deviations[at], 1 / _DEVIATIONS)
    return [
        Estimate(each.name, each.start, value, float(_DEVIATIONS * abs(value) * deviation))
        for each, value, deviation in zip(free, solution.values, deviations, strict=True)
    ]


def _covariance(solution: Solution, pull: float) -> Floats:
    """Of the values' logarithms, whatever the shifts are, with the pulls at this share of their strength."""
    count, information = len(solution.values), solution.slopes.T @ solution.slopes
    information[:count, :count] += np.diag((pull * solution.pulls) ** 2)
    covariance: Floats = np.linalg.pinv(information, rcond=1e-14, hermitian=True)[:count, :count]
    return covariance


def doubts_about(free: Sequence[FreeValue], solution: Solution, fitted: Unit) -> list[str]:
    doubts = ["The fit did not settle. Free fewer values, or start nearer."] * (not solution.is_settled)
    pairs = _confused(solution)
    doubts += [
        f"The records cannot tell {free[first].name} and {free[second].name} apart, so their starting values "
        "decide between them. Free only one, or add a signal or a record that parts them."
        for first, second in pairs
    ]
    left = np.sqrt(np.diag(_covariance(solution, 1.0))) * solution.pulls
    for at, (each, value) in enumerate(zip(free, solution.values, strict=True)):
        if left[at] > _LITTLE_LEARNT and not any(at in pair for pair in pairs):
            doubts.append(f"The records say little about {each.name}, so it rests mostly on its start.")
        distance = abs(math.log(value / each.size))
        if distance > math.log(each.trust) and (each.start or value > each.size):
            doubts.append(
                f"{each.name} ended far from its start: {value:.4g} against {each.start:.4g}. "
                "Either the start was wrong, or this value now makes up for another that is."
            )
        is_hemmed_in = any(room(fitted, each, value, factor) != factor for factor in (_AT_EDGE, 1 / _AT_EDGE))
        if is_hemmed_in or (each.start and distance > math.log(FARTHEST / _AT_EDGE)):
            edge = "what is physically possible" if is_hemmed_in else f"the search, a factor of {FARTHEST:g}"
            doubts.append(f"{each.name} stopped at the edge of {edge}, so its uncertainty does not hold.")
    return doubts


def _confused(solution: Solution) -> list[tuple[int, int]]:
    """The pairs in which a change of one can be undone by the other. The pulls would hide that."""
    covariance = _covariance(solution, 0.05)
    deviations = np.sqrt(np.diag(covariance))
    return [
        (first, second)
        for first, second in itertools.combinations(range(len(deviations)), 2)
        if abs(covariance[first, second]) > _ALIKE * deviations[first] * deviations[second]
        and max(deviations[first], deviations[second]) > _LOOSE
    ]
