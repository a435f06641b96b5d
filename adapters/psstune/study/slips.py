"""Tells a value that no real unit has, and the slip that would explain it, such as ms for s."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from psstune.study.schema import Study
from psstune.study.unit import Unit

Slips = Mapping[str, float]  # how a value may have been given, and the factor that mends it

IN_MS: Slips = {"in ms": 1e-3}
IN_PERCENT: Slips = {"in percent": 1e-2}
_IDLE_SHARE = 0.03  # of the rating; a unit whose points are all below it was given in other units


@dataclass(frozen=True)
class Span:
    """The sizes that a quantity usually has, and those that it can have. These are our own bounds."""

    usual: tuple[float, float]
    possible: tuple[float, float]

    @classmethod
    def up_to(cls, usual: float, possible: float) -> "Span":
        return cls((0, usual), (0, possible))

    def refusal(self, name: str, value: float, slips: Slips) -> str | None:
        if self.possible[0] <= abs(value) <= self.possible[1]:
            return None
        return f"{name} of {value:g} is not that of a real unit, {self._hint(value, slips)}"

    def warning(self, name: str, value: float, slips: Slips) -> str | None:
        if self.usual[0] <= abs(value) <= self.usual[1] or self.refusal(name, value, slips):
            return None
        return f"{name} of {value:g} is unusual for a unit, {self._hint(value, slips)}."

    def _hint(self, value: float, slips: Slips) -> str:
        low, high = self.usual
        words = f"which has {low:g} to {high:g} as a rule" if low else f"which has up to {high:g} as a rule"
        for slip, factor in slips.items():
            if low <= abs(value * factor) <= high:
                return f"{words}; if it was given {slip}, put {value * factor:.4g}"
        return words


Judged = tuple[str, str, float, Span, Slips]  # where it stands, its name, its value, its span and its slips
_VOLTAGE_CHANGE = Span.up_to(0.25, 0.99)  # in pu


def _studied_values(study: Study) -> Iterator[Judged]:
    """The study's own limits, and its unit's rating and transformer."""
    outputs = ("max_ramp_output_pu", "max_frequency_output_pu")
    tables: list[tuple[str, object, tuple[str, ...]]] = [
        ("goal", study.goal, outputs),
        ("acceptance", study.acceptance, ("ramp_voltage_pu", "frequency_voltage_pu", "fault_swing_rise")),
        *((f"stabilizer {n}", each, outputs) for n, each in enumerate(study.stabilizer, 1)),
    ]
    for where, table, keys in tables:
        yield from ((where, key, getattr(table, key) or 0, _VOLTAGE_CHANGE, IN_PERCENT) for key in keys)
    for number, table in enumerate(study.stabilizer, 1):
        yield f"stabilizer {number}", "output_limit", table.output_limit or 0, Span.up_to(0.3, 1), IN_PERCENT


def _unit_values(unit: Unit) -> Iterator[Judged]:
    yield "unit", "mva", unit.mva, Span.up_to(2_300, 5_000), {"in kVA": 1e-3}
    if unit.transformer_pu:
        slips = {**IN_PERCENT, "on 100 MVA": unit.mva / 100}
        yield "unit", "transformer_pu", unit.transformer_pu, Span((0.04, 0.25), (0, 0.6)), slips


def impossible_unit(unit: Unit) -> Iterator[tuple[str, str]]:
    """Where a [unit]'s rating, transformer or points cannot be right, and why."""
    yield from _refusals(_unit_values(unit))
    largest = max(math.hypot(each.mw, each.mvar) for each in unit.points)
    if any(each.mw for each in unit.points) and largest < _IDLE_SHARE * unit.mva:
        slip = "are they in pu, and not in MW and Mvar?" if largest <= 1.5 else "is mva in kVA?"
        yield "unit, points", f"none is above {largest:g} MVA, on a rating of {unit.mva:g} MVA; {slip}"


def impossible_limits(study: Study) -> Iterator[tuple[str, str]]:
    """Where a limit is one that no unit could be held to, and why."""
    return _refusals(_studied_values(study))


def unusual_limits(study: Study) -> list[str]:
    """Warnings for the study's limits, and its unit's rating and transformer."""
    judged = [*_studied_values(study), *(_unit_values(study.unit) if study.unit else ())]
    return [words for _, name, value, span, slips in judged if (words := span.warning(name, value, slips))]


def _refusals(judged: Iterator[Judged]) -> Iterator[tuple[str, str]]:
    for where, name, value, span, slips in judged:
        if cause := span.refusal(name, value, slips):
            yield where, cause
