"""What the declaration of a dyr model holds. docs/architecture.md shows how to write one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Literal, Protocol, TypeVar

from psstune.base.errors import InputError
from psstune.base.tunable import TunableParts
from psstune.psse.dyr import DyrRecord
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
_NO_RATE_LIMIT = 99  # pu/s; what files write for none
_NOT_TIMES = ("THETAP", "TMIN", "TMAX", "Thld")
_BUS_FIELDS = {"busr": "remote bus", "busr2": "second remote bus", "BUS1": "BUS1", "BUS2": "BUS2"}


class Reference(StrEnum):
    """What a model's equations were checked against."""

    PSSE = "PSS/E's trace"
    OTHER_TOOL = "another tool's trace or modes"
    BY_HAND = "a hand calculation"


class Surroundings(Protocol):
    """Finds what a record points at: a machine's name, or a branch's row."""

    def machine(self, bus: float, unit_id: str) -> str: ...

    def branch(self, first: float, second: float, circuit: str) -> Mapping[str, Any] | None: ...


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

    def read_deadband(self, lower: str = "", upper: str = "") -> None:
        """A deadband lies around zero, so an edge on the wrong side of zero is mirrored, with a warning."""
        for edge, sign, found, taken in (
            (lower, -1, "positive", "negative"),
            (upper, 1, "negative", "positive"),
        ):
            if edge and sign * self.values[edge] < 0:
                self.values[edge] *= -1
                self.remarks.append(
                    f"has a deadband with a {found} {edge}, which was taken as {taken}; "
                    "how PSS/E reads that is not known"
                )

    def note_rate_limits(self, lag: str, *rates: str) -> None:
        if not self.values[lag] and any(0 < abs(self.values[name]) < _NO_RATE_LIMIT for name in rates):
            self.remarks.append(f"has no lag {lag}, so it runs without its rate limits {', '.join(rates)}")


class DyrModel(Diagram):
    """A mixin that makes an ANDES model the one place that knows a dyr model.

    Fields and equations are on the unit's own base. Each kind's base class converts what goes in and out.
    """

    KIND: ClassVar[Kind]
    FIELDS: str  # in PSS/E's order. A/B holds that ratio, and one that starts with ID holds text.
    ALSO_CALLED: ClassVar[str] = ""
    MAY_LACK: ClassVar[str] = ""  # idle fields, which some programs leave out of the record
    DERIVED: ClassVar[str] = ""  # parameters that `read` works out
    ABOVE_ZERO: ClassVar[str] = ""
    STAGES: ClassVar[str] = ""  # each LEAD/LAG that is bypassed, with a warning, if its lag is zero
    TUNABLE: ClassVar[TunableParts | None] = None  # the gain and stages of a stabilizer that can be retuned
    CHECKED_AGAINST: ClassVar[Reference]  # its row in docs/models.md, which a test compares

    @classmethod
    def layout(cls, record: DyrRecord) -> list[str]:
        """The names of the fields that this record has."""
        fields, idle = cls.FIELDS.split(), cls.MAY_LACK.split()
        is_short = len(record.fields) == len(fields) - len(idle)
        return [name for name in fields if not (is_short and name in idle)]

    @classmethod
    def values_of(cls, record: DyrRecord) -> dict[str, Any]:
        """A record's fields by name, with zero for any idle one that it lacks."""
        return dict.fromkeys(cls.MAY_LACK.split(), 0.0) | record.values(cls.layout(record))

    @classmethod
    def read(cls, record: Reading) -> None:
        """Check the values, and turn them into parameters. A model extends this with its own steps."""
        values = record.values
        for name in cls.ABOVE_ZERO.split():
            if values[name] <= 0:
                raise InputError(f"{name} of {cls.__name__} must be above zero, not {values[name]:g}")
        for name, value in values.items():
            if name.upper().endswith(("FLAG", "CSWITCH")) and value not in (0, 1):
                raise InputError(f"{name} of {cls.__name__} must be 0 or 1, not {value:g}")
        for stage in cls.STAGES.split():
            record.note_bypassed(*stage.split("/"))
        if any(name[0] == "T" and name not in _NOT_TIMES and value < 0 for name, value in values.items()):
            record.remarks.append("has a negative time constant")
        for name, label in _BUS_FIELDS.items():
            if values.get(name, 0) < 0:
                values[name] *= -1
                record.remarks.append(
                    f"has a negative bus number as its {label}, which was read without its sign; "
                    "what PSS/E makes of the sign is not known"
                )

    def add_fields(self) -> None:
        for name in (*self.FIELDS.split(), *self.DERIVED.split()):
            if not name.startswith(("ID", "busr")):
                self.parameters(name.partition("/")[0])

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        """Whether a record of that kind can act on a device of this model with these parameters."""
        return True


Declared = TypeVar("Declared", bound=type[DyrModel])
DYR_MODELS: dict[str, type[DyrModel]] = {}
OTHER_NAMES: dict[str, str] = {}


def dyr_model(model: Declared) -> Declared:
    """Make a declaration known under its class's name."""
    DYR_MODELS[model.__name__] = model
    names = vars(model).get("ALSO_CALLED", "").split()
    if model.KIND in ("exciter", "stabilizer"):  # each came to PSS/E as a user's model first
        names += [f"{model.__name__}U", f"{model.__name__}U1"]
    OTHER_NAMES.update(dict.fromkeys(names, model.__name__))
    return model
