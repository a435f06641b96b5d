"""Least squares on the logarithms of the free values, and on each record's shift in time.

Each value is pulled toward its start, as by one more measurement that is as good as data sheets usually are.

Runs are dear, so the search uses quick ones, with a long time step. It goes in rounds. After each, a full
run sets the weights, and its difference from the quick run is added to those of the next round. So the long
step leaves no bias. The search ends when a round finds nothing left to gain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.records.comparison import matches_of
from psstune.records.experiment import Traces
from psstune.records.fitting.free_values import FreeValue, is_possible, room
from psstune.records.fitting.misfit import Misfit
from psstune.records.fitting.simulations import Runs, Simulations, Values
from psstune.records.matches import RecordMatch
from psstune.simulator.time_domain.recording import Run

FARTHEST = 20.0  # the factor by which a value may leave its start
_QUICK_STEP_S = 0.025  # a swing of 2 Hz then runs 0.8% slow
_QUICK_TOLERANCE = 1e-6  # tight, since slopes come from small differences between runs
_ROUNDS, _MOST_TRIALS = 5, 12  # the latter in a round
_NUDGE, _NUDGE_S = 0.002, 0.002  # for the slopes: of a value's logarithm, and of a shift
_FIRST_STRIDE, _FIRST_STRIDE_S = math.log(2), 0.1
_SHIFT_ROOM_S = 0.3  # in a round
_SETTLED = 0.1  # of the sum of squares; the next step would be a third of a standard deviation
_NO_CHANGE = 1e-4  # of any value
_SAME_VALUES, _NO_ERROR = 1e-3, 0.01  # from one round to the next; and as a share of an excursion


@dataclass(frozen=True)
class Solution:
    values: Values
    slopes: Floats  # of the records' weighted residuals, by each value's logarithm and then by each shift
    pulls: Floats  # one over the standard deviation of each logarithm, before the records are seen
    is_settled: bool
    before: Sequence[RecordMatch]
    after: Sequence[RecordMatch]


def search(simulations: Simulations) -> Solution:
    experiments, source = simulations.experiments, simulations.study.source
    start = tuple(each.start for each in simulations.free)
    values = tuple(each.start or each.size / 2 for each in simulations.free)
    matches = _prepare(simulations, values)
    found = _Round(simulations, values, matches, None).solved()
    for _ in range(_ROUNDS):
        values = found.values
        full, first = simulations.full(values, start)
        matches = matches_of(experiments, full, source)
        this_round = _Round(simulations, values, matches, full)
        found = this_round.solved()
        if has_stopped := np.allclose(found.values, values, rtol=_SAME_VALUES, atol=0):
            break
    # Without noise, ever smaller gains stay significant, so a round never calls itself settled.
    is_exact = all(each.rms_error < _NO_ERROR for each in matches)
    return Solution(
        values,
        this_round.record_slopes(),
        _pulls(simulations.free, values),
        has_stopped and (found.is_settled or is_exact),
        matches_of(experiments, first, source),
        matches,
    )


def _prepare(simulations: Simulations, values: Values) -> list[RecordMatch]:
    """Chooses the quick runs' step and length, and gives the records beside the first of them."""
    experiments = simulations.experiments
    quick = [each.rerun(step_s=max(each.disturbance.step_s, _QUICK_STEP_S)) for each in experiments]
    quick = [replace(each, tolerance=_QUICK_TOLERANCE) for each in quick]
    simulations.set_quick(quick)
    matches = matches_of(
        experiments, simulations.quick(values, *_nudged(simulations, values))[0], simulations.study.source
    )
    for each in matches:
        if not each.is_complete:
            raise InputError(
                "with the starting values the unit does not get through the disturbance; start nearer",
                f"record '{each.name}'",
                simulations.study.source,
            )
    ends_s = [
        min(rerun.disturbance.duration_s, each.window_s[1] - each.shift_s + 2 * _SHIFT_ROOM_S)
        for rerun, each in zip(quick, matches, strict=True)
    ]
    simulations.set_quick(
        [
            replace(rerun, disturbance=rerun.disturbance.model_copy(update={"duration_s": end_s}))
            for rerun, end_s in zip(quick, ends_s, strict=True)
        ]
    )
    return matches


def _rounded(value: float) -> float:
    """As it is written to the study."""
    return float(f"{value:.6g}")


def _nudged(simulations: Simulations, values: Values) -> list[Values]:
    """With each value in turn a little larger; or smaller, where that is impossible."""
    trials = []
    for at, value in enumerate(values):
        up, down = (
            (*values[:at], _rounded(value * (1 + each)), *values[at + 1 :]) for each in (_NUDGE, -_NUDGE)
        )
        trials.append(up if is_possible(simulations.unit_with(up)) else down)
    return trials


def _pulls(free: Sequence[FreeValue], values: Values) -> Floats:
    return np.array(
        [
            1 / math.log(each.trust) if each.start else value / each.size
            for each, value in zip(free, values, strict=True)
        ]
    )


def _traces(runs: Runs) -> list[Traces] | None:
    found: list[Traces] = [
        each.columns for each in runs if isinstance(each, Run) and each.ending == "completed"
    ]
    return found if len(found) == len(runs) else None


@dataclass(frozen=True)
class _Reached:
    values: Values
    is_settled: bool


class _Settled(Exception):
    """Ends `least_squares`, which would spend more runs to learn the same."""

    def __init__(self, values: Values) -> None:
        self.values = values


class _Round:
    """Its variables are the changes from where it begins. `full` has the full runs there, if any."""

    def __init__(
        self, simulations: Simulations, values: Values, matches: Sequence[RecordMatch], full: Runs | None
    ) -> None:
        self._simulations, self._values, self._count = simulations, values, len(values)
        self._misfits = [
            Misfit(match, full is not None, experiment.jumps_s)
            for match, experiment in zip(matches, simulations.experiments, strict=True)
        ]
        self._shifts_s = np.array([each.shift_s for each in matches])
        exact, quick = _traces(full) if full else None, _traces(simulations.quick(values)[0])
        self._corrections: list[list[tuple[int, Traces]]] = [
            [(1, exact[at]), (-1, quick[at])] if exact and quick else [] for at in range(len(matches))
        ]
        self._origin = np.zeros(len(values) + len(matches))
        self._bounds = (self._edge(-1), self._edge(1))

    def _edge(self, side: int) -> Floats:
        unit = self._simulations.unit_with(self._values)
        factors = [
            room(unit, free, value, free.size * FARTHEST**side / value)
            for free, value in zip(self._simulations.free, self._values, strict=True)
        ]
        reaches = [max(side * math.log(each), 1e-9) for each in factors]
        return np.array([side * each for each in (*reaches, *[_SHIFT_ROOM_S] * len(self._misfits))])

    def solved(self) -> _Reached:
        strides = [*[_FIRST_STRIDE] * self._count, *[_FIRST_STRIDE_S] * len(self._misfits)]
        try:
            found = least_squares(
                self._residuals,
                self._origin,
                self._slopes_unless_settled,
                self._bounds,
                method="dogbox",  # it can start on a bound, as where Xq equals Xd
                x_scale=strides,
                ftol=1e-4,
                xtol=1e-4,
                max_nfev=_MOST_TRIALS,
            )
        except _Settled as settled:
            return _Reached(settled.values, True)
        return _Reached(self._values_at(found.x), found.status > 0)

    def record_slopes(self) -> Floats:
        """Where the round begins."""
        return self._slopes(self._origin)[self._count :]

    def _values_at(self, changes: Floats) -> Values:
        return tuple(
            _rounded(value * math.exp(change)) if change else value
            for value, change in zip(self._values, changes, strict=False)
        )

    def _weighted(self, values: Values, shifts_s: Floats) -> Floats | None:
        """The pulls, and then the records' residuals. None if a run failed."""
        if not (runs := _traces(self._simulations.quick(values)[0])):
            return None
        pulls = [
            math.log(value / each.start, each.trust) if each.start else value / each.size
            for each, value in zip(self._simulations.free, values, strict=True)
        ]
        parts = zip(self._misfits, runs, self._corrections, shifts_s, strict=True)
        return np.concatenate(
            [pulls, *(misfit.residuals([(1, run), *more], shift_s) for misfit, run, more, shift_s in parts)]
        )

    def _residuals(self, changes: Floats) -> Floats:
        values = self._values_at(changes)
        # The slopes are nearly always wanted next, and other workers can find them meanwhile.
        self._simulations.quick(values, *_nudged(self._simulations, self._simulations.anchor_for(values)))
        found = self._weighted(values, self._shifts_s + changes[self._count :])
        return np.full_like(self._residuals(self._origin), np.inf) if found is None else found

    def _slopes(self, changes: Floats) -> Floats:
        values = self._simulations.anchor_for(self._values_at(changes))
        shifts_s, slopes = self._shifts_s + changes[self._count :], []
        here = self._weighted(values, shifts_s)
        for at, nudged in enumerate(_nudged(self._simulations, values)):
            there = self._weighted(nudged, shifts_s)
            if here is None or there is None:  # it is hemmed in on both sides, so only its pull is known
                slopes.append(
                    np.eye(1, len(self._residuals(changes)), at)[0]
                    * _pulls(self._simulations.free, values)[at]
                )
            else:
                slopes.append((there - here) / math.log(nudged[at] / values[at]))
        for nudge in _NUDGE_S * np.eye(len(changes))[self._count :]:
            slopes.append(
                (self._residuals(changes + nudge) - self._residuals(changes - nudge)) / (2 * _NUDGE_S)
            )
        return np.column_stack(slopes)

    def _slopes_unless_settled(self, changes: Floats) -> Floats:
        """What a Gauss-Newton step within the bounds would gain tells whether it is worth its runs."""
        slopes, residuals = self._slopes(changes), self._residuals(changes)
        low, high = self._bounds
        best = lsq_linear(slopes, -residuals, (low - changes, high - changes), method="bvls")
        if (
            residuals @ residuals - 2 * best.cost < _SETTLED
            or np.abs(best.x[: self._count]).max() < _NO_CHANGE
        ):
            raise _Settled(self._values_at(changes))
        return slopes
