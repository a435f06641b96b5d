"""Adds the work that lifts the weak modes most for its cost, until the target holds under every outage."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psstune.analysis.power_plants import PowerPlant, power_plants
from psstune.analysis.proposal import branches_near
from psstune.analysis.siting import TAKES_PART
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.limits import LIMIT_KEYS
from psstune.design.setup import Setup, Variant
from psstune.design.tracking import SAME_MODE
from psstune.linear.spectra.eigen import LISTED_IN_FULL
from psstune.linear.spectra.modes import Mode
from psstune.reviewing.examination import Examination, Judged
from psstune.reviewing.examiner import Examiner
from psstune.simulator.models.diagram import Way
from psstune.study.schema import Scenario
from psstune.study.settings import Settings
from psstune.tuning.choosing.options import Option, designed, options_of
from psstune.tuning.choosing.trials import Standing, lacking_damping, tried

_MOST_ROUNDS, _MOST_ITEMS = 12, 40
_NO_WORSE = 2e-4  # of damping ratio; any work moves a mode that it cannot reach by about this much
_WORTH_DOING, _WORTH_A_SHARE = 0.003, 0.5  # of damping ratio in one scenario, or of all that is lacking there
_SMALL_GRID = 300  # states


@dataclass(frozen=True)
class _Effort:
    plants: int  # that are tried at a time
    batches: int  # of those, before the search gives up
    joining: int  # scenarios in a round
    nearby: int  # outages for which a unit is designed


def settings_of(options: Sequence[Option]) -> Settings:
    return tuple(setting for option in options for setting in option.settings)


class Chooser:
    def __init__(self, examiner: Examiner, keep: Callable[[Settings], None]) -> None:
        """`keep` is told the settings so far, should the run be interrupted."""
        self.examiner, self._keep = examiner, keep
        self._setup, self._workers, self._goal = examiner.setup, examiner.workers, examiner.setup.study.goal
        self.as_given = examiner.examine(())
        self.plants = _allowed_plants(examiner)
        self.in_play: list[Scenario] = []
        self.tried: dict[PowerPlant, list[Option]] = {}  # with their settings or their obstacles
        self._hard_for: dict[PowerPlant, list[Scenario]] = defaultdict(list)  # where it has broken a limit
        first = self.as_given.scenarios[0]
        self.is_small = first.listed_below is None and len(first.eigenvalues) <= _SMALL_GRID
        is_large = first.listed_below is not None or len(first.eigenvalues) > LISTED_IN_FULL
        self._effort = (
            _Effort(6, 3, 4, 4) if self.is_small else _Effort(2, 2, 2, 1) if is_large else _Effort(3, 3, 4, 3)
        )
        self._standings: dict[tuple[str, ...], Standing] = {}

    def choose(self) -> list[Option]:
        """Give the work, in the order in which it was found."""
        chosen: list[Option] = []
        stalled_stages = 0
        for _ in range(_MOST_ROUNDS):
            earlier = chosen
            for stage, found in enumerate(self.examiner.in_stages(settings_of(chosen), self.in_play)):
                if critical := [] if stage < stalled_stages else self._critical(found):
                    self.play([*self.in_play, *critical])
                    break
                if (chosen := self._within_limits(chosen, found)) != earlier:
                    break
            else:
                break
            chosen = self._pruned(self._extended(self._without_harm(chosen)))
            self._keep(settings_of(chosen))
            # Outages that join and bring no work share a mode that is out of reach, as the next ones would.
            is_stalled = chosen == earlier and len(self.in_play) > self._effort.joining
            stalled_stages = stage + 1 if is_stalled else 0
        return chosen

    def _within_limits(self, chosen: list[Option], found: Examination) -> list[Option]:
        """Design each item again for where it breaks a limit."""
        failures = defaultdict(list)
        for each in found.judged:
            for check in (check for check in each.checks if check.key in LIMIT_KEYS and not check.passed):
                failures[self.plants.get(check.generator or "")].append((check.room, each.scenario))
        jobs = []
        for option in (each for each in chosen if each.plant in failures):
            worst = min(failures[option.plant], key=lambda pair: pair[0])[1]
            if worst not in self._hard_for[option.plant]:
                self._hard_for[option.plant].append(worst)
                self.tried.pop(option.plant, None)
                jobs.append((option, self._scenarios_for(option.plant)))
        again = self._workers.map(
            designed, (self._setup, settings_of(chosen)), jobs, "Designing again", slow=True
        )
        mended = {each.plant: each for each in again}
        return [each for each in (mended.get(old.plant, old) for old in chosen) if not each.obstacle]

    def play(self, scenarios: list[Scenario]) -> None:
        """Make these the scenarios in which options are tried."""
        self.in_play = scenarios
        self._standings.clear()

    def _critical(self, screened: Examination) -> list[Scenario]:
        """Choose the scenarios to join: the worst for each weak mode that is weaker than any in play."""
        names = {each.name for each in self.in_play}
        seen = [mode for each in screened.judged if each.scenario.name in names for mode in self._weak(each)]
        worst_seen = max(
            (self._lack(each) for each in screened.judged if each.scenario.name in names), default=0.0
        )
        critical: list[Scenario] = []
        for each in sorted(screened.judged, key=self._lack, reverse=True):
            is_new = any(not _is_among(mode, seen) for mode in self._weak(each))
            is_worst = not critical and self._lack(each) > worst_seen + _NO_WORSE * bool(worst_seen)
            if (
                (is_new or is_worst)
                and each.scenario.name not in names
                and len(critical) < self._effort.joining
            ):
                critical.append(each.scenario)
                seen += self._weak(each)
        return critical

    def _lack(self, judged: Judged) -> float:
        return float(lacking_damping(self._goal, judged.found.spectrum).max(initial=0))

    def _weak(self, judged: Judged) -> list[Mode]:
        return [mode for mode in judged.found.targeted if goals.margin_of(self._goal, mode) < 1]

    def standings(self, sets: Sequence[Sequence[Option]], label: str) -> list[Standing]:
        """Try each set of options in the scenarios in play."""
        keys = [tuple(sorted(repr(each.settings) for each in options)) for options in sets]
        new = {
            key: settings_of(options)
            for key, options in zip(keys, sets, strict=True)
            if key not in self._standings
        }
        found = self._workers.map(
            tried, (self._setup, tuple(self.in_play), False), list(new.values()), label, not self.is_small
        )
        self._standings |= zip(new, found, strict=True)
        return [self._standings[key] for key in keys]

    def weak_modes(self, settings: Settings, scenarios: Sequence[Scenario]) -> list[tuple[str, Mode]]:
        """Give the modes that miss the goal, worst first, with their scenarios and their generators."""
        lanes = [
            scenarios[at :: self._workers.count] for at in range(min(self._workers.count, len(scenarios)))
        ]
        found = self._workers.map(
            _named, (self._setup, settings), lanes, "Finding the weak modes", not self.is_small
        )
        spectra = {name: each for lane in found for name, each in lane.spectra.items()}
        modes = [
            (each.name, mode)
            for each in scenarios
            if each.name in spectra
            for mode in spectra[each.name].modes
        ]
        weak = [pair for pair in modes if goals.margin_of(self._goal, pair[1]) < 1]
        return sorted(weak, key=lambda pair: goals.margin_of(self._goal, pair[1]))

    def _extended(self, chosen: list[Option]) -> list[Option]:
        while len(chosen) < _MOST_ITEMS:
            (now,) = self.standings([chosen], "")
            if now.is_met or not (better := self._best_step(chosen, now)):
                break
            chosen = better
            self._keep(settings_of(chosen))
        return chosen

    def _best_step(self, chosen: list[Option], now: Standing) -> list[Option] | None:
        """Add one option, or put one in the place of its plant's. Residues rank them, and a solve decides."""
        ranked, size = (
            self.ranked([mode for _, mode in self.weak_modes(settings_of(chosen), self.in_play)]),
            self._effort.plants,
        )
        spent = {option.plant: option for option in chosen}
        ranked = [each for each in ranked if each not in spent] + [each for each in ranked if each in spent]
        for batch in (
            ranked[at : at + size] for at in range(0, min(len(ranked), size * self._effort.batches), size)
        ):
            options = [each for each in self._options(batch, chosen) if each not in chosen]
            sets = [[*(other for other in chosen if other.plant != each.plant), each] for each in options]
            label = f"Trying generator {', '.join(plant[0] for plant in batch)}, as item {len(chosen) + 1}"
            steps = [
                (
                    not then.is_met,
                    (cost if then.is_met else -(now.squares - then.squares) / max(cost, 1e-9)),
                    then.squares,
                    at,
                )
                for at, (option, then) in enumerate(zip(options, self.standings(sets, label), strict=True))
                if is_no_worse(then, now) and then.squares < now.squares and _is_worth_it(then, now)
                for cost in [option.cost - (spent[option.plant].cost if option.plant in spent else 0)]
            ]
            if steps:
                return sets[min(steps)[-1]]
        return None

    def ranked(self, weak: Sequence[Mode]) -> list[PowerPlant]:
        """Rank the plants by how far their residues and participation say that they lift these modes."""
        scores: dict[PowerPlant, float] = defaultdict(float)
        for mode in (each for each in weak if each.is_of_machines):
            lack = float(goals.needed_shift(self._goal, np.array([mode.eigenvalue]))[0]) / abs(
                mode.eigenvalue
            )
            largest, own = max(mode.residues.values(), default=1.0), dict[PowerPlant, float]()
            for unit, residue in mode.residues.items():
                if unit in self.plants and (part := mode.participation.get(unit, 0)) >= TAKES_PART / 3:
                    own[self.plants[unit]] = max(own.get(self.plants[unit], 0), part + residue / largest)
            for plant, score in own.items():
                scores[plant] += max(lack, _NO_WORSE) * score
        return sorted(scores, key=lambda plant: -scores[plant])

    def _options(self, plants: Sequence[PowerPlant], chosen: Sequence[Option]) -> list[Option]:
        """Give these plants' options that can meet their limits.

        They are designed once, where that is slow or where a search will set their values anyway.
        """
        is_afresh = self.is_small and not self._setup.sites
        new = [plant for plant in plants if is_afresh or plant not in self.tried]
        jobs = [
            (option, self._scenarios_for(plant)) for plant in new for option in options_of(self._setup, plant)
        ]
        found = self._workers.map(
            designed, (self._setup, settings_of(chosen)), jobs, "Designing the candidates", slow=True
        )
        self.tried |= {plant: [each for each in found if each.plant == plant] for plant in new}
        return [each for plant in plants for each in self.tried[plant] if not each.obstacle]

    def _scenarios_for(self, plant: PowerPlant) -> list[Scenario]:
        """Give the study's own, the worst in play, and the nearest outages, which turn a plant's phase."""
        setup, found = self._setup, list(self._setup.tuned_scenarios)
        solved = {each.usual.name: each.usual for each in self.as_given.judged if each.is_outage}
        by_branch = {each.contingency.branch: each for each in setup.goal_outages if each.name in solved}
        near = branches_near(*setup.cases.find(plant[0]), list(filter(None, by_branch)))
        outages: list[Scenario] = [by_branch[name] for name in near[: self._effort.nearby]]
        as_current = [
            each.scenario
            for each in self.as_given.judged
            if each.found.ways == (Way.CURRENT,) and not each.is_outage
        ]
        found += [*outages, *self.in_play[:2], *self.in_play[-2:], *as_current, *self._hard_for[plant]]
        found += [Variant.taken(each, (Way.CURRENT,)) for each in outages[:2] if as_current and self.is_small]
        return list({each.name: each for each in found}.values())

    def _without_harm(self, chosen: list[Option]) -> list[Option]:
        """Drop the work that makes a scenario which has just joined worse than the case as given."""
        while chosen:
            given, now = self.standings([[], chosen], "")
            if is_no_worse(now, given):
                break
            sets = [[each for each in chosen if each is not dropped] for dropped in chosen]
            found = self.standings(sets, "Looking for work that does harm")
            chosen = max(zip(sets, found, strict=True), key=lambda pair: (-pair[1].growth, pair[1].least))[0]
        return chosen

    def pruned_after(self, chosen: list[Option], screened: Examination) -> list[Option]:
        """Drop the items that have become needless, now that the work has other settings."""
        self.play([*self.in_play, *self._critical(screened)])
        return self._pruned(chosen)

    def _pruned(self, chosen: list[Option]) -> list[Option]:
        """Drop each item that later ones have made needless, the dearest first."""
        while len(chosen) > 1:
            sets = [[each for each in chosen if each is not dropped] for dropped in chosen]
            now, *found = self.standings([chosen, *sets], "Trying without each item")
            spared = [
                (-dropped.cost, then.squares, at)
                for at, (dropped, then) in enumerate(zip(chosen, found, strict=True))
                if then.is_met or (not now.is_met and is_no_worse(then, now) and not _is_worth_it(now, then))
            ]
            if not spared:
                break
            chosen = sets[min(spared)[-1]]
        return chosen


def _named(shared: tuple[Setup, Settings], scenarios: Sequence[Scenario]) -> Standing:
    return tried((shared[0], scenarios, True), shared[1])


def _allowed_plants(examiner: Examiner) -> dict[str, PowerPlant]:
    """Give each generator that may be touched its plant, without the units that may not."""
    setup, sites = examiner.setup, examiner.setup.study.sites
    if setup.sites:
        return {
            site.generator: tuple(each.generator for each in setup.sites if each.group == site.group)
            for site in setup.sites
        }
    only, never = (
        {setup.cases.find(name)[1].label for name in names} for names in (sites.only or (), sites.never)
    )
    excited = {
        unit.label for case in setup.cases for unit in case.generators if unit.in_service and unit.exciter
    }
    allowed = (excited if sites.only is None else excited & only) - never
    plants = {
        label: plant for case in reversed(list(setup.cases)) for label, plant in power_plants(case).items()
    }
    return {
        label: tuple(each for each in plants[label] if each in allowed and plants[each] == plants[label])
        for label in allowed
    }


def is_no_worse(then: Standing, now: Standing) -> bool:
    return then.least >= now.least - _NO_WORSE and then.growth <= 1.01 * now.growth


def _is_worth_it(then: Standing, now: Standing) -> bool:
    """Tell whether one scenario gains enough. Work is not spent on a mode that it hardly moves."""
    if len(then.shortfalls) != len(now.shortfalls):
        return False
    gains = now.shortfalls - then.shortfalls
    return bool(np.any((gains > 0) & (gains >= np.minimum(_WORTH_DOING, _WORTH_A_SHARE * now.shortfalls))))


def _is_among(mode: Mode, seen: Sequence[Mode]) -> bool:
    """Tell whether one of those has about this mode's frequency, and no more damping."""
    return any(
        abs(each.imag - mode.imag) < SAME_MODE * mode.imag
        and each.damping_ratio <= mode.damping_ratio + _NO_WORSE
        for each in seen
    )


def check_choosable(setup: Setup) -> None:
    """Refuse a study in which the units cannot be chosen."""
    source = setup.study.source
    if setup.study.goal.modes == "own":
        raise InputError(
            '"own" needs a [[stabilizer]] table, which says whose modes count', "goal, modes", source
        )
    if not setup.study.goal.is_on_modes:
        raise InputError(
            "this needs a [[stabilizer]] table, which says what to tune", "goal, objective", source
        )
    if not setup.tuned_scenarios:
        raise InputError("every scenario is check_only, so there is none to tune on", "scenario", source)
