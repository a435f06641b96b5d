"""A stabilizer's largest output when its inputs drift, and nothing swings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.linalg import expm

from psstune.base.arrays import Floats
from psstune.linear.feedback.controller import Chain
from psstune.linear.model.filters import Filter

Quantity = Literal["speed", "power", "accelerating power"]

RAMP_PU, RAMP_S = 0.5, 10.0
FALL_PU, FALL_S = 0.005, 5.0
_IN_AN_OCTAVE = 16  # samples, as their times double; a peak between two is missed by less than 0.1%
_SHARES = np.arange(_IN_AN_OCTAVE) / _IN_AN_OCTAVE
_OCTAVES_BEFORE, _OCTAVES_AFTER = 9, 6  # the drift's end


@dataclass(frozen=True)
class InputPath:
    """From one measured quantity to a stabilizer's gain, through filters in series."""

    quantity: Quantity
    factor: float = 1.0
    filters: tuple[Filter, ...] = ()


@dataclass(frozen=True)
class Drift:
    """Each quantity jumps and then changes at a rate. At the end the jump is undone, and the change stays."""

    seconds: float
    changes: tuple[tuple[Quantity, float, float], ...]  # with the jump and the rate


def power_ramp(size: float) -> Drift:
    """`size` is the unit's real rating, over the base of its data."""
    return Drift(RAMP_S, (("power", 0.0, size * RAMP_PU / RAMP_S),))


def frequency_fall(inertia_s: float) -> Drift:
    """`inertia_s` is 2H. The rotor gives up its energy as electrical power."""
    rate = FALL_PU / FALL_S
    power = inertia_s * rate
    return Drift(FALL_S, (("speed", 0.0, -rate), ("power", power, 0.0), ("accelerating power", -power, 0.0)))


def largest_output(
    chain: Chain, inputs: Sequence[tuple[InputPath, ...]], values: Floats, drift: Drift
) -> tuple[float, Floats]:
    """Without output limits; and the slopes of its logarithm by every value. Each gain has its own inputs."""
    stages = tuple(
        [Filter((1.0, values[lead]), (1.0, values[lag])) for lead, lag in chain.stages]
        + [Filter((corner * values[at], values[at]), (1.0, values[at])) for at, corner in chain.washouts]
    )
    times, traces = _times(drift.seconds), np.array([_trace(paths, stages, drift) for paths in inputs])
    output = values[list(chain.gains)] @ traces
    peak, slopes = int(np.abs(output).argmax()), np.zeros(len(values))
    if not output[peak]:
        return 0.0, slopes
    ages, rates = times[peak] - times[: peak + 1], (np.diff(output) / np.diff(times))[:peak]

    def lagged_rate(position: int) -> float:
        """The output through s / (1 + s·T), at the peak."""
        return float(rates @ np.diff(np.exp(-ages / max(values[position], 1e-6))))

    slopes[list(chain.gains)] = traces[:, peak]
    for lead, lag in chain.stages:
        slopes[lead], slopes[lag] = lagged_rate(lead), -lagged_rate(lag)
    for position, _ in chain.washouts:
        slopes[position] += output[peak] / values[position] - lagged_rate(position)
    return float(abs(output[peak])), slopes / output[peak]


@lru_cache
def _offsets(seconds: float) -> Floats:
    """The times of the samples after the drift's start or its end: close at first, and then ever wider."""
    first = seconds / 2**_OCTAVES_BEFORE * _SHARES
    starts = seconds * 2.0 ** np.arange(-_OCTAVES_BEFORE, _OCTAVES_AFTER)
    return np.concatenate([first, *(start * (1 + _SHARES) for start in starts)])


@lru_cache
def _times(seconds: float) -> Floats:
    """With a sample just before the start and the end, where the output may jump."""
    offsets = _offsets(seconds)
    return np.concatenate([[-1e-9], offsets[offsets < seconds], [seconds - 1e-9], seconds + offsets])


@lru_cache(1024)
def _fixed_part(paths: tuple[InputPath, ...], drift: Drift, more_states: int) -> tuple[Floats, Floats]:
    """The states' rates, and the signal before the gain as a row over them. The last states are left free."""
    size = 2 + sum(each.order for path in paths for each in path.filters) + more_states
    signal: Floats = np.zeros(size)
    rates, used = np.zeros((size, size)), 2
    rates[1, 0] = 1  # the first state stays at 1, and the second is the time
    changes = {quantity: change for quantity, *change in drift.changes}
    for path in (each for each in paths if each.quantity in changes):
        part: Floats = np.zeros(size)
        part[:2] = changes[path.quantity]
        for each in path.filters:
            part, used = each.realize(part, rates, used), used + each.order
        signal += path.factor * part
    return rates, signal


@lru_cache(1024)
def _trace(paths: tuple[InputPath, ...], stages: tuple[Filter, ...], drift: Drift) -> Floats:
    """The exact output at `_times`, for a gain of 1."""
    fixed_rates, signal = _fixed_part(paths, drift, len(stages))
    if not signal.any():
        return np.zeros(len(_times(drift.seconds)))
    rates, offsets = fixed_rates.copy(), _offsets(drift.seconds)
    for state, each in enumerate(stages, len(signal) - len(stages)):
        signal = each.realize(signal, rates, state)

    # The output's row at evenly spaced times. `advance` spans them all, so each pass doubles their reach.
    evenly, advance = signal[None], expm(rates * offsets[1])
    while len(evenly) < _IN_AN_OCTAVE:
        evenly, advance = np.concatenate([evenly, evenly @ advance]), advance @ advance
    rows = [evenly]
    for octave in range(-_OCTAVES_BEFORE, _OCTAVES_AFTER):
        if not octave:
            at_end = advance[:, 0].copy()
        rows.append(evenly @ advance)
        evenly, advance = np.concatenate([evenly, rows[-1]])[::2], advance @ advance
    every = np.concatenate(rows)
    at_end[0] -= 1  # the same drift, with the opposite sign, starts here
    return np.concatenate([[0.0], every[offsets <= drift.seconds, 0], every @ at_end])
