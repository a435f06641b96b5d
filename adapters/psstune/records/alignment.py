"""Finds where in a record its disturbance lies. A shift is the record's time less the simulation's."""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads `signal` and `stats` on first use, so that other commands do not wait for them
from scipy.optimize import minimize_scalar

from psstune.base.arrays import Floats
from psstune.records.experiment import Experiment, Traces
from psstune.records.signals import Signal

_GRID_S, _MOST_POINTS = 0.01, 500_000
_REACH_S = 0.25  # of the close search: half the period of a fast swing
_MOST_ROWS = 5_000  # that the close search looks at
_REST_S = 2.0  # more would bring in the drift of a real unit
_LEAST_REST_S = 1.0  # that is compared, however early the study has its first event


def simulated_span_s(experiment: Experiment, traces: Traces) -> tuple[float, float]:
    """With some rest before the first event."""
    return min(0.0, experiment.events_s[0] - _LEAST_REST_S), float(traces["time_s"][-1])


def rough_shift(experiment: Experiment, signals: Sequence[Signal], traces: Traces) -> float:
    """Of all that put an event in the window, the shift at which the simulation explains the most.

    Each column may take any offset and any positive scale, so wrong units or a wrong gain do not mislead it.
    """
    start, end = experiment.span_s
    step_s = max(_GRID_S, (end - start) / _MOST_POINTS)
    theirs_s, ours_s = (
        np.arange(start, end + step_s, step_s),
        np.arange(*simulated_span_s(experiment, traces), step_s),
    )
    shifts = start - ours_s[0] + step_s * scipy.signal.correlation_lags(len(theirs_s), len(ours_s))
    explained: Floats = np.zeros(len(shifts))
    for signal in signals:
        theirs = np.interp(theirs_s, signal.time_s, signal.values)
        explained += _share_explained(theirs, np.interp(ours_s, traces["time_s"], traces[signal.name]))
    has_event = np.any(
        [(start - step_s <= shifts + event) & (shifts + event < end) for event in experiment.events_s], axis=0
    )
    return float(shifts[has_event][np.argmax(explained[has_event])])


def _share_explained(theirs: Floats, ours: Floats) -> Floats:
    """At each lag, the share of their variance that a regression on ours removes, where the two overlap."""
    theirs, ours = theirs - theirs.mean(), ours - ours[0]
    all_theirs, all_ours = np.ones(len(theirs)), np.ones(len(ours))
    count, sum_ours = scipy.signal.correlate(all_theirs, all_ours), scipy.signal.correlate(all_theirs, ours)
    covariance = (
        scipy.signal.correlate(theirs, ours) - scipy.signal.correlate(theirs, all_ours) * sum_ours / count
    )
    variance = scipy.signal.correlate(all_theirs, ours**2) - sum_ours**2 / count
    floor = 1e-9 * float(ours @ ours)  # above the rounding of the transforms
    share: Floats = np.maximum(covariance, 0) ** 2 / (
        np.maximum(variance, floor) * (theirs @ theirs) + 1e-300
    )
    return share


def close_shift(rough_s: float, columns: Sequence[tuple[Floats, Floats, Floats]], ours_s: Floats) -> float:
    """The shift nearby with the least squared error. A column is their times, their values, and ours."""
    thinned = [
        (time_s[::stride], values[::stride], ours, np.ptp(values))
        for time_s, values, ours in columns
        if np.ptp(values) and (stride := len(time_s) // _MOST_ROWS + 1)
    ]

    def error(change_s: float) -> float:
        return sum(
            float(np.mean((np.interp(time_s - rough_s - change_s, ours_s, ours) - values) ** 2) / size**2)
            for time_s, values, ours, size in thinned
        )

    best = min(sorted(np.arange(-_REACH_S, _REACH_S, _GRID_S), key=abs), key=error)
    found = minimize_scalar(error, bounds=(best - _GRID_S, best + _GRID_S), options={"xatol": 1e-7})
    return rough_s + float(min(best, found.x, key=error))


def first_event_s(time_s: Floats, events_s: Sequence[float]) -> float:
    """Give the first event that these rows have."""
    return next((each for each in events_s if each > time_s[0] - _REACH_S), events_s[-1])


def rows_at_rest(time_s: Floats, events_s: Sequence[float]) -> slice:
    """Those just before the first event that the rows have. It is empty if they begin with that event."""
    event = first_event_s(time_s, events_s)
    return slice(*np.searchsorted(time_s, [event - _REST_S, event]))


def level(values: Floats, rows: slice) -> float:
    """Trimmed, so that a spike, or an event that comes a little early, does not count."""
    return float(scipy.stats.trim_mean(values[rows], 0.2) if len(values[rows]) else values[0])
