"""Synchronous machines. PSS/E holds the mechanical power where ANDES holds the torque."""

import math
from collections.abc import Mapping
from typing import Any

from andes.core import ConstService, NumParam
from andes.models import synchronous
from andes.models.synchronous.genbase import Flux0, GENBase, GENBaseData

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Kind, Reading, Reference, dyr_model
from psstune.simulator.models.diagram import clipped, where
from psstune.simulator.models.saturation import FALLS, excess, fit_quadratic

_SWING = "ue * ((tm - D * (omega - 1)) / omega - te)"
_AIR_GAP_VOLTAGE = "sqrt((vq + ra * Iq + xl * Id)**2 + (vd + ra * Id - xl * Iq)**2 + 1e-18)"
_MOST_COMPENSATION = "0.4"  # of GENQEC's KW·Id, as InterPSS found in PSS/E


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


def _check_windings(model: str, record: Reading) -> None:
    values = record.values
    if values["xd2"] <= 0:
        raise InputError(f"{model} needs X''d above zero")
    if not values["xl"] <= values["xd2"] <= values["xd1"] <= values["xd"]:
        record.remarks.append("has reactances out of the order Xl ≤ X''d ≤ X'd ≤ Xd")
    if not math.isclose(record.source["xs"], values["xd2"], rel_tol=0.02):
        record.remarks.append("has an X''d, which is used, that differs from ZSORCE in the raw file")
    if values["xl"] in (values["xd"], values["xd1"], values["xq1"], values["xd2"]):
        record.remarks.append("has an Xl equal to X''d or another reactance, so Xl was lowered by 0.01%")
        values["xl"] *= 0.9999
    if values["S10"] > 0 and values["S12"] * 1.2 <= values["S10"]:
        record.remarks.append(FALLS)
        values |= {"S10": 0.0, "S12": 1.0}


@dyr_model
class GENCLS(synchronous.GENCLS, _Machine):
    """With H = 0 it is an infinite bus behind its source impedance.

    Its voltage does not follow the speed, so what ANDES calls its torque is a power.
    """

    FIELDS = "H D"
    CHECKED_AGAINST = Reference.PSSE

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.M.property["non_zero"] = False
        self.free = ConstService(v_str="Indicator(M > 0)")
        self.omega.e_str = "free * ue * (tm - te - D * (omega - 1)) / omega + (1 - free) * (1 - omega)"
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
        _check_windings(cls.__name__, record)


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


class _SaturatedReactances(GENBaseData, GENBase, Flux0, _Machine):
    """A machine in which every mutual reactance saturates, and X''q may differ from X''d."""

    ABOVE_ZERO = "H Td10"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["xq2"] = values["xq2"] or values["xd2"]
        if not (values["Tq10"] and values["xq1"]):  # a salient pole
            values |= {"Tq10": 0.0, "xq1": values["xq"]}
        _check_windings(cls.__name__, record)
        fit_quadratic(record, (1.0, values["S10"]), (1.2, values["S12"] * (values["S10"] > 0)))

    def __init__(self, system: Any, config: Any, own_parameters: str) -> None:
        GENBaseData.__init__(self)
        self.parameters(f"Td10 Td20 Tq10 Tq20 SAT_A SAT_B {own_parameters}")
        for name in ("xd", "xq", "xq1", "xd2", "xq2"):
            setattr(self, name, NumParam(default=1.0, z=True))
        GENBase.__init__(self, system, config)
        Flux0.__init__(self)
        self.omega.e_str = _SWING
        self.constant("along", "p0 / v")
        self.constant("across", "q0 / v")
        self.constant("flux0", "sqrt({}**2 + {}**2)".format(*_voltage_behind("xl")))

    def start(self, direct: str, quadrature: str) -> None:
        """All but the field voltage, from what saturation divides each axis's mutual reactances by."""
        real, imaginary = _voltage_behind(f"(xl + (xq - xl) / {quadrature})")
        load_angle = self.constant("load_angle", f"atan2({imaginary}, {real})")
        sine, cosine = f"sin({load_angle})", f"cos({load_angle})"
        initial = {
            "delta0": f"a + {load_angle}",
            "vd0": f"v * {sine}",
            "vq0": f"v * {cosine}",
            "Id0": f"along * {sine} + across * {cosine}",
            "Iq0": f"along * {cosine} - across * {sine}",
            "psid0": "vq0 + ra * Iq0",
            "psiq0": "-vd0 - ra * Id0",
            "tm0": "psid0 * Iq0 - psiq0 * Id0",
            "e2q0": f"psid0 + (xl + (xd2 - xl) / {direct}) * Id0",
        }
        for name, value in initial.items():
            self.constant(name, value)

    def connect_stator(self, direct: str, quadrature: str) -> None:
        """To the subtransient voltages e2q and e2d."""
        self.Id.e_str += f" + (xl + (xd2 - xl) / {direct}) * Id - e2q"
        self.Iq.e_str += f" + (xl + (xq2 - xl) / {quadrature}) * Iq + e2d"


def _voltage_behind(reactance: str) -> tuple[str, str]:
    """At the start. With the terminal voltage as the reference, the current is  along − j·across."""
    return f"(v + ra * along + {reactance} * across)", f"({reactance} * along - ra * across)"


@dyr_model
class GENTPJ(_SaturatedReactances):
    """It saturates with the air-gap flux plus KIS times the current."""

    FIELDS = "Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xq2 xl S10 S12 KIS"
    ALSO_CALLED = "GENTPJ1 GENTPJU1"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        for axis in "dq":  # the equations divide by the difference
            if values[f"x{axis}1"] == values[f"x{axis}2"]:
                values[f"x{axis}2"] *= 0.9999
                values[f"T{axis}20"] = 0.0

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "KIS")
        self.constant("level0", "flux0 + KIS * sqrt(along**2 + across**2) * sys_mva / Sn")
        self.constant("Sd0", f"1 + {excess('level0')} / level0")
        self.constant("Sq0", "1 + xq / xd * (Sd0 - 1)")
        self.start("Sd0", "Sq0")
        self.constant("vf0", "Sd0 * e2q0 + (xd - xd2) * Id0")
        current = "sqrt(Id**2 + Iq**2 + 1e-18) * sys_mva / Sn"
        level = self.signal("level", f"{_AIR_GAP_VOLTAGE} + KIS * {current}", "level0")
        direct = self.signal("Sd", f"1 + {excess(level)} / {level}", "Sd0")
        quadrature = f"(1 + xq / xd * ({direct} - 1))"
        self.XadIfd.e_str = f"{direct} * (e1q + (xd - xd1) / (xd1 - xd2) * (e1q - e2q)) - XadIfd"
        self.state("e1q", "vf - XadIfd", "Td10", "e2q0 + (xd1 - xd2) * Id0 / Sd0")
        self.state(
            "e1d",
            f"-{quadrature} * (e1d + (xq - xq1) / (xq1 - xq2) * (e1d - e2d))",
            "Tq10",
            "(xq - xq1) * Iq0 / Sq0",
        )
        self.state("e2q", f"{direct} * (e1q - e2q) - (xd1 - xd2) * Id", "Td20", "e2q0")
        self.state("e2d", f"{quadrature} * (e1d - e2d) + (xq1 - xq2) * Iq", "Tq20", "(xq - xq2) * Iq0 / Sq0")
        self.connect_stator(direct, quadrature)


@dyr_model
class GENQEC(_SaturatedReactances):
    """GENROU's windings, saturated alike on both axes by the air-gap flux.

    SATFLAG is 0 for GENROE's exponential curve, and 1 for GENROU's quadratic one. PSS/E runs 2 and -1 as 1.
    KW raises the field current with the load.

    The fields were checked against InterPSS and, but for H and D, PowerSystems.jl. The equations were checked
    against InterPSS and PowerSimulationsDynamics.jl.
    """

    FIELDS = "SATFLAG Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xq2 xl S10 S12 KW"
    ALSO_CALLED = "GENQECU"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        values = record.values
        if values["SATFLAG"] not in (-1, 0, 1, 2):
            raise InputError(f"SATFLAG of GENQEC must be -1, 0, 1 or 2, not {values['SATFLAG']:g}")
        if values["KW"] < 0:
            raise InputError(f"KW of GENQEC cannot be negative, but is {values['KW']:g}")
        values["SATFLAG"] = float(values["SATFLAG"] != 0)
        super().read(record)
        if values["SATFLAG"] == 0:
            saturates = values["S10"] > 0
            exponent = math.log(values["S12"] / values["S10"], 1.2) if saturates else 1.0
            values |= {"SAT_A": values["S10"] * saturates, "SAT_B": exponent}

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "SATFLAG KW")

        def saturation(flux: str) -> str:
            return f"1 + {where('SATFLAG > 0', f'{excess(flux)} / {flux}', f'SAT_A * {flux}**SAT_B')}"

        def compensation(current: str) -> str:
            share = clipped(f"KW * {current} * sys_mva / Sn", f"-{_MOST_COMPENSATION}", _MOST_COMPENSATION)
            return f"(1 - {share})"

        self.constant("Sat0", saturation("flux0"))
        self.start("Sat0", "Sat0")
        self.constant("vf0", f"(Sat0 * e2q0 + (xd - xd2) * Id0) / {compensation('Id0')}")
        flux = self.signal("flux", f"{_AIR_GAP_VOLTAGE} / omega", "flux0")
        self.signal("Sat", saturation(flux), "Sat0")

        d_drive, q_drive = (
            "(Sat * (e1q - psi1d) - (xd1 - xl) * Id)",
            "(Sat * (e1d - psi1q) + (xq1 - xl) * Iq)",
        )
        d_share, q_share = (
            self.constant(f"{axis}_share", f"(x{axis}1 - x{axis}2) / (x{axis}1 - xl)") for axis in "dq"
        )
        d_current, q_current = (
            f"(Id + {d_share} / (xd1 - xl) * {d_drive})",
            f"(Iq - {q_share} / (xq1 - xl) * {q_drive})",
        )
        self.XadIfd.e_str = f"(Sat * e1q + (xd - xd1) * {d_current}) / {compensation('Id')} - XadIfd"
        self.state("e1q", "vf - XadIfd", "Td10", "e2q0 + (xd1 - xd2) * Id0 / Sat0")
        self.state("e1d", f"(xq - xq1) * {q_current} - Sat * e1d", "Tq10", "(xq - xq1) * Iq0 / Sat0")
        self.state("psi1d", d_drive, "Td20", "e2q0 - (xd2 - xl) * Id0 / Sat0")
        self.state("psi1q", q_drive, "Tq20", "(xq - xl) * Iq0 / Sat0")
        self.signal("e2q", f"e1q + {d_share} * (psi1d - e1q)")
        self.signal("e2d", f"e1d + {q_share} * (psi1q - e1d)")
        self.connect_stator("Sat", "Sat")
        # Unlike in PSS/E's older machines, the internal voltage follows the speed.
        self.psid.e_str += " - (omega - 1) * e2q"
        self.psiq.e_str += " - (omega - 1) * e2d"
