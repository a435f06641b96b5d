"""Finds which of psstune's columns another tool's heading means."""

import re
from dataclasses import dataclass

from psstune.base.errors import InputError
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.time_domain.recording import BUS_QUANTITIES, UNIT_QUANTITIES, BranchEnd

_PSSE_BRANCH = re.compile(
    r"(POWR|VARS) *(\d+) *(?:\[.*?\])? *TO *(\d+) *(?:\[.*?\])? *(?:CKT *'?([^' ]+) *'?)?"
)
_PSSE_AT_BUS = re.compile(r"([A-Z]+) *(\d+) *(?:\[.*\]| |$) *'?([^' ]*) *'?")
_PSSE_UNIT = {
    **dict.fromkeys(("SPD", "SPEED"), "speed_pu"),
    **dict.fromkeys(("ANGL", "ANGLE"), "angle_deg"),
    **dict.fromkeys(("POWR", "PELEC"), "p_pu"),
    **dict.fromkeys(("VARS", "QELEC"), "q_pu"),
    **dict.fromkeys(("PMEC", "PMECH"), "pm_pu"),
    **dict.fromkeys(("AUX", "VOTHSG"), "pss_pu"),
    **dict.fromkeys(("ETRM", "ETERM"), "terminal_pu"),
    "EFD": "efd_pu",
}


@dataclass(frozen=True)
class Channel:
    """Our column is  scale · theirs + offset."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    branch_end: BranchEnd | None = None


def find_channel(case: Case, heading: str) -> Channel:
    """By psstune's own name, or by PSS/E's."""
    quantity, _, target = (part.strip() for part in heading.partition(":"))
    quantity = quantity.lower()
    if quantity in ("p_pu", "q_pu") and re.search(r"\w-\w", target):
        return _flow(case, quantity, target, 1.0)
    if quantity in BUS_QUANTITIES:
        return Channel(f"{quantity}:{case.bus(target)}")
    if quantity in UNIT_QUANTITIES:
        return Channel(f"{quantity}:{case.generator(target).label}")
    return _psse_channel(case, _without_number(heading))


def is_psse_unit_power(heading: str) -> bool:
    """Such a channel is in pu of the system base of the case that PSS/E ran."""
    name = _without_number(heading)
    found = None if _PSSE_BRANCH.fullmatch(name) else _PSSE_AT_BUS.fullmatch(name)
    return bool(found and _PSSE_UNIT.get(found[1]) in ("p_pu", "q_pu"))


def _without_number(heading: str) -> str:
    return re.sub(r"^\d+ *[-:] *", "", heading.upper().strip())


def _psse_channel(case: Case, heading: str) -> Channel:
    if found := _PSSE_BRANCH.fullmatch(heading):  # in MW and Mvar
        return _flow(case, _PSSE_UNIT[found[1]], f"{found[2]}-{found[3]}:{found[4] or ''}", 1 / case.base_mva)
    found = _PSSE_AT_BUS.fullmatch(heading)
    if not found or found[1] not in ("VOLT", *_PSSE_UNIT):
        raise InputError("it is neither one of psstune's names nor a PSS/E channel that it has")
    kind, bus, unit_id = found.groups()
    if kind == "VOLT" or (kind.startswith("ANGL") and not unit_id):
        return Channel(f"{'voltage_pu' if kind == 'VOLT' else 'bus_angle_deg'}:{case.bus(bus)}")
    return _unit_channel(case, _PSSE_UNIT[kind], case.generator(f"{bus}:{unit_id}" if unit_id else bus))


def _unit_channel(case: Case, quantity: str, unit: Generator) -> Channel:
    """PSS/E gives a speed as its deviation, and the mechanical power on the machine's base."""
    scale = unit.machine.get("Sn", case.base_mva) / case.base_mva if quantity == "pm_pu" else 1.0
    return Channel(f"{quantity}:{unit.label}", scale, float(quantity == "speed_pu"))


def _flow(case: Case, quantity: str, name: str, scale: float) -> Channel:
    branch, near = case.branch(name), str(case.bus(name.partition("-")[0]))
    label = f"{'-'.join([near, *(bus for bus in branch.buses if bus != near)])}:{branch.circuit}"
    place = branch.buses.index(near)
    # Each of three windings is a line that starts at its own bus.
    line, end = (branch.lines[place], 1) if len(branch.lines) > 1 else (branch.lines[0], place + 1)
    return Channel(f"{quantity}:{label}", scale, branch_end=BranchEnd(label, line["idx"], end))
