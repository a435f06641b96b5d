"""One unit on an infinite bus, in one scenario, ready to be tested."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.base.text import Text, file_stems
from psstune.design.check import Check, overall
from psstune.design.goal import WEAK_DAMPING
from psstune.design.setup import Setup
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import eigenvalues
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.infinite_bus import UNIT, Connection, connections_in_grid, on_infinite_bus
from psstune.simulator.grid.one_unit import connection_of
from psstune.simulator.grid.stabilizers import with_gains_times
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.time_domain.events import Switching
from psstune.simulator.time_domain.recording import Run
from psstune.simulator.time_domain.simulation import Request
from psstune.study.schema import Study

Traces = dict[str, Floats]  # "time_s", and the unit's quantities; powers are on its base


_KINDS = {
    "step": ("Step test: damping ratio", True),
    "triple-gain": ("Triple gain: last swings over earlier", False),
    "ramp": ("Ramp test: voltage change (pu)", False),
    "frequency": ("Frequency test: voltage change (pu)", False),
    "fault": ("Fault test: rise in first swing", False),
}
START_S, STEP_PU, SMALL_STEP_PU = 0.2, 0.02, 0.001


@dataclass(frozen=True)
class SiteTest:
    """One commissioning test of one unit: its check, and its traces with the stabilizer on and off."""

    check: Check
    on: Traces = field(default_factory=dict, repr=False)
    off: Traces = field(default_factory=dict, repr=False)

    def record(self) -> Record:
        record = self.check.record()
        return {"generator": record["generator"], "name": record.pop("key"), "seen": ""} | record


def tests_record(tests: Sequence[SiteTest]) -> Record:
    result = overall(each.check for each in tests)
    return {"passed": result == "pass", "result": result, "tests": [each.record() for each in tests]}


def by_unit(tests: Sequence[SiteTest]) -> list[tuple[str, str, list[SiteTest]]]:
    """Give each generator, with a stem for its files' names, and its tests."""
    names = list(dict.fromkeys(each.check.generator or "" for each in tests))
    return [
        (name, stem, [each for each in tests if each.check.generator == name])
        for name, stem in zip(names, file_stems(names), strict=True)
    ]


def measured(
    name: str, generator: str, scenario: str, figure: float, limit: float, conditions: str, seen: str
) -> Check:
    """Make the check of a test that its figure decides. With NaN for that, it cannot tell."""
    title, is_floor = _KINDS[name]
    room = (figure - limit if is_floor else limit - figure) / (limit or 1)
    return Check(
        name, title, figure, limit, room, generator, scenario, is_floor, conditions=conditions, seen=seen
    )


def step_target(study: Study) -> float:
    return study.acceptance.step_damping_ratio or study.goal.damping_ratio or WEAK_DAMPING


@dataclass(frozen=True)
class Bench:
    generator: str  # in the study; here it is UNIT
    scenario: str
    case: Case
    connection: Connection
    size: float = 1.0  # the unit's real rating, over the base of its data
    is_equivalent: bool = False  # it stands for a unit in a grid, whose modes are not the bench's

    @cached_property
    def plant(self) -> Plant:
        return linearize_cached(self.case)

    def eigenvalues(self, factor: float = 1.0) -> Complexes:
        """With the stabilizer's gain times this factor."""
        plant = self.plant if factor == 1 else linearize_cached(with_gains_times(self.case, factor))
        return eigenvalues(plant.system.dense()[0])

    def times(self, factor: float) -> "Bench":
        return replace(self, case=with_gains_times(self.case, factor))

    def at_load(self, power_pu: float) -> "Bench":
        """At the same voltages, of the terminals and of the grid."""
        old = self.connection
        reactance, voltage, source = old.transformer_pu + old.grid_pu, old.voltage_pu, abs(old.source)
        if (across := abs(reactance * power_pu / voltage)) > source:
            raise InputError(f"the grid's reactance of {reactance:.3g} pu cannot carry {power_pu:.2f} pu")
        along = math.sqrt(source**2 - across**2)
        connection = replace(old, power=complex(power_pu, voltage * (voltage - along) / reactance))
        return replace(
            self,
            case=on_infinite_bus(self.case, self.case.generator(UNIT), connection),
            connection=connection,
        )

    def run(
        self, switchings: Sequence[Switching], duration_s: float, step_s: float, adapts: bool = True
    ) -> Request:
        return Request(self.case, switchings, duration_s, step_s, adapts)


def traces_of(run: Run) -> Traces:
    return {name.partition(":")[0]: trace for name, trace in run.columns.items()}


def benches_of(setup: Setup, generators: Sequence[str], workers: Workers) -> list[Bench]:
    """For each unit, in each of the study's scenarios in which it runs."""
    scenarios, unit = setup.tuned_scenarios or setup.study.scenario, setup.study.unit
    sizes = {name: duty.size for name, duty in setup.cases.duties(generators).items()}
    if unit:
        return [
            Bench(UNIT, each.name, setup.cases.of(each), connection_of(unit, each.name), sizes[UNIT])
            for each in scenarios
        ]
    found = setup.for_each(
        partial(_cut_out, generators), scenarios, workers, "Finding short-circuit reactances"
    )
    return [
        replace(bench, scenario=each.name, size=sizes[bench.generator])
        for each, benches in zip(scenarios, found, strict=True)
        for bench in benches
    ]


def _cut_out(generators: Sequence[str], case: Case) -> list[Bench]:
    units = [unit for unit in map(case.running, generators) if unit]
    connections = connections_in_grid(case, units)
    return [
        Bench(
            unit.label,
            "",
            replace(
                on_infinite_bus(case, unit, each),
                warnings=(),
                dyr=case.dyr and replace(case.dyr, text=Text(""), records=()),
            ),
            each,
            is_equivalent=True,
        )
        for unit, each in zip(units, connections, strict=True)
    ]
