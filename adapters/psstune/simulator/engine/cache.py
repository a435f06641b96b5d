"""A folder of things that are slow to make. A damaged entry, or no folder at all, only costs time."""

import contextlib
import hashlib
import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from psstune.base.files import write_atomically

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


def load(kind: str, key: str) -> bytes | None:
    path = _path(kind, key)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    data = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(key, data):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # so that what is in use is trimmed last
    return data


def store(kind: str, key: str, data: bytes) -> None:
    path = _path(kind, key)
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, _checksum(key, data) + data)
        _trim(path.parent)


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


def _path(kind: str, key: str) -> Path:
    return folder() / kind / hashlib.sha256(key.encode()).hexdigest()[:40]


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


def _trim(place: Path) -> None:
    entries = sorted(((path.stat(), path) for path in place.iterdir()), key=lambda entry: -entry[0].st_mtime)
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
