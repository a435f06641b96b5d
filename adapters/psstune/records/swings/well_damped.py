"""Finds a swing that dies out within a cycle, and so has too few peaks to be found by them."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from psstune.records.swings.fit import Fit, best_fit, linear_fit, refined
from psstune.records.swings.samples import FEWEST_SAMPLES, HIGHEST_HZ, LOWEST_HZ, Samples

_DAMPING_RATIOS = (0.3, 0.85)
_CLEAR = 20.0  # the cost that the sine must save, beside two real poles
_UNLIKELY = 3.0  # in deviance, which is one chance in twenty
_QUIET = 0.1  # the rms of the misfit, and of the rest of the record, as a share of the swing's span
_LISTENING_S = 15.0
_SMOOTHING = 5  # samples


def well_damped_fit(samples: Samples) -> Fit | None:
    """Fit one sine from the record's steepest point on, if that is all that happens in a quiet record."""
    smooth = uniform_filter1d(samples.values, _SMOOTHING, mode="nearest")
    rises = np.abs(smooth[_SMOOTHING:] - smooth[:-_SMOOTHING])
    start_s = float(samples.time_s[int(np.argmax(rises > 0.7 * rises.max())) + _SMOOTHING])
    fits = []
    for hz in np.geomspace(1.5 * LOWEST_HZ, samples.highest_hz, 8):
        if len(window := samples.between(start_s, start_s + 3 / hz)) >= FEWEST_SAMPLES:
            fit = refined(window, [math.tau * hz * complex(-0.7, 1)], 1)
            fits += [fit] if 2 < abs(fit.poles[0]) * window.length_s / math.tau < 8 else []
    best = min(
        fits, key=lambda each: each.misfit / (np.ptp(each.samples.values) + each.samples.floor), default=None
    )
    return best if best and _is_all_there_is(samples, best) else None


def _is_all_there_is(samples: Samples, fit: Fit) -> bool:
    """Tell a swing that comes back and dies from an event's edge, behind which a faint mode may ring."""
    (pole,), window = fit.poles, fit.samples
    swing = fit.part(0, window.time_s)
    stretches = np.array_split(samples.values, math.ceil(samples.length_s / window.length_s * 3))
    noise = max(fit.misfit, np.median([each.std() for each in stretches if len(each)]))
    comes_back = np.abs(np.diff(swing)).sum() - abs(swing[-1] - swing[0]) > 3 * fit.misfit
    is_in_range = (
        -pole.real / abs(pole) > _DAMPING_RATIOS[0] and LOWEST_HZ < abs(pole) / math.tau < HIGHEST_HZ
    )
    if not (comes_back and is_in_range and noise < _QUIET * np.ptp(swing)):
        return False
    later = samples.between(window.start_s, window.start_s + max(window.length_s, _LISTENING_S))
    rest = best_fit(Samples(later.time_s, later.values - fit.part(0, later.time_s)))
    return not any(
        -each.real < _DAMPING_RATIOS[0] * abs(each) and each.imag < math.tau * HIGHEST_HZ
        for each in rest.sines
    )


def clearly_swings(fit: Fit) -> bool:
    """Tell whether two real poles explain much less."""
    (pole,) = fit.poles
    without = min(refined(fit.samples, [pole.real * each, -abs(pole) / each], 1).cost for each in (0.5, 0.8))
    return -pole.real / abs(pole) < _DAMPING_RATIOS[1] and without - fit.cost > _CLEAR


def is_damped_above(fit: Fit, ratio: float) -> bool:
    """Tell whether no sine with this damping ratio explains nearly as much."""
    (pole,), direction = fit.poles, complex(-ratio, math.sqrt(1 - ratio**2))
    rivals = (
        linear_fit(fit.samples, (direction * abs(pole) * each,), 1, fit.noise)
        for each in np.geomspace(0.4, 2, 30)
    )
    return (
        -pole.real / abs(pole) > ratio
        and min(each.noise.deviance for each in rivals) > fit.noise.deviance + _UNLIKELY
    )
