"""Pieces that several of the papers' algorithms share."""

import numpy as np

from psstune.base.arrays import Floats, Indices


def non_uniform_mutation(
    population: Floats,
    bounds: tuple[Floats, Floats],
    probability: float,
    progress: float,
    shape: float,
    rng: np.random.Generator,
) -> Floats:
    """GA paper, (A.1) and (A.2): a gene moves toward one of its bounds, by less as `progress` nears 1."""
    room = np.where(rng.random(population.shape) < 0.5, bounds[1], bounds[0]) - population
    share = 1 - rng.random(population.shape) ** ((1 - progress) ** shape)
    return population + np.where(rng.random(population.shape) < probability, share * room, 0)


def distinct_others(size: int, count: int, rng: np.random.Generator) -> Indices:
    """For each member of a population, `count` different members that are not itself."""
    picks = np.array([rng.choice(size - 1, count, replace=False) for _ in range(size)])
    others: Indices = picks + (picks >= np.arange(size)[:, None])
    return others


def with_elite(
    parents: Floats, objectives: Floats, children: Floats, theirs: Floats
) -> tuple[Floats, Floats]:
    """The next generation: the best parent, unchanged, and the children."""
    best = objectives.argmin()
    return np.vstack([parents[best], children]), np.concatenate([[objectives[best]], theirs])


class Stall:
    """The papers' stopping rule: the best has not changed for more than so many iterations."""

    def __init__(self, iterations: int) -> None:
        self._allowed, self._idle, self._best = iterations, 0, np.inf

    def after(self, objective: float) -> bool:
        self._idle = 0 if objective < self._best else self._idle + 1
        self._best = min(self._best, objective)
        return self._idle > self._allowed
