"""A journal of evaluations. A resumed run replays it, which brings any optimizer back to where it was.

The file is JSON lines: a header, and then for each batch its results. A torn or damaged line ends it.
"""

import base64
import hashlib
import json
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.base.files import write_atomically
from psstune.base.output import Record
from psstune.optimizers.search import Arrays, as_score

FORMAT = 1


def read_header(path: Path) -> Record:
    try:
        with path.open("rb") as stream:
            header = json.loads(stream.readline(1_000_000))
    except (OSError, ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or not {"format", "study", "inputs", "optimizer"} <= header.keys():
        raise InputError(
            "the checkpoint is damaged, so the run must start again, with --overwrite", file=str(path)
        )
    if header["format"] != FORMAT:
        raise InputError(
            f"this psstune reads checkpoint format {FORMAT}, not {header['format']}", file=str(path)
        )
    return header


class Journal:
    """Without a path it remembers nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._recorded: deque[tuple[str, list[Arrays], int]] = deque()  # with where each line starts
        self.warnings: list[str] = []
        self.salvaged: list[Floats] = []  # the best vectors of a journal that could not be replayed

    @classmethod
    def create(cls, path: Path, header: Record) -> "Journal":
        write_atomically(path, json.dumps({"format": FORMAT, **header}) + "\n")
        return cls(path)

    @classmethod
    def resume(cls, path: Path) -> "Journal":
        journal = cls(path)
        with path.open("r+b") as stream:
            end = len(stream.readline())
            while (line := stream.readline()).endswith(b"\n") and (entry := _parse(line)):
                journal._recorded.append((*entry, end))
                end += len(line)
            stream.truncate(end)
        return journal

    def recall(self, jobs: Sequence[Arrays], compute: Callable[[], list[Arrays]]) -> list[Arrays]:
        if self._path is None:
            return compute()
        digest = _digest(jobs)
        if self._recorded and self._recorded[0][0] == digest:
            return self._recorded.popleft()[1]
        if self._recorded:
            self._abandon(self._path)
        results = compute()
        body = json.dumps([{key: _packed(array) for key, array in result.items()} for result in results])
        try:
            with self._path.open("a", encoding="ascii", newline="\n") as stream:
                stream.write(
                    f'{{"jobs": "{digest}", "crc": {zlib.crc32(body.encode())}, "results": {body}}}\n'
                )
        except OSError as error:
            self.warnings.append(f"The checkpoint could not be kept up ({error.strerror}).")
            self._path = None
        return results

    def start_again(self, header: Record) -> None:
        """Keep only the best vectors of a journal whose scores no longer hold, and write this header."""
        assert self._path
        if self._recorded:
            self._abandon(self._path)
        self.create(self._path, header)

    def _abandon(self, path: Path) -> None:
        """The optimizer has taken another course, as it may with other libraries or another processor."""
        results = [result for _, batch, _ in self._recorded for result in batch]
        results.sort(key=lambda result: min(as_score(row).rank for row in result["scores"]))
        self.salvaged = [result["best"] for result in results[:3]]
        with path.open("r+b") as stream:
            stream.truncate(self._recorded[0][2])
        self._recorded.clear()
        self.warnings.append(
            "The search did not retrace its checkpoint, so the result may differ from an unbroken run's; "
            "the checkpoint's best settings were kept in the running."
        )


def _digest(jobs: Sequence[Arrays]) -> str:
    digest = hashlib.sha256()
    for job in jobs:
        for key in sorted(job):
            digest.update(np.asarray(job[key], "<f8").tobytes())
    return digest.hexdigest()[:24]


def _packed(array: Floats) -> list[Any]:
    return [list(array.shape), base64.b64encode(np.asarray(array, "<f8").tobytes()).decode()]


def _parse(line: bytes) -> tuple[str, list[Arrays]] | None:
    try:
        entry = json.loads(line)
        if zlib.crc32(json.dumps(entry["results"]).encode()) != entry["crc"]:
            return None
        return entry["jobs"], [
            {
                key: np.frombuffer(base64.b64decode(data), "<f8").reshape(shape).copy()
                for key, (shape, data) in result.items()
            }
            for result in entry["results"]
        ]
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return None
