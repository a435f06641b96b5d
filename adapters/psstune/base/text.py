"""The one place where bytes become text, and where users' text is made safe to write."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import chardet

from psstune.base.errors import InputError
from psstune.base.files import read_bytes

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "iso8859-1")
_MARK = "\ufeff"
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Text:
    """A file's text, with what it takes to write it back as it was."""

    content: str
    encoding: str = "utf-8"
    mark: str = ""  # of the byte order

    def lines(self) -> list[str]:
        """The lines with their ends. Unlike `splitlines`, this breaks only where an editor does."""
        return _LINE.findall(self.content)

    def with_plain_line_ends(self) -> str:
        text = self.content.rstrip("\x1a")
        while "\r" in text and "\r\n" in text:  # far quicker than a pattern, on a long record
            text = text.replace("\r\n", "\n")
        return text.replace("\r", "\n")

    def encode(self, content: str) -> bytes:
        return (self.mark + content).encode(self.encoding)


def read_text(path: Path, limit_bytes: int) -> Text:
    return decode(read_bytes(path, limit_bytes), str(path))


def decode(data: bytes, file: str = "") -> Text:
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_ENCODINGS,
        no_match_encoding="cp1252",
        compat_names=False,
    )
    # These keep the mark in the text, so that the file can be written back with it.
    order = "le" if data.startswith(b"\xff") else "be"
    exact = {None: "utf-8", "utf-8-sig": "utf-8", "utf-16": f"utf-16-{order}", "utf-32": f"utf-32-{order}"}
    encoding = exact.get(found["encoding"]) or str(found["encoding"])
    with contextlib.suppress(UnicodeDecodeError):
        if "\x00" not in (text := data.decode(encoding)):
            return Text(text.removeprefix(_MARK), encoding, _MARK if text.startswith(_MARK) else "")
    raise InputError("this is not a text file in UTF-8, UTF-16 or cp1252", file=file)


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey and an SVG file cannot hold."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode("ascii"), text)


def spreadsheet_safe(cell: str) -> str:
    """Quote a text cell that a spreadsheet would run as a formula."""
    return "'" + cell if cell.lstrip(" ").startswith(_FORMULA_START) else cell


def from_spreadsheet(cell: str) -> str:
    """Undo `spreadsheet_safe`."""
    return cell[1:] if cell == spreadsheet_safe(cell[1:]) else cell


def file_stems(names: list[str]) -> list[str]:
    """For each name a distinct file stem that stays inside its folder on every system."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r'[<>:"/\\|?*]', "_", _CONTROL.sub("_", name)).strip(" .")[:60] or "_"
        if _WINDOWS_DEVICE.match(stem):
            stem = "_" + stem
        taken = {earlier.casefold() for earlier in stems}
        choices = (stem, *(f"{stem}-{number}" for number in range(2, len(names) + 2)))
        stems.append(next(choice for choice in choices if choice.casefold() not in taken))
    return stems
