"""Ranks generators as stabilizer sites for each weak mode."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.analysis.modal import ScenarioModes, scenario_warnings
from psstune.analysis.power_plants import PowerPlant, power_plants
from psstune.base.errors import listing
from psstune.base.findings import Finding
from psstune.base.output import Record
from psstune.design.goal import WEAK_DAMPING, margin_of
from psstune.design.setup import Setup
from psstune.linear.spectra.modes import Mode
from psstune.study.schema import Goal

_SHOWN_ANYWAY = 3
TAKES_PART = 0.1
NONE_WEAK = "no mode is weak"  # the code of that finding


@dataclass(frozen=True)
class Candidate:
    generator: str
    participation: float  # as a share of the largest
    residue: float  # the size of the mode's residue from the exciter's input to the speed, in 1/s
    has_exciter: bool
    plant: PowerPlant  # the like units that it stands for


@dataclass(frozen=True)
class WeakMode:
    scenario: str
    mode: Mode
    by_participation: Sequence[Candidate]
    by_residue: Sequence[Candidate]

    @property
    def site(self) -> str | None:
        """The generator with an exciter that takes part most, unless the mode is not the machines'."""
        if not self.mode.is_of_machines:
            return None
        able = (
            each for each in self.by_participation if each.has_exciter and each.participation >= TAKES_PART
        )
        return next((each.generator for each in able), None)

    def record(self) -> Record:
        rankings = {
            name: [dict(vars(each)) for each in getattr(self, name)]
            for name in ("by_participation", "by_residue")
        }
        return {"scenario": self.scenario, **self.mode.record(), "site": self.site, **rankings}


def _not_for_stabilizers(weak: Sequence[Mode]) -> list[str]:
    """Names each other device that leads a weak mode, with its weakest one."""
    weakest: dict[str, Mode] = {}
    for mode in sorted(weak, key=lambda mode: mode.damping_ratio):
        if not mode.is_of_machines:
            weakest.setdefault(mode.generators[0], mode)
    if not weakest:
        return []
    named = (
        f"{name} ({mode.frequency_hz:.2f} Hz, damping ratio {mode.damping_ratio:.3f})"
        for name, mode in weakest.items()
    )
    return [
        "No stabilizer is proposed for a weak mode of an inverter plant, or of another device that is no "
        f"synchronous machine. Look at the controls of {listing(named, 6)}."
    ]


def rank_sites(
    setup: Setup, scenarios: Sequence[ScenarioModes], goal: Goal
) -> tuple[list[WeakMode], list[str]]:
    """The weak modes with their sites, and warnings."""
    if not goal.has_target:
        goal = Goal(damping_ratio=WEAK_DAMPING)
    weak = [(s.name, mode) for s in scenarios for mode in s.modes if margin_of(goal, mode) < 1]
    warnings = [*scenario_warnings(scenarios), *setup.warnings]
    warnings = [*_not_for_stabilizers([mode for _, mode in weak]), *warnings]
    if not weak:
        weak = [(scenario.name, mode) for scenario in scenarios for mode in scenario.modes[:_SHOWN_ANYWAY]]
        warnings.insert(0, Finding(NONE_WEAK, "No mode is weak, so these are the least damped ones."))
    return _ranked(setup, weak), warnings


def _ranked(setup: Setup, weak: Sequence[tuple[str, Mode]]) -> list[WeakMode]:
    """Like units of a plant are one candidate, under the first one's label, with their figures summed."""
    ranked, excited = [], {unit.label for case in setup.cases for unit in case.generators if unit.exciter}
    plants = {
        label: plant for case in reversed(list(setup.cases)) for label, plant in power_plants(case).items()
    }
    for name, mode in weak:
        found = dict.fromkeys(plants.get(unit, (unit,)) for unit in {**mode.participation, **mode.residues})
        parts, residues = (
            {plant: len(plant) * max(figures.get(unit, 0.0) for unit in plant) for plant in found}
            for figures in (mode.participation, mode.residues)
        )
        largest = max(parts.values(), default=1.0) or 1.0
        candidates = [
            Candidate(each[0], parts[each] / largest, residues[each], each[0] in excited, each)
            for each in found
        ]
        by_part = sorted(
            (each for each in candidates if each.participation), key=lambda each: -each.participation
        )
        by_residue = sorted((each for each in candidates if each.residue), key=lambda each: -each.residue)
        ranked.append(WeakMode(name, mode, by_part, by_residue))
    return ranked
