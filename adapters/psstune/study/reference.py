"""Reads another tool's output: traces against time, or a list of modes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.base import limits
from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals
from psstune.study.records import NoTimeColumnError, Recording, read_record
from psstune.study.spreadsheet import Cell, Sheet, TableKind, cell_number, column_name, read_sheet

_MODE_COLUMNS = {
    "real": r"real(_part)?",
    "imag": r"imag(inary)?(_part)?",
    "frequency": r"freq(uency)?(_hz)?",
    "damping": r"damping(_ratio)?",
}
_RATES = dict.fromkeys(("1/s", "1/sec", "s_1", "s^_1", "np/s", "rad/s", "rad/sec"), 1.0)
# For each column, the factors from the units that its heading may give to 1/s, or to a fraction.
_UNITS = {
    "real": _RATES | {"": 1.0},
    "imag": _RATES | {"": 1.0, "hz": math.tau},
    "frequency": {"": math.tau, "hz": math.tau, "rad/s": 1.0, "rad/sec": 1.0},
    "damping": {"": 1.0, "_": 1.0, "pu": 1.0, "p.u.": 1.0, "%": 0.01, "percent": 0.01},
}
_REFERENCE = TableKind(
    lambda names: any(_mode_column(name) in ("real", "damping") for name in names),
    "there is no header row with a time column, such as time_s, or with the columns real and imag",
    limits.CASE_FILE_BYTES,
)


@dataclass(frozen=True)
class Traces:
    time_s: Floats
    columns: dict[str, Floats]  # under their headings; NaN for an empty cell, or a column of text
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class ListedMode:
    eigenvalue: complex  # with the positive frequency
    labels: dict[str, str]  # its scenario, dyr and tool, where the file has such columns


def read_reference(path: Path) -> Traces | list[ListedMode]:
    try:
        return _traces(read_record(path, in_any_order=True))
    except NoTimeColumnError:
        sheet = read_sheet(path, _REFERENCE)
    if not sheet.body:
        raise InputError("there are no rows under the header", file=str(path))
    return _modes(sheet, [column_name(heading) for heading in sheet.header], str(path))


def _traces(recording: Recording) -> Traces:
    refusals = Refusals(recording.file)
    headings = [signal.heading for signal in recording.signals]
    for signal in recording.signals:
        if headings.count(signal.heading) > 1:
            refusals.add(f"the column '{signal.heading}' appears twice")
        if signal.refusal and not np.isnan(signal.values).all():
            refusals.keep(signal.refusal)
    refusals.raise_any()
    columns = {signal.heading: signal.values for signal in recording.signals}
    return Traces(recording.stated_time_s, columns, recording.warnings)


def _mode_column(name: str) -> str | None:
    bare = re.sub(r"_?[(\[].*", "", name)
    return next((key for key, pattern in _MODE_COLUMNS.items() if re.fullmatch(pattern, bare)), None)


def _unit_factor(column: str, heading: str, file: str) -> float:
    unit = re.sub(r"^[^(\[]*[(\[]?|[)\]].*", "", column_name(heading))
    if unit not in _UNITS[column]:
        known = ", ".join(each for each in _UNITS[column] if each.strip("_") and "_" not in each)
        raise InputError(f"the unit of the column '{heading}' is not one of {known}", file=file)
    return _UNITS[column][unit]


def _numbers(sheet: Sheet, wanted: list[int], file: str) -> Floats:
    """A row for each wanted column."""
    refusals, mark = Refusals(file), sheet.decimal_mark([at in wanted for at in range(len(sheet.header))])
    table = np.full((len(wanted), len(sheet.body)), np.nan)
    for row, (line, cells) in enumerate(sheet.body):
        with refusals.at(f"line {line}"):
            sheet.check_width(cells)
            for place, at in enumerate(wanted):
                table[place, row] = cell_number(sheet.header[at], _cell(cells, at), mark)
    refusals.raise_any()
    return table


def _cell(cells: list[Cell], at: int) -> Cell:
    return cells[at] if at < len(cells) else ""


def _modes(sheet: Sheet, names: list[str], file: str) -> list[ListedMode]:
    places = {_mode_column(name): at for at, name in enumerate(names)}
    pair = next(
        (keys for keys in (("real", "imag"), ("frequency", "damping")) if places.keys() >= {*keys}), None
    )
    if pair is None:
        raise InputError(
            "a list of modes needs the columns real and imag, or frequency_hz and damping_ratio", file=file
        )
    wanted = [places[key] for key in pair]
    factors = [[_unit_factor(key, sheet.header[places[key]], file)] for key in pair]
    first, second = factors * _numbers(sheet, wanted, file)
    if pair[0] == "frequency":
        omega, ratios = first, second
        if np.any(np.abs(ratios) >= 1):
            raise InputError(
                "a damping ratio is a fraction between -1 and 1; for percentages, put (%) in the heading",
                file=file,
            )
        first, second = -ratios * omega / np.sqrt(1 - ratios**2), omega
    modes: list[ListedMode] = []
    mirrored: list[tuple[complex, dict[str, str]]] = []  # the conjugates that may yet be listed
    for real, imag, (_, cells) in zip(first, second, sheet.body, strict=True):
        labels: dict[str, str] = {
            key: str(_cell(cells, names.index(key))) for key in ("scenario", "dyr", "tool") if key in names
        }
        if (complex(real, imag), labels) in mirrored:
            mirrored.remove((complex(real, imag), labels))
        else:
            modes.append(ListedMode(complex(real, abs(imag)), labels))
            mirrored += [(complex(real, -imag), labels)] * bool(imag)
    return modes
