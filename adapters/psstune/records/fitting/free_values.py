"""The values of a [unit] that a fit may move, and the unit with others in their place."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from psstune.base.errors import InputError, Refusals, suggestion
from psstune.simulator.grid.one_unit import dyr_sheet
from psstune.simulator.models.data_sheets import (
    as_on_sheets,
    field_named,
    impossible_values,
    read_sheet,
)
from psstune.study.unit import KINDS, DataSheet, Unit

_GRIDS = ("grid_pu", "short_circuit_mva")
# The factor by which a value is commonly off. A machine is tested at the works, a control's settings
# get changed on site, and a grid's strength is a guess.
_TRUST = {"machine": 1.25, "transformer_pu": 1.25, **dict.fromkeys(_GRIDS, 2.0)}
_TRUST_IN_A_CONTROL = 1.5
# Where zero stands for "not known". Elsewhere it takes a block out of the model.
_USUAL_SIZES = {"transformer_pu": 0.1, "D": 1.0, "ra": 0.005, "TR": 0.02, "KC": 0.1}
_CODES = re.compile(r"MODE2?|M|N|.*FLAG|SW\d?|.*SWITCH|UEL|OEL|SCL|VOS|RSELECT|IBLOCK")


@dataclass(frozen=True)
class FreeValue:
    name: str  # as it is shown
    kind: str  # of data sheet, or else the key of [unit]
    key: str | int  # in that sheet, or the grid's place in its list
    start: float
    size: float  # the start; or, where that is zero, a usual value

    @property
    def trust(self) -> float:
        return _TRUST.get(self.kind, _TRUST_IN_A_CONTROL)


def free_values(
    unit: Unit, names: Sequence[str], scenarios: Sequence[str], folder: Path, source: str
) -> tuple[Unit, list[FreeValue]]:
    """The unit, with a data sheet in the place of each dyr record that is fitted; and the named values.

    Of several grids, only those of the records' `scenarios` are free.
    """
    refusals, found = Refusals(), list[FreeValue]()
    for name in names:
        with refusals.at(f"free value '{name}'"):
            kind, _, field = name.partition(".")
            kind = kind.strip().lower()
            if kind in _GRIDS and not field:
                found += _grids(unit, kind, scenarios)
            elif kind == "transformer_pu" and not field:
                found.append(_free(kind, kind, kind, unit.transformer_pu))
            elif kind in KINDS and field:
                sheet = getattr(unit, kind) or dyr_sheet(unit, kind, folder, source)
                unit = unit.model_copy(update={kind: sheet})
                found.append(_in_sheet(sheet, kind, field))
            else:
                known = [*_GRIDS, "transformer_pu", *(f"{each}.{field or 'NAME'}" for each in KINDS)]
                raise InputError(f"a [unit] has no such value to fit{suggestion(name, known)}")
    places = [("grid" if each.kind in _GRIDS else each.kind, each.key) for each in found]
    for place, each in zip(places, found, strict=True):
        if places.count(place) > 1:
            refusals.add(f"{each.name} is named twice")
    refusals.raise_any()
    return unit, found


def _free(name: str, kind: str, key: str, start: float) -> FreeValue:
    size = start or _USUAL_SIZES.get(name.rpartition(".")[2])
    if not size:
        raise InputError("it is 0, which turns its block off; give it a likely value to start from")
    return FreeValue(name, kind, key, start, size)


def _grids(unit: Unit, kind: str, scenarios: Sequence[str]) -> list[FreeValue]:
    places = sorted({list(unit.scenarios).index(name) // len(unit.points) for name in scenarios})
    given = unit.grid_pu or unit.short_circuit_mva or ()
    starts = {at: given[at] if getattr(unit, kind) else unit.mva / given[at] for at in places}
    return [
        FreeValue(kind + f"[{at + 1}]" * (len(places) > 1), kind, at, start, start)
        for at, start in starts.items()
    ]


def _in_sheet(sheet: DataSheet, kind: str, name: str) -> FreeValue:
    given = sheet.model_extra or {}
    model, _ = read_sheet(sheet.model, kind, given)
    if sheet.model.upper() == "PSS1A":  # its fields are not those of the model that stands for it
        keys, field = {key.upper(): key for key in given}, name.strip().upper()
        if field not in keys:
            raise InputError(f"PSS1A has no field '{name}'{suggestion(name, keys)}")
    else:
        keys, field = {field_named(model, key): key for key in given}, field_named(model, name)
    if _CODES.fullmatch(field.upper()):
        raise InputError("it is a code or a count, and cannot be fitted")
    key = keys.get(field, field)
    return _free(f"{kind}.{as_on_sheets(field)}", kind, key, float(given.get(key, 0)))


def with_values(unit: Unit, values: Mapping[FreeValue, float]) -> Unit:
    for free, value in values.items():
        change: dict[str, object] = {free.kind: value}
        if isinstance(free.key, int):
            key = "grid_pu" if unit.grid_pu else "short_circuit_mva"
            grids = list(getattr(unit, key))
            grids[free.key] = value if key == free.kind else float(f"{unit.mva / value:.6g}")
            while grids.count(grids[free.key]) > 1:  # scenarios are named after their grids
                grids[free.key] = float(f"{grids[free.key] * 1.00001:.6g}")
            change = {key: tuple(grids)}
        elif free.kind in KINDS:
            change = {free.kind: DataSheet(**getattr(unit, free.kind).model_dump() | {free.key: value})}
        unit = unit.model_copy(update=change)
    return unit


def is_possible(unit: Unit) -> bool:
    for kind in KINDS:
        if sheet := getattr(unit, kind):
            model, values = read_sheet(sheet.model, kind, sheet.model_extra)
            if any(impossible_values(model, values)):
                return False
    return True


def room(unit: Unit, free: FreeValue, value: float, factor: float) -> float:
    """How far toward `factor` this value can be multiplied, with the others held, and stay possible."""
    if is_possible(with_values(unit, {free: value * factor})):
        return factor
    possible, impossible = 1.0, factor
    for _ in range(24):
        middle = math.sqrt(possible * impossible)
        if is_possible(with_values(unit, {free: value * middle})):
            possible = middle
        else:
            impossible = middle
    return possible
