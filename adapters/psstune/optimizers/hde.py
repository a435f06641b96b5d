"""Hybrid differential evolution, as in steps 1 to 6 of the HDE paper, which prints no parameter values."""

from typing import Annotated

import numpy as np
from pydantic import Field

from psstune.base.arrays import Floats
from psstune.optimizers.interface import Count, Options, Population, Probability
from psstune.optimizers.operators import distinct_others
from psstune.optimizers.search import Search

_DIFFERENCE = 1e-6  # of a parameter's range


class HybridDE(Options):
    population: Annotated[Population, Field(ge=3)] = 10
    generations: Count = 500
    scale: Probability = 0.5  # F
    crossover_probability: Probability = 0.5  # CR
    population_diversity: Probability = 0.1  # ε1
    gene_diversity: Probability = 0.1  # ε2
    step_reduction: Annotated[float, Field(gt=0, lt=1)] = 0.5
    step_tries: Count = 12

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        members = search.random_population(self.population, rng)
        objectives = search.evaluate(members)
        for _ in range(self.generations):
            before = objectives.min()
            if before == 0:
                return
            trials = search.clip(self.trials(members, rng))
            theirs = search.evaluate(trials)
            better = theirs < objectives  # (8)
            members[better], objectives[better] = trials[better], theirs[better]
            best = int(objectives.argmin())  # (9)
            if self.diversity(members, best) < self.population_diversity:
                others = np.arange(self.population) != best
                members[others] = self.migrants(members[best], search.lower, search.upper, rng)
                objectives[others] = search.evaluate(members[others])
            if objectives.min() >= before and (
                found := self.accelerate(search, members[best], objectives[best])
            ):
                worst = objectives.argmax()
                members[worst], objectives[worst] = found

    def trials(self, members: Floats, rng: np.random.Generator) -> Floats:
        """(5) to (7): each member is the base of its own mutant."""
        first, second = members[distinct_others(len(members), 2, rng).T]
        mutants = members + self.scale * (first - second)
        return np.where(rng.random(members.shape) > self.crossover_probability, members, mutants)

    def diversity(self, members: Floats, best: int) -> float:
        """(11) and (12): the share of the other members' genes that differ from the best one's."""
        differs = np.abs(members - members[best]) > self.gene_diversity * np.abs(members[best])
        return float(np.delete(differs, best, axis=0).mean())

    def migrants(self, best: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
        """(10)"""
        shape = (self.population - 1, len(best))
        toward = np.where(rng.random(shape) < (best - lower) / (upper - lower), lower, upper)
        return best + rng.random(shape) * (toward - best)

    def accelerate(self, search: Search, best: Floats, objective: float) -> tuple[Floats, float] | None:
        """(13), with a finite-difference gradient, and each parameter measured in its own range."""
        ranges = search.upper - search.lower
        steps = np.where(best + _DIFFERENCE * ranges <= search.upper, _DIFFERENCE, -_DIFFERENCE)
        slopes = (search.evaluate(best + np.diag(steps * ranges)) - objective) / steps
        for attempt in range(self.step_tries):
            trial = search.clip(best - self.step_reduction**attempt * slopes * ranges)
            if (found := search.evaluate(trial)) < objective:
                return trial, found
        return None
