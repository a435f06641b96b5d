"""Chooses what a first study of a case should hold: its outages, and the units to tune."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from psstune.analysis.screening import Screener, screening_of
from psstune.analysis.siting import WeakMode
from psstune.base.errors import InputError
from psstune.design.setup import Setup
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.linear.spectra.modes import Mode
from psstune.running.workers import Workers
from psstune.simulator.engine.inspection import branch_flows
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.contingencies import Contingency, live_branches
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.study.schema import Scenario

_OUTAGES, _ENOUGH_UNITS = 3, 16
_SOLVED_STATES, _ESTIMATED_STATES = 30_000, 500_000  # the most, summed over the outages
_LEADS = 0.3  # a participation
_NEARBY = 4  # branches


@dataclass(frozen=True)
class ChosenOutages:
    names: Sequence[str]
    how: str  # they were chosen, in words


@dataclass(frozen=True)
class UnitSet:
    """One unit, or identical ones at a bus, which should get the same settings."""

    units: Sequence[str]
    mode: Mode | None  # that it was chosen for


def worst_outages(setup: Setup, workers: Workers) -> ChosenOutages:
    screener, outages = (
        Screener(setup, workers),
        [each.contingency for each in setup.outages(every_branch=True)],
    )
    states, how = screener.intact.system.size, "The worst of all single-branch outages"
    if len(outages) * states > _SOLVED_STATES:
        if len(outages) > (most := _ESTIMATED_STATES // states):
            outages = _most_loaded(setup.case, outages)[:most]
            how = f"The worst outages of the {len(outages)} most loaded branches"
        outages = screener.worst_estimates(
            screener.estimated(outages), 2 * _OUTAGES if states > SPARSE_PAYS else 5 * _OUTAGES
        )
    found = screening_of(screener.solved(outages), setup.study.goal.band_hz, ()).outages
    return ChosenOutages(
        _one_of_each_corridor([each.name for each in found if each.damping_ratio is not None]), how
    )


def nearby_outages(setup: Setup, unit: Generator, workers: Workers) -> ChosenOutages:
    """Those that weaken one unit's connection: the most loaded of the nearest that solve."""
    label, wanted = "Choosing outages near the unit", _OUTAGES - 1
    workers.progress(label, 0, wanted, "")
    (waiting,) = setup.for_each(partial(_near_first, unit), setup.study.scenario[:1], workers, "")
    names: list[str] = []
    while trying := _one_of_each_corridor([*names, *waiting])[len(names) : wanted]:
        scenarios = [Scenario(name=name, outages=(name,)) for name in trying]
        outcomes = zip(trying, setup.try_each(_linearize, scenarios, workers, label), strict=True)
        names += [name for name, refusal in outcomes if refusal is None]
        waiting = [name for name in waiting if name not in trying]
        if not names:  # the cause may lie in the case itself
            setup.for_each(_linearize, setup.study.scenario[:1], workers, "")
    return ChosenOutages(names, "Outages of the most loaded branches near the unit")


def _linearize(case: Case) -> None:
    """Into the cache, where the study's next step finds it."""
    linearize_cached(case)


def _near_first(unit: Generator, case: Case) -> list[str]:
    """The branches within a few of the unit; of those equally near, the most loaded first."""
    by_load = _most_loaded(case, [Contingency.of_branch(each) for each in live_branches(case)])
    ends = {branch.label: set(branch.buses) for branch in case.branches if branch.in_service}
    reached, names = {str(unit.bus)}, list[str]()
    for _ in range(_NEARBY):
        touching = {label for label, buses in ends.items() if buses & reached}
        names += [each.name for each in by_load if each.name in touching and each.name not in names]
        reached = reached.union(*(ends[label] for label in touching))
    return names


def _most_loaded(case: Case, outages: Sequence[Contingency]) -> list[Contingency]:
    """A step-up transformer carries much, but its outage only cuts a generator off, so it is left out."""
    flows, ends = branch_flows(case), Counter(bus for branch in case.branches for bus in branch.buses)
    meshed = {branch.label for branch in case.branches if min(ends[bus] for bus in branch.buses) > 1}
    return sorted((each for each in outages if each.name in meshed), key=lambda each: -flows[each.name])


def _one_of_each_corridor(names: Sequence[str]) -> list[str]:
    corridors: dict[str, str] = {}
    for name in names:
        corridors.setdefault(name.partition(":")[0], name)
    return list(corridors.values())[:_OUTAGES]


def units_of_weakest(case: Case, weak: Sequence[WeakMode]) -> tuple[list[UnitSet], list[str]]:
    """Those chosen, and the best sites for the modes that have none of them.

    Every mode's first choice comes before any second one.
    """
    if not weak:
        raise InputError(
            "the synchronous machines lead none of the listed modes, so there is nothing to tune",
            file=case.name,
        )
    weakest_first, wanted = sorted(weak, key=lambda each: each.mode.damping_ratio), dict[str, WeakMode]()
    for choice in range(3):
        for each in weakest_first:
            leaders = [
                unit.generator
                for unit in each.by_participation
                if unit.has_exciter and unit.participation >= _LEADS
            ]
            if leaders[choice:]:
                wanted.setdefault(leaders[choice], each)
    wanted = wanted or {each.by_residue[0].generator: each for each in weakest_first if each.by_residue}
    if not wanted:
        raise InputError("no generator has an exciter that a stabilizer could act on", file=case.name)
    chosen: list[UnitSet] = []
    taken: list[str] = []
    for name, each in wanted.items():
        if name not in taken and len(taken) < _ENOUGH_UNITS:
            chosen.append(UnitSet(_twins(case, case.generator(name)), each.mode))
            taken += chosen[-1].units
    served = [each for name, each in wanted.items() if name in taken]
    unserved = [name for name, each in wanted.items() if each not in served]
    # A mode that no unit with an exciter leads may still have one that takes part.
    unled = [each.site for each in weakest_first if each.site and each not in wanted.values()]
    return chosen, list(dict.fromkeys([*unserved, *(name for name in unled if name not in wanted)]))


def _twins(case: Case, unit: Generator) -> list[str]:
    """The running units at its bus with the same machine, exciter and stabilizer data; it is one of them."""

    def data(each: Generator) -> list[object]:
        stabilizers = case.stabilizers_in_service(each)
        rows = [each.machine, each.exciter, *(row for _, row in stabilizers)]
        numbers = [{name: value for name, value in row.items() if isinstance(value, float)} for row in rows]
        return [each.model, *(model for model, _ in stabilizers), *numbers]

    return [
        each.label
        for each in case.generators
        if each.bus == unit.bus and each.in_service and data(each) == data(unit)
    ]
