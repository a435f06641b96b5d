"""A record beside its simulation, and whether the two agree."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter
from threadpoolctl import threadpool_limits

from psstune.base.arrays import Floats
from psstune.base.output import Record
from psstune.design.check import CheckResult
from psstune.records.swings import measure
from psstune.records.swings.modes import MeasuredMode
from psstune.records.swings.samples import FEWEST_SAMPLES, thinned

LIMIT = 0.15  # on a column's error while it moves; a half of it on its last level, and a third on a frequency
STILL = 1e-6
_SETTLED = 0.1  # of the largest departure from the last level
_QUIET = 0.4  # the noise, as a share of the movement, at which a column tells nothing
_LEAST_S, _LONGEST_STEP_S, _LEAST_DAMPING_GAP = 0.9, 0.25, 0.01


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True)
class ColumnMatch:
    """On the record's times. Its values are in psstune's units, at the simulation's level at rest."""

    name: str
    heading: str  # in the record
    offset: float  # that was taken out
    level: float  # at rest
    noise: float  # the record's rms there
    event_s: float
    time_s: Floats = field(repr=False)
    recorded: Floats = field(repr=False)
    simulated: Floats = field(repr=False)

    @cached_property
    def excursion(self) -> float:
        return float(np.abs(self.recorded - self.level).max())

    @property
    def moves(self) -> bool:
        return self.excursion > STILL

    @property
    def error(self) -> float:
        return float(np.abs(self.simulated - self.recorded).max()) / self.excursion if self.moves else 1.0

    @property
    def rms_error(self) -> float:
        return _rms(self.simulated - self.recorded) / self.excursion if self.moves else 1.0

    @cached_property
    def covered_s(self) -> float:
        """The time for which it has rows, in the two seconds after the event."""
        near = self.time_s[(self.time_s >= self.event_s - 1e-9) & (self.time_s <= self.event_s + 2)]
        return float(np.minimum(np.diff(near), _LONGEST_STEP_S).sum())

    @cached_property
    def _without_spikes(self) -> Floats:
        gaps = self.recorded - self.simulated
        usual = median_filter(gaps, 3, mode="mirror")
        is_spike = np.abs(gaps - usual) > 6 * self.noise + _SETTLED * np.ptp(self.simulated)
        return np.where(is_spike, self.simulated + usual, self.recorded)

    @cached_property
    def _moving(self) -> slice:
        """The rows from the event until both sides have settled. The rest would only dilute an error."""
        first = min(int(np.searchsorted(self.time_s, self.event_s)), len(self.time_s) - 1)
        ends = [int(np.searchsorted(self.time_s, self.event_s + _LEAST_S))]
        for values, noise in ((self._without_spikes[first:], self.noise), (self.simulated[first:], 0)):
            departure = np.abs(values - np.median(values[-len(values) // 5 :]))
            ends += (
                first + np.flatnonzero(departure > max(_SETTLED * departure.max(), 5 * noise))[-1:]
            ).tolist()
        return slice(first, max(first, *ends) + 1)

    def _beyond_noise(self, values: Floats) -> float:
        return math.sqrt(max(_rms(values[self._moving]) ** 2 - self.noise**2, 0))

    @cached_property
    def _movement(self) -> float:
        """The record's; or half the model's, where that is more."""
        return max(
            self._beyond_noise(self._without_spikes - self.level),
            _rms(self.simulated[self._moving] - self.level) / 2,
            STILL,
        )

    @property
    def is_quiet(self) -> bool:
        return self.noise > _QUIET * self._movement

    @property
    def tells(self) -> bool:
        return self.covered_s >= _LEAST_S and not self.is_quiet

    @property
    def moving_error(self) -> float:
        """The rms error while the unit moves, as a share of that movement, and without the record's noise."""
        return self._beyond_noise(self.simulated - self._without_spikes) / self._movement

    @property
    def settled_error(self) -> float:
        """The error of its change in level, beyond the noise; 0 for one that comes back to rest."""
        last = slice(-(len(self.time_s) - self._moving.start) // 5, None)
        theirs, ours = (
            float(np.mean(each[last])) - self.level for each in (self._without_spikes, self.simulated)
        )
        doubt = 3 * self.noise / math.sqrt(len(self.time_s[last]))
        is_step = abs(ours) > max(0.5 * np.abs(self.simulated - self.level).max(), STILL)
        return max(abs(ours - theirs) - doubt, 0) / abs(ours) if is_step else 0.0

    def objection(self, limit: float) -> str | None:
        if self.tells and self.moving_error > limit:
            return f"'{self.heading}' is off by {self.moving_error:.0%} while it moves"
        if self.tells and self.settled_error > limit / 2:
            return (
                f"the level that '{self.heading}' settles at is off by {self.settled_error:.0%} of its change"
            )
        return None

    def result(self, limit: float) -> CheckResult:
        return "cannot tell" if not self.tells else "fail" if self.objection(limit) else "pass"

    def modes(self, values: Floats) -> Sequence[MeasuredMode]:
        samples = thinned(self.time_s, values)
        return measure(samples).modes if len(samples) > 2 * FEWEST_SAMPLES else ()

    def record(self) -> Record:
        keys = (
            "name",
            "error",
            "rms_error",
            "moving_error",
            "settled_error",
            "excursion",
            "offset",
            "heading",
        )
        return {key: getattr(self, key) for key in keys}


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

    @property
    def moving_error(self) -> float:
        return max((each.moving_error for each in self.columns if each.tells), default=math.nan)

    @cached_property
    def swing(self) -> tuple[MeasuredMode, MeasuredMode] | None:
        """The record's strongest mode and the model's nearest, in the clearest power or speed."""
        columns = [
            each
            for each in self.columns
            if each.name.startswith(("p_pu", "speed")) and each.moves and each.tells
        ]
        for column in sorted(columns, key=lambda each: each.noise / each.excursion)[:1]:
            with threadpool_limits(1):  # the matrices are small
                if (theirs := column.modes(column._without_spikes)) and (
                    ours := column.modes(column.simulated)
                ):
                    return theirs[0], min(
                        ours, key=lambda each: abs(each.frequency_hz - theirs[0].frequency_hz)
                    )
        return None

    def _objections(self, limit: float) -> Iterator[str]:
        if not self.is_complete:
            yield "the simulation ended early"
        if self.swing:
            theirs, ours = self.swing
            gap = max(
                theirs.damping_range[0] - ours.damping_range[1],
                ours.damping_range[0] - theirs.damping_range[1],
            )
            hz, ratios = zip(
                *((each.frequency_hz, each.damping_ratio) for each in (ours, theirs)), strict=True
            )
            if abs(hz[0] / hz[1] - 1) > limit / 3:
                yield "the mode is at {:.2f} Hz, and the record's at {:.2f} Hz".format(*hz)
            elif gap > limit * (theirs.damping_ratio + _LEAST_DAMPING_GAP / LIMIT):
                yield "the damping ratio is {:.3f}, and the record's {:.3f}".format(*ratios)
        yield from filter(None, (each.objection(limit) for each in self.columns))

    def judged(self, limit: float = LIMIT) -> tuple[CheckResult, str]:
        """Give the result, and the reason for any but a pass."""
        if objection := next(self._objections(limit), None):
            return "fail", objection
        if (short := min(self.columns, key=lambda each: each.covered_s)).covered_s < _LEAST_S:
            return (
                "cannot tell",
                f"'{short.heading}' has only {short.covered_s:.2f} s after the event, "
                "too little for a full swing",
            )
        if all(each.is_quiet for each in self.columns):
            return "cannot tell", "the unit hardly moves beyond the noise"
        return "pass", ""

    def result(self, limit: float = LIMIT) -> CheckResult:
        return self.judged(limit)[0]

    def agrees(self, limit: float = LIMIT) -> bool:
        return self.result(limit) == "pass"

    def record(self, limit: float = LIMIT) -> Record:
        sides = zip(("recorded", "simulated"), self.swing or (), strict=False)
        return {
            "name": self.name,
            "result": self.result(limit),
            "reason": self.judged(limit)[1] or None,
            "shift_s": self.shift_s,
            "scenario": self.scenario,
            "window_s": list(self.window_s),
            "swing": {side: mode.record() for side, mode in sides} or None,
            "columns": [each.record() for each in self.columns],
        }


def worst_record(records: Sequence[RecordMatch], limit: float = LIMIT) -> RecordMatch:
    order = ("pass", "cannot tell", "fail")
    return max(records, key=lambda each: (order.index(each.result(limit)), each.moving_error))
