"""Exciters with a DC commutator machine."""

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.exciters.base import SATURATION, RotatingExciter


@dyr_model
class ESDC1A(RotatingExciter):
    """The family of DC exciters. KE = 0 asks for the value that starts the regulator at a tenth of VRMAX."""

    FIELDS = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH {SATURATION}"
    CHECKED_AGAINST = Reference.BY_HAND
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

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        if values["VRMAX"] == 0:  # asks for the value that just reaches E2
            values["VRMAX"] = (values["SE2"] + max(values["KE"], 0)) * values["E2"]
            values["VRMIN"] = -values["VRMAX"]


@dyr_model
class IEEET1(ESDC1A):
    FIELDS = f"TR KA TA VRMAX VRMIN KE TE KF TF SWITCH {SATURATION}"
    DERIVED = f"{ESDC1A.DERIVED} TB TC"


@dyr_model
class IEEEX1(ESDC1A):
    pass


@dyr_model
class ESDC2A(ESDC1A):
    SUPPLY = "vbus"


@dyr_model
class EXDC2(ESDC2A):
    pass
