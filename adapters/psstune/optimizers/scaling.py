"""Coordinates in which gains and time constants change by ratios."""

import numpy as np

from psstune.base.arrays import Floats

# Below this share of its largest bound a parameter is on a linear scale. So it may cross zero, and a gain
# that has fallen to nothing still has a slope to climb back on.
_LINEAR_SHARE = 0.005


class RatioScale:
    """`lower` and `upper` bound a point, which is about the logarithm of a vector."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._bounds = (lower, upper)
        self._knee = _LINEAR_SHARE * np.maximum(np.abs(lower), np.abs(upper))
        self.lower, self.upper = self.to_point(lower), self.to_point(upper)

    def to_point(self, vector: Floats) -> Floats:
        return np.arcsinh(vector / self._knee)

    def to_vector(self, point: Floats) -> Floats:
        return np.clip(self._knee * np.sinh(point), *self._bounds)

    def stretch(self, point: Floats) -> Floats:
        """d(vector) / d(point)"""
        return self._knee * np.cosh(point)
