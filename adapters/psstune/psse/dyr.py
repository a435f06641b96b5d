"""Reads a dyr file into records that remember where they stand in the text."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from psstune.base.errors import InputError, Refusals, listing
from psstune.base.text import Text
from psstune.psse.tokens import Token, identifier, split, to_number

_COMMENT = re.compile(r"\s*(/|!|#|@!|COM\s)")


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
    def user_code(self) -> str:
        """The IC of a USRMDL record, which says what kind of model it is; else empty."""
        return self.tokens[4].text if self.tokens[1].text.upper() == "USRMDL" and len(self.tokens) > 4 else ""

    @property
    def model(self) -> str:
        return self.tokens[3 if self.user_code else 1].text.upper()

    @property
    def name(self) -> str:
        """The model's own name, which in a user's model of a bus or a load follows USRBUS or USRLOD."""
        place = {"USRBUS": 2, "USRLOD": 3}.get(self.model, len(self.tokens))
        return self.tokens[place].text.upper() if place < len(self.tokens) else self.model

    def is_among(self, names: Collection[str]) -> bool:
        return any(each.upper() in (self.model, self.name) for each in names)

    @property
    def fields(self) -> tuple[Token, ...]:
        return self.tokens[10 if self.user_code else 3 :]

    def values(self, names: Sequence[str]) -> dict[str, float | str]:
        """The fields under these names. One that starts with ID holds text, and the ratio A/B gives A."""
        if len(self.fields) != len(names):
            hint = "; is its closing / missing?" if len(self.fields) > len(names) else ""
            raise InputError(
                f"{self.model} needs {len(names)} values after the id, but has {len(self.fields)}{hint}"
            )
        values: dict[str, float | str] = {}
        for name, token in zip(names, self.fields, strict=True):
            value = identifier(token.text) if name.startswith("ID") else to_number(token.text)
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
    warnings: tuple[str, ...] = ()


def parse_dyr(text: Text, name: str, is_model: Callable[[str], object] = lambda _: False) -> DyrFile:
    """`is_model` helps to see where a record starts, if its model's name has no quotes."""
    refusals = Refusals(name)
    records: list[DyrRecord] = []
    pending: list[Token] = []
    first_line, offset = 0, 0
    crowded: dict[int, None] = {}  # the lines with a record after a slash
    has_lost_line_breaks = sum(bool(line.strip()) for line in text.lines()) == 1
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
            if not _starts_record(line, position, is_model):
                break
            crowded[number] = None
            if not has_lost_line_breaks:
                break
        offset += len(line)
    if pending:
        records.append(DyrRecord(tuple(pending), first_line, pending[-1].end))
    records = [
        record for record in records if [token.text.upper() for token in record.tokens] not in (["0"], ["Q"])
    ]
    for record in records:
        with refusals.at(f"line {record.line}"):
            _check_shape(record, is_model)
    refusals.raise_any()
    if has_lost_line_breaks:
        warning = "The dyr file is all on one line. Its records were read, but PSS/E would take only one."
    else:
        warning = (
            f"Line {listing(crowded)} of the dyr file has a record after a closing slash. "
            "That is a comment, and was left out; to use it, give it a line of its own."
        )
    return DyrFile(name, text, tuple(records), (warning,) if crowded else ())


def _starts_record(line: str, position: int, is_model: Callable[[str], object]) -> bool:
    """Whether what follows a slash reads as another record."""
    try:
        tokens = split(line, position)[0]
    except ValueError:
        return False
    return len(tokens) >= 3 and _is_head(tokens[0], tokens[1], is_model)


def _is_head(bus: Token, model: Token, is_model: Callable[[str], object]) -> bool:
    named = model.quoted and re.fullmatch(r"[A-Za-z]\w{3,15}", model.text)
    return bus.text.isdecimal() and bool(named or is_model(model.text.upper()))


def _check_shape(record: DyrRecord, is_model: Callable[[str], object]) -> None:
    tokens = record.tokens
    if len(tokens) < 2 or not re.fullmatch(r"[A-Za-z][\w-]*", tokens[1].text):
        start = " ".join(token.text for token in tokens[:4])
        raise InputError(f"'{start}' does not start a record, which reads BUS 'MODEL' ID values… /")
    for bus, model in itertools.pairwise(tokens[3:]):
        if bus.text.isdecimal() and is_model(model.text.upper()):
            raise InputError(
                f"the {record.model} record runs into the next one, {model.text}; is its closing / missing?"
            )
