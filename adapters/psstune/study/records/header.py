"""Finds a table's header among the lines above its values, with the units and the column of time."""

import re
from dataclasses import dataclass, replace

from psstune.study.records.clock import is_clock_time, is_date
from psstune.study.spreadsheet import Cell, Rows, is_comment, is_number

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    **dict.fromkeys(("d", "days"), 86_400.0),
}
_TIME_NAME = re.compile(
    r"(elapsed|rel|relative|local|utc|date|dateand)?(t|time|timestamp|zeit|temps|tiempo|tempo|tid)(utc)?"
    rf"(in)?(?P<unit>{'|'.join(SECONDS_IN)})?|seconds?|secs?"
)
_MAY_BE_A_SIGNAL = re.compile(r"ts|t[\W_]?(d|h|min)", re.IGNORECASE)  # such as a torque or a temperature
_UNIT = re.compile(
    r"[kmµμ]?(w|va|var|vars|v|a|hz)( ?(rms|dc|ac))?|p\.? ?u\.?|%|percent|deg|degrees|°c?|rad(/s)?|rpm|-|"
    + "|".join(SECONDS_IN),
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*\S)\s*[\[(]\s*([^\[\]()]*?)\s*[\])]")
_TRAILING = re.compile(r"(.*[^\s,/])(?:\s*,\s*|\s+/\s+|\s+in\s+)(\S+)")
_PARTS = {
    "year": "years?|yr",
    "month": "months?|mon",
    "day": "days?",
    "hour": "hours?|hr",
    "minute": "minutes?|min",
}
_PARTS |= {"ms": "ms|msec|milli(second)?s?", "us": "us|usec|micro(second)?s?"}
_ROWS_UNDER_HEADER = 4  # for units, descriptions and the like


@dataclass(frozen=True)
class Header:
    headings: list[str]
    names: list[str]
    units: list[str]
    time_at: int
    date_at: int | None  # where the dates have a column of their own
    has_clock: bool  # its times are clock times, not numbers
    first_line: int  # of the values

    @property
    def parts(self) -> dict[str, int]:
        """Where the time is spread over columns: those beside the seconds, under pandas's names."""
        names = [(at, name.lower()) for at, name in enumerate(self.names) if at != self.time_at]
        found = {
            part: at for part, spelt in _PARTS.items() for at, name in names if re.fullmatch(spelt, name)
        }
        is_seconds = self.names[self.time_at].lower().startswith("sec")
        return found if is_seconds and found.keys() & {"minute", "ms", "us"} else {}

    @property
    def time_columns(self) -> set[int | None]:
        return {self.time_at, self.date_at, *self.parts.values()}


def find_header(top: Rows, delimiter: str) -> Header | None:
    """The header among a table's first rows.

    A line of the recorder's own, such as "Time,UTC", can pass for one. So the row with the most rows of
    values under it wins; then one that names the time, the widest, and the one nearest to the values.
    """
    rows = [row for row in top if any(cell != "" for cell in row[1])]
    best, best_rank = None, (0, False, 0)
    for at, (line, cells) in enumerate(rows):
        if best and best_rank[0] > 1 and line > best.first_line:
            break  # a header that comes again starts a second record, which is refused when it is reached
        if not _may_be_header(cells) or (best and _is_units(cells)):
            continue
        below = [row for row in rows[at + 1 : at + 100] if not is_comment(row[1])]
        if header := _header(cells, below):
            values = [row for number, row in below if number >= header.first_line][:3]
            rows_of_values = sum(_is_time(cell_at(row, header.time_at)) for row in values)
            rank = rows_of_values, _names_time(header), sum(cell != "" for cell in cells)
            if rank >= best_rank:
                best, best_rank = _under_names(header, rows[at - 1][1] if at else []), rank
    if best and delimiter == " ":  # a heading with a space in it would put the names over the wrong values
        is_as_wide = sum(cell != "" for cell in dict(rows)[best.first_line]) == sum(map(bool, best.headings))
        return best if is_as_wide and "" not in best.headings[:-1] else None
    return best


def _under_names(header: Header, above: list[Cell]) -> Header:
    """Join a row of names above to this one, which alone may not tell the columns apart."""
    signals = [name for at, name in enumerate(header.headings) if name and at not in header.time_columns]
    if (
        len(set(signals)) == len(signals)
        or not 0 < len(above) <= len(header.names)
        or _is_mostly_values(above)
    ):
        return header
    upper = [str(cell_at(above, at)) for at in range(len(header.names))]
    for at in range(1, len(upper)):
        upper[at] = upper[at] or upper[at - 1]  # a merged cell has its text only once

    def joined(lower: list[str]) -> list[str]:
        pairs = enumerate(zip(upper, lower, strict=True))
        return [
            own
            if at in header.time_columns or not own
            else top
            if top.endswith(f"_{own}")
            else f"{top} {own}"
            for at, (top, own) in pairs
        ]

    return replace(header, headings=joined(header.headings), names=joined(header.names))


def cell_at(cells: list[Cell], at: int) -> Cell:
    return cells[at] if at < len(cells) else ""


def _is_time(cell: Cell) -> bool:
    return is_number(cell) or is_clock_time(cell)


def _is_mostly_values(cells: list[Cell]) -> bool:
    return 2 * sum(_is_time(cell) or is_date(cell) for cell in cells) >= sum(cell != "" for cell in cells)


def _may_be_header(cells: list[Cell]) -> bool:
    """Channels may be named by numbers, but then the time has a name."""
    if sum(cell != "" for cell in cells) < (1 if cells[0] == "" else 2):
        return False
    return not _is_mostly_values(cells) or any(_time_name(str(cell)) for cell in cells)


def _is_units(cells: list[Cell]) -> bool:
    """Half of it, at least, is units. A few, such as V and A, are names too, so the first must be none."""
    units = [_bare_unit(cell) for cell in cells if cell != ""]
    has_name = any(_time_name(unit) and unit.lower() not in SECONDS_IN for unit in units)
    return 2 * sum(bool(_UNIT.fullmatch(unit)) for unit in units) >= len(units) and not has_name


def _bare_unit(cell: Cell) -> str:
    return str(cell).strip("[]() ")


def _time_name(name: str) -> re.Match[str] | None:
    return _TIME_NAME.fullmatch(re.sub(r"[\W_]+", "", _name_and_unit(name)[0].lower()))


def _names_time(header: Header) -> bool:
    return bool(_time_name(header.names[header.time_at]))


def _name_and_unit(heading: str) -> tuple[str, str]:
    """A bracket that holds no unit, such as the bus in a PSS/E channel's name, stays in the name."""
    parts = _BRACKETED.fullmatch(heading[:200]) or _TRAILING.fullmatch(heading[:200])
    if parts and (_UNIT.fullmatch(parts[2]) or _TIME_NAME.fullmatch(parts[1].lower())):
        return parts[1], parts[2]
    return heading, ""


def _header(cells: list[Cell], below: Rows) -> Header | None:
    """These cells as a header, if rows with a time follow."""
    headings = [str(cell) for cell in cells]
    headings[0] = headings[0].lstrip("# ")
    names, units = map(list, zip(*map(_name_and_unit, headings), strict=True))
    first_line = 0  # of the first row with values, even if its time is bad and will be refused
    for line, row in below[: _ROWS_UNDER_HEADER + 1]:
        first_line = first_line or (line if _is_mostly_values(row[1:] if is_date(row[0]) else row) else 0)
        if not any(map(_is_time, row)) or (is_date(row[0]) and not any(map(_is_time, row[1:]))):
            if _is_units(row) or all(str(cell)[:1] in "[(" for cell in row):
                units = [_bare_unit(cell_at(row, at)) or unit for at, unit in enumerate(units)]
        elif (time_at := _time_column(names, units, row)) is not None:
            if named := _time_name(names[time_at]):
                units[time_at] = units[time_at] or named["unit"] or ""
            date_at = next((at for at, cell in enumerate(row) if at != time_at and is_date(cell)), None)
            has_clock = is_clock_time(row[time_at])
            date_at = date_at if has_clock else None
            return Header(headings, names, units, time_at, date_at, has_clock, first_line or line)
    return None


def _time_column(names: list[str], units: list[str], first_row: list[Cell]) -> int | None:
    """By its name; failing that, a leading column of clock times, or of numbers in a unit of time."""
    timed = [at for at, cell in enumerate(first_row[: len(names)]) if _is_time(cell)]
    timed.sort(key=lambda at: is_date(first_row[at]))
    named = [at for at in timed if _time_name(names[at])]
    named = [at for at in named if not _MAY_BE_A_SIGNAL.fullmatch(names[at])] or named
    in_seconds = [at for at in named if is_number(first_row[at]) and _states_unit(names[at], units[at])]
    clocks = [at for at in timed if at < 3 and is_clock_time(first_row[at])]
    by_unit = [
        at
        for at in timed
        if at == 0 and (units[0].lower() in SECONDS_IN or _is_epoch(names[0], first_row[0]))
    ]
    return next(iter(in_seconds + named + clocks + by_unit), None)


def _is_epoch(name: str, cell: Cell) -> bool:
    """pandas writes its index without a name."""
    return not name and bool(re.match(r"[1-3]\d{9}", str(cell)))


def _states_unit(name: str, unit: str) -> bool:
    named = _time_name(name)
    return unit.lower() in SECONDS_IN or bool(named and named["unit"])
