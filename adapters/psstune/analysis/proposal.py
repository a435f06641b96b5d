"""Chooses the outages near one unit, which weaken its connection."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from psstune.design.setup import Setup
from psstune.running.workers import Workers
from psstune.simulator.engine.inspection import branch_flows
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.contingencies import Contingency, live_branches
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.study.schema import Scenario

_OUTAGES = 2
_NEARBY = 4  # branches


def nearby_outages(setup: Setup, unit: Generator, workers: Workers) -> list[str]:
    """Name the most loaded of the nearest branches whose outages solve."""
    label, wanted = "Choosing outages near the unit", _OUTAGES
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
    return names


def _linearize(case: Case) -> None:
    """Into the cache, where the study's next step finds it."""
    linearize_cached(case)


def _near_first(unit: Generator, case: Case) -> list[str]:
    by_load = _most_loaded(case, [Contingency.of_branch(each) for each in live_branches(case)])
    return branches_near(case, unit, [each.name for each in by_load])


def branches_near(case: Case, unit: Generator, among: Sequence[str]) -> list[str]:
    """Give those of these branches that are within a few of the unit. Those equally near keep their order."""
    ends = {branch.label: set(branch.buses) for branch in case.branches if branch.in_service}
    reached, names = {str(unit.bus)}, list[str]()
    for _ in range(_NEARBY):
        touching = {label for label, buses in ends.items() if buses & reached}
        names += [name for name in among if name in touching and name not in names]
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
