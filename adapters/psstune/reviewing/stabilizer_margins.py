"""Each stabilizer's margins, gains and phase, at their worst over the scenarios."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.base.output import Record
from psstune.design.limits.frequency_output import FrequencyOutput
from psstune.design.limits.high_frequency_gain import HighFrequencyGain
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant
from psstune.design.setup import Setup
from psstune.design.trial import Trial
from psstune.linear.feedback.peak_gains import PeakGains
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ, phase_degrees, torque_paths, voltage_phases
from psstune.reviewing.scenario import Examined, Scope
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.study.schema import Scenario

# Those at which results give the phase, continued to 4 Hz for a unit's sheet.
CURVE_HZ = PHASE_FREQUENCIES_HZ[0] * (PHASE_FREQUENCIES_HZ[1] / PHASE_FREQUENCIES_HZ[0]) ** np.arange(31)


@dataclass(frozen=True)
class OpenUnit:
    """What one scenario's open loop says of one unit."""

    lag_deg: Floats  # from the voltage reference to the torque, at CURVE_HZ
    phase_deg: Floats  # with the stabilizer's lead, from the speed; 0 is pure damping
    saturation: int  # 1 if its regulator starts on its ceiling, and -1 on its floor
    sweep_gap: (
        tuple[float, float] | None
    )  # the largest between its measured sweep and the model: degrees and Hz


@dataclass(frozen=True)
class DeviceResponses:
    gain_ratios: Sequence[Sequence[Complexes]]  # for each of the scope's maps, in each scenario
    units: Mapping[str, Mapping[str, OpenUnit]]  # by generator, in each scenario where it runs


@dataclass(frozen=True)
class StabilizerMargins:
    generator: str
    scenario: str  # where the gain margin is least
    # Each margin is infinite if nothing of its kind destabilizes, and None if the loop is unstable as it is.
    gain_margin_db: float | None
    crossing_hz: float | None  # of the mode that then becomes unstable
    phase_margin_deg: float | None
    delay_margin_s: float | None
    high_frequency_gain: float
    peak_gain: float  # the largest output for a unit of speed, from 0.1 Hz upward
    stable: bool | None  # the whole grid is, in every scenario; None if that was not established
    ramp_output_pu: float
    frequency_output_pu: float
    phase_band_hz: tuple[float, float]
    phase_range_deg: tuple[float, float] | None  # over that band, in all scenarios
    curves: Mapping[str, OpenUnit] = field(repr=False)  # by scenario

    @property
    def typical(self) -> OpenUnit:
        """The curves of its worst scenario, or of the first if that one is an outage or another way."""
        return self.curves.get(self.scenario) or next(iter(self.curves.values()))

    @property
    def phase_deg(self) -> Floats:
        """The compensated phase, at PHASE_FREQUENCIES_HZ."""
        return self.typical.phase_deg[: len(PHASE_FREQUENCIES_HZ)]

    @property
    def is_saturated(self) -> bool:
        return any(each.saturation for each in self.curves.values())

    def record(self) -> Record:
        figures = {name: value for name, value in vars(self).items() if name != "curves"}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in figures.items()}


def margins_record(stabilizers: Sequence[StabilizerMargins]) -> Record:
    return {
        "stabilizers": [
            each.record() | {"phase_deg": each.phase_deg.round(2).tolist()} for each in stabilizers
        ],
        "phase_frequencies_hz": PHASE_FREQUENCIES_HZ.round(4).tolist(),
    }


def device_responses(
    setup: Setup, scope: Scope, scenarios: Sequence[Scenario], workers: Workers
) -> DeviceResponses:
    ratios, units = [], dict[str, dict[str, OpenUnit]]()
    for mapping in scope.mappings:
        found = setup.for_each(partial(_open_units, scope, mapping), scenarios, workers, "Finding phases")
        ratios.append([each for each, _ in found])
        for scenario, (_, by_unit) in zip(scenarios, found, strict=True):
            for name, each in by_unit.items():
                units.setdefault(name, {})[scenario.name] = each
    return DeviceResponses(ratios, units)


def _open_units(scope: Scope, mapping: ParameterMap, case: Case) -> tuple[Complexes, dict[str, OpenUnit]]:
    plant, omega = open_plant(mapping, scope.around(mapping, case)), math.tau * CURVE_HZ
    speeds = [("speed", name) for name in mapping.generators]
    plain, paths = np.split(torque_paths(plant, [*speeds, *mapping.signals], omega), [len(speeds)], axis=1)
    compensated = mapping.controller.response(mapping.values(np.empty(0)), 1j * omega, paths)
    units = {}
    for site, lag, phase in zip(mapping.sites, phase_degrees(plain), phase_degrees(compensated), strict=True):
        if site.generator in plant.generators:
            gap, saturation = None, int(plant.saturation[plant.generators.index(site.generator)])
            if sweep := site.sweep:
                low, high = sweep.covered(np.array(site.phase_band_hz(scope.goal)))
                hz = np.geomspace(low, high, 20)
                gaps = np.abs(
                    sweep.gaps_deg(*voltage_phases(plant, site.generator, sweep.omega), math.tau * hz)
                )
                gap = float(gaps.max()), float(hz[gaps.argmax()])
            units[site.generator] = OpenUnit(lag, phase, saturation, gap)
    return HighFrequencyGain.observe(scope.goal, mapping, plant), units


def summarize(
    scope: Scope, examined: Sequence[tuple[str, Examined]], responses: DeviceResponses
) -> list[StabilizerMargins]:
    """Gather the figures of each stabilizer that runs in one of the study's scenarios."""
    verdicts, found = {each.spectrum.stable for _, each in examined}, []
    stable = False if False in verdicts else None if None in verdicts else True
    for mapping, gain_ratios in zip(scope.mappings, responses.gain_ratios, strict=True):
        trial = Trial(scope.goal, mapping, np.empty(0), ())
        gains = mapping.high_frequency_gains(trial.values)
        peaks = PeakGains.of(mapping.controller, gain_ratios).exact(mapping.controller, trial.values)
        ramps, falls = (limit(scope.goal).figures(trial)[0] for limit in (RampOutput, FrequencyOutput))
        for at, site in enumerate(mapping.sites):
            if (unit := site.generator) not in responses.units:
                continue
            margins = {name: each.margins[unit] for name, each in examined if unit in each.margins}
            name, worst = min(margins.items(), key=lambda pair: pair[1].gain_db if pair[1] else -math.inf)
            phases = [end for _, each in examined for end in each.phase_ranges.get(unit, ())]
            found.append(
                StabilizerMargins(
                    generator=unit,
                    scenario=name,
                    gain_margin_db=worst.gain_db if worst else None,
                    crossing_hz=worst.crossing_hz if worst else None,
                    phase_margin_deg=min(each.phase_deg for each in margins.values() if each)
                    if worst
                    else None,
                    delay_margin_s=min(each.delay_s for each in margins.values() if each) if worst else None,
                    high_frequency_gain=float(gains[at]),
                    peak_gain=float(peaks[at]),
                    stable=stable,
                    ramp_output_pu=float(ramps[at]),
                    frequency_output_pu=float(falls[at]),
                    phase_band_hz=site.phase_band_hz(scope.goal),
                    phase_range_deg=(min(phases), max(phases)) if phases else None,
                    curves=responses.units[unit],
                )
            )
    return found
