"""Gathers the smooth pieces of an objective into a local model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.optimizers.interface import LocalModel, Score

PENALTY = 10.0  # for each unit by which a rule is broken


class Pieces:
    """Each call of `add` starts new families."""

    def __init__(self) -> None:
        self._parts: list[Sequence[Any]] = []

    def add(
        self,
        kept: Any,
        values: Floats,
        slopes: Floats,
        family: Indices,
        anchors: Complexes,
        weight: float = 0,
        exact: Any = True,
    ) -> None:
        """With a weight the pieces are terms, else rules. `exact` marks those in the real objective."""
        count = len(values)
        columns = (
            values,
            slopes,
            family + 100_000 * len(self._parts),
            anchors,
            np.full(count, weight),
            np.full(count, exact),
        )
        self._parts.append([column[kept] for column in columns])

    def add_in_order(self, kept: Any, values: Floats, slopes: Floats, weight: float = 0) -> None:
        """Pieces that come in the same order at every point."""
        self.add(kept, values, slopes, np.arange(len(values)), np.ones(len(values), complex), weight)

    def model(self, score: Score, squares: bool) -> LocalModel:
        values, slopes, families, anchors, weights, exact = (
            np.concatenate(part) for part in zip(*self._parts, strict=True)
        )
        is_rule = weights == 0
        pull = np.where(is_rule & (values < 0), -PENALTY, 0.0)
        terms = np.flatnonzero(~is_rule & exact)
        if squares:
            pull[terms] = -2 * weights[terms] ** 2 * np.maximum(0, 1 - values[terms])
        elif len(terms):
            pull[terms[values[terms].argmin()]] = -1
        return LocalModel(
            score, pull @ slopes, values, slopes, is_rule, weights if squares else None, families, anchors
        )
