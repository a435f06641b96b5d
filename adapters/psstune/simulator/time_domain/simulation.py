"""Runs schedules of switchings on ANDES, with the real devices and their limits.

A step costs nearly the same for one device as for dozens, so many small grids can run in one system.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from psstune.base.errors import InputError
from psstune.simulator.engine.load_models import step_load
from psstune.simulator.engine.operating_point import OperatingPoint, at_rest, at_rest_together
from psstune.simulator.engine.system import quiet
from psstune.simulator.grid.case import Case, Row
from psstune.simulator.time_domain.events import Switching
from psstune.simulator.time_domain.recording import Ending, Recorder, Run, Selection, Tape
from psstune.simulator.time_domain.stepping import Stepper

Clock = Callable[[int, int], None]  # is told the steps that are done, and how many there are

_JUST_AFTER_S = 1e-6
TOLERANCE = 1e-4  # of Newton's method


@dataclass(frozen=True)
class Request:
    case: Case
    switchings: Sequence[Switching]
    duration_s: float
    step_s: float  # of the traces
    adapts: bool = False  # the solver takes longer steps than that, where its error allows
    selection: Selection = field(default_factory=Selection)
    kick: Mapping[str, float] = field(default_factory=dict)  # added to these generators' speeds at the start

    def equipped(self) -> tuple[Case, list[Row]]:
        """Give the case with a device for each fault and load step, and the lines that are switched."""
        faulted, stepped = (
            dict.fromkeys(each.target for each in self.switchings if each.kind == kind)
            for kind in ("fault", "load")
        )
        shunts = [("Shunt", {"idx": f"fault {bus}", "bus": bus}) for bus in faulted]
        lines = [line for each in self.switchings if each.kind == "line" for line in each.target.lines]
        return self.case.edited(added=[*shunts, *(step_load(self.case, bus) for bus in stepped)]), lines


def run(request: Request, tolerance: float = TOLERANCE, clock: Clock | None = None) -> Run:
    with quiet():
        return _Simulation([request], [at_rest(*request.equipped())], tolerance).runs(clock)[0]


def run_together(requests: Sequence[Request], tolerance: float = TOLERANCE) -> list[Run | InputError]:
    """Give each run as if it had been alone, but for its warnings. All have one base, step and `adapts`."""
    try:
        with quiet():
            points = at_rest_together([each.equipped() for each in requests])
            return list(_Simulation(requests, points, tolerance).runs(None))
    except InputError as error:
        if len(requests) == 1:
            return [error]
    half = len(requests) // 2  # there is no telling which one could not start
    return [*run_together(requests[:half], tolerance), *run_together(requests[half:], tolerance)]


class _Simulation:
    def __init__(
        self, requests: Sequence[Request], points: Sequence[OperatingPoint], tolerance: float
    ) -> None:
        self._requests, self._points, system = requests, points, points[0].system
        self._recorders = [
            Recorder(*each) for each in zip(points, (r.selection for r in requests), strict=True)
        ]
        self._tape = Tape(system, self._recorders)
        self._driven_to_s = 0.0
        self._drifts = [
            (number, each)
            for number, request in enumerate(requests)
            for each in request.switchings
            if each.kind in ("ramp", "frequency")
        ]
        for request, point in zip(requests, points, strict=True):
            for unit in (each for each in point.machines() if each.label in request.kick):
                model, at = point.machine(unit)
                system.dae.x[model.omega.a[at]] += request.kick[unit.label]
        system.vars_to_models()
        system.TDS.fg_update(system.exist.pflow_tds)
        buses = [np.array([p.position("Bus", row["idx"]) for _, row in p.case.rows("Bus")]) for p in points]
        self._stepper = Stepper(system, buses, requests[0].step_s, tolerance, self._drive)
        self._endings: dict[int, tuple[Ending, int]] = {}  # with the number of samples

    def runs(self, clock: Clock | None) -> list[Run]:
        requests, stepper, step_s = self._requests, self._stepper, self._requests[0].step_s
        due = [
            (number, each)
            for number, request in enumerate(requests)
            for each in request.switchings
            if each.time_s < request.duration_s
        ]
        stops = sorted({each.time_s for _, each in due} | {each.duration_s for each in requests})
        self._record([0.0])
        for stop in stops:
            steps, reached = math.ceil((stop - stepper.time_s) / step_s - 1e-6), 0
            times = np.linspace(stepper.time_s, stop, steps + 1).tolist()
            for at in stepper.through(times, requests[0].adapts) if steps else ():
                self._record(times[reached + 1 : (reached := at) + 1])
                if clock:
                    clock(round(times[at] / step_s), round(stops[-1] / step_s))
            self._end([each for each in stepper.running if requests[each].duration_s <= stop], "completed")
            if now := [
                (number, each) for number, each in due if each.time_s == stop and number in stepper.running
            ]:
                for number, each in now:
                    _switch(self._points[number], each)
                    if each.kind == "generator":
                        self._recorders[number].note_trip(each.target.label, len(self._tape))
                stepper.solve_network()
                self._record([stop + _JUST_AFTER_S])
        tracks = self._tape.tracks()
        return [
            recorder.finish(ending, self._tape.times[:count], track[:count])
            for number, (recorder, track) in enumerate(zip(self._recorders, tracks, strict=True))
            for ending, count in [self._endings[number]]
        ]

    def _record(self, times: Sequence[float]) -> None:
        """Keep the point that was reached at the last of these times, and end the runs that are over."""
        stepper = self._stepper
        self._end(list(stepper.failed - self._endings.keys()), "solver failed")
        if self._tape.needs_residuals:
            stepper.evaluate()
        self._tape.record(times, stepper.point)
        if self._tape.may_have_slipped(stepper.point, stepper.running):
            slipped = [each for each in stepper.running if self._recorders[each].out_of_step(stepper.point)]
            self._end(slipped, "lost synchronism")

    def _end(self, numbers: Sequence[int], ending: Ending) -> None:
        if numbers:
            self._endings |= dict.fromkeys(numbers, (ending, len(self._tape)))
            self._stepper.stop(numbers)

    def _drive(self, time_s: float) -> None:
        """Move the ramps of power and of frequency to this time. A ramp's start and end each add a slope."""
        for number, each in (pair for pair in self._drifts if pair[0] in self._stepper.running):
            point = self._points[number]
            before, now = (max(moment - each.time_s, 0) for moment in (self._driven_to_s, time_s))
            if each.kind == "ramp":
                model, at = point.machine(each.target)
                model.tm0.v[at] += each.change * (now - before)
            else:
                turn = math.tau * point.case.frequency_hz * each.change * (now**2 - before**2) / 2
                self._recorders[number].grid_angle += turn
                for row in point.case.tables["Slack"]:
                    point.system.Slack.a0.v[point.position("Slack", row["idx"])] += turn
        self._driven_to_s = time_s


def _switch(point: OperatingPoint, switching: Switching) -> None:
    system, target = point.system, switching.target
    if switching.kind == "fault":
        system.Shunt.b.v[point.position("Shunt", f"fault {target}")] += switching.change
    elif switching.kind == "reference":
        exciter, at = point.device("Exciter", target)
        exciter.vref0.v[at] += switching.change
    elif switching.kind == "load":
        load, at = point.device("DynLoad", {"idx": f"step {target}"})
        load.p0.v[at] += switching.change
    elif switching.kind == "generator" and target.model:
        system.set_status(target.model, point.named(target.machine["idx"]), 0)
    elif switching.kind == "generator":
        at = point.position("Shunt", f"admittance {target.source['idx']}")
        system.Shunt.g.v[at] = system.Shunt.b.v[at] = 0
    elif switching.kind == "line":
        closes = switching.change > 0
        for name in (point.named(line["idx"]) for line in target.lines):
            if name in system.Line.uid:
                system.Line.u.v[system.Line.uid[name]] = system.Line.ue.v[system.Line.uid[name]] = closes
                for model in system.RenPlant.models.values():
                    if "has_line" in model.params:  # a plant control then measures its own output
                        model.has_line.v[[each == name for each in model.line.v]] = closes
        system.Line.s_update()  # a line that started open has no admittance yet
