"""Population-based incremental learning, from section 3 of the four-algorithms paper."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from psstune.base.arrays import Floats, Mask
from psstune.optimizers.interface import Count, Options, Population, Probability
from psstune.optimizers.search import Search


class IncrementalLearning(Options):
    population: Population = 100
    generations: Count = 500
    learning_rate: Probability = 0.1
    forgetting_factor: Probability = 0.005
    bits: Annotated[int, Field(ge=1, le=32)] = 16  # for each parameter; the paper does not say
    learn_from: Literal["best_so_far", "generation"] = "best_so_far"

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        search.expect(self.generations * self.population)
        chances = np.full((len(search.lower), self.bits), 0.5)
        teacher, its_objective = chances > 1, np.inf
        for _ in range(self.generations):
            strings = rng.random((self.population, *chances.shape)) < chances
            objectives = search.evaluate(self.decode(strings, search.lower, search.upper))
            if objectives.min() < its_objective or self.learn_from == "generation":
                teacher, its_objective = strings[objectives.argmin()], objectives.min()
            chances = self.learn(chances, teacher)

    def decode(self, strings: Mask, lower: Floats, upper: Floats) -> Floats:
        """Plain binary, most significant bit first."""
        shares: Floats = strings @ 2.0 ** np.arange(self.bits - 1, -1, -1) / (2.0**self.bits - 1)
        return lower + shares * (upper - lower)

    def learn(self, chances: Floats, teacher: Mask) -> Floats:
        """Toward the best string, and then a little back toward 0.5."""
        learned = chances + self.learning_rate * (teacher - chances)
        return learned - self.forgetting_factor * (learned - 0.5)
