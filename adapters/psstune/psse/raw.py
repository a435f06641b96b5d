"""Reads a raw file of version 30 to 35 into records with named fields."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.raw_layouts import VERSIONS, WITHOUT_EFFECT, layout, sections
from psstune.psse.tokens import identifier, split, to_number

RawRecord = dict[str, Any]  # the layout's fields, and "line"

_WHOLE = re.compile(r"I|J|K|IDE|IREG|IP[RI]|STAT|C[WZM]|MDC|TAB\d")
_SYSTEM_WIDE = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\b", re.IGNORECASE)


@dataclass
class RawFile:
    name: str
    version: int
    base_mva: float
    frequency_hz: float
    states_frequency: bool
    records: dict[str, list[RawRecord]] = field(default_factory=lambda: defaultdict(list))
    # Of impedances, by table.
    corrections: dict[int, list[tuple[float, complex]]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # sections with data that we cannot model


class _Lines:
    """The data lines of a file, one at a time, without comments and blank lines."""

    def __init__(self, text: Text, name: str) -> None:
        self._lines = [line for line in enumerate(text.lines(), 1) if not line[1].lstrip().startswith("@!")][
            ::-1
        ]
        self._name = name
        self.number = 0

    def error(self, cause: str) -> InputError:
        return InputError(cause, f"line {self.number}", self._name)

    def peek(self) -> str:
        """The next line that has data; empty at the end of the file."""
        while self._lines and not self._lines[-1][1].strip(" \t\r\n\x1a\xa0").partition("/")[0]:
            self._lines.pop()
        return self._lines[-1][1] if self._lines else ""

    def skip_titles(self) -> None:
        """Two lines of any text. If blank lines have crept in above them, the titles come later."""
        titles = [self._lines.pop()[1].strip() for _ in range(2) if self._lines]
        for _ in range(titles.count("")):
            if self.peek() and not re.match(r"\s*\d+\s*(,|/|$|['\"]|\s\S)", self.peek()):
                self._lines.pop()

    def skip(self) -> None:
        self.number = self._lines.pop()[0]

    def fields(self) -> list[str]:
        line = self.peek()
        if not line:
            raise self.error("the file ends here, in the middle of its data")
        self.skip()
        try:
            return [token.text for token in split(line)[0]]
        except ValueError as error:
            raise self.error(str(error)) from None

    def at_quit(self) -> bool:
        return bool(re.match(r"\s*Q\s*(/|$|\x1a)", self.peek(), re.IGNORECASE))

    def end_of_section(self) -> bool:
        """Pass a section's closing zero, if it is next."""
        found = bool(re.match(r"\s*0[\s,]*(/|$|[A-Za-z@])", self.peek()))
        if found:
            self.skip()
        return found


def parse_raw(text: Text, name: str) -> RawFile:
    lines, refusals = _Lines(text, name), Refusals(name)
    raw = _header(lines, name)
    if raw.version >= 34:
        while _SYSTEM_WIDE.match(lines.peek()):
            lines.skip()
        lines.end_of_section()
    names = sections(raw.version)
    for position, section in enumerate(names):
        # A file may stop after the network. One that stops earlier, without a Q, has been cut short.
        if lines.at_quit() or (not lines.peek() and position > names.index("branch")):
            break
        with refusals.at():
            while not (lines.end_of_section() or lines.at_quit()):
                _read_record(raw, section, lines, refusals)
            continue
        break
    if not raw.records["bus"]:
        refusals.add("there are no buses, so this is not a raw file")
    refusals.raise_any()
    return raw


def _header(lines: _Lines, name: str) -> RawFile:
    first = lines.peek()
    if not first:
        raise InputError("the file is empty", file=name)
    given = lines.fields()[:6]
    numbers = [to_number(text) if text else 0.0 for text in given + [""] * (6 - len(given))]
    if None in numbers or numbers[0] not in (0, 1):
        raise lines.error("this is not the first line of a raw file: IC, SBASE, REV, XFRRAT, NXFRAT, BASFRQ")
    change, base_mva, version, _, _, frequency = (number or 0.0 for number in numbers)
    if change:
        raise lines.error("IC = 1 marks changes to another case; save the whole case")
    if base_mva < 0 or frequency < 0:
        raise lines.error("SBASE and BASFRQ must be positive")
    header_line = lines.number
    lines.skip_titles()
    if not version:
        stamp = re.search(r"PSS\S*E[- ]*(\d\d)\b", first, re.IGNORECASE)
        # Only up to version 30 does a bus record have eleven fields.
        columns = len(re.findall(r"'[^']*'|[^\s,]+", lines.peek().partition("/")[0]))
        version = int(stamp[1]) if stamp else 30 if columns in (10, 11) else 33
    if version not in VERSIONS:
        cause = (
            f"this is raw version {version:g}; save the case in a version "
            f"from {VERSIONS[0]} to {VERSIONS[-1]}"
        )
        raise InputError(cause, f"line {header_line}", name)
    return RawFile(name, int(version), base_mva or 100.0, frequency or 60.0, bool(frequency))


def _read_record(raw: RawFile, section: str, lines: _Lines, refusals: Refusals) -> None:
    fields = layout(section, raw.version)
    if section == "impedance correction":
        _read_correction(raw, lines)
    elif fields is None:
        if not lines.peek():
            lines.fields()
        lines.skip()
        if section not in WITHOUT_EFFECT and section not in raw.left_out:
            raw.left_out.append(section)
    else:
        record: RawRecord = {}
        for position, names in enumerate(fields.split(";")):
            if section == "transformer" and position == 4 and not record.get("K"):
                break
            given = lines.fields()
            record.setdefault("line", lines.number)
            with refusals.at():
                _fill(record, section, names.split(), given, lines)
        raw.records[section].append(record)


def _fill(record: RawRecord, section: str, names: list[str], given: list[str], lines: _Lines) -> None:
    for entry, text in zip(names, given + [""] * len(names), strict=False):
        name, has_default, default = entry.partition("=")
        if name == "-":
            continue
        if default.startswith("'"):
            record[name] = text if name == "NAME" else identifier(text)
        elif not text and not has_default:
            raise lines.error(f"the {section} record has no {name}")
        elif not text and default == "?":
            record[name] = None
        elif (number := to_number(text or default)) is None:
            raise lines.error(f"{name} in the {section} record must be a number, not '{text}'")
        elif _WHOLE.fullmatch(name) and not number.is_integer():
            raise lines.error(f"{name} in the {section} record must be a whole number, not '{text}'")
        else:
            # A minus sign on a bus number only marks the metered end.
            record[name] = abs(int(number)) if _WHOLE.fullmatch(name) else number


def _read_correction(raw: RawFile, lines: _Lines) -> None:
    """Points of (ratio or angle, factor). From version 34 factors are complex, and zeros end a table."""

    def numbers() -> list[float]:
        found = [to_number(text or "0") for text in lines.fields()]
        if None in found or not found:
            raise lines.error("an impedance correction table must hold numbers only")
        return [number or 0.0 for number in found]

    table, *values = numbers()
    width = 3 if raw.version >= 34 else 2
    while width == 3 and len(values) % 18 == 0 and any(values[-2:]):
        values += numbers()
    points = [values[start : start + width] for start in range(0, len(values) - width + 1, width)]
    raw.corrections[int(table)] = [(point[0], complex(*point[1:])) for point in points if any(point[1:])]
