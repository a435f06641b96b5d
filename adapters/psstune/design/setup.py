"""A study joined to its cases: every name checked, and every scenario made."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from psstune.base.errors import InputError, Refusals, listing, suggestion, with_warnings
from psstune.base.files import find_file, sha256_of
from psstune.base.findings import by_scenario
from psstune.base.output import Record
from psstune.design.sites import Site, find_sites, size_warnings
from psstune.psse.con import Skipped
from psstune.running.workers import Workers
from psstune.simulator.engine.load_models import load_description
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.contingencies import Contingency, apply_contingency, live_branches
from psstune.simulator.grid.duty import duties
from psstune.simulator.grid.from_psse.contingency_list import ContingencyList, read_contingencies
from psstune.simulator.grid.from_psse.stabilizer_records import read_stabilizers
from psstune.simulator.grid.loading import Cases, load_cases
from psstune.simulator.grid.scenario import apply_scenario
from psstune.simulator.grid.stabilizers import labelled, site, with_settings
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.models.diagram import Ways
from psstune.simulator.time_domain.events import schedule
from psstune.simulator.time_domain.traces import chosen_traces
from psstune.study.reader import Source
from psstune.study.schema import Contingencies, Scenario, Study
from psstune.study.settings import Settings
from psstune.study.settings_reader import is_called, read_settings, settings_given
from psstune.study.slips import impossible_limits, unusual_limits

Outcome = TypeVar("Outcome")
# Also a result that has settings, a table of them, or its rows as dicts.
SettingsSource = Source | Settings | Any | None
NO_STABILIZERS = "none"


class Variant(Scenario):
    """One of a study's scenarios under a contingency, or with its linear model taken other ways, or both."""

    origin: str  # the name of that scenario
    contingency: Contingency | None = None
    ways: Ways = ()

    @classmethod
    def taken(cls, scenario: Scenario, ways: Ways) -> Scenario:
        name = f"{scenario.name}, {' and '.join(ways)}"
        return (
            cls.model_construct(
                None, **{"origin": scenario.name} | dict(scenario) | {"name": name, "ways": ways}
            )
            if ways
            else scenario
        )


class OutageScenario(Variant):
    """A study's first scenario, and then a contingency."""

    contingency: Contingency

    @classmethod
    def of(cls, first: Scenario, contingency: Contingency) -> "OutageScenario":
        what = f"{contingency.name} out" if contingency.name == contingency.branch else contingency.name
        changed = {
            "name": f"{first.name}, {what}",
            "check_only": False,
            "contingency": contingency,
            "origin": first.name,
        }
        return cls.model_construct(None, **dict(first) | changed)


@dataclass(frozen=True)
class Setup:
    study: Study
    cases: Cases
    sites: tuple[Site, ...] = ()
    listed: ContingencyList | None = None  # from a .con file
    settings: Settings = ()  # that have been put into the cases
    settings_warnings: Sequence[str] = ()

    @property
    def case(self) -> Case:
        return self.cases.main

    @property
    def warnings(self) -> list[str]:
        """Of all the files that were read."""
        listed, sized = (
            self.listed.warnings if self.listed else (),
            size_warnings(self.sites, self.study.goal),
        )
        return [*self.cases.warnings, *unusual_limits(self.study), *sized, *listed, *self.settings_warnings]

    @property
    def inputs(self) -> dict[str, tuple[Path, str]]:
        """Each file that the study names, with its SHA-256, by role."""
        paths = self.listed.paths if self.listed else {}
        paths = {**paths, **{f"sweep {site.generator}": site.sweep.path for site in self.sites if site.sweep}}
        recorded = dict.fromkeys(path for each in self.study.record for path in each.files(self.study.folder))
        paths = paths | {f"record {number}": path for number, path in enumerate(recorded, 1)}
        return self.cases.inputs | {role: (path, sha256_of(path)) for role, path in paths.items()}

    @property
    def input_records(self) -> Record:
        """The inputs as a result names them, without their folders."""
        return {role: {"file": path.name, "sha256": digest} for role, (path, digest) in self.inputs.items()}

    @property
    def files(self) -> list[Path]:
        """The study's own file and those that it names, none of which a result may replace."""
        return [*(path for path, _ in self.inputs.values()), Path(self.study.source)]

    @property
    def loads(self) -> str:
        """The load model in words: the first scenario's, and any that differs."""
        if self.study.unit:
            return "none"
        scenarios = defaultdict(list)
        for scenario in self.study.scenario:
            scenarios[self.loads_in(scenario)].append(f"'{scenario.name}'")
        first, *others = scenarios
        return "; ".join([first, *(f"in scenario {listing(scenarios[each], 6)}, {each}" for each in others)])

    def loads_in(self, scenario: Scenario) -> str:
        case = self.cases.of(scenario)
        return load_description(replace(case, loads=case.loads.overridden_by(scenario.loads)))

    @property
    def tuned_scenarios(self) -> list[Scenario]:
        return [scenario for scenario in self.study.scenario if not scenario.check_only]

    def scenario_named(self, name: str | None) -> Scenario:
        """The first, if there is no name."""
        scenarios = {scenario.name.lower(): scenario for scenario in self.study.scenario}
        if name and name.lower() not in scenarios:
            raise InputError(f"there is no scenario '{name}'{suggestion(name, scenarios)}")
        return scenarios[name.lower()] if name else self.study.scenario[0]

    def outages(self, every_branch: bool) -> list[OutageScenario]:
        """Those of the .con file, and with `every_branch` each single branch that it does not have."""
        first = self.study.scenario[0]
        contingencies = list(self.listed.contingencies if self.listed else ())
        if every_branch:
            covered = {each.branch for each in contingencies}
            branches = live_branches(scenario_case(self.cases, first))
            contingencies += [Contingency.of_branch(each) for each in branches if each.label not in covered]
        return [OutageScenario.of(first, each) for each in contingencies]

    @property
    def skipped(self) -> Sequence[Skipped]:
        """The contingencies of the .con file that were not understood."""
        return self.listed.skipped if self.listed else ()

    @property
    def goal_outages(self) -> list[OutageScenario]:
        return self.outages(self.study.contingencies.n_minus_1)

    @property
    def equipped(self) -> list[str]:
        """The generators that run with a stabilizer in one of the cases."""
        units = (
            each
            for case in self.cases
            for each in case.generators
            if each.in_service and case.stabilizers_in_service(each)
        )
        return list(dict.fromkeys(each.label for each in units))

    def stabilizer_models(self, generator: str) -> str:
        case, unit = self.cases.find(generator)
        return " and ".join(model for model, _ in case.stabilizers_in_service(unit))

    def without_outages(self) -> "Setup":
        return replace(
            self, study=self.study.model_copy(update={"contingencies": Contingencies()}), listed=None
        )

    def with_contingencies(self, path: Path) -> "Setup":
        name = self.study.contingencies.subsystems
        subsystems = find_file(self.study.folder, name) if name else None
        case = scenario_case(self.cases, self.study.scenario[0])
        return replace(self, listed=read_contingencies(case, path, subsystems))

    def with_settings(self, source: SettingsSource) -> "Setup":
        file, warnings = "", list[str]()
        if is_called(source, NO_STABILIZERS):
            bare = self.cases.changed(lambda case: case.edited(removed=[row for _, row in case.rows("PSS")]))
            return replace(self, cases=bare, settings=())
        if isinstance(source, str | PathLike):
            file, path = str(source), Path(source)
            is_dyr = path.suffix.lower() == ".dyr"
            source, warnings = (
                read_stabilizers(self.cases, path) if is_dyr else read_settings(source, STABILIZER_MODELS)
            )
        settings = labelled(self.cases, settings_given(source, STABILIZER_MODELS), file)
        cases = self.cases.changed(lambda case: with_settings(case, settings, file))
        return replace(self, cases=cases, settings=settings, settings_warnings=warnings)

    def try_each(
        self,
        task: Callable[[Case], Outcome],
        scenarios: Sequence[Scenario],
        workers: Workers,
        label: str,
        first_task: Callable[[Case], Outcome] | None = None,
    ) -> list[Outcome | InputError]:
        jobs = [(task if number else first_task or task, each) for number, each in enumerate(scenarios)]
        # Only the cases are shared, so that a worker is sent them once for all of a command's tasks.
        return workers.map(_in_scenario, self.cases, jobs, label, slow=len(self.case.generators) > 60)

    def for_each(
        self,
        task: Callable[[Case], Outcome],
        scenarios: Sequence[Scenario],
        workers: Workers,
        label: str,
        first_task: Callable[[Case], Outcome] | None = None,
    ) -> list[Outcome]:
        """Run a task in each scenario, or `first_task` in the first. An error names all that are refused."""
        outcomes = self.try_each(task, scenarios, workers, label, first_task)
        refusals = Refusals(self.study.source)
        for scenario, outcome in zip(scenarios, outcomes, strict=True):
            if isinstance(outcome, InputError):
                outcome.warnings = by_scenario([(scenario.name, outcome.warnings)])
                refusals.keep(outcome, f"scenario '{scenario.name}'")
        refusals.raise_any()
        return [outcome for outcome in outcomes if not isinstance(outcome, InputError)]


def set_up(study: Study) -> Setup:
    cases, refusals = load_cases(study), Refusals(study.source)
    for where, cause in impossible_limits(study):
        refusals.add(cause, where)
    made = {}
    for scenario in study.scenario:
        with refusals.at(f"scenario '{scenario.name}'"):
            made[scenario.name] = scenario_case(cases, scenario)
    setup = Setup(study, cases, tuple(find_sites(cases, study.stabilizer, study.folder, refusals)))
    for name in (*(study.sites.only or ()), *study.sites.never):
        with refusals.at("sites"):
            case, unit = cases.find(name)
            if name not in study.sites.never:
                site(case, unit.label)
    for disturbance in study.disturbance:
        with refusals.at(f"disturbance '{disturbance.name}'"):
            if before := made.get(setup.scenario_named(disturbance.scenario).name):
                schedule(before, disturbance)
                chosen_traces(before, disturbance)
    for record in study.record:
        with refusals.at(f"record '{record.name}'"):
            study.disturbance_of(record)
    names = study.contingencies
    if names.file and study.scenario[0].name in made:
        with refusals.at("contingencies"):
            setup = setup.with_contingencies(find_file(study.folder, names.file))
    with with_warnings(cases.warnings):
        refusals.raise_any()
    return _with_room_for_pickup(setup)


def _with_room_for_pickup(setup: Setup) -> Setup:
    """Widen each new PSS2B's power limits to hold what its unit gives in the listed contingencies.

    A slack can make up a lost unit far beyond its own rating.
    """
    new = [site.generator for site in setup.sites if site.template.input == "dual"]
    outages = (
        [each for each in setup.outages(every_branch=False) if not each.contingency.branch] if new else []
    )
    found = duties(((each.name, scenario_case(setup.cases, each)) for each in outages), new)
    sites = [
        site.with_room_for(found[site.generator]) if site.generator in new else site for site in setup.sites
    ]
    return replace(setup, sites=tuple(sites))


def scenario_case(cases: Cases, scenario: Scenario) -> Case:
    case = apply_scenario(cases.of(scenario), scenario)
    if not isinstance(scenario, Variant):
        return case
    case = apply_contingency(case, scenario.contingency) if scenario.contingency else case
    return replace(case, ways=scenario.ways)


def _in_scenario(cases: Cases, job: tuple[Callable[[Case], Outcome], Scenario]) -> Outcome | InputError:
    task, scenario = job
    try:
        return task(scenario_case(cases, scenario))
    except InputError as error:
        return error
