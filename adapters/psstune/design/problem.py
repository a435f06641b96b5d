"""An optimization problem: variables, a list of limits, and one thing to make best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psstune.base.arrays import Floats
from psstune.design import goal as goals
from psstune.design.limits.base import Limit
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import ACTIVE_WITHIN, Damping, Preference
from psstune.design.tracking import Classified, HeldModes
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.closed_loop import close_loop
from psstune.linear.feedback.loop import FullLoop, Loop
from psstune.optimizers.interface import Design, LocalModel, Score
from psstune.optimizers.quadratic_step import RULE_PRICE
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import checked_batch
from psstune.study.schema import Goal
from psstune.study.settings import Setting, Settings

SURE_MARGIN = 1 + 1e-4  # rounding the settings will not take it below 1


@dataclass(frozen=True)
class Problem:
    """Bounds, an objective to minimize, its gradient, and the way from a vector to settings.

    The objective is minus the margin, or the sum of squares, plus a penalty where the guard or one of the
    goal's limits is broken. Modes that the stabilizers cannot move are left out of it.
    """

    _mapping: ParameterMap
    _goal: Goal
    _loops: tuple[Loop | FullLoop, ...]
    _scenarios: tuple[Conditions, ...]
    _limits: tuple[Limit, ...]
    _objective: Damping | Preference
    design: Design | None = None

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
        """The same problem, with these modes of each scenario left out of the objective too."""
        scenarios = []
        for scenario, modes in zip(self._scenarios, more, strict=True):
            old = scenario.exemptions
            scenarios.append(
                replace(scenario, exemptions=replace(old, held=old.held + modes if old.held else modes))
            )
        return replace(self, _scenarios=tuple(scenarios))

    def score(self, vector: Floats) -> Score:
        return self.score_and_modes(vector)[0]

    def score_and_modes(self, vector: Floats) -> tuple[Score, Classified]:
        trial = self._evaluation(vector, eigenvectors=False)
        return self._score(trial, [limit.values(limit.read(trial)) for limit in self._limits]), trial.modes

    def _evaluation(self, vector: Floats, eigenvectors: bool) -> Trial:
        controller = self._mapping.controller
        realization = controller.state_space(self._mapping.values(vector))
        eigenvectors |= any(limit.NEEDS_EIGENVECTORS for limit in self._limits)
        closed = [close_loop(controller, loop, realization, eigenvectors) for loop in self._loops]
        return Trial(self._goal, self._mapping, vector, self._scenarios, closed)

    def _score(self, trial: Trial, readings: Sequence[Floats]) -> Score:
        modes = trial.modes
        margin = modes.least_margin(goals.NO_MODE_MARGIN)
        is_partial = any(isinstance(loop, FullLoop) and loop.region for loop in self._loops)
        if not modes.in_band.any() and not is_partial:
            margin = 0.0  # driving every mode out of the band leaves nothing to measure, and earns nothing
        broken = -sum(np.minimum(values, 0).sum() for values in readings)
        acceptable = bool(not broken and margin > 0)
        objective = self._objective.value(trial, margin) + RULE_PRICE * broken
        return Score(float(objective), acceptable, acceptable and margin >= SURE_MARGIN)

    def local_model(self, vector: Floats) -> LocalModel:
        trial = self._evaluation(vector, eigenvectors=True)
        terms, all_values = self._objective.terms(trial), []
        pieces = [(terms.values, terms.slopes, np.zeros_like(terms.families), terms.families, terms.anchors)]
        for number, limit in enumerate(self._limits, 1):
            readings = limit.read(trial)
            all_values.append(values := limit.values(readings))
            if len(near := np.flatnonzero(values < ACTIVE_WITHIN)):
                # A slack for each limit and site, and a family for each scenario of it. Either may be NONE.
                slacks = number * (len(self._mapping.sites) + 2) + readings.sites[near]
                families = slacks * 2 * len(self._scenarios) + readings.scenarios[near]
                anchors = np.ones(len(near), complex) if readings.anchors is None else readings.anchors[near]
                slopes = readings.slopes(near) @ self._mapping.selection
                pieces.append((values[near], slopes, slacks, families, anchors))
        values, slopes, slacks, families, anchors = (
            np.concatenate(part) for part in zip(*pieces, strict=True)
        )
        is_rule = slacks > 0
        gradient = terms.gradient - RULE_PRICE * slopes[is_rule & (values < 0)].sum(axis=0)
        weights = None if terms.weights is None else np.append(terms.weights, np.zeros(is_rule.sum()))
        score = self._score(trial, all_values)
        return LocalModel(score, gradient, values, slopes, is_rule, weights, families, anchors, slacks)


def trial_of(problem: Problem, vector: Floats) -> Trial:
    """The closed loops that the problem scores at this vector, with their eigenvectors."""
    return problem._evaluation(vector, eigenvectors=True)
