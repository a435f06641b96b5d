"""A study as an optimization problem: it closes the loop on small matrices and scores the eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.design import goal as goals
from psstune.design.goal import Classified, Exemptions
from psstune.design.mapping import ParameterMap
from psstune.linear.margins import Crossings, find_crossings, margin_derivatives
from psstune.linear.modes import ModalForm
from psstune.linear.plant import Loop
from psstune.optimizers.interface import Design, LocalModel, Score
from psstune.optimizers.search import checked_batch
from psstune.study.schema import Goal
from psstune.study.settings import Setting, Settings

PENALTY = 10.0  # for each unit by which a rule is broken
_CERTAIN = 1 + 1e-4  # a margin that rounding the settings will not take below 1
_DB_SCALE = 0.05  # makes a rule in dB about as large as a margin
_NEAR = 1.0  # pieces further than this from mattering are left out of a local model
_EDGE_SLOPE = 20.0


@dataclass(frozen=True)
class _Evaluation:
    """What one evaluation finds."""

    values: Floats
    eigenvalues: Classified
    forms: list[ModalForm]  # empty unless eigenvectors were needed
    crossings: list[Crossings | None] = field(default_factory=list)  # None for an unstable scenario


@dataclass(frozen=True)
class Problem:
    """Bounds, an objective to minimize, its gradient, and the way from a vector to settings.

    The objective is minus the margin, or the sum of squares, plus a penalty where the guard or one of the
    goal's limits is broken. Modes that the stabilizers cannot move are left out of it.
    """

    _mapping: ParameterMap
    _goal: Goal
    _loops: tuple[Loop, ...]
    _exemptions: tuple[Exemptions, ...]
    design: Design | None = None
    _stuck_floor: float = -math.inf  # the least margin for a stuck mode
    _floor: float = -math.inf  # and for the others

    @property
    def names(self) -> tuple[str, ...]:
        """Of a vector's entries, such as "K:31"."""
        return self._mapping.names

    @property
    def lower(self) -> Floats:
        return self._mapping.lower.copy()

    @property
    def upper(self) -> Floats:
        return self._mapping.upper.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """As SciPy takes them."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    @property
    def work(self) -> float:
        return sum(
            25.0 * (len(loop.a) + self._mapping.controller.state_count) ** 3 + 2e6 for loop in self._loops
        )

    def evaluate(self, candidates: ArrayLike) -> Any:
        """The objective: an array for a batch of rows, or a number for one vector."""
        objectives = np.array([self.score(vector).objective for vector in self._checked(candidates)])
        return float(objectives[0]) if np.ndim(candidates) == 1 else objectives

    def gradient(self, vector: ArrayLike) -> tuple[float, Floats]:
        """The objective and its gradient, as `scipy.optimize.minimize(..., jac=True)` takes them."""
        model = self.local_model(self._checked(vector)[0])
        return model.score.objective, model.gradient

    def settings(self, vector: ArrayLike) -> tuple[Setting, ...]:
        return self._mapping.settings(self._checked(vector)[0])

    def vector(self, settings: Settings) -> Floats:
        return self._mapping.vector(settings)

    def _checked(self, candidates: ArrayLike) -> Floats:
        return checked_batch(candidates, self._mapping.lower, self._mapping.upper)

    def score(self, vector: Floats) -> Score:
        return self._score(self._evaluation(vector, eigenvectors=False))

    def _evaluation(self, vector: Floats, eigenvectors: bool) -> _Evaluation:
        controller, values = self._mapping.controller, self._mapping.values(vector)
        realization = controller.state_space(values)
        if eigenvectors or self._goal.gain_margin_db:
            forms = [controller.closed_modal_form(loop, realization) for loop in self._loops]
            spectra = [
                np.concatenate([form.poles, loop.fixed])
                for form, loop in zip(forms, self._loops, strict=True)
            ]
        else:
            forms, spectra = [], [controller.closed_eigenvalues(loop, realization) for loop in self._loops]
        evaluation = _Evaluation(values, goals.classify(self._goal, spectra, self._exemptions), forms)
        if self._goal.gain_margin_db:
            for number, form in enumerate(forms):
                evaluation.crossings.append(
                    find_crossings(form) if evaluation.eigenvalues.stable(number) else None
                )
        return evaluation

    def _score(self, evaluation: _Evaluation) -> Score:
        found = evaluation.eigenvalues
        counted = found.values[found.counted]
        # Driving every mode out of the band leaves nothing to measure, and earns nothing.
        margin = goals.margin(self._goal, counted) if found.in_band.any() else 0.0
        broken = found.guard_violation
        if math.isfinite(self._floor) or math.isfinite(self._stuck_floor):
            inside = np.flatnonzero(found.in_band)
            floors, scales = self._floors(found, inside)
            broken += np.maximum(
                0, scales * (floors - goals.margin_terms(self._goal, found.values[inside]))
            ).sum()
        broken += sum(np.maximum(0, -values).sum() for values in self._limit_values(evaluation))
        objective = -margin if self._goal.objective == "margin" else goals.squares(self._goal, counted)
        acceptable = not broken and margin > 0
        return Score(
            float(objective + PENALTY * broken), bool(acceptable), bool(acceptable and margin >= _CERTAIN)
        )

    def _floors(self, found: Classified, which: Indices) -> tuple[Floats, Floats]:
        """Each mode's least margin, and a scale that gives even a stuck mode's rule some slope."""
        largest_shift = found.stuck_shift[which]
        return np.where(np.isnan(largest_shift), self._floor, self._stuck_floor), np.where(
            largest_shift < 0.1, 0.1 / (largest_shift + 1e-5), 1
        )

    def _limit_values(self, evaluation: _Evaluation) -> list[Floats]:
        """The rules for the high-frequency gain, and then for each scenario's gain margins."""
        limit, wanted_db = self._goal.max_high_frequency_gain, self._goal.gain_margin_db or 0
        rules = [
            np.log(limit / (self._mapping.high_frequency_gains(evaluation.values) + 1e-12))
            if limit
            else np.empty(0)
        ]
        # An unstable loop has no margin at all.
        return rules + [
            _DB_SCALE * ((each.margin_db if each else np.zeros(1)) - wanted_db)
            for each in evaluation.crossings
        ]

    def local_model(self, vector: Floats) -> LocalModel:
        evaluation = self._evaluation(vector, eigenvectors=True)
        pieces = _Pieces(self._mapping.selection)
        self._add_modes(evaluation, pieces)
        self._add_limits(evaluation, pieces)
        return pieces.model(self._score(evaluation), squares=self._goal.objective == "squares")

    def _add_modes(self, evaluation: _Evaluation, pieces: "_Pieces") -> None:
        found, goal = evaluation.eigenvalues, self._goal
        # A mode that crosses the band's edge would make the objective jump. So one just outside counts
        # too, with a bonus that grows with its distance: steps see it coming, and it stays clear of the edge.
        low, high = (2 * math.pi * edge for edge in goal.band_hz)
        edge_slopes = _EDGE_SLOPE * np.select(
            [found.in_band, found.values.imag > high], [0, 1 / high], -1 / max(low, 1e-9)
        )
        bonus = edge_slopes * (found.values.imag - np.where(edge_slopes > 0, high, low))
        terms = goals.margin_terms(goal, found.values)
        wanted = np.isnan(found.stuck_shift) & found.oscillates & ~found.exempt
        level = 1.0 if goal.objective == "squares" else (terms + bonus)[:, wanted].min(initial=np.inf)
        is_term = wanted & (terms + bonus < level + _NEAR * max(1, abs(level)))
        is_guard = ~found.in_band & (found.guard < np.where(found.oscillates, _NEAR, 0))
        floors, scales = self._floors(found, np.arange(len(found.values)))
        is_floor = found.in_band & (scales * (terms - floors) < _NEAR)

        which = np.flatnonzero(is_term.any(axis=0) | is_guard | is_floor.any(axis=0))
        changes = self._eigenvalue_changes(evaluation, which)
        values, scenario = found.values[which], found.scenario[which]
        slopes = goals.term_changes(goal, values, changes)
        for target, weight in enumerate(goals.term_weights(goal)):
            own, slope = terms[target, which], slopes[target]
            shifted = (own + bonus[which], slope + edge_slopes[which, None] * changes.imag)
            pieces.add(is_term[target, which], *shifted, scenario, values, weight, exact=found.in_band[which])
            scale = scales[which]
            pieces.add(
                is_floor[target, which],
                scale * (own - floors[which]),
                scale[:, None] * slope,
                scenario,
                values,
            )
        pieces.add(is_guard[which], found.guard[which], found.guard_changes(which, changes), scenario, values)

    def _eigenvalue_changes(self, evaluation: _Evaluation, which: Indices) -> Complexes:
        found = evaluation.eigenvalues
        changes = np.zeros((len(which), len(evaluation.values)), complex)
        for number, form in enumerate(evaluation.forms):
            rows = np.flatnonzero(
                (found.scenario[which] == number) & (found.position[which] < len(form.poles))
            )
            positions = found.position[which[rows]]
            changes[rows] = self._mapping.controller.eigenvalue_derivatives(
                evaluation.values, form, positions
            )
        return changes

    def _add_limits(self, evaluation: _Evaluation, pieces: "_Pieces") -> None:
        controller, (gains, *margins) = self._mapping.controller, self._limit_values(evaluation)
        slopes = -controller.high_frequency_log_slopes(evaluation.values)[: len(gains)]
        pieces.add(gains < 3 * _NEAR, gains, slopes, np.arange(len(gains)), np.ones(len(gains), complex))
        for values, crossings, form in zip(margins, evaluation.crossings, evaluation.forms, strict=False):
            if crossings is None:
                pieces.add(
                    values < 0,
                    values,
                    np.zeros((1, len(evaluation.values))),
                    np.zeros(1, int),
                    np.ones(1, complex),
                )
            else:
                slopes = _DB_SCALE * margin_derivatives(controller, evaluation.values, form, crossings)
                pieces.add(values < _NEAR, values, slopes, crossings.stabilizer, 1j * crossings.omega)


class _Pieces:
    """Gathers a local model. Each call of `add` starts new families."""

    def __init__(self, selection: Floats) -> None:
        self._selection = selection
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

    def model(self, score: Score, squares: bool) -> LocalModel:
        values, slopes, families, anchors, weights, exact = (
            np.concatenate(part) for part in zip(*self._parts, strict=True)
        )
        slopes, is_rule = slopes @ self._selection, weights == 0
        pull = np.where(is_rule & (values < 0), -PENALTY, 0.0)
        terms = np.flatnonzero(~is_rule & exact)
        if squares:
            pull[terms] = -2 * weights[terms] ** 2 * np.maximum(0, 1 - values[terms])
        elif len(terms):
            pull[terms[values[terms].argmin()]] = -1
        return LocalModel(
            score, pull @ slopes, values, slopes, is_rule, weights if squares else None, families, anchors
        )
