"""A record as it was read, and the choice of one column from it."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from psstune.base import limits
from psstune.base.arrays import Floats, Mask
from psstune.base.errors import AmbiguousNameError, InputError, listing

_MAINS_HZ = (45.0, 65.0)
_LONG_GAP_STEPS, _MOST_LOST = 5, 0.2
_RADIANS = ("rad", "rads", "radian", "radians")


class NoTimeColumnError(InputError):
    """A table is not one of signals against time."""


@dataclass(frozen=True)
class Signal:
    """A column with a value for every row of its file."""

    heading: str  # as the file has it
    name: str  # the heading without a unit
    unit: str
    values: Floats  # NaN in a gap
    refusal: InputError | None = None  # of its first bad cell, which matters only if the column is used


@dataclass(frozen=True)
class Column:
    """A column without its gaps."""

    name: str
    unit: str  # as the file gives it; "" if it gives none
    time_s: Floats  # from the record's first row
    values: Floats
    dropouts_s: Floats = field(default_factory=lambda: np.empty(0))  # rows that were left out

    def gap_warnings(self, start_s: float, end_s: float) -> list[str]:
        lost = self.dropouts_s[(self.dropouts_s >= start_s) & (self.dropouts_s <= end_s)]
        words = [
            f"'{self.name}' drops to exactly 0 at {each:g} s; such rows were taken for lost frames."
            for each in lost[:1]
        ]
        return words + self._long_gap(start_s, end_s)

    def _long_gap(self, start_s: float, end_s: float) -> list[str]:
        steps = np.diff(self.time_s)
        inside = np.flatnonzero((self.time_s[1:] > start_s) & (self.time_s[:-1] < end_s))
        if not inside.size:
            return []
        at = inside[np.argmax(steps[inside])]
        if steps[at] <= _LONG_GAP_STEPS * usual_step_s(self.time_s):
            return []
        return [f"'{self.name}' has no values between {self.time_s[at]:g} and {self.time_s[at + 1]:g} s."]


@dataclass(frozen=True)
class Recording:
    file: str
    stated_time_s: Floats  # the file's own numbers; clock times count from the first row
    signals: list[Signal]
    warnings: list[str]

    @property
    def name(self) -> str:
        return Path(self.file).name

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]

    @property
    def first_time_s(self) -> float:
        return float(self.stated_time_s[0])

    @cached_property
    def time_s(self) -> Floats:
        """Seconds from the first row. They may repeat, but never fall."""
        return self.stated_time_s - self.first_time_s

    def column(self, name: str) -> Column:
        """The column of this name, in any letter case and spacing, and with or without its unit."""
        signal = self._signal(name)
        if signal.refusal:
            raise signal.refusal
        is_given = ~np.isnan(signal.values)
        if not is_given.any():
            raise InputError(f"the column '{signal.name}' has no numbers", file=self.file)
        time_s, values = self.time_s[is_given], _unwrapped(signal, signal.values[is_given])
        is_lost = _dropouts(time_s, values)
        column = Column(signal.name, signal.unit, time_s[~is_lost], values[~is_lost], time_s[is_lost])
        if is_interleaved(values) and not _is_wave(column):
            raise InputError(
                f"rows that share a time hold '{signal.name}' of several devices in turn; "
                "add a column that names the device, or keep the rows of one",
                file=self.file,
            )
        if _is_wave(column):
            raise InputError(
                f"'{signal.name}' is an instantaneous wave at the grid's frequency; "
                "export rms values, power or frequency from the recorder",
                file=self.file,
            )
        return column

    def _signal(self, name: str) -> Signal:
        found = [each for each in self.signals if each.heading == name.strip()] or [
            each
            for each in self.signals
            if _key(name) in (_key(each.heading), _key(each.name), _key(f"{each.name}[{each.unit}]"))
        ]
        if len(found) > 1:
            headings = listing(f"'{each.heading}'" for each in found)
            raise AmbiguousNameError(f"'{name}' fits more than one column: {headings}", file=self.file)
        if not found:
            known = listing((f"'{' '.join(each.split())}'" for each in self.names), 100)
            hint = (
                "" if name.isascii() or known.isascii() else "; if those are garbled, save the file as UTF-8"
            )
            raise InputError(f"there is no column '{name}'; the columns are {known}{hint}", file=self.file)
        return found[0]


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold()).replace("(", "[").replace(")", "]")


def usual_step_s(time_s: Floats) -> float:
    """The median step between distinct times; infinite if there is none."""
    steps = np.abs(np.diff(time_s))
    return float(np.median(steps[steps > 0])) if steps.any() else np.inf


def _unwrapped(signal: Signal, values: Floats) -> Floats:
    unit = signal.unit.lower() or ("deg" if re.search(r"ang|phase", signal.name, re.IGNORECASE) else "")
    turn = 360.0 if unit.startswith(("deg", "°")) and "c" not in unit else math.tau if unit in _RADIANS else 0
    turn = math.tau if turn and not signal.unit and np.abs(values).max() <= math.tau else turn
    is_wrapped = turn and np.ptp(values) <= 1.001 * turn and np.any(np.abs(np.diff(values)) > 0.75 * turn)
    return np.unwrap(values, period=turn) if is_wrapped else values


def _dropouts(time_s: Floats, values: Floats) -> Mask:
    """Mark the short runs of zeros that a signal jumps to and back from, as a recorder saves a lost frame."""
    is_lost, padded = np.zeros(len(values), bool), np.concatenate([[1], values, [1]])
    runs = np.flatnonzero(np.diff(padded == 0)).reshape(-1, 2)
    if len(runs) and np.mean(values == 0) < _MOST_LOST:
        level = np.median(np.abs(values[values != 0]))
        for start, end in runs:
            sides = [each for each in (values[:start][::-1][:4], values[end : end + 4]) if len(each)]
            jump = min(abs(each[0]) for each in sides)
            steps = np.median([np.abs(np.diff(each[each != 0])).max(initial=0) for each in sides])
            is_lost[start:end] = time_s[end - 1] - time_s[start] < 1 and jump > max(5 * steps, level / 2)
    return is_lost


def is_interleaved(values: Floats) -> bool:
    """Tell whether each value is far nearer to one a few rows on than to the next, as of several signals."""
    head = values[:5000]
    moves = [np.median(np.abs(head[lag:] - head[:-lag])) for lag in range(1, min(9, len(head) // 8))]
    return len(moves) > 1 and bool(moves[0] > 20 * min(moves[1:]) > 0)


def _is_wave(column: Column) -> bool:
    """Most of its power, with that of its mean, lies at the grid's frequency."""
    first_rows = np.flatnonzero(np.diff(column.time_s, prepend=-np.inf))
    time_s = column.time_s[first_rows]
    step_s = usual_step_s(time_s)
    if step_s > 0.5 / _MAINS_HZ[1]:
        return False
    resolution_hz = 1 / (len(time_s) * step_s)
    if resolution_hz > _MAINS_HZ[0]:  # less than a cycle, so only the unit can tell
        return column.unit.lower() in ("v", "kv", "a", "ka")
    power = np.abs(np.fft.fft(column.values[first_rows])) ** 2
    hz = np.abs(np.fft.fftfreq(len(time_s), step_s))
    at_mains = (hz > _MAINS_HZ[0] - resolution_hz / 2) & (hz < _MAINS_HZ[1] + resolution_hz / 2)
    return bool(power[at_mains].sum() > 0.5 * power.sum())


def check_size(rows: int, columns: int, file: str) -> None:
    if rows * columns > limits.RECORD_VALUES:
        raise InputError(
            f"it has more than the limit of {limits.RECORD_VALUES:,} values; export fewer rows or columns",
            file=file,
        )


def binary_signal(name: str, unit: str, values: Floats, file: str) -> Signal:
    """A channel that has no cells to check one by one."""
    wild = np.flatnonzero(np.abs(values) > 1e12)
    if not wild.size:
        return Signal(name, name, unit, values)
    cause = f"{name} is {values[wild[0]]:g}, which is not a number of sensible size"
    return Signal(name, name, unit, values, InputError(cause, f"row {wild[0] + 1}", file))
