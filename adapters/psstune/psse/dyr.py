"""Reads a dyr file into records that remember where they stand in the text."""

import itertools
import re
from dataclasses import dataclass, replace

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.dyr_layouts import LAYOUTS, TEXT_FIELDS, kind_of
from psstune.psse.tokens import Token, identifier, split, to_number

_COMMENT = re.compile(r"\s*(/|!|#|@!|COM\s)")
_USER_MODEL_KINDS = {
    "3": "stabilizer",
    "5": "governor",
    "6": "protection or limiter",
    "7": "protection or limiter",
}


@dataclass(frozen=True)
class DyrRecord:
    """BUS 'MODEL' ID fields… /"""

    tokens: tuple[Token, ...]  # their positions count from the start of the file
    line: int
    end: int  # just past the slash, or past the last field if there is none

    @property
    def bus(self) -> int | None:
        number = to_number(self.tokens[0].text)
        return abs(int(number)) if number is not None and number.is_integer() else None

    @property
    def id(self) -> str:
        return identifier(self.tokens[2].text) if len(self.tokens) > 2 else ""

    @property
    def _is_user_model(self) -> bool:
        return self.tokens[1].text.upper() == "USRMDL" and len(self.tokens) > 4

    @property
    def model(self) -> str:
        return self.tokens[3 if self._is_user_model else 1].text.upper()

    @property
    def supported(self) -> bool:
        return self.model in LAYOUTS and not self._is_user_model

    @property
    def kind(self) -> str | None:
        return _USER_MODEL_KINDS.get(self.tokens[4].text) if self._is_user_model else kind_of(self.model)

    @property
    def fields(self) -> tuple[Token, ...]:
        return self.tokens[3:]

    def values(self) -> dict[str, float | str]:
        """A supported record's fields by name. STAB1's ratios become plain time constants and a gain."""
        names = LAYOUTS[self.model].fields
        if len(self.fields) != len(names):
            hint = "; is its closing / missing?" if len(self.fields) > len(names) else ""
            raise InputError(
                f"{self.model} needs {len(names)} values after the id, but has {len(self.fields)}{hint}"
            )
        values: dict[str, float | str] = {}
        for name, token in zip(names, self.fields, strict=True):
            value = identifier(token.text) if name in TEXT_FIELDS else to_number(token.text)
            if value is None:
                raise InputError(f"{name} of {self.model} must be a number, not '{token.text}'")
            values[name] = value
        for ratio in [name for name in names if "/" in name]:
            top, bottom = ratio.split("/")
            values[top] = float(f"{float(values.pop(ratio)) * float(values[bottom]):.12g}")
        return values


@dataclass(frozen=True)
class DyrFile:
    name: str
    text: Text
    records: tuple[DyrRecord, ...]


def parse_dyr(text: Text, name: str) -> DyrFile:
    refusals = Refusals(name)
    records: list[DyrRecord] = []
    pending: list[Token] = []
    first_line, offset = 0, 0
    for number, line in enumerate(text.lines(), 1):
        position = len(line) if not pending and _COMMENT.match(line) else 0
        while position < len(line):
            try:
                tokens, slash = split(line, position)
            except ValueError as error:
                refusals.add(str(error), f"line {number}")
                pending = []
                break
            first_line = first_line if pending else number
            pending += [
                replace(token, start=token.start + offset, end=token.end + offset) for token in tokens
            ]
            if slash is None:
                break
            if pending:
                records.append(DyrRecord(tuple(pending), first_line, offset + slash + 1))
            pending, position = [], slash + 1
            if not _starts_record(line, position):
                break
        offset += len(line)
    if pending:
        records.append(DyrRecord(tuple(pending), first_line, pending[-1].end))
    records = [
        record for record in records if [token.text.upper() for token in record.tokens] not in (["0"], ["Q"])
    ]
    for record in records:
        with refusals.at(f"line {record.line}"):
            _check_shape(record)
    refusals.raise_any()
    return DyrFile(name, text, tuple(records))


def _starts_record(line: str, position: int) -> bool:
    """What follows a slash is a comment, unless it reads as another record."""
    try:
        tokens = split(line, position)[0]
    except ValueError:
        return False
    return len(tokens) >= 3 and _is_head(tokens[0], tokens[1])


def _is_head(bus: Token, model: Token) -> bool:
    named = model.quoted and re.fullmatch(r"[A-Za-z]\w{3,15}", model.text)
    return bus.text.isdecimal() and bool(named or kind_of(model.text.upper()))


def _check_shape(record: DyrRecord) -> None:
    tokens = record.tokens
    if len(tokens) < 2 or not re.fullmatch(r"[A-Za-z][\w-]*", tokens[1].text):
        start = " ".join(token.text for token in tokens[:4])
        raise InputError(f"'{start}' does not start a record, which reads BUS 'MODEL' ID values… /")
    if record.supported and record.bus is None:
        raise InputError(f"the bus of {record.model} must be a whole number, not '{tokens[0].text}'")
    for bus, model in itertools.pairwise(tokens[3:]):
        if model.text.upper() in LAYOUTS and _is_head(bus, model):
            raise InputError(
                f"the {record.model} record runs into the next one, {model.text}; is its closing / missing?"
            )
