"""Exciters, from the block diagrams of IEEE 421.5 and PSS/E. Limiter inputs (UEL, OEL) are inactive."""

from typing import Any

from andes.core import Algeb
from andes.core.block import Piecewise
from andes.core.discrete import LessThan
from andes.core.service import PostInitService
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from psstune.simulator.models.diagram import UNLIMITED, Diagram


class _Exciter(ExcBaseData, ExcBase, Diagram):
    PARAMETERS = ""

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        self.parameters(self.PARAMETERS)
        ExcBase.__init__(self, system, config)
        self.signal("vi", "0")  # a stabilizer adds its output to this equation
        self.vout.e_str = f"{self.field_voltage()} - vout"

    def field_voltage(self) -> str:
        raise NotImplementedError

    def error(
        self, initial: str, sensing_lag: str = "TR", stabilizer: str = "vi", feedback: str = "VF"
    ) -> str:
        """The summing point, with the reference that gives it its initial value."""
        sensed = self.lag("sensed", "v", sensing_lag)
        self.vref = Algeb(v_str=f"v + {initial}", e_str="vref0 - vref")
        self.vref0 = PostInitService(v_str="vref")
        return self.signal("VERR", f"vref - {sensed} + {stabilizer} - {feedback}", initial)

    def rate_feedback(self, u: str) -> None:
        self.stage("VF", u, "KF", "TF", steady="0")

    def saturation_at(self, voltage: str) -> str:
        """E·SE(E) = B·(E − A)² for a constant E. `psse_devices` fits A and B to the record's two points."""
        return f"Indicator({voltage} > SAT_A) * SAT_B * ({voltage} - SAT_A)**2"

    def saturation(self, state: str) -> str:
        self.knee = LessThan(getattr(self, state), self.SAT_A)
        return f"knee_z0 * SAT_B * ({state} - SAT_A)**2"


class SCRX(_Exciter):
    PARAMETERS = "TATB TB K TE EMIN EMAX CSWITCH RCRFD"

    def field_voltage(self) -> str:
        supply = self.signal("supply", "CSWITCH + (1 - CSWITCH) * vbus")
        error = self.error(f"vf0 / {supply} / K", sensing_lag="0", feedback="0")
        shaped = self.stage("LL", error, "TATB * TB", "TB")
        bridge = self.held_lag("VR", f"K * {shaped}", "TE", f"vf0 / {supply}", "EMIN", "EMAX")
        # A negative field current flows through the crowbar resistor, if there is one.
        self.reversed = LessThan(self.XadIfd, 0)
        crowbar = f"reversed_z1 * {self.constant('has_crowbar', 'Indicator(RCRFD > 0)')}"
        return f"(1 - {crowbar}) * {supply} * {bridge} - {crowbar} * RCRFD * XadIfd"


class EXST1(_Exciter):
    PARAMETERS = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"

    def field_voltage(self) -> str:
        error = self.clip("VI", self.error("vf0 / KA"), "VIMIN", "VIMAX")
        regulator = self.lag("VR", f"KA * {self.stage('LL', error, 'TC', 'TB')}", "TA")
        self.rate_feedback(regulator)
        return self.clip("EFD", regulator, "vbus * VRMIN - KC * XadIfd", "vbus * VRMAX - KC * XadIfd")


class ESST1A(_Exciter):
    PARAMETERS = "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"

    def field_voltage(self) -> str:
        late = self.constant("late_input", "Indicator(VOS > 1.5)")
        self.overload = LessThan(self.XadIfd, self.ILR)
        initial = self.constant("VA0", "vf0 + KLR * (vf0 - ILR) * Indicator(vf0 >= ILR)")
        error = self.clip(
            "VI", self.error(f"{initial} / KA", stabilizer=f"(1 - {late}) * vi"), "VIMIN", "VIMAX"
        )
        shaped = self.stage("LL1", self.stage("LL", error, "TC", "TB"), "TC1", "TB1")
        regulator = self.held_lag("VA", f"KA * {shaped}", "TA", initial, "VAMIN", "VAMAX")
        total = self.signal("VR", f"{regulator} + {late} * vi - overload_z0 * KLR * (XadIfd - ILR)", "vf0")
        self.rate_feedback(total)
        return self.clip("EFD", total, "vbus * VRMIN", "vbus * VRMAX - KC * XadIfd")


class ESDC1A(_Exciter):
    """The family of DC exciters. KE = 0 asks for the value that starts the regulator at a tenth of VRMAX."""

    PARAMETERS = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF SAT_A SAT_B"
    SUPPLY = "1"

    def field_voltage(self) -> str:
        saturation = self.constant("SE0", self.saturation_at("vf0"))
        gain = self.constant("KE_used", f"KE + Indicator(KE**2 <= 0) * (VRMAX / 10 - {saturation}) / vf0")
        initial = self.constant("VR0", f"{gain} * vf0 + {saturation}")
        shaped = self.stage("LL", self.error(f"{initial} / KA"), "TC", "TB")
        limits = (f"{self.SUPPLY} * VRMIN", f"{self.SUPPLY} * VRMAX")
        regulator = self.held_lag("VR", f"KA * {shaped}", "TA", initial, *limits)
        field = self.state("EFD", f"{regulator} - VFE", "TE", "vf0")
        self.signal("VFE", f"{gain} * {field} + {self.saturation(field)}", initial)
        self.rate_feedback(field)
        return field


class IEEET1(ESDC1A):
    pass


class IEEEX1(ESDC1A):
    pass


class ESDC2A(ESDC1A):
    SUPPLY = "vbus"


class EXDC2(ESDC2A):
    pass


class EXAC1(_Exciter):
    """An alternator behind a rectifier. The rest of the family differs in the regulator."""

    PARAMETERS = "TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE SAT_A SAT_B"

    def regulator(self, initial: str) -> str:
        return self.amplifier(initial, "VRMIN", "VRMAX")

    def amplifier(self, initial: str, low: str, high: str) -> str:
        shaped = self.stage("LL", self.error(f"({initial}) / KA"), "TC", "TB")
        return self.held_lag("VA", f"KA * {shaped}", "TA", initial, low, high)

    def field_voltage(self) -> str:
        # The rectifier's curve, inverted on each of its three pieces. At rest the field current equals vf0.
        light = self.constant("VE_light", "vf0 * (1 + 0.577 * KC)")
        middle = self.constant("VE_middle", "vf0 * sqrt((1 + KC**2) / 0.75)")
        initial = self.constant(
            "VE0",
            f"Piecewise(({light}, KC * vf0 <= 0.433 * {light}), ({middle}, KC * vf0 <= 0.75 * {middle}), "
            "(vf0 * (1 / 1.732 + KC), True))",
        )
        demand = self.constant("VFE0", f"KE * {initial} + {self.saturation_at(initial)} + KD * vf0")
        voltage = self.held_state("VE", f"{self.regulator(demand)} - VFE", "TE", initial, "1e-6", UNLIMITED)
        self.rate_feedback(
            self.signal("VFE", f"KE * {voltage} + {self.saturation(voltage)} + KD * XadIfd", demand)
        )
        self.signal("IN", f"KC * XadIfd / {voltage}")
        curve = ("1", "1 - 0.577 * IN", "sqrt(0.75 - IN**2)", "1.732 * (1 - IN)", "0")
        self.FEX = Piecewise(u=self.IN, points=(0, 0.433, 0.75, 1), funs=curve)
        return f"{voltage} * FEX_y"


class ESAC1A(EXAC1):
    PARAMETERS = f"{EXAC1.PARAMETERS} VAMAX VAMIN"

    def regulator(self, initial: str) -> str:
        return self.clip("VR", self.amplifier(initial, "VAMIN", "VAMAX"), "VRMIN", "VRMAX")


class EXAC2(EXAC1):
    PARAMETERS = f"{ESAC1A.PARAMETERS} KB KL KH VLR"

    def regulator(self, initial: str) -> str:
        amplified = self.amplifier(f"{initial} * (1 / KB + KH)", "VAMIN", "VAMAX")
        gated = self.clip("gate", f"{amplified} - KH * VFE", f"-{UNLIMITED}", "KL * (VLR - VFE)")
        return self.clip("VR", f"KB * {gated}", "VRMIN", "VRMAX")


MODELS = (SCRX, EXST1, ESST1A, ESDC1A, ESDC2A, IEEET1, IEEEX1, EXDC2, EXAC1, ESAC1A, EXAC2)
