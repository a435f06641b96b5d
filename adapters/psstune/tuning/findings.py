"""What a user must know about a tuned design, beyond its score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.analysis.modal import ScenarioModes
from psstune.analysis.siting import TAKES_PART
from psstune.base.arrays import Complexes
from psstune.base.errors import listing
from psstune.base.output import Record
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.setup import Setup
from psstune.linear.modes import Mode, damping_ratios, in_band
from psstune.study.schema import Goal
from psstune.tuning.verdict import Verdict, band_modes

_MOST_NAMED = 5
_USUAL_HIGH_FREQUENCY_GAIN = 5_000
_USUAL_GAIN_MARGIN_DB = 6


@dataclass(frozen=True)
class StuckMode:
    """A mode that misses the goal, and that the chosen stabilizers can hardly move."""

    scenario: str
    mode: Mode
    better_sites: Sequence[str]
    out_of_reach: bool  # or else it is only this search that did not move it

    def record(self) -> Record:
        return {
            "scenario": self.scenario,
            **self.mode.record(),
            "better_sites": list(self.better_sites),
            "out_of_reach": self.out_of_reach,
        }

    def sentence(self) -> str:
        mode, sites = self.mode, listing(self.better_sites)
        if self.out_of_reach:
            claim = "The chosen stabilizers cannot"
            advice = f"better sites are at generator {sites}"
            advice = advice if sites else "no other generator with an exciter takes part in it"
        else:
            claim = "The search did not"
            advice = "more evaluations, wider bounds or looser limits may help"
            advice += f", or a stabilizer at generator {sites}" if sites else ""
        return (
            f"{claim} move the {mode.frequency_hz:.2f} Hz mode of generator "
            f"{listing(mode.generators)} to the goal (damping ratio {mode.damping_ratio:.3f} in scenario "
            f"'{self.scenario}'); {advice}."
        )


def stuck_modes(formulation: Formulation, verdict: Verdict) -> list[StuckMode]:
    """Worst first, and each once, in the scenario where it is worst."""
    goal, tuned = formulation.goal, formulation.mapping.generators
    loops = {
        scenario.name: loop for scenario, loop in zip(formulation.scenarios, formulation.loops, strict=True)
    }
    found = []
    for scenario in verdict.judged:
        if scenario.name in loops:
            values = np.array([mode.eigenvalue for mode in scenario.modes], complex)
            loop = loops[scenario.name]
            for position, old in zip(*formulation.hardly_moved(loop, values, verdict.margin), strict=True):
                mode = scenario.modes[position]
                out_of_reach = bool(loop.out_of_reach[old]) or not set(mode.generators[:1]) & set(tuned)
                sites = [
                    g for g in mode.residues if g not in tuned and mode.participation.get(g, 0) >= TAKES_PART
                ]
                found.append(StuckMode(scenario.name, mode, sites[:3], out_of_reach))
    distinct: list[StuckMode] = []
    for each in sorted(found, key=lambda each: goals.margin_of(goal, each.mode)):
        if not any(other.scenario != each.scenario and _alike(other.mode, each.mode) for other in distinct):
            distinct.append(each)
    return distinct


def _alike(first: Mode, second: Mode) -> bool:
    return math.isclose(first.imag, second.imag, rel_tol=0.1) and bool(
        set(first.generators[:2]) & set(second.generators[:2])
    )


def design_warnings(
    setup: Setup, verdict: Verdict, before: Sequence[ScenarioModes], stuck: Sequence[StuckMode]
) -> list[str]:
    goal = setup.study.goal
    warnings = [*verdict.broken_rules, *dict.fromkeys(each.sentence() for each in stuck[:_MOST_NAMED])]
    if len(stuck) > _MOST_NAMED:
        warnings.append(
            f"{len(stuck) - _MOST_NAMED} more modes hardly moved; see stuck_modes in result.json."
        )
    if missed := [
        f"'{s.name}'"
        for s in verdict.scenarios
        if s.check_only and goals.margin(goal, band_modes([s], goal)) < 1
    ]:
        warnings.append(
            f"The goal is missed in the checked-only scenario {listing(missed)}, "
            "which the verdict leaves out."
        )
    old, new = (
        goals.margin(goal, band_modes([s for s in side if not s.check_only], goal))
        for side in (before, verdict.scenarios)
    )
    if new < old - 1e-3:
        warnings.append(f"The margin, {new:.3f}, is below the {old:.3f} of the case as given.")
    warnings += _pushed_out(goal, verdict, before)
    highest = max(verdict.stabilizers, key=lambda each: each.high_frequency_gain)
    if goal.max_high_frequency_gain is None and highest.high_frequency_gain > _USUAL_HIGH_FREQUENCY_GAIN:
        warnings.append(
            f"Generator {highest.generator} has a high-frequency gain of "
            f"{highest.high_frequency_gain:,.0f}, which "
            "would amplify noise; max_high_frequency_gain under [goal] limits it."
        )
    thin = [
        s.generator
        for s in verdict.stabilizers
        if s.gain_margin_db and s.gain_margin_db < _USUAL_GAIN_MARGIN_DB
    ]
    if goal.gain_margin_db is None and thin:
        warnings.append(
            f"The gain margin is below {_USUAL_GAIN_MARGIN_DB} dB at generator {listing(thin)}; "
            "gain_margin_db under [goal] sets a floor."
        )
    return warnings


def _pushed_out(goal: Goal, verdict: Verdict, before: Sequence[ScenarioModes]) -> list[str]:
    """The guard may allow less damping than the goal, and a search will use that."""

    def outside(scenarios: Sequence[ScenarioModes]) -> Complexes:
        values = np.concatenate([scenario.eigenvalues for scenario in scenarios])
        return values[(values.imag > 0.01) & ~in_band(values, goal.band_hz)]

    values, inside = outside(verdict.judged), damping_ratios(band_modes(verdict.judged, goal)).min(initial=1)
    least = min(inside, goal.damping_ratio or 1)
    earlier = outside(before)
    ratios = damping_ratios(values)  # one that fails the guard has a warning of its own
    new = [
        each
        for each in values[(ratios < 0.9 * least) & (ratios >= goal.guard_damping_ratio)]
        if not np.any(abs(earlier - each) < 0.1)
    ]
    if not new:
        return []
    worst = min((Mode(each.real, each.imag) for each in new), key=lambda mode: mode.damping_ratio)
    return [
        "The margin leaves out a weaker mode outside the band, at "
        f"{worst.frequency_hz:.2f} Hz with a damping ratio "
        f"of {worst.damping_ratio:.3f}; widen band_hz, or raise guard_damping_ratio, to hold it to the goal."
    ]
