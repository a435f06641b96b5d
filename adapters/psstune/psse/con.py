"""Reads a contingency (.con) file.

SKIP, DOUBLE and 3WLOWVOLTAGE follow the format notes of the `powerio` library. MOVE, BLOCK TWOTERMDC and
CATEGORY are spelled as InterPSS reads them.
"""

from collections import deque
from dataclasses import dataclass, field, replace

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.commands import Command, commands
from psstune.psse.con_actions import ENDS, NUMBER, Action, action_of, is_action, named_equipment

_HEADER = r"CONTINGENCY( .+)?"
_SERIES = (
    r"(?P<order>SINGLE|DOUBLE) (?P<element>BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) "
    rf"(?:(?P<scope>AREA|ZONE|OWNER|KV) (?P<number>{NUMBER})|(?:SUB)?SYSTEM (?P<name>.+?))"
    r"(?P<low_winding> 3WLOWVOLTAGE)?"
)
_BARE_ENDS = r"""(?P<first>\d+) (?P<second>\d+)(?: (?P<id>[^\s'"]{1,2}))?"""
_DISPATCH_SHARE = rf"BUS (\d+) ({NUMBER})"
# How names are written is plain from each statement, and categories only sort PSS/E's reports.
_WITHOUT_EFFECT = r"BUSNUMBERS|BUSNAMES|BRANCHNAMES|CATEGORY .+|VALUE .+"


@dataclass(frozen=True)
class NamedCase:
    name: str
    line: int
    actions: list[Action]


@dataclass(frozen=True)
class Series:
    """One case for each element of a part of the grid, or for each pair of them."""

    element: str  # "branch", "tie", "unit" or "bus"
    scope: str  # "subsystem", "area", "zone", "owner" or "kv"
    name: str
    line: int
    in_pairs: bool
    by_low_winding: bool  # a three-winding transformer is where its winding of lowest voltage is


@dataclass(frozen=True)
class Skipped:
    """A contingency, or a series of them, with a statement that is not understood."""

    name: str
    line: int  # of that statement
    reason: str


@dataclass
class ConFile:
    entries: list[NamedCase | Series] = field(default_factory=list)
    excluded: list[Action] = field(default_factory=list)  # the branches that SKIP keeps out of every series
    skipped: list[Skipped] = field(default_factory=list)
    remarks: list[tuple[int, str]] = field(default_factory=list)  # by line, on others that were left out


def parse_con(text: Text, name: str) -> ConFile:
    refusals, con, waiting = Refusals(name), ConFile(), deque(commands(text))
    while waiting:
        command = waiting.popleft()
        if command.match(_HEADER):
            with refusals.at(f"line {command.line}"):
                _read_case(con, command, waiting)
        elif command.match("SKIP"):
            _read_exclusions(con, _block(waiting))
        elif command.match("DEFAULT DISPATCH( .+)?"):
            _block(waiting)
            con.remarks.append((command.line, "DEFAULT DISPATCH was left out, so the study's pickup applies"))
        elif series := _series(command):
            con.entries.append(series)
        elif not command.match(f"END|{_WITHOUT_EFFECT}"):
            hint = " outside CONTINGENCY … END" if is_action(command) else ""
            con.skipped.append(Skipped(command.text, command.line, command.not_understood(hint).cause))
            while waiting and is_action(waiting[0]):  # they are one contingency, without a proper heading
                waiting.popleft()
    refusals.raise_any()
    return con


def _block(waiting: deque[Command]) -> list[Command]:
    """Take the commands before the next END, or before the next contingency or series if there is none."""
    found = []
    while waiting and not waiting[0].match(f"END|{_HEADER}|{_SERIES}"):
        found.append(waiting.popleft())
    return found


def _took_end(waiting: deque[Command]) -> bool:
    return bool(waiting and waiting[0].match("END") and waiting.popleft())


def _read_case(con: ConFile, header: Command, waiting: deque[Command]) -> None:
    name, actions, flaws = _name(header), list[Action](), list[Skipped]()
    # A flawed case may have lost its END, and must not take a series with it.
    while waiting and not waiting[0].match(f"END|{_HEADER}" + f"|{_SERIES}" * bool(flaws)):
        command = waiting.popleft()
        try:
            if command.words[-1].upper() == "DISPATCH" or command.match("DEFAULT DISPATCH .+"):
                actions.append(_with_dispatch(command, waiting))
            elif not command.match("CATEGORY .+"):
                actions.append(action_of(command))
        except InputError as error:
            flaws.append(Skipped(name, command.line, error.cause))
    has_end = _took_end(waiting)
    if flaws:
        con.skipped.append(flaws[0])
    elif has_end:
        con.entries.append(NamedCase(name, header.line, actions))
    else:
        raise InputError(f"contingency '{name}' has no END")


def _name(header: Command) -> str:
    words = [word.upper() for word in header.words]
    end = words.index("CATEGORY", 2) if "CATEGORY" in words[2:] else len(words)
    return " ".join(header.words[1:end]) or f"line {header.line}"


def _with_dispatch(command: Command, waiting: deque[Command]) -> Action:
    """An action that ends in DISPATCH, and the block under it of the buses that make up the power."""
    lines = [] if waiting and is_action(waiting[0]) else _block(waiting)
    if lines:
        _took_end(waiting)
    action = action_of(replace(command, words=command.words[:-1]))
    shares = []
    for line in lines:
        if not (found := line.match(_DISPATCH_SHARE)) or float(found[2]) < 0:
            raise command.not_understood(
                f", as '{line.text}' on line {line.line} is not a bus and its weight"
            )
        shares.append((str(int(found[1])), float(found[2])))
    total = sum(weight for _, weight in shares)
    if not total:
        raise command.not_understood(" without the buses that make up the power, as in BUS 2 75")
    return replace(action, dispatch=tuple((bus, weight / total) for bus, weight in shares if weight))


def _read_exclusions(con: ConFile, lines: list[Command]) -> None:
    for line in lines:
        if found := line.match(f"(?:(?:BRANCH |LINE )?FROM )?{ENDS}") or line.match(_BARE_ENDS):
            con.excluded.append(Action("open branch", *named_equipment(found), line=line.line))
        else:
            con.remarks.append((line.line, line.not_understood(", so SKIP leaves nothing out for it").cause))


def _series(command: Command) -> Series | None:
    found = command.match(_SERIES)
    if not found:
        return None
    name_words = command.quoted[4 : -1 if found["low_winding"] else None]
    if len(name_words) > 1 and name_words[0]:  # something follows a name in quotes
        return None
    element = found["element"].lower()
    return Series(
        {"line": "branch", "machine": "unit"}.get(element, element),
        (found["scope"] or "subsystem").lower(),
        found["name"] or found["number"],
        command.line,
        in_pairs=found["order"].upper() == "DOUBLE",
        by_low_winding=bool(found["low_winding"]),
    )
