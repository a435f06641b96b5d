"""Keeps the traces of a run in the time domain."""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from psstune.base.arrays import Floats
from psstune.simulator.engine.operating_point import OperatingPoint
from psstune.simulator.grid.topology import islands
from psstune.simulator.models.stabilizers.base import output_limits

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
UNIT_QUANTITIES = (*_MACHINE_COLUMNS, "terminal_pu", "ve_pu", "pss_pu")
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
    grid_angle: float = 0.0  # by which an ideal source had turned at the end


class Recorder:
    def __init__(self, point: OperatingPoint, selection: Selection) -> None:
        self._point, self._dae, self._selection = point, point.system.dae, selection
        self._addresses: dict[str, list[int]] = {}  # a column is the sum of these variables
        self._limits: dict[str, tuple[float, float]] = {}
        self._times: list[float] = []
        self._samples: list[Floats] = []
        for quantity, name in _MACHINE_COLUMNS.items():
            for unit in point.generators:
                model, at = point.machine(unit)
                if name != "vf" or unit.exciter or "e1q" in model.states:
                    self._watch(f"{quantity}:{unit.label}", model, name, at)
        buses, lines = point.system.Bus, point.system.Line
        self._flows = {
            f"{quantity}:{each.label}": (getattr(lines, f"{name}{each.end}"), lines.idx2uid(each.line))
            for each in selection.flows
            for quantity, name in (("p_pu", "a"), ("q_pu", "v"))
            if each.line in lines.uid
        }
        for unit in point.generators:
            self._watch(f"terminal_pu:{unit.label}", buses, "v", buses.idx2uid(unit.source["bus"]))
            if unit.exciter:
                exciter, at = point.device("Exciter", unit.exciter)
                if "VE_x" in exciter.states:
                    self._watch(f"ve_pu:{unit.label}", exciter, "VE", at)
            for _, row in point.case.stabilizers(unit):
                self._watch_stabilizer(unit.label, *point.device("PSS", row))
        for quantity, name in _BUS_COLUMNS.items():
            for _, bus in point.case.rows("Bus"):
                if not bus.get("_internal"):
                    self._watch(f"{quantity}:{bus['idx']}", buses, name, buses.idx2uid(bus["idx"]))
        self._watched = np.array([address for group in self._addresses.values() for address in group])

        # For each island: its rotors, and whether an ideal source ties it to synchronous speed.
        ideal = {unit.bus for unit in point.case.generators if unit.is_slack and not unit.model}
        self._islands = [
            (units, bool(ideal & island))
            for island in islands(point.case)
            if (units := [unit for unit in point.machines() if unit.source["bus"] in island])
        ]
        machines = {unit.label: point.machine(unit) for unit in point.machines()}
        self._rotors = {label: model.delta.a[at] for label, (model, at) in machines.items()}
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

    def record(self, time_s: float) -> None:
        self._times.append(time_s)
        flows = [variable.e[at] for variable, at in self._flows.values()]
        self._samples.append(np.concatenate([self._dae.xy[self._watched], flows]))

    def note_trip(self, generator: str) -> None:
        self._tripped_at[generator] = len(self._times)

    def out_of_step(self) -> bool:
        """Two rotors have moved half a turn apart, on top of where they started."""
        for units, tied in self._islands:
            rotors = [self._rotors[unit.label] for unit in units if unit.label not in self._tripped_at]
            moved = self._dae.x[rotors] - self._start[rotors]
            if np.ptp(np.append(moved, self.grid_angle) if tied or not rotors else moved) > math.pi:
                return True
        return False

    def finish(self, ending: Ending) -> Run:
        sizes = [*map(len, self._addresses.values()), *[1] * len(self._flows)]
        sums = np.add.reduceat(np.array(self._samples), np.cumsum([0, *sizes])[:-1], axis=1)
        traces = dict(zip([*self._addresses, *self._flows], sums.T, strict=True))
        traces |= {name: np.degrees(trace) for name, trace in traces.items() if "_deg:" in name}
        swings: dict[str, Floats] = {}
        for units, tied in self._islands:
            speeds = np.array([traces[f"speed_pu:{unit.label}"] for unit in units])
            inertias = np.array([model.M.v[at] for model, at in map(self._point.machine, units)])
            runs = np.array(
                [np.arange(len(self._times)) < self._tripped_at.get(unit.label, math.inf) for unit in units]
            )
            weights = inertias[:, None] * runs + 1e-30
            centre = 1.0 if tied or not inertias.all() else _centre_speed(speeds, weights)
            swings |= {
                unit.label: swing
                for unit, swing, inertia in zip(units, (speeds - centre) * runs, inertias, strict=True)
                if inertia
            }
        return Run(
            {"time_s": np.array(self._times)} | traces,
            swings,
            self._limits,
            ending,
            tuple(self._point.warnings),
            self.grid_angle,
        )


def _centre_speed(speeds: Floats, weights: Floats) -> Floats:
    """Of inertia. A lone rotor is its own centre, so it is held against the speed that it ends at."""
    if len(speeds) == 1:
        return np.asarray(speeds[0, -math.ceil(speeds.shape[1] / 5) :].mean())
    return np.asarray(np.average(speeds, axis=0, weights=weights))
