"""Runs the searches of one run on its workers, within one budget and one checkpoint."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.formulation import Candidate
from psstune.design.goal import as_users_read_it
from psstune.design.mapping import ParameterMap
from psstune.design.problem import Problem
from psstune.optimizers.interface import Landscape
from psstune.optimizers.search import Arrays, Optimizer, Search, Task, extend_history
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.study.schema import Goal, OptimizerChoice

TUNING = "Tuning"  # the label of the searches for the study's objective, which make up the history


class Effort(NamedTuple):
    share: float  # of what is left, if the run has a budget
    usual: float = 1.0  # if not: the share of its usual budget, for an optimizer with no end of its own
    most: float = math.inf  # evaluations, likewise


class Searcher:
    """It is also the `Host` of its searches."""

    def __init__(
        self, optimizer: Optimizer, choice: OptimizerChoice, goal: Goal, workers: Workers, journal: Journal
    ) -> None:
        self._optimizer, self._choice, self._goal = optimizer, choice, goal
        self._workers, self._journal = workers, journal
        self._rng = np.random.default_rng(choice.seed)
        self.workers = workers.count
        self.best: Candidate | None = None  # so far, should the run be interrupted
        self.evaluations = 0
        self.history: list[tuple[int, float]] = []
        self.was_cut_short = False  # by its share of the budget
        self.most_evaluations = math.inf  # in a search of usual effort
        self._running: tuple[str, ParameterMap, int]  # the label, the map, and the evaluations before it

    @property
    def left(self) -> float:
        return (self._choice.max_evaluations or math.inf) - self.evaluations

    def search(
        self,
        label: str,
        problem: Problem,
        mapping: ParameterMap,
        start: Floats | None,
        effort: Effort,
        stop_at_goal: bool,
    ) -> Floats:
        if not len(mapping.names) or (start is not None and not self.left):
            return np.empty(0) if start is None else start
        budget = math.ceil(effort.share * self.left) if self._choice.max_evaluations else None
        self._running = (label, mapping, self.evaluations)
        most = min(effort.most, effort.usual * self.most_evaluations)
        search = Search(problem, budget, stop_at_goal, start, self, effort.usual, most)
        search.run(self._optimizer, self._rng)
        assert search.best is not None
        self.was_cut_short = search.evaluations == budget
        salvaged = [each for each in self._journal.salvaged if each.shape == search.best.shape]
        return (
            min([search.best, *salvaged], key=lambda each: problem.score(each).rank)
            if salvaged
            else search.best
        )

    def run(self, task: Task, problem: Landscape, jobs: Sequence[Arrays]) -> list[Arrays]:
        return self._workers.map(task, problem, jobs, slow=problem.work > 1e8)

    def recall(self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]]) -> list[Arrays]:
        return self._journal.recall(jobs, compute)

    def report(self, search: Search) -> None:
        (label, mapping, earlier), remark = self._running, ""
        self.evaluations = earlier + search.evaluations
        if search.best is not None and (label == TUNING or search.best_score.acceptable):
            self.best = Candidate(mapping, search.best)
        if label == TUNING:
            for count, objective in search.history:
                if not self.history or earlier + count > self.history[-1][0]:
                    extend_history(self.history, earlier + count, objective)
            name = "margin on the targets" if self._goal.objective == "margin" else "sum of squares"
            remark = f"{name} {as_users_read_it(self._goal, search.best_score.objective):.4g}"
        self._workers.progress(label, search.evaluations, search.expected_evaluations, remark)
