"""What a restrained design is to keep small: its peak gains, or its change from the present settings."""

import math
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.design.mapping import ParameterMap
from psstune.linear.phase import speed_ratios
from psstune.linear.plant import Plant
from psstune.optimizers.scaling import RatioScale

_OMEGA = math.tau * np.concatenate([np.geomspace(0.1, 30, 31), [60, 150, 1e3, 1e5]])
_FOLLOWED_RAD_S, _RISING_RAD_S = 1_000.0, math.tau * 3
_SHARPNESS = 100  # of the smooth stand-in for the largest of several gains
_SMALL_CHANGE = 0.01
_USUAL_GAIN = 10.0  # a new device with this peak gain counts about as much as doubling a value


def gain_ratios(plant: Plant, mapping: ParameterMap) -> Complexes:
    """Each signal for a unit of speed. One that keeps rising, as power does, counts as it is at 3 Hz."""
    ratios = speed_ratios(plant, mapping.signals, np.minimum(_OMEGA, _FOLLOWED_RAD_S))
    sizes = np.abs(ratios) + 1e-300
    is_rising = sizes[-1] > 3 * sizes[_OMEGA <= 3 * _RISING_RAD_S].max(axis=0)
    ceiling = np.where(is_rising, sizes[_OMEGA <= _RISING_RAD_S].max(axis=0), np.inf)
    return np.asarray(ratios * np.minimum(1, ceiling / sizes))


@dataclass(frozen=True)
class PeakGains:
    """Each stabilizer's largest output for a unit of speed, from 0.1 Hz upward."""

    ratios: Complexes  # from `gain_ratios`

    def exact(self, mapping: ParameterMap, values: Floats) -> Floats:
        return np.asarray(np.abs(mapping.controller.response(values, 1j * _OMEGA, self.ratios)).max(axis=0))

    def smooth(self, mapping: ParameterMap, values: Floats) -> tuple[Floats, Floats]:
        """At most 4% higher, and without corners; with a row of slopes for each."""
        outputs = mapping.controller.response(values, 1j * _OMEGA, self.ratios)
        sizes = np.abs(outputs) + 1e-100
        shares = (sizes / sizes.max(axis=0)) ** _SHARPNESS
        peaks = sizes.max(axis=0) * shares.sum(axis=0) ** (1 / _SHARPNESS)
        weights = peaks * shares / shares.sum(axis=0) * outputs.conj() / sizes**2
        slopes = mapping.controller.sensitivity(values, 1j * _OMEGA, weights, self.ratios).real.sum(axis=0)
        return peaks, slopes * (mapping.owners == np.arange(len(peaks))[:, None])


@dataclass(frozen=True)
class Cost:
    peak_gains: PeakGains
    counts_change: bool  # for an existing device; else its gain counts

    def by_site(self, mapping: ParameterMap, vector: Floats) -> tuple[Floats, Floats]:
        """And a row of slopes for each. A site that rests costs nothing."""
        peaks, slopes = self.peak_gains.smooth(mapping, mapping.values(vector))
        is_tuned = np.array([not site.rests for site in mapping.sites])
        costs, slopes = peaks * is_tuned, slopes @ mapping.selection
        if not self.counts_change:
            return costs, slopes
        costs, slopes = np.log1p(costs / _USUAL_GAIN), slopes / (_USUAL_GAIN + costs[:, None])
        scale, present = RatioScale(mapping.lower, mapping.upper), mapping.start(vector)
        point = scale.to_point(vector)
        for number, site in enumerate(mapping.sites):
            if site.present and site.ranges and present is not None:
                # The length of each device's change, and not its square, so that few devices change.
                changes = (point - scale.to_point(present)) * [
                    group == site.group for group, _ in mapping.entries
                ]
                length = math.hypot(_SMALL_CHANGE, *changes)
                costs[number], slopes[number] = (
                    length - _SMALL_CHANGE,
                    changes / length / scale.stretch(point),
                )
        return costs, slopes

    def total(self, mapping: ParameterMap, vector: Floats) -> tuple[float, Floats]:
        """With its slopes. As a logarithm, it never outweighs a broken rule, however many devices it sums."""
        costs, slopes = (each.sum(axis=0) for each in self.by_site(mapping, vector))
        return math.log1p(costs), slopes / (1 + costs)
