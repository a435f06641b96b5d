"""The part of the complex plane in which all of a large grid's eigenvalues are found."""

import math
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats, Mask

MOST_DAMPING = 0.6  # beyond it, a search would reach the crowd on the real axis
ZERO = 1e-5  # 1/s; what is smaller counts as zero

Disc = tuple[complex, float]  # its centre and its radius
WHOLE_PLANE: tuple[Disc, ...] = ((0j, 1e100),)


@dataclass(frozen=True)
class Region:
    """The right half-plane, and left of it the oscillations that are weak."""

    band_hz: tuple[float, float]
    damping_ratio: float  # in the band
    outside: float = 0.0  # the same, outside it
    real_part: float = 0.0  # in the band, whatever is right of this counts too

    def in_band(self, values: Complexes) -> Mask:
        """Either of a conjugate pair."""
        low, high = (math.tau * edge for edge in self.band_hz)
        return (np.abs(values.imag) >= low) & (np.abs(values.imag) <= high)

    def least_damping(self, values: Complexes) -> Floats:
        """The region's edge at the frequency of each."""
        edge = np.maximum(self.damping_ratio, -self.real_part / (np.abs(values) + ZERO))
        return np.minimum(np.where(self.in_band(values), edge, self.outside), MOST_DAMPING)

    def holds(self, values: Complexes) -> Mask:
        return np.asarray(-values.real < self.least_damping(values) * np.abs(values))

    def widened(self, step: float) -> "Region":
        """By this much damping ratio. A step below zero narrows it, but it keeps the right half-plane."""
        low, high = self.band_hz
        return Region(
            (low * (1 - step), high * (1 + step)),
            max(self.damping_ratio + step, 0),
            max(self.outside + step, 0),
            self.real_part * (1 + 5 * step),
        )
