"""The five tests. Each picks the scenario that is worst for it from the linear models, and runs that one."""

import cmath
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from psstune.analysis.disturbances import judge_run
from psstune.base.arrays import Complexes
from psstune.design.goal import WEAK_DAMPING
from psstune.linear.feedback.slow_output import FALL_PU, FALL_S, RAMP_PU, RAMP_S
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.linear.spectra.ringdown import fit_poles
from psstune.review.acceptance.bench import Bench, Outcome, traces_of
from psstune.simulator.grid.infinite_bus import HIGH_SIDE, TERMINALS, UNIT, machine_data
from psstune.simulator.time_domain.events import Switching
from psstune.simulator.time_domain.recording import Run
from psstune.simulator.time_domain.side_by_side import Request
from psstune.study.schema import Study

# A test yields the runs that it needs, and is sent their results. So the runs of many units can go together.
Test = Generator[list[Request], list[Run], Outcome]
Drifting = Literal["ramp", "frequency"]

_START_S = 0.2
_STEP_PU, _SMALL_STEP_PU = 0.02, 0.001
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
    return [Switching(_START_S, "reference", exciter, size * bench.plant.free_direction(UNIT))]


def _cut_short(run: Run) -> str:
    words = {"lost synchronism": "the unit loses step", "solver failed": "the solver fails"}
    return f"{words[run.ending]} at {run.columns['time_s'][-1]:.1f} s" if run.ending in words else ""


def step(benches: Sequence[Bench], study: Study) -> Test:
    band = study.goal.band_hz
    bench = min(benches, key=lambda each: _ratio(_weakest(each.eigenvalues(), band)))
    limit = study.acceptance.step_damping_ratio or study.goal.damping_ratio or WEAK_DAMPING
    on, off = yield [
        each.run(_reference_step(bench, _STEP_PU), 6.0, _SWING_STEP_S) for each in (bench, bench.times(0))
    ]
    traces = traces_of(on)
    power = traces["p_pu"][traces["time_s"] > _START_S + _FIT_FROM_S]
    if len(power) < 20:
        return Outcome(bench.generator, "step", None, limit, False, bench.scenario, _cut_short(on), traces)
    poles = fit_poles((power - traces["p_pu"][0])[None], _SWING_STEP_S, 1e-3, 0.1, math.tau * band[0])
    swing = _weakest(poles, (0, math.inf)) if len(poles) else -1 + 0j
    figure, words = (
        _ratio(swing),
        f"the power's {swing.imag / math.tau:.2f} Hz swing has a damping ratio of {_ratio(swing):.3f}",
    )
    words = _cut_short(on) or (words if len(poles) else "the power does not swing")
    passed = figure >= limit and not _cut_short(on)
    return Outcome(
        bench.generator, "step", figure, limit, passed, bench.scenario, words, traces, traces_of(off)
    )


def triple_gain(benches: Sequence[Bench], study: Study) -> Test:
    """The figure is the size of the last third's swings, over that of the third before."""
    weakest, bench = min(
        ((_weakest(each.eigenvalues(3)), each) for each in benches), key=lambda pair: _ratio(pair[0])
    )
    step_s = next((each for each in (0.02, 0.01, 0.005, 0.002) if each * abs(weakest) < 0.6), 0.001)
    (run,) = yield [
        bench.times(3).run(_reference_step(bench, _SMALL_STEP_PU), _START_S + 360 * step_s, step_s)
    ]
    traces, limit = traces_of(run), study.acceptance.triple_gain_swing_ratio
    # Changes from step to step, which a slow drift hardly shows in.
    signal = traces["pss_pu"] if traces["pss_pu"].any() else traces["p_pu"]
    swings = np.abs(np.diff(signal[traces["time_s"] > _START_S]))
    if words := _cut_short(run):
        return Outcome(bench.generator, "triple-gain", None, limit, False, bench.scenario, words, traces)
    first, middle, last = (float(part.max()) for part in np.array_split(swings, 3))
    figure = last / max(middle, 0.01 * first, 1e-12)
    words = f"the last swings are {figure:.2f} times those before"
    if figure <= limit and weakest.real > 0:
        words = f"a mode at {weakest.imag / math.tau:.2f} Hz grows, though too slowly to show in this run"
    passed = figure <= limit and weakest.real <= 0
    return Outcome(bench.generator, "triple-gain", figure, limit, passed, bench.scenario, words, traces)


def _follows_most(benches: Sequence[Bench]) -> Bench:
    """Where the terminal voltage follows a slow output most; or where the unit is unstable."""

    def following(bench: Bench) -> tuple[float, float]:
        response = bench.plant.between([UNIT], [("voltage", UNIT)]).response(np.array([0.5j]))
        return max(_weakest(bench.eigenvalues()).real, 0), abs(response.item())

    return max(benches, key=following)


def _drift(
    name: str, bench: Bench, start: Bench, kind: Drifting, rate: float, seconds: float, limit: float
) -> Test:
    """The figure is the largest change in terminal voltage: with the stabilizer, less without it.

    The drift goes from `start` to `bench`.
    """

    def ramp(of: Drifting, slope: float) -> list[Switching]:
        unit = bench.case.generator(UNIT)
        return [Switching(_START_S, of, unit, slope), Switching(_START_S + seconds, of, unit, -slope)]

    without, drift, remark = start.times(0), ramp(kind, rate), ""
    baseline = list(drift)
    if (swing := _weakest(bench.eigenvalues(0))).real > -0.01 * abs(swing) and swing.imag:
        # That swing would hide the slow change. Damping on the shaft ends it, and leaves the voltage alone.
        machine = machine_data(bench.case, unit := without.case.generator(UNIT))
        damping = 4 * machine["M"] * (swing.real + 0.1 * swing.imag)
        without = replace(without, case=without.case.edited([(unit.machine, {"D": machine["D"] + damping})]))
        baseline += ramp("ramp", damping * rate) if kind == "frequency" else []
        remark = "; without it the unit is unstable here, so that run has damping added"
    duration_s = _START_S + seconds + _AFTER_DRIFT_S
    on, off = yield [
        start.run(drift, duration_s, _DRIFT_STEP_S),
        without.run(baseline, duration_s, _DRIFT_STEP_S),
    ]
    traces = traces_of(on), traces_of(off)
    if words := _cut_short(on) or (_cut_short(off) and f"without the stabilizer {_cut_short(off)}"):
        words += ", and it fails without the stabilizer too" * bool(_cut_short(on) and _cut_short(off))
        return Outcome(bench.generator, name, None, limit, False, bench.scenario, words, *traces)
    figure = float(np.abs(traces[0]["terminal_pu"] - traces[1]["terminal_pu"]).max())
    words = f"the stabilizer moves the terminal voltage by {figure:.4f} pu{remark}"
    passed = figure <= limit
    return Outcome(bench.generator, name, figure, limit, passed, bench.scenario, words, *traces, bool(remark))


def ramp(benches: Sequence[Bench], study: Study) -> Test:
    """Up to a point's load; or from none, if no point has enough. The power is given, so no governor acts."""
    rise = RAMP_PU * benches[0].size
    bench = _follows_most([each for each in benches if each.connection.power.real >= rise] or benches)
    bench = replace(bench, case=bench.case.edited(removed=[row for _, row in bench.case.rows("TurbineGov")]))
    if bench.connection.power.real <= -rise:  # a unit that motors takes up its load
        rise = -rise
    elif bench.connection.power.real < rise:
        bench = replace(bench.at_load(rise), scenario=f"{bench.scenario}, raised to {RAMP_PU} pu")
    start, limit = bench.at_load(bench.connection.power.real - rise), study.acceptance.ramp_voltage_pu
    return (yield from _drift("ramp", bench, start, "ramp", rise / RAMP_S, RAMP_S, limit))


def frequency(benches: Sequence[Bench], study: Study) -> Test:
    bench, limit = _follows_most(benches), study.acceptance.frequency_voltage_pu
    return (yield from _drift("frequency", bench, bench, "frequency", -FALL_PU / FALL_S, FALL_S, limit))


def fault(benches: Sequence[Bench], study: Study) -> Test:
    """In the scenario with the largest rotor angle. The figure is the rise in the first swing."""

    def severity(bench: Bench) -> tuple[float, float]:
        machine = machine_data(bench.case, bench.case.generator(UNIT))
        behind = bench.connection.voltage_behind(-(machine.get("xq") or machine["xd1"]))
        return max(_weakest(bench.eigenvalues()).real, 0), abs(cmath.phase(behind / bench.connection.source))

    bench, limit = max(benches, key=severity), study.acceptance.fault_swing_rise
    bus, reactance = (HIGH_SIDE, 1e-3) if bench.connection.transformer_pu else (TERMINALS, 0.02)
    for cycles in _FAULT_CYCLES:
        cleared_s = round(_START_S + cycles / bench.case.frequency_hz, 6)
        switchings = [
            Switching(_START_S, "fault", bus, -bench.size / reactance),
            Switching(cleared_s, "fault", bus, bench.size / reactance),
        ]
        (off,) = yield [bench.times(0).run(switchings, _START_S + _FIRST_SWING_S, _SWING_STEP_S)]
        if without := _first_swing(off):
            break
    else:
        words = "without its stabilizer the unit survives no fault, even of one cycle"
        return Outcome(
            bench.generator, "fault", None, limit, False, bench.scenario, words, {}, traces_of(off)
        )
    decay = -_weakest(bench.eigenvalues(), study.goal.band_hz).real
    # On its output limits a stabilizer damps less than the linear model says, so a longer run may be needed.
    for duration_s in sorted({min(round(7 + 4 / max(decay, 0.01)), _LONGEST_S), _LONGEST_S}):
        (on,) = yield [bench.run(switchings, duration_s, _SWING_STEP_S)]
        response, swing = judge_run("fault", bench.scenario, on, _START_S, cleared_s), _first_swing(on)
        if response.unstable or response.verdict in ("settled", "solver failed"):
            break
    figure = swing / without - 1 if swing else None
    words = f"after {cycles} cycles, " + (
        f"the first swing is {figure:+.1%} against that without, and " if figure is not None else ""
    )
    words += _cut_short(on) or (
        "it settles" if response.verdict == "settled" else f"it has not settled after {duration_s:g} s"
    )
    passed = figure is not None and figure <= limit and response.verdict == "settled"
    return Outcome(
        bench.generator, "fault", figure, limit, passed, bench.scenario, words, traces_of(on), traces_of(off)
    )


def _first_swing(run: Run) -> float | None:
    """How far the rotor moves before it first turns back, in degrees. None if it never does."""
    traces = traces_of(run)
    moved = np.abs(traces["angle_deg"] - traces["angle_deg"][0])
    turns = np.flatnonzero((np.diff(moved) < 0) & (moved[:-1] > 0.3 * min(moved.max(), 20)))
    return float(moved[turns[0]]) if len(turns) else None


TESTS: dict[str, Callable[[Sequence[Bench], Study], Test]] = {
    "step": step,
    "triple-gain": triple_gain,
    "ramp": ramp,
    "frequency": frequency,
    "fault": fault,
}
