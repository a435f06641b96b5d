"""Differential evolution, from section 4 of the four-algorithms paper."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from psstune.base.arrays import Floats
from psstune.optimizers.interface import Count, Options, Population, Probability
from psstune.optimizers.operators import distinct_others
from psstune.optimizers.search import Search


class DifferentialEvolution(Options):
    population: Annotated[Population, Field(ge=6)] = 50
    generations: Count = 180
    scale: Annotated[float, Field(gt=0, le=2)] = 0.95  # F
    crossover_probability: Probability = 0.95  # CR
    strategy: Literal["rand/2", "rand/1", "best/1", "best/2", "local-to-best/2"] = "rand/2"

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        search.expect((self.generations + 1) * self.population)
        members = search.random_population(self.population, rng)
        objectives = search.evaluate(members)
        for _ in range(self.generations):
            others = members[distinct_others(self.population, 5, rng).T]
            trials = self.cross(members, self.mutants(members[objectives.argmin()], others), rng)
            # The paper is silent on bounds. A gene past one lands between its parent's value and that bound.
            inside = search.clip(trials)
            trials = np.where(
                inside == trials, trials, members + rng.random(trials.shape) * (inside - members)
            )
            theirs = search.evaluate(trials)
            kept = theirs <= objectives
            members[kept], objectives[kept] = trials[kept], theirs[kept]

    def mutants(self, best: Floats, others: Floats) -> Floats:
        """`others` holds five random members for each mutant."""
        base, one, two = others[0], others[1] - others[2], others[3] - others[4]
        start, difference = {
            "rand/1": (base, one),
            "rand/2": (base, one + two),
            "best/1": (best, one),
            "best/2": (best, one + two),
            "local-to-best/2": (base, best - base + one),
        }[self.strategy]
        mutants: Floats = start + self.scale * difference
        return mutants

    def cross(self, members: Floats, mutants: Floats, rng: np.random.Generator) -> Floats:
        """Binomial, with at least one gene from the mutant."""
        taken = rng.random(members.shape) < self.crossover_probability
        taken[np.arange(len(members)), rng.integers(members.shape[1], size=len(members))] = True
        return np.where(taken, mutants, members)
