"""The default optimizer: local descents on analytic derivatives, with restarts.

A step solves a small quadratic program in a trust region, over the logarithms of the parameters. It sees
every mode near the worst, and every limit near its edge, as a smooth piece of its own. That keeps steps sound
where modes trade places or coalesce. A mode just outside the band counts too, less so with distance, so that
crossing the edge makes no jump.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from psstune.base.arrays import Floats
from psstune.optimizers.descent import descend, new_descent
from psstune.optimizers.interface import Count, Options
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Arrays, Search

_SLICE = 30  # evaluations in one task
# A descent first lifts all terms toward these multiples of the best margin so far, a slice for each, and
# only then the smallest. Going for the smallest at once switches stabilizers off, and jams modes together.
_AIMS: tuple[float, ...] = (1.7, 1.25)
_NEAR_AIMS = (1.1,)  # for a restart that should keep most of what it starts from
_FRESH_STARTS = 9  # before restarts turn to the best points
_ELITE = 3
# Where gradients take differences: their number in a task and by default, and the guide's evaluations.
_DEAR_SLICE, _DEAR_GRADIENTS, _GUIDE_BUDGET = 6, 48, 450


@dataclass
class _Descent:
    state: Arrays
    aims: list[float]
    merit: float = np.inf
    smallest_term: float = -np.inf


@dataclass
class _Starts:
    """Where descents begin: at given points, then anywhere, then mostly near the best ends so far."""

    scale: RatioScale
    given: list[Floats]
    fresh_starts: int
    spread: float
    rng: np.random.Generator
    elite: list[_Descent] = field(default_factory=list)
    count: int = 0

    def next(self) -> _Descent:
        scale, rng, size = self.scale, self.rng, len(self.scale.lower)
        self.count += 1
        aims = _AIMS
        point: Floats
        if self.count <= len(self.given):
            # Two equal stages have equal slopes, and would stay equal.
            point = self.given[self.count - 1] + 0.01 * rng.standard_normal(size)
        elif not self.elite or self.count <= len(self.given) + self.fresh_starts or rng.random() < 0.1:
            point = self._fresh(self.count % 3)
        else:
            point = self.elite[0 if rng.random() < 0.6 else rng.integers(len(self.elite))].state["point"]
            aims = (_AIMS, _AIMS[-1:], _NEAR_AIMS)[rng.integers(3)]
            if rng.random() < 0.4:
                point = point + self.spread * rng.uniform(0.3, 1.2) * rng.standard_normal(size)
            else:  # neighbouring parameters belong to one stabilizer, so a run of them is drawn anew
                run = (np.arange(size) - rng.integers(size)) % size < max(2, size * rng.uniform(0.1, 0.4))
                point = np.where(run, self._fresh(int(rng.integers(3))), point)
        return _Descent(new_descent(np.clip(point, scale.lower, scale.upper)), list(aims))

    def _fresh(self, kind: int) -> Floats:
        scale, rng = self.scale, self.rng
        if kind == 0 and self.given:
            return self.given[-1] + self.spread * rng.standard_normal(len(scale.lower))
        if kind == 1:  # even in the values, which favours large ones
            return scale.to_point(rng.uniform(scale.to_vector(scale.lower), scale.to_vector(scale.upper)))
        return rng.uniform(scale.lower, scale.upper)

    def note(self, descent: _Descent) -> None:
        others = [each for each in self.elite if each is not descent]
        self.elite = sorted([*others, descent], key=lambda each: each.merit)[:_ELITE]


def _given_starts(search: Search) -> list[Floats]:
    designed = search.design.vector if search.design else None
    return [vector for vector in (search.start, designed) if vector is not None]


class Gradient(Options):
    """Descents run side by side. One that stalls, or falls too far behind, makes room for a restart."""

    descents: Annotated[int, Field(ge=1, le=256)] = 4
    patience: Count = 60  # descents in a row that may fail to improve on the best
    spread: Annotated[float, Field(gt=0)] = 0.7  # of a restart, in natural logarithms of a parameter

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        if search.is_differenced:
            self._by_differences(search, rng)
            return
        scale, budget = search.scale, search.max_evaluations or search.default_budget
        search.expect(budget)
        given = _given_starts(search)
        # With settings to improve on, a small budget is better spent near them.
        fresh = _FRESH_STARTS if search.start is None else min(_FRESH_STARTS, budget // (30 * _SLICE))
        starts = _Starts(scale, [scale.to_point(vector) for vector in given], fresh, self.spread, rng)
        # One at a time when the first success is enough, or when the budget would be spread too thin.
        width = 1 if search.stop_at_goal else int(np.clip(budget // (15 * _SLICE), 1, self.descents))
        # Settings to improve on are polished as they are, besides being a start like any other.
        running = [] if search.start is None else [_Descent(new_descent(starts.given[0]), [])]
        best_merit, best_term, failures = np.inf, -np.inf, 0

        while search.evaluations < budget and failures < (self.patience if search.needs_restarts else 1):
            running += [starts.next() for _ in range(width - len(running))]
            shares = np.array_split(range(min(budget - search.evaluations, _SLICE * width)), width)
            jobs = [
                descent.state
                | self._orders(descent, max(best_term, descent.smallest_term), len(share), search)
                for descent, share in zip(running, shares, strict=True)
                if len(share)
            ]
            results = search.delegate(descend, jobs)
            if any(result["solved"] for result in results):
                return
            previous, running = running, []
            for descent, result in zip(previous, results, strict=False):
                descent.state = {key: result[key] for key in ("point", "hessian", "radius")}
                descent.smallest_term = float(result["smallest_term"])
                gain, descent.merit = descent.merit - float(result["merit"]), float(result["merit"])
                if best_merit - descent.merit > 1e-3 * abs(descent.merit):
                    failures = 0
                if descent.merit < best_merit:
                    best_merit, best_term = descent.merit, descent.smallest_term
                starts.note(descent)
                if descent.aims:
                    descent.aims.pop(0)
                    descent.state = new_descent(descent.state["point"])
                    running.append(descent)
                # At its present pace, would it still get anywhere in the next few slices?
                elif descent.state["radius"] and 3 * gain > descent.merit - best_merit + 3e-3 * abs(
                    best_merit
                ):
                    running.append(descent)
                else:
                    failures += 1

    def _by_differences(self, search: Search, rng: np.random.Generator) -> None:
        """Make two descents at a time from the best start there is, as each step takes many evaluations."""
        scale, cost = search.scale, search.gradient_cost
        budget = search.max_evaluations or _DEAR_GRADIENTS * cost
        search.expect(budget)
        given = _given_starts(search)
        if search.guide:
            guided = Search(search.guide, _GUIDE_BUDGET, start=search.start)
            guided.run(self, rng)
            given = [] if guided.best is None else [guided.best, *given]
        search.evaluate(given or search.random_population(1, rng))
        starts, running = (
            _Starts(scale, list(map(scale.to_point, given)), 0, self.spread, rng),
            list[_Descent](),
        )
        while gradients := (budget - search.evaluations) // cost:
            width = min(self.descents, 2 if budget >= 4 * _DEAR_SLICE * cost else 1)
            running += [replace(starts.next(), aims=[]) for _ in range(width - len(running))]
            shares = np.array_split(range(min(gradients, _DEAR_SLICE * width)), width)
            jobs = [
                descent.state | self._orders(descent, 0, len(share), search)
                for descent, share in zip(running, shares, strict=True)
                if len(share)
            ]
            for descent, result in zip(running, search.delegate(descend, jobs), strict=False):
                descent.state = {key: result[key] for key in ("point", "hessian", "radius")}
                descent.merit = float(result["merit"])
                starts.note(descent)
            running = [each for each in running if each.state["radius"]]

    @staticmethod
    def _orders(descent: _Descent, level: float, evaluations: int, search: Search) -> Arrays:
        """Until a useful level is known, the goal stands in for it."""
        aim = 0.0 if not descent.aims else descent.aims[0] * (level if level > 0.1 else 1 / _AIMS[-1])
        orders = {"aim": aim, "evaluations": evaluations, "stop_at_goal": search.stop_at_goal}
        return {key: np.array(float(value)) for key, value in orders.items()}
