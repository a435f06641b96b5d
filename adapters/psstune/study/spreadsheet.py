"""Finds a table in a CSV file or a workbook, however it was saved: for settings, sweeps and records alike."""

import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, Generic, TypeVar

from psstune.base import limits
from psstune.base.errors import InputError
from psstune.base.files import read_bytes
from psstune.base.text import read_text

Cell = str | float
Row = tuple[int, list[Cell]]  # with its line number
Rows = list[Row]
Found = TypeVar("Found")

TOP_ROWS = 1000  # the header is among them
GAP = re.compile(r"|[+-]?nan|#?n/?[av]|null|none|missing|bad|-+|\?", re.IGNORECASE)
ERROR_VALUE = r"#[^\sa-z,;|]+[!?]|#N/?[A-Z]|###+"  # such as #REF!, in any language
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")


@dataclass(frozen=True)
class TableKind:
    is_header: Callable[[list[str]], bool]  # by its columns' names; it may have a title above it
    no_header: str
    limit_bytes: int


@dataclass(frozen=True)
class Table(Generic[Found]):
    header: Found
    rows: Iterator[Row] = field(repr=False)  # all of them, read only as they are asked for
    delimiter: str = ""
    text: bytes = field(default=b"", repr=False)  # of a CSV file, in UTF-8


@dataclass(frozen=True)
class Sheet:
    header_line: int
    header: list[str]  # with any units of the row under it, in brackets
    body: Rows  # without empty rows
    delimiter: str

    @property
    def too_wide(self) -> str:
        hint = "; with decimal commas, separate the columns by semicolons" if self.delimiter == "," else ""
        return f"the row has more cells than the header{hint}"

    def check_width(self, cells: list[Cell]) -> None:
        if any(cell != "" for cell in cells[len(self.header) :]):
            raise InputError(self.too_wide)

    def decimal_mark(self, is_numeric: list[bool]) -> str | None:
        """The mark that the file's plain numbers show; None if only numbers such as 1,234 have one."""
        numbers = [
            cell
            for _, cells in self.body
            for counts, cell in zip(is_numeric, cells, strict=False)
            if counts and isinstance(cell, str) and _NUMBER.fullmatch(cell)
        ]
        plain = "".join(cell for cell in numbers if not _MAY_BE_THOUSANDS.fullmatch(cell))
        marks = [mark for mark in ".," if mark in plain]
        if len(marks) == 1:
            return marks[0]
        return "." if not marks and self.delimiter != ";" else None


def find_table(
    path: Path, header_in: Callable[[Rows, str], Found | None], limit_bytes: int
) -> Table[Found] | None:
    """Find the sheet, or the separator, with which the first rows have a header.

    The header decides, as `csv.Sniffer` gives up on a short table under a title.
    """
    is_workbook = path.suffix.lower() == ".xlsx"
    text = b"" if is_workbook else _plain_text(path, limit_bytes)
    found: dict[str, Table[Found]] = {}
    for name, rows in (
        _sheets(path) if is_workbook else {each: csv_rows(text, each) for each in ";\t|, "}
    ).items():
        delimiter, top = "" if is_workbook else name, list(islice(rows, TOP_ROWS))
        if (is_workbook or not found) and (header := header_in(top, delimiter)):
            found[name] = Table(header, chain(top, rows), delimiter, text)
    if len(found) > 1:
        raise InputError(f"the sheets {' and '.join(found)} each hold such a table; keep one", file=str(path))
    return next(iter(found.values()), None)


def read_sheet(path: Path, kind: TableKind) -> Sheet:
    def header_in(top: Rows, delimiter: str) -> Row | None:
        filled = (row for row in top if sum(cell != "" for cell in row[1]) > 1 and delimiter != " ")
        return next((row for row in filled if kind.is_header(list(map(column_name, row[1])))), None)

    if not (table := find_table(path, header_in, kind.limit_bytes)):
        raise InputError(kind.no_header, file=str(path))
    first, headings = table.header[0], list(map(str, table.header[1]))
    body = [
        row
        for row in table.rows
        if row[0] > first and any(cell != "" for cell in row[1]) and not is_comment(row[1])
    ]
    if body[1:] and not any(map(is_number, body[0][1])):
        units = (str(cell).strip("[]()- ") for cell in body.pop(0)[1][: len(headings)])
        headings = [
            f"{name} ({unit})" if unit and not GAP.fullmatch(unit) else name
            for name, unit in zip_longest(headings, units, fillvalue="")
        ]
    return Sheet(first, headings, body, table.delimiter)


def column_name(cell: Cell) -> str:
    return re.sub(r"[\s-]+", "_", str(cell).strip().lower())


def _plain_text(path: Path, limit_bytes: int) -> bytes:
    return read_text(path, limit_bytes).with_plain_line_ends().replace("\xa0", " ").encode("utf-8")


def csv_rows(text: bytes, delimiter: str) -> Iterator[Row]:
    """Between spaces, a name may be in either kind of quotes, and the # before a header is no column."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")
    lines = (each.replace("'", '"').removeprefix("# ") for each in lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"this is not valid CSV ({error})", f"line {reader.line_num}") from None


def is_comment(cells: list[Cell]) -> bool:
    first = str(cells[0]) if cells else ""
    return first.startswith("#") and not (re.fullmatch(ERROR_VALUE, first) and any(cells[1:]))


def _sheets(path: Path) -> dict[str, Iterator[Row]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        with _as_workbook(path):
            sheet.reset_dimensions()  # some programs state too few rows
            for line, values in enumerate(sheet.values, 1):
                yield line, [_cell(value) for value in values]

    data = read_bytes(path, limits.CASE_FILE_BYTES)
    with _as_workbook(path):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return {sheet.title: rows(sheet) for sheet in book.worksheets}


@contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl has no root exception
        raise InputError(f"this is not a readable xlsx workbook ({error})", file=str(path)) from None


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, datetime.timedelta):
        value = (datetime.datetime.min + abs(value)).time()
    elif isinstance(value, datetime.datetime) and value.year <= 1900:  # a clock time that has passed midnight
        value = value.time()
    return "" if value is None else str(value).strip()


def is_number(cell: Cell) -> bool:
    return isinstance(cell, int | float) or bool(_NUMBER.fullmatch(str(cell).replace("−", "-")))


def cell_number(name: str, cell: Cell, decimal_mark: str | None, largest: float = 1e12) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    text = text.replace(grouped["mark"], "") if (grouped := _GROUPED.fullmatch(text)) else text
    if not _NUMBER.fullmatch(text) or abs(value := float(text.replace(",", "."))) > largest:
        raise InputError(f"{name} is '{cell}', which is not a number of sensible size")
    if _MAY_BE_THOUSANDS.fullmatch(text) and (decimal_mark is None or decimal_mark not in text):
        whole = re.sub("[.,]", "", text)
        raise InputError(
            f"{name} is '{cell}', which could mean {value:g} or {whole}; use one decimal mark only"
        )
    return value
