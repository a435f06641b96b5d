"""An optimization problem: variables, a list of limits, and one thing to make best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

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
from psstune.study.schema import Goal

SURE_MARGIN = 1 + 1e-4  # rounding the settings will not take it below 1


@dataclass(frozen=True)
class Problem:
    """What a search works on. An optimizer sees it as a `Landscape`."""

    mapping: ParameterMap
    goal: Goal
    loops: tuple[Loop | FullLoop, ...]
    scenarios: tuple[Conditions, ...]
    limits: tuple[Limit, ...]
    objective: Damping | Preference
    design: Design | None = None

    @property
    def lower(self) -> Floats:
        return self.mapping.lower.copy()

    @property
    def upper(self) -> Floats:
        return self.mapping.upper.copy()

    @property
    def work(self) -> float:
        sizes = (len(loop.a) if isinstance(loop, Loop) else loop.system.size for loop in self.loops)
        return sum(25.0 * (size + self.mapping.controller.state_count) ** 3 + 2e6 for size in sizes)

    def holding(self, more: Sequence[HeldModes]) -> "Problem":
        """The same problem, with these modes of each scenario left out of the objective too."""
        scenarios = []
        for scenario, modes in zip(self.scenarios, more, strict=True):
            old = scenario.exemptions
            scenarios.append(
                replace(scenario, exemptions=replace(old, held=old.held + modes if old.held else modes))
            )
        return replace(self, scenarios=tuple(scenarios))

    def score(self, vector: Floats) -> Score:
        return self.score_and_modes(vector)[0]

    def score_and_modes(self, vector: Floats) -> tuple[Score, Classified]:
        trial = self.trial(vector, eigenvectors=False)
        return self._score(trial, self._readings(trial)), trial.modes

    def _readings(self, trial: Trial) -> list[Floats]:
        return [limit.values(limit.read(trial)) for limit in self.limits]

    def violation(self, trial: Trial) -> float:
        """Give the sum of the amounts by which the limits are broken, each on its own scale."""
        return _violation(self._readings(trial))

    def trial(self, vector: Floats, eigenvectors: bool = True) -> Trial:
        """Close the loops with this vector's values."""
        controller = self.mapping.controller
        realization = controller.state_space(self.mapping.values(vector))
        eigenvectors |= any(limit.NEEDS_EIGENVECTORS for limit in self.limits)
        closed = [close_loop(controller, loop, realization, eigenvectors) for loop in self.loops]
        return Trial(self.goal, self.mapping, vector, self.scenarios, closed)

    def _score(self, trial: Trial, readings: Sequence[Floats]) -> Score:
        modes = trial.modes
        margin = modes.least_margin(goals.NO_MODE_MARGIN)
        is_partial = any(isinstance(loop, FullLoop) and loop.region for loop in self.loops)
        if not modes.in_band.any() and not is_partial:
            margin = 0.0  # driving every mode out of the band leaves nothing to measure, and earns nothing
        broken = _violation(readings)
        acceptable = bool(not broken and margin > 0)
        objective = self.objective.value(trial, margin) + RULE_PRICE * broken
        return Score(float(objective), acceptable, acceptable and margin >= SURE_MARGIN)

    def local_model(self, vector: Floats) -> LocalModel:
        trial = self.trial(vector, eigenvectors=True)
        terms, all_values = self.objective.terms(trial), []
        pieces = [(terms.values, terms.slopes, np.zeros_like(terms.families), terms.families, terms.anchors)]
        for number, limit in enumerate(self.limits, 1):
            readings = limit.read(trial)
            all_values.append(values := limit.values(readings))
            if len(near := np.flatnonzero(values < ACTIVE_WITHIN)):
                # A slack for each limit and site, and a family for each scenario of it. Either may be NONE.
                slacks = number * (len(self.mapping.sites) + 2) + readings.sites[near]
                families = slacks * 2 * len(self.scenarios) + readings.scenarios[near]
                anchors = np.ones(len(near), complex) if readings.anchors is None else readings.anchors[near]
                slopes = readings.slopes(near) @ self.mapping.selection
                pieces.append((values[near], slopes, slacks, families, anchors))
        values, slopes, slacks, families, anchors = (
            np.concatenate(part) for part in zip(*pieces, strict=True)
        )
        is_rule = slacks > 0
        gradient = terms.gradient - RULE_PRICE * slopes[is_rule & (values < 0)].sum(axis=0)
        weights = None if terms.weights is None else np.append(terms.weights, np.zeros(is_rule.sum()))
        score = self._score(trial, all_values)
        return LocalModel(score, gradient, values, slopes, is_rule, weights, families, anchors, slacks)


def _violation(readings: Sequence[Floats]) -> float:
    return float(sum(np.maximum(-values, 0).sum() for values in readings))
