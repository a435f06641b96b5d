"""A folder of things that are slow to make. A damaged entry, or no folder at all, only costs time."""

import contextlib
import functools
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import diskcache
import platformdirs

_MOST_BYTES = 1_000_000_000
_CHECKSUM_BYTES = 32


def folder() -> Path:
    return Path(os.environ.get("PSSTUNE_CACHE") or platformdirs.user_cache_dir("psstune", appauthor=False))


def code_version(*parts: str) -> str:
    """Changes with the libraries, and with the source in these folders of the package.

    Call it on import. Later, an upgrade could file what the old code made under the new code's key.
    """
    digest = hashlib.sha256(" ".join(version(name) for name in ("andes", "numpy", "scipy", "sympy")).encode())
    for part in parts:
        for path in sorted((Path(__file__).parents[2] / part).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _BytesOnly(diskcache.Disk):  # type: ignore[misc]
    """Never unpickles, whatever the folder holds."""

    def fetch(self, mode: int, filename: str, value: Any, read: bool) -> Any:
        return None if mode == diskcache.core.MODE_PICKLE else super().fetch(mode, filename, value, read)


@functools.cache
def _opened(place: Path) -> diskcache.Cache:
    place.mkdir(mode=0o700, parents=True, exist_ok=True)
    return diskcache.Cache(
        place, disk=_BytesOnly, size_limit=_MOST_BYTES, eviction_policy="least-recently-used"
    )


@contextlib.contextmanager
def _despite_trouble() -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError, diskcache.Timeout):
        pass
    except sqlite3.Error:  # the index is damaged, and the next use makes a new one
        _opened.cache_clear()
        with contextlib.suppress(OSError):
            (folder() / diskcache.core.DBNAME).unlink()


def load(kind: str, key: str) -> bytes | None:
    with _despite_trouble():
        stored = _opened(folder()).get(_name(kind, key))
        if isinstance(stored, bytes) and stored[:_CHECKSUM_BYTES] == _checksum(key, stored[_CHECKSUM_BYTES:]):
            return stored[_CHECKSUM_BYTES:]
    return None


def store(kind: str, key: str, data: bytes) -> None:
    with _despite_trouble():
        _opened(folder()).set(_name(kind, key), _checksum(key, data) + data)
        _opened(folder()).cull()  # `set` drops only a few entries, however large the new one is


def load_record(kind: str, key: str) -> Any:
    """As `store_record` was given it, with lists for arrays and tuples."""
    stored = load(kind, key)
    return stored and _parsed(stored)


def store_record(kind: str, key: str, record: Any) -> Any:
    """It gives the record back as `load_record` will."""
    store(kind, key, stored := json.dumps(record, default=_as_json).encode())
    return _parsed(stored)


def _as_json(value: Any) -> Any:
    """A complex number goes under the empty key, which no generator has."""
    return {"": [value.real, value.imag]} if isinstance(value, complex) else value.tolist()


def _parsed(stored: bytes) -> Any:
    return json.loads(stored, object_hook=lambda each: complex(*each[""]) if "" in each else each)


def _name(kind: str, key: str) -> str:
    return f"{kind} {hashlib.sha256(key.encode()).hexdigest()}"


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()
