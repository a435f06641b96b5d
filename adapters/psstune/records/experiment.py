"""A record joined to what it takes to simulate it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals
from psstune.base.files import find_file
from psstune.design.setup import Setup, scenario_case
from psstune.records.signals import Signal, signals_of
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import without_stabilizers
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.simulator.time_domain.recording import Run, Selection
from psstune.study.field_record import FieldRecord
from psstune.study.records import read_record
from psstune.study.schema import Disturbance

Traces = Mapping[str, Floats]  # "time_s", and psstune's columns


@dataclass(frozen=True)
class Rerun:
    """One simulation of a record's disturbance."""

    case: Case
    disturbance: Disturbance
    selection: Selection
    stabilizers: bool
    tolerance: float = 1e-5

    def request(self) -> simulation.Request:
        """Nothing moves before the first event, so the run begins there."""
        case, disturbance = self.case, self.disturbance
        if not self.stabilizers:
            case = without_stabilizers(case, [unit.label for unit in case.generators])
        switchings = [
            replace(each, time_s=round(each.time_s - self._start_s, 6))
            for each in schedule(case, disturbance)
        ]
        duration_s = disturbance.duration_s - self._start_s
        return simulation.Request(
            case, switchings, duration_s, disturbance.step_s, disturbance.adapts, self.selection
        )

    @property
    def _start_s(self) -> float:
        return round(min(event.at for event in self.disturbance.events), 6)

    def on_the_studys_clock(self, run: Run) -> Run:
        return replace(run, columns=run.columns | {"time_s": run.columns["time_s"] + self._start_s})

    def run(self, clock: simulation.Clock | None = None) -> Run | InputError:
        try:
            return self.on_the_studys_clock(simulation.run(self.request(), self.tolerance, clock))
        except InputError as error:
            return error


@dataclass(frozen=True)
class Experiment:
    record: FieldRecord
    disturbance: Disturbance
    scenario: str
    case: Case = field(repr=False)
    signals: Sequence[Signal]
    warnings: Sequence[str]

    @property
    def events_s(self) -> list[float]:
        return sorted(event.at for event in self.disturbance.events)

    @property
    def jumps_s(self) -> list[float]:
        """The instants at which the network is switched, and so its voltages and powers jump."""
        switchings = schedule(self.case, self.disturbance)
        return [each.time_s for each in switchings if each.kind not in ("reference", "ramp")]

    @property
    def span_s(self) -> tuple[float, float]:
        """Of the rows in the window."""
        return min(each.time_s[0] for each in self.signals), max(each.time_s[-1] for each in self.signals)

    def rerun(self, **changes: float) -> Rerun:
        """For no longer than the window can need. `changes` are to the disturbance's keys."""
        start, end = self.span_s
        needed_s = min(self.disturbance.duration_s, float(self.events_s[-1] + end - start))
        ends = {flow.label: flow for each in self.signals if (flow := each.channel.branch_end)}
        return Rerun(
            self.case,
            self.disturbance.model_copy(update={"duration_s": needed_s} | changes),
            Selection({each.name for each in self.signals}, tuple(ends.values())),
            self.record.stabilizers,
        )


def experiments_of(setup: Setup, records: Sequence[FieldRecord]) -> list[Experiment]:
    """Each record was taken in one scenario: that of its disturbance."""
    study, refusals, experiments = setup.study, Refusals(setup.study.source), []
    for record in records:
        with refusals.at(f"record '{record.name}'"):
            disturbance = study.disturbance_of(record)
            scenario = setup.scenario_named(disturbance.scenario)
            case = scenario_case(setup.cases, scenario)
            recording = read_record(find_file(study.folder, record.file))
            signals, warnings = signals_of(case, record, recording, study.unit is not None)
            if not disturbance.scenario and len(study.scenario) > 1:
                warnings.append(
                    f"It was simulated in the first scenario, '{scenario.name}'. If the test was made in "
                    f"another, name that as the scenario of disturbance '{disturbance.name}'."
                )
            warnings += recording.warnings
            experiments.append(Experiment(record, disturbance, scenario.name, case, signals, warnings))
    refusals.raise_any()
    return experiments
