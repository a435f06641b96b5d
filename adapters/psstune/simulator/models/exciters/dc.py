"""Exciters with a DC commutator machine."""

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED
from psstune.simulator.models.exciters.base import SATURATION, RotatingExciter
from psstune.simulator.models.saturation import excess


class _Commutator(RotatingExciter):
    """KE = 0 asks for the value that starts the regulator at a tenth of VRMAX."""

    CHECKED_AGAINST = Reference.BY_HAND
    LOWEST_FIELD = f"-{UNLIMITED}"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        if values["VRMAX"] == 0:  # asks for the value that just reaches E2
            values["VRMAX"] = (values["SE2"] + max(values["KE"], 0)) * values["E2"]
            values["VRMIN"] = -values["VRMAX"]

    def regulator(self, initial: str) -> str:
        raise NotImplementedError

    def field_voltage(self) -> str:
        gain = self.constant("KE_used", f"KE + Indicator(KE**2 <= 0) * (VRMAX / 10 - {excess('vf0')}) / vf0")
        regulator = self.regulator(self.constant("VR0", self.field_current("vf0", gain)))
        rate = f"{regulator} - {self.field_current('EFD_x', gain)}"
        field = self.held_state("EFD", rate, "TE", "vf0", self.LOWEST_FIELD, UNLIMITED)
        self.stabilize(regulator, field)
        return field

    def stabilize(self, regulator: str, field: str) -> None:
        self.rate_feedback(field)


@dyr_model
class IEEET1(_Commutator):
    FIELDS = f"TR KA TA VRMAX VRMIN KE TE KF TF SWITCH {SATURATION}"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    def regulator(self, initial: str) -> str:
        return self.held_lag("VR", f"KA * {self.error(f'{initial} / KA')}", "TA", initial, "VRMIN", "VRMAX")


@dyr_model
class IEEET2(IEEET1):
    FIELDS = f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 {SATURATION}"
    RATE_FEEDBACK = "KF TF1 TF2"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["TF1"], values["TF2"] = sorted((values["TF1"], values["TF2"]), reverse=True)

    def stabilize(self, regulator: str, field: str) -> None:
        self.rate_feedback(self.lag("F2", regulator, "TF2"), lag="TF1")


@dyr_model
class IEEEX1(_Commutator):
    FIELDS = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH {SATURATION}"
    STAGES = "TC/TB"
    SUPPLY = "1"

    def regulator(self, initial: str) -> str:
        shaped = self.stage("LL", self.error(f"{initial} / KA"), "TC", "TB")
        return self.held_lag(
            "VR", f"KA * {shaped}", "TA", initial, f"{self.SUPPLY} * VRMIN", f"{self.SUPPLY} * VRMAX"
        )


@dyr_model
class ESDC1A(IEEEX1):
    """Unlike the older type's, its field voltage cannot reverse."""

    LOWEST_FIELD = "0"


@dyr_model
class EXDC1(IEEEX1):
    """PSLF's name for IEEEX1. Its exciter is on the generator's shaft, and its feedback has a second lag."""

    FIELDS = IEEEX1.FIELDS.replace("SWITCH", "TF2")

    def field_voltage(self) -> str:
        return f"omega * {super().field_voltage()}"

    def stabilize(self, regulator: str, field: str) -> None:
        self.rate_feedback(self.lag("F2", field, "TF2"))


@dyr_model
class ESDC2A(ESDC1A):
    SUPPLY = "vbus"


@dyr_model
class EXDC2(IEEEX1):
    SUPPLY = "vbus"


@dyr_model
class DC4B(_Commutator):
    FIELDS = f"OEL UEL TR KP KI KD TD VRMAX VRMIN KA TA KE TE KF TF VEMIN {SATURATION}"
    STAGES = "KD/TD"
    LOWEST_FIELD = "VEMIN"

    def regulator(self, initial: str) -> str:
        control = self.pid_control("PID", "KP KI KD TD", f"{initial} / KA / vbus", "VRMIN / KA", "VRMAX / KA")
        return self.held_lag("VR", f"KA * vbus * {control}", "TA", initial, "vbus * VRMIN", "vbus * VRMAX")


@dyr_model
class DC4C(_Commutator):
    """The fields and the diagram were checked against VeraGrid and InterPSS."""

    FIELDS = (
        f"OEL UEL SCL SW1 TR KPR KIR KDR TDR VRMAX VRMIN KA TA KE TE KF TF VEMIN {SATURATION} "
        "KP KI XL THETAP KC1 VBMAX"
    )
    STAGES = "KDR/TDR"
    LOWEST_FIELD = "VEMIN"

    def regulator(self, initial: str) -> str:
        supply = self.switched_supply(f"KC1 * {self.field_current('EFD_x', 'KE_used')}")
        firing = f"{initial} / {supply}"
        control = self.pid_control("PID", "KPR KIR KDR TDR", f"{firing} / KA", "VRMIN / KA", "VRMAX / KA")
        return f"{supply} * {self.held_lag('VR', f'KA * {control}', 'TA', firing, 'VRMIN', 'VRMAX')}"


@dyr_model
class ESAC8B(_Commutator):
    """It is for an alternator, but without the rectifier's load it has a commutator machine's equations."""

    FIELDS = f"TR KP KI KD TD KA TA VRMAX VRMIN TE KE {SATURATION}"
    STAGES = "KD/TD"
    LOWEST_FIELD = "0"

    def regulator(self, initial: str) -> str:
        control = self.pid_control(
            "PID", "KP KI KD TD", f"{initial} / KA", f"-{UNLIMITED}", UNLIMITED, feedback="0"
        )
        return self.held_lag("VR", f"KA * {control}", "TA", initial, "VRMIN", "VRMAX")

    def stabilize(self, regulator: str, field: str) -> None:
        """Its derivative gain does that."""
