"""Finds each mode of one list in another, by its shape."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.linear.spectra.modes import Mode

_UNLIKE = 1.1  # a pair that costs more is none


def paired(first: Sequence[Mode], second: Sequence[Mode]) -> list[Mode | None]:
    """For each of the first, the same mode among the second, if it is there."""
    costs = np.array([[_cost(old, new) for new in second] for old in first]).reshape(len(first), len(second))
    partners: list[Mode | None] = [None] * len(first)
    for row, column in zip(*linear_sum_assignment(np.minimum(costs, _UNLIKE)), strict=True):
        if costs[row, column] < _UNLIKE:
            partners[row] = second[column]
    return partners


def are_alike(first: Iterable[Mode], second: Iterable[Mode]) -> bool:
    """Tell whether any of the first is the same mode as one of the second."""
    return any(_cost(*pair) < _UNLIKE for pair in itertools.product(first, second))


def _cost(old: Mode, new: Mode) -> float:
    """A control mode can share a rotor mode's shape, so participation and distance count too."""
    distance = abs(old.eigenvalue - new.eigenvalue) / max(abs(old.eigenvalue), abs(new.eigenvalue), 1e-9)
    likeness = 0.7 * _assurance(old.shape, new.shape) + 0.3 * _assurance(old.participation, new.participation)
    return 1.3 * (1 - likeness) + distance


def _assurance(first: Mapping[str, complex], second: Mapping[str, complex]) -> float:
    """The modal assurance criterion: 1 for one shape, and 0 for unrelated ones."""
    if not first or not second:
        return float(not first and not second)
    overlap = sum(value.conjugate() * second.get(unit, 0) for unit, value in first.items())
    sizes = [sum(abs(value) ** 2 for value in each.values()) for each in (first, second)]
    return float(abs(overlap) ** 2 / (sizes[0] * sizes[1]))
