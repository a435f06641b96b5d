"""Each stabilizer's gain margin, high-frequency gain and compensated phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.linear.margins import find_crossings
from psstune.linear.modes import is_stable
from psstune.linear.phase import torque_paths
from psstune.linear.plant import Plant
from psstune.simulator.case import Case, in_service
from psstune.simulator.stabilizers import present_setting
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings
from psstune.tuning.formulation import open_plant
from psstune.tuning.goal import Allowances, sort_eigenvalues
from psstune.tuning.mapping import Mapping, fixed_sites
from psstune.tuning.result import Result
from psstune.tuning.setup import Setup
from psstune.tuning.workers import Workers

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

    def record(self) -> Record:
        names = ("generator", "scenario", "gain_margin_db", "crossing_hz", "high_frequency_gain")
        return {name: getattr(self, name) for name in names} | {"stable": self.gain_margin_db is not None}


@dataclass(frozen=True)
class MarginsResult(Result):
    stabilizers: Sequence[StabilizerMargins]
    warnings: Sequence[str]

    def to_dict(self) -> Record:
        stabilizers = [
            each.record() | {"phase_deg": each.phase_deg.round(2).tolist()} for each in self.stabilizers
        ]
        frequencies = PHASE_FREQUENCIES_HZ.round(4).tolist()
        return {
            "stabilizers": stabilizers,
            "phase_frequencies_hz": frequencies,
            "warnings": list(self.warnings),
        }

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.stabilizers]


@dataclass(frozen=True)
class OutsideLoop:
    """One scenario, with the loop closed outside ANDES on the full plant."""

    eigenvalues: Complexes
    allowances: Allowances
    margins_db: Floats  # NaN if it is unstable
    crossings_rad_s: Floats


def close_outside(mapping: Mapping, goal: Goal, plant: Plant) -> OutsideLoop:
    """`mapping` has nothing left to tune."""
    loop, controller, count = (
        plant.loop(mapping.generators, mapping.signals),
        mapping.controller,
        len(mapping.sites),
    )
    form = controller.closed_modal_form(loop, controller.state_space(mapping.values(np.empty(0))))
    spectrum = np.concatenate([form.poles, loop.fixed])
    allowances = Allowances(Allowances.failing_guard(goal, spectrum))
    if len(allowances.already_worse):  # only then does it matter how they stood without the stabilizers
        allowances = Allowances(
            Allowances.failing_guard(goal, np.concatenate([np.linalg.eigvals(loop.a), loop.fixed]))
        )
    stable = is_stable(form.poles) or sort_eigenvalues(goal, [spectrum], [allowances]).stable(0)
    unknown = np.full(count, np.nan)
    return OutsideLoop(
        spectrum, allowances, *(find_crossings(form).smallest(count) if stable else (unknown, unknown))
    )


def _outside(mapping: Mapping, goal: Goal, case: Case) -> OutsideLoop:
    return close_outside(mapping, goal, open_plant(mapping, case))


def _phases(mapping: Mapping, case: Case) -> tuple[Floats, Floats]:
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
    mapping: Mapping,
    scenarios: Sequence[Scenario],
    loops: Sequence[OutsideLoop],
    workers: Workers,
) -> list[StabilizerMargins]:
    table = np.array([loop.margins_db for loop in loops])
    worst = np.nan_to_num(table, nan=-np.inf).argmin(axis=0).tolist()
    needed = list(dict.fromkeys(worst))
    found = setup.for_each(
        partial(_phases, mapping), setup.case, [scenarios[i] for i in needed], workers, "Finding phases"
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
        )
        for number, (generator, at) in enumerate(zip(mapping.generators, worst, strict=True))
    ]


def find_margins(
    setup: Setup, settings: Settings, workers: Workers, warnings: Sequence[str]
) -> MarginsResult:
    """Of these settings; without any, of the case's own stabilizers."""
    case, scenarios = setup.case, setup.tuned_scenarios or setup.study.scenario
    own = [
        unit
        for unit in case.generators
        if unit.in_service and any(in_service(row) for _, row in case.stabilizers(unit))
    ]
    settings = settings or [present_setting(case, unit) for unit in own]
    if not settings:
        raise InputError(
            "the case has no stabilizer in service; give some with --settings", file=setup.study.source
        )
    mapping = Mapping(fixed_sites(case, settings))
    loops = setup.for_each(
        partial(_outside, mapping, setup.study.goal), case, scenarios, workers, "Finding margins"
    )
    return MarginsResult(summarize_margins(setup, mapping, scenarios, loops, workers), warnings)


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
