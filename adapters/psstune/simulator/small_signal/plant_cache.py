"""Keeps linear plants on disk. A large one is kept without most of its passive buses."""

import contextlib
import gc
import hashlib
import io
import pickle
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from psstune.base.errors import InputError
from psstune.base.findings import Finding, code_of
from psstune.linear.model.descriptor import Arrays, Descriptor
from psstune.linear.model.kron import kron_reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.simulator.engine import cache
from psstune.simulator.grid.case import Case
from psstune.simulator.models.diagram import Way
from psstune.simulator.small_signal.klu import Klu
from psstune.simulator.small_signal.other_plants import OpenWays, PlantsAtPoint

CODE_VERSION = cache.code_version("simulator", "linear")
_CSR = ("data", "indices", "indptr")


def case_key(case: Case) -> str:
    """For the cache: it changes with anything that the linear model depends on."""
    pickler = pickle.Pickler(stream := io.BytesIO())  # only to be hashed, and many times quicker than JSON
    pickler.fast = True  # so that the bytes depend on the values, and not on which of them are one object
    pickler.dump(
        [
            case.tables,
            case.config,
            case.follows_psse,
            case.reactive_limits,
            case.pickup,
            str(case.loads),
            " ".join(case.ways),
            case.name_in_dyr is None,
            [unit.label for unit in case.generators],
        ]
    )
    return f"{hashlib.sha256(stream.getvalue()).hexdigest()} {CODE_VERSION}"


def linearize_cached(case: Case) -> Plant:
    """Read from the cache if exactly this case has been linearized before."""
    key = case_key(case)
    stored = cache.load("plants", key)
    is_new = stored is None
    # Reading back even a fresh plant gives both the same memory layout, and so the same last bits.
    plant = _unpacked(stored or _linearize_and_store(case)[0])
    if is_new and plant.system.size > SPARSE_PAYS:
        gc.collect()  # ANDES's system is full of cycles, and a large one holds 100 MB
    return plant


def open_ways(case: Case) -> OpenWays:
    """Give the other ways in which this case's linear model can be taken."""
    stored = cache.load_record("ways", case_key(replace(case, ways=())))
    return _linearize_and_store(case)[1] if stored is None else {Way(way): dict(each) for way, each in stored}


def _linearize_and_store(case: Case) -> tuple[bytes, OpenWays]:
    """Store the plant, and while ANDES's system is there, those of the single other ways too."""
    plants = PlantsAtPoint.of(case)
    plant = plants.plant(case.ways)
    cache.store("plants", case_key(case), stored := _packed(plant))
    ways = [[way, list(devices.items())] for way, devices in plants.ways.items()]
    cache.store_record("ways", case_key(replace(case, ways=())), ways)
    # A large grid's open loop is seldom needed in another way.
    is_open_loop = any("_probe" in row for _, row in case.rows("PSS"))
    if not case.ways and not (is_open_loop and plant.system.size > SPARSE_PAYS):
        for way in plants.ways:
            with contextlib.suppress(InputError):  # which is raised again when that plant is asked for
                cache.store("plants", case_key(replace(case, ways=(way,))), _packed(plants.plant((way,))))
    return stored, plants.ways


def _packed(plant: Plant) -> bytes:
    system = kron_reduced(plant.system) if plant.system.size > SPARSE_PAYS else plant.system
    arrays = {part.name: np.array(getattr(plant, part.name)) for part in fields(Plant)[1:]}
    arrays["codes"] = np.array([code_of(each) for each in plant.warnings])
    for name in "jbc":
        arrays |= {f"{name} {part}": getattr(getattr(system, name), part) for part in (*_CSR, "shape")}
    np.savez(stream := io.BytesIO(), allow_pickle=False, **arrays)
    return stream.getvalue()


def _unpacked(stored: bytes) -> Plant:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        j, b, c = (
            sparse.csr_array(
                tuple(arrays[f"{name} {part}"] for part in _CSR), shape=tuple(arrays[f"{name} shape"])
            )
            for name in "jbc"
        )
        parts: dict[str, Any] = {part.name: arrays[part.name] for part in fields(Plant)[1:]}
        parts["warnings"] = tuple(map(Finding, arrays["codes"].tolist(), parts["warnings"].tolist()))
    parts |= {
        name: tuple(parts[name].tolist())
        for name in ("signal_names", "generators", "state_names", "other_owners")
    }
    return Plant(Descriptor(j, b, c, Klu, _stored_answer if b.shape[0] > SPARSE_PAYS else None), **parts)


def _stored_answer(key: str, answer: Callable[[], Arrays]) -> Arrays:
    """A large grid's frequency responses and poles, which a second run with other limits needs again."""
    key = f"{key} {CODE_VERSION}"
    if (stored := cache.load("answers", key)) is None:
        np.savez(stream := io.BytesIO(), *answer(), allow_pickle=False)
        cache.store("answers", key, stored := stream.getvalue())
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        return list(arrays.values())
