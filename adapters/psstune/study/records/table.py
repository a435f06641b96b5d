"""Reads a record from a CSV file or a workbook, a block of rows at a time so that it takes little memory."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, dropwhile, islice, zip_longest
from operator import itemgetter
from pathlib import Path

import numpy as np

from psstune.base import limits
from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.study import spreadsheet
from psstune.study.records.clock import Clock
from psstune.study.records.header import SECONDS_IN, Header, NoTimeColumnError, cell_at, find_header
from psstune.study.records.recording import Recording, Signal, check_size, usual_step_s
from psstune.study.spreadsheet import Cell, Row, Rows, Sheet, cell_number, is_comment, is_number, stripped

_TOP_ROWS = 1000  # the header is among them
_BLOCK_CELLS = 3000  # few enough to be freed before the garbage collector looks at them
_FOOTER_ROWS, _ROWS_THAT_SHOW_A_FORMAT = 20, 100
_LARGEST_VALUE, _LARGEST_TIME = 1e12, 1e17  # the second allows for microseconds since 1970
_GAP = re.compile(r"|[+-]?nan|#?n/?[av]|null|none|missing|bad|-+|\?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_NO_HEADER = (
    "there is no header with a column of time, such as time_s, and rows of values under it; "
    "the columns may be separated by commas, semicolons or tabs"
)


def read_table(path: Path) -> Recording:
    file = str(path)
    is_workbook = path.suffix.lower() == ".xlsx"
    header, rows, delimiter = _workbook_table(path) if is_workbook else _csv_table(path)
    rows = dropwhile(lambda row: row[0] < header.first_line, rows)
    first_rows = [(line, stripped(cells)) for line, cells in islice(rows, _TOP_ROWS)]
    table = _Table(header, Sheet(0, header.headings, first_rows, delimiter), file)
    rows = chain(first_rows, rows)
    while block := list(islice(rows, max(50, _BLOCK_CELLS // len(header.headings)))):
        table.add(block)
    return table.recording()


def _csv_table(path: Path) -> tuple[Header, Iterator[Row], str]:
    text = spreadsheet.csv_text(path, limits.RECORD_FILE_BYTES)
    for delimiter in ";\t|, ":
        rows = spreadsheet.csv_rows(text, delimiter, str(path))
        top = list(islice(rows, _TOP_ROWS))
        header = find_header(_without_hashes(top) if delimiter == " " else top)
        if header and (delimiter != " " or _fits_spaces(header, top)):
            rows = chain(top, rows)
            return header, rows if text.endswith((b"\n", b"\r")) else _uncut(rows, str(path)), delimiter
    raise NoTimeColumnError(_NO_HEADER, file=str(path))


def _without_hashes(rows: Rows) -> Rows:
    """Between spaces, the # before a header would count as a column."""
    return [(line, cells[1:] if cells[:1] == ["#"] else cells) for line, cells in rows]


def _fits_spaces(header: Header, top: Rows) -> bool:
    """A heading with a space in it would put the names over the wrong values."""
    cells = dict(top)[header.first_line]
    return "" not in header.headings[:-1] and sum(map(bool, cells)) == sum(map(bool, header.headings))


def _uncut(rows: Iterator[Row], file: str) -> Iterator[Row]:
    """The rows of a file that has no line end after its last, which must then be as long as the others."""
    line, latest = 0, deque[list[Cell]](maxlen=_TOP_ROWS)
    for line, cells in rows:
        starts_with_time = bool(cells) and str(cells[0]).lstrip("+-")[:1].isdigit()
        if starts_with_time:
            latest.append(cells)
        yield line, cells
    if len(latest) > 1 and starts_with_time and _is_shorter(latest.pop(), latest):
        raise InputError("the file is cut in the middle of this row; delete the row", f"line {line}", file)


def _is_shorter(last: list[Cell], others: Sequence[list[Cell]]) -> bool:
    """By a cell; or by a decimal of its last one, where many rows all have as many."""
    decimals = [len("".join(re.split("[.,]", str(cells[-1]).strip())[1:])) for cells in (last, *others)]
    is_fixed = len(others) >= _ROWS_THAT_SHOW_A_FORMAT and len(set(decimals[1:])) == 1
    return len(last) < min(map(len, others)) or (
        is_fixed and is_number(last[-1]) and decimals[0] < decimals[1]
    )


def _workbook_table(path: Path) -> tuple[Header, Iterator[Row], str]:
    found = {}
    for name, rows in spreadsheet.workbook_sheets(path).items():
        top = list(islice(rows, _TOP_ROWS))
        if header := find_header(top):
            found[name] = header, chain(top, rows), ""
    if len(found) > 1:
        raise InputError(f"the sheets {' and '.join(found)} each hold a record; keep one", file=str(path))
    if not found:
        raise NoTimeColumnError(_NO_HEADER.split(";")[0], file=str(path))
    return next(iter(found.values()))


class _Table:
    """Gathers the numbers of the rows under a header."""

    def __init__(self, header: Header, sample: Sheet, file: str) -> None:
        self._header, self._sample, self._file = header, sample, file
        self._mark = sample.decimal_mark([bool(heading) for heading in header.headings])
        self._clock = Clock()
        self._times: list[Floats] = []
        self._blocks: dict[int, list[Floats]] = {
            at: []
            for at, heading in enumerate(header.headings)
            if heading and at not in (header.time_at, header.date_at)
        }
        self._units = list(header.units)
        self._refusals: dict[int, InputError] = {}
        self._footer: list[InputError] = []  # rows without a time, which are harmless only at the end
        self._rows = 0

    def add(self, block: Rows) -> None:
        columns = self._columns(block)
        if not self._take_plain_times(columns):
            block = self._timed_rows(block)
            columns = self._columns(block)
        self._rows += len(block)
        width = len(self._header.headings)
        check_size(self._rows, width, self._file)
        if any(cell != "" for column in columns[width:] for cell in set(column)):
            self._check_widths(block)
        for at, blocks in self._blocks.items():
            values = _plain_numbers(columns[at], self._mark, _LARGEST_VALUE)
            blocks.append(self._numbers_one_by_one(at, block) if values is None else values)

    def _columns(self, block: Rows) -> list[Sequence[Cell]]:
        """One for each heading at least."""
        columns: list[Sequence[Cell]] = list(zip_longest(*map(itemgetter(1), block), fillvalue=""))
        return columns + [[""] * len(block)] * (len(self._header.headings) - len(columns))

    def _check_widths(self, block: Rows) -> None:
        for line, cells in block:
            try:
                self._sample.check_width(stripped(cells))
            except InputError as error:
                raise InputError(error.cause, f"line {line}", self._file) from None

    def _take_plain_times(self, columns: list[Sequence[Cell]]) -> bool:
        """Keeps a block's times, unless one of its rows needs a closer look."""
        header, cells = self._header, columns[self._header.time_at]
        may_hold_comment = (header.time_at or header.has_clock) and "#" in "".join(map(str, columns[0]))
        if self._footer or may_hold_comment:
            return False
        if header.has_clock:
            return self._clock.add_all(
                cells, [""] * len(cells) if header.date_at is None else columns[header.date_at]
            )
        times = _plain_numbers(cells, self._mark, _LARGEST_TIME)
        if times is None or np.isnan(times).any():
            return False
        self._times.append(times)
        return True

    def _timed_rows(self, block: Rows) -> Rows:
        """Keeps the block's times, and gives the rows that have one."""
        timed, times = [], []
        for line, cells in block:
            if is_comment(cells):
                continue
            try:
                times.append(self._time(cells))
            except InputError as error:
                self._skip(stripped(cells), InputError(error.cause, f"line {line}", self._file))
                continue
            if self._footer:
                raise self._footer[0]
            timed.append((line, cells))
        self._times.append(np.array(times))
        return timed

    def _time(self, cells: list[Cell]) -> float:
        """The row's number in the column of time. A clock time goes to the clock instead."""
        header, cell = self._header, cell_at(cells, self._header.time_at)
        name = header.headings[header.time_at] or "the time"
        if not header.has_clock:
            return cell_number(name, _ungrouped(cell), self._mark, _LARGEST_TIME)
        if not self._clock.add(cell, "" if header.date_at is None else cell_at(cells, header.date_at)):
            raise InputError(f"{name} is '{cell}', which is not a time such as 14:05:31.25")
        return 0.0

    def _skip(self, cells: list[Cell], refusal: InputError) -> None:
        """Passes over a row with no time, if it may be a remark or a summary under the table."""
        if is_comment(cells) or all(cell == "" for cell in cells):
            return
        self._footer.append(refusal)
        meant_as_time = re.match(r"[-+#\d]", str(cell_at(cells, self._header.time_at)))
        if meant_as_time or len(self._footer) > _FOOTER_ROWS:
            raise self._footer[0]

    def _numbers_one_by_one(self, at: int, block: Rows) -> Floats:
        values = np.full(len(block), np.nan)
        for row, (line, cells) in enumerate(block):
            cell = _ungrouped(cell_at(cells, at))
            if isinstance(cell, str):
                if _GAP.fullmatch(cell):
                    continue
                if cell.endswith("%") and self._units[at] in ("", "%"):
                    cell, self._units[at] = cell[:-1].rstrip(), "%"
            try:
                values[row] = cell_number(self._header.headings[at], cell, self._mark)
            except InputError as error:
                self._refusals.setdefault(at, InputError(error.cause, f"line {line}", self._file))
        return values

    def recording(self) -> Recording:
        header, warnings = self._header, []
        if not self._rows:
            raise self._footer[0]
        time_s = self._clock.time_s(self._file) if header.has_clock else self._seconds()
        signals = [
            Signal(
                header.headings[at],
                header.names[at],
                "" if self._units[at] == "-" else self._units[at],
                np.concatenate(self._blocks.pop(at)),
                self._refusals.get(at),
            )
            for at in list(self._blocks)
        ]
        if self._footer:
            name, where = Path(self._file).name, self._footer[0].where
            warnings.append(f"{name}: the rows from {where} on have no time, and were left out.")
        return Recording(self._file, time_s, signals, warnings)

    def _seconds(self) -> Floats:
        times, at = np.concatenate(self._times), self._header.time_at
        name, unit = self._header.names[at], self._units[at].lower()
        if unit in SECONDS_IN:
            return times * SECONDS_IN[unit]
        may_be_days = 2e4 < times[0] < 8e4 and usual_step_s(times) < 5e-5  # as a spreadsheet counts them
        if unit.strip("-") not in ("", "utc") or may_be_days or abs(times[0]) > 1e11:
            raise InputError(
                f"the unit of '{self._header.headings[at]}' is not clear; "
                f"give s, ms, us, min, h or days, as in '{name} [ms]'",
                file=self._file,
            )
        return times


def _plain_numbers(cells: Sequence[Cell], decimal_mark: str | None, largest: float) -> Floats | None:
    """A whole column at once; None if a cell needs a closer look."""
    try:
        text = "\0".join(cells)  # type: ignore[arg-type]
        if "_" in text or any(mark in text for mark in ".," if mark != decimal_mark):
            return None
        if decimal_mark == ",":
            cells = text.replace(",", ".").split("\0")
        if "" in cells:
            cells = [cell or "nan" for cell in cells]
        values = np.fromiter(map(float, cells), np.float64, len(cells))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return None if np.any(np.abs(values) > largest) else values


def _ungrouped(cell: Cell) -> Cell:
    """Without spaces around it, or the marks between thousands in a number such as 1,234.5."""
    if not isinstance(cell, str):
        return cell
    grouped = _GROUPED.fullmatch(cell := unicodedata.normalize("NFKC", cell).strip())
    return cell.replace(grouped["mark"], "") if grouped else cell
