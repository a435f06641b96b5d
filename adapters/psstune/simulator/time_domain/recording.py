"""Keeps the traces of a run in the time domain."""

import math
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from psstune.base.arrays import Floats
from psstune.simulator.engine.operating_point import OperatingPoint
from psstune.simulator.engine.system import System
from psstune.simulator.grid.topology import islands
from psstune.simulator.models.stabilizers.base import output_limits
from psstune.simulator.time_domain.stepping import parabola_weights

Ending = Literal["completed", "lost synchronism", "solver failed"]

_MACHINE_COLUMNS = {
    "speed_pu": "omega",
    "angle_deg": "delta",
    "p_pu": "Pe",
    "q_pu": "Qe",
    "efd_pu": "vf",
    "eq1_pu": "e1q",
    "pm_pu": "tm",
}
_BUS_COLUMNS = {"voltage_pu": "v", "bus_angle_deg": "a"}
_SWING = "speed_coi_pu"  # against the centre of inertia
UNIT_QUANTITIES = (*_MACHINE_COLUMNS, _SWING, "terminal_pu", "ve_pu", "pss_pu")
BUS_QUANTITIES = tuple(_BUS_COLUMNS)


@dataclass(frozen=True)
class BranchEnd:
    label: str
    line: Any
    end: int  # 1 or 2


@dataclass(frozen=True)
class Selection:
    """What a run keeps, besides the speeds and the stabilizers' outputs that its verdict needs."""

    columns: Container[str] | None = None  # None for all
    flows: tuple[BranchEnd, ...] = ()

    def has(self, column: str) -> bool:
        return self.columns is None or column in self.columns


@dataclass(frozen=True)
class Run:
    columns: dict[str, Floats]  # "time_s", and QUANTITY:GENERATOR or QUANTITY:BUS
    swings: dict[str, Floats]  # each rotor's speed less that of its island's centre of inertia
    output_limits: dict[str, tuple[float, float]]  # of each generator's stabilizer
    ending: Ending
    warnings: tuple[str, ...]


class Recorder:
    """Knows which of a system's variables one grid's traces are, and makes its run from their samples."""

    def __init__(self, point: OperatingPoint, selection: Selection) -> None:
        self._point, self._dae, self._selection = point, point.system.dae, selection
        self._addresses: dict[str, list[int]] = {}  # a column is the sum of these variables
        self._limits: dict[str, tuple[float, float]] = {}
        for quantity, name in _MACHINE_COLUMNS.items():
            for unit in point.generators:
                model, at = point.machine(unit)
                if name != "vf" or unit.exciter or "e1q" in model.states:
                    self._watch(f"{quantity}:{unit.label}", model, name, at)
        buses, lines = point.system.Bus, point.system.Line
        self.flows = {
            f"{quantity}:{each.label}": (
                getattr(lines, f"{name}{each.end}"),
                point.position("Line", each.line),
            )
            for each in selection.flows
            for quantity, name in (("p_pu", "a"), ("q_pu", "v"))
            if point.named(each.line) in lines.uid
        }
        for unit in point.generators:
            self._watch(f"terminal_pu:{unit.label}", buses, "v", point.position("Bus", unit.source["bus"]))
            if unit.exciter:
                exciter, at = point.device("Exciter", unit.exciter)
                if "VE_x" in exciter.states:
                    self._watch(f"ve_pu:{unit.label}", exciter, "VE", at)
            for _, row in point.case.stabilizers(unit):
                self._watch_stabilizer(unit.label, *point.device("PSS", row))
        for quantity, name in _BUS_COLUMNS.items():
            for _, bus in point.case.rows("Bus"):
                if not bus.get("_internal"):
                    self._watch(f"{quantity}:{bus['idx']}", buses, name, point.position("Bus", bus["idx"]))
        self.watched = [address for group in self._addresses.values() for address in group]

        # For each island: its rotors, and whether an ideal source ties it to synchronous speed.
        ideal = {unit.bus for unit in point.case.generators if unit.is_slack and not unit.model}
        self._islands = [
            (units, bool(ideal & island))
            for island in islands(point.case)
            if (units := [unit for unit in point.machines() if unit.source["bus"] in island])
        ]
        machines = {unit.label: point.machine(unit) for unit in point.machines()}
        self.rotors = {label: model.delta.a[at] for label, (model, at) in machines.items()}
        self._tripped_at: dict[str, int] = {}  # the first sample without the unit
        self._start = self._dae.x.copy()
        self.grid_angle = 0.0  # by which an ideal source has turned

    def _watch(self, column: str, model: Any, name: str, at: int) -> None:
        is_wanted = self._selection.has(column) or column.startswith(("speed_pu:", "pss_pu:"))
        if is_wanted and (variable := model.states.get(name) or model.algebs.get(name)):
            self._addresses.setdefault(column, []).append(
                variable.a[at] + (self._dae.n if name in model.algebs else 0)
            )

    def _watch_stabilizer(self, generator: str, model: Any, at: int) -> None:
        self._watch(f"pss_pu:{generator}", model, "vsout", at)
        self._limits[generator] = output_limits(
            {
                name: float(each.v[at])
                for name, each in model.num_params.items()
                if name.endswith(("MAX", "MIN", "HLIM"))
            }
        )

    def note_trip(self, generator: str, sample: int) -> None:
        self._tripped_at[generator] = sample

    def out_of_step(self, point: Floats) -> bool:
        """Two rotors have moved half a turn apart, on top of where they started."""
        for units, tied in self._islands:
            rotors = [self.rotors[unit.label] for unit in units if unit.label not in self._tripped_at]
            moved = point[rotors] - self._start[rotors]
            if np.ptp(np.append(moved, self.grid_angle) if tied or not rotors else moved) > math.pi:
                return True
        return False

    @property
    def is_tied(self) -> bool:
        return any(tied for _, tied in self._islands)

    def finish(self, ending: Ending, times: Sequence[float], samples: Floats) -> Run:
        sizes = [*map(len, self._addresses.values()), *[1] * len(self.flows)]
        sums = np.add.reduceat(samples, np.cumsum([0, *sizes])[:-1], axis=1)
        traces = dict(zip([*self._addresses, *self.flows], sums.T, strict=True))
        traces |= {name: np.degrees(trace) for name, trace in traces.items() if "_deg:" in name}
        swings: dict[str, Floats] = {}
        for units, tied in self._islands:
            speeds = np.array([traces[f"speed_pu:{unit.label}"] for unit in units])
            inertias = np.array([model.M.v[at] for model, at in map(self._point.machine, units)])
            runs = np.array(
                [np.arange(len(times)) < self._tripped_at.get(unit.label, math.inf) for unit in units]
            )
            weights = inertias[:, None] * runs + 1e-30
            centre = 1.0 if tied or not inertias.all() else _centre_speed(speeds, weights)
            swings |= {
                unit.label: swing
                for unit, swing, inertia in zip(units, (speeds - centre) * runs, inertias, strict=True)
                if inertia
            }
        traces |= {name: swings[unit] for unit in swings if self._selection.has(name := f"{_SWING}:{unit}")}
        columns = {"time_s": np.array(times)} | traces
        return Run(columns, swings, self._limits, ending, tuple(self._point.warnings))


class Tape:
    """Holds the samples of all the recorders of one system, and fills in the times that steps pass over."""

    def __init__(self, system: System, recorders: Sequence[Recorder]) -> None:
        self._recorders, self._start = recorders, system.dae.x.copy()
        self._watched = np.array([address for each in recorders for address in each.watched])
        self._flows = [flow for each in recorders for flow in each.flows.values()]
        self._rotors = np.array([address for each in recorders for address in each.rotors.values()], int)
        self._owners = np.repeat(np.arange(len(recorders)), [len(each.rotors) for each in recorders])
        self._tied = [number for number, each in enumerate(recorders) if each.is_tied]
        self.needs_residuals = bool(self._flows)  # a line's flow is its part in them
        self.times: list[float] = []
        self._solved: list[int] = []  # positions among those
        self._samples: list[Floats] = []

    def __len__(self) -> int:
        return len(self.times)

    def record(self, times: Sequence[float], point: Floats) -> None:
        self.times += times
        self._solved.append(len(self.times) - 1)
        flows = [variable.e[at] for variable, at in self._flows]
        self._samples.append(np.concatenate([point[self._watched], flows]))

    def may_have_slipped(self, point: Floats, running: Collection[int]) -> bool:
        """Tell whether any two rotors are half a turn apart, which is quicker than asking each grid."""
        rotors = self._rotors
        if len(running) < len(self._recorders):
            rotors = rotors[np.isin(self._owners, list(running))]
        sources = [self._recorders[number].grid_angle for number in self._tied]
        moved = np.append(point[rotors] - self._start[rotors], sources)
        return bool(len(moved)) and bool(np.ptp(moved) > math.pi)

    def tracks(self) -> list[Floats]:
        """Give each recorder's samples, with a row for each time."""
        times, solved, samples = np.array(self.times), np.array(self._solved), np.array(self._samples)
        after = np.searchsorted(solved, np.arange(len(times)))
        rows, passed = samples[after], np.flatnonzero(solved[after] != np.arange(len(times)))
        near = [after[passed] - back for back in (2, 1, 0)]
        weights = parabola_weights([times[solved[each]] for each in near], times[passed])
        bent = sum(weight[:, None] * samples[each] for weight, each in zip(weights, near, strict=True))
        # A signal that is on its limit at both ends of a step stays there.
        rows[passed] = np.where(np.abs(samples[near[1]] - rows[passed]) < 1e-12, rows[passed], bent)
        ends = np.cumsum(
            [len(each.watched) for each in self._recorders] + [len(r.flows) for r in self._recorders]
        )
        parts, count = np.split(rows, ends[:-1], axis=1), len(self._recorders)
        return [np.hstack([parts[number], parts[count + number]]) for number in range(count)]


def _centre_speed(speeds: Floats, weights: Floats) -> Floats:
    """Of inertia. A lone rotor is its own centre, so it is held against the speed that it ends at."""
    if len(speeds) == 1:
        return np.asarray(speeds[0, -math.ceil(speeds.shape[1] / 5) :].mean())
    return np.asarray(np.average(speeds, axis=0, weights=weights))
