"""Gathers the evidence for each tuned unit's sheet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.commands.tune import TuneResult
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant
from psstune.design.setup import Setup
from psstune.linear.feedback.phase import phase_degrees, torque_paths
from psstune.review.acceptance import Outcome
from psstune.review.stabilizer_margins import StabilizerMargins
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.study.sweep import Sweep
from psstune.tuning.gain_sweep import GainSweep
from psstune.tuning.phase_first import Cap

SHEET_HZ = np.geomspace(0.1, 4.0, 24)


@dataclass(frozen=True)
class UnitSheet:
    margins: StabilizerMargins
    lags: Floats  # from the voltage reference to the torque, in degrees: a row at SHEET_HZ for each scenario
    sums: Floats  # with the stabilizer's lead, from the speed
    sweep: GainSweep | None
    cap: Cap | None
    tests: Sequence[Outcome]
    measured: Sweep | None

    @property
    def with_added_damping(self) -> list[str]:
        return [each.name for each in self.tests if each.off_is_damped]

    @property
    def steps_down(self) -> bool:
        traces = [each.on["terminal_pu"] for each in self.tests if each.name == "step" and each.on]
        return self.margins.is_saturated and any(trace[-1] < trace[0] for trace in traces)


def unit_sheets(setup: Setup, result: TuneResult, workers: Workers) -> list[UnitSheet]:
    """Of the units that change."""
    changed = [each for each in result.margins.stabilizers if each.generator not in result.unchanged]
    if not changed:
        return []
    mapping, tests = result.mapping, result.acceptance.tests if result.acceptance else []
    torques = np.array(
        setup.for_each(partial(_torques, mapping), setup.tuned_scenarios, workers, "Finding phases")
    )
    sheets = []
    for unit in changed:
        name = unit.generator
        lags, sums = (
            phase_degrees(side.T) for side in torques[..., mapping.generators.index(name)].swapaxes(0, 1)
        )
        measured = mapping.sites[mapping.generators.index(name)].sweep
        own = [each for each in tests if each.generator == name]
        sheets.append(
            UnitSheet(unit, lags, sums, result.sweeps.get(name), result.caps.get(name), own, measured)
        )
    return sheets


def _torques(mapping: ParameterMap, case: Case) -> Complexes:
    """For a unit of each rotor's speed: with a plain gain of 1, and with its stabilizer."""
    omega, speeds = math.tau * SHEET_HZ, [("speed", name) for name in mapping.generators]
    paths = torque_paths(open_plant(mapping, case), [*speeds, *mapping.signals], omega)
    with_it = mapping.controller.response(mapping.values(np.empty(0)), 1j * omega, paths[:, len(speeds) :])
    return np.array([paths[:, : len(speeds)], with_it])
