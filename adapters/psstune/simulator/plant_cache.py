"""Keeps linear plants on disk."""

import hashlib
import io
import json
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from psstune.linear.descriptor import Descriptor
from psstune.linear.plant import Plant
from psstune.simulator import cache
from psstune.simulator.case import Case
from psstune.simulator.klu import Klu
from psstune.simulator.linearize import linearize

_CODE_VERSION = cache.code_version("simulator", "linear")
_CSR = ("data", "indices", "indptr")


def case_key(case: Case) -> str:
    """For the cache: it changes with anything that the linear model depends on."""
    content = json.dumps(
        [
            case.tables,
            case.config,
            case.follows_psse,
            case.reactive_limits,
            case.pickup,
            case.loads,
            [unit.label for unit in case.generators],
        ],
        default=str,
    )
    return f"{hashlib.sha256(content.encode()).hexdigest()} {_CODE_VERSION}"


def linearize_cached(case: Case) -> Plant:
    """Read from the cache if exactly this case has been linearized before."""
    key = case_key(case)
    stored = cache.load("plants", key)
    if stored is None:
        cache.store("plants", key, stored := _packed(linearize(case)))
    # Reading back even a fresh plant gives both the same memory layout, and so the same last bits.
    return _unpacked(stored)


def _packed(plant: Plant) -> bytes:
    arrays = {part.name: np.array(getattr(plant, part.name)) for part in fields(Plant)[1:]}
    for name in "jbc":
        arrays |= {f"{name} {part}": getattr(getattr(plant.system, name), part) for part in (*_CSR, "shape")}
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
        for name in ("signal_names", "generators", "state_names", "warnings")
    }
    return Plant(Descriptor(j, b, c, Klu), **parts)
