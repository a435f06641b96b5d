"""A stretch of a signal, thinned to the rate that rotor swings need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psstune.base.arrays import Floats
from psstune.study.records.recording import usual_step_s

LOWEST_HZ, HIGHEST_HZ = 0.1, 5.0
FEWEST_SAMPLES = 20
_NOISE_FLOOR = 1e-3  # of the largest swing
_STEP_S = 0.02  # the mean over this long all but removes what would fold into the band


@dataclass(frozen=True)
class Samples:
    time_s: Floats  # rising
    values: Floats
    mean_over_s: float = 0.0  # each value is the mean of the record over this long

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def start_s(self) -> float:
        return float(self.time_s[0])

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def highest_hz(self) -> float:
        """A cycle needs three samples."""
        return min(HIGHEST_HZ, 1 / (3 * usual_step_s(self.time_s)))

    @cached_property
    def _about_line(self) -> Floats:
        line = np.polynomial.Polynomial.fit(self.time_s, self.values, 1)
        return np.asarray(self.values - line(self.time_s))

    @cached_property
    def floor(self) -> float:
        """The least noise that is assumed, so that a simulator's rounding is not fitted too."""
        swing = float(np.abs(self._about_line).max())
        return max(_NOISE_FLOOR * swing, 1e-11 * float(np.abs(self.values).max()), 1e-50)

    @cached_property
    def energy(self) -> float:
        """The sum of squares about a straight line."""
        return float(self._about_line @ self._about_line) + len(self) * self.floor**2

    def between(self, start_s: float, end_s: float) -> "Samples":
        inside = slice(np.searchsorted(self.time_s, start_s), np.searchsorted(self.time_s, end_s, "right"))
        return Samples(self.time_s[inside], self.values[inside], self.mean_over_s)


def thinned(time_s: Floats, values: Floats) -> Samples:
    """The means of runs of rows. Unlike a filter, that leaves every mode as it is, and white noise white."""
    step_s = min(usual_step_s(time_s), _STEP_S)
    rows_in_run = int(_STEP_S / step_s + 0.01)
    runs = np.floor(((time_s - time_s[0]) / step_s + 0.5) / rows_in_run)
    _, starts, counts = np.unique(runs, return_index=True, return_counts=True)
    mean_time_s, means = (np.add.reduceat(each, starts) / counts for each in (time_s, values))
    return Samples(mean_time_s, means, rows_in_run * step_s if rows_in_run > 1 else 0.0)
