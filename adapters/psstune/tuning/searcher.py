"""Runs the searches of one run on its workers, within one budget and one checkpoint."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.formulation import Candidate
from psstune.design.goal import NEGLIGIBLE, as_users_read_it, objective_title
from psstune.design.mapping import ParameterMap
from psstune.design.problem import Problem
from psstune.optimizers.gradient import Gradient
from psstune.optimizers.interface import Differenced, Landscape
from psstune.optimizers.search import Arrays, Optimizer, Search, Task, extend_history
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.study.schema import Goal, OptimizerChoice
from psstune.study.settings import Settings

TUNING = "Tuning"  # the label of the searches for the study's objective, which make up the history

# Efforts, as multiples of the usual budget of an optimizer that has no end of its own.
QUICK, SHORT, USUAL, LONG = 0.125, 0.5, 1.0, 2.5
_BUDGET_SHARE = 0.7  # of what is left of a given budget, for a search of usual effort that is not the last


class Searcher:
    """Gives each search its share of the budget, and carries out its tasks as its `Host`."""

    def __init__(
        self, optimizer: Optimizer, choice: OptimizerChoice, goal: Goal, workers: Workers, journal: Journal
    ) -> None:
        self._optimizer, self._choice, self._goal = optimizer, choice, goal
        self._workers, self._journal = workers, journal
        self._rng = np.random.default_rng(choice.seed)
        self.workers = workers.count
        self.best: Candidate | None = None  # so far, should the run be interrupted
        self._kept: Settings = ()  # likewise, before any search
        self.evaluations = 0
        self.evaluations_to_goal: int | None = None  # in the last search
        self.kept_the_rules = True  # its best candidate did
        self._is_finished = False
        self.history: list[tuple[int, float]] = []
        self.keeps_some_back = False  # of the budget, even from a round's last search, for another round
        self.was_cut_short = False  # the last search, by its share of the budget
        self._was_still_rising = False  # in its second half
        self.most_evaluations = math.inf  # in a search of usual effort
        self._running: tuple[str, ParameterMap, int]  # the label, the map, and the evaluations before it

    @property
    def stops_at_goal(self) -> bool:
        return self._choice.stop_at_goal

    @property
    def best_settings(self) -> Settings:
        return self.best.settings if self.best else self._kept

    def keep(self, settings: Settings) -> None:
        """Take these as the best so far, though no search has found them."""
        self.best, self._kept = None, settings

    def history_up_to(self, judged: float | None) -> list[tuple[int, float]]:
        """Give the best objective against evaluations, as users read it.

        That of one search is its own. A run with several ends at the verdict's figure, `judged`, which also
        caps theirs, as they leave stuck modes out.
        """
        judged = None if self._is_finished or not self._goal.is_on_modes else judged
        rows = [(count, objective) for count, objective in self.history if count < self.evaluations]
        if judged is not None:
            rows = [(count, max(objective, judged)) for count, objective in rows]
        if judged is not None or self.history:
            rows.append((self.evaluations, self.history[-1][1] if judged is None else judged))
        return [(count, as_users_read_it(self._goal, objective)) for count, objective in rows]

    @property
    def left(self) -> float:
        return 0 if self._is_finished else (self._choice.max_evaluations or math.inf) - self.evaluations

    def mark(self, problem: Landscape, vector: Floats) -> None:
        """Put this vector's score into the checkpoint, so that another objective cannot replay that."""
        scores = np.array([problem.score(vector)], float)
        self._journal.recall([{"scores": scores}], lambda: [{"scores": scores, "best": vector}])

    def finish(self) -> None:
        """Call the optimizer no more. A later search gives its start."""
        self._is_finished = True

    @property
    def can_search_in_stages(self) -> bool:
        """Tell whether the run may make several searches. A budget, or an optimizer on trial, is for one."""
        return isinstance(self._optimizer, Gradient) and not self._choice.max_evaluations

    @property
    def is_worth_going_on(self) -> bool:
        """The last search ended on its share of the budget while it was still gaining, and some is left."""
        return bool(self.left) and self.was_cut_short and self._was_still_rising

    def within(
        self,
        label: str,
        problem: Problem,
        start: Candidate,
        effort: float,
        is_last: bool = False,
        most: int | None = None,
    ) -> Candidate | None:
        """The best design that a search from `start` finds, unless even that one breaks a limit."""
        vector = self.search(label, problem, start.mapping, start.vector, effort, False, is_last, most)
        return Candidate(start.mapping, vector) if problem.score(vector).acceptable else None

    def search(
        self,
        label: str,
        problem: Landscape,
        mapping: ParameterMap,
        start: Floats | None,
        effort: float,
        stop_at_goal: bool,
        is_last: bool = False,
        most: int | None = None,
    ) -> Floats:
        """`most` evaluations take the place of the effort, for a problem that needs no restarts."""
        if not len(mapping.names) or (start is not None and not self.left):
            return np.empty(0) if start is None else start
        share = 1 if is_last and not self.keeps_some_back else _BUDGET_SHARE * min(effort / SHORT, 1)
        budget = math.ceil(share * self.left) if self._choice.max_evaluations else None
        budget = min(budget or most, most) if most else budget
        self._running = (label, mapping, self.evaluations)
        search = Search(
            problem, budget, stop_at_goal, start, self, effort, effort * self.most_evaluations, not most
        )
        search.run(self._optimizer, self._rng)
        assert search.best is not None
        self.evaluations_to_goal, self.kept_the_rules = (
            search.evaluations_to_goal,
            search.best_score.acceptable,
        )
        self.was_cut_short = search.evaluations == budget
        last = search.best_score.objective
        halfway = min(
            (each for count, each in search.history if 2 * count <= search.evaluations), default=math.inf
        )
        self._was_still_rising = not search.best_score.goal_met and halfway - last > NEGLIGIBLE * abs(last)
        salvaged = [each for each in self._journal.salvaged if each.shape == search.best.shape]
        return (
            min([search.best, *salvaged], key=lambda each: problem.score(each).rank)
            if salvaged
            else search.best
        )

    def run(self, task: Task, problem: Landscape, jobs: Sequence[Arrays]) -> list[Arrays]:
        return self._workers.map(
            task, problem, jobs, slow=problem.work > 1e8 or isinstance(problem, Differenced)
        )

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
            best = as_users_read_it(self._goal, search.best_score.objective)
            remark = f"{objective_title(self._goal)} {best:.4g}"
        self._workers.progress(label, search.evaluations, search.expected_evaluations, remark)
