"""The default optimizer: local descents on analytic derivatives, restarted near the best point."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from psstune.base.arrays import Floats
from psstune.optimizers.descent import descend, new_descent
from psstune.optimizers.interface import Count, Options
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Arrays, Search

_SLICE = 30  # evaluations in one task
# Without max_evaluations the budget follows the cost of an evaluation, and never the clock: a run must repeat.
_DEFAULT_WORK = 2.5e11
_DEFAULT_RANGE = (1_200, 6_000)


@dataclass
class _Descent:
    state: Arrays
    merit: float = np.inf


class Gradient(Options):
    """Descents run side by side. One that stalls, or falls too far behind, makes room for a restart."""

    descents: Annotated[int, Field(ge=1, le=256)] = 4
    patience: Count = 40  # restarts in a row that may fail to improve on the best
    spread: Annotated[float, Field(gt=0)] = 0.7  # of a restart, in natural logarithms of a parameter

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        scale = RatioScale(search.lower, search.upper)
        budget = search.max_evaluations or int(np.clip(_DEFAULT_WORK / search.work, *_DEFAULT_RANGE))
        search.expect(budget)
        starts = [vector for vector in (search.start, search.design and search.design.vector) if vector is not None]
        seeds = [scale.to_point(vector) for vector in starts] or [rng.uniform(scale.lower, scale.upper)]
        waiting = list(seeds)
        # One at a time when the first success is enough, or when the budget would be spread too thin.
        width = 1 if search.stop_at_goal else int(np.clip(budget // (10 * _SLICE + 4 * len(seeds[0])), 1, self.descents))
        running: list[_Descent] = []
        best = _Descent({"point": seeds[0]})
        failures = 0

        while search.evaluations < budget and failures < self.patience:
            while len(running) < width:
                point = waiting.pop(0) if waiting else self._restart(best.state["point"], seeds[-1], scale, rng)
                running.append(_Descent(new_descent(point)))
            left = budget - search.evaluations
            shares = [min(_SLICE, len(part)) for part in np.array_split(np.arange(min(left, _SLICE * width)), width)]
            jobs = [
                descent.state | {"evaluations": np.array(float(share)), "stop_at_goal": np.array(float(search.stop_at_goal))}
                for descent, share in zip(running, shares, strict=True)
                if share
            ]
            results = search.delegate(descend, jobs)
            if any(result["solved"] for result in results):
                return
            previous, running = running, []
            for descent, result in zip(previous, results, strict=False):
                gain, descent.merit = descent.merit - float(result["merit"]), float(result["merit"])
                descent.state = {key: result[key] for key in ("point", "hessian", "radius")}
                if descent.merit < best.merit:
                    failures = 0 if best.merit - descent.merit > 1e-3 * abs(descent.merit) else failures
                    best = _Descent(descent.state, descent.merit)
                # At its present pace, would it still get anywhere in the next few slices?
                if descent.state["radius"] and 4 * gain > descent.merit - best.merit + 4e-3 * abs(best.merit):
                    running.append(descent)
                else:
                    failures += 1

    def _restart(self, best: Floats, seed: Floats, scale: RatioScale, rng: np.random.Generator) -> Floats:
        """Mostly near the best point: all of it shaken, or a run of neighbouring parameters drawn anew."""
        kind, size = rng.random(), len(best)
        point = (seed if kind < 0.2 else best) + self.spread * rng.standard_normal(size) * (1 if kind < 0.2 else rng.uniform(0.2, 1))
        if kind > 0.6:
            redrawn = (np.arange(size) - rng.integers(size)) % size < max(2, size * rng.uniform(0.1, 0.3))
            point = np.where(redrawn, seed + 2 * self.spread * rng.standard_normal(size), best)
        return np.clip(point, scale.lower, scale.upper)
