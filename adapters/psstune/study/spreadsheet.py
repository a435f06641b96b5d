"""Reads a table from a CSV file or a workbook, however a spreadsheet saved it."""

import csv
import datetime
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from psstune.base import limits
from psstune.base.errors import InputError
from psstune.base.files import read_bytes
from psstune.base.text import read_text

Cell = str | float | datetime.time | datetime.timedelta
Row = tuple[int, list[Cell]]  # with its line number
Rows = list[Row]

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ERROR_VALUE = re.compile(r"#[^\sa-z]+[!?]|#N/?[A-Z]|###+")  # such as #REF!, in any language
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class TableKind:
    holds: str  # such as "settings"
    is_header: Callable[[list[str]], bool]  # by its columns' names; it may have a title above it
    no_header: str
    limit_bytes: int


@dataclass(frozen=True)
class Sheet:
    header_line: int
    header: list[str]
    body: Rows  # without empty rows
    delimiter: str

    def check_width(self, cells: list[Cell]) -> None:
        if any(cell != "" for cell in cells[len(self.header) :]):
            hint = (
                "; with decimal commas, separate the columns by semicolons" if self.delimiter == "," else ""
            )
            raise InputError(f"the row has more cells than the header{hint}")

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


def read_sheet(path: Path, kind: TableKind) -> Sheet:
    rows, delimiter = (
        (_workbook_rows(path, kind), "") if path.suffix.lower() == ".xlsx" else _text_rows(path, kind)
    )
    (line, header), *body = rows
    filled = [(number, cells) for number, cells in body if any(cell != "" for cell in cells)]
    return Sheet(line, list(map(str, header)), filled, delimiter)


def column_name(cell: Cell) -> str:
    return re.sub(r"[\s-]+", "_", str(cell).strip().lower())


def _from_header(rows: Rows, kind: TableKind) -> Rows:
    """The rows from the header on, without any title above it."""
    for position, (_, cells) in enumerate(rows):
        if kind.is_header(list(map(column_name, cells))) and sum(cell != "" for cell in cells) > 1:
            return rows[position:]
    return []


def _text_rows(path: Path, kind: TableKind) -> tuple[Rows, str]:
    text = csv_text(path, kind.limit_bytes)
    for delimiter in ",;\t|":
        rows: Rows = [(line, stripped(cells)) for line, cells in csv_rows(text, delimiter, str(path))]
        if rows := _from_header(rows, kind):
            return [row for row in rows if not is_comment(row[1])], delimiter
    raise InputError(kind.no_header, file=str(path))


def csv_text(path: Path, limit_bytes: int) -> bytes:
    """The file's text in UTF-8, which takes a quarter of the memory that a StringIO would."""
    text = read_text(path, limit_bytes).content
    return text.replace("\r\r\n", "\n").replace("\xa0", " ").rstrip("\x1a").encode("utf-8")


def csv_rows(text: bytes, delimiter: str, file: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in cast(Iterator[list[Cell]], reader):
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"this is not valid CSV ({error})", f"line {reader.line_num}", file) from None


def stripped(cells: Iterable[Cell]) -> list[Cell]:
    return [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def is_comment(cells: list[Cell]) -> bool:
    first = str(cells[0]) if cells else ""
    return first.startswith("#") and not (_ERROR_VALUE.fullmatch(first) and any(cells[1:]))


def _workbook_rows(path: Path, kind: TableKind) -> Rows:
    sheets = {name: _from_header(list(rows), kind) for name, rows in workbook_sheets(path).items()}
    found = [name for name, rows in sheets.items() if rows]
    if len(found) > 1:
        raise InputError(f"the sheets {' and '.join(found)} each hold {kind.holds}; keep one", file=str(path))
    if not found:
        raise InputError(kind.no_header, file=str(path))
    return sheets[found[0]]


def workbook_sheets(path: Path) -> dict[str, Iterator[Row]]:
    """Each sheet's rows under its name. They are read only as they are asked for."""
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
    if isinstance(value, int | float | datetime.time | datetime.timedelta) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def is_number(cell: Cell) -> bool:
    return isinstance(cell, int | float) or bool(_NUMBER.fullmatch(str(cell).replace("−", "-")))


def cell_number(name: str, cell: Cell, decimal_mark: str | None, largest: float = 1e12) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    text = str(cell).replace("−", "-")
    if not _NUMBER.fullmatch(text) or abs(value := float(text.replace(",", "."))) > largest:
        raise InputError(f"{name} is '{cell}', which is not a number of sensible size")
    if _MAY_BE_THOUSANDS.fullmatch(text) and (decimal_mark is None or decimal_mark not in text):
        whole = re.sub("[.,]", "", text)
        raise InputError(
            f"{name} is '{cell}', which could mean {value:g} or {whole}; use one decimal mark only"
        )
    return value
