"""Exciters with an alternator."""

from andes.core.block import Piecewise
from andes.models import exciter

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED
from psstune.simulator.models.exciters.base import SATURATION, ExciterRecord, RotatingExciter


@dyr_model
class EXAC1(RotatingExciter):
    """An alternator behind a rectifier. The rest of the family differs in the regulator."""

    FIELDS = f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {SATURATION}"
    CHECKED_AGAINST = Reference.PSSE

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


@dyr_model
class ESAC1A(EXAC1):
    FIELDS = f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {SATURATION} VRMAX VRMIN"

    def regulator(self, initial: str) -> str:
        return self.clip("VR", self.amplifier(initial, "VAMIN", "VAMAX"), "VRMIN", "VRMAX")


@dyr_model
class EXAC2(EXAC1):
    FIELDS = f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {SATURATION}"
    CHECKED_AGAINST = Reference.BY_HAND

    def regulator(self, initial: str) -> str:
        amplified = self.amplifier(f"{initial} * (1 / KB + KH)", "VAMIN", "VAMAX")
        gated = self.clip("gate", f"{amplified} - KH * VFE", f"-{UNLIMITED}", "KL * (VLR - VFE)")
        return self.clip("VR", f"KB * {gated}", "VRMIN", "VRMAX")


@dyr_model
class EXAC4(exciter.EXAC4, ExciterRecord):
    FIELDS = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"
    CHECKED_AGAINST = Reference.BY_HAND


@dyr_model
class AC8B(exciter.AC8B, ExciterRecord):
    FIELDS = f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {SATURATION}"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        record.remarks.append("runs without its limits VFEMAX and VEMIN")
