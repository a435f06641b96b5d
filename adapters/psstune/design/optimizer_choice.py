"""The optimizer that a study, or a caller, asks for."""

from psstune.base.errors import Refusals
from psstune.optimizers.catalog import build_optimizer
from psstune.optimizers.search import Optimizer
from psstune.study.schema import Study


def resolve_optimizer(study: Study, given: str | Optimizer | None) -> tuple[str, Optimizer]:
    """The one that is given, or else the study's. All of the study's options are checked either way."""
    refusals, choice, built = Refusals(study.source), study.optimizer, {}
    for name in choice.names():
        if not callable(given) or name != choice.name:
            with refusals.at("optimizer"):
                built[name] = build_optimizer(name, choice.options_for(name))
    refusals.raise_any()
    if callable(given):
        return getattr(given, "__name__", type(given).__name__), given
    name = choice.name if given is None else given.strip().lower()
    return name, built.get(name) or build_optimizer(name, {})
