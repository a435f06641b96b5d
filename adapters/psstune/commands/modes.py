"""`modes`: the modes of each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.analysis.modal import ScenarioModes, scenario_modes, scenario_warnings
from psstune.base.output import Record
from psstune.commands.result import Result
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Workers
from psstune.study.schema import Goal


@dataclass(frozen=True)
class ModesResult(Result):
    scenarios: Sequence[ScenarioModes]
    goal: Goal

    def _record(self) -> Record:
        return {
            "scenarios": [scenario.record() for scenario in self.scenarios],
        }

    def _rows(self) -> list[Record]:
        return [
            {"scenario": scenario.name} | mode.record()
            for scenario in self.scenarios
            for mode in scenario.modes
        ]


def modes(setup: Setup, settings: SettingsSource, all_eigenvalues: bool, workers: Workers) -> ModesResult:
    setup = setup.with_settings(settings)
    scenarios = scenario_modes(setup, workers, all_eigenvalues)
    warnings = [*scenario_warnings(scenarios), *setup.warnings]
    return ModesResult(scenarios, setup.study.goal, loads=setup.loads, warnings=warnings)
