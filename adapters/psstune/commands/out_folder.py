"""Checks, before a command does its work, that it may write its results."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from psstune.base.errors import InputError
from psstune.base.replacement import Replacement, refuse_inputs


def checked_replacement(
    folder: Path,
    command: str,
    names: Iterable[str],
    inputs: Iterable[Path],
    overwrite: bool,
    keeps_earlier: bool = False,
    advice: str = "",
) -> Replacement:
    """Give the means to write a command's results, or refuse if a file that must stay has one of these names.

    Names that only the work can tell are checked when the results are moved in.
    """
    check_folder(folder)
    replacement = Replacement(folder, command, overwrite, keeps_earlier, list(inputs))
    replacement.undo_incomplete()
    replacement.check_free(map(Path, names), advice)
    return replacement


def check_file(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse unless a command may write its one result to this file."""
    refuse_inputs([path], inputs)
    if path.exists() and not overwrite:
        cause = f"already holds {path.name}; choose another --out, or add --overwrite"
        raise InputError(cause, file=str(path.parent.resolve() if path.parent == Path() else path.parent))
    check_folder(path.parent)


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, not a folder for results", file=str(folder))
    # Not by tempfile, which on Windows tries again almost for ever where writing is denied (CPython 66305).
    probe = folder / f".{secrets.token_hex(8)}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot be written to ({error.strerror})", file=str(folder)) from None
