"""Loads that are more than an admittance in the dynamics. A case in any format may have them."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from andes.core import ExtAlgeb, IdxParam, Model, ModelData

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Reading, Reference, dyr_model
from psstune.simulator.models.diagram import Diagram

# At a low voltage PSS/E lets loads give way. Here constant power becomes an admittance, and constant current
# follows the curve that OpenIPSL fitted to PSS/E's, scaled to be 1 at its knee.
_POWER_KNEE_PU, _CURRENT_KNEE_PU = 0.7, 0.5

Terms = tuple[tuple[float, float], ...]  # up to three, each a share and an exponent of the voltage


@dataclass(frozen=True)
class LoadModel:
    p: Terms
    q: Terms
    p_frequency: float = 0.0  # the change for a unit change in frequency
    q_frequency: float = 0.0

    @property
    def is_admittance(self) -> bool:
        return all(power == 2 for share, power in self.p + self.q if share) and not self.follows_frequency

    @property
    def follows_frequency(self) -> bool:
        return bool(self.p_frequency or self.q_frequency)

    def parameters(self) -> dict[str, float]:
        values = (
            {"p_frequency": self.p_frequency, "q_frequency": self.q_frequency}
            if self.follows_frequency
            else {}
        )
        for side, terms in (("p", self.p), ("q", self.q)):
            for number, (share, exponent) in enumerate(terms):
                values |= {f"{side}_share{number}": share, f"{side}_exponent{number}": exponent}
        return values


def _by_voltage(v: str, exponent: str) -> str:
    square = f"({v}**2 + 1e-12)"
    curve = (
        f"({square} / {_CURRENT_KNEE_PU**2})**0.3845 * exp(1.502 * "
        f"({_CURRENT_KNEE_PU}**1.769 - {square}**0.8845))"
    )
    as_admittance = f"{_POWER_KNEE_PU}**({exponent} - 2) * {v}**2"
    plain = f"{square}**({exponent} / 2)"
    return (
        f"Piecewise(({as_admittance}, ({v} < {_POWER_KNEE_PU}) & ({exponent} < 1)), ({plain} * ({curve})**(2 "
        f"- {exponent}), ({v} < {_CURRENT_KNEE_PU}) & ({exponent} < 2)), ({plain}, True))"
    )


class VoltageLoad(ModelData, Model, Diagram):
    """P = P0 · Σ share · (V / V0)^exponent, and Q likewise."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="Bus", mandatory=True)
        self.parameters("p0 q0")
        Model.__init__(self, system, config)
        self.group, self.flags.tds = "DynLoad", True
        self.a, self.v = (ExtAlgeb(model="Bus", src=name, indexer=self.bus) for name in "av")
        self.constant("v0", "v")
        self.a.e_str, self.v.e_str = self.demand("p"), self.demand("q")

    def demand(self, side: str) -> str:
        terms = []
        for number in range(3):
            share, exponent = f"{side}_share{number}", f"{side}_exponent{number}"
            self.parameters(f"{share} {exponent}")
            now, start = (_by_voltage(voltage, exponent) for voltage in ("v", "v0"))
            terms.append(f"{self.constant(f'{side}_weight{number}', f'{share} / {start}')} * {now}")
        return f"{side}0 * ({' + '.join(terms)})"


class FrequencyLoad(VoltageLoad):
    """The same, times 1 + factor · (the bus's frequency deviation)."""

    def demand(self, side: str) -> str:
        if side == "p":
            self.parameters("p_frequency q_frequency")
            self.bus_frequency("slip", "a")
        return f"{super().demand(side)} * (1 + {side}_frequency * slip)"


@dyr_model
class IEELAL(DyrModel):
    """The load model of IEEE's 1993 task force. Its five records differ in which loads they are for."""

    KIND = "load"
    FIELDS = "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6"
    CHECKED_AGAINST = Reference.BY_HAND
    SELECTS: ClassVar[str | None] = (
        None  # what the record's first number is. A later class outranks an earlier one.
    )

    @classmethod
    def read(cls, record: Reading) -> None:
        values, sides = record.values, []
        for numbers in ("123", "456"):
            total = sum(values[f"a{number}"] for number in numbers)
            if not total:
                raise InputError(f"a{numbers[0]} to a{numbers[-1]} of {cls.__name__} add up to zero")
            if not math.isclose(total, 1, abs_tol=1e-3):
                record.remarks.append("has shares that do not add up to 1, so they were scaled to do so")
            sides.append(tuple((values[f"a{number}"] / total, values[f"n{number}"]) for number in numbers))
        values["model"] = LoadModel(sides[0], sides[1], values["a7"], values["a8"])


@dyr_model
class IEELAR(IEELAL):
    SELECTS = "area"


@dyr_model
class IEELZN(IEELAL):
    SELECTS = "zone"


@dyr_model
class IEELOW(IEELAL):
    SELECTS = "owner"


@dyr_model
class IEELBL(IEELAL):
    SELECTS = "bus"
