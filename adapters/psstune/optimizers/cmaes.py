"""CMA-ES from the `cmaes` library, restarted with a doubled population whenever it has converged."""

import cmaes
import numpy as np

from psstune.base import limits
from psstune.optimizers.interface import Fraction, Options, Population
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Search

_DEFAULT_BUDGET = 10_000


class CovarianceAdaptation(Options):
    """It works on the same ratio scale as `gradient`, mapped to the unit cube."""

    population: Population | None = None  # the library's choice if not given
    sigma: Fraction = 0.25

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        scale, size = RatioScale(search.lower, search.upper), len(search.lower)
        width, budget = scale.upper - scale.lower, search.max_evaluations or _DEFAULT_BUDGET
        search.expect(budget)
        start, population = search.random_population(1, rng)[0], self.population
        while search.evaluations < budget:
            # The library needs two dimensions, so a lone parameter gets an idle partner.
            mean = np.resize((scale.to_point(start) - scale.lower) / width, max(size, 2))
            seed, bounds = int(rng.integers(2**31)), np.tile([0.0, 1.0], (len(mean), 1))
            # Drawing again until a point is inside takes very long in many dimensions; it is clipped instead.
            strategy = cmaes.CMA(
                mean, self.sigma, bounds, n_max_resampling=5, seed=seed, population_size=population
            )
            while search.evaluations < budget and not strategy.should_stop():
                points = np.array([strategy.ask() for _ in range(strategy.population_size)])
                objectives = search.evaluate(scale.to_vector(scale.lower + points[:, :size] * width))
                strategy.tell(list(zip(points, objectives, strict=True)))
            start = rng.uniform(search.lower, search.upper)
            population = min(2 * strategy.population_size, limits.POPULATION)
