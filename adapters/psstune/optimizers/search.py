"""The one door between an optimizer and its problem: it counts, shares out and remembers evaluations."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.optimizers.interface import Design, Differenced, Landscape, Score
from psstune.optimizers.scaling import RatioScale

Arrays = dict[str, Floats]
# A task makes evaluations of its own. It returns them as "scores", the best of their vectors as "best",
# and whatever else its optimizer needs.
Task = Callable[[Landscape, Arrays], Arrays]

_SIDE_BY_SIDE = 20  # candidates in one task, where they affect each other's last digits
_USUAL_WORK, _MOST_EVALUATIONS = 1.3e11, 10_000
_LEAST_WORK, _LEAST_EVALUATIONS = 2e12, (300, 1_000)


class StopSearch(Exception):
    """Ends an optimizer: its budget is spent, or the goal is met and that is enough."""


class Host(Protocol):
    """Where a search runs its tasks, keeps its record, and says how far it is."""

    @property
    def workers(self) -> int: ...

    def run(self, task: Task, problem: Landscape, jobs: Sequence[Arrays]) -> list[Arrays]: ...

    def recall(self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]]) -> list[Arrays]:
        """What an interrupted run computed for these jobs; or else compute it now."""

    def report(self, search: "Search") -> None: ...


class Alone:
    """A host with one process and no record."""

    workers = 1

    def run(self, task: Task, problem: Landscape, jobs: Sequence[Arrays]) -> list[Arrays]:
        return [task(problem, job) for job in jobs]

    def recall(self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]]) -> list[Arrays]:
        return compute()

    def report(self, search: "Search") -> None:
        """Nobody is watching."""


Optimizer = Callable[["Search", np.random.Generator], Any]


class Search:
    """What an optimizer is given. The best candidate that it evaluates is the result.

    `evaluate` and `gradient` end the optimizer with an exception when it is time to stop. Let it pass.
    """

    def __init__(
        self,
        problem: Landscape,
        max_evaluations: int | None = None,
        stop_at_goal: bool = False,
        start: Floats | None = None,
        host: Host | None = None,
        effort: float = 1.0,
        most_by_default: float = math.inf,
        needs_restarts: bool = True,
    ) -> None:
        self.lower, self.upper = problem.lower, problem.upper
        self.start = start  # settings to improve on, if there are any
        # For an optimizer with no end of its own. It follows the cost of an evaluation, and never the clock.
        least = np.clip(_LEAST_WORK / problem.work, *_LEAST_EVALUATIONS)
        usual = effort * np.clip(_USUAL_WORK / problem.work, least, _MOST_EVALUATIONS)
        self.default_budget = math.ceil(min(usual, most_by_default))
        self.evaluations = 0
        self.scale = RatioScale(self.lower, self.upper)
        self.max_evaluations = max_evaluations
        self.stop_at_goal, self.needs_restarts = stop_at_goal, needs_restarts
        self.best: Floats | None = None
        self.best_score = Score(math.inf, False, False)
        self.evaluations_to_goal: int | None = None
        self.history: list[tuple[int, float]] = []  # (evaluations, best objective)
        self.expected_evaluations = max_evaluations  # for the progress bar
        self._problem, self._host = problem, host or Alone()
        self.is_differenced = isinstance(problem, Differenced)
        self.guide = problem.guide if isinstance(problem, Differenced) else None
        self.gradient_cost = 1 + len(self.lower) if self.is_differenced else 1  # in evaluations

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """As SciPy takes them."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    @property
    def design(self) -> Design | None:
        return self._problem.design

    @property
    def work(self) -> float:
        return self._problem.work

    @property
    def remaining(self) -> float:
        return math.inf if self.max_evaluations is None else self.max_evaluations - self.evaluations

    def run(self, optimizer: Optimizer, rng: np.random.Generator) -> None:
        try:
            if self.start is not None:
                self.evaluate(self.start)
            optimizer(self, rng)
        except StopSearch:
            pass
        if self.best is None:
            raise InputError("the optimizer evaluated no candidate; it must call search.evaluate")

    def evaluate(self, candidates: ArrayLike) -> Any:
        """The objective to minimize: an array for a batch of rows, or a number for one vector."""
        batch = checked_batch(candidates, self.lower, self.upper)
        allowed = batch[: int(min(len(batch), self.remaining))]

        def compute() -> list[Arrays]:
            shares = min(self._host.workers, math.ceil(len(allowed) / 2))
            parts = np.array_split(
                allowed, math.ceil(len(allowed) / _SIDE_BY_SIDE) if self.is_differenced else shares
            )
            done = self._host.run(_score_all, self._problem, [{"vectors": part} for part in parts])
            scores = np.vstack([part["scores"] for part in done])
            return [{"scores": scores, "best": allowed[_best_row(scores)]}]

        objectives = (
            self._account([{"vectors": allowed}], compute)[0]["scores"][:, 0] if len(batch) else np.empty(0)
        )
        return float(objectives[0]) if np.ndim(candidates) == 1 else objectives.copy()

    def gradient(self, vector: ArrayLike) -> tuple[float, Floats]:
        """Give the objective and its gradient, for `gradient_cost` evaluations."""
        if self.remaining < self.gradient_cost:
            self.evaluate(vector)
            raise StopSearch
        (result,) = self.delegate(
            _with_gradient, [{"vector": checked_batch(vector, self.lower, self.upper)[0]}]
        )
        return float(result["scores"][0, 0]), result["gradient"].copy()

    def delegate(self, task: Task, jobs: Sequence[Arrays]) -> list[Arrays]:
        """Run tasks that take gradients side by side. Together they must stay within `remaining`."""
        return self._account(jobs, lambda: self._host.run(task, self._problem, jobs), self.gradient_cost)

    def expect(self, evaluations: int) -> None:
        self.expected_evaluations = int(min(evaluations, self.max_evaluations or math.inf))

    def generations(self, most: int, population: int) -> int:
        """How many generations after the first there is room for, so that a schedule can fit the budget."""
        self.expect((most + 1) * population)
        return (
            most
            if math.isinf(self.remaining)
            else max(1, min(most, math.ceil(self.remaining / population) - 1))
        )

    def random_population(self, size: int, rng: np.random.Generator) -> Floats:
        """Uniform within the bounds, with `start` in the first row if there is one."""
        population = rng.uniform(self.lower, self.upper, (size, len(self.lower)))
        if self.start is not None:
            population[0] = self.start
        return population

    def clip(self, vectors: Floats) -> Floats:
        return np.clip(vectors, self.lower, self.upper)

    def _account(
        self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]], cost: int = 1
    ) -> list[Arrays]:
        self._stop_if_done()
        results = self._host.recall(jobs, compute)
        for result in results:
            best_score = self.best_score
            for row, score in enumerate(map(as_score, result["scores"])):
                count = self.evaluations + 1 + row * cost
                if score.goal_met and self.evaluations_to_goal is None:
                    self.evaluations_to_goal = count
                if score.rank < best_score.rank:
                    best_score = score
                    if score.acceptable or not self.is_differenced:  # a penalty would pass for the objective
                        extend_history(self.history, count, score.objective)
            if best_score is not self.best_score or self.best is None:
                self.best, self.best_score = result["best"], best_score
            self.evaluations += cost * len(result["scores"])
        self._host.report(self)
        self._stop_if_done()
        return results

    def _stop_if_done(self) -> None:
        if self.remaining <= 0 or (self.stop_at_goal and self.best_score.goal_met):
            raise StopSearch


def extend_history(history: list[tuple[int, float]], evaluations: int, objective: float) -> None:
    """Entries that look better than this one broke a rule, or had fewer scenarios to face. They go."""
    while history and history[-1][1] < objective:
        history.pop()
    history.append((evaluations, objective))


def checked_batch(candidates: ArrayLike, lower: Floats, upper: Floats) -> Floats:
    batch = np.atleast_2d(np.asarray(candidates, float))
    if batch.ndim != 2 or batch.shape[1] != len(lower):
        raise InputError(
            f"a candidate has {len(lower)} values, and a batch has one in each row, not shape {batch.shape}"
        )
    rounding = 1e-9 * (upper - lower)
    if not np.all((batch >= lower - rounding) & (batch <= upper + rounding)):
        raise InputError("a candidate is outside the bounds, or is not a number")
    clipped: Floats = np.clip(batch, lower, upper)
    return clipped


def as_score(row: Floats) -> Score:
    return Score(float(row[0]), bool(row[1]), bool(row[2]))


def task_result(vectors: Sequence[Floats], scores: Sequence[Score], **more: Floats) -> Arrays:
    table = np.array(scores, float)
    return {"scores": table, "best": vectors[_best_row(table)], **more}


def _best_row(scores: Floats) -> int:
    return min(range(len(scores)), key=lambda row: as_score(scores[row]).rank)


def _score_all(problem: Landscape, job: Arrays) -> Arrays:
    return {"scores": np.array(scores_of(problem, job["vectors"]), float)}


def scores_of(problem: Landscape, vectors: Floats) -> list[Score]:
    if isinstance(problem, Differenced):
        return problem.scores(vectors)
    return [problem.score(vector) for vector in vectors]


def _with_gradient(problem: Landscape, job: Arrays) -> Arrays:
    model = problem.local_model(job["vector"])
    return task_result([job["vector"]], [model.score], gradient=model.gradient)
