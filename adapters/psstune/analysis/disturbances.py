"""A study's disturbances in the time domain, each with a verdict, and a ringdown beside the eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals
from psstune.base.output import Record
from psstune.design.goal import usual_listing
from psstune.design.setup import Setup, by_scenario, scenario_case
from psstune.linear.modes import Mode
from psstune.linear.ringdown import fit_poles
from psstune.running.workers import Workers
from psstune.simulator import time_domain
from psstune.simulator.case import Case
from psstune.simulator.events import schedule
from psstune.simulator.linearize import linearize_cached
from psstune.simulator.loading import Cases
from psstune.simulator.recording import Run, Selection
from psstune.simulator.spectrum import Listing, case_spectrum
from psstune.simulator.traces import chosen_traces
from psstune.study.schema import Disturbance, Scenario

if TYPE_CHECKING:
    import pandas as pd

Outcome = Literal["settled", "sustained", "lost synchronism", "solver failed"]

SETTLING_BAND = 0.05  # of the peak swing
_QUIET_S = 1.5  # that a run must end with, to count as settled
_NO_SWING_PU = 1e-7
_RINGS = 0.4  # a mode with more damping is gone too soon to fit
_KICK_PU = 1e-6  # small enough to keep even a very high gain off its limit
_FREQUENCY_AGREEMENT, _DAMPING_AGREEMENT = 0.02, 0.01


@dataclass(frozen=True)
class Response:
    """Swings are speeds less that of the centre of inertia, so a common drift in frequency does not count."""

    name: str
    scenario: str
    verdict: Outcome
    unstable: bool | None  # None if the run cannot tell
    settling_time_s: float | None  # from the first event
    peak_deviation_pu: float
    itae: float | None  # ∫ t · Σ|swing| dt, if the run reached its end
    time_at_limit_s: dict[str, float]  # for each stabilizer
    end_s: float
    columns: dict[str, Floats] = field(repr=False)
    swings: dict[str, Floats] = field(repr=False)

    @property
    def summary(self) -> str:
        if self.verdict == "solver failed":
            return f"solver failed at {self.end_s:.2f} s, which says nothing about stability"
        if self.verdict == "lost synchronism":
            return f"lost synchronism at {self.end_s:.2f} s: unstable"
        trend = {True: ", and not dying out: unstable", False: ", but dying out", None: ""}[self.unstable]
        return f"still swinging at {self.end_s:g} s{trend}" if self.verdict == "sustained" else self.verdict

    def record(self) -> Record:
        return {name: value for name, value in vars(self).items() if name not in ("columns", "swings")}

    def traces(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns)


@dataclass(frozen=True)
class Ringdown:
    """The mode that rings longest, as an eigenvalue and as fitted to a simulation."""

    scenario: str
    eigenvalue: Mode
    fitted: Mode | None

    @property
    def agrees(self) -> bool:
        return (
            self.fitted is not None
            and math.isclose(self.fitted.imag, self.eigenvalue.imag, rel_tol=_FREQUENCY_AGREEMENT)
            and abs(self.fitted.damping_ratio - self.eigenvalue.damping_ratio) <= _DAMPING_AGREEMENT
        )

    def record(self) -> Record:
        fitted = self.fitted and {
            "frequency_hz": self.fitted.frequency_hz,
            "damping_ratio": self.fitted.damping_ratio,
        }
        return {
            "scenario": self.scenario,
            "eigenvalue": self.eigenvalue.record(),
            "fitted": fitted,
            "agrees": self.agrees,
        }


@dataclass(frozen=True)
class Simulation:
    disturbances: Sequence[Response]
    ringdown: Ringdown | None
    warnings: Sequence[str]


def run_disturbances(setups: Sequence[Setup], workers: Workers) -> list[Simulation]:
    """A result for each of one study's setups. Only the last one has a ringdown."""
    study, cases = setups[0].study, [setup.cases for setup in setups]
    jobs: list[tuple[int, Scenario, Disturbance | None]] = [
        (number, setups[0].scenario_named(disturbance.scenario), disturbance)
        for number in range(len(cases))
        for disturbance in study.disturbance
    ]
    tuned = [site.generator for site in setups[0].sites] + [each.generator for each in setups[-1].settings]
    jobs.append((len(cases) - 1, study.scenario[0], None))
    outcomes = workers.map(_run_job, (cases, usual_listing(study.goal), tuned), jobs, "Simulating", slow=True)
    refusals = Refusals(study.source)
    responses: list[list[Response]] = [[] for _ in cases]
    remarks: list[list[tuple[str, Sequence[str]]]] = [[] for _ in cases]
    ringdown = None
    for (number, scenario, _), (outcome, found) in zip(jobs, outcomes, strict=True):
        remarks[number].append((scenario.name, found))
        if isinstance(outcome, InputError):
            refusals.keep(outcome, f"scenario '{scenario.name}'")
        elif isinstance(outcome, Response):
            responses[number].append(outcome)
        else:
            ringdown = outcome
    refusals.raise_any()
    ringdowns = [None] * (len(cases) - 1) + [ringdown]
    return [
        Simulation(found, check, [*_doubts(found, check), *by_scenario(said)])
        for found, check, said in zip(responses, ringdowns, remarks, strict=True)
    ]


def _doubts(responses: Sequence[Response], ringdown: Ringdown | None) -> list[str]:
    doubts = [
        f"In disturbance '{r.name}' the {r.summary}; try a smaller step_s."
        for r in responses
        if r.verdict == "solver failed"
    ]
    if ringdown and not ringdown.agrees:
        doubts.append(
            f"The ringdown does not confirm the {ringdown.eigenvalue.frequency_hz:.2f} Hz mode's eigenvalue."
        )
    return doubts


def _run_job(
    shared: tuple[Sequence[Cases], Listing, Sequence[str]], job: tuple[int, Scenario, Disturbance | None]
) -> tuple[Response | Ringdown | InputError | None, Sequence[str]]:
    (cases, listing, tuned), (number, scenario, disturbance) = shared, job
    try:
        case = scenario_case(cases[number], scenario)
        if disturbance is None:
            return _ringdown(case, scenario.name, listing), linearize_cached(case).warnings
        switchings = schedule(case, disturbance)
        selection, remarks = chosen_traces(case, disturbance, tuned)
        run = time_domain.run(
            case, switchings, disturbance.duration_s, disturbance.step_s, selection=selection
        )
    except InputError as error:
        return error, ()
    times = [min(switching.time_s, disturbance.duration_s) for switching in switchings] or [0.0]
    splits = [
        f"Disturbance '{disturbance.name}' splits the grid at {each.time_s:g} s, and no stabilizer can "
        "keep separate parts in step."
        for each in switchings
        if each.splits_grid
    ]
    response = judge_run(disturbance.name, scenario.name, run, times[0], times[-1])
    columns = {name: trace for name, trace in run.columns.items() if name == "time_s" or selection.has(name)}
    return replace(response, columns=columns), [*splits, *remarks, *run.warnings]


def judge_run(name: str, scenario: str, run: Run, first_event_s: float, last_event_s: float) -> Response:
    time_s = run.columns["time_s"]
    sizes, end_s = np.abs([np.zeros(len(time_s)), *run.swings.values()]), float(time_s[-1])
    envelope = sizes.max(axis=0)
    peak = float(envelope.max())
    at_limit = {}
    for generator, (low, high) in run.output_limits.items():
        output, room = run.columns[f"pss_pu:{generator}"][1:], 1e-4 * (high - low)
        at_limit[generator] = round(
            float(np.diff(time_s) @ ((output <= low + room) | (output >= high - room))), 4
        )

    if run.ending != "completed":
        unstable = True if run.ending == "lost synchronism" else None
        return Response(
            name, scenario, run.ending, unstable, None, peak, None, at_limit, end_s, run.columns, run.swings
        )

    # Compare the last two thirds of what follows the last event. Each must hold a swing or two.
    third = (end_s - last_event_s) / 3
    earlier, later = (
        envelope[(time_s > end_s - n * third) & (time_s <= end_s - (n - 1) * third)].max(initial=0)
        for n in (2, 1)
    )
    persists = bool(later > 0.97 * earlier and later > max(1e-3 * peak, _NO_SWING_PU)) if third >= 1 else None
    loud = time_s[envelope > max(SETTLING_BAND * peak, _NO_SWING_PU)]
    quiet_from = float(loud[-1]) if len(loud) else first_event_s
    settled = not len(loud) or (end_s - max(quiet_from, last_event_s) >= _QUIET_S and not persists)
    itae = float(np.trapezoid(np.maximum(time_s - first_event_s, 0) * sizes.sum(axis=0), time_s))
    verdict: Outcome = "settled" if settled else "sustained"
    settling = round(max(quiet_from - first_event_s, 0), 4) if settled else None
    return Response(
        name,
        scenario,
        verdict,
        not settled and persists,
        settling,
        peak,
        itae,
        at_limit,
        end_s,
        run.columns,
        run.swings,
    )


def _ringdown(case: Case, scenario: str, listing: Listing) -> Ringdown | None:
    """Nudge the rotors in the shape of the mode that rings longest, and fit what follows."""
    modes = [mode for mode in case_spectrum(listing, case).modes if mode.shape]
    if not modes:
        return None
    mode = max(
        [each for each in modes if each.damping_ratio < _RINGS] or modes[:1], key=lambda each: each.real
    )
    period_s = 1 / mode.frequency_hz
    step_s, duration_s = min(period_s / 80, 0.02), min(8 * period_s, 12 / max(abs(mode.real), 1e-9), 30)
    kick = {generator: _KICK_PU * swing.real for generator, swing in mode.shape.items()}
    run = time_domain.run(case, [], duration_s, step_s, kick, tolerance=1e-10, selection=Selection(()))
    if run.ending != "completed":
        return Ringdown(scenario, mode, None)
    time_s = run.columns["time_s"][10::3]  # without the first few steps, which hold the fastest transients
    signals = np.array([run.columns[f"speed_pu:{generator}"][10::3] - 1 for generator in mode.shape])
    poles = fit_poles(signals, float(time_s[1] - time_s[0]))
    nearest = poles[np.abs(poles - mode.eigenvalue).argmin()] if len(poles) else None
    return Ringdown(
        scenario, mode, None if nearest is None else Mode(float(nearest.real), float(nearest.imag))
    )
