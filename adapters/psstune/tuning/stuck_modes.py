"""The modes that miss the goal, and that the chosen stabilizers have hardly moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.analysis.siting import TAKES_PART
from psstune.base.errors import listing
from psstune.base.output import Record
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.tracking import SAME_MODE, track_modes
from psstune.linear.spectra.modes import Mode
from psstune.reviewing.examination import Examination


@dataclass(frozen=True)
class StuckMode:
    scenario: str
    mode: Mode
    better_sites: Sequence[str]
    out_of_reach: bool  # or else it is only this search that did not move it

    def record(self) -> Record:
        more = {"better_sites": list(self.better_sites), "out_of_reach": self.out_of_reach}
        return {"scenario": self.scenario, **self.mode.record(), **more}

    def sentence(self) -> str:
        mode, sites = self.mode, listing(self.better_sites)
        claim = "The chosen stabilizers cannot" if self.out_of_reach else "The search did not"
        if not mode.is_of_machines:
            advice = (
                f"; it is no synchronous machine's, so look at the controls of {mode.generators[0]}, "
                'or leave it out of the goal with modes = "own"'
            )
        elif sites:
            advice = f"; better sites are at generator {sites}"
        else:
            advice = "; no other generator with an exciter takes part in it" if self.out_of_reach else ""
        return (
            f"{claim} move the {mode.frequency_hz:.2f} Hz mode of generator {listing(mode.generators)} to "
            f"the goal (damping ratio {mode.damping_ratio:.3f} in scenario '{self.scenario}'){advice}."
        )


def stuck_modes(formulation: Formulation, examination: Examination) -> list[StuckMode]:
    """Find the stuck modes, worst first. Each comes once, in the scenario where it is worst."""
    goal, tuned, loops = formulation.goal, formulation.mapping.generators, dict(formulation.named_loops)
    found = []
    for judged in (each for each in examination.judged if each.scenario.name in loops):
        scenario = judged.scenario
        short = [mode for mode in judged.found.targeted if goals.margin_of(goal, mode) < 1 and mode.leader]
        opened, values = loops[scenario.name].modes, np.array([mode.eigenvalue for mode in short], complex)
        radii = SAME_MODE * np.abs(opened.values)
        for old, new in zip(
            *track_modes(opened.values, radii, values, np.ones(len(short), bool)), strict=True
        ):
            out_of_reach = bool(opened.largest_shift[old] < radii[old]) or not short[new].is_led_by(tuned)
            found.append(StuckMode(scenario.name, short[new], better_sites(short[new], tuned), out_of_reach))
    distinct: list[StuckMode] = []
    for each in sorted(found, key=lambda each: goals.margin_of(goal, each.mode)):
        if not any(other.scenario != each.scenario and _alike(other.mode, each.mode) for other in distinct):
            distinct.append(each)
    return distinct


def _alike(first: Mode, second: Mode) -> bool:
    shared = set(first.generators[:2]) & set(second.generators[:2])
    return math.isclose(first.imag, second.imag, rel_tol=0.1) and bool(shared)


def better_sites(mode: Mode, tuned: Sequence[str]) -> list[str]:
    others = [unit for unit in mode.residues if unit not in tuned and mode.is_of_machines]
    by_bus: dict[str, str] = {}  # the units at one bus are one remedy
    for unit in (each for each in others if mode.participation.get(each, 0) >= TAKES_PART):
        by_bus.setdefault(unit.partition(":")[0], unit)
    return list(by_bus.values())[:3]
