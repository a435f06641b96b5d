"""Writes stabilizers into a dyr file, and leaves every other byte as it is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psstune.psse.dyr import DyrFile, DyrRecord


@dataclass(frozen=True)
class StabilizerRecord:
    bus: object
    id: str
    model: str
    fields: Sequence[str]
    values: Mapping[str, float]  # in a record that the file has, only those that differ are rewritten
    replaces: Sequence[DyrRecord] = ()  # the generator's stabilizers in the file
    revises: DyrRecord | None = None  # the one of those that is of this model, and is changed in place

    def text(self) -> str:
        fields = " ".join(_field(name, self.values) for name in self.fields)
        unit = self.id if self.id.isdecimal() else f"'{self.id}'"
        return f"{self.bus} '{self.model}' {unit} {fields} /"


def rewritten(dyr: DyrFile, stabilizers: Sequence[StabilizerRecord]) -> bytes:
    """Each stabilizer changes or replaces the one that its generator has, or goes at the end.

    Of several records the last counts, so those before the one that is written stay, and any after it go.
    """
    content = dyr.text.content
    edits: list[tuple[int, int, str]] = []
    new_lines = []
    for stabilizer in stabilizers:
        old = stabilizer.replaces[::-1]  # the last first
        if same := stabilizer.revises:
            edits += _changed_fields(same, stabilizer)
        elif old:
            same = old[0]
            edits.append((same.tokens[0].start, same.end, stabilizer.text()))
        else:
            new_lines.append(stabilizer.text())
        edits += [(each.tokens[0].start, each.end, "") for each in old if same and each.end > same.end]

    if new_lines:
        last = dyr.records[-1] if dyr.records else None
        if (
            last
            and content[last.end - 1] != "/"
            and not any(end == last.end and text.endswith("/") for _, end, text in edits)
        ):
            edits.append((last.end, last.end, " /"))
        found = re.search(r"\r*\n|\r", content)
        line_end = found.group() if found else "\n"
        # Straight after the last record's line, so before any closing mark.
        after = re.compile(r"\r*\n|\r|\x1a|\Z").search(content, last.end if last else 0)
        assert after is not None
        edits.append((after.start(), after.start(), "".join(line_end + line for line in new_lines)))

    pieces, position = [], 0
    for start, end, text in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [content[position:start], text]
        position = end
    return dyr.text.encode("".join(pieces) + content[position:])


def _changed_fields(record: DyrRecord, stabilizer: StabilizerRecord) -> list[tuple[int, int, str]]:
    before = {name: float(value) for name, value in record.values(stabilizer.fields).items()}
    after = before | dict(stabilizer.values)
    return [
        (token.start, token.end, _field(name, after))
        for name, token in zip(stabilizer.fields, record.fields, strict=True)
        if _field(name, after) != _field(name, before)
    ]


def _field(name: str, values: Mapping[str, float]) -> str:
    top, _, bottom = name.partition("/")
    value = values.get(top, 0.0)
    if bottom:
        value = value / values[bottom] if values[bottom] else 1.0
    return f"{value:.11g}"
