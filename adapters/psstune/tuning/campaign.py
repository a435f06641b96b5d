"""The searches of one run. One is usually enough; more follow if it was solving the wrong problem."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.linear.reduction import FULL
from psstune.optimizers.interface import Landscape, Score
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Arrays, Optimizer, Search, Task, extend_history
from psstune.simulator.case import Case
from psstune.study.schema import Goal, OptimizerChoice, Scenario
from psstune.tuning import goal as goals
from psstune.tuning.checkpoint import Journal
from psstune.tuning.formulation import Formulation, open_loop, problem_on
from psstune.tuning.mapping import Mapping
from psstune.tuning.problem import Problem
from psstune.tuning.screening import for_each_outage, outage_scenarios
from psstune.tuning.setup import Setup
from psstune.tuning.workers import Workers

_MOST_ROUNDS = 12
_OUTAGES_A_ROUND = 3
_ALIKE = 0.01  # two objectives within this share of each other tell the same story
_FOLLOW_UP_EFFORT = 0.25
_GIVE = 0.01  # the share of a stuck mode's margin that may go to help the other modes


class Campaign:
    """It is also the `Host` of its searches."""

    def __init__(
        self, setup: Setup, optimizer: Optimizer, choice: OptimizerChoice, workers: Workers, journal: Journal
    ) -> None:
        self._setup, self._optimizer, self._choice = setup, optimizer, choice
        self._workers, self._journal = workers, journal
        self._rng = np.random.default_rng(choice.seed)
        self.formulation = Formulation(setup, workers)
        self.workers = workers.count
        self.best: Floats | None = None  # so far, should the run be interrupted
        self.evaluations = 0
        self.history: list[tuple[int, float]] = []
        self._before_search = 0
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
        formulation, n_minus_1 = self.formulation, self._setup.study.contingencies.n_minus_1
        if not len(formulation.mapping.lower):
            return np.empty(0)
        # With a fixed budget, keep some back if another search is likely to be needed.
        doubtful = formulation.is_approximate or bool(np.any(formulation.reach_shares() < 1))
        share = 0.4 if n_minus_1 else 0.75 if doubtful else 1.0
        vector = self._search(
            formulation.problem(), formulation.start, share, _FOLLOW_UP_EFFORT if n_minus_1 else 1
        )
        outages = outage_scenarios(self._setup) if n_minus_1 else []
        rounds: list[tuple[Score, Floats]] = []
        for last in (round_ == _MOST_ROUNDS - 1 for round_ in range(_MOST_ROUNDS)):
            score = formulation.problem(full=True).score(vector)
            if formulation.level < FULL and self._misled(formulation.problem().score(vector), score):
                formulation.refine()
            else:
                offenders, overall = self._offenders(outages, vector, score)
                rounds.append((overall, vector))
                if not offenders:
                    break
                formulation.add(offenders)
            if last or not self._left():
                break
            vector = self._search(formulation.problem(), vector, 0.5, _FOLLOW_UP_EFFORT)
        if rounds:
            vector = min(rounds, key=lambda each: each[0].rank)[1]
        return self._within_limits(self._help_the_others(vector, outages))

    def _left(self) -> float:
        return (self._choice.max_evaluations or math.inf) - self.evaluations

    def _search(self, problem: Problem, start: Floats | None, share: float, effort: float) -> Floats:
        budget = math.ceil(share * self._left()) if self._choice.max_evaluations else None
        self._before_search = self.evaluations
        search = Search(problem, budget, self._choice.stop_at_goal, start, self, effort)
        search.run(self._optimizer, self._rng)
        assert search.best is not None
        salvaged = [each for each in self._journal.salvaged if each.shape == search.best.shape]
        best = (
            min([search.best, *salvaged], key=lambda each: problem.score(each).rank)
            if salvaged
            else search.best
        )
        return self.formulation.mapping.rounded(best)

    @staticmethod
    def _misled(reduced: Score, full: Score) -> bool:
        lost = (reduced.acceptable and not full.acceptable) or (reduced.goal_met and not full.goal_met)
        return lost or full.objective - reduced.objective > _ALIKE * abs(reduced.objective) + 1e-6

    def _offenders(
        self, outages: Sequence[Scenario], vector: Floats, in_play: Score
    ) -> tuple[list[Scenario], Score]:
        """The worst outages that are worse than what the search saw, and the score with all of them."""
        formulation = self.formulation
        waiting = [outage for outage in outages if outage not in formulation.scenarios]
        task = partial(_outage_score, formulation.mapping, formulation.goal, vector)
        outcomes = for_each_outage(task, self._setup.case, waiting, self._workers)
        scored = [
            (score, outage)
            for score, outage in zip(outcomes, waiting, strict=True)
            if not isinstance(score, InputError)
        ]
        scored.sort(key=lambda each: each[0].rank, reverse=True)
        # Squares add up over the scenarios, so any outage that misses the goal has something to add.
        adds_up = formulation.goal.objective == "squares"
        bar = _ALIKE * abs(in_play.objective) + (0 if adds_up else in_play.objective)
        offenders = [
            outage
            for score, outage in scored
            if not (score.goal_met and self._choice.stop_at_goal)
            and (
                score.objective > bar
                or (in_play.acceptable and not score.acceptable)
                or (in_play.goal_met and not score.goal_met)
            )
        ]
        scores = [in_play, *(score for score, _ in scored)]
        objective = (sum if adds_up else max)(score.objective for score in scores)
        overall = Score(objective, all(s.acceptable for s in scores), all(s.goal_met for s in scores))
        return offenders[:_OUTAGES_A_ROUND], overall

    def _help_the_others(self, vector: Floats, outages: Sequence[Scenario]) -> Floats:
        """If a mode that will hardly move caps the margin, hold it and lift the rest toward the goal."""
        formulation = self.formulation
        level = formulation.stalled_margin(vector)
        if level is None or formulation.goal.objective != "margin" or not self._left():
            return vector
        floor = level - _GIVE * abs(level)
        if formulation.start is not None:  # never below the present settings, if the search got past them
            floor = min(max(floor, -formulation.problem().score(formulation.start).objective), level - 1e-6)
        self._label = "Improving the other modes"
        helped = self._search(formulation.problem(floor=floor), vector, 1.0, 2 * _FOLLOW_UP_EFFORT)
        full = formulation.problem(full=True)
        before, after = (self._offenders(outages, each, full.score(each))[1] for each in (vector, helped))
        holds = (
            after.acceptable >= before.acceptable
            and after.objective <= before.objective + 2 * _GIVE * abs(level)
        )
        return helped if holds else vector

    def _within_limits(self, vector: Floats) -> Floats:
        """If a search ended without meeting the goal's limits, turn the stabilizers down until it does."""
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
        if goal.gain_margin_db:
            full = self.formulation.problem(full=True)
            for factor in 0.8 ** np.arange(20):
                trial = vector.copy()
                trial[gains] *= factor
                if full.score(trial := mapping.rounded(trial)).acceptable:
                    return trial
        return mapping.rounded(vector)


def _outage_score(mapping: Mapping, goal: Goal, vector: Floats, case: Case) -> Score:
    loop = open_loop(mapping, goal, case)
    return problem_on(mapping, goal, [loop], [loop.full]).score(vector)
