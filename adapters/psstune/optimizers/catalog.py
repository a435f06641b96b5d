"""The optimizers by name. Nothing heavy is imported until one is built, so that `list` is quick."""

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from psstune.base.errors import InputError, Refusals, suggestion

if TYPE_CHECKING:
    from psstune.optimizers.search import Optimizer

# Name, which is also its module's, to its class and what it is.
OPTIMIZERS = {
    "gradient": ("Gradient", "The default: analytic eigenvalue derivatives, with restarts"),
    "rcga": ("RealCodedGA", "Real-coded genetic algorithm (GA paper)"),
    "tabu": ("TabuSearch", "Tabu search (tabu paper)"),
    "pso": ("ParticleSwarm", "Particle swarm (PSO paper)"),
    "hde": ("HybridDE", "Differential evolution with migration and acceleration (HDE paper)"),
    "ga": ("GeometricGA", "Genetic algorithm with geometric selection (four-algorithms paper)"),
    "bga": ("BreederGA", "Breeder genetic algorithm with adaptive mutation (four-algorithms paper)"),
    "pbil": ("IncrementalLearning", "Population-based incremental learning (four-algorithms paper)"),
    "de": ("DifferentialEvolution", "Differential evolution, five strategies (four-algorithms paper)"),
    "cmaes": ("CovarianceAdaptation", "CMA-ES from the cmaes library, a modern baseline"),
    "conventional": ("Conventional", "Classical phase compensation, with the gain from the root locus"),
}


def build_optimizer(name: str, options: Mapping[str, Any]) -> "Optimizer":
    from pydantic import ValidationError

    if name not in OPTIMIZERS:
        raise InputError(f"unknown optimizer '{name}'{suggestion(name, OPTIMIZERS)}")
    kind = getattr(importlib.import_module(f"psstune.optimizers.{name}"), OPTIMIZERS[name][0])
    words = {key: value.strip().lower() for key, value in options.items() if isinstance(value, str)}
    try:
        optimizer: Optimizer = kind(**{**options, **words})
    except ValidationError as error:
        refusals = Refusals()
        known = [*kind.model_fields, "name", "seed", "max_evaluations", "stop_at_goal"]
        for details in error.errors():
            key = "".join(map(str, details["loc"]))
            if details["type"] == "extra_forbidden":
                refusals.add(f"unknown key '{key}' for {name}{suggestion(key, known)}")
            else:
                cause = details["msg"].replace("Input should", "must").removeprefix("Value error, ")
                refusals.add(cause + (f", not {details['input']!r}" if key else ""), key)
        refusals.raise_any()
        raise
    return optimizer
