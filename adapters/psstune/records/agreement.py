"""How closely psstune's traces or modes follow another tool's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError, listing
from psstune.base.output import Record
from psstune.records.channels import Channel, find_channel
from psstune.simulator.grid.case import Case
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.simulator.time_domain.recording import Selection
from psstune.study.reference import ListedMode, Traces
from psstune.study.schema import Disturbance

_STILL, _STIRS = 1e-6, 1e-4  # the reference's column does not move; but ours then does
_DRIFT_S = 1e-3  # of PSS/E's time stamps


@dataclass(frozen=True)
class ColumnAgreement:
    name: str
    heading: str  # in the reference
    error: float  # as a share of the excursion
    excursion: float
    reference: tuple[Floats, Floats] = field(repr=False)  # times and values
    ours: tuple[Floats, Floats] = field(repr=False)

    def record(self) -> Record:
        return {key: getattr(self, key) for key in ("name", "error", "excursion", "heading")}


@dataclass(frozen=True)
class TraceAgreement:
    columns: list[ColumnAgreement]
    unmatched: list[str]
    is_complete: bool  # our run lasted for as long as it was asked to
    warnings: list[str]


@dataclass(frozen=True)
class ModeAgreement:
    scenario: str
    reference: complex
    ours: complex

    @property
    def distance(self) -> float:
        return abs(self.ours - self.reference)

    def record(self) -> Record:
        sides = {"reference": self.reference, "ours": self.ours}
        parts = {name: {"real": value.real, "imag": value.imag} for name, value in sides.items()}
        return {"scenario": self.scenario, **parts, "distance": self.distance}


def compare_traces(
    case: Case, disturbance: Disturbance, traces: Traces, progress: simulation.Clock
) -> TraceAgreement:
    channels, causes = dict[str, Channel](), dict[str, str]()
    for heading in traces.columns:
        try:
            channels[heading] = find_channel(case, heading)
        except InputError as error:
            causes[heading] = error.cause
    end_s, switchings = min(disturbance.duration_s, float(traces.time_s[-1])), schedule(case, disturbance)
    if not channels or end_s <= 0:
        found = "; ".join(f"'{heading}': {cause}" for heading, cause in list(causes.items())[:3])
        raise InputError(
            f"no column of the reference can be compared ({found or 'it has no rows after 0 s'})"
        )
    ends = {each.branch_end.label: each.branch_end for each in channels.values() if each.branch_end}
    selection = Selection({each.name for each in channels.values()}, tuple(ends.values()))
    request = simulation.Request(case, switchings, end_s, disturbance.step_s, disturbance.adapts, selection)
    run = simulation.run(request, clock=progress)

    # A tool writes two rows at an event, and which is which cannot be told from their times.
    time_s, reached = traces.time_s, float(run.columns["time_s"][-1])
    near = min(_DRIFT_S, 0.45 * float(np.median(np.diff(np.unique(time_s)))) if np.ptp(time_s) else 0)
    at_event = np.any([np.abs(time_s - each.time_s) <= near for each in switchings] or [time_s < 0], axis=0)
    counted = (time_s >= 0) & (time_s <= reached + 1e-9) & ~at_event
    columns, still = [], []
    for heading, channel in channels.items():
        values = channel.scale * traces.columns[heading] + channel.offset
        rows = counted & np.isfinite(values)
        if channel.name not in run.columns or not rows.any():
            causes[heading] = (
                "it has no values" if channel.name in run.columns else "that device has no such quantity"
            )
        elif column := _scored(
            channel.name,
            heading,
            (time_s[rows], values[rows]),
            (run.columns["time_s"], run.columns[channel.name]),
        ):
            columns.append(column)
        else:
            still.append(heading)
    if not columns:
        raise InputError(
            "no column of the reference both moves and can be matched, so there is nothing to compare"
        )
    warnings = [f"The column '{heading}' was not matched: {cause}." for heading, cause in causes.items()]
    warnings += [f"These columns move in neither tool, and are not scored: {listing(still)}."] * bool(still)
    if run.ending != "completed":
        warnings.insert(0, f"Our run ended at {reached:.2f} s ({run.ending}), before the reference's.")
    elif time_s[-1] > end_s + _DRIFT_S:
        warnings.append(
            f"Only the first {end_s:g} s of the reference's {time_s[-1]:g} s were compared; "
            "duration_s sets that."
        )
    return TraceAgreement(columns, list(causes), run.ending == "completed", [*warnings, *run.warnings])


def _scored(
    name: str, heading: str, reference: tuple[Floats, Floats], ours: tuple[Floats, Floats]
) -> ColumnAgreement | None:
    time_s, values = reference
    sampled = np.interp(time_s, *ours)
    if "_deg:" in name:  # a tool may fold its angles into one turn
        values = np.unwrap(values, period=360)
        values -= 360 * np.round((values[0] - sampled[0]) / 360)
    excursion, difference = float(np.abs(values - values[0]).max()), float(np.abs(sampled - values).max())
    if excursion <= _STILL and difference <= _STIRS:
        return None
    error = difference / excursion if excursion > _STILL else 1.0
    return ColumnAgreement(name, heading, error, excursion, (time_s, values), ours)


def compare_modes(scenario: str, listed: Sequence[ListedMode], eigenvalues: Complexes) -> list[ModeAgreement]:
    """Each mode of one tool's list gets an eigenvalue of its own, so that the distances are least."""
    candidates, by_tool = eigenvalues[eigenvalues.imag >= 0], defaultdict(list)
    for position, mode in enumerate(listed):
        by_tool[mode.labels.get("tool")].append(position)
    distances = np.abs(np.array([mode.eigenvalue for mode in listed])[:, None] - candidates)
    partners = distances.argmin(axis=1)
    for positions in by_tool.values():
        rows, columns = linear_sum_assignment(distances[positions])
        partners[np.array(positions)[rows]] = columns
    return [
        ModeAgreement(scenario, mode.eigenvalue, complex(candidates[at]))
        for mode, at in zip(listed, partners, strict=True)
    ]
