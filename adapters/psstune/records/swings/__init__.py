"""Measures the modes in one recorded signal, with no model of the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Floats
from psstune.records.swings.driven import builds_up, envelope, is_kept_up, middle_hz, neighbours
from psstune.records.swings.fit import Fit, best_fit
from psstune.records.swings.modes import (
    MOST_DAMPING,
    MeasuredMode,
    clear_sines,
    measured_modes,
    trend,
    unexplained,
)
from psstune.records.swings.samples import FEWEST_SAMPLES, Samples
from psstune.records.swings.well_damped import clearly_swings, is_damped_above, well_damped_fit
from psstune.records.swings.window import Onset, fit_from, is_worse, onsets

_COMPARABLE = 0.5  # of the largest swing's size; the first such swing is the one measured
_LEAST_DAMPING = 0.001  # a drive that wavers gives less
_STEADY_DECAY = 1.4  # the factor within which a released swing's damping stays from window to window
_MOST_SAMPLES = 15_000  # in one fit


@dataclass(frozen=True)
class Swing:
    fit: Fit
    places: list[int]  # of its modes, among the fit's poles
    is_whole: bool  # it takes all the samples that were given
    other_onsets_s: list[float]  # of swings like it, later on

    def trend(self, time_s: Floats) -> Floats:
        return trend(self.fit, self.places, time_s)

    def curve(self, time_s: Floats) -> Floats:
        """The modes on the trend."""
        curve: Floats = self.trend(time_s) + np.sum([self.fit.part(at, time_s) for at in self.places], axis=0)
        return curve

    @property
    def pole(self) -> complex:
        """That of the largest mode."""
        return self.fit.poles[self.places[0]]

    @property
    def unexplained(self) -> float:
        return unexplained(self.fit, self.places)


@dataclass(frozen=True)
class Measurement:
    swing: Swing | None = None
    modes: Sequence[MeasuredMode] = ()  # the strongest first
    driven_hz: Sequence[float] = ()  # of swings that build up or are kept up
    damping_above: float | None = None  # of one that dies out too soon to be measured


def measure(record: Samples, window: Samples | None = None) -> Measurement:
    """Give the modes of the first large free swing, in the window if there is one."""
    swing = _find_swing(window or record, window is not None)
    if swing is None:
        fit = well_damped_fit(window or record)
        if fit and clearly_swings(fit):
            return Measurement(Swing(fit, [0], False, []), measured_modes(fit, [0]))
        is_above = fit and is_damped_above(fit, MOST_DAMPING)
        return Measurement(damping_above=MOST_DAMPING if is_above else None)
    driven = Measurement(driven_hz=[middle_hz(swing.fit, swing.places[0])])
    if is_kept_up(record, swing.fit, swing.places[0]):
        return driven
    if builds_up(record, swing.fit, swing.places[0]) and not (swing := _released(swing)):
        return driven
    modes = measured_modes(swing.fit, swing.places)
    free = [mode for mode in modes if mode.damping_range[0] > 0 and mode.damping_ratio > _LEAST_DAMPING]
    return Measurement(
        swing if free else None, free, [mode.frequency_hz for mode in modes if mode not in free]
    )


def _released(swing: Swing) -> Swing | None:
    """Give the free decay that follows once the drive has ended: one sine, from near the swing's largest."""
    fitted, sizes = swing.fit.samples, envelope(swing.fit, swing.places[0])
    starts_s = fitted.time_s[sizes.argmax()] + math.tau / swing.pole.imag * np.arange(3)
    found: dict[float, Swing] = {}
    for start_s in starts_s[np.interp(starts_s, fitted.time_s, sizes) > sizes.max() / 4]:
        if len(later := fitted.between(start_s, fitted.end_s)) >= 2 * FEWEST_SAMPLES:
            fit = best_fit(later, [swing.pole])
            if (places := clear_sines(fit)) and len(neighbours(fit, places[0])) == 1:
                low, high = measured_modes(fit, places[:1])[0].damping_range
                found[high / low if low > 0 else math.inf] = Swing(fit, places, False, swing.other_onsets_s)
    return found[min(found)] if min(found, default=math.inf) < _STEADY_DECAY else None


def _find_swing(samples: Samples, prefer_whole: bool) -> Swing | None:
    """The first large free swing in the samples; None if none is clear.

    With `prefer_whole`, all the samples are fitted, unless they hold an event besides the swing.
    """
    found = _first_swing(samples)
    if (found and not prefer_whole) or len(samples) > _MOST_SAMPLES:
        return found
    whole = best_fit(samples, found.fit.sines if found else ())
    places = clear_sines(whole)
    if found and (not places or _holds_more(whole, found)):
        return found
    return Swing(whole, places, True, []) if places else None


def _holds_more(whole: Fit, found: Swing) -> bool:
    """The samples start before the swing does, or hold another event."""
    samples, inner, period_s = whole.samples, found.fit.samples, math.tau / found.pole.imag
    opening = samples.between(samples.start_s, samples.start_s + 0.35 * period_s)
    first_cycle = inner.between(inner.start_s, inner.start_s + period_s)
    if len(opening) > 2 and np.ptp(opening.values) < 0.2 * np.ptp(first_cycle.values):
        return True
    is_much_longer = samples.length_s - inner.length_s > 1.5 * period_s
    return is_much_longer and is_worse(whole, found.fit)


def _first_swing(samples: Samples) -> Swing | None:
    remaining = onsets(samples)
    while remaining:
        comparable = [each for each in remaining if each.size >= _COMPARABLE * remaining[0].size]
        onset = min(comparable, key=lambda each: each.time_s)
        remaining.remove(onset)
        fit = fit_from(samples, onset)
        if fit and (places := clear_sines(fit)):
            pole = fit.poles[places[0]]
            others = [each.time_s for each in remaining if _is_another(each, onset, pole)]
            return Swing(fit, places, len(fit.samples) == len(samples), sorted(others))
    return None


def _is_another(onset: Onset, measured: Onset, pole: complex) -> bool:
    """It is of a like frequency and size, and comes when the measured swing has died down."""
    is_alike = 0.6 < onset.period_s * pole.imag / math.tau < 1 / 0.6 and onset.size > 0.25 * measured.size
    return is_alike and pole.real * (onset.time_s - measured.time_s) < -3
