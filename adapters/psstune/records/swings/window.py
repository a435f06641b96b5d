"""Finds where a signal swings freely."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from psstune.base.arrays import Floats
from psstune.records.swings.fit import TREND_DEGREE, Fit, best_fit
from psstune.records.swings.samples import FEWEST_SAMPLES, LOWEST_HZ, Samples

_CYCLES, _PER_CYCLE = 3, 8  # of the template that is slid along the signal
_FREQUENCY_RATIO = 1.08  # between one template and the next
_LEAST_SHARE = 0.4  # of the detrended stretch, for the template; a step gives less, and one of two modes more
_MOST_ONSETS = 4
_FIRST_CYCLES = 4
_LONGEST_S = 60.0
# A window holds another event if its misfit grows by the first factor and peaks at this share of the swing,
# or if it grows by the second.
_WORSE, _EVENT_SHARE, _FAR_WORSE = 1.4, 0.3, 4.0


@dataclass(frozen=True)
class Onset:
    time_s: float  # of the swing's first peak
    period_s: float
    size: float  # to compare with the signal's other swings


def onsets(samples: Samples) -> list[Onset]:
    """Where damped swings seem to begin, the largest first."""
    found = []
    frequency_hz = samples.highest_hz
    integral = np.concatenate(
        [[0], np.cumsum(np.diff(samples.time_s) * (samples.values[1:] - samples.values[0]))]
    )
    while frequency_hz > max(0.9 * LOWEST_HZ, 1.05 * _CYCLES / samples.length_s):
        found += _onsets_at(samples, integral, 1 / frequency_hz)
        frequency_hz /= _FREQUENCY_RATIO
    distinct: list[Onset] = []
    for onset in sorted(found, key=lambda each: -each.size):
        if len(distinct) < _MOST_ONSETS and not any(_is_part_of(onset, each) for each in distinct):
            distinct.append(onset)
    return distinct


def _is_part_of(onset: Onset, larger: Onset) -> bool:
    is_alike = 0.6 < onset.period_s / larger.period_s < 1 / 0.6
    return is_alike and abs(onset.time_s - larger.time_s) < 2 * _CYCLES * larger.period_s


def _onsets_at(samples: Samples, integral: Floats, period_s: float) -> list[Onset]:
    """The stretches of three such periods that are most like a damped sine on a trend."""
    step_s = period_s / _PER_CYCLE
    if samples.length_s / step_s > 50 * len(samples):  # nearly all of it is gaps
        return []
    edges_s = np.arange(samples.start_s, samples.end_s, step_s)
    means = np.diff(np.interp(edges_s, samples.time_s, integral)) / step_s
    count = _CYCLES * _PER_CYCLE
    if len(means) < count:
        return []
    stretches = sliding_window_view(means, count)
    trend = np.linalg.qr(legvander(np.linspace(-1, 1, count), TREND_DEGREE))[0]
    energy = np.einsum("ij,ij->i", stretches, stretches) - _energy_along(means, trend)
    explained = np.max([_energy_along(means, _template(trend, ratio)) for ratio in (0.02, 0.2)], axis=0)
    share = explained / np.maximum(energy, 1e-12 * np.mean(means**2) + 1e-200)
    sizes = np.where(share > _LEAST_SHARE, np.sqrt(explained) * np.minimum(share, 1), 0)
    found: list[Onset] = []
    while len(found) < _MOST_ONSETS and sizes.any():
        at = int(np.argmax(sizes))
        peak = _first_peak(stretches[at] - trend @ (trend.T @ stretches[at]))
        found.append(Onset(float(edges_s[at + peak]) + step_s / 2, period_s, float(sizes[at])))
        sizes[max(0, at - 2 * count) : at + 2 * count] = 0
    return found


def _first_peak(swing: Floats) -> int:
    """By then a step's own transient is over."""
    heights = np.abs(swing[: _PER_CYCLE + 1])
    is_peak = (heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:])
    return 1 + int(np.argmax(is_peak & (heights[1:-1] > 0.6 * heights[1:].max())))


def _template(trend: Floats, damping_ratio: float) -> Floats:
    """Two orthonormal columns for a damped sine, without their share of the trend."""
    wave = np.exp(complex(-damping_ratio, 1) * math.tau * np.arange(len(trend)) / _PER_CYCLE)
    columns: Floats = np.linalg.qr(np.column_stack([trend, wave.real, wave.imag]))[0][:, -2:]
    return columns


def _energy_along(means: Floats, columns: Floats) -> Floats:
    energy: Floats = np.sum([np.correlate(means, column) ** 2 for column in columns.T], axis=0)
    return energy


def fit_from(samples: Samples, onset: Onset) -> Fit | None:
    """The fit over the longest window from an onset in which nothing else happens."""
    start_s = onset.time_s
    enough_s = samples.between(start_s, math.inf).time_s[: 2 * FEWEST_SAMPLES].max(initial=start_s)
    first = samples.between(start_s, max(start_s + _FIRST_CYCLES * onset.period_s, enough_s))
    if len(first) < FEWEST_SAMPLES:
        return None
    fit = best_fit(first)
    while fit.samples.end_s < samples.end_s and fit.samples.length_s < _useful_length_s(fit):
        # A slower mode can misfit in a window of a cycle or two, and yet fit well in a longer one.
        windows = (samples.between(start_s, start_s + factor * fit.samples.length_s) for factor in (2, 5))
        longer = next(filter(None, (_widened(fit, window) for window in windows)), None)
        if longer is None:
            fit = _widened(fit, samples.between(start_s, start_s + 1.4 * fit.samples.length_s)) or fit
            break
        fit = longer
    # A swing that does not die out is largest anywhere, and a record may begin with its swing.
    while fit.samples.length_s < _LONGEST_S and (
        _persists(fit) or fit.samples.start_s - samples.start_s < 1.5 * onset.period_s
    ):
        earlier = _widened(
            fit, samples.between(fit.samples.start_s - fit.samples.length_s, fit.samples.end_s)
        )
        if earlier is None or len(earlier.poles) > len(fit.poles) or earlier.misfit > 1.1 * fit.misfit:
            break
        fit = earlier
    return fit


def _useful_length_s(fit: Fit) -> float:
    """Until the slowest sine has died out; and 10 s at least, in which a slower one would show."""
    decay = min((-pole.real for pole in fit.sines), default=0.5)
    return float(np.clip(5 / max(decay, 1e-9), 10, _LONGEST_S))


def _persists(fit: Fit) -> bool:
    return any(pole.real * fit.samples.length_s > -1 for pole in fit.sines)


def _widened(fit: Fit, samples: Samples) -> Fit | None:
    """The fit over more samples; None if those hold another event, which may pass for a growing sine."""
    if len(samples) <= len(fit.samples):
        return None
    wider = best_fit(samples, fit.sines)
    grows = any(pole.real * samples.length_s > 2 for pole in wider.sines)
    if is_worse(wider, fit) or (grows and not any(pole.real > 0 for pole in fit.sines)):
        return None
    return wider


def is_worse(fit: Fit, other: Fit) -> bool:
    """Its residual holds an event. A slow wander alone also misfits more, the longer the window is."""
    sines = [other.part(at, other.samples.time_s) for at, pole in enumerate(other.poles) if pole.imag]
    is_large = np.abs(fit.residual).max() > _EVENT_SHARE * np.abs(np.sum(sines, axis=0)).max()
    return fit.misfit > (_WORSE if is_large else _FAR_WORSE) * other.misfit
