"""Why a goal is missed, and what would help most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.analysis.siting import TAKES_PART
from psstune.base.errors import listing
from psstune.base.output import Record
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.tracking import SAME_MODE, track_modes
from psstune.linear.spectra.modes import Mode
from psstune.tuning.binding import Balance, Binding, limited_by
from psstune.tuning.run import Outcome
from psstune.tuning.verdict import Verdict

_USUAL_GAIN = 20.0  # of a stabilizer at a mode's frequency, for an estimate of what one more would bring


@dataclass(frozen=True)
class StuckMode:
    """A mode that misses the goal, and that the chosen stabilizers have hardly moved."""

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
            advice = "; no other generator with an exciter takes part in it" * self.out_of_reach
        return (
            f"{claim} move the {mode.frequency_hz:.2f} Hz mode of generator {listing(mode.generators)} to "
            f"the goal (damping ratio {mode.damping_ratio:.3f} in scenario '{self.scenario}'){advice}."
        )


@dataclass(frozen=True)
class Remedy:
    words: str
    key: str | None  # the limit to ease; None for a stabilizer to add
    generator: str | None
    worth: float  # about how much damping ratio it would give the mode that decides

    def record(self) -> Record:
        return {"key": self.key, "generator": self.generator, "damping_gain": self.worth}


@dataclass(frozen=True)
class Ceiling:
    """How high the damping goes, and what stops it."""

    reachable: float | None  # the least damping ratio of the best design, before any restraint
    limited_by: Sequence[Binding]
    deciding: tuple[str, Mode] | None  # the scenario and the mode, if the targets are missed
    remedies: Sequence[Remedy]  # the best first
    real_part: float | None = None  # of the mode that decides, if it is this target that it is short of
    is_unsettled: bool = False  # the search's budget ended while a step would still have helped
    causes: Sequence[str] = ()  # of a miss that no easing of a limit would mend

    def sentences(self) -> list[str]:
        if self.causes:
            return list(self.causes)
        if not (self.limited_by or self.deciding):
            return []
        if self.reachable is None:
            return [f"The gain is capped by {listing((each.words() for each in self.limited_by), 3)}."]
        limits = f", at {listing((each.words() for each in self.limited_by), 3)}" * bool(self.limited_by)
        stop = f"Damping stops at {self.reachable:.3f}"
        if self.real_part is not None:
            stop = f"The real part stops at {self.real_part:.3f} 1/s"
        sentences = [f"{stop}{limits}."]
        sentences += ["The search had not settled there, so more evaluations may help."] * self.is_unsettled
        if self.deciding:
            scenario, mode = self.deciding
            lacking = [name for name in mode.generators if name not in mode.residues]
            why = f", and no exciter acts on generator {listing(lacking)}" * bool(
                lacking and mode.is_of_machines
            )
            sentences.append(
                f"The {mode.frequency_hz:.2f} Hz mode of generator {listing(mode.generators)} "
                f"in scenario '{scenario}' decides it{why}."
            )
        if self.remedies:
            ranked = (f"{each.words} (about {each.worth:+.2g})" for each in self.remedies[:3])
            sentences.append(f"What would help most: {'; '.join(ranked)}.")
        return sentences


def ceiling(formulation: Formulation, outcome: Outcome, verdict: Verdict, stopped_at_goal: bool) -> Ceiling:
    goal, tuned = formulation.goal, formulation.mapping.generators
    mode = min(verdict.targeted, key=partial(goals.margin_of, goal), default=None)
    is_missed, was_searched = verdict.margin < 1, verdict.settings == outcome.design.settings
    causes = [cause for site in formulation.mapping.sites if (cause := site.wrong_sign)]
    if causes and not verdict.goal_met:
        return Ceiling(None, [], None, [], causes=causes)
    if mode is None or ((stopped_at_goal or goal.objective == "squares") and not is_missed):
        changed = {site.generator: site.group for site in verdict.mapping.sites if not site.rests}
        caps = [outcome.caps.get(changed.get(name, "")) for name in (mode.generators if mode else ())]
        return Ceiling(
            None, list(dict.fromkeys(cap.binding for cap in caps if cap and cap.costs_damping)), None, []
        )
    balance = limited_by(formulation, outcome.best) if was_searched else Balance()
    values = np.array([mode.eigenvalue])
    is_by_real_part = goal.real_part is not None and mode.real / goal.real_part == goals.margin(goal, values)
    reachable = min(each.damping_ratio for each in verdict.targeted)
    found = Ceiling(reachable, balance.bindings, None, [], mode.real if is_by_real_part else None)
    found = replace(found, is_unsettled=balance.untaken > goals.ALLOWED_LOSS / 4)
    if not is_missed:
        return found
    if was_searched and goal.prefer != "margin":
        best, written = (formulation.least_damping(each) for each in (outcome.best, outcome.design))
        reachable += max(best - written, 0)
    needed = float(goals.needed_shift(goal, values)[0]) / abs(mode.eigenvalue)
    remedies = [
        Remedy(each.easing(), each.key, each.generator, min(each.worth, needed))
        for each in balance.bindings
        if each.can_be_eased
    ]
    for unit in _better_sites(mode, tuned):
        worth = min(_USUAL_GAIN * mode.residues[unit] / abs(mode.eigenvalue), needed)
        remedies.append(Remedy(f"a stabilizer at generator {unit}", None, unit, worth))
    scenario = next(each.name for each in verdict.judged if mode in each.modes)
    remedies.sort(key=lambda each: -each.worth)
    return replace(found, reachable=reachable, deciding=(scenario, mode), remedies=remedies)


def stuck_modes(formulation: Formulation, verdict: Verdict) -> list[StuckMode]:
    """The stuck modes, worst first. Each comes once, in the scenario where it is worst."""
    goal, tuned, loops = formulation.goal, formulation.mapping.generators, dict(formulation.named_loops)
    found = []
    for scenario in (each for each in verdict.judged if each.name in loops):
        short = [
            mode for mode in scenario.modes if goals.margin_of(goal, mode) < 1 and mode in verdict.targeted
        ]
        opened, values = loops[scenario.name].modes, np.array([mode.eigenvalue for mode in short], complex)
        radii = SAME_MODE * np.abs(opened.values)
        for old, new in zip(
            *track_modes(opened.values, radii, values, np.ones(len(short), bool)), strict=True
        ):
            out_of_reach = bool(opened.largest_shift[old] < radii[old]) or not short[new].is_led_by(tuned)
            found.append(StuckMode(scenario.name, short[new], _better_sites(short[new], tuned), out_of_reach))
    distinct: list[StuckMode] = []
    for each in sorted(found, key=lambda each: goals.margin_of(goal, each.mode)):
        if not any(other.scenario != each.scenario and _alike(other.mode, each.mode) for other in distinct):
            distinct.append(each)
    return distinct


def _alike(first: Mode, second: Mode) -> bool:
    shared = set(first.generators[:2]) & set(second.generators[:2])
    return math.isclose(first.imag, second.imag, rel_tol=0.1) and bool(shared)


def _better_sites(mode: Mode, tuned: Sequence[str]) -> list[str]:
    others = [unit for unit in mode.residues if unit not in tuned and mode.is_of_machines]
    return [unit for unit in others if mode.participation.get(unit, 0) >= TAKES_PART][:3]
