"""Synchronous machines. PSS/E holds the mechanical power where ANDES holds the torque."""

import math
from collections.abc import Mapping
from typing import Any

from andes.core import ConstService
from andes.models import synchronous

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Kind, Reading, Reference, dyr_model

_SWING = "ue * ((tm - D * (omega - 1)) / omega - te)"


class _Machine(DyrModel):
    KIND = "machine"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if record.values["H"] < 0:
            raise InputError(f"H of {cls.__name__} cannot be negative")
        record.values |= {"M": 2 * record.values["H"], "ra": record.source["ra"]}

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        return kind == "exciter" or (kind == "governor" and values["M"] > 0)


@dyr_model
class GENCLS(synchronous.GENCLS, _Machine):
    """With H = 0 it is an infinite bus behind its source impedance."""

    FIELDS = "H D"
    CHECKED_AGAINST = Reference.BY_HAND

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.M.property["non_zero"] = False
        self.free = ConstService(v_str="Indicator(M > 0)")
        self.omega.e_str = f"free * ({_SWING}) + (1 - free) * (1 - omega)"
        self.delta.e_str = "free * 2 * pi * fn * (omega - 1) + (1 - free) * (delta0 - delta)"
        self.delta.t_const = self.free

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        record.values["xd1"] = record.source["xs"]

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        return kind != "exciter" and super().carries(kind, values)


@dyr_model
class GENROU(synchronous.GENROU, _Machine):
    FIELDS = "Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xl S10 S12"
    ABOVE_ZERO = "H Td10"
    CHECKED_AGAINST = Reference.PSSE

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.omega.e_str = _SWING

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        if "xq1" not in values:  # a salient pole's one q-axis winding takes the transient one's place
            values |= {"xq1": values["xd2"], "Tq10": values["Tq20"], "Tq20": 0.0}
        values["xq2"] = values["xd2"]
        if values["xl"] in (values["xd"], values["xd1"], values["xq1"]) or values["xd2"] <= 0:
            raise InputError(f"{cls.__name__} needs X''d above zero, and Xl below the other reactances")
        if not values["xl"] <= values["xd2"] <= values["xd1"] <= values["xd"]:
            record.remarks.append("has reactances out of the order Xl ≤ X''d ≤ X'd ≤ Xd")
        if not math.isclose(record.source["xs"], values["xd2"], rel_tol=0.02):
            record.remarks.append("has an X''d, which is used, that differs from ZSORCE in the raw file")


@dyr_model
class GENROE(GENROU):
    """Saturation is S10 · flux^n, through the two given points."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.SAT_A.v_str = "S10 * Indicator(S12 > 0)"
        self.SAT_B.v_str = "log(safe_div(S12, S10) + Indicator(S10 * S12 <= 0)) / log(1.2)"
        self.Se0.v_str = "SAT_A * psi20_abs**SAT_B"
        self.Se.e_str = "SAT_A * psi2**SAT_B - Se"


@dyr_model
class GENSAE(GENROE):
    """A round rotor's equations with one q-axis winding."""

    FIELDS = "Td10 Td20 Tq20 H D xd xq xd1 xd2 xl S10 S12"


@dyr_model
class GENSAL(GENROU):
    """Like GENSAE, but the saturation is quadratic, in E'q, and on the d axis only."""

    FIELDS = GENSAE.FIELDS

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        transient = "(psi2d0 + (xd1 - xd2) * Id0)"
        self.Se0.v_str, self.Se.e_str = "0", "-Se"
        self.vf0.v_str = (
            f"psi2d0 + (xd - xd2) * Id0 + Indicator({transient} >= SAT_A) * SAT_B * ({transient} - SAT_A)**2"
        )
        self.e1q0.v_str = transient
        self.e2d0.v_str = f"{transient} - (xd1 - xl) * Id0"
        self.SL.u = self.e1q
        self.XadIfd.e_str += " + SL_z0 * SAT_B * (e1q - SAT_A)**2"
