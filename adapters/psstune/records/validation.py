"""`validate`: psstune beside the study's records, or another tool's traces or modes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from psstune.analysis.modal import eigenvalues_near
from psstune.base.errors import InputError, listing, suggestion
from psstune.base.findings import by_scenario
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.design.setup import Setup, scenario_case
from psstune.records.agreement import ColumnAgreement, ModeAgreement, compare_modes, compare_traces
from psstune.records.comparison import compare_records
from psstune.records.experiment import experiments_of
from psstune.records.matches import LIMIT, RecordMatch
from psstune.running.workers import Workers
from psstune.study.reference import ListedMode, Traces, read_reference

TRACE_LIMIT = 0.02  # of a column's excursion
MODE_LIMIT = 0.1  # 1/s
FILES = ("validation.json", "validation.html", "overlay-01.svg", "overlay-01.png")


@dataclass(frozen=True)
class ValidateResult(Result):
    agrees: bool
    limit: float
    columns: Sequence[ColumnAgreement] = ()  # for traces
    unmatched: Sequence[str] = ()
    modes: Sequence[ModeAgreement] = ()  # for a list of modes
    records: Sequence[RecordMatch] = ()  # with no reference

    def _record(self) -> Record:
        if self.records:
            return {
                "agrees": self.agrees,
                "limit": self.limit,
                "records": [each.record(self.limit) for each in self.records],
            }
        found = (
            {"modes": self._rows()}
            if self.modes
            else {"columns": self._rows(), "unmatched": list(self.unmatched)}
        )
        return {"agrees": self.agrees, "limit": self.limit, **found}

    def _rows(self) -> list[Record]:
        recorded = [
            {"record": each.name} | column.record() for each in self.records for column in each.columns
        ]
        return [each.record() for each in self.columns] + [each.record() for each in self.modes] + recorded


def validate(
    setup: Setup, path: Path | None, disturbance: str | None, limit: float | None, workers: Workers
) -> ValidateResult:
    if limit is not None and not 0 < limit < float("inf"):
        raise InputError(f"the limit must be above zero, not {limit:g}")
    if path is None:
        if disturbance:
            raise InputError("--disturbance goes with --reference; a [[record]] names its own")
        return on_records(setup, limit or LIMIT, workers)
    reference = read_reference(path)
    if isinstance(reference, Traces):
        return _on_traces(setup, reference, disturbance, limit or TRACE_LIMIT, workers)
    if disturbance:
        raise InputError("this is a list of modes, and --disturbance goes with traces", file=str(path))
    return _on_modes(setup, reference, limit or MODE_LIMIT, workers)


def on_records(setup: Setup, limit: float, workers: Workers) -> ValidateResult:
    study = setup.study
    if not study.record:
        raise InputError(
            "there is nothing to compare with; add a [[record]] to the study, or give --reference",
            file=study.source,
        )
    matches = compare_records(experiments_of(setup, study.record), study.source, workers)
    warnings = [*_lax(limit), *(warning for each in matches for warning in each.warnings), *setup.warnings]
    agrees = all(each.agrees(limit) for each in matches)
    return ValidateResult(agrees, limit, records=matches, loads=setup.loads, warnings=warnings)


def _lax(limit: float) -> list[str]:
    return [f"The limit is a share, so {limit:g} allows an error of {limit:.0%}."] * (limit >= 1)


def _on_traces(
    setup: Setup, traces: Traces, name: str | None, limit: float, workers: Workers
) -> ValidateResult:
    known = {each.name.lower(): each for each in setup.study.disturbance}
    if not known:
        raise InputError("traces need a [[disturbance]] with the reference's events", file=setup.study.source)
    if name and name.lower() not in known:
        raise InputError(
            f"there is no disturbance '{name}'{suggestion(name, known)}", file=setup.study.source
        )
    disturbance = known[name.lower()] if name else setup.study.disturbance[0]
    scenario = setup.scenario_named(disturbance.scenario)
    found = compare_traces(
        scenario_case(setup.cases, scenario),
        disturbance,
        traces,
        lambda done, total: workers.progress("Simulating", done, total, "steps"),
    )
    agrees = found.is_complete and all(each.error <= limit for each in found.columns)
    warnings = [*traces.warnings, *found.warnings, *setup.warnings]
    if not name and len(known) > 1:
        warnings.insert(
            0, f"The traces were set beside disturbance '{disturbance.name}'; --disturbance picks another."
        )
    warnings[:0] = _lax(limit)
    return ValidateResult(
        agrees, limit, found.columns, found.unmatched, loads=setup.loads_in(scenario), warnings=warnings
    )


def _on_modes(setup: Setup, listed: list[ListedMode], limit: float, workers: Workers) -> ValidateResult:
    """A row is for the scenario that it names, or else the first. One for another dyr file is left out."""
    groups, skipped, foreign = defaultdict(list), 0, set[str]()
    dyr_names = {mode.labels.get("dyr", "").lower() for mode in listed} - {""}
    for mode in listed:
        scenario, named = setup.scenario_named(mode.labels.get("scenario")), mode.labels.get("dyr", "")
        own = setup.cases.of(scenario).paths.get("dyr")
        is_for_another = bool(own and named and named.lower() != own.name.lower())
        if own and is_for_another and own.name.lower() in dyr_names:
            skipped += 1
        else:
            groups[scenario.name].append(mode)
            foreign |= {named} if is_for_another else set()
    modes, remarks = list[ModeAgreement](), []
    for name, group in groups.items():
        task = partial(eigenvalues_near, [mode.eigenvalue for mode in group])
        ((eigenvalues, warnings),) = setup.for_each(
            task, [setup.scenario_named(name)], workers, "Finding modes"
        )
        modes += compare_modes(name, group, eigenvalues)
        remarks.append((name, warnings))
    notes = [f"{skipped} rows of the reference are for another dyr file, and were left out."] * bool(skipped)
    if foreign:
        notes.append(
            "No row of the reference names this case's dyr file, so those for "
            f"{listing(sorted(foreign))} were compared."
        )
    agrees = all(each.distance <= limit for each in modes)
    return ValidateResult(
        agrees,
        limit,
        modes=modes,
        loads=setup.loads,
        warnings=[*notes, *by_scenario(remarks), *setup.warnings],
    )
