"""A study's disturbances in the time domain, each with a verdict, and a ringdown beside the eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from psstune.analysis.ringdown import Ringdown, ring_down
from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.base.findings import by_scenario
from psstune.base.output import Record
from psstune.design.goal import usual_listing
from psstune.design.setup import Setup, scenario_case
from psstune.running.workers import Workers
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import Listing
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.simulator.time_domain.recording import Run, Selection
from psstune.simulator.time_domain.simulation import Request
from psstune.simulator.time_domain.traces import chosen_traces
from psstune.study.schema import Disturbance, Scenario
from psstune.study.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Outcome = Literal["settled", "sustained", "too short to tell", "lost synchronism", "solver failed"]

SETTLING_BAND = 0.05  # of the peak swing
_QUIET_S = 1.5  # that a run must end with, to count as settled
_LEAST_WINDOW_S = 1.0  # of the two whose swings are compared
_JUMP_S = 0.3
_MUCH_WORSE, _NOTICEABLE_PU, _NOTICEABLE_S = 1.5, 0.01, 0.5
_NO_SWING_PU = 1e-7
_MOST_COPIES, _MOST_BUSES = 64, 6_000  # in one system
_SEARCH_STEP_S = 0.01  # the shortest, where only the ITAE is wanted


@dataclass(frozen=True)
class Response:
    """Swings are speeds less that of the centre of inertia, so a common drift in frequency does not count."""

    name: str
    scenario: str
    verdict: Outcome
    unstable: bool | None  # None if the run cannot tell
    settling_time_s: float | None  # from the first event
    peak_deviation_pu: float
    overshoot_pu: float | None  # the largest swing after the first one, if the run reached its end
    itae: float | None  # ∫ t · Σ|swing| dt, if the run reached its end
    time_at_limit_s: dict[str, float]  # for each stabilizer
    end_s: float
    columns: dict[str, Floats] = field(repr=False)
    swings: dict[str, Floats] = field(repr=False)
    last_event_s: float = 0.0

    @property
    def summary(self) -> str:
        if self.verdict == "solver failed":
            return f"solver failed at {self.end_s:.2f} s, which says nothing about stability"
        if self.verdict == "lost synchronism":
            return f"lost synchronism at {self.end_s:.2f} s: unstable"
        if self.verdict == "too short to tell":
            return f"ended at {self.end_s:g} s, too soon to tell"
        if self.verdict == "sustained":
            trend = "and not dying out: unstable" if self.unstable else "but dying out"
            return f"still swinging at {self.end_s:g} s, {trend}"
        return self.verdict

    def voltage_swing(self, generator: str) -> float:
        """From its lowest to its highest, once the last event's own jump is over."""
        later = self.columns["time_s"] > self.last_event_s + _JUMP_S
        trace = self.columns.get(f"terminal_pu:{generator}")
        return float(np.ptp(trace[later])) if trace is not None and later.any() else 0.0

    def record(self) -> Record:
        return {name: value for name, value in vars(self).items() if name not in ("columns", "swings")}

    def traces(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns)


@dataclass(frozen=True)
class Simulation:
    disturbances: Sequence[Response]
    ringdown: Ringdown | None
    warnings: Sequence[str]


def run_disturbances(
    setups: Sequence[Setup], workers: Workers, with_ringdown: bool = True
) -> list[Simulation]:
    """A result for each of one study's setups. Only the last one has a ringdown."""
    study, cases = setups[0].study, [setup.cases for setup in setups]
    jobs: list[tuple[int, Scenario, Disturbance | None]] = [
        (number, setups[0].scenario_named(disturbance.scenario), disturbance)
        for number in range(len(cases))
        for disturbance in study.disturbance
    ]
    tuned = [site.generator for site in setups[0].sites] + [each.generator for each in setups[-1].settings]
    jobs += [(len(cases) - 1, study.scenario[0], None)] * with_ringdown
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


def copies_at_once(setup: Setup) -> int:
    return int(np.clip(_MOST_BUSES // len(setup.case.tables["Bus"]), 2, _MOST_COPIES))


def itaes(setup: Setup, designs: Sequence[Settings]) -> list[float]:
    """Give each design's ITAE, summed over the study's disturbances. It is infinite if a run ends early."""
    if not setup.study.disturbance:
        raise InputError("the ITAE needs a [[disturbance]] to simulate", file=setup.study.source)
    sums = np.zeros(len(designs))
    for disturbance in (each for each in setup.study.disturbance if each.events):
        case = scenario_case(setup.cases, setup.scenario_named(disturbance.scenario))
        switchings, adapts = schedule(case, disturbance), disturbance.adapts
        step_s = _SEARCH_STEP_S if adapts else disturbance.step_s
        request = Request(case, switchings, disturbance.duration_s, step_s, adapts, Selection(()))
        left = np.flatnonzero(np.isfinite(sums))
        for group in np.array_split(left, math.ceil(len(left) / copies_at_once(setup))) if len(left) else ():
            runs = simulation.run_together(
                [replace(request, case=with_settings(case, designs[at])) for at in group]
            )
            for at, run in zip(group, runs, strict=True):
                if isinstance(run, InputError):
                    raise run
                sums[at] += _itae(run, switchings[0].time_s) if run.ending == "completed" else math.inf
    return list(sums.tolist())


def side_effects(before: Response, after: Response, generators: Sequence[str]) -> list[str]:
    """What new settings make much worse at these units. A run that ended early is no measure."""
    if before.itae is None or after.itae is None:
        return []
    warnings = []
    for words, unit, noticeable, sides in (
        (
            "terminal voltage swings by",
            "pu",
            _NOTICEABLE_PU,
            {name: [run.voltage_swing(name) for run in (before, after)] for name in generators},
        ),
        (
            "stabilizer is at its output limit for",
            "s",
            _NOTICEABLE_S,
            {name: [run.time_at_limit_s.get(name, 0) for run in (before, after)] for name in generators},
        ),
    ):
        worse = {
            name: new - old for name, (old, new) in sides.items() if new > _MUCH_WORSE * old + noticeable
        }
        if worse:
            first, *others = sorted(worse, key=worse.__getitem__, reverse=True)
            warnings.append(
                f"In disturbance '{after.name}', generator {first}'s {words} {sides[first][1]:.3g} {unit} "
                f"with these settings, against {sides[first][0]:.3g} {unit} before."
                + f" It is much worse at generator {listing(others, 6)} too."
                * bool(others)
            )
    return warnings


def _doubts(responses: Sequence[Response], ringdown: Ringdown | None) -> list[str]:
    doubts = [
        f"In disturbance '{r.name}' the {r.summary}; try a smaller step_s."
        for r in responses
        if r.verdict == "solver failed"
    ]
    doubts += [
        f"Disturbance '{r.name}' {r.summary} whether its swings die out; give it a longer duration_s."
        for r in responses
        if r.verdict == "too short to tell"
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
            return ring_down(case, scenario.name, listing), linearize_cached(case).warnings
        switchings = schedule(case, disturbance)
        selection, remarks = chosen_traces(case, disturbance, tuned)
        run = simulation.run(
            Request(
                case, switchings, disturbance.duration_s, disturbance.step_s, disturbance.adapts, selection
            )
        )
    except InputError as error:
        return error, ()
    times = [min(switching.time_s, disturbance.duration_s) for switching in switchings] or [0.0]
    splits = [
        f"Disturbance '{disturbance.name}' splits the grid at {each.time_s:g} s, "
        "and no stabilizer can keep separate parts in step."
        for each in switchings
        if each.splits_grid
    ]
    response = judge_run(disturbance.name, scenario.name, run, times[0], times[-1])
    columns = {name: trace for name, trace in run.columns.items() if name == "time_s" or selection.has(name)}
    return replace(response, columns=columns, last_event_s=times[-1]), [*splits, *remarks, *run.warnings]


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
            name,
            scenario,
            run.ending,
            unstable,
            None,
            peak,
            None,
            None,
            at_limit,
            end_s,
            run.columns,
            run.swings,
        )

    # Compare the last two thirds of what follows the last event.
    third = (end_s - last_event_s) / 3
    earlier, later = (
        envelope[(time_s > end_s - n * third) & (time_s <= end_s - (n - 1) * third)].max(initial=0)
        for n in (2, 1)
    )
    is_long_enough = third >= _LEAST_WINDOW_S
    persists = is_long_enough and bool(later > 0.97 * earlier and later > max(1e-3 * peak, _NO_SWING_PU))
    loud = time_s[envelope > max(SETTLING_BAND * peak, _NO_SWING_PU)]
    quiet_from = float(loud[-1]) if len(loud) else first_event_s
    verdict: Outcome
    if end_s - max(quiet_from, last_event_s) >= _QUIET_S and not persists:
        verdict, unstable = "settled", False
    elif is_long_enough and _longest_half_swing_s(run, third) <= third:
        verdict, unstable = "sustained", persists
    else:
        verdict, unstable = "too short to tell", None
    settling = round(max(quiet_from - first_event_s, 0), 4) if verdict == "settled" else None
    figures = settling, peak, _overshoot(run, sizes), _itae(run, first_event_s)
    return Response(name, scenario, verdict, unstable, *figures, at_limit, end_s, run.columns, run.swings)


def _itae(run: Run, first_event_s: float) -> float:
    time_s, total = run.columns["time_s"], sum(np.abs(each) for each in run.swings.values())
    return float(np.trapezoid(np.maximum(time_s - first_event_s, 0) * total, time_s))


def _overshoot(run: Run, sizes: Floats) -> float:
    """Give the largest swing after the first, which ends as the rotor that leads it comes back to zero."""
    envelope = sizes.max(axis=0)
    if envelope.max() <= _NO_SWING_PU:
        return 0.0
    start = int(np.argmax(envelope >= envelope.max() / 4))
    leader = max(run.swings.values(), key=lambda swing: abs(swing[start]))[start:]
    returned = np.flatnonzero(leader * leader[0] < 0)
    return float(envelope[start + returned[0] :].max()) if len(returned) else 0.0


def _longest_half_swing_s(run: Run, window_s: float) -> float:
    """The longest time for which the largest swing keeps its sign, over the run's last two windows.

    A window that is shorter may miss the crest, and then a swing that dies out can seem to grow.
    """
    time_s = run.columns["time_s"]
    in_last, in_both = (time_s > time_s[-1] - count * window_s for count in (1, 2))
    largest = max(run.swings.values(), key=lambda swing: float(np.abs(swing[in_last]).max()))
    times, is_ahead = time_s[in_both], largest[in_both] > 0
    crossings = times[1:][is_ahead[1:] != is_ahead[:-1]]
    return float(np.diff([times[0], *crossings, times[-1]]).max())
