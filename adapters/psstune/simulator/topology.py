"""What is in service, and whether it holds together."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from psstune.base.errors import InputError, IslandError, listing
from psstune.simulator.case import Case, Row, in_service
from psstune.simulator.catalog import describe

_PARENTS = ("bus", "bus1", "bus2", "gen", "syn", "avr", "reg", "ree")


def live_part(case: Case, kept: Iterable[Row] = ()) -> Case:
    """The case without what is out of service, or depends on something that is, except for `kept`.

    ANDES keeps equations for such devices, which add false eigenvalues or make the Jacobian singular.
    """
    spared = {id(row) for row in kept}
    dead = {id(row): row for rows in case.tables.values() for row in rows if not in_service(row)}
    dead = {key: row for key, row in dead.items() if key not in spared}
    # A source whose machines are all off would stay behind as an ideal voltage source.
    running = {id(unit.source) for unit in case.generators if unit.in_service}
    dead |= {id(unit.source): unit.source for unit in case.generators if id(unit.source) not in running}
    while dead:
        gone: dict[str, set[object]] = defaultdict(set)
        for model, rows in case.tables.items():
            for kind in (model, describe(model, case.follows_psse).group):
                gone[kind] |= {row["idx"] for row in rows if id(row) in dead}
        case, dead = case.edited(removed=dead.values()), {}
        for model, rows in case.tables.items():
            about = describe(model, case.follows_psse)
            for key, target in about.references.items():
                if key in _PARENTS or key in about.mandatory:
                    dead |= {id(row): row for row in rows if row.get(key) in gone[target]}
    used = {row.get(key) for rows in case.tables.values() for row in rows for key in ("bus", "bus1", "bus2")}
    return case.edited(removed=[row for _, row in case.rows("Bus") if row["idx"] not in used])


def islands(case: Case) -> list[set[Any]]:
    """The sets of connected buses, largest first."""
    neighbours = defaultdict(list)
    for model, row in case.rows("Line", "Jumper", "Fortescue"):
        first, *others = (
            row[key]
            for key in (("bus", "busa", "busb", "busc") if model == "Fortescue" else ("bus1", "bus2"))
        )
        for other in others if in_service(row) else ():
            neighbours[first].append(other)
            neighbours[other].append(first)
    found: list[set[Any]] = []
    seen: set[Any] = set()
    for _, row in case.rows("Bus"):
        if row["idx"] not in seen:
            island, waiting = {row["idx"]}, [row["idx"]]
            while waiting:
                reached = set(neighbours[waiting.pop()]) - island
                island |= reached
                waiting += reached
            found.append(island)
            seen |= island
    return sorted(found, key=len, reverse=True)


def check_connected(case: Case) -> None:
    """Refuse a live case in which buses are cut off from every slack generator."""
    slack_buses = {row["bus"] for _, row in case.rows("Slack")}
    if not slack_buses:
        raise InputError("no slack generator is in service")
    parts = islands(case)
    cut_off = [part for part in parts if not part & slack_buses]
    if cut_off:
        # Name the small side, also when that is the one with the slack.
        buses = sorted(set().union(*(parts[1:] if parts[0] in cut_off and parts[1:] else cut_off)), key=str)
        noun, verb = ("bus", "is") if len(buses) == 1 else ("buses", "are")
        raise IslandError(
            f"the grid splits into islands: {noun} {listing(buses)} {verb} cut off from the rest"
        )
