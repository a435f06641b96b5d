"""Reads a raw file of version 23 to 36 into records with named fields.

The `powerio` library would not do. Its tables omit the machine id, the source impedance and the circuit ids,
which a dyr file and a study need, and it misreads a version 30 file without an error.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.raw_layouts import SUBSTATION_PARTS, VERSIONS, WITHOUT_EFFECT, layout, sections
from psstune.psse.tokens import Token, identifier, split_with_names, to_number

RawRecord = dict[str, Any]  # the layout's fields, and "line"

_WHOLE = re.compile(r"I\d?|J|K|N[IJ]|IDE|IREG\d?|IP[RI]|STAT|C[WZM]|MDC|TAB\d|DUM\d")
_SYSTEM_WIDE = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING|SWDRATNAM)\b", re.IGNORECASE)
_NUMBER = r"[\s,]+[-+]?[\d.]+(e[-+]?\d+)?"
_OLDEST_BUS = re.compile(rf"\s*\d+[\s,]+[1-4]({_NUMBER}){{7}}", re.IGNORECASE)
_NAMED_BUS = re.compile(rf"""\s*\d+[\s,]+['"].*['"]{_NUMBER}[\s,]+[1-4]\b""", re.IGNORECASE)
# Sections whose records start with a name may close with their zero in quotes.
_ZERO = r"0+(\.0*)?"
_END_OF_SECTION = re.compile(rf"""\s*({_ZERO}|['"]\s*{_ZERO}\s*['"])[\s,]*(/|$|[A-Za-z@\x1a])""")
_STATE_IT = "put the right one third on the first line"


@dataclass
class RawFile:
    name: str
    version: int
    base_mva: float
    frequency_hz: float
    records: dict[str, list[RawRecord]] = field(default_factory=lambda: defaultdict(list))
    # Of impedances, by table.
    corrections: dict[int, list[tuple[float, complex]]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # sections with data that we cannot model
    warnings: list[str] = field(default_factory=list)  # what had to be assumed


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
        if missing := sum(bool(_NAMED_BUS.match(title) or _OLDEST_BUS.match(title)) for title in titles):
            raise self.error(
                "the two title lines that must follow this one "
                f"are missing{'' if missing > 1 else ' in part'}, so the bus data would be taken for them; "
                f"put {missing} blank line{'s' * (missing > 1)} after it"
            )
        for _ in range(titles.count("")):
            if self.peek() and not re.match(r"\s*\d+\s*(,|/|$|['\"]|\s\S)", self.peek()):
                self._lines.pop()

    def skip(self) -> None:
        self.number = self._lines.pop()[0]

    def fields(self) -> list[str]:
        return [token.text for token in self.tokens()]

    def tokens(self) -> list[Token]:
        line = self.peek()
        if not line:
            raise self.error("the file ends here, in the middle of its data")
        self.skip()
        try:
            return split_with_names(line)
        except ValueError as error:
            raise self.error(str(error)) from None

    def at_quit(self) -> bool:
        return bool(re.match(r"""\s*(Q|['"]Q['"])\s*(/|$|\x1a)""", self.peek(), re.IGNORECASE))

    def end_of_section(self) -> bool:
        """Pass a section's closing zero, if it is next."""
        found = bool(_END_OF_SECTION.match(self.peek()))
        if found:
            self.skip()
        return found


def parse_raw(text: Text, name: str, hz: float | None = None) -> RawFile:
    """Read a raw file. `hz` is its frequency if it states none."""
    lines, refusals = _Lines(text, name), Refusals(name)
    raw, is_guessed = _header(lines, name, text)
    if raw.version >= 34:
        while _SYSTEM_WIDE.match(lines.peek()):
            lines.skip()
        lines.end_of_section()
    waiting = sections(raw.version)
    while waiting:
        section = waiting.pop(0)
        if section == "voltage droop control" and re.match(r"\s*[1-9]\d*[\s,]", lines.peek()):
            raw.warnings.append("The raw file says version 36, but is laid out as 35, and was read as that.")
            raw.version, waiting = 35, sections(35)[sections(35).index("generator") :]
            continue
        # A file may stop after the network. One that stops earlier, without a Q, has been cut short.
        if lines.at_quit() or (not lines.peek() and "branch" not in (section, *waiting)):
            break
        with refusals.at():
            while not (lines.end_of_section() or lines.at_quit()):
                _read_record(raw, section, lines, refusals)
            continue
        break
    if not raw.records["bus"]:
        refusals.add("there are no buses, so this is not a raw file")
    if refusals and is_guessed:
        refusals.add(
            f"no version is given, so it was read as version {raw.version}; if that is wrong, {_STATE_IT}",
            "line 1",
        )
    raw.frequency_hz = raw.frequency_hz or hz or 0.0
    if not raw.frequency_hz:
        cause = (
            "the file states no frequency; add --hz 50 or --hz 60, "
            "or in a study put hz = 50 or hz = 60 under [case]"
        )
        refusals.add(cause, "line 1")
    refusals.raise_any()
    return raw


def _header(lines: _Lines, name: str, text: Text) -> tuple[RawFile, bool]:
    """An empty file of the right kind, and whether its version is a guess."""
    first = lines.peek()
    if not first:
        raise InputError("the file is empty", file=name)
    given = lines.fields()[:6]
    numbers = [to_number(word) if word else 0.0 for word in given + [""] * (6 - len(given))]
    if None in numbers or numbers[0] not in (0, 1):
        raise lines.error("this is not the first line of a raw file: IC, SBASE, REV, XFRRAT, NXFRAT, BASFRQ")
    change, base_mva, version, _, _, frequency = (number or 0.0 for number in numbers)
    if base_mva < 0 or frequency < 0:
        raise lines.error("SBASE and BASFRQ must be positive")
    header_line = lines.number
    lines.skip_titles()
    stamp = re.search(r"PSS\S*E[- ]*(\d\d)\b", first, re.IGNORECASE)
    is_guessed = not (version or stamp)
    version = version or (int(stamp[1]) if stamp else _likely_version(lines.peek(), text))
    if version not in VERSIONS:
        cause = (
            f"this is raw version {version:g}; "
            f"save the case in a version from {VERSIONS[0]} to {VERSIONS[-1]}"
        )
        raise InputError(cause, f"line {header_line}", name)
    raw = RawFile(name, int(version), base_mva or 100.0, frequency)
    if is_guessed:
        raw.warnings.append(
            f"The raw file gives no version, and was read as {version:g}; if that is wrong, {_STATE_IT}."
        )
    if change:
        raw.warnings.append(
            "The raw file's IC = 1 marks changes to another case, but it was read as a whole one."
        )
    return raw, is_guessed


def _likely_version(first_bus: str, text: Text) -> int:
    if _OLDEST_BUS.match(first_bus):
        return 23
    # Only up to version 30 does a bus record have eleven fields.
    if len(re.findall(r"'[^']*'|[^\s,]+", first_bus.partition("/")[0])) not in (10, 11):
        return 33
    return 27 if re.search("TRANSFORMER ADJUSTMENT", text.content, re.IGNORECASE) else 30


def _read_record(raw: RawFile, section: str, lines: _Lines, refusals: Refusals) -> None:
    fields = layout(section, raw.version)
    if section == "impedance correction":
        _read_correction(raw, lines)
    elif section == "substation":
        number = lines.fields()[0]
        for part in SUBSTATION_PARTS:
            while not lines.end_of_section():
                _read_record(raw, part, lines, refusals)
                raw.records[part][-1]["substation"] = number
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
            tokens = lines.tokens()
            if section == "switched shunt" and 28 <= raw.version <= 31 and tokens[5:] and tokens[5].quoted:
                tokens.insert(5, Token("", 0, 0))  # files of these versions come with and without RMPCT
            given = [token.text for token in tokens]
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
            record[name] = text.replace("''", "'") if name == "NAME" else identifier(text)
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
