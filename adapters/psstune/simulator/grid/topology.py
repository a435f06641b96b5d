"""What is in service, and whether it holds together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from psstune.base.errors import InputError, IslandError, listing
from psstune.simulator.grid.case import Case, Row, in_service
from psstune.simulator.models.catalog import describe

_PARENTS = ("bus", "bus1", "bus2", "gen", "syn", "avr", "reg", "ree")


def live_part(case: Case, kept: Sequence[Row] = ()) -> Case:
    """The case without what is out of service, or depends on something that is, except for `kept`.

    ANDES keeps equations for such devices, which add false eigenvalues or make the Jacobian singular.
    """
    spared = {id(row) for row in kept}
    dead = {id(row): row for rows in case.tables.values() for row in rows if not in_service(row)}
    dead = {key: row for key, row in dead.items() if key not in spared}
    while dead:
        gone: dict[str, set[object]] = defaultdict(set)
        for model, rows in case.tables.items():
            for kind in (model, describe(model, case.follows_psse).group):
                gone[kind] |= {row["idx"] for row in rows if id(row) in dead}
        blocked = {row["_dc_line"] for row in dead.values() if "_dc_line" in row}  # without one of its ends
        case = case.edited(removed=dead.values())
        dead = {id(row): row for _, row in case.rows("PQ") if row.get("_dc_line") in blocked}
        for model, rows in case.tables.items():
            about = describe(model, case.follows_psse)
            for key, target in about.references.items():
                if key in _PARENTS or key in about.mandatory:
                    dead |= {id(row): row for row in rows if row.get(key) in gone[target]}
    # A part of the grid with nothing that feeds it or draws on it is simply dead.
    passive = ("Bus", "Line", "Shunt")
    active = {row.get("bus") for model, rows in case.tables.items() if model not in passive for row in rows}
    active |= {row[end] for row in kept for end in ("bus1", "bus2")}
    idle = {bus for island in islands(case) if not island & active for bus in island}
    return case.edited(
        removed=[row for _, row in case.rows(*passive) if row.get("bus", row.get("bus1", row["idx"])) in idle]
    )


def islands(case: Case) -> list[set[Any]]:
    """The sets of connected buses, largest first."""
    links = [
        (row["bus"], row[phase])
        for _, row in case.rows("Fortescue")
        if in_service(row)
        for phase in ("busa", "busb", "busc")
    ]
    links += [(row["bus1"], row["bus2"]) for _, row in case.rows("Line", "Jumper") if in_service(row)]
    return connected_sets((row["idx"] for _, row in case.rows("Bus")), links)


def connected_sets(vertices: Iterable[Any], links: Iterable[tuple[Any, Any]]) -> list[set[Any]]:
    """Give the sets of vertices that hang together, largest first."""
    sets = DisjointSet(vertices)
    for first, second in links:
        if first in sets and second in sets:
            sets.merge(first, second)
    return sorted(sets.subsets(), key=len, reverse=True)


def check_connected(case: Case) -> None:
    """Refuse a live case in which buses are cut off from every slack generator."""
    slack_buses = {row["bus"] for _, row in case.rows("Slack")}
    if not slack_buses:
        raise InputError("no slack generator is in service")
    parts = islands(case)
    cut_off = [part for part in parts if not part & slack_buses]
    if cut_off:
        # Name the small side, also when that is the one with the slack.
        lost = set().union(*(parts[1:] if parts[0] in cut_off and parts[1:] else cut_off))
        named = lost - {row["idx"] for _, row in case.rows("Bus") if row.get("_internal")}
        buses = sorted(
            named or {row["_bus"] for _, row in case.rows("PQ", "StaticGen") if row["bus"] in lost}, key=str
        )
        noun, verb = ("bus", "is") if len(buses) == 1 else ("buses", "are")
        raise IslandError(
            f"the grid splits into islands: {noun} {listing(buses)} {verb} cut off from the rest"
        )
