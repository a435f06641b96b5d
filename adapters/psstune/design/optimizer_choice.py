"""The optimizer that a study, or a caller, asks for."""

from collections.abc import Mapping

from psstune.base.errors import InputError, Refusals, listing
from psstune.optimizers.catalog import build_optimizer
from psstune.optimizers.search import Optimizer
from psstune.study.schema import Study


def resolve_optimizer(study: Study, given: str | Optimizer | None) -> tuple[str, Optimizer]:
    """The one that is given, or else the study's. All of the study's options are checked either way."""
    if not (given is None or isinstance(given, str) or callable(given)):
        raise InputError(f"an optimizer is a name or a function, not {given!r:.60}")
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


def with_options(study: Study, given: str | Optimizer | None, options: Mapping[str, object] | None) -> Study:
    """The study, with these options for the optimizer that will run."""
    if not options:
        return study
    if callable(given):
        raise InputError("options are for a built-in optimizer; a function of your own takes none")
    choice = study.optimizer
    if common := options.keys() & type(choice).model_fields.keys():
        raise InputError(
            f"{listing(sorted(common))} is the run's, and no option of an optimizer; give it beside that"
        )
    name = choice.name if given is None else given.strip().lower()
    tables = choice.model_dump(exclude_defaults=True) | {name: choice.options_for(name) | dict(options)}
    return study.model_copy(update={"optimizer": type(choice).model_validate(tables)})
