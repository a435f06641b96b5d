"""Replaces a command's results in a folder as a whole, or not at all.

Each command keeps a list of the files that it wrote in the folder. No other file is ever removed, whatever
its name. The new files are first written to a subfolder. Then all the earlier ones are moved aside, and only
then do the new ones move in, so the folder never holds some of each. Nothing is deleted before the last move,
so a move that fails, as that of an open file does on Windows, can be undone.
"""

import contextlib
import errno
import itertools
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from psstune.base.errors import InputError, PsstuneError, listing
from psstune.base.files import write_atomically

_ARRIVALS = "arrivals.json"  # the new files' names; while it exists, the replacement is incomplete
_EARLIER = "earlier"
_TRACES = ".traces.json"  # the list of `simulate`


@dataclass(frozen=True)
class Replacement:
    """One command's results in one folder. Names are paths within that folder."""

    folder: Path
    command: str  # several commands can keep their results in one folder
    overwrite: bool = False
    keeps_earlier: bool = False  # the listed files that no new one replaces
    inputs: Sequence[Path] = ()  # which are never replaced

    @property
    def list_name(self) -> str:
        return _TRACES if self.command == "simulate" else f".{self.command}-files.json"

    @property
    def listed(self) -> list[Path]:
        """The names of the command's earlier results that are still there."""
        return [name for name in _names_in(self.folder / self.list_name) if (self.folder / name).is_file()]

    def write_list(self, names: Iterable[Path], folder: Path | None = None) -> None:
        text = json.dumps(sorted({name.as_posix() for name in names}), indent=1)
        write_atomically((folder or self.folder) / self.list_name, text + "\n")

    def prune_list(self) -> None:
        """Take out the names of files that were never written, or are gone."""
        if self.listed:
            self.write_list(self.listed)
        else:
            (self.folder / self.list_name).unlink(missing_ok=True)

    @property
    def pending(self) -> Path:
        """The subfolder in which the new results wait. One without a list in it is not ours."""
        stem = f"pending-{self.command}"
        if own := sorted(self.folder.glob(f"{stem}*/{self.list_name}")):
            return own[0].parent
        places = (self.folder / (f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
        return next(place for place in places if not place.is_file() and not files_in(place))

    def new_pending(self) -> Path:
        """Make the pending folder, without whatever a run that was cut short has left in it."""
        pending = self.pending
        shutil.rmtree(pending, ignore_errors=True)
        self.write_list((), pending)
        return pending

    def drop_pending_if_empty(self) -> None:
        if files_in(pending := self.pending) in ([], [pending / self.list_name]):
            shutil.rmtree(pending, ignore_errors=True)

    @contextlib.contextmanager
    def writing(self) -> Iterator[Path]:
        """Give an empty folder to write to. Its files become the results if the block succeeds."""
        try:
            yield self.new_pending()
        except BaseException:
            self.drop_pending_if_empty()
            raise
        self.commit()

    def check_free(self, names: Iterable[Path], advice: str = "") -> None:
        """Refuse if files of these names would replace or remove one that must stay."""
        names = list(dict.fromkeys([*names, *self._departures]))
        refuse_inputs([self.folder / name for name in names], self.inputs)
        present = [name for name in names if (self.folder / name).is_file()]
        if (self.folder / self.list_name).is_file():
            foreign = set(present) - set(self.listed)
        else:  # an earlier release kept no list, so only another command's can tell
            lists = [*self.folder.glob(".*-files.json"), self.folder / _TRACES]
            foreign = set(present) & {name for path in lists for name in _names_in(path)}
        if foreign:
            shown = listing(sorted(name.as_posix() for name in foreign))
            cause = f"holds {shown}, which {self.command} did not write; move that, or choose another --out"
        elif present and not self.overwrite:
            shown = listing(name.as_posix() for name in present)
            cause = f"already holds {shown}; choose another --out, or add --overwrite"
        else:
            return
        raise InputError(
            cause + advice, file=str(self.folder.resolve() if self.folder == Path() else self.folder)
        )

    @property
    def _departures(self) -> list[Path]:
        return [] if self.keeps_earlier else self.listed

    def commit(self) -> None:
        """Put the pending files in the place of the earlier results."""
        pending, own_list, departures = self.pending, Path(self.list_name), self._departures
        arrivals = [path.relative_to(pending) for path in files_in(pending) if path != pending / own_list]
        self.check_free(arrivals, f". The new results are in {pending}")
        self.write_list([*arrivals, *(set(self.listed) - set(departures))], pending)
        arrivals.append(own_list)  # last, as it marks the pending folder
        aside = self.folder / f"replaced-{self.command}-{secrets.token_hex(4)}"
        place = self.folder
        try:
            write_atomically(aside / _ARRIVALS, json.dumps([name.as_posix() for name in arrivals]))
            for name in (*departures, *arrivals):
                place = self.folder / name
                if place.is_dir() and name in arrivals:
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                if os.path.lexists(place) and not place.is_dir():
                    _move(place, aside / _EARLIER / name)
            for name in arrivals:
                place = self.folder / name
                _move(pending / name, place)
            (aside / _ARRIVALS).unlink()
        except OSError as error:
            raise PsstuneError(
                f"{place} cannot be replaced ({error.strerror}); close it if it is open, or move it away. "
                f"The earlier results are as they were, and the new ones are in {pending}."
            ) from error
        finally:
            self.undo_incomplete()
            remove_if_empty(aside)
        shutil.rmtree(aside, ignore_errors=True)
        remove_if_empty(pending)

    def undo_incomplete(self) -> None:
        """After a replacement that failed or was killed midway, put both sets of results back."""
        for listed in list(self.folder.glob(f"replaced-{self.command}-*/{_ARRIVALS}")):
            earlier, pending = listed.with_name(_EARLIER), self.pending
            try:
                for name in _names_in(listed):
                    if (self.folder / name).is_file() and not (pending / name).exists():
                        _move(self.folder / name, pending / name)
                # Should this be cut short too, what is moved back next must not be taken for new files.
                listed.write_bytes(b"")
                for path in files_in(earlier):
                    _move(path, self.folder / path.relative_to(earlier))
                listed.unlink()
            except OSError as error:
                raise PsstuneError(
                    f"A replacement of the results in {self.folder} could not be undone ({error}). The "
                    f"earlier files that are missing there are in {earlier}, and the new in {pending}."
                ) from error
            remove_if_empty(listed.parent)


def refuse_inputs(paths: Iterable[Path], inputs: Iterable[Path]) -> None:
    files = [each for each in inputs if each.is_file()]
    for path in paths:
        if path.exists() and any(path.samefile(each) for each in files):
            cause = "is an input of this study and would be overwritten; choose another --out"
            raise InputError(cause, file=str(path))


def _names_in(path: Path) -> list[Path]:
    """The names in a list, if it can be read. It may come from anyone, so none may lead out of its folder."""
    try:
        names = [Path(each) for each in json.loads(path.read_text(encoding="utf-8"))]
    except (OSError, ValueError, TypeError):
        return []
    return [name for name in names if not name.anchor and ".." not in name.parts]


def files_in(folder: Path) -> list[Path]:
    """At any depth. A folder that does not exist has none."""
    return sorted(path for path in folder.rglob("*") if not path.is_dir())


def remove_if_empty(folder: Path) -> None:
    """Empty subfolders count as nothing."""
    for path in (*sorted(folder.rglob("*"), reverse=True), folder):
        with contextlib.suppress(OSError):
            path.rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
