"""The gain with which each stabilizer passes noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.design.check import Check
from psstune.design.limits.base import Ceiling
from psstune.design.mapping import ParameterMap
from psstune.design.trial import Trial
from psstune.linear.feedback.peak_gains import PeakGains, gain_frequencies, gain_ratios
from psstune.linear.model.plant import Plant
from psstune.study.schema import Goal


class HighFrequencyGain(Ceiling):
    KEY, TITLE = "max_high_frequency_gain", "Noise: high-frequency gain"
    DEMAND = "high-frequency gain ≤ {:g}"
    FORM = ",.1f"

    @classmethod
    def observe(cls, goal: Goal, mapping: ParameterMap, plant: Plant) -> Complexes:
        return gain_ratios(plant, mapping.controller, mapping.signals)

    @classmethod
    def frequencies(cls, goal: Goal, mapping: ParameterMap) -> Floats:
        return gain_frequencies(mapping.controller)

    def figures(self, trial: Trial) -> tuple[Floats, Callable[[], Floats]]:
        """The peak gain counts too where it can be the higher. A step needs its smooth stand-in."""
        mapping, controller = trial.mapping, trial.mapping.controller
        gains = mapping.high_frequency_gains(trial.values)
        slopes = controller.high_frequency_log_slopes(trial.values)
        if (by_peak := np.array([site.is_limited_by_peak(self.goal) for site in mapping.sites])).any():
            peaks, peak_slopes = PeakGains.of(controller, self.studied).smooth(controller, trial.values)
            by_peak &= peaks > gains
            gains[by_peak], slopes[by_peak] = peaks[by_peak], (peak_slopes / peaks[:, None])[by_peak]
        return gains, lambda: slopes

    def checks(self, trial: Trial) -> list[Check]:
        """A verdict has the exact peak gain, where a search has its smooth stand-in."""
        mapping, controller = trial.mapping, trial.mapping.controller
        peaks = PeakGains.of(controller, self.studied).exact(controller, trial.values)
        peaks *= [site.is_limited_by_peak(self.goal) for site in mapping.sites]
        gains = np.maximum(peaks, mapping.high_frequency_gains(trial.values))
        checks = []
        for check in super().checks(trial):
            gain = float(gains[mapping.generators.index(check.generator or "")])
            checks.append(
                replace(check, figure=gain, room=float(np.log(np.divide(check.limit or 0, gain + 1e-12))))
            )
        return checks
