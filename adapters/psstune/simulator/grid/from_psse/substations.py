"""Splits a raw file's buses where its substation data has open breakers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from psstune.base.errors import InputError, listing
from psstune.psse.raw import RawFile, RawRecord
from psstune.simulator.grid.case import Row, Tables
from psstune.simulator.grid.from_psse.branches import line_row
from psstune.simulator.grid.topology import connected_sets

Node = tuple[str, int]  # a substation, and a node in it


def split_at_open_breakers(raw: RawFile, tables: Tables, new_bus: Callable[..., Row]) -> list[str]:
    """Change the tables, and give warnings. The section with the most equipment keeps the bus's number."""
    buses = {bus["idx"]: bus for bus in tables["Bus"]}
    section_of = _sections(raw, tables, buses)
    terminals: dict[int, list[tuple[Node, RawRecord]]] = defaultdict(list)
    for terminal in raw.records["terminal"]:
        terminals[terminal["I"]].append((_known(raw, section_of, terminal, "NI"), terminal))
    affected: list[Row] = []
    for number, attached in terminals.items():
        sizes = Counter(section_of[node] for node, _ in attached)
        if len(sizes) == 1:
            continue
        bus, parts = buses[number], {}
        affected.append(bus)
        for section, _ in sizes.most_common()[1:]:
            parts[section] = new_bus(
                f"section of {number}", **{key: bus[key] for key in ("u", "Vn", "v0", "a0")}
            )
            affected.append(parts[section])
        for node, terminal in attached:
            if part := parts.get(section_of[node]):
                for row, key in _equipment(tables, terminal):
                    if row.get("busr") == number:
                        row["busr"] = part["idx"]
                    row |= {key: part["idx"], "_bus": number}
    if not affected:
        return []
    _switch_off_what_is_cut_off(tables, {bus["idx"] for bus in affected})
    split = [bus["idx"] for bus in affected if not bus.get("_internal")]
    return [
        (
            f"Open breakers in the substation data split bus {listing(split)}; "
            "what they cut off is out of service."
        )
    ]


def _sections(raw: RawFile, tables: Tables, buses: dict[Any, Row]) -> dict[Node, Node]:
    """For each node, the first of those that closed breakers join it to."""
    nodes = {(each["substation"], each["NI"]): each for each in raw.records["node"]}
    for node in nodes.values():
        if node["I"] not in buses:
            raise InputError(f"bus {node['I']} is not in the bus data", f"line {node['line']}", raw.name)
    closed = []
    for breaker in raw.records["breaker"]:
        ends = [_known(raw, nodes, breaker, end) for end in ("NI", "NJ")]
        first, second = (buses[nodes[end]["I"]] for end in ends)
        if breaker["STAT"] and all(nodes[end]["STAT"] for end in ends):
            if first is second:
                closed.append((ends[0], ends[1]))
            else:
                name = f"breaker on line {breaker['line']}"
                tables["Line"].append(line_row(raw, name, (first, second), 0j, u=1, _internal=True))
    return {node: min(section) for section in connected_sets(nodes, closed) for node in section}


def _known(raw: RawFile, nodes: dict[Node, Any], record: RawRecord, field: str) -> Node:
    node = (record["substation"], record[field])
    if node not in nodes:
        raise InputError(f"substation {node[0]} has no node {node[1]}", f"line {record['line']}", raw.name)
    return node


def _equipment(tables: Tables, terminal: RawRecord) -> Iterator[tuple[Row, str]]:
    """The rows that a terminal stands for, each with its key for the terminal's bus."""
    bus, kind = terminal["I"], terminal["TYPE"]
    if kind in ("B", "2", "3"):
        *far_ends, circuit = [terminal[key] for key in ("FIRST", "SECOND", "THIRD")][
            : 3 if kind == "3" else 2
        ]
        wanted = ({str(bus), *far_ends}, circuit)
        for line in tables["Line"]:
            if (set(map(str, line.get("_buses", ()))), line.get("_circuit")) == wanted:
                yield from ((line, key) for key in ("bus1", "bus2") if line[key] == bus)
        return
    for model in ("PQ", "PV", "Shunt"):
        for row in tables[model]:
            letters = {"PQ": "L", "PV": "M", "Shunt": "S" if row.get("_switched") else "F"}[model]
            fits = (
                kind in "DV" if row.get("_converter") else (kind, terminal["FIRST"]) == (letters, row["_id"])
            )
            if fits and row["bus"] == bus:
                yield row, "bus"


def _switch_off_what_is_cut_off(tables: Tables, affected: set[Any]) -> None:
    swings = {source["bus"] for source in tables["PV"] if source["u"] and source["_swing"]}
    links = [(line["bus1"], line["bus2"]) for line in tables["Line"] if line["u"]]
    parts = connected_sets((bus["idx"] for bus in tables["Bus"]), links)
    dead = {bus for part in parts if part & affected and not part & swings for bus in part}
    for rows in tables.values():
        for row in rows:
            if row.get("bus", row.get("bus1", row["idx"])) in dead:
                row["u"] = 0
