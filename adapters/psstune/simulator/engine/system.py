"""Builds an ANDES system from a case, without touching the installed ANDES or `~/.andes`.

Stock ANDES sets up all of its hundred models for every system, from code in `~/.andes`. This one has only
the models that the case uses, which makes it many times faster to build and lets a case choose its classes.
"""

import logging
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache as remembered
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import andes
import numpy as np
from andes.system.registry import RegistryLoader

from psstune.simulator.engine import cache
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.known_defects import mended_tables
from psstune.simulator.models.catalog import describe, model_class, model_names

System = Any  # ANDES carries no types

# ANDES's routines reach for these by name, even when they are empty.
_ALWAYS = ("Output", "TimeSeries", "Bus", "PQ", "PV", "Slack", "Shunt", "Fortescue", "Line", "Jumper")
_CODE_VERSION = cache.code_version("simulator/models")
_SOLVER_OPTIONS = (
    "PFlow.tol=1e-10",
    "PFlow.max_iter=40",
    "PFlow.report=0",
    "PFlow.linsolve=1",  # else KLU keeps its first pattern, and crashes when a motor's entries join it
    "TDS.tol=1e-10",
    "TDS.criteria=0",
)
# Neither SymPy's code generation nor ANDES's warning filters are safe under Dask's threads.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence ANDES, which logs its failures. We check for them ourselves and raise."""
    logger = logging.getLogger("andes")
    with _ONE_AT_A_TIME, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.CRITICAL + 1)
        try:
            yield
        finally:
            logger.setLevel(level)


class _Registry(RegistryLoader):
    def import_models(self) -> None:
        system = self.system
        for name, kind in system.classes.items():
            model = kind(system=system, config=system._config_object)
            system.__dict__[name] = system.models[name] = model
            system.groups[model.group].add_model(name, model)
            model.s_update = partial(_update_constants, model)


def _update_constants(model: Any) -> None:
    """As ANDES does, but that gathers every equation's arguments again for each constant."""
    inputs, calls = model.get_inputs(refresh=True), model.calls
    for name, service in model.services.items():
        if name in calls.s:
            value = (
                calls.s[name](*map(inputs.get, calls.s_args[name]))
                if callable(calls.s[name])
                else calls.s[name]
            )
            service.v = inputs[name] = np.full(model.n, np.ravel(value), service.vtype)
        if callable(service.v_numeric):
            service.v = inputs[name] = service.v_numeric(**inputs).astype(service.vtype)
    if model.flags.s_num:
        model.s_numeric(**inputs)
    model.get_inputs(refresh=True)


class _System(andes.System):
    def __init__(self, classes: dict[str, Any], options: list[str]) -> None:
        self.classes = classes
        super().__init__(default_config=True, no_undill=True, no_output=True, config_option=options)

    def _init_managers(self) -> None:
        super()._init_managers()
        self.registry = _Registry(self)

    def _e_to_dae(self, eq_name: Any = ("f", "g")) -> None:
        """Add up the devices' parts of each equation in one call, where ANDES makes one for each variable."""
        for name in [eq_name] if isinstance(eq_name, str) else eq_name:
            sums, parts = getattr(self.dae, name), self._adders[name]
            if parts:
                places, values = (
                    np.concatenate([each.a for each in parts]),
                    np.concatenate([each.e for each in parts]),
                )
                sums += np.bincount(places, values, len(sums))
            for variable in self._setters[name]:
                sums[variable.a] = variable.e

    def propagate_init_status(self) -> None:
        """It takes a quarter of the set-up, and all that depends on a dead device is gone already."""


_System.__name__ = "System"  # ANDES finds its base power and frequency in the section named after the class


def build_system(case: Case) -> System:
    """A system that is set up and ready for its power flow. Call it under `quiet`."""
    known = model_names(case.follows_psse)
    tables = mended_tables(case)
    used = {*_ALWAYS, *case.tables, *tables}
    while (
        more := {need for name in used for need in describe(name, case.follows_psse).needs if need in known}
        - used
    ):
        used |= more
    classes = {name: model_class(name, case.follows_psse) for name in known if name in used}
    options = [
        f"{section}.{key}={value}"
        for section, values in case.config.items()
        for key, value in values.items()
        if (section == "System" or section in classes) and isinstance(value, int | float)
    ]
    system = _System(classes, [*options, *_SOLVER_OPTIONS, "TDS.test_init=0", "TDS.check_conn=0"])
    for name, rows in tables.items():
        for row in rows:
            system.add(name, {key: value for key, value in row.items() if not key.startswith("_")})
    for model in system.models.values():
        model.replaced = dict(model._param_corrections)  # the set-up logs these and forgets them
    _load_equations(system)
    if not system.setup():
        raise ValueError("a device refers to another that does not fit it")
    _load_equations(system)  # the set-up adds a frequency meter for each stabilizer
    return system


def _load_equations(system: System) -> None:
    missing: dict[str, type] = {
        name: type(model)
        for name, model in system.models.items()
        if model.n and model.calls.md5 in ("", None)
    }
    system.codegen._expand_pycode(
        SimpleNamespace(**{name: _equations(kind) for name, kind in missing.items()})
    )


@remembered
def _equations(kind: type) -> ModuleType:
    """The numerical code that ANDES generates from a model's symbolic equations."""
    key = f"{kind.__module__}.{kind.__name__} {_CODE_VERSION}"
    source = cache.load("equations", key)
    if source is None:
        with tempfile.TemporaryDirectory() as scratch:
            kind(system=None, config=None).prepare(quick=True, pycode_path=scratch)
            source = (Path(scratch) / f"{kind.__name__}.py").read_bytes()
        cache.store("equations", key, source)
    module = ModuleType(kind.__name__)
    exec(compile(source, f"<equations of {kind.__name__}>", "exec"), module.__dict__)
    module.__dict__["select"] = _select
    return module


def _select(conditions: list[Any], values: list[Any], default: Any = np.nan) -> Any:
    """NumPy's is many times slower, and refuses the numbers that SymPy gives for a nested condition."""
    result = default
    for condition, value in zip(reversed(conditions), reversed(values), strict=True):
        result = value if condition is True else np.where(condition, value, result)
    return result
