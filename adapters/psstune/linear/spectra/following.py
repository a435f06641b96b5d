"""Tells how a large grid's weak eigenvalues move when some of its controls change.

The known system's characteristic polynomial over the new one's has the new eigenvalues as its poles, and the
known ones as its zeros. A mode that the change does not move cancels. Divide out the known eigenvalues, and
those that have been found again. What remains has no pole in the region, unless an eigenvalue is missing.
"""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from psstune.base.arrays import Complexes
from psstune.linear.model.sampling import sample_frequencies
from psstune.linear.spectra.region import ZERO, Disc, Region

# 1/s. What is slower is searched for anew, as the crowd of eigenvalues at the origin would blur the ratio.
SLOWEST_FOLLOWED = 1.0
UNMOVED = 1e-6  # 1/s; a mode that a change shifts by less is not solved again
_ARC = 0.8 * SLOWEST_FOLLOWED
_UP_THE_AXIS = [_ARC, *sample_frequencies(0.1, lowest=SLOWEST_FOLLOWED), 3e3, 1e4, 3e4, 1e5, 1e6]
# Half of Nyquist's contour: round the origin, and up the imaginary axis.
POINTS = np.append(_ARC * np.exp(1j * np.radians(np.arange(5, 90, 10))), 1j * np.array(_UP_THE_AXIS))
_CORNERS = np.append(0, np.geomspace(0.3, 1e5, 12))  # rad/s, of the trend that is taken out before a fit
_EDGE = 0.01  # of damping ratio: modes are followed this far beyond the region, and must be found this far in
_SPACING = 0.06  # of the samples where rotors swing, as a share of the frequency
INVENTED_IF_CLEAR = 1.1 * _SPACING  # a fit's pole is false if nothing is unknown within this share of it
# As shares of the remainder. An eigenvalue that crosses the edge unseen changes it by 0.04 or more.
_FIT_TOLERANCE, _TELLING = 1e-3, 0.01


@dataclass(frozen=True)
class Relative:
    """The same grid with other controls, whose eigenvalues are all known within some discs."""

    values: Complexes  # with their conjugates
    discs: tuple[Disc, ...]
    log_ratio: Complexes  # of this one's characteristic polynomial over the new one's, at each of POINTS
    also_known: tuple[Complexes, ...] = ()  # eigenvalues of the new system, outside the part that is searched
    unmoved: tuple[complex, ...] = ()  # those of `values` that the new system is known to share
    followed_in: Region | None = None  # if `values` were followed themselves, the discs hold only here

    def beside(self, values: Complexes) -> "Relative":
        return replace(self, also_known=(*self.also_known, values))

    def guesses(self, region: Region) -> Complexes:
        """Most modes hardly move. One of each conjugate pair."""
        near = _near(region, self.values)
        moved = Counter(near[near.imag >= 0].tolist()) - Counter(self.unmoved)
        return np.array(list(moved.elements()), complex)

    def slowest_covered(self, region: Region) -> float:
        """In 1/s. From there outward, the discs hold for all of this region that they reach."""
        known = self.followed_in or region
        if region.damping_ratio > known.damping_ratio or region.outside > known.outside:
            return math.inf
        is_wider = region.real_part < known.real_part
        return max(SLOWEST_FOLLOWED, is_wider * -region.real_part / max(known.damping_ratio, ZERO))

    def missing(self, region: Region, found: Complexes, cleared: Sequence[Disc]) -> tuple[Complexes, bool]:
        """Roughly where the new system may have more eigenvalues, and whether the region has no more.

        Nothing is unknown in the `cleared` discs, so a pole deep inside one is the fit's invention.
        """
        new, known = _near(region, np.concatenate([found, *self.also_known])), _near(region, self.values)
        logarithm = self.log_ratio + _log_product(new) - _log_product(known)
        if not np.all(np.isfinite(logarithm)):
            return np.empty(0, complex), False
        remainder = _without_trend(logarithm)
        if (poles := _telling_poles(tuple(remainder.tolist()))) is None:
            return np.empty(0, complex), False
        poles = _near(region, poles[np.abs(poles) > _ARC])
        for centre, radius in cleared:
            poles = poles[np.abs(poles - centre) + _SPACING * np.abs(poles) > radius]
        # Nyquist's count needs no fit: with nothing missing on the right, the remainder does not circle zero.
        turns = np.angle(remainder[1:] / remainder[:-1])
        circles = np.abs(turns).max() > math.pi / 2 or abs(turns.sum()) > math.pi / 4
        return poles, not circles and not region.widened(-_EDGE).holds(poles).any()


def _near(region: Region, values: Complexes) -> Complexes:
    return values[region.widened(_EDGE).holds(values) & (np.abs(values) > ZERO)]


def _log_product(values: Complexes) -> Complexes:
    """Of all (s − value). A stable real pole beside each makes it 1 in size at both ends."""
    return np.asarray(np.log((POINTS[:, None] - values) / (POINTS[:, None] + np.abs(values))).sum(axis=1))


def _without_trend(logarithm: Complexes) -> Complexes:
    """The function itself, with a size near 1 throughout.

    The trend is a product of powers of (s + corner), so it has no pole and no zero in any region.
    """
    terms = np.column_stack([np.ones(len(POINTS)), np.log(POINTS[:, None] + _CORNERS)])
    powers = np.linalg.lstsq(terms.real, logarithm.real)[0]
    return np.asarray(np.exp(logarithm - terms @ powers))


@lru_cache(1)  # a region that is widened a little mostly leaves the same remainder
def _telling_poles(samples: tuple[complex, ...]) -> Complexes | None:
    """Of a rational fit, on or above the real axis. None if the samples are too few to check it."""
    from scipy.interpolate import AAA  # slow to load, and only large grids need it

    points, values = np.append(POINTS, POINTS.conj()), np.append(samples, np.conj(samples))
    sizes = np.abs(values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a fit that does not settle, which is tested here
        tolerance = _FIT_TOLERANCE * sizes.min() / sizes.max()
        # Poles with no effect are dropped below. SciPy's own clean-up of them loads all of scipy.stats.
        fit = AAA(points, values, rtol=tolerance, max_terms=len(POINTS) * 2 // 3, clean_up=False)
    if not np.all(np.abs(fit(points) - values) < 2 * _FIT_TOLERANCE * sizes):
        return None
    poles = fit.poles()
    effects = np.abs(fit.residues()[:, None] / ((points - poles[:, None]) * values)).max(axis=1)
    upper = poles.real + 1j * np.abs(poles.imag)
    return np.asarray(upper[(effects > _TELLING) & (poles.imag > -_EDGE * np.abs(poles))])
