"""The five tests of a unit on an infinite bus, in the time domain, with all limits in force.

Each picks the scenario that is worst for it from the linear models, and runs that one.
"""

import cmath
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from psstune.analysis.disturbances import judge_run
from psstune.base.arrays import Complexes
from psstune.design.check import CANNOT_TELL, FAILS, Check
from psstune.linear.feedback.slow_output import FALL_PU, FALL_S, RAMP_PU, RAMP_S
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.linear.spectra.ringdown import fit_poles
from psstune.reviewing.acceptance.bench import (
    SMALL_STEP_PU,
    START_S,
    STEP_PU,
    Bench,
    SiteTest,
    measured,
    step_target,
    traces_of,
)
from psstune.simulator.grid.infinite_bus import HIGH_SIDE, TERMINALS, UNIT, machine_data
from psstune.simulator.time_domain.events import Switching
from psstune.simulator.time_domain.recording import Run
from psstune.simulator.time_domain.simulation import Request
from psstune.study.schema import Study

# A test yields the runs that it needs, and is sent their results. So the runs of many units can go together.
Test = Generator[list[Request], list[Run], SiteTest]
Drifting = Literal["ramp", "frequency"]

_ERROR_OF_FIT = 0.1  # the share by which the damping that is fitted to a step may lie below the true one
_STILL_PU, _STILL_DEG = 1e-6, 1.0  # a power or a rotor that moves less does not swing
_SWING_STEP_S, _DRIFT_STEP_S = 0.02, 0.05  # of the integration
_FIT_FROM_S = 0.1  # after the step, when the exciter's own fast response is over
_AFTER_DRIFT_S = 6.0
_FAULT_CYCLES = (6, 4, 3, 2, 1)  # the longest whose first swing the unit survives without its stabilizer
_FIRST_SWING_S, _LONGEST_S = 2.0, 30.0


def _weakest(values: Complexes, band_hz: tuple[float, float] = (0.1, math.inf)) -> complex:
    """The least damped oscillation, unless something else grows."""
    counts = in_band(values, band_hz) | (values.real > 1e-3)
    return complex(values[counts][damping_ratios(values[counts]).argmin()]) if counts.any() else -10 + 1j


def _ratio(value: complex) -> float:
    return -value.real / abs(value)


def _reference_step(bench: Bench, size: float) -> list[Switching]:
    """Downward, if the exciter starts on its ceiling."""
    exciter = bench.case.generator(UNIT).exciter
    return [Switching(START_S, "reference", exciter, size * bench.plant.free_direction(UNIT))]


def _cut_short(run: Run) -> str:
    words = {"lost synchronism": "the unit loses step", "solver failed": "the solver fails"}
    return f"{words[run.ending]} at {run.columns['time_s'][-1]:.1f} s" if run.ending in words else ""


def _decided(check: Check, room: float, seen: str) -> Check:
    """Give a check that something other than its figure decides."""
    return replace(check, figure=math.nan, room=room, seen=seen)


def _unless_cut_short(check: Check, run: Run) -> Check:
    if run.ending == "completed":
        return check
    return _decided(check, FAILS if run.ending == "lost synchronism" else CANNOT_TELL, _cut_short(run))


def step(benches: Sequence[Bench], study: Study) -> Test:
    """Fit the damping of the power's swing after a step in the voltage reference."""
    band, target = study.goal.band_hz, step_target(study)
    rotors, bench = min(
        ((_weakest(each.eigenvalues(), band), each) for each in benches), key=lambda pair: _ratio(pair[0])
    )
    switchings = _reference_step(bench, STEP_PU)
    on, off = yield [
        each.run(switchings, 6.0, _SWING_STEP_S, adapts=False) for each in (bench, bench.times(0))
    ]
    traces, limit = traces_of(on), round(target * (1 - _ERROR_OF_FIT), 6)
    power = traces["p_pu"][traces["time_s"] > START_S + _FIT_FROM_S] - traces["p_pu"][0]
    moves = len(power) >= 20 and np.ptp(power) > _STILL_PU
    poles = (
        fit_poles(power[None], _SWING_STEP_S, 1e-3, 0.1, math.tau * band[0])
        if moves
        else np.empty(0, complex)
    )
    swing = _weakest(poles, (0, math.inf)) if len(poles) else -1 + 0j
    seen = f"the power's {swing.imag / math.tau:.2f} Hz swing has a damping ratio of {_ratio(swing):.3f}"
    way = "up" if bench.plant.free_direction(UNIT) > 0 else "down"
    conditions = f"a step {way} of {STEP_PU:.0%}; {target:g}, less {_ERROR_OF_FIT:.0%} for the fit's error"
    check = measured(
        "step",
        bench.generator,
        bench.scenario,
        _ratio(swing),
        limit,
        conditions,
        seen if len(poles) else "the power does not swing",
    )
    is_missed = _ratio(rotors) < limit and not np.any(np.abs(poles - rotors) < 0.25 * abs(rotors))
    if not moves or (check.passed and is_missed):
        check = _decided(
            check, CANNOT_TELL, f"the step does not excite the {rotors.imag / math.tau:.2f} Hz mode"
        )
    return SiteTest(_unless_cut_short(check, on), traces, traces_of(off))


def triple_gain(benches: Sequence[Bench], study: Study) -> Test:
    """Compare the last third's swings with those of the third before, at three times the gain."""
    weakest, bench = min(
        ((_weakest(each.eigenvalues(3)), each) for each in benches), key=lambda pair: _ratio(pair[0])
    )
    step_s = next((each for each in (0.02, 0.01, 0.005, 0.002) if each * abs(weakest) < 0.6), 0.001)
    switchings = _reference_step(bench, SMALL_STEP_PU)
    (run,) = yield [bench.times(3).run(switchings, START_S + 360 * step_s, step_s, adapts=False)]
    traces, limit = traces_of(run), study.acceptance.triple_gain_swing_ratio
    # Changes from step to step, which a slow drift hardly shows in.
    signal = traces["pss_pu"] if traces["pss_pu"].any() else traces["p_pu"]
    swings = np.abs(np.diff(signal[traces["time_s"] > START_S]))
    first, middle, last = (float(part.max(initial=0)) for part in np.array_split(swings, 3))
    figure = last / max(middle, 0.01 * first, 1e-12)
    conditions = f"a step of {SMALL_STEP_PU:.1%}, at three times the gain"
    seen = f"the last swings are {figure:.2f} times those before"
    check = measured("triple-gain", bench.generator, bench.scenario, figure, limit, conditions, seen)
    if check.passed and weakest.real > 0:
        seen = f"a mode at {weakest.imag / math.tau:.2f} Hz grows, though too slowly to show in this run"
        check = _decided(check, FAILS, seen)
    return SiteTest(_unless_cut_short(check, run), traces)


def _follows_most(benches: Sequence[Bench]) -> Bench:
    """Where the terminal voltage follows a slow output most; or where the unit is unstable."""

    def following(bench: Bench) -> tuple[float, float]:
        response = bench.plant.between([UNIT], [("voltage", UNIT)]).response(np.array([0.5j]))
        return max(_weakest(bench.eigenvalues()).real, 0), abs(response.item())

    return max(benches, key=following)


def _drift(
    name: str,
    bench: Bench,
    start: Bench,
    kind: Drifting,
    rate: float,
    seconds: float,
    limit: float,
    conditions: str,
) -> Test:
    """Find the largest change that the stabilizer makes in the terminal voltage, from `start` to `bench`."""

    def ramp(of: Drifting, slope: float) -> list[Switching]:
        unit = bench.case.generator(UNIT)
        return [Switching(START_S, of, unit, slope), Switching(START_S + seconds, of, unit, -slope)]

    requests, damped = [], []
    for factor, side in ((1, "on"), (0, "off")):
        own, drift, swing = start.times(factor), ramp(kind, rate), _weakest(bench.eigenvalues(factor))
        if swing.real > -0.01 * abs(swing) and swing.imag and (bench.is_equivalent or not factor):
            # That swing would hide the slow change. Damping on the shaft ends it, and spares the voltage.
            machine = machine_data(bench.case, unit := own.case.generator(UNIT))
            damping = 4 * machine["M"] * (swing.real + 0.1 * swing.imag)
            own = replace(own, case=own.case.edited([(unit.machine, {"D": machine["D"] + damping})]))
            drift += ramp("ramp", damping * rate) if kind == "frequency" else []
            damped.append(side)
        requests.append(own.run(drift, START_S + seconds + _AFTER_DRIFT_S, _DRIFT_STEP_S))
    on, off = yield requests
    conditions += f"; damping added with the stabilizer {' and '.join(damped)}" if damped else ""
    traces, figure = (traces_of(on), traces_of(off)), math.nan
    if on.ending == off.ending == "completed":
        figure = float(np.abs(traces[0]["terminal_pu"] - traces[1]["terminal_pu"]).max())
    seen = f"the stabilizer moves the terminal voltage by {figure:.4f} pu"
    check = measured(name, bench.generator, bench.scenario, figure, limit, _placed(bench, conditions), seen)
    if words := _cut_short(off):
        return SiteTest(_decided(check, CANNOT_TELL, f"without the stabilizer {words}"), *traces)
    return SiteTest(_unless_cut_short(check, on), *traces)


def _placed(bench: Bench, conditions: str) -> str:
    return f"alone: {conditions}" if bench.is_equivalent else conditions


def ramp(benches: Sequence[Bench], study: Study) -> Test:
    """Raise the power to a point's load; or from none, if no point has enough. No governor acts."""
    rise = RAMP_PU * benches[0].size
    bench = _follows_most([each for each in benches if each.connection.power.real >= rise] or benches)
    bench = replace(bench, case=bench.case.edited(removed=[row for _, row in bench.case.rows("TurbineGov")]))
    if bench.connection.power.real <= -rise:  # a unit that motors takes up its load
        rise = -rise
    elif bench.connection.power.real < rise:
        bench = bench.at_load(rise)
    end, limit = bench.connection.power.real, study.acceptance.ramp_voltage_pu
    conditions = f"from {end - rise:.2f} to {end:.2f} pu in {RAMP_S:g} s"
    return (
        yield from _drift(
            "ramp", bench, bench.at_load(end - rise), "ramp", rise / RAMP_S, RAMP_S, limit, conditions
        )
    )


def frequency(benches: Sequence[Bench], study: Study) -> Test:
    """Lower the grid's frequency."""
    bench, limit = _follows_most(benches), study.acceptance.frequency_voltage_pu
    conditions = f"a fall of {FALL_PU:.1%} in {FALL_S:g} s"
    return (
        yield from _drift(
            "frequency", bench, bench, "frequency", -FALL_PU / FALL_S, FALL_S, limit, conditions
        )
    )


def fault(benches: Sequence[Bench], study: Study) -> Test:
    """Find the rise in the first swing after a fault, in the scenario with the largest rotor angle.

    The later swings on an equivalent are not the grid's, so there the run ends after the first.
    """

    def severity(bench: Bench) -> tuple[float, float]:
        machine = machine_data(bench.case, bench.case.generator(UNIT))
        behind = bench.connection.voltage_behind(-(machine.get("xq") or machine["xd1"]))
        return max(_weakest(bench.eigenvalues()).real, 0), abs(cmath.phase(behind / bench.connection.source))

    bench, limit = max(benches, key=severity), study.acceptance.fault_swing_rise
    bus, reactance = (HIGH_SIDE, 1e-3) if bench.connection.transformer_pu else (TERMINALS, 0.02)
    for cycles in _FAULT_CYCLES:
        cleared_s = round(START_S + cycles / bench.case.frequency_hz, 6)
        switchings = [
            Switching(START_S, "fault", bus, -bench.size / reactance),
            Switching(cleared_s, "fault", bus, bench.size / reactance),
        ]
        (off,) = yield [bench.times(0).run(switchings, START_S + _FIRST_SWING_S, _SWING_STEP_S)]
        if without := _first_swing(off):
            break
    conditions = f"{cycles} cycles at the {'high side' if bus == HIGH_SIDE else 'terminals'}"
    if cycles < _FAULT_CYCLES[0]:
        conditions += f", as it does not survive {_FAULT_CYCLES[0]} without its stabilizer"
    made = partial(
        measured, "fault", bench.generator, bench.scenario, limit=limit, conditions=_placed(bench, conditions)
    )
    if not without:
        seen = "without its stabilizer the unit survives no fault, even of one cycle"
        return SiteTest(made(figure=math.nan, seen=seen), {}, traces_of(off))
    decay = -_weakest(bench.eigenvalues(), study.goal.band_hz).real
    # On its output limits a stabilizer damps less than the linear model says, so a longer run may be needed.
    durations = sorted({min(round(7 + 4 / max(decay, 0.01)), _LONGEST_S), _LONGEST_S})
    for duration_s in [START_S + _FIRST_SWING_S] if bench.is_equivalent else durations:
        (on,) = yield [bench.run(switchings, duration_s, _SWING_STEP_S)]
        response, swing = judge_run("fault", bench.scenario, on, START_S, cleared_s), _first_swing(on)
        if response.unstable or response.verdict in ("settled", "solver failed"):
            break
    figure = swing / without - 1 if swing else math.nan
    seen = f"it stays in step, and its first swing is {figure:+.1%} against that without"
    check = made(figure=figure, seen=seen if swing else "its rotor does not swing back")
    if not (bench.is_equivalent and swing):
        if check.passed and response.verdict != "settled" and not bench.is_equivalent:
            check = _decided(check, FAILS, f"it stays in step, but has not settled after {duration_s:g} s")
        check = _unless_cut_short(check, on)
    return SiteTest(check, traces_of(on), traces_of(off))


def _first_swing(run: Run) -> float | None:
    """Give how far the rotor moves before it first turns back, in degrees, or None if it never does."""
    traces = traces_of(run)
    moved = np.abs(traces["angle_deg"] - traces["angle_deg"][0])
    if run.ending == "completed" and moved.max() < _STILL_DEG:  # as a condenser's, which has no power to lose
        return _STILL_DEG
    turns = np.flatnonzero((np.diff(moved) < 0) & (moved[:-1] > 0.3 * min(moved.max(), 20)))
    return float(moved[turns[0]]) if len(turns) else None


TESTS: dict[str, Callable[[Sequence[Bench], Study], Test]] = {
    "step": step,
    "triple-gain": triple_gain,
    "ramp": ramp,
    "frequency": frequency,
    "fault": fault,
}
