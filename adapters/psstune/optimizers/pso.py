"""Particle swarm optimization, as in steps 1 to 8 of the PSO paper."""

import numpy as np

from psstune.base.arrays import Floats
from psstune.optimizers.interface import Count, Fraction, NotNegative, Options, Population
from psstune.optimizers.operators import Stall
from psstune.optimizers.search import Search


class ParticleSwarm(Options):
    population: Population = 50
    iterations: Count = 500
    stall_iterations: Count = 50
    inertia: NotNegative = 1.0  # w(0)
    inertia_decay: Fraction = 0.98  # α
    cognitive: NotNegative = 2.0  # c1
    social: NotNegative = 2.0  # c2
    intervals: Count = 8  # N

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        search.expect((self.iterations + 1) * self.population)
        limit = (search.upper - search.lower) / self.intervals  # (10)
        positions = search.random_population(self.population, rng)
        velocities: Floats = rng.uniform(-limit, limit, positions.shape)
        own_best, own_objectives = positions.copy(), search.evaluate(positions)
        stall = Stall(self.stall_iterations)
        for iteration in range(1, self.iterations + 1):
            if stall.after(own_objectives.min()):
                return
            pulls = (own_best - positions, own_best[own_objectives.argmin()] - positions)
            velocities = self.accelerate(velocities, pulls, iteration, limit, rng)
            positions = search.clip(positions + velocities)  # (12), and the feasibility check
            objectives = search.evaluate(positions)
            better = objectives < own_objectives
            own_best[better], own_objectives[better] = positions[better], objectives[better]

    def accelerate(
        self,
        velocities: Floats,
        pulls: tuple[Floats, Floats],
        iteration: int,
        limit: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """(11), with the pulls toward a particle's own best and toward the swarm's."""
        kept = self.inertia * self.inertia_decay**iteration * velocities
        own, swarm = (rng.random(velocities.shape) * pull for pull in pulls)
        return np.clip(kept + self.cognitive * own + self.social * swarm, -limit, limit)
