"""Reads a contingency (.con) file."""

from dataclasses import dataclass, field
from typing import Literal

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.commands import Command, commands
from psstune.psse.tokens import identifier

Kind = Literal[
    "open branch", "close branch", "open winding", "remove unit", "remove load", "remove shunt",
    "remove switched shunt", "disconnect bus", "change load", "change generation",
]  # fmt: skip

_OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_ENDS = (
    r"BUS (?P<first>\d+) TO BUS (?P<second>\d+)(?: TO BUS (?P<third>\d+))?(?: (?:CIRCUIT|CKT) (?P<id>\S+))?"
)
_AT_BUS = r"(?: (?P<id>\S+))? (?:FROM|AT) BUS (?P<first>\d+)"
_CHANGE = (
    r"(?P<verb>SET|INCREASE|RAISE|DECREASE|REDUCE|CHANGE|ALTER|MODIFY) BUS (?P<first>\d+) {} (?P<how>BY|TO) "
    r"(?P<amount>[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{{1,2}})?) ?(?P<unit>MW|PERCENT|%)"
)
_ACTIONS: dict[Kind, str] = {
    "open branch": rf"{_OUT} (?:BRANCH|LINE) FROM {_ENDS}",
    "close branch": rf"CLOSE (?:BRANCH|LINE) FROM {_ENDS}",
    "open winding": rf"{_OUT} THREEWINDING AT {_ENDS}",
    "remove unit": rf"{_OUT} (?:UNIT|MACHINE){_AT_BUS}",
    "remove load": rf"{_OUT} LOAD{_AT_BUS}",
    "remove shunt": rf"{_OUT} SHUNT{_AT_BUS}",
    "remove switched shunt": rf"{_OUT} SWSHUNT{_AT_BUS}",
    "disconnect bus": rf"{_OUT} BUS (?P<first>\d+)",
    "change load": _CHANGE.format("LOAD"),
    "change generation": _CHANGE.format("GENERATION"),
}
_SERIES = r"SINGLE (BRANCH|LINE|TIE|UNIT|MACHINE) (?:IN|FROM) (SUBSYSTEM|SYSTEM|AREA|ZONE|OWNER) (.+)"


@dataclass(frozen=True)
class Action:
    kind: Kind
    buses: tuple[str, ...]
    id: str | None = None
    factor: float = 1.0  # a change gives  factor · (what it was) + added_mw
    added_mw: float = 0.0
    line: int = 0


@dataclass(frozen=True)
class NamedCase:
    name: str
    line: int
    actions: list[Action] = field(default_factory=list)


@dataclass(frozen=True)
class Series:
    """One case for each element of a part of the grid."""

    element: str  # "branch", "tie" or "unit"
    scope: str  # "subsystem", "area", "zone" or "owner"
    name: str
    line: int


def parse_con(text: Text, name: str) -> list[NamedCase | Series]:
    refusals = Refusals(name)
    entries: list[NamedCase | Series] = []
    current: NamedCase | None = None

    def close_unended() -> None:
        if current:
            refusals.add(f"contingency '{current.name}' has no END", f"line {current.line}")

    for command in commands(text, refusals):
        with refusals.at(f"line {command.line}"):
            if command.match("END"):
                current = None
            elif found := command.match("CONTINGENCY (.+)"):
                close_unended()
                entries.append(current := NamedCase(found[1], command.line))
            elif current:
                current.actions.append(_action(command))
            else:
                entries.append(_series(command))
    close_unended()
    if not entries and not refusals:
        refusals.add("there are no contingencies in it")
    refusals.raise_any()
    return entries


def _series(command: Command) -> Series:
    found = command.match(_SERIES)
    if not found:
        is_action = any(command.match(pattern) for pattern in _ACTIONS.values())
        raise command.not_understood(" outside CONTINGENCY … END" if is_action else "")
    element, scope = found[1].lower(), found[2].lower()
    synonyms = {"line": "branch", "machine": "unit", "system": "subsystem"}
    return Series(synonyms.get(element, element), synonyms.get(scope, scope), found[3], command.line)


def _action(command: Command) -> Action:
    for kind, pattern in _ACTIONS.items():
        if found := command.match(pattern):
            parts = found.groupdict()
            buses = tuple(str(int(parts[key])) for key in ("first", "second", "third") if parts.get(key))
            change = _change(parts) if "verb" in parts else (1.0, 0.0)
            return Action(
                kind, buses, identifier(parts["id"]) if parts.get("id") else None, *change, command.line
            )
    raise command.not_understood()


def _change(parts: dict[str, str]) -> tuple[float, float]:
    verb, sets = parts["verb"].upper(), parts["how"].upper() == "TO"
    if sets != (verb == "SET"):
        raise InputError("write SET … TO, or INCREASE, DECREASE or CHANGE … BY")
    amount = float(parts["amount"]) * (-1 if verb in ("DECREASE", "REDUCE") else 1)
    kept = 0.0 if sets else 1.0
    return (kept, amount) if parts["unit"].upper() == "MW" else (kept + amount / 100, 0.0)
