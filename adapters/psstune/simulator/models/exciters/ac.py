"""Exciters with an alternator."""

from psstune.simulator.models.declaration import Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED, clipped, most, where
from psstune.simulator.models.exciters.base import SATURATION, Exciter, RotatingExciter


class _Alternator(RotatingExciter):
    """An alternator behind a rectifier. The family differs in the regulator, which may use VFE."""

    CHECKED_AGAINST = Reference.BY_HAND
    STAGES = "TC/TB"

    def regulator(self, initial: str) -> str:
        raise NotImplementedError

    def amplifier(self, initial: str, low: str, high: str) -> str:
        self.rate_feedback("VFE")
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
        demand = self.constant("VFE0", f"{self.field_current(initial)} + KD * vf0")
        voltage = self.held_state(
            "VE", f"{self.regulator(demand)} - VFE", "TE", initial, *self.voltage_limits()
        )
        self.signal("VFE", f"{self.field_current(voltage)} + KD * XadIfd", demand)
        return self.rectified(voltage)

    def voltage_limits(self) -> tuple[str, str]:
        if "VFEMAX" not in self.FIELDS:
            return "1e-6", UNLIMITED
        highest = f"(VFEMAX - KD * XadIfd) * VE_x / ({self.field_current('VE_x')} + 1e-9)"
        return most("VEMIN", "1e-6"), where("VFEMAX > 0", highest, UNLIMITED)


@dyr_model
class EXAC1(_Alternator):
    FIELDS = f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {SATURATION}"
    CHECKED_AGAINST = Reference.PSSE

    def regulator(self, initial: str) -> str:
        return self.amplifier(initial, "VRMIN", "VRMAX")


@dyr_model
class ESAC1A(_Alternator):
    FIELDS = f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {SATURATION} VRMAX VRMIN"
    CHECKED_AGAINST = Reference.PSSE

    def regulator(self, initial: str) -> str:
        return self.clip("VR", self.amplifier(initial, "VAMIN", "VAMAX"), "VRMIN", "VRMAX")


@dyr_model
class EXAC2(_Alternator):
    FIELDS = f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {SATURATION}"
    ABOVE_ZERO = "KA KB"

    def regulator(self, initial: str) -> str:
        amplified = self.amplifier(f"{initial} * (1 / KB + KH)", "VAMIN", "VAMAX")
        gated = self.clip("gate", f"{amplified} - KH * VFE", f"-{UNLIMITED}", "(VLR - VFE) * KL")
        return self.clip("VR", f"KB * {gated}", "VRMIN", "VRMAX")


@dyr_model
class ESAC6A(_Alternator):
    FIELDS = f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE {SATURATION}"
    STAGES = "TK/TA TC/TB TJ/TH"

    def regulator(self, initial: str) -> str:
        overload = self.stage(
            "LLH", self.signal("VH", clipped("KH * (VFE - VFELIM)", "0", "VHMAX")), "TJ", "TH"
        )
        error = self.error(f"({initial} + {overload}) / KA", feedback="0")
        first = self.stage("LLA", f"KA * {error}", "TK", "TA")
        lagged = self.held_lag("LL", first, "TB", first, "VAMIN", "VAMAX")
        shaped = f"{lagged} + {self.quotient('LL_direct', 'TC', 'TB')} * ({first} - {lagged})"
        amplified = self.clip("VA", shaped, "VAMIN", "VAMAX")
        return self.clip("VR", f"{amplified} - {overload}", "vbus * VRMIN", "vbus * VRMAX")


@dyr_model
class AC7B(_Alternator):
    FIELDS = (
        "TR KPR KIR KDR TDR VRMAX VRMIN KPA KIA VAMAX VAMIN KP KL KF1 KF2 KF3 TF KC KD KE TE "
        f"VFEMAX VEMIN {SATURATION}"
    )
    ABOVE_ZERO = ""
    STAGES = "KDR/TDR"
    RATE_FEEDBACK = "KF3 TF"

    def regulator_supply(self) -> str:
        return f"(KP * vbus + 1 - {self.is_set('KP')})"

    def regulator(self, initial: str) -> str:
        supply = self.regulator_supply()
        firing = f"{initial} / {supply}"
        wanted = f"({self.resting_error('VA', 'KPA', 'KIA', firing)} + KF1 * vf0 + KF2 * {initial})"
        self.rate_feedback("VFE", "KF3")
        outer = self.pid_control("VR", "KPR KIR KDR TDR", wanted, "VRMIN", "VRMAX")
        inner = self.pi_control(
            "VA", f"{outer} - KF1 * vout - KF2 * VFE", ("KPA", "KIA"), firing, "VAMIN", "VAMAX"
        )
        return self.clip("bridge", f"{supply} * {inner}", "-KL * VFE", UNLIMITED)


@dyr_model
class AC7C(AC7B):
    """With SW2 = 2 it feeds itself, from its own output. VOS has no effect while the limiters are idle.

    The fields and the diagram were checked against VeraGrid and InterPSS.
    VeraGrid's record has the SCL flag, and InterPSS's lacks it.
    """

    FIELDS = f"OEL UEL SCL VOS SW1 SW2 {AC7B.FIELDS} KI XL THETAP KC1 VBMAX KR"
    MAY_LACK = "SCL"

    def regulator_supply(self) -> str:
        return self.signal("VB_used", where("SW2 < 1.5", self.switched_supply("KC1 * VFE"), "KR * vout"))


@dyr_model
class AC8B(_Alternator):
    FIELDS = f"TR KPR KIR KDR TDR VPIDMAX VPIDMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {SATURATION}"
    STAGES = "KDR/TDR"

    def regulator(self, initial: str) -> str:
        control = self.pid_control(
            "PID", "KPR KIR KDR TDR", f"{initial} / KA", "VPIDMIN", "VPIDMAX", feedback="0"
        )
        return self.held_lag("VR", f"KA * {control}", "TA", initial, "VRMIN", "VRMAX")


@dyr_model
class AC8C(AC8B):
    """VOS has no effect while the limiters are idle.

    The fields and the diagram were checked against VeraGrid and InterPSS.
    VeraGrid's record has the SCL flag, and InterPSS's lacks it.
    """

    FIELDS = f"OEL UEL SCL VOS SW1 {AC8B.FIELDS} KP KI XL THETAP KC1 VBMAX"
    MAY_LACK = "SCL"

    def regulator(self, initial: str) -> str:
        supply = self.switched_supply("KC1 * VFE")
        return f"{supply} * {super().regulator(f'({initial} / {supply})')}"


@dyr_model
class EXAC4(Exciter):
    """Its alternator is held at a constant voltage, so only the controlled rectifier is left."""

    FIELDS = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"
    STAGES = "TC/TB"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        error = self.clip("VI", self.error("vf0 / KA", feedback="0"), "VIMIN", "VIMAX")
        regulator = self.lag("VR", f"KA * {self.stage('LL', error, 'TC', 'TB')}", "TA")
        return self.clip("EFD", regulator, "VRMIN - KC * XadIfd", "VRMAX - KC * XadIfd")
