"""Reads a record from a CSV file or a workbook."""

import io
import math
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psstune.base import limits
from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.study.records.clock import clock_seconds
from psstune.study.records.header import SECONDS_IN, Header, find_header
from psstune.study.records.recording import (
    NoTimeColumnError,
    Recording,
    Signal,
    check_size,
    is_interleaved,
    usual_step_s,
)
from psstune.study.spreadsheet import (
    ERROR_VALUE,
    GAP,
    TOP_ROWS,
    Rows,
    Sheet,
    Table,
    cell_number,
    csv_rows,
    find_table,
    is_comment,
    is_number,
)

_FOOTER_ROWS, _ROWS_THAT_SHOW_A_FORMAT = 20, 100
_LARGEST_VALUE, _LARGEST_TIME = 1e12, 1e19  # the second allows for nanoseconds since 1970
_COMMENT = re.compile(rf"^ *(?!(?:{ERROR_VALUE})[,;\t|]+[^,;\t|\n])#.*".encode(), re.MULTILINE)
_DEVICE = re.compile(r"pmu|device|station|name|unit|site|source|channel|tag|bus|gen|^id$", re.IGNORECASE)
_PART_S = {"day": 86_400, "hour": 3600, "minute": 60, "ms": 1e-3, "us": 1e-6}
_NO_HEADER = (
    "there is no header with a column of time, such as time_s, and rows of values under it; "
    "the columns may be separated by commas, semicolons or tabs"
)


def read_table(path: Path) -> Recording:
    file = str(path)
    if not (table := find_table(path, find_header, limits.RECORD_FILE_BYTES)):
        raise NoTimeColumnError(_NO_HEADER, file=file)
    header, rows = table.header, (row for row in table.rows if row[0] >= table.header.first_line)
    sample = Sheet(0, header.headings, list(islice(rows, TOP_ROWS)), table.delimiter)
    mark = sample.decimal_mark([bool(heading) for heading in header.headings])
    if table.delimiter:
        frame = _csv_frame(table, sample, mark, file)
    else:
        kept = dict(row for row in (*sample.body, *rows) if not is_comment(row[1]))
        frame = pd.DataFrame(list(kept.values()), list(kept), dtype=object).replace("", np.nan)
    frame = frame.reindex(columns=range(max(frame.shape[1], len(header.headings)))).dropna(how="all")
    check_size(len(frame), len(header.headings), file)
    for line in frame.iloc[:, len(header.headings) :].dropna(how="all").index[:1]:
        raise _too_wide(sample, line, file)

    time_s, remarks = _times(frame, header, mark, file)
    frame, time_s = frame[~np.isnan(time_s)], time_s[~np.isnan(time_s)]
    places = [at for at, name in enumerate(header.headings) if name and at not in header.time_columns]
    signals = [_signal(frame[at], header, at, mark, file) for at in places]
    for at, signal in zip(places, signals, strict=True):
        if _names_devices(frame[at], signal, signals, time_s):
            return Recording(file, *_by_device(time_s, frame[at], signal, signals, file), remarks)
    return Recording(file, time_s, signals, remarks)


def _csv_frame(table: Table[Header], sample: Sheet, mark: str | None, file: str) -> pd.DataFrame:
    """Give the cells by line, and a column more than they need, which shows a row that is too long."""
    first_line, width = table.header.first_line, len(table.header.headings)
    text = table.text.split(b"\n", first_line - 1)[-1]
    text = _COMMENT.sub(b"", text) if b"#" in text else text
    check_size(lines := text.count(b"\n"), width, file)
    tail = text[-50_000:].decode(errors="ignore").encode()
    if not text.endswith(b"\n") and _is_cut(list(csv_rows(tail, table.delimiter))):
        cause = "the file is cut in the middle of this row; delete the row"
        raise InputError(cause, f"line {first_line + lines}", file)
    names = range(1 + max(width, *(len(cells) for _, cells in sample.body if not is_comment(cells)), 0))
    options: dict[str, Any] = {"decimal": mark} if mark else {"dtype": str}
    options |= {"sep": table.delimiter, "names": names, "skipinitialspace": True, "skip_blank_lines": False}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame: pd.DataFrame = pd.read_csv(io.BytesIO(text), index_col=False, **options)
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise _too_wide(sample, first_line - 1 + int(line[1]), file) from None
        raise InputError(f"this is not valid CSV ({error})", file=file) from None
    return frame.set_axis(frame.index + first_line)


def _too_wide(sample: Sheet, line: int, file: str) -> InputError:
    return InputError(sample.too_wide, f"line {line}", file)


def _is_cut(rows: Rows) -> bool:
    """The last row is short by a cell; or by a decimal of its last one, where many rows all have as many."""
    timed = [cells for _, cells in rows[1:] if cells and str(cells[0]).lstrip("+-")[:1].isdigit()]
    if not timed or timed[-1] is not rows[-1][1]:
        return False
    *others, last = [rows[0][1], *timed] if len(rows) < _ROWS_THAT_SHOW_A_FORMAT else timed
    decimals = [len("".join(re.split("[.,]", str(cells[-1]))[1:])) for cells in (last, *others)]
    is_fixed = len(others) >= _ROWS_THAT_SHOW_A_FORMAT and len(set(decimals[1:])) == 1
    is_rounded = is_fixed and is_number(last[-1]) and decimals[0] < decimals[1]
    return is_rounded or len(last) < min(map(len, others), default=0)


def _numbers(cells: pd.Series, name: str, mark: str | None, largest: float) -> tuple[Floats, dict[Any, str]]:
    """Give the values, with NaN in a gap, and by line the cause for each cell that is neither."""
    if mark == "." or cells.dtype.kind in "biuf":
        values = np.array(pd.to_numeric(cells, errors="coerce"), float)
    else:
        values = np.full(len(cells), np.nan)
    odd, causes = np.flatnonzero(cells.notna().to_numpy() & ~(np.abs(values) <= largest)), {}
    for row, line, cell in zip(odd, cells.index[odd], cells.iloc[odd], strict=True):
        text, values[row] = str(cell).strip() if isinstance(cell, str) else repr(float(cell)), np.nan
        try:
            if not GAP.fullmatch(text):
                values[row] = cell_number(
                    name, text.removesuffix("%"), mark if isinstance(cell, str) else ".", largest
                )
        except InputError as error:
            causes[line] = error.cause
    return values, causes


def _signal(cells: pd.Series, header: Header, at: int, mark: str | None, file: str) -> Signal:
    values, causes = _numbers(cells, header.headings[at], mark, _LARGEST_VALUE)
    unit = (
        "%"
        if cells.dtype.kind not in "biuf" and str(cells.get(cells.first_valid_index())).endswith("%")
        else ""
    )
    refusal = next((InputError(cause, f"line {line}", file) for line, cause in causes.items()), None)
    return Signal(header.headings[at], header.names[at], header.units[at].strip("-") or unit, values, refusal)


def _times(frame: pd.DataFrame, header: Header, mark: str | None, file: str) -> tuple[Floats, list[str]]:
    """Give each row's seconds, or NaN for a gap or for a remark under the table; and any warning."""
    name, cells = header.headings[header.time_at] or "the time", frame[header.time_at]
    causes: dict[Any, str]
    if header.has_clock:
        time_s = clock_seconds(cells, None if header.date_at is None else frame[header.date_at], file)
        unread = (
            each for each in cells[np.isnan(time_s)].dropna().items() if not GAP.fullmatch(str(each[1]))
        )
        causes = {
            line: f"{name} is '{cell}', which is not a time such as 14:05:31.25" for line, cell in unread
        }
    else:
        time_s, causes = _numbers(cells, name, mark, _LARGEST_TIME)
    timed = frame.index[~np.isnan(time_s)]
    for line, cause in causes.items():
        is_remark = len(timed) and line > timed[-1] and not re.match(r"[-+#\d]", str(cells[line]))
        if not is_remark or len(causes) > _FOOTER_ROWS:
            raise InputError(cause, f"line {line}", file)
    if header.parts:
        parts = {
            part: _numbers(frame[at], part, mark, _LARGEST_VALUE)[0] for part, at in header.parts.items()
        }
        time_s = _from_parts(time_s, parts)
    elif not header.has_clock and len(timed):
        time_s = _in_seconds(time_s, header, file)
    lost = frame.index[np.isnan(time_s)]
    words = (
        f"{Path(file).name}: {len(lost):,} rows have no time, from line {lost.min()} on, and were left out."
    )
    return time_s, [words] if len(lost) else []


def _from_parts(seconds: Floats, parts: dict[str, Floats]) -> Floats:
    time_s = seconds + sum(size * parts[name] for name, size in _PART_S.items() if name in parts)
    if "month" in parts:
        firsts = {
            "year": parts.get("year", np.zeros(len(time_s))) % 100 + 2000,
            "month": parts["month"],
            "day": 1,
        }
        months = pd.to_datetime(pd.DataFrame(firsts), errors="coerce")
        time_s += (months - months.min()).dt.total_seconds().to_numpy()
    elif "day" not in parts and "minute" in parts:
        is_timed = ~np.isnan(time_s)
        time_s[is_timed] = np.unwrap(time_s[is_timed], period=86_400 if "hour" in parts else 3600)
    return np.asarray(np.round(time_s - np.fmin.reduce(time_s), 9))


def _in_seconds(times: Floats, header: Header, file: str) -> Floats:
    at, first = header.time_at, float(times[~np.isnan(times)][0])
    unit = header.units[at].lower().strip("-")
    if unit in SECONDS_IN:
        return times * SECONDS_IN[unit]
    # A count from 1970 shows its own unit.
    thousands = int(math.log10(first)) // 3 - 3 if first >= 1e9 else 0
    may_be_days = (
        2e4 < first < 8e4 and usual_step_s(times[~np.isnan(times)]) < 5e-5
    )  # as a spreadsheet counts
    if unit not in ("", "utc") or may_be_days or abs(first) / 1000**thousands > 4e9:
        raise InputError(
            f"the unit of '{header.headings[at]}' is not clear; "
            f"give s, ms, us, ns, min, h or days, as in '{header.names[at] or 'time'} [ms]'",
            file=file,
        )
    return times / 1000.0**thousands


def _names_devices(cells: pd.Series, column: Signal, signals: list[Signal], time_s: Floats) -> bool:
    """Tell whether these cells say which device a row is of, and are no signal or count of the frames."""
    if cells.dtype.kind == "f" and np.any(cells % 1):
        return False
    codes, is_named = pd.factorize(cells)[0], column.refusal or _DEVICE.search(column.name)
    if codes.min() < 0 or not 2 <= (count := int(codes.max()) + 1) <= len(cells) / 4:
        return False
    ticks = np.unique(time_s, return_inverse=True)[1]
    shares_times = ticks.max() < 0.75 * len(ticks) and len(np.unique(ticks * count + codes)) > 0.99 * len(
        ticks
    )
    takes_turns = np.mean(codes[count:] == codes[:-count]) > 0.9 and np.mean(codes[1:] != codes[:-1]) > 0.9
    others = (each.values for each in signals if each is not column)
    return bool((shares_times or takes_turns) and (is_named or any(map(is_interleaved, others))))


def _by_device(
    time_s: Floats, cells: pd.Series, names: Signal, signals: list[Signal], file: str
) -> tuple[Floats, list[Signal]]:
    """Give each device its own columns."""
    (codes, devices), (ticks_s, rows) = pd.factorize(cells), np.unique(time_s, return_inverse=True)
    check_size(len(ticks_s), len(devices) * len(signals), file)
    split = []
    for code, device in enumerate(devices):
        label = device if isinstance(device, str) else f"{names.name} {device:g}"
        for each in (each for each in signals if each is not names):
            values = np.full(len(ticks_s), np.nan)
            values[rows[codes == code]] = each.values[codes == code]
            split.append(
                Signal(f"{label} {each.heading}", f"{label} {each.name}", each.unit, values, each.refusal)
            )
    return ticks_s, split
