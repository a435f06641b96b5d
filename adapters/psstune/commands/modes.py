"""`modes`: the modes of each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from psstune.analysis.modal import ScenarioModes, scenario_modes, scenario_warnings
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.commands.result import Result
from psstune.design.goal import usual_listing
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Workers
from psstune.simulator.spectrum import DENSE_LIMIT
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


def modes(
    setup: Setup, settings: SettingsSource, all_eigenvalues: bool, below: float | None, workers: Workers
) -> ModesResult:
    if below is not None and not -1 < below <= 1:
        raise InputError(f"--below takes a damping ratio as a fraction, such as 0.1, not {below:g}")
    setup = setup.with_settings(settings)
    listing = replace(
        usual_listing(setup.study.goal), in_full_up_to=DENSE_LIMIT, everywhere=all_eigenvalues, below=below
    )
    scenarios = scenario_modes(setup, workers, listing)
    warnings = [*scenario_warnings(scenarios), *setup.warnings]
    return ModesResult(scenarios, setup.study.goal, loads=setup.loads, warnings=warnings)
