"""Each stabilizer's largest output for a unit of speed, from 0.1 Hz upward."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.linear.feedback.controller import Controller
from psstune.linear.feedback.phase import speed_ratios
from psstune.linear.model.plant import Plant, Signal

_SWEEP = math.tau * np.concatenate([np.geomspace(0.1, 30, 31), [60, 150, 1e3, 1e5]])
_FOLLOWED_RAD_S, _RISING_RAD_S = 1_000.0, math.tau * 3
_SHARPNESS = 100  # of the smooth stand-in for the largest of several gains


def gain_frequencies(controller: Controller) -> Floats:
    """In rad/s: one sweep for all, and then those near the peaks of the stabilizers' filters."""
    near_peaks = np.unique(np.concatenate([each.peak_frequencies() for each in controller.filters]))
    return np.concatenate([_SWEEP, near_peaks[near_peaks > _SWEEP[0]]])


def gain_ratios(plant: Plant, controller: Controller, signals: Sequence[Signal]) -> Complexes:
    """Each filtered signal for a unit of speed, with a row for each of the `gain_frequencies`.

    An input that keeps rising, as power does, counts as it is at 3 Hz, unless its filter ends the rise.
    """
    followed, omega = np.minimum(_SWEEP, _FOLLOWED_RAD_S), gain_frequencies(controller)
    filtered = speed_ratios(plant, signals, followed)
    inputs = filtered / np.column_stack([each.response(followed) for each in controller.filters])
    sizes = np.abs(inputs) + 1e-300
    is_rising = _is_rising(inputs) & _is_rising(filtered)
    ceiling = np.where(is_rising, sizes[_SWEEP <= _RISING_RAD_S].max(axis=0), np.inf)
    inputs = inputs * np.minimum(1, ceiling / sizes)

    ratios = np.zeros((len(omega), len(signals)), complex)
    for column, (own, owner) in enumerate(zip(controller.filters, controller.signal_owner, strict=True)):
        # Another stabilizer's frequencies stay at zero, so that they do not add to this one's smooth peak.
        peaks = [each.peak_frequencies() for each in controller.chains[owner].filters]
        rows = np.isin(omega, np.concatenate([_SWEEP, *peaks]))
        ratios[rows, column] = np.interp(omega[rows], _SWEEP, inputs[:, column]) * own.response(omega[rows])
    return ratios


def _is_rising(ratios: Complexes) -> Mask:
    sizes = np.abs(ratios)
    return np.asarray(sizes[-1] > 3 * sizes[_SWEEP <= 3 * _RISING_RAD_S].max(axis=0))


@dataclass(frozen=True)
class PeakGains:
    omega: Floats  # from `gain_frequencies`
    ratios: Complexes  # from `gain_ratios`

    @classmethod
    def of(cls, controller: Controller, by_scenario: Sequence[Complexes]) -> "PeakGains":
        """Each signal counts as it is in the first scenario in which its unit runs."""
        ratios = np.array(by_scenario)
        first_running = ratios.any(axis=1).argmax(axis=0)
        return cls(gain_frequencies(controller), ratios[first_running, :, np.arange(ratios.shape[2])].T)

    def exact(self, controller: Controller, values: Floats) -> Floats:
        return np.asarray(np.abs(controller.response(values, 1j * self.omega, self.ratios)).max(axis=0))

    def smooth(self, controller: Controller, values: Floats) -> tuple[Floats, Floats]:
        """Less than 5% higher, and without corners; with a row of slopes for each."""
        outputs = controller.response(values, 1j * self.omega, self.ratios)
        sizes = np.abs(outputs) + 1e-100
        shares = (sizes / sizes.max(axis=0)) ** _SHARPNESS
        peaks = sizes.max(axis=0) * shares.sum(axis=0) ** (1 / _SHARPNESS)
        weights = peaks * shares / shares.sum(axis=0) * outputs.conj() / sizes**2
        slopes = controller.sensitivity(values, 1j * self.omega, weights, self.ratios).real.sum(axis=0)
        own = np.zeros((len(peaks), len(values)))
        for number, chain in enumerate(controller.chains):
            own[number, chain.positions] = slopes[chain.positions]
        return peaks, own
