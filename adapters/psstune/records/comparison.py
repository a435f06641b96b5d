"""Simulates records, and sets each column beside its trace."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.records.alignment import (
    close_shift,
    first_event_s,
    level,
    rough_shift,
    rows_at_rest,
    simulated_span_s,
)
from psstune.records.experiment import Experiment, Rerun, Traces
from psstune.records.matches import STILL, ColumnMatch, RecordMatch
from psstune.records.signals import Signal
from psstune.running.workers import Workers
from psstune.simulator.time_domain.recording import Run

_STIRS = 1e-4  # our column then moves
_ELSEWHERE_PU = {"p_pu": 0.1, "q_pu": 0.1, "terminal_pu": 0.03}  # a gap at rest that is no meter's offset
_SLACK_S = 0.05  # that a window may run past its simulation without remark


def compare_records(experiments: Sequence[Experiment], source: str, workers: Workers) -> list[RecordMatch]:
    first, *others = (each.rerun() for each in experiments)
    if others:
        return matches_of(experiments, workers.map(_run, None, [first, *others], "Simulating"), source)
    run = first.run(lambda done, total: workers.progress("Simulating", done, total, "steps"))
    return matches_of(experiments, [run], source)


def _run(_: None, rerun: Rerun) -> Run | InputError:
    return rerun.run()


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
    if np.abs(recorded - theirs).max() <= STILL and np.ptp(simulated) <= _STIRS:
        return None
    offset, event_s = theirs - ours, first_event_s(time_s - shift_s, experiment.events_s) + shift_s
    noise = _noise(recorded, rest)
    return ColumnMatch(
        signal.name, signal.heading, offset, ours, noise, event_s, time_s, recorded - offset, simulated
    )


def _noise(values: Floats, rest: slice) -> float:
    """Give the rms at rest, by the median, which a spike does not move.

    A wrong model can put the event late, so the first rows count too. With few at rest, it goes by the steps.
    """
    count = len(values[rest])
    stretches = [values[rest], values[:count]] if count >= 20 else [np.diff(values, 3) / math.sqrt(20)]
    return min(
        (1.48 * float(np.median(np.abs(each - np.median(each)))) for each in stretches if len(each)),
        default=0.0,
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
