"""What the declaration of a dyr model holds. docs/architecture.md shows how to write one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Literal, Protocol, TypeVar

from psstune.base.errors import InputError
from psstune.base.tunable import TunableParts
from psstune.simulator.models.diagram import Diagram

# A generator has at most one record of each kind.
Kind = Literal[
    "machine",
    "exciter",
    "compensator",
    "stabilizer",
    "governor",
    "electrical control",
    "plant control",
    "load",
]


class Reference(StrEnum):
    """What a model's equations were checked against."""

    PSSE = "PSS/E's trace"
    BY_HAND = "a hand calculation"
    TIME_DOMAIN = "the time domain"
    NOTHING = "nothing"


class Surroundings(Protocol):
    """Finds what a record points at. Each method gives ANDES's name for it, or refuses."""

    def machine(self, bus: float, unit_id: str) -> str: ...

    def branch(self, first: float, second: float, circuit: str) -> str: ...


@dataclass
class Reading:
    """One record, on its way to becoming a device."""

    values: dict[str, Any]  # the fields by name; what is left here at the end are the device's parameters
    source: Mapping[str, Any]  # the generator's record in the raw file
    base_mva: float
    grid: Surroundings
    remarks: list[str] = field(default_factory=list)  # each goes on from the model's name, as a warning

    def note_bypassed(self, lead: str, lag: str) -> None:
        if self.values[lead] and not self.values[lag]:
            self.remarks.append(f"has a lead {lead} over a zero lag {lag}, so that stage is bypassed")


class DyrModel(Diagram):
    """A mixin that makes an ANDES model the one place that knows a dyr model."""

    KIND: ClassVar[Kind]
    FIELDS: ClassVar[str]  # in PSS/E's order. A/B holds that ratio, and one that starts with ID holds text.
    ABOVE_ZERO: ClassVar[str] = ""
    TO_SYSTEM_BASE: ClassVar[str] = ""  # given on the unit's base, where the equations are on the system's
    TUNABLE: ClassVar[TunableParts | None] = None
    CHECKED_AGAINST: ClassVar[Reference]

    @classmethod
    def read(cls, record: Reading) -> None:
        """Check the values, and turn them into parameters. A model extends this with its own steps."""
        values = record.values
        for name in cls.ABOVE_ZERO.split():
            if values[name] <= 0:
                raise InputError(f"{name} of {cls.__name__} must be above zero, not {values[name]:g}")
        for name in cls.TO_SYSTEM_BASE.split():
            values[name] *= record.source["Sn"] / record.base_mva
        if any(name[0] == "T" and name != "THETAP" and value < 0 for name, value in values.items()):
            record.remarks.append("has a negative time constant")

    def add_fields(self, more: str = "") -> None:
        """Make a parameter of each numeric field, and of each of `more`, which `read` works out."""
        for name in (*self.FIELDS.split(), *more.split()):
            if not name.startswith(("ID", "busr")):
                self.parameters(name.partition("/")[0])

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        """Whether a record of that kind can act on a device of this model with these parameters."""
        return True


Declared = TypeVar("Declared", bound=type[DyrModel])
DYR_MODELS: dict[str, type[DyrModel]] = {}


def dyr_model(model: Declared) -> Declared:
    """Make a declaration known under its class's name."""
    DYR_MODELS[model.__name__] = model
    return model
