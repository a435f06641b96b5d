"""Coloured noise, so that a slow wander is not taken for a swing.

The noise is white, plus a part that falls off above a corner frequency. Such a spectrum has no peak that
could hide a mode. It is fitted by Whittle's likelihood, on the cosine transform to avoid a jump at the ends.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.fft import dct

from psstune.base.arrays import Floats, Indices

_BANDS = 60
_COLOUR_COST = 6.0  # in deviance, so that white noise is mostly seen as white


@dataclass(frozen=True)
class Noise:
    variances: Floats  # of the terms of the cosine transform
    deviance: float  # −2 log likelihood of the residual that it was fitted to

    def whitened(self, samples: Floats) -> Floats:
        """The transform of each column, in which this noise has a variance of one throughout."""
        scaled: Floats = (_cosine_terms(samples).T / np.sqrt(self.variances)).T
        return scaled

    def evened(self, samples: Floats) -> Floats:
        """The same against time."""
        signal: Floats = dct(self.whitened(samples), type=3, norm="ortho")
        return signal


def _cosine_terms(samples: Floats) -> Floats:
    terms: Floats = dct(samples, axis=0, norm="ortho")
    return terms


def white_noise(count: int) -> Noise:
    return Noise(np.ones(count), np.inf)


def noise_of(residual: Floats, freedom: Floats, floor: float) -> Noise:
    """The likeliest noise, which is nowhere below white noise of rms `floor`.

    `freedom` is the share of each term that the fit has left in the residual. Without it, a fit that had
    used up the slow terms would make the noise look white, and so vouch for itself.
    """
    starts, inverses, logarithms = _spectra(len(residual))
    powers = _cosine_terms(residual) ** 2 + floor**2 * freedom
    band_powers, band_freedom = np.add.reduceat(powers, starts), np.add.reduceat(freedom, starts)
    levels = inverses @ band_powers / freedom.sum()
    misfits = freedom.sum() * np.log(levels) + logarithms @ band_freedom
    misfits[1:] += _COLOUR_COST
    best = int(np.argmin(misfits))
    variances = np.repeat(levels[best] / inverses[best], np.diff(starts, append=len(residual)))
    deviance = np.sum(np.log(variances) + powers / variances) + _COLOUR_COST * bool(best)
    return Noise(variances, float(deviance))


@lru_cache(maxsize=16)
def _spectra(count: int) -> tuple[Indices, Floats, Floats]:
    """Each band's first term, and the spectra over the bands, inverted and as logarithms. White is first."""
    starts = np.unique(np.geomspace(1, count, _BANDS).astype(np.intp)) - 1
    middles = starts + np.diff(starts, append=count) / 2
    corners, heights = np.geomspace(1, count / 2, 14), np.geomspace(2, 1e8, 24)
    coloured = [
        1 + heights[:, None] / (1 + (middles / corner) ** slope)
        for corner, slope in product(corners, (1, 2, 4, 8, 16))
    ]
    spectra = np.vstack([np.ones(len(starts)), *coloured])
    return starts, 1 / spectra, np.log(spectra)


def resonant_deviance(residual: Floats, cycles: float, floor: float) -> float:
    """The deviance as white noise, plus noise that keeps stirring a mode of about this many cycles."""
    powers = _cosine_terms(residual) ** 2 + floor**2
    ratios = np.arange(len(residual)) / (2 * cycles)  # of each term's frequency to the mode's
    heights, deviances = np.geomspace(0.1, 1e6, 15)[:, None], []
    for tuning, damping_ratio in product((0.9, 0.95, 1, 1.05, 1.1), (0.02, 0.05, 0.1, 0.2, 0.4)):
        spectra = 1 + heights / ((tuning**2 - ratios**2) ** 2 + (2 * damping_ratio * tuning * ratios) ** 2)
        levels = np.mean(powers / spectra, axis=1)
        deviances.append(np.min(len(powers) * (np.log(levels) + 1) + np.log(spectra).sum(axis=1)))
    return float(min(deviances)) + 2 * _COLOUR_COST
