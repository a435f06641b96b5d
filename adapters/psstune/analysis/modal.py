"""The modes of each scenario, from ANDES with the devices in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from psstune.analysis.both_ways import BothWays, both_ways
from psstune.base.arrays import Complexes
from psstune.base.findings import by_scenario
from psstune.base.output import Record
from psstune.design.goal import usual_listing
from psstune.design.setup import Setup
from psstune.linear.spectra.eigen import nearest_eigenvalues
from psstune.linear.spectra.modes import Mode
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import Listing
from psstune.study.schema import Scenario


@dataclass(frozen=True)
class ScenarioModes(BothWays):
    name: str
    check_only: bool

    @classmethod
    def of(cls, scenario: Scenario, found: BothWays) -> "ScenarioModes":
        return cls(**vars(found), name=scenario.name, check_only=scenario.check_only)

    def record(self, shapes: bool = False) -> Record:
        marks: Record = {"check_only": True} if self.check_only else {}
        marks |= {} if self.listed_below is None else {"listed_below": self.listed_below}
        marks |= {"other_ways": [each.record() for each in self.disagreements]} if self.disagreements else {}
        return {
            "name": self.name,
            "stable": self.shown_stable,
            **marks,
            "modes": [mode.record(shapes) for mode in self.modes],
        }


def eigenvalues_near(targets: Sequence[complex], case: Case) -> tuple[Complexes, Sequence[str]]:
    """At least the nearest to each target, and the case's warnings."""
    plant = linearize_cached(case)
    return nearest_eigenvalues(plant.system, targets), plant.warnings


def scenario_modes(
    setup: Setup,
    workers: Workers,
    listing: Listing | None = None,
    solve: Callable[[Listing, Case], BothWays] = both_ways,
) -> list[ScenarioModes]:
    scenarios, task = setup.study.scenario, partial(solve, listing or usual_listing(setup.study.goal))
    return list(map(ScenarioModes.of, scenarios, setup.for_each(task, scenarios, workers, "Finding modes")))


def scenario_warnings(scenarios: Sequence[ScenarioModes]) -> list[str]:
    return by_scenario([(scenario.name, scenario.warnings) for scenario in scenarios], len(scenarios))


def worst_figures(modes: Sequence[Mode]) -> Record:
    return {
        "damping_ratio": min((mode.damping_ratio for mode in modes), default=None),
        "real_part": max((mode.real for mode in modes), default=None),
    }
