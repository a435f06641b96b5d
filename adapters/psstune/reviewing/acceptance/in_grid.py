"""The step and triple-gain tests of a unit in a grid, on that grid's linear model.

On an equivalent they would judge a mode that the grid lacks.
"""

import math
from collections.abc import Sequence

import numpy as np

from psstune.analysis.siting import TAKES_PART
from psstune.base.arrays import Complexes
from psstune.design.tracking import SAME_MODE
from psstune.linear.feedback.unit_loop import UnitSamples
from psstune.linear.model.sampling import OMEGA
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.reviewing.acceptance.bench import (
    SMALL_STEP_PU,
    START_S,
    STEP_PU,
    Bench,
    SiteTest,
    Traces,
    measured,
    step_target,
)
from psstune.reviewing.examination import Examination, Judged
from psstune.study.schema import Study

_TIME_S = np.linspace(0, 7.4, 741)
_THIRD_S = (_TIME_S[-1] - START_S) / 3
_SLOWEST_PLACED = 5 * OMEGA[0]  # a fit cannot place a slower pole, such as the drift of the frequency
_WHERE = "in the grid's linear model"


class GridUnit:
    """One unit, in the study's own scenarios and each of their ways."""

    def __init__(self, examination: Examination, benches: Sequence[Bench], study: Study) -> None:
        self._name, self._study = benches[0].generator, study
        self._benches = {each.scenario: each for each in benches}
        self._judged = [each for each in examination.judged if each.usual.name in self._benches]
        self._sampled = [each for each in self._judged if self._name in each.found.samples]

    def step(self) -> SiteTest:
        """Judge the least damped of the targeted modes that the unit takes part in."""
        swings = [
            (mode.eigenvalue, each)
            for each in self._judged
            for mode in each.found.targeted
            if mode.participation.get(self._name, 0) >= TAKES_PART
        ]
        band_hz = (self._study.goal.band_hz[0], math.inf)
        for each in () if swings else self._sampled:  # a large grid lists only its weak modes
            poles = self._poles(each, 1)
            is_unlisted = damping_ratios(poles) >= (each.found.spectrum.listed_below or -1)
            swings += [(pole, each) for pole in poles[in_band(poles, band_hz) & is_unlisted].tolist()]
        swing, worst = min(
            swings, key=lambda pair: -pair[0].real / abs(pair[0]), default=(-1 + 0j, self._sampled[0])
        )
        figure = float(damping_ratios(np.array([swing]))[0])
        seen = f"the {swing.imag / math.tau:.2f} Hz swing has a damping ratio of {figure:.3f}"
        conditions = f"a step of {STEP_PU:.0%}, {_WHERE}"
        check = measured(
            "step", self._name, worst.scenario.name, figure, step_target(self._study), conditions, seen
        )
        return SiteTest(check, *(self._traces(worst, factor, STEP_PU) for factor in (1, 0)))

    def triple_gain(self) -> SiteTest:
        """Judge the swing that dies out slowest, of those that the higher gain moves or makes worse."""

        def slowest(judged: Judged) -> float:
            usual, raised = self._poles(judged, 1), self._poles(judged, 3)
            raised = raised[in_band(raised, (0.1, math.inf)) | (raised.real > _SLOWEST_PLACED)]
            is_near = np.abs(raised[:, None] - usual) < SAME_MODE * np.abs(usual)
            was_there = (is_near & (usual.real > raised.real[:, None] - 0.01)).any(axis=1)
            return float(raised.real[~was_there].max(initial=-np.inf))

        real, worst = max(((slowest(each), each) for each in self._sampled), key=lambda pair: pair[0])
        figure, limit = math.exp(min(real * _THIRD_S, 10)), self._study.acceptance.triple_gain_swing_ratio
        conditions, seen = (
            f"three times the gain, {_WHERE}",
            f"the last swings are {figure:.2f} times those before",
        )
        check = measured("triple-gain", self._name, worst.scenario.name, figure, limit, conditions, seen)
        return SiteTest(check, self._traces(worst, 3, SMALL_STEP_PU))

    def _samples(self, judged: Judged) -> UnitSamples:
        """A large grid is sampled in the usual way alone."""
        alike = [each for each in self._sampled if each.usual is judged.usual]
        return next((each for each in alike if each is judged), alike[0]).found.samples[self._name]

    def _poles(self, judged: Judged, factor: float) -> Complexes:
        return self._samples(judged).step_response(factor, np.empty(0))[1]

    def _traces(self, judged: Judged, factor: float, size: float) -> Traces:
        rest = self._benches[judged.usual.name].connection
        changes = self._samples(judged).step_response(factor, np.maximum(_TIME_S - START_S, 0))[0]
        output, speed, less_power, voltage = size * changes
        return {
            "time_s": _TIME_S,
            "p_pu": rest.power.real - less_power,
            "terminal_pu": rest.voltage_pu + voltage,
            "pss_pu": output,
            "speed_pu": 1 + speed,
        }
