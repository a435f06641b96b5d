"""Says which of a fit's sines are clear modes, and how sure their damping is."""

import math
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.output import Record
from psstune.records.swings.fit import Fit, refined, with_one_more
from psstune.records.swings.noise import resonant_deviance
from psstune.records.swings.samples import FEWEST_SAMPLES, HIGHEST_HZ, LOWEST_HZ

_CLEAR = 10.0  # the cost that a mode must save, once its own is paid: odds of 150 to 1
_STILL_THERE = 15.0  # in deviance; at a given frequency, noise saves about 4
_ABOVE_RESIDUAL = 1.5  # a cycle after its peak, a mode still stands out this much
_MOST_UNEXPLAINED = 0.65
_FEWEST_CYCLES = 1.5
MOST_DAMPING = 0.45  # past this there is hardly a second peak
_LINE_DAMPING = 0.02  # a sine above the band with less is a shaft's or a hum, and is no misfit
_LEAST_SHARE = 0.03  # of the strongest mode's rms
_STANDARD_ERRORS = 2.4


@dataclass(frozen=True)
class MeasuredMode:
    frequency_hz: float
    damping_ratio: float
    damping_range: tuple[float, float]
    amplitude: float  # at the start of the window, in the column's unit

    def record(self) -> Record:
        return {**vars(self), "damping_range": list(self.damping_range)}


def clear_sines(fit: Fit) -> list[int]:
    """The places, among the fit's poles, of those that are modes, the largest first."""
    sizes = {
        at: float(np.linalg.norm(fit.part(at, fit.samples.time_s)))
        for at in range(len(fit.poles))
        if _is_visible(fit, at) and fit.without(at).cost - fit.cost > _CLEAR and _rings_on(fit, at)
    }
    places = [at for at in sizes if sizes[at] >= _LEAST_SHARE * max(sizes.values())]
    places.sort(key=lambda at: -sizes[at])
    if not places or unexplained(fit, places) > _MOST_UNEXPLAINED or _is_stirred(fit, places[0]):
        return []
    return places


def unexplained(fit: Fit, places: list[int]) -> float:
    """The share of the rms about the trend that the modes leave, while the largest of them lasts."""
    time_s, lasts = fit.samples.time_s, _while_it_lasts(fit, places[0])
    swing = np.sum([fit.part(at, time_s) for at in places], axis=0)
    about_trend = fit.samples.values - trend(fit, places, time_s)
    for at, pole in enumerate(fit.poles):
        if (
            at not in places
            and pole.imag > math.tau * HIGHEST_HZ
            and abs(_damping_ratio(pole)) < _LINE_DAMPING
        ):
            about_trend -= fit.part(at, time_s)
    return float(np.linalg.norm(lasts * (about_trend - swing)) / np.linalg.norm(lasts * about_trend))


def trend(fit: Fit, places: list[int], time_s: Floats) -> Floats:
    """The fit without its modes, and without other sines that are about as fast as the largest or faster."""
    fast = [at for at, pole in enumerate(fit.poles) if pole.imag > 0.4 * fit.poles[places[0]].imag]
    slow: Floats = fit.curve(time_s) - np.sum([fit.part(at, time_s) for at in {*places, *fast}], axis=0)
    return slow


def _while_it_lasts(fit: Fit, at: int) -> Floats:
    """A weight for each sample, which follows the mode's envelope."""
    weights = np.exp(0.5 * fit.poles[at].real * (fit.samples.time_s - fit.samples.start_s))
    scaled: Floats = weights / np.linalg.norm(weights)
    return scaled


def _is_visible(fit: Fit, at: int) -> bool:
    """It would be seen to swing in a plot. A fit can also build a step from sines that cancel."""
    pole, samples = fit.poles[at], fit.samples
    lowest_hz = max(0.9 * LOWEST_HZ, _FEWEST_CYCLES / samples.length_s)
    if not lowest_hz <= pole.imag / math.tau <= 1.02 * HIGHEST_HZ or abs(_damping_ratio(pole)) > MOST_DAMPING:
        return False
    peak = float(np.abs(fit.part(at, samples.time_s)).max())
    a_cycle_on = peak * math.exp(-abs(pole.real) * math.tau / pole.imag)
    residual = float(np.linalg.norm(_while_it_lasts(fit, at) * fit.residual))
    return peak < 1.2 * float(np.ptp(samples.values)) and a_cycle_on > _ABOVE_RESIDUAL * residual


def _rings_on(fit: Fit, at: int) -> bool:
    """A sine that only rounds the corner of a step is of no use a cycle later."""
    samples, period_s = fit.samples, math.tau / fit.poles[at].imag
    later = samples.between(samples.start_s + min(period_s, samples.length_s / 3), samples.end_s)
    if len(later) < FEWEST_SAMPLES:
        return True
    later_fit = refined(later, fit.poles)
    return later_fit.without(at).noise.deviance - later_fit.noise.deviance > _STILL_THERE


def _is_stirred(fit: Fit, at: int) -> bool:
    """Random load keeps a mode swinging, and it then waxes and wanes by chance, whatever its damping."""
    bare = refined(fit.samples, [], fit.degree)
    cycles = fit.poles[at].imag / math.tau * fit.samples.length_s
    return resonant_deviance(bare.residual, cycles, fit.samples.floor) + bare.complexity < fit.cost


def measured_modes(fit: Fit, places: list[int]) -> list[MeasuredMode]:
    """The strongest first. A range spans the fit's own error, and what other windows and orders give."""
    larger = with_one_more(fit)
    other_orders = [refined(fit.samples, fit.poles, fit.degree + more) for more in (-1, 2)]
    other_orders += [larger] if larger else []
    modes = []
    for at in places:
        pole = fit.poles[at]
        ratio, error = _damping_ratio(pole), _STANDARD_ERRORS * fit.damping_error(at)
        others = [other.poles[at] for other in (*other_orders, *_other_windows(fit, pole))]
        ratios = [ratio - error, ratio + error, *map(_damping_ratio, others)]
        frequency_hz = pole.imag / math.tau
        span = max(min(ratios), -1.0), min(max(ratios), 1.0)
        modes.append(MeasuredMode(frequency_hz, ratio, span, _amplitude(fit, at)))
    return sorted(modes, key=lambda mode: -mode.amplitude)


def _amplitude(fit: Fit, at: int) -> float:
    """In the record itself, whose swing the means of its rows lower a little."""
    kept = np.sinc(fit.poles[at].imag / math.tau * fit.samples.mean_over_s)
    return abs(fit.phasor(at)) / float(kept)


def _other_windows(fit: Fit, pole: complex) -> list[Fit]:
    """Later starts show whether the damping changes as the swing shrinks, and an earlier end the trend."""
    samples = fit.samples
    delay_s = min(math.tau / pole.imag, 0.7 / max(-pole.real, 1e-9), samples.length_s / 4)
    windows = [samples.between(samples.start_s + share * delay_s, samples.end_s) for share in (0.5, 1)]
    windows.append(samples.between(samples.start_s, samples.start_s + 0.7 * samples.length_s))
    return [refined(each, fit.poles, fit.degree) for each in windows if len(each) >= FEWEST_SAMPLES]


def _damping_ratio(pole: complex) -> float:
    return -pole.real / abs(pole)
