"""Finding files, reading with a size limit, and writing that never leaves half a file."""

import hashlib
import os
import re
import secrets
import zipfile
from pathlib import Path

from psstune.base.errors import InputError


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("is not a file" if path.exists() else "no such file", file=str(path))
        _check_size(path, path.stat().st_size, limit_bytes)
        if path.suffix.lower() == ".xlsx":
            # A workbook is a zip file, and what counts is its size unpacked.
            with zipfile.ZipFile(path) as book:
                _check_size(path, sum(part.file_size for part in book.infolist()), limit_bytes)
        return path.read_bytes()
    except zipfile.BadZipFile:
        raise InputError("this is not an xlsx workbook", file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=str(path)) from None


def _check_size(path: Path, size: int, limit_bytes: int) -> None:
    if size > limit_bytes:
        cause = f"its {size / 1e6:,.1f} MB are over the limit of {limit_bytes / 1e6:,.0f} MB"
        raise InputError(cause, file=str(path))


def write_atomically(path: Path, content: bytes | str) -> None:
    data = content.encode("utf-8") if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with temporary.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error  # by the name that users know
    finally:
        temporary.unlink(missing_ok=True)


def find_file(folder: Path, name: str) -> Path:
    """The path as given; failing that, as Windows would read it, with backslashes and in any letter case."""
    if re.search("[\x00-\x1f]", name):
        raise InputError(
            f"{name!r} is not a file name; in double quotes a backslash is an escape, "
            "so write the path with / or in single quotes"
        )
    path = folder / os.path.expanduser(name)  # noqa: PTH111  # pathlib's fails on a name such as ~base.raw
    try:
        if not path.exists():
            path = folder / name.replace("\\", "/")
            matches = [each for each in path.parent.iterdir() if each.name.casefold() == path.name.casefold()]
            return matches[0] if len(matches) == 1 else path
    except OSError:
        pass  # reading the file will say what is wrong
    return path


def relative_name(folder: Path, path: Path) -> str:
    """As a study in that folder names it."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def sha256_of(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=str(path)) from None
