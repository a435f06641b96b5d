"""Tells a free swing from one that something drives, whose decay says nothing of any mode's damping."""

import math
from itertools import pairwise

import numpy as np

from psstune.base.arrays import Floats
from psstune.records.swings.fit import Fit
from psstune.records.swings.samples import Samples

_CYCLES = 1.5  # over which a swing's size is measured
_QUIET, _NEVER_QUIET = 0.25, 0.2  # shares of the largest size
_NEIGHBOURS = 0.2  # sines this near in frequency may only shape one swing's envelope


def _sizes(samples: Samples, omega: float, from_s: float, to_s: float) -> Floats:
    """Give the amplitude at this frequency in each short stretch, going from one time to the other."""
    edges_s, sizes = (
        np.arange(from_s, to_s, math.copysign(_CYCLES * math.tau / omega, to_s - from_s))[:200],
        [],
    )
    for stretch in (samples.between(*sorted(ends)) for ends in pairwise(edges_s)):
        if len(stretch) > 5:
            angles = omega * (stretch.time_s - stretch.start_s)
            shapes = np.column_stack([np.cos(angles), np.sin(angles), angles, np.ones(len(angles))])
            sizes.append(np.hypot(*np.linalg.lstsq(shapes, stretch.values, rcond=None)[0][:2]))
    return np.array(sizes)


def neighbours(fit: Fit, at: int) -> list[int]:
    """Give the places of this sine and of those of about its frequency."""
    return [
        each for each, pole in enumerate(fit.poles) if abs(pole.imag / fit.poles[at].imag - 1) < _NEIGHBOURS
    ]


def middle_hz(fit: Fit, at: int) -> float:
    places = neighbours(fit, at)
    weights = [np.linalg.norm(fit.part(each, fit.samples.time_s)) for each in places]
    return float(np.average([fit.poles[each].imag for each in places], weights=weights)) / math.tau


def envelope(fit: Fit, at: int) -> Floats:
    """Give the size of a sine together with its neighbours, at each of the fit's times."""
    since_s = fit.samples.time_s - fit.samples.start_s
    return np.asarray(
        np.abs(sum(fit.phasor(each) * np.exp(fit.poles[each] * since_s) for each in neighbours(fit, at)))
    )


def builds_up(record: Samples, fit: Fit, at: int) -> bool:
    """Tell whether the swing was there for some cycles before it was largest. An event starts one at once."""
    sizes = envelope(fit, at)
    before = (
        _sizes(record, fit.poles[at].imag, fit.samples.time_s[sizes.argmax()], record.start_s)[:3]
        / sizes.max()
    )
    return len(before) > 1 and bool(before[:2].min() > _QUIET and before.max() < 1.05)


def is_kept_up(record: Samples, fit: Fit, at: int) -> bool:
    """Tell whether the record swings about as much away from the fit, as random load makes it."""
    omega, fitted, largest = fit.poles[at].imag, fit.samples, envelope(fit, at).max()
    later = record.between(fitted.start_s, math.inf)
    dying = [
        fit.part(each, later.time_s) for each, pole in enumerate(fit.poles) if pole.imag and pole.real < 0
    ]
    before = _sizes(record, omega, fitted.start_s - math.pi / omega, record.start_s)  # a fit starts at a peak
    after = _sizes(Samples(later.time_s, later.values - sum(dying)), omega, fitted.end_s, record.end_s)
    is_sudden = len(before) and before[:2].min() < _NEVER_QUIET / 2 * largest
    elsewhere = np.append(before, after)
    return (
        not is_sudden and len(elsewhere) > 1 and bool(np.quantile(elsewhere, 0.35) > _NEVER_QUIET * largest)
    )
