"""Tunes power system stabilizers over many outage and loading scenarios, on ANDES."""

import importlib
from typing import TYPE_CHECKING, Any

from psstune.base.errors import ConfirmationError, InputError, PsstuneError
from psstune.base.version import __version__

if TYPE_CHECKING:
    from psstune.commands.acceptance import acceptance
    from psstune.commands.check import check
    from psstune.commands.compare import compare
    from psstune.commands.fit import fit
    from psstune.commands.init import init
    from psstune.commands.linearize import linearize
    from psstune.commands.loading import load_study, read_settings
    from psstune.commands.margins import margins
    from psstune.commands.modes import modes
    from psstune.commands.plot import plot
    from psstune.commands.problem import Problem, problem
    from psstune.commands.reproduce import reproduce
    from psstune.commands.review import review
    from psstune.commands.ringdown import ringdown
    from psstune.commands.screen import screen
    from psstune.commands.simulate import simulate
    from psstune.commands.sites import sites
    from psstune.commands.tune import tune
    from psstune.commands.validate import validate
    from psstune.optimizers.search import Search
    from psstune.study.settings import Setting
    from psstune.tuning.assessment import Assessment

from psstune.commands.list import available

__all__ = [
    "Assessment",
    "ConfirmationError",
    "InputError",
    "Problem",
    "PsstuneError",
    "Search",
    "Setting",
    "__version__",
    "acceptance",
    "available",
    "check",
    "compare",
    "fit",
    "init",
    "linearize",
    "load_study",
    "margins",
    "modes",
    "plot",
    "problem",
    "read_settings",
    "reproduce",
    "review",
    "ringdown",
    "screen",
    "simulate",
    "sites",
    "tune",
    "validate",
]
# Any other name is in the file of its command.
_HOMES = {
    "load_study": "commands.loading",
    "read_settings": "commands.loading",
    "Assessment": "tuning.assessment",
    "Problem": "commands.problem",
    "Search": "optimizers.search",
    "Setting": "study.settings",
}


def __getattr__(name: str) -> Any:
    """ANDES takes a second to import, so it waits until it is needed."""
    if name not in __all__:
        raise AttributeError(f"module 'psstune' has no attribute '{name}'")
    return getattr(importlib.import_module(f"psstune.{_HOMES.get(name, f'commands.{name}')}"), name)


def __dir__() -> list[str]:
    return __all__
