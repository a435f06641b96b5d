"""A record's residuals, weighted so that their sum of squares is what a statistician's would be.

A field record's residuals are not independent: the model's own error runs through many rows, and through
several columns at once. To count each row as news would make a fit look many times surer than it is. So a
column is weighted as if its noise were white, but as strong as it is at its worst frequency. And columns
whose residuals move together count as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from psstune.base.arrays import Floats
from psstune.records.experiment import Traces
from psstune.records.matches import ColumnMatch, RecordMatch

_BIN_S = 0.025  # rows are averaged over this; a unit's swings are far slower
_JUMP_S = 0.025  # to either side of a jump. No meter follows it, and it has no slope in time.
_HIGHEST_HZ = 5.0  # of the noise that can pass for a change in the model
_SMOOTHING = 3  # lines of the spectrum that are averaged
_ABSORBED = 2  # a fit takes up about half of the noise that is most like its values' effect
_LINES = 5  # that a smooth error is spread over
_FIRST_GUESS, _LEAST = 0.01, 0.001  # rms errors of the model, as shares of the excursion


@dataclass(frozen=True)
class _Binned:
    column: ColumnMatch
    bins: np.ndarray  # of each row
    counts: np.ndarray  # of rows in each bin

    def residuals(self, simulated: Floats) -> Floats:
        """About their mean, since the level at rest is uncertain too. A gap in the record has zeros."""
        sums = np.bincount(self.bins, simulated - self.column.recorded, len(self.counts))
        means, filled = sums / np.maximum(self.counts, 1), self.counts > 0
        shares: Floats = filled * (means - means[filled].mean()) / self.column.excursion
        return shares


def _away_from(column: ColumnMatch, jumps_s: Floats) -> ColumnMatch:
    rows = np.all(np.abs(column.time_s[:, None] - jumps_s) > _JUMP_S, axis=1)
    rows |= not rows.any()
    return replace(
        column, time_s=column.time_s[rows], recorded=column.recorded[rows], simulated=column.simulated[rows]
    )


class Misfit:
    """Of one record, on the rows that `match` compared. If `is_fitted`, those residuals set the weights."""

    def __init__(self, match: RecordMatch, is_fitted: bool, jumps_s: Sequence[float] = ()) -> None:
        (start, end), columns = match.window_s, [each for each in match.columns if each.moves]
        self._bin_s = max(_BIN_S, *(float(np.median(np.diff(each.time_s))) for each in columns))
        self._columns = []
        for whole in columns:
            column = _away_from(whole, np.add(jumps_s, match.shift_s))
            bins = np.rint((column.time_s - start) / self._bin_s).astype(int)
            count = int(np.rint((end - start) / self._bin_s)) + 1
            self._columns.append(_Binned(column, bins, np.bincount(bins, minlength=count)))
        self._variances = np.array([self._as_white(each, _FIRST_GUESS) for each in self._columns])
        if is_fitted:
            residuals = np.array([each.residuals(each.column.simulated) for each in self._columns])
            peaks = [self._peak(*pair) for pair in zip(self._columns, residuals, strict=True)]
            directions = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)
            moving_together = max(1.0, float(np.linalg.norm(directions, 2)) ** 2)
            self._variances = moving_together * np.array(peaks)

    @staticmethod
    def _as_white(column: _Binned, rms: float) -> float:
        """The variance of white noise that is as strong, at one frequency, as a smooth error of this size."""
        return rms**2 * np.count_nonzero(column.counts) / _LINES

    def _peak(self, column: _Binned, residuals: Floats) -> float:
        power = np.abs(np.fft.rfft(residuals)[1:]) ** 2 / np.count_nonzero(column.counts)
        is_slow = np.fft.rfftfreq(len(residuals), self._bin_s)[1:] <= _HIGHEST_HZ
        peak = _ABSORBED * float(uniform_filter1d(power, _SMOOTHING)[is_slow].max(initial=0))
        return max(peak, self._as_white(column, _LEAST))

    def residuals(self, terms: Sequence[tuple[int, Traces]], shift_s: float) -> Floats:
        """The simulation is the sum of these traces, each with its sign."""
        parts = []
        for each, variance in zip(self._columns, self._variances, strict=True):
            time_s, name = each.column.time_s - shift_s, each.column.name
            simulated = np.sum(
                [sign * np.interp(time_s, traces["time_s"], traces[name]) for sign, traces in terms], axis=0
            )
            parts.append(each.residuals(simulated) / np.sqrt(variance))
        return np.concatenate(parts)
