"""The table [unit]: one generating unit on an infinite bus, from its data sheet."""

import math
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from psstune.base import limits
from psstune.study.fields import Frequency, Listed, Name, Names, Number, Positive, Table, number

UNFILLED = "?"
KINDS = ("machine", "exciter", "governor", "stabilizer")
_MOST_LOAD = 1.5  # of the rating; more must be a slip, such as kW for MW

Positives = Annotated[tuple[Positive, ...], Listed, Field(min_length=1)]


class Point(Table):
    """An operating point, at the unit's terminals."""

    mw: Number
    mvar: Number
    voltage_pu: Annotated[Number, Field(ge=0.5, le=1.5)] = 1.0


class DataSheet(Table):
    """A model, and its fields by name. Which fields it needs is not known here."""

    model_config = ConfigDict(extra="allow")

    model: Name

    @classmethod
    def spell(cls, key: str, context: Any = None) -> str:
        return "model" if key.strip().lower() == "model" else key.strip()

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        refusals, unfilled = [], []
        for name, value in (self.model_extra or {}).items():
            try:
                number(value)
            except ValueError as error:
                if isinstance(value, str) and value.strip() in (UNFILLED, ""):
                    unfilled.append(name)
                else:
                    refusals.append(f"{name} {error}")
        refusals += [f"fill in {', '.join(unfilled)}"] * bool(unfilled)
        if refusals:
            raise ValueError("\n".join(refusals))
        return self


class Unit(Table):
    """Reactances are on the unit's own base."""

    mva: Positive
    hz: Frequency
    dyr: Name | None = None
    generator: Name | None = None  # BUS or BUS:ID, in a dyr file with several
    ignore_models: Names = ()
    transformer_pu: Annotated[Number, Field(ge=0)] = 0.0
    grid_pu: Positives | None = None
    short_circuit_mva: Positives | None = None
    points: Annotated[tuple[Point, ...], Listed, Field(min_length=1)]
    machine: DataSheet | None = None
    exciter: DataSheet | None = None
    governor: DataSheet | None = None
    stabilizer: DataSheet | None = None

    @property
    def scenarios(self) -> dict[str, tuple[float, Point]]:
        """Every grid's reactance with every point, by name."""
        grids = [(f"{each:g} pu", each) for each in self.grid_pu or ()]
        grids += [(f"{each:g} MVA", self.mva / each) for each in self.short_circuit_mva or ()]
        return {
            f"grid {grid}, {point.mw:g} MW, {point.mvar:g} Mvar"
            + f", {point.voltage_pu:g} pu" * (point.voltage_pu != 1): (reactance, point)
            for grid, reactance in grids
            for point in self.points
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        refusals, grids = [], self.grid_pu or self.short_circuit_mva or ()
        if (self.grid_pu is None) == (self.short_circuit_mva is None):
            refusals.append("give the grid's strength as either grid_pu or short_circuit_mva")
        elif len(grids) * len(self.points) > limits.SCENARIOS:
            refusals.append(
                f"the grids times the points are over the limit of {limits.SCENARIOS:,} scenarios"
            )
        elif len(self.scenarios) < len(grids) * len(self.points):
            refusals.append("a grid or a point is given twice")
        if not self.dyr and not self.machine:
            refusals.append(
                "give the unit's records as dyr, or its data as [unit.machine] and [unit.exciter]"
            )
        if self.generator and not self.dyr:
            refusals.append("generator picks a unit from a dyr file, and there is none")
        refusals += [
            f"point {count}, of {point.mw:g} MW and {point.mvar:g} Mvar, is far beyond {self.mva:g} MVA"
            for count, point in enumerate(self.points, 1)
            if math.hypot(point.mw, point.mvar) > _MOST_LOAD * self.mva
        ]
        if refusals:
            raise ValueError("\n".join(refusals))
        return self


class AcceptanceLimits(Table):
    """What each commissioning test must show. These are our own defaults."""

    step_damping_ratio: Annotated[Number, Field(gt=0, lt=1)] | None = None  # by default the goal's, or 0.10
    triple_gain_swing_ratio: Positive = 0.95  # of the last swings to those before
    ramp_voltage_pu: Positive = 0.025
    frequency_voltage_pu: Positive = 0.06
    fault_swing_rise: Annotated[Number, Field(ge=0)] = 0.05  # as a share of the first swing
