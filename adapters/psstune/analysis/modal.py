"""The modes of each scenario, from ANDES with the devices in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from psstune.base.arrays import Complexes
from psstune.base.output import Record
from psstune.design.setup import Setup, by_scenario
from psstune.linear.modes import Mode, find_modes, in_band, is_stable
from psstune.linear.plant import Plant
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.linearize import linearize_cached
from psstune.study.schema import Scenario


@dataclass(frozen=True)
class Spectrum:
    modes: tuple[Mode, ...]  # least damped first
    eigenvalues: Complexes = field(repr=False)  # all of them
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class ScenarioModes(Spectrum):
    name: str
    check_only: bool

    @classmethod
    def of(cls, scenario: Scenario, found: Spectrum) -> "ScenarioModes":
        return cls(found.modes, found.eigenvalues, found.warnings, scenario.name, scenario.check_only)

    @property
    def stable(self) -> bool:
        return is_stable(self.eigenvalues)

    def record(self) -> Record:
        marks = {"check_only": True} if self.check_only else {}
        return {
            "name": self.name,
            "stable": self.stable,
            **marks,
            "modes": [mode.record() for mode in self.modes],
        }


def spectrum_of(plant: Plant, band_hz: tuple[float, float] | None) -> Spectrum:
    modes, eigenvalues = find_modes(plant, band_hz)
    warnings = list(plant.warnings)
    unlisted = (
        eigenvalues[~in_band(eigenvalues, band_hz) & (eigenvalues.imag >= 0)] if band_hz else eigenvalues[:0]
    )
    if not is_stable(unlisted):
        worst = unlisted[unlisted.real.argmax()]
        warnings.append(f"An eigenvalue outside the band is unstable: {worst.real:+.3g} ± j{worst.imag:.3g}.")
    return Spectrum(tuple(modes), eigenvalues, tuple(warnings))


def _spectrum(band_hz: tuple[float, float] | None, case: Case) -> Spectrum:
    return spectrum_of(linearize_cached(case), band_hz)


def eigenvalues_near(targets: Sequence[complex], case: Case) -> tuple[Complexes, Sequence[str]]:
    """At least the nearest few to each target, and the case's warnings."""
    found = _spectrum(None, case)
    return found.eigenvalues, found.warnings


def scenario_modes(setup: Setup, workers: Workers, everything: bool = False) -> list[ScenarioModes]:
    scenarios = setup.study.scenario
    task = partial(_spectrum, None if everything else setup.study.goal.band_hz)
    return list(map(ScenarioModes.of, scenarios, setup.for_each(task, scenarios, workers, "Finding modes")))


def scenario_warnings(scenarios: Sequence[ScenarioModes]) -> list[str]:
    return by_scenario((scenario.name, scenario.warnings) for scenario in scenarios)


def worst_figures(modes: Sequence[Mode]) -> Record:
    return {
        "damping_ratio": min((mode.damping_ratio for mode in modes), default=None),
        "real_part": max((mode.real for mode in modes), default=None),
    }
