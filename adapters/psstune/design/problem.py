"""A study as an optimization problem: it closes the loop on small matrices and scores the eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.design import goal as goals
from psstune.design.costs import Cost
from psstune.design.gain_limits import GainLimits
from psstune.design.mapping import ParameterMap
from psstune.design.phase_limits import PhaseLimits
from psstune.design.pieces import PENALTY, Pieces
from psstune.design.rules import Classified, Exemptions, HeldModes, classify
from psstune.linear.closed_loop import close_loop
from psstune.linear.loop import FullLoop, Loop
from psstune.linear.margins import Crossings, find_crossings, margin_derivatives
from psstune.linear.modal_form import ModalForm
from psstune.optimizers.interface import Design, LocalModel, Score
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import checked_batch
from psstune.study.schema import Goal
from psstune.study.settings import Setting, Settings

CERTAIN = 1 + 1e-4  # a margin that rounding the settings will not take below 1
_DB_SCALE = 0.05  # makes a rule in dB about as large as a margin
_NEAR = 1.0  # pieces further than this from mattering are left out of a local model
_EDGE_SLOPE = 20.0
_COST_SCALE, _FREE = 0.5, 6.5  # a cost counts as the term  _FREE − _COST_SCALE · cost


@dataclass(frozen=True)
class _Evaluation:
    """What one evaluation finds."""

    vector: Floats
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
    _loops: tuple[Loop | FullLoop, ...]
    _exemptions: tuple[Exemptions, ...]
    _gain_limits: GainLimits
    _phase_limits: PhaseLimits | None = None
    design: Design | None = None
    _floor: float = -math.inf  # the least margin for a mode that is not held
    _cost: Cost | None = None  # with it, this is to be minimized in the objective's place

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
    def scale(self) -> RatioScale:
        """Coordinates in which gains and times change by ratios, as `gradient` uses them."""
        return RatioScale(self.lower, self.upper)

    @property
    def work(self) -> float:
        sizes = (len(loop.a) if isinstance(loop, Loop) else loop.system.size for loop in self._loops)
        return sum(25.0 * (size + self._mapping.controller.state_count) ** 3 + 2e6 for size in sizes)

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

    def holding(self, more: Sequence[HeldModes]) -> "Problem":
        """With these modes of each scenario held too."""
        pairs = zip(self._exemptions, more, strict=True)
        return replace(
            self,
            _exemptions=tuple(replace(old, held=old.held + new if old.held else new) for old, new in pairs),
        )

    def score_and_modes(self, vector: Floats) -> tuple[Score, Classified]:
        evaluation = self._evaluation(vector, eigenvectors=False)
        return self._score(evaluation), evaluation.eigenvalues

    def score(self, vector: Floats) -> Score:
        return self._score(self._evaluation(vector, eigenvectors=False))

    def _evaluation(self, vector: Floats, eigenvectors: bool) -> _Evaluation:
        controller, values = self._mapping.controller, self._mapping.values(vector)
        realization = controller.state_space(values)
        with_forms = eigenvectors or bool(self._goal.gain_margin_db)
        closed = [close_loop(controller, loop, realization, with_forms) for loop in self._loops]
        forms = [each.form for each in closed if each.form]
        found = classify(self._goal, [each.eigenvalues for each in closed], self._exemptions)
        evaluation = _Evaluation(vector, values, found, forms)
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
        is_partial = any(isinstance(loop, FullLoop) and loop.region for loop in self._loops)
        margin = goals.margin(self._goal, counted) if found.in_band.any() or is_partial else 0.0
        floors, scales = self._floors(found)
        shortfalls = scales * (floors - goals.margin_terms(self._goal, found.values))
        rules = [
            -shortfalls[:, found.in_band],
            *self._device_rules(evaluation.values),
            *self._margin_rules(evaluation),
        ]
        broken = found.guard_violation + sum(np.maximum(0, -each).sum() for each in rules)
        if self._cost:
            objective = _COST_SCALE * self._cost.total(self._mapping, evaluation.vector)[0] - _FREE
        else:
            objective = -margin if self._goal.objective == "margin" else goals.squares(self._goal, counted)
        acceptable = not broken and margin > 0
        return Score(
            float(objective + PENALTY * broken), bool(acceptable), bool(acceptable and margin >= CERTAIN)
        )

    def _floors(self, found: Classified) -> tuple[Floats, Floats]:
        """Each mode's least margins, and a scale that gives even a stuck mode's rule some slope."""
        scales = np.where(found.held_shift < 0.1, 0.1 / (found.held_shift + 1e-5), 1)
        return np.where(found.held, found.floors, self._floor), scales

    def _device_rules(self, values: Floats) -> list[Floats]:
        """Those on the gains, and those on the phases."""
        phases = self._phase_limits
        return [
            self._gain_limits.rules(self._mapping, values),
            phases.rules(self._mapping, values) if phases else np.empty(0),
        ]

    def _margin_rules(self, evaluation: _Evaluation) -> list[Floats]:
        """For each scenario's gain margins. An unstable loop has no margin at all."""
        wanted_db = self._goal.gain_margin_db or 0
        return [
            _DB_SCALE * ((each.margin_db if each else np.zeros(1)) - wanted_db)
            for each in evaluation.crossings
        ]

    def local_model(self, vector: Floats) -> LocalModel:
        evaluation = self._evaluation(vector, eigenvectors=True)
        pieces = Pieces()
        self._add_modes(evaluation, pieces)
        self._add_limits(evaluation, pieces)
        if self._cost:
            cost, slopes = self._cost.total(self._mapping, evaluation.vector)
            pieces.add_in_order(
                [True], np.array([_FREE - _COST_SCALE * cost]), -_COST_SCALE * slopes[None], weight=1
            )
        return pieces.model(
            self._score(evaluation), squares=self._goal.objective == "squares" and not self._cost
        )

    def _add_modes(self, evaluation: _Evaluation, pieces: Pieces) -> None:
        found, goal = evaluation.eigenvalues, self._goal
        # A mode that crosses the band's edge would make the objective jump. So one just outside counts
        # too, with a bonus that grows with its distance: steps see it coming, and it stays clear of the edge.
        low, high = (2 * math.pi * edge for edge in goal.band_hz)
        edge_slopes = _EDGE_SLOPE * np.select(
            [found.in_band, found.values.imag > high], [0, 1 / high], -1 / max(low, 1e-9)
        )
        bonus = edge_slopes * (found.values.imag - np.where(edge_slopes > 0, high, low))
        terms = goals.margin_terms(goal, found.values)
        wanted = ~found.held & found.oscillates & ~found.exempt & (self._cost is None)
        level = 1.0 if goal.objective == "squares" else (terms + bonus)[:, wanted].min(initial=np.inf)
        is_term = wanted & (terms + bonus < level + _NEAR * max(1, abs(level)))
        is_guard = ~found.in_band & (found.guard < np.where(found.oscillates, _NEAR, 0))
        floors, scales = self._floors(found)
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
                scale * (own - floors[target, which]),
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
        return np.asarray(changes @ self._mapping.selection)

    def _add_limits(self, evaluation: _Evaluation, pieces: Pieces) -> None:
        mapping, values = self._mapping, evaluation.values
        gains, phases = self._device_rules(values)
        if np.isfinite(gains).any():
            slopes = self._gain_limits.rule_slopes(mapping, values) @ mapping.selection
            pieces.add_in_order(gains < 3 * _NEAR, gains, slopes)
        if self._phase_limits:
            slopes = self._phase_limits.rule_slopes(mapping, values) @ mapping.selection
            pieces.add_in_order((phases < _NEAR / 4) & slopes.any(axis=1), phases, slopes)
        for rules, crossings, form in zip(
            self._margin_rules(evaluation), evaluation.crossings, evaluation.forms, strict=False
        ):
            if crossings is None:
                pieces.add_in_order(rules < 0, rules, np.zeros((1, len(evaluation.vector))))
            else:
                slopes = (
                    _DB_SCALE
                    * margin_derivatives(mapping.controller, values, form, crossings)
                    @ mapping.selection
                )
                pieces.add(rules < _NEAR, rules, slopes, crossings.stabilizer, 1j * crossings.omega)
