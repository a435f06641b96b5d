"""How closely a simulation follows a record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.base.output import Record
from psstune.design.check import CheckResult
from psstune.records.alignment import close_shift, level, rough_shift, rows_at_rest, simulated_span_s
from psstune.records.experiment import Experiment, Rerun, Traces
from psstune.records.signals import Signal
from psstune.running.workers import Workers
from psstune.simulator.time_domain.recording import Run

RMS_LIMIT = 0.15  # of a column's excursion
_STILL, _STIRS = 1e-6, 1e-4  # the record's column does not move; but ours then does
_ELSEWHERE_PU = {"p_pu": 0.1, "q_pu": 0.1, "terminal_pu": 0.03}  # a gap at rest that is no meter's offset
_LEAST_REACH = 0.4  # of the record's excursion, which a model that agrees must span
_SLACK_S = 0.05  # that a window may run past its simulation without remark


@dataclass(frozen=True)
class ColumnMatch:
    """On the record's times. Its values are in psstune's units, at the simulation's level at rest."""

    name: str
    heading: str  # in the record
    offset: float  # that was taken out
    excursion: float  # the record's largest, from rest
    time_s: Floats = field(repr=False)
    recorded: Floats = field(repr=False)
    simulated: Floats = field(repr=False)

    @property
    def error(self) -> float:
        return self._share(float(np.abs(self.simulated - self.recorded).max()))

    @property
    def rms_error(self) -> float:
        return self._share(float(np.sqrt(np.mean((self.simulated - self.recorded) ** 2))))

    @property
    def is_dwarfed(self) -> bool:
        """The model moves far less than the record. After a dropout, any rms error looks small."""
        return bool(np.ptp(self.simulated) < _LEAST_REACH * self.excursion)

    def agrees(self, limit: float) -> bool:
        return self.rms_error <= limit and not (self.is_dwarfed and limit < 1 - _LEAST_REACH)

    def _share(self, difference: float) -> float:
        return difference / self.excursion if self.excursion > _STILL else 1.0

    @property
    def moves(self) -> bool:
        return self.excursion > _STILL

    def record(self) -> Record:
        return {
            key: getattr(self, key)
            for key in ("name", "error", "rms_error", "excursion", "offset", "heading")
        }


@dataclass(frozen=True)
class RecordMatch:
    name: str
    scenario: str
    stabilizers: bool
    shift_s: float  # the record's time, from its first row, less the simulation's
    columns: Sequence[ColumnMatch]
    is_complete: bool  # the simulation lasted for as long as it was asked to
    warnings: Sequence[str]

    @property
    def window_s(self) -> tuple[float, float]:
        """Of the rows that were compared."""
        times = [float(time_s) for each in self.columns for time_s in each.time_s[[0, -1]]]
        return min(times), max(times)

    @property
    def rms_error(self) -> float:
        return max(each.rms_error for each in self.columns)

    def agrees(self, limit: float = RMS_LIMIT) -> bool:
        return self.is_complete and all(each.agrees(limit) for each in self.columns)

    def result(self, limit: float = RMS_LIMIT) -> CheckResult:
        return "pass" if self.agrees(limit) else "fail"

    def record(self, limit: float = RMS_LIMIT) -> Record:
        return {
            "name": self.name,
            "result": self.result(limit),
            "shift_s": self.shift_s,
            "scenario": self.scenario,
            "window_s": list(self.window_s),
            "columns": [each.record() for each in self.columns],
        }


def compare_records(experiments: Sequence[Experiment], source: str, workers: Workers) -> list[RecordMatch]:
    return matches_of(experiments, run_each([each.rerun() for each in experiments], workers), source)


def run_each(reruns: Sequence[Rerun], workers: Workers, label: str = "Simulating") -> list[Run | InputError]:
    if len(reruns) > 1:
        return workers.map(_run, None, reruns, label, slow=True)
    try:
        return [
            reruns[0].run(
                lambda done, total: workers.progress(label, done, total, "steps") if label else None
            )
        ]
    except InputError as error:
        return [error]


def _run(_: None, rerun: Rerun) -> Run | InputError:
    try:
        return rerun.run()
    except InputError as error:
        return error


def matches_of(
    experiments: Sequence[Experiment], runs: Sequence[Run | InputError], source: str
) -> list[RecordMatch]:
    refusals, matches = Refusals(source), []
    for experiment, run in zip(experiments, runs, strict=True):
        with refusals.at(f"record '{experiment.record.name}'"):
            if isinstance(run, InputError):
                raise run
            matches.append(match(experiment, run))
    refusals.raise_any()
    return matches


def match(experiment: Experiment, run: Run) -> RecordMatch:
    record, traces = experiment.record, run.columns
    signals = [each for each in experiment.signals if each.name in traces]
    lacking = listing(each.name for each in experiment.signals if each.name not in traces)
    off = "" if record.stabilizers else ", with its stabilizers off"
    if lacking and (record.columns or not signals):
        raise InputError(f"the model has no {lacking}{off}")

    def columns_at(shift_s: float) -> list[ColumnMatch]:
        return [found for each in signals if (found := _column(experiment, each, traces, shift_s))]

    rough_s = rough_shift(experiment, signals, traces)
    rough = [(each.time_s, each.recorded, traces[each.name]) for each in columns_at(rough_s)]
    shift_s = close_shift(rough_s, rough, traces["time_s"])
    columns = columns_at(shift_s)
    if not any(each.moves for each in columns):
        raise InputError("none of its columns moves in the window, so there is nothing to compare")
    found = RecordMatch(
        record.name, experiment.scenario, record.stabilizers, shift_s, columns, run.ending == "completed", ()
    )
    warnings = [
        *_flattering(experiment, found),
        *_doubts(experiment, run, found),
        *experiment.warnings,
        *run.warnings,
    ]
    if left_out := [
        each.heading for each in experiment.signals if each.heading not in {c.heading for c in columns}
    ]:
        warnings.append(f"These columns do not move, or the model has none such: {listing(left_out)}.")
    return replace(found, warnings=[f"Record '{record.name}': {each}" for each in warnings])


def _column(experiment: Experiment, signal: Signal, traces: Traces, shift_s: float) -> ColumnMatch | None:
    """None for one that moves on neither side. All the rest that a window begins with is compared."""
    start, end = np.add(simulated_span_s(experiment, traces), shift_s)
    rows = (signal.time_s <= end + 1e-6) & ((signal.time_s >= start) | bool(experiment.record.window_s))
    if not rows.any():
        raise InputError(f"the column '{signal.heading}' has no values while the disturbance lasts")
    time_s, recorded = signal.time_s[rows], signal.values[rows]
    simulated = np.interp(time_s - shift_s, traces["time_s"], traces[signal.name])
    rest = rows_at_rest(time_s - shift_s, experiment.events_s)
    theirs, ours = level(recorded, rest), level(simulated, rest)
    if signal.needs_level:
        if abs(theirs) <= 0.05 * np.abs(recorded).max():
            raise InputError(
                f"the column '{signal.heading}' rests near zero, so its scale is not known; "
                "give what 1 pu is in it, as in units = { NAME = 10.5 }"
            )
        recorded, theirs = recorded * ours / theirs, ours
    excursion = float(np.abs(recorded - theirs).max())
    if excursion <= _STILL and np.ptp(simulated) <= _STIRS:
        return None
    offset = theirs - ours
    return ColumnMatch(signal.name, signal.heading, offset, excursion, time_s, recorded - offset, simulated)


def _flattering(experiment: Experiment, found: RecordMatch) -> Iterator[str]:
    """What makes an rms error look smaller than the model deserves."""
    for column in (each for each in found.columns if each.moves and each.rms_error <= RMS_LIMIT):
        if column.is_dwarfed:
            at_s = column.time_s[np.abs(column.recorded - column.simulated).argmax()]
            yield (
                f"At {at_s:.2f} s the column '{column.heading}' goes far beyond all that the model does, so "
                "it disagrees, however small its rms error. If that is a dropout, empty those cells."
            )
        later = column.time_s >= experiment.events_s[0] + found.shift_s
        stirred = replace(column, recorded=column.recorded[later], simulated=column.simulated[later])
        if 0 < later.mean() < 0.5 and stirred.rms_error > RMS_LIMIT:
            yield (
                f"Most of its window is rest. From the event on, the rms error of '{column.heading}' is "
                f"{stirred.rms_error:.0%}; start window_s a second or two before the event."
            )


def _doubts(experiment: Experiment, run: Run, found: RecordMatch) -> list[str]:
    doubts, (start, end) = [], found.window_s
    if not found.is_complete:
        doubts.append(f"The simulation ended early, at {run.columns['time_s'][-1]:.2f} s ({run.ending}).")
    elif experiment.span_s[1] > end + _SLACK_S or experiment.span_s[0] < start - _SLACK_S:
        doubts.append(
            f"Only its rows from {start:.2f} to {end:.2f} s were compared; "
            "window_s and the disturbance's duration_s set that."
        )
    rest = rows_at_rest(found.columns[0].time_s - found.shift_s, experiment.events_s)
    if rest.stop - rest.start < 3:
        doubts.append(
            "It has hardly a row before the event, so its level at rest is unsure; start it earlier."
        )
    gaps = []
    for column in found.columns:
        quantity, ours = column.name.partition(":")[0], float(column.simulated[0])
        if abs(column.offset) > _ELSEWHERE_PU.get(quantity, np.inf) * max(1, abs(ours)):
            gaps.append(f"{column.name} is {ours + column.offset:.3f} in it and {ours:.3f} in the model")
    if gaps:
        doubts.append(
            f"At rest, {listing(gaps, 3)}. Check the columns' units, and that scenario "
            f"'{found.scenario}' is the test's operating point."
        )
    return doubts
