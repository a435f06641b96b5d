"""Keeps two live runs out of one folder."""

import contextlib
import json
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

from psstune.base.errors import InputError

_NAME = ".lock"


def refuse_if_locked(folder: Path) -> None:
    """A lock that a killed run has left behind is removed."""
    path = folder / _NAME
    try:
        owner = json.loads(path.read_text(encoding="utf-8"))
        if owner["host"] != socket.gethostname():
            raise InputError(
                f"is in use by a run on {owner['host']}; if that has ended, delete {path}", file=str(folder)
            )
        process = psutil.Process(owner["pid"])
        if abs(process.create_time() - owner["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            raise InputError(
                f"is in use by a run that is still going (process {owner['pid']}); choose another --out",
                file=str(folder),
            )
    except (FileNotFoundError, NotADirectoryError):
        return
    except (ValueError, LookupError, TypeError, psutil.NoSuchProcess):
        pass
    path.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    process = psutil.Process()
    owner = {"host": socket.gethostname(), "pid": process.pid, "started": process.create_time()}
    try:
        with (folder / _NAME).open("x", encoding="utf-8") as stream:
            json.dump(owner, stream)
    except FileExistsError:
        raise InputError(
            "is in use by a run that has just begun; choose another --out", file=str(folder)
        ) from None
    try:
        yield
    finally:
        (folder / _NAME).unlink(missing_ok=True)
