"""Finds and reads the cases that a study names."""

import contextlib
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from psstune.base import bundled
from psstune.base.errors import AmbiguousNameError, InputError, Refusals, suggestion, with_warnings
from psstune.base.files import find_file
from psstune.base.findings import Finding, code_of
from psstune.simulator.grid.andes_format import read_andes_case
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.duty import Duty, duties
from psstune.simulator.grid.from_psse.dynamics import read_psse_case
from psstune.simulator.grid.one_unit import unit_cases
from psstune.simulator.grid.scenario import apply_scenario
from psstune.study.reader import CASE_FORMATS, CASE_SUFFIXES, refuse_binary_case
from psstune.study.schema import Scenario, Study

_Files = tuple[str | None, str | None]  # a scenario's own case file and dyr file


@dataclass(frozen=True)
class Cases:
    """The study's case, and those of the scenarios that have files of their own."""

    _by_files: dict[_Files, Case]
    _scenarios: tuple[Scenario, ...]

    def __iter__(self) -> Iterator[Case]:
        return iter(self._by_files.values())

    @property
    def main(self) -> Case:
        return self._by_files[None, None]

    def of(self, scenario: Scenario) -> Case:
        return self._by_files[scenario.file, scenario.dyr]

    def changed(self, change: Callable[[Case], Case]) -> "Cases":
        return replace(self, _by_files={files: change(case) for files, case in self._by_files.items()})

    def duties(self, labels: Sequence[str]) -> dict[str, Duty]:
        """How each of these generators runs in the study's scenarios."""
        return duties(self._made_scenarios(), labels)

    def _made_scenarios(self) -> Iterator[tuple[str, Case]]:
        for scenario in self._scenarios:
            with contextlib.suppress(InputError):  # which the study's own checks report
                yield scenario.name, apply_scenario(self.of(scenario), scenario)

    def find(self, name: str) -> tuple[Case, Generator]:
        """A generator by any name, in the first case where it runs with an exciter, if it ever does."""
        found, errors = [], []
        for case in self:
            try:
                found.append((case, case.generator(name)))
            except InputError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        labels = dict.fromkeys(unit.label for _, unit in found if unit.in_service)
        if ambiguous := [error for error in errors if isinstance(error, AmbiguousNameError)]:
            raise ambiguous[0]
        if len(labels) > 1:
            raise InputError(f"'{name}' fits several generators; write one of {', '.join(labels)}")
        return max(found, key=lambda each: (each[1].in_service, bool(each[1].exciter)))

    @property
    def warnings(self) -> list[str]:
        """One that is not common to all the cases names its file."""
        owners = defaultdict(list)
        for case in self:
            for warning in case.warnings:
                owners[warning].append(Path(case.name).name)
        return [
            warning
            if len(names) == len(self._by_files)
            else Finding(code_of(warning), f"In {', '.join(dict.fromkeys(names))}: {warning}")
            for warning, names in owners.items()
        ]

    @property
    def inputs(self) -> dict[str, tuple[Path, str]]:
        """Each distinct file, with its SHA-256, under its role: "case", "dyr", "case 2" and so on."""
        found: dict[Path, tuple[str, str]] = {}
        for number, case in enumerate(self, 1):
            for role, path in case.paths.items():
                found.setdefault(path, (role if number == 1 else f"{role} {number}", case.hashes[role]))
        return {role: (path, digest) for path, (role, digest) in found.items()}


def load_cases(study: Study) -> Cases:
    if study.unit:
        built = unit_cases(study.unit, study.folder, study.source)
        by_files: dict[_Files, Case] = {(None, None): next(iter(built.values()))}
        by_files |= {(name, None): case for name, case in built.items()}
        return Cases(by_files, study.scenario).changed(lambda case: replace(case, loads=study.loads))
    cases: dict[_Files, Case] = {(None, None): _load(study, None, None, "case, file")}
    refusals = Refusals(study.source)
    for scenario in study.scenario:
        if (files := (scenario.file, scenario.dyr)) not in cases:
            with refusals.at(), with_warnings(cases[None, None].warnings):
                cases[files] = _load(study, *files, where := f"scenario '{scenario.name}', file")
                if cases[files].follows_psse != cases[None, None].follows_psse:
                    raise InputError("a study cannot mix raw files with cases in ANDES's format", where)
    refusals.raise_any()
    # A unit has one label throughout the study, though its neighbours come and go.
    ids = defaultdict(set)
    for unit in (unit for case in cases.values() for unit in case.generators):
        ids[unit.bus].add(unit.id)
    shared = frozenset(bus for bus, found in ids.items() if len(found) > 1)
    return Cases(cases, study.scenario).changed(
        lambda case: replace(case, shared_buses=shared, loads=study.loads)
    )


def _load(study: Study, own_file: str | None, own_dyr: str | None, where: str) -> Case:
    assert study.case
    files, limits = study.case, study.case.reactive_limits
    name, dyr_name = own_file or files.file, own_dyr or files.dyr
    path, usual_dyr = bundled.case_files(name, study.folder) or (find_file(study.folder, name), None)
    dyr = find_file(study.folder, dyr_name) if dyr_name else usual_dyr
    if own_file and not dyr and path.suffix.lower() == ".raw":
        dyr = (bundled.case_files(files.file, study.folder) or (None, None))[1]
    refuse_binary_case(path)
    if path.suffix.lower() not in CASE_SUFFIXES:
        cause = f"'{name}' is no case: {CASE_FORMATS}; or it goes by name"
        raise InputError(cause + suggestion(name, bundled.case_names()), where, study.source)
    if path.suffix.lower() == ".raw":
        if dyr is None and path.exists():
            cause = "a raw file needs its dyr file; give it with --dyr, or as dyr under [case] in a study"
            raise InputError(cause, file=study.source)
        case = read_psse_case(path, dyr, files.ignore_models, files.hz, name, limits is not False)
    elif dyr or files.ignore_models:
        raise InputError("dyr and ignore_models go with a .raw case only", file=study.source)
    else:
        case = replace(read_andes_case(path, name), reactive_limits=bool(limits))
    if files.hz and not math.isclose(files.hz, case.frequency_hz, rel_tol=1e-3):
        cause = f"the file is for {case.frequency_hz:.4g} Hz, and not {files.hz:g}"
        raise InputError(f"{cause}; remove --hz, or hz under [case]", file=str(path))
    paths = {"case": path} | ({"dyr": dyr} if dyr else {})
    hashes = {role: hashlib.sha256(each.read_bytes()).hexdigest() for role, each in paths.items()}
    return replace(case, paths=paths, hashes=hashes)
