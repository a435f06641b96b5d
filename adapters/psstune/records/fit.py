"""`fit`: chosen values of a [unit], from its records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from psstune.base.errors import InputError, suggestion
from psstune.base.files import write_atomically
from psstune.base.output import Record, json_text
from psstune.base.result import Result
from psstune.design.setup import Setup, set_up
from psstune.records.experiment import experiments_of
from psstune.records.fitting.estimates import Estimate, doubts_about, estimates_of
from psstune.records.fitting.free_values import free_values
from psstune.records.fitting.search import search
from psstune.records.fitting.simulations import Simulations
from psstune.records.matches import LIMIT, RecordMatch
from psstune.running.workers import Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.field_record import FieldRecord
from psstune.study.reader import study_from_data
from psstune.study.schema import Study
from psstune.study.unit import Unit
from psstune.study.writer import study_text

Names = str | Sequence[str]  # the former with commas
FILES = ("fitted.toml", "fit.json", "fit.html", "fit-01.svg", "fit-01.png")


@dataclass(frozen=True)
class FitResult(Result):
    parameters: Sequence[Estimate]
    records: Sequence[RecordMatch]  # with the fitted values
    before: Sequence[RecordMatch] = field(repr=False)
    study: Study = field(repr=False)  # with the fitted values
    is_settled: bool
    limit: float = LIMIT

    @property
    def agrees(self) -> bool:
        return all(each.agrees(self.limit) for each in self.records)

    def _record(self) -> Record:
        return {
            "parameters": self._rows(),
            "records": [each.record() for each in self.records],
            "before": [each.record() for each in self.before],
            "agrees": self.agrees,
            "limit": self.limit,
        }

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.parameters]

    def write(self, folder: Path, destination: Path) -> None:
        """The files wait in `folder` until they move to `destination`."""
        head = "# A study with these values fitted to its records. fit.html has the warnings.\n" + "".join(
            f"#   {each.name} = {each.value:g} +/- {each.uncertainty:.2g}, from {each.start:g}\n"
            for each in self.parameters
        )
        write_atomically(folder / FILES[0], head + study_text(self.study, destination))
        write_atomically(folder / FILES[1], json_text(self.to_dict()))


def fit(setup: Setup, free_names: Names, records: Names, workers: Workers) -> FitResult:
    study, names = setup.study, _listed(free_names)
    if not study.unit:
        raise InputError("fit works on a study of one [unit], and this one has a case", file=study.source)
    if not names:
        raise InputError("name the values to fit, such as grid_pu,exciter.KR", "free")
    experiments = experiments_of(setup, _chosen(study, records))
    scenarios = [each.scenario for each in experiments]
    unit, free = free_values(study.unit, names, scenarios, study.folder, study.source)
    simulations = Simulations(study, unit, free, experiments, workers)
    solution = search(simulations)

    fitted = simulations.unit_with(solution.values)
    renamed = dict(zip(unit.scenarios, fitted.scenarios, strict=True))
    after = [_in_scenario(each, renamed[each.scenario]) for each in solution.after]
    warnings = [
        f"Record '{each.name}' still disagrees: {reason}. "
        "So something else in the model is wrong, and the fitted values may make up for it."
        if result == "fail"
        else f"Record '{each.name}' cannot tell whether the fitted model is right: {reason}."
        for each in after
        for result, reason in [each.judged()]
        if result != "pass"
    ]
    warnings += doubts_about(free, solution, fitted)
    fitted_study = _study_with(setup, fitted, renamed)
    try:
        set_up(fitted_study)
    except InputError as error:
        warnings += [f"Mend the fitted study before you tune it: {each}" for each in error.sentences()]
    warnings += [*(warning for each in after for warning in each.warnings), *setup.warnings]
    estimates = estimates_of(free, solution)
    return FitResult(
        estimates,
        after,
        solution.before,
        fitted_study,
        solution.is_settled,
        loads=setup.loads,
        warnings=warnings,
    )


def _in_scenario(match: RecordMatch, name: str) -> RecordMatch:
    warnings = [each.replace(f"'{match.scenario}'", f"'{name}'") for each in match.warnings]
    return replace(match, scenario=name, warnings=warnings)


def _listed(names: Names) -> list[str]:
    return [each.strip() for each in (names.split(",") if isinstance(names, str) else names) if each.strip()]


def _chosen(study: Study, wanted: Names) -> list[FieldRecord]:
    known = {each.name.lower(): each for each in study.record}
    names = _listed([wanted] if isinstance(wanted, str) and wanted.lower() in known else wanted)
    if not known:
        raise InputError("there is nothing to fit to; add a [[record]]", file=study.source)
    for name in names:
        if name.lower() not in known:
            raise InputError(f"there is no record '{name}'{suggestion(name, known)}", file=study.source)
    return [each for key, each in known.items() if not names or key in map(str.lower, names)]


def _study_with(setup: Setup, unit: Unit, renamed: dict[str, str]) -> Study:
    """A fitted grid gives its scenarios new names, and the disturbances follow."""
    study = setup.study
    tables = study.model_dump(exclude_unset=True, exclude_none=True, exclude={"scenario"})
    tables["unit"] = unit.model_dump(exclude_unset=True, exclude_none=True)
    for disturbance in tables["disturbance"]:
        if "scenario" in disturbance:
            disturbance["scenario"] = renamed[setup.scenario_named(disturbance["scenario"]).name]
    return study_from_data(tables, study.source, study.folder, STABILIZER_MODELS)
