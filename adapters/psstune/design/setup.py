"""A study joined to its case: every name checked, and every scenario made."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TypeVar

from psstune.base.errors import InputError, Refusals, listing, suggestion
from psstune.design.mapping import Site, find_sites
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.events import schedule
from psstune.simulator.loading import load_case
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.scenario import apply_scenario
from psstune.simulator.stabilizers import with_settings
from psstune.study.reader import Source
from psstune.study.schema import Disturbance, Scenario, Study
from psstune.study.settings import Settings
from psstune.study.settings_reader import read_settings

Outcome = TypeVar("Outcome")
SettingsSource = Source | Settings | None


@dataclass(frozen=True)
class Setup:
    study: Study
    case: Case
    sites: tuple[Site, ...]

    @property
    def tuned_scenarios(self) -> list[Scenario]:
        return [scenario for scenario in self.study.scenario if not scenario.check_only]

    def scenario_of(self, disturbance: Disturbance) -> Scenario:
        scenarios = {scenario.name.lower(): scenario for scenario in self.study.scenario}
        name = disturbance.scenario or self.study.scenario[0].name
        if name.lower() not in scenarios:
            raise InputError(f"there is no scenario '{name}'{suggestion(name, scenarios)}")
        return scenarios[name.lower()]

    def with_settings(self, source: SettingsSource) -> tuple[Case, Settings, list[str]]:
        """The case with these settings in it, the settings, and the warnings of both."""
        if isinstance(source, str | PathLike):
            (settings, warnings), file = read_settings(source, STABILIZER_MODELS), str(source)
            return with_settings(self.case, settings, file), settings, [*self.case.warnings, *warnings]
        return with_settings(self.case, source or ()), source or (), list(self.case.warnings)

    def for_each(
        self,
        task: Callable[[Case], Outcome],
        case: Case,
        scenarios: Sequence[Scenario],
        workers: Workers,
        label: str,
    ) -> list[Outcome]:
        """Run a task in each scenario. If any is refused, the error names them all."""
        outcomes = workers.map(in_scenario, (task, case), scenarios, label, slow=is_large(case))
        refusals = Refusals(self.study.source)
        for scenario, outcome in zip(scenarios, outcomes, strict=True):
            if isinstance(outcome, InputError):
                refusals.keep(outcome, f"scenario '{scenario.name}'")
        refusals.raise_any()
        return [outcome for outcome in outcomes if not isinstance(outcome, InputError)]


def set_up(study: Study) -> Setup:
    case, refusals = load_case(study), Refusals(study.source)
    for scenario in study.scenario:
        with refusals.at(f"scenario '{scenario.name}'"):
            apply_scenario(case, scenario)
    setup = Setup(study, case, tuple(find_sites(case, study.stabilizer, refusals)))
    for disturbance in study.disturbance:
        with refusals.at(f"disturbance '{disturbance.name}'"):
            scenario = setup.scenario_of(disturbance)
            try:
                before = apply_scenario(case, scenario)
            except InputError:
                continue  # said above
            schedule(before, disturbance)
    refusals.raise_any()
    return setup


def in_scenario(shared: tuple[Callable[[Case], Outcome], Case], scenario: Scenario) -> Outcome | InputError:
    task, case = shared
    try:
        return task(apply_scenario(case, scenario))
    except InputError as error:
        return error


def is_large(case: Case) -> bool:
    return len(case.generators) > 60


def by_scenario(warnings: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """Each distinct warning once, with the scenarios that it applies to."""
    scenarios = defaultdict(list)
    for name, found in warnings:
        for warning in found:
            scenarios[warning].append(f"'{name}'")
    return [
        f"In scenario {listing(dict.fromkeys(names), 6)}: {warning}" for warning, names in scenarios.items()
    ]
