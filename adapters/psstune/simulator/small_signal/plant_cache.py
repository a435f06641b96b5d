"""Keeps linear plants on disk. A large one is kept without most of its passive buses."""

import gc
import hashlib
import io
import json
import pickle
import zipfile
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from psstune.linear.model.descriptor import Arrays, Descriptor
from psstune.linear.model.kron import kron_reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.simulator.engine import cache
from psstune.simulator.engine.operating_point import at_rest
from psstune.simulator.engine.system import quiet
from psstune.simulator.grid.case import Case
from psstune.simulator.models.diagram import Way
from psstune.simulator.small_signal.klu import Klu
from psstune.simulator.small_signal.linearize import Linearizer
from psstune.simulator.small_signal.other_plants import OtherPlant, other_plants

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
    plant = _unpacked(stored or _linearize_and_store(case, key))
    if is_new and plant.system.size > SPARSE_PAYS:
        gc.collect()  # ANDES's system is full of cycles, and a large one holds 100 MB
    return plant


def _linearize_and_store(case: Case, key: str) -> bytes:
    with quiet():
        point = at_rest(case)
        linearizer = Linearizer(point)
        cache.store("plants", key, stored := _packed(linearizer.plant()))
        if not any("_probe" in row for _, row in case.rows("PSS")):  # an open loop gets no verdict
            cache.store("other plants", key, _packed_others(other_plants(point, linearizer)))
    return stored


def other_plants_cached(case: Case) -> list[OtherPlant]:
    """The plants with the limits and deadbands that devices rest on taken the other way."""
    key = case_key(case)
    stored = cache.load("other plants", key)
    if stored is None:
        with quiet():
            point = at_rest(case)
            cache.store("other plants", key, stored := _packed_others(other_plants(point, Linearizer(point))))
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        return [
            OtherPlant(Way(way), devices, _unpacked(archive.read(way)) if way in archive.namelist() else None)
            for way, devices in json.loads(archive.read("devices")).items()
        ]


def _packed_others(others: list[OtherPlant]) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("devices", json.dumps({each.way: each.devices for each in others}))
        for each in others:
            if each.plant:
                archive.writestr(each.way, _packed(each.plant))
    return stream.getvalue()


def _packed(plant: Plant) -> bytes:
    system = kron_reduced(plant.system) if plant.system.size > SPARSE_PAYS else plant.system
    arrays = {part.name: np.array(getattr(plant, part.name)) for part in fields(Plant)[1:]}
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
    parts |= {
        name: tuple(parts[name].tolist())
        for name in ("signal_names", "generators", "state_names", "warnings", "other_owners")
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
