"""Each stabilizer's gain margin, high-frequency gain and compensated phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.design.formulation import open_plant
from psstune.design.goal import Exemptions, classify
from psstune.design.mapping import ParameterMap, fixed_sites
from psstune.design.setup import Setup
from psstune.linear.margins import find_crossings
from psstune.linear.modes import is_stable
from psstune.linear.phase import torque_paths
from psstune.linear.plant import Plant
from psstune.running.workers import Workers
from psstune.simulator.case import Case, in_service
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.stabilizers import present_setting
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings

PHASE_FREQUENCIES_HZ = np.geomspace(0.1, 2.0, 25)


@dataclass(frozen=True)
class StabilizerMargins:
    generator: str
    scenario: str  # where the gain margin is least
    gain_margin_db: float | None  # infinite if no gain destabilizes; None if the loop is unstable as it is
    crossing_hz: float | None  # of the mode that then becomes unstable
    high_frequency_gain: float
    phase_deg: Floats = field(repr=False)  # of the added torque against speed; 0 is pure damping
    uncompensated_phase_deg: Floats = field(repr=False)
    stable: bool = True  # the whole grid is, in every scenario

    def record(self) -> Record:
        names = ("generator", "scenario", "gain_margin_db", "crossing_hz", "high_frequency_gain", "stable")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class OutsideLoop:
    """One scenario, with the loop closed outside ANDES on the full plant."""

    eigenvalues: Complexes
    exemptions: Exemptions
    margins_db: Floats  # NaN if it is unstable
    crossings_rad_s: Floats


def close_outside(mapping: ParameterMap, goal: Goal, plant: Plant) -> OutsideLoop:
    """`mapping` has nothing left to tune."""
    loop, controller, count = (
        plant.loop(mapping.generators, mapping.signals),
        mapping.controller,
        len(mapping.sites),
    )
    form = controller.closed_modal_form(loop, controller.state_space(mapping.values(np.empty(0))))
    spectrum = np.concatenate([form.poles, loop.fixed])
    exemptions = Exemptions(Exemptions.failing_guard(goal, spectrum))
    if len(exemptions.already_worse):  # only then does it matter how they stood without the stabilizers
        exemptions = Exemptions(
            Exemptions.failing_guard(goal, np.concatenate([np.linalg.eigvals(loop.a), loop.fixed]))
        )
    stable = is_stable(form.poles) or classify(goal, [spectrum], [exemptions]).stable(0)
    unknown = np.full(count, np.nan)
    return OutsideLoop(
        spectrum, exemptions, *(find_crossings(form).smallest(count) if stable else (unknown, unknown))
    )


def _outside(mapping: ParameterMap, goal: Goal, case: Case) -> OutsideLoop:
    return close_outside(mapping, goal, open_plant(mapping, case))


def _phases(mapping: ParameterMap, case: Case) -> tuple[Floats, Floats]:
    """For each stabilizer: the phase with it, and that of its first signal's path alone."""
    omega = math.tau * PHASE_FREQUENCIES_HZ
    paths = torque_paths(open_plant(mapping, case), mapping.signals, omega)
    compensated = mapping.controller.response(mapping.values(np.empty(0)), 1j * omega, paths)
    first_signals = np.searchsorted(mapping.controller.signal_owner, np.arange(len(mapping.sites)))

    def degrees(response: Complexes) -> Floats:
        phase: Floats = np.degrees(np.unwrap(np.angle(response), axis=0)).T
        return phase - 360 * np.round(np.median(phase, axis=1, keepdims=True) / 360)

    return degrees(compensated), degrees(paths[:, first_signals])


def summarize_margins(
    setup: Setup,
    mapping: ParameterMap,
    scenarios: Sequence[Scenario],
    loops: Sequence[OutsideLoop],
    workers: Workers,
) -> list[StabilizerMargins]:
    table = np.array([loop.margins_db for loop in loops])
    worst = np.nan_to_num(table, nan=-np.inf).argmin(axis=0).tolist()
    needed = list(dict.fromkeys(worst))
    found = setup.for_each(
        partial(_phases, mapping), [scenarios[i] for i in needed], workers, "Finding phases"
    )
    phases, gains = (
        dict(zip(needed, found, strict=True)),
        mapping.high_frequency_gains(mapping.values(np.empty(0))),
    )
    return [
        StabilizerMargins(
            generator,
            scenarios[at].name,
            _number(table[at, number]),
            _number(loops[at].crossings_rad_s[number] / math.tau),
            float(gains[number]),
            phases[at][0][number],
            phases[at][1][number],
            all(is_stable(loop.eigenvalues) for loop in loops),
        )
        for number, (generator, at) in enumerate(zip(mapping.generators, worst, strict=True))
    ]


def find_margins(setup: Setup, settings: Settings, workers: Workers) -> list[StabilizerMargins]:
    """Of these settings; without any, of the case's own stabilizers."""
    scenarios = setup.tuned_scenarios or setup.study.scenario
    own = {
        unit.label: None
        for case in setup.cases
        for unit in case.generators
        if unit.in_service
        and any(in_service(row) and STABILIZER_MODELS.get(model) for model, row in case.stabilizers(unit))
    }
    settings = settings or [present_setting(*setup.cases.find(label)) for label in own]
    if not settings:
        raise InputError(
            "the case has no stabilizer in service; give some with --settings", file=setup.study.source
        )
    mapping = ParameterMap(fixed_sites(setup.cases, settings))
    loops = setup.for_each(
        partial(_outside, mapping, setup.study.goal), scenarios, workers, "Finding margins"
    )
    return summarize_margins(setup, mapping, scenarios, loops, workers)


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
