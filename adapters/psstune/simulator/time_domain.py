"""Runs a schedule of switchings on ANDES, with the real devices and their limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from psstune.base.arrays import Floats
from psstune.simulator.case import Case
from psstune.simulator.events import Switching
from psstune.simulator.operating_point import OperatingPoint, at_rest
from psstune.simulator.stepping import Stepper
from psstune.simulator.system import quiet
from psstune.simulator.topology import islands

Ending = Literal["completed", "lost synchronism", "solver failed"]

_JUST_AFTER_S = 1e-6
_MACHINE_COLUMNS = {
    "speed_pu": "omega",
    "angle_deg": "delta",
    "p_pu": "Pe",
    "efd_pu": "vf",
    "eq1_pu": "e1q",
    "pm_pu": "tm",
}


@dataclass(frozen=True)
class Run:
    columns: dict[str, Floats]  # "time_s", and QUANTITY:GENERATOR or QUANTITY:BUS
    swings: dict[str, Floats]  # each rotor's speed less that of its island's centre of inertia
    output_limits: dict[str, tuple[float, float]]  # of each generator's stabilizer
    ending: Ending
    warnings: tuple[str, ...]


def run(
    case: Case,
    switchings: Sequence[Switching],
    duration_s: float,
    step_s: float,
    kick: Mapping[str, float] | None = None,
    tolerance: float = 1e-4,
) -> Run:
    """`kick` adds to these generators' speeds at the start."""
    lines = [line for each in switchings if each.kind == "line" for line in each.target.lines]
    faulted = dict.fromkeys(each.target for each in switchings if each.kind == "fault")
    case = case.edited(added=[("Shunt", {"idx": f"fault {bus}", "bus": bus}) for bus in faulted])
    with quiet():
        point = at_rest(case, kept=lines)
        system, recorder = point.system, _Recorder(point)
        stepper = Stepper(system, step_s, tolerance)
        for unit in point.machines():
            model, at = point.machine(unit)
            system.dae.x[model.omega.a[at]] += (kick or {}).get(unit.label, 0.0)
        system.vars_to_models()
        system.TDS.fg_update(system.exist.pflow_tds)
        recorder.record(0.0)
        return recorder.finish(_integrate(point, stepper, recorder, switchings, duration_s, step_s))


def _integrate(
    point: OperatingPoint,
    stepper: Stepper,
    recorder: "_Recorder",
    switchings: Sequence[Switching],
    duration_s: float,
    step_s: float,
) -> Ending:
    for stop in sorted({each.time_s for each in switchings if each.time_s < duration_s} | {duration_s}):
        steps = math.ceil((stop - stepper.time_s) / step_s - 1e-6)
        for time_s in np.linspace(stepper.time_s, stop, steps + 1)[1:].tolist():
            if not stepper.advance(time_s):
                return "solver failed"
            recorder.record(time_s)
            if recorder.out_of_step():
                return "lost synchronism"
        if stop < duration_s:
            for each in switchings:
                if each.time_s == stop:
                    _switch(point, each)
            if not stepper.solve_network():
                return "solver failed"
            recorder.record(stop + _JUST_AFTER_S)
    return "completed"


def _switch(point: OperatingPoint, switching: Switching) -> None:
    system = point.system
    if switching.kind == "fault":
        system.Shunt.b.v[system.Shunt.idx2uid(f"fault {switching.target}")] += switching.change
    elif switching.kind == "reference":
        exciter, at = point.device("Exciter", switching.target)
        exciter.vref0.v[at] += switching.change
    else:
        for line in switching.target.lines:
            if line["idx"] in system.Line.uid:
                at = system.Line.idx2uid(line["idx"])
                system.Line.u.v[at] = system.Line.ue.v[at] = switching.change > 0
        system.Line.s_update()  # a line that started open has no admittance yet


class _Recorder:
    def __init__(self, point: OperatingPoint) -> None:
        self._point, self._dae = point, point.system.dae
        self._addresses: dict[str, list[int]] = {}  # a column is the sum of these variables
        self._limits: dict[str, tuple[float, float]] = {}
        self._times: list[float] = []
        self._samples: list[Floats] = []
        for quantity, name in _MACHINE_COLUMNS.items():
            for unit in point.generators:
                model, at = point.machine(unit)
                if name != "vf" or unit.exciter or "e1q" in model.states:
                    self._watch(f"{quantity}:{unit.label}", model, name, at)
        for unit in point.generators:
            if unit.exciter:
                exciter, at = point.device("Exciter", unit.exciter)
                if "FEX_y" in exciter.algebs and "VE_x" in exciter.states:
                    self._watch(f"ve_pu:{unit.label}", exciter, "VE", at)
            for _, row in point.case.stabilizers(unit):
                self._watch_stabilizer(unit.label, *point.device("PSS", row))
        for _, bus in point.case.rows("Bus"):
            if not bus.get("_internal"):
                self._watch(
                    f"voltage_pu:{bus['idx']}", point.system.Bus, "v", point.system.Bus.idx2uid(bus["idx"])
                )
        self._watched = np.array([address for group in self._addresses.values() for address in group])

        # For each island: its rotors, and whether an ideal source ties it to synchronous speed.
        ideal = {unit.bus for unit in point.case.generators if unit.is_slack and not unit.model}
        self._islands = [
            (units, bool(ideal & island))
            for island in islands(point.case)
            if (units := [unit for unit in point.machines() if unit.source["bus"] in island])
        ]
        self._rotors = [
            [self._addresses[f"angle_deg:{unit.label}"][0] for unit in units] for units, _ in self._islands
        ]
        self._start = self._dae.x.copy()

    def _watch(self, column: str, model: Any, name: str, at: int) -> None:
        if variable := model.states.get(name) or model.algebs.get(name):
            self._addresses.setdefault(column, []).append(
                variable.a[at] + (self._dae.n if name in model.algebs else 0)
            )

    def _watch_stabilizer(self, generator: str, model: Any, at: int) -> None:
        self._watch(f"pss_pu:{generator}", model, "vsout", at)
        high = next(name for name in ("LSMAX", "VSTMAX", "HLIM") if name in model.params)
        low = -model.HLIM.v[at] if high == "HLIM" else model.params[high.replace("MAX", "MIN")].v[at]
        self._limits[generator] = (float(low), float(model.params[high].v[at]))

    def record(self, time_s: float) -> None:
        self._times.append(time_s)
        self._samples.append(self._dae.xy[self._watched])

    def out_of_step(self) -> bool:
        """Two rotors have moved half a turn apart, on top of where they started."""
        for rotors, (_, tied) in zip(self._rotors, self._islands, strict=True):
            moved = self._dae.x[rotors] - self._start[rotors]
            if np.ptp(np.append(moved, 0) if tied else moved) > math.pi:
                return True
        return False

    def finish(self, ending: Ending) -> Run:
        starts = np.cumsum([0, *map(len, self._addresses.values())])[:-1]
        traces = dict(
            zip(self._addresses, np.add.reduceat(np.array(self._samples), starts, axis=1).T, strict=True)
        )
        traces |= {name: np.degrees(trace) for name, trace in traces.items() if name.startswith("angle_deg")}
        swings: dict[str, Floats] = {}
        for units, tied in self._islands:
            speeds = np.array([traces[f"speed_pu:{unit.label}"] for unit in units])
            inertias = np.array([model.M.v[at] for model, at in map(self._point.machine, units)])
            centre = 1.0 if tied or not inertias.all() else inertias @ speeds / inertias.sum()
            swings |= {
                unit.label: speed - centre
                for unit, speed, inertia in zip(units, speeds, inertias, strict=True)
                if inertia
            }
        return Run(
            {"time_s": np.array(self._times)} | traces,
            swings,
            self._limits,
            ending,
            tuple(self._point.warnings),
        )
