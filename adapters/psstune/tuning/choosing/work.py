"""The work list: the chosen items in an order that never makes the grid worse, and why a goal is missed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from psstune.analysis.power_plants import PowerPlant
from psstune.analysis.siting import TAKES_PART
from psstune.base.errors import listing
from psstune.base.output import Record
from psstune.design.limits import LIMIT_KEYS
from psstune.design.setup import Setup
from psstune.linear.spectra.modes import Mode
from psstune.reviewing.examination import Examination
from psstune.reviewing.stabilizer_margins import CURVE_HZ
from psstune.tuning.choosing.chooser import Chooser, is_no_worse, settings_of
from psstune.tuning.choosing.options import Option
from psstune.tuning.choosing.trials import Standing

_SLOW_DEG = 100
_WEAKEST = 4  # of the scenarios, before and after, in which a larger grid's steps are solved
_MOST_DEAD_ENDS = 16  # in the search for an order; each costs a few solves of every scenario
_ORDERING = "Putting the work in order"
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class WorkItem:
    option: Option
    damping_ratio: float  # the least, after this item and those before it
    scenario: str | None
    mode: Mode | None  # that it is for, as it is before this item
    runner_up: PowerPlant | None
    with_next: bool = False  # the work must not stop here, as the grid is worse until a later item is done

    def record(self) -> Record:
        return {
            "generators": list(self.option.plant),
            "action": self.option.action,
            "model": self.option.model,
            "replaces": " and ".join(self.option.replaces) or None,
            "cost": self.option.cost,
            "damping_ratio": self.damping_ratio,
            "mode": self.mode and {"scenario": self.scenario, **self.mode.record()},
            "runner_up": self.runner_up and list(self.runner_up),
            "with_next": self.with_next,
        }


def work_list(chooser: Chooser, chosen: Sequence[Option], final: Examination) -> list[WorkItem]:
    """Order the chosen options, which have their final settings, and find the damping after each."""
    if not chosen:
        return []
    for_modes = list(chooser.in_play)
    deciding = [
        each.scenario
        for side in (chooser.as_given, final)
        for each in sorted(side.judged, key=lambda each: each.least)[: None if chooser.is_small else _WEAKEST]
    ]
    chooser.play(list({each.name: each for each in (*for_modes, *deciding)}.values()))
    chooser.standings([chosen[:count] for count in range(len(chosen) + 1)], _ORDERING)

    def standing(done: Sequence[Option]) -> Standing:
        return chooser.standings([done], _ORDERING)[0]

    order, items, last_safe = in_order(chosen, standing), [], standing([])
    for count, option in enumerate(order, 1):
        then, is_last = standing(order[:count]), count == len(order)
        scenario, mode = _purpose(
            chooser.weak_modes(settings_of(order[: count - 1]), for_modes), option.plant
        )
        runner_up = next(
            (each for each in chooser.ranked([mode] if mode else []) if each != option.plant), None
        )
        least = final.weakest[1].damping_ratio if final.weakest and is_last else then.least
        is_safe = is_last or is_no_worse(then, last_safe)
        last_safe = then if is_safe else last_safe
        items.append(WorkItem(option, least, scenario, mode, runner_up, with_next=not is_safe))
    return items


def in_order(chosen: Sequence[_Item], standing: Callable[[Sequence[_Item]], Standing]) -> list[_Item]:
    """Find an order in which no item does harm. Where none is found, go on with the one that does least."""
    dead_ends: set[frozenset[int]] = set()

    def after(done: list[int]) -> Standing:
        return standing([chosen[at] for at in done])

    def steps(done: list[int]) -> list[list[int]]:
        return [[*done, at] for at in range(len(chosen)) if at not in done]

    def longest_harmless(done: list[int]) -> list[int]:
        longest = done
        for step in steps(done):
            may_try = longest is done or len(dead_ends) < _MOST_DEAD_ENDS
            if may_try and frozenset(step) not in dead_ends and is_no_worse(after(step), after(done)):
                longest = max(longest, longest_harmless(step), key=len)
                if len(longest) == len(chosen):
                    return longest
        dead_ends.add(frozenset(done))
        return longest

    order = longest_harmless([])
    while len(order) < len(chosen):
        order = longest_harmless(max(steps(order), key=lambda step: after(step).least))
    return [chosen[at] for at in order]


def _purpose(weak: Sequence[tuple[str, Mode]], plant: PowerPlant) -> tuple[str | None, Mode | None]:
    """Give the weakest mode that the plant takes part in, or else the one that it takes most part in."""

    def part(pair: tuple[str, Mode]) -> float:
        return min(sum(pair[1].participation.get(unit, 0) for unit in plant), TAKES_PART)

    return max(weak, key=part, default=(None, None))


def why_out_of_reach(setup: Setup, chooser: Chooser, chosen: Sequence[Option], mode: Mode) -> list[str]:
    """Say why no more work lifts the mode that decides a missed goal."""
    if not mode.is_of_machines:
        return [f"It is no synchronous machine's, so look at the controls of {mode.generators[0]}."]
    units = {
        name: setup.cases.find(name)[1]
        for name in mode.generators
        if name in {u.label for c in setup.cases for u in c.generators}
    }
    if bare := [name for name, unit in units.items() if not unit.exciter]:
        return [f"Without an exciter, no stabilizer can act on generator {listing(bare)}; add its model."]
    if barred := [name for name in units if name not in chooser.plants]:
        return [f"[sites] does not allow work on generator {listing(barred)}, which it needs."]
    for name in units:
        options = [
            each for each in chooser.tried.get(chooser.plants[name], ()) if each.action != "switch_off"
        ]
        if options and all(each.obstacle for each in options):
            obstacle = options[-1].obstacle
            why = (
                f"can meet {obstacle}; ease that under [goal]"
                if obstacle in LIMIT_KEYS
                else f"was found, as {obstacle}"
            )
            return [f"No stabilizer at generator {name} {why}."]
    return []


def slow_exciters(final: Examination, mode: Mode) -> list[str]:
    """Name a unit of this mode whose exciter lags so much that the limit on noise leaves it little gain."""
    lags = {
        each.generator: float(np.interp(mode.frequency_hz, CURVE_HZ, each.typical.lag_deg))
        for each in final.stabilizers
        if each.generator in mode.generators
    }
    return [
        f"Generator {name} has a slow exciter, which lags {-lag:.0f}° there, "
        "so the limits leave its stabilizer little effect."
        for name, lag in lags.items()
        if lag < -_SLOW_DEG
    ][:1]
