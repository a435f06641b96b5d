"""`ringdown`: the modes in a recorded signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from psstune.base.errors import InputError, listing, with_warnings
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.records.swings import Measurement, Swing, measure
from psstune.records.swings.modes import MeasuredMode
from psstune.records.swings.samples import FEWEST_SAMPLES, HIGHEST_HZ, LOWEST_HZ, Samples, thinned
from psstune.study.records import Column, read_record

FILES = ("ringdown.json", "ringdown.svg", "ringdown.png")
_POOR_FIT = 0.3  # of the swing, unexplained

Window = tuple[float, float]


@dataclass(frozen=True)
class RingdownResult(Result):
    modes: Sequence[MeasuredMode]  # the strongest first; none if there is no clear swing
    window_s: Window  # that was fitted, or else searched
    column: Column = field(repr=False)
    swing: Swing | None = field(repr=False)
    damping_above: float | None = None  # of a swing that dies out too soon to be measured

    def _record(self) -> Record:
        return {
            "column": self.column.name,
            "unit": self.column.unit,
            "window_s": list(self.window_s),
            "modes": self._rows(),
            "damping_above": self.damping_above,
        }

    def _rows(self) -> list[Record]:
        return [mode.record() for mode in self.modes]


def ringdown(path: Path, name: str, window: Sequence[float] | str | None) -> RingdownResult:
    asked = None if window is None else _window(window)
    recording = read_record(path)
    with with_warnings(recording.warnings):
        column = recording.column(name)
        whole = thinned(column.time_s, column.values)
        samples = _samples(whole, column, asked, str(path))
    with threadpool_limits(1):  # the matrices are small
        found = measure(whole, samples if asked else None)
    fitted = found.swing.fit.samples if found.swing else samples
    window_s = fitted.start_s, fitted.end_s
    warnings = [*_remarks(samples, found, asked), *column.gap_warnings(*window_s), *recording.warnings]
    return RingdownResult(
        found.modes, window_s, column, found.swing, found.damping_above, loads="none", warnings=warnings
    )


def _window(window: Sequence[float] | str) -> Window:
    try:
        start_s, end_s = map(float, window.split(",") if isinstance(window, str) else window)
    except (TypeError, ValueError):
        raise InputError(
            f"the window is '{window}'; give its start and end in seconds, as in 1.9,6"
        ) from None
    if not start_s < end_s or math.isinf(start_s):
        raise InputError(f"the window must start before it ends, but it is {start_s:g} to {end_s:g} s")
    return start_s, end_s


def _samples(whole: Samples, column: Column, window: Window | None, file: str) -> Samples:
    samples = whole.between(*window) if window else whole
    if len(samples) < FEWEST_SAMPLES:
        span = f"'{column.name}' runs from {column.time_s[0]:g} to {column.time_s[-1]:g} s"
        what = (
            f"the window {window[0]:g} to {window[1]:g} s holds too little of it"
            if window
            else "is too short"
        )
        raise InputError(
            f"{span}, counted from the first row, and {what}; a fit needs {FEWEST_SAMPLES} rows and 0.4 s",
            file=file,
        )
    if samples.highest_hz < LOWEST_HZ:
        raise InputError(
            f"the rows are {1 / (3 * samples.highest_hz):g} s apart, which is too far to show a swing; "
            "if the time is not in seconds, give its unit, as in 'time [ms]'",
            file=file,
        )
    return samples


def _remarks(samples: Samples, found: Measurement, asked: Window | None) -> list[str]:
    swing, remarks = (
        found.swing,
        [
            f"The swing at {each:.2f} Hz builds up or is kept up. That is no ringdown, so it gets no damping "
            "ratio: something drives it, or its mode is unstable."
            for each in found.driven_hz
        ],
    )
    if samples.highest_hz < HIGHEST_HZ / 2:
        remarks.append(
            f"The rows are too far apart for modes above {samples.highest_hz:.2g} Hz; "
            "a faster mode may show at a false frequency."
        )
    if swing is None:
        none = f"There is no clear swing between {samples.start_s:g} and {samples.end_s:g} s."
        if found.damping_above:
            none += f" What there is dies out at once, so its damping ratio is above {found.damping_above}."
        return remarks if found.driven_hz else [none, *remarks]
    fitted = swing.fit.samples
    if asked and not swing.is_whole:
        remarks.append(
            f"The window holds more than one free swing does, so only {fitted.start_s:.2f} to "
            f"{fitted.end_s:.2f} s was fitted."
        )
    if swing.other_onsets_s:
        times = listing(f"{time_s:.1f}" for time_s in swing.other_onsets_s)
        remarks.append(f"The signal swings again at {times} s; --window measures that.")
    if swing.unexplained > _POOR_FIT:
        remarks.append(f"The modes leave {swing.unexplained:.0%} of the swing unexplained; look at the plot.")
    return remarks
