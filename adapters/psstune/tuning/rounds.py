"""The searches of one run. One is usually enough; more follow if it was solving the wrong problem."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from psstune.base.arrays import Floats
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.problem import Problem
from psstune.design.setup import Setup
from psstune.linear.reduction import FULL
from psstune.optimizers.gradient import Gradient
from psstune.optimizers.interface import Landscape, Score
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Arrays, Optimizer, Search, Task, extend_history
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.study.schema import OptimizerChoice
from psstune.tuning.critical_outages import Review, review

_MOST_ROUNDS = 12
_ALIKE = 0.01  # two objectives within this share of each other tell the same story
_FAR = 0.1  # new scenarios that cost this share of the objective call for a search, and not just a polish
_THOROUGH, _SEARCH_AGAIN, _POLISH = 2.0, 1.0, 0.4  # efforts
_DOUBTFUL_SHIFT = 1.5  # the estimate of a mode's largest shift is generous, so below this it may yet stall
_THERE = 0.97  # a margin that `squares` leaves when it pulls against a mode that cannot get there
_GIVE = 0.01  # the share of a stuck mode's margin that may go to help the other modes


class SearchRounds:
    """It is also the `Host` of its searches."""

    def __init__(
        self, setup: Setup, optimizer: Optimizer, choice: OptimizerChoice, workers: Workers, journal: Journal
    ) -> None:
        self._setup, self._optimizer, self._choice = setup, optimizer, choice
        self._workers, self._journal = workers, journal
        self._rng = np.random.default_rng(choice.seed)
        self.formulation = Formulation(setup, workers)
        self._outages = setup.goal_outages
        self.workers = workers.count
        self.best: Floats | None = None  # so far, should the run be interrupted
        self.evaluations = 0
        self.history: list[tuple[int, float]] = []
        self._before_search = 0
        self._cut_short = False  # the last search used all of its share of a fixed budget
        self._label = "Tuning"

    def run(self, task: Task, problem: Landscape, jobs: Sequence[Arrays]) -> list[Arrays]:
        return self._workers.map(task, problem, jobs, slow=problem.work > 1e8)

    def recall(self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]]) -> list[Arrays]:
        return self._journal.recall(jobs, compute)

    def report(self, search: Search) -> None:
        self.best, self.evaluations = search.best, self._before_search + search.evaluations
        best, goal = search.best_score, self.formulation.goal
        if self._label == "Tuning":
            for count, objective in search.history:
                if not self.history or self._before_search + count > self.history[-1][0]:
                    extend_history(self.history, self._before_search + count, objective)
        remark = (
            f"{goal.objective} {goals.as_users_read_it(goal, best.objective):.4g}"
            if self._label == "Tuning"
            else ""
        )
        self._workers.progress(self._label, search.evaluations, search.expected_evaluations, remark)

    def find(self) -> Floats:
        formulation, n_minus_1 = self.formulation, bool(self._outages)
        if not len(formulation.mapping.lower):
            return np.empty(0)
        # With a fixed budget, keep some back if another search is likely to be needed.
        short_shift = _DOUBTFUL_SHIFT if isinstance(self._optimizer, Gradient) else 1
        doubtful = formulation.is_approximate or bool(np.any(formulation.shift_shares() < short_shift))
        share, effort = (0.25, _POLISH) if n_minus_1 else (0.7 if doubtful else 1.0, 1.0)
        vector = self._search(formulation.problem(), formulation.start, share, effort)
        rounds: list[tuple[Score, Floats]] = []
        may_go_deeper = n_minus_1 and isinstance(self._optimizer, Gradient)
        for last in (round_ == _MOST_ROUNDS - 1 for round_ in range(_MOST_ROUNDS)):
            share, effort = 0.5, _POLISH
            if formulation.level < FULL and self._misled(vector):
                formulation.refine()
            else:
                found = self._review(vector)
                rounds.append((found.overall, vector))
                if found.critical_outages:
                    formulation.add(found.critical_outages)
                    if found.overall.objective - found.in_play.objective > _FAR * abs(
                        found.in_play.objective
                    ):
                        effort = _SEARCH_AGAIN
                elif self._cut_short and formulation.stalled_margin(vector) is None:
                    share = 1.0  # what was kept back is not needed for anything else
                elif may_go_deeper and not found.overall.goal_met:
                    may_go_deeper, effort = False, _THOROUGH  # now that the outages that matter are known
                else:
                    break
            if last or not self._left():
                break
            vector = self._search(formulation.problem(), vector, share, effort)
        if rounds:
            vector = min(rounds, key=lambda each: each[0].rank)[1]
        return self._within_limits(self._help_the_others(vector))

    def _left(self) -> float:
        return (self._choice.max_evaluations or math.inf) - self.evaluations

    def _search(self, problem: Problem, start: Floats | None, share: float, effort: float) -> Floats:
        budget = math.ceil(share * self._left()) if self._choice.max_evaluations else None
        self._before_search = self.evaluations
        search = Search(problem, budget, self._choice.stop_at_goal, start, self, effort)
        search.run(self._optimizer, self._rng)
        assert search.best is not None
        self._cut_short = search.evaluations == budget
        salvaged = [each for each in self._journal.salvaged if each.shape == search.best.shape]
        best = (
            min([search.best, *salvaged], key=lambda each: problem.score(each).rank)
            if salvaged
            else search.best
        )
        return self.formulation.mapping.rounded(best)

    def _misled(self, vector: Floats) -> bool:
        """Whether the reduced model promised more than the full one gives."""
        reduced, full = (self.formulation.problem(full=each).score(vector) for each in (False, True))
        worse = full.objective - reduced.objective > _ALIKE * abs(reduced.objective) + 1e-6
        return worse or full.falls_short_of(reduced)

    def _review(self, vector: Floats) -> Review:
        return review(
            self.formulation, self._setup, self._outages, vector, self._choice.stop_at_goal, self._workers
        )

    def _help_the_others(self, vector: Floats) -> Floats:
        """If a mode that will hardly move caps the margin, hold it and lift the rest toward the goal.

        If holding it keeps the rest down, its small gain is given up, but only if all of them then get there.
        """
        formulation = self.formulation
        may_search = formulation.goal.objective == "margin" and self._left()
        if not may_search or (stalled := formulation.stalled_margin(vector)) is None:
            return vector
        self._label = "Improving the other modes"
        level, unaided = stalled
        near = level - _GIVE * abs(level)
        helped = self._lifted(vector, level, near, 0.4)
        if unaided < near and self._left() and formulation.margin_of_the_others(helped) < _THERE:
            freed = self._lifted(helped, level, unaided, 1.0)
            if formulation.margin_of_the_others(freed) >= _THERE:
                return freed
        return helped

    def _lifted(self, vector: Floats, level: float, floor: float, share: float) -> Floats:
        formulation = self.formulation
        if formulation.start is not None:  # never below the present settings, if the search got past them
            floor = min(max(floor, -formulation.problem().score(formulation.start).objective), level - 1e-6)
        lifted = self._search(formulation.problem(floor=floor), vector, share, 2 * _POLISH)
        before, after = (self._review(each).overall for each in (vector, lifted))
        allowed = before.objective + level - floor + _GIVE * abs(level)
        return lifted if after.acceptable >= before.acceptable and after.objective <= allowed else vector

    def _within_limits(self, vector: Floats) -> Floats:
        """If a search ended outside the guard or the limits, turn the stabilizers down until they hold."""
        mapping, goal = self.formulation.mapping, self.formulation.goal
        scale, gains = RatioScale(mapping.lower, mapping.upper), self.formulation.design.gains
        weakest = scale.to_point(mapping.weakest() @ mapping.selection / mapping.selection.sum(axis=0))
        if limit := goal.max_high_frequency_gain:
            for _ in range(2000):
                over = mapping.high_frequency_gains(mapping.values(mapping.rounded(vector))) > limit
                if not over.any():
                    break
                groups = {site.group for site, is_over in zip(mapping.sites, over, strict=True) if is_over}
                moving = [entry for (group, _), entry in mapping.entries.items() if group in groups]
                point = scale.to_point(vector)
                point[moving] += np.clip(weakest - point, -0.01, 0.01)[moving]
                vector = scale.to_vector(point)
        problem = self.formulation.problem(full=bool(goal.gain_margin_db))
        for factor in 0.8 ** np.arange(20):
            trial = vector.copy()
            trial[gains] *= factor
            if problem.score(trial := mapping.rounded(trial)).acceptable:
                return trial
        return mapping.rounded(vector)
