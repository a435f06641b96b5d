"""The damping of each unit's own mode, and of its exciter's, against its gain."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.output import Record
from psstune.design.sites import Site
from psstune.linear.feedback.unit_loop import UnitLoop, UnitSamples, least_damping
from psstune.reviewing.examination import Examination
from psstune.reviewing.stabilizer_margins import StabilizerMargins
from psstune.running.workers import Workers

_LARGEST_RISE = 0.02  # in the damping ratio of a falling mode, from one gain to the next
_FACTOR_IF_STABLE, _LARGEST_FACTOR = 10.0, 1000.0  # on the chosen gain, at which a sweep ends


@dataclass(frozen=True)
class GainSweep:
    """One unit's, with the other stabilizers in service. A damping ratio is the least over the scenarios."""

    generator: str
    parameter: str
    chosen: float
    factors: Floats  # on the chosen gain, from 0 to just past instability
    own: Floats
    exciter: Floats  # NaN where the gain has yet to take damping from any such mode
    own_modes_hz: Floats  # without the stabilizer, in all scenarios
    scenario: str  # where the gain margin is least
    loop: UnitLoop  # in that scenario

    def own_at(self, factor: float) -> float | None:
        """Give the least damping ratio of the modes that the unit takes part in, at 0 or 1 times its gain."""
        ratio = float(self.own[np.searchsorted(self.factors, factor)])
        return None if math.isnan(ratio) else ratio

    def record(self) -> Record:
        def listed(values: Floats) -> list[float | None]:
            return [None if math.isnan(each) else float(f"{each:.5g}") for each in values]

        return {
            "generator": self.generator,
            "parameter": self.parameter,
            "chosen": self.chosen,
            "gains": listed(self.chosen * self.factors),
            "own_damping_ratio": listed(self.own),
            "exciter_damping_ratio": listed(self.exciter),
        }


def gain_sweeps(
    examination: Examination, generators: Collection[str], workers: Workers
) -> dict[str, GainSweep]:
    """Sweep these units' gains in the study's own scenarios, in each way."""
    units = [each for each in examination.stabilizers if each.generator in generators]
    jobs = [
        (each, examination.sites[each.generator], examination.samples_of(each.generator)) for each in units
    ]
    found = workers.map(_sweep, examination.scope.goal.band_hz[0], jobs, "Sweeping the gains")
    return {each.generator: each for each in found}


def _sweep(lowest_hz: float, job: tuple[StabilizerMargins, Site, Mapping[str, UnitSamples]]) -> GainSweep:
    unit, site, samples = job
    loops = {name: each.loop() for name, each in samples.items()}
    has_end = unit.gain_margin_db is not None and math.isfinite(unit.gain_margin_db)
    end = min(10 ** ((unit.gain_margin_db or 0) / 20), _LARGEST_FACTOR) if has_end else _FACTOR_IF_STABLE
    factors = np.unique([*np.linspace(0, 1, 9), *np.geomspace(1, end, 12), 1.1 * end])
    own, exciter, _ = least_damping(list(loops.values()), factors, lowest_hz)
    # In a grid, other modes take turns at losing damping. The exciter's is the one that falls to the end.
    turns = np.flatnonzero(~(np.diff(exciter) < _LARGEST_RISE))
    exciter[: turns.max(initial=-1) + 1] = np.nan
    scenario = unit.scenario if unit.scenario in loops else next(iter(loops))
    gain = max(site.gains, key=lambda name: abs(site.template.values[name]))
    own_hz = np.concatenate([each.own_modes_hz(lowest_hz) for each in loops.values()])
    return GainSweep(
        unit.generator,
        gain,
        site.template.values[gain],
        factors,
        own,
        exciter,
        own_hz,
        scenario,
        loops[scenario],
    )
