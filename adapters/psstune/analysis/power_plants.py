"""Finds the like units of each power plant, which get the same work and the same settings."""

from collections import defaultdict

from psstune.simulator.grid.case import Case, Generator

PowerPlant = tuple[str, ...]  # the labels of its like units


def power_plants(case: Case) -> dict[str, PowerPlant]:
    """Give each running generator its plant: those at its bus, or one branch from it, with the same data.

    A unit's step-up transformer leads to the plant's own bus, so units behind such branches count too.
    """
    neighbours: dict[str, set[str]] = defaultdict(set)
    for branch in (each for each in case.branches if each.in_service):
        for bus in branch.buses:
            neighbours[bus] |= set(branch.buses) - {bus}
    plants = defaultdict(list)
    for unit in (each for each in case.generators if each.in_service):
        beyond = neighbours[str(unit.bus)]
        station = next(iter(beyond)) if len(beyond) == 1 else str(unit.bus)
        plants[station, _data(case, unit) if unit.exciter else unit.label].append(unit.label)
    return {label: tuple(labels) for labels in plants.values() for label in labels}


def _data(case: Case, unit: Generator) -> str:
    stabilizers = case.stabilizers_in_service(unit)
    exciter = next(model for model, row in case.rows("Exciter") if row is unit.exciter)
    rows = [unit.machine, unit.exciter, *(row for _, row in stabilizers)]
    numbers = [{name: value for name, value in row.items() if isinstance(value, float)} for row in rows]
    motors = unit.source.get("p0", 0) < 0
    return repr([unit.model, exciter, motors, *(model for model, _ in stabilizers), *numbers])
