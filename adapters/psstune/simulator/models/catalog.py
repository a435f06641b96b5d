"""Which class stands for each model, and what its table holds."""

import importlib
from dataclasses import dataclass
from functools import cache
from typing import Any

from andes.core import Model
from andes.models import file_classes, model_aliases

from psstune.simulator.models import DYR_MODELS
from psstune.simulator.models.loads import LOAD_DEVICES
from psstune.simulator.models.mended_line import Line as AndesLine
from psstune.simulator.models.network import NETWORK_MODELS

_DYR_DEVICES = {name: model for name, model in DYR_MODELS.items() if issubclass(model, Model)}
_PSSE_MODELS: dict[str, type] = {**NETWORK_MODELS, **_DYR_DEVICES}
NEW_DEVICES = {"PSS2B": _DYR_DEVICES["PSS2B"]}  # ANDES lacks it, and a study may add it to any case
MENDED = "_mended"  # ends the name under which a model of ours stands beside ANDES's, in one system
_STARTING_ORDER = (
    "machine",
    "governor",
    "exciter",
    "compensator",
    "stabilizer",
    "electrical control",
    "plant control",
)
ALIASES: dict[str, str] = dict(model_aliases)
ANDES_MODELS = {name: module for module, names in file_classes for name in names}
# Our model of each of ANDES's. Its governors have a rating of their own, as ours with a deadband do.
_TWINS = {name: name for name in _DYR_DEVICES if name in ANDES_MODELS}
_TWINS |= {"HYGOV": "HYGOVD", "HYGOVDB": "HYGOVD", "IEESGO": "IEESGOD"}
_BESIDE_ANDES: dict[str, Any] = NEW_DEVICES | {
    name + MENDED: type(name + MENDED, (_DYR_DEVICES[ours],), {}) for name, ours in _TWINS.items()
}


@dataclass(frozen=True)
class Description:
    group: str
    defaults: dict[str, Any]  # of every parameter
    numeric: frozenset[str]
    mandatory: frozenset[str]
    non_zero: frozenset[str]  # ANDES puts its default in the place of a zero
    references: dict[str, str]  # a parameter that names another device, and that device's model or group
    links: frozenset[str]  # those, and the ones that may name a device of any model
    needs: frozenset[str]  # the models and groups that its equations mention


@cache
def model_names(follows_psse: bool) -> tuple[str, ...]:
    """In the order in which ANDES must initialize them."""
    own = _DYR_DEVICES if follows_psse else _BESIDE_ANDES
    by_kind = sorted(own, key=lambda name: _STARTING_ORDER.index(own[name].KIND))
    return (*(name for name in ANDES_MODELS if name not in own), *LOAD_DEVICES, *by_kind)


def model_class(name: str, follows_psse: bool) -> Any:
    if name in LOAD_DEVICES:
        return LOAD_DEVICES[name]
    if name in (own := _PSSE_MODELS if follows_psse else _BESIDE_ANDES | {"Line": AndesLine}):
        return own[name]
    return getattr(importlib.import_module(f"andes.models.{ANDES_MODELS[name]}"), name)


@cache
def describe(name: str, follows_psse: bool) -> Description:
    model = model_class(name, follows_psse)(system=None, config=None)
    links = [*model.params_ext.values(), *model.services_ext.values(), *model.cache.vars_ext.values()]
    finders = model.services_fnd.values()
    own = {key: value for key, value in model.params.items() if key not in model.params_ext}
    return Description(
        group=model.group,
        defaults={key: parameter.default for key, parameter in own.items()},
        numeric=frozenset(
            key for key, value in model.num_params.items() if key in own and value.vtype is float
        ),
        mandatory=frozenset(key for key, parameter in own.items() if parameter.get_property("mandatory")),
        non_zero=frozenset(key for key, parameter in own.items() if parameter.get_property("non_zero")),
        references={key: parameter.model for key, parameter in model.idx_params.items() if parameter.model},
        links=frozenset(model.idx_params),
        needs=frozenset([*(link.model for link in links), *(finder.default_model for finder in finders)]),
    )
