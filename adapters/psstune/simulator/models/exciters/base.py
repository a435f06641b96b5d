"""What all exciters share. Limiter inputs (UEL, OEL) are inactive."""

import math
from typing import Any

from andes.core import Algeb
from andes.core.discrete import LessThan
from andes.core.service import PostInitService
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Reading

SATURATION = "E1 SE1 E2 SE2"


class ExciterRecord(DyrModel):
    KIND = "exciter"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if "TC" in record.values:
            record.note_bypassed("TC", "TB")


class Exciter(ExcBaseData, ExcBase, ExciterRecord):
    DERIVED = ""  # parameters that are not fields

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        self.add_fields(self.DERIVED)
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


class RotatingExciter(Exciter):
    """One with a field winding of its own, which saturates."""

    DERIVED = "SAT_A SAT_B"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        (low, at_low), (high, at_high) = sorted(
            [(values["E1"], values["SE1"]), (values["E2"], values["SE2"])]
        )
        values["SAT_A"] = values["SAT_B"] = 0.0
        if low > 0 and at_high > 0:  # E·SE(E) = B·(E − A)² through both points
            ratio = math.sqrt(max(low * at_low, 0) / (high * at_high))
            if ratio >= 1 or low == high:
                raise InputError(
                    f"the saturation of {cls.__name__} must grow from the lower voltage to the higher"
                )
            values["SAT_A"] = (low - ratio * high) / (1 - ratio)
            values["SAT_B"] = high * at_high / (high - values["SAT_A"]) ** 2

    def saturation_at(self, voltage: str) -> str:
        """E·SE(E) = B·(E − A)² for a constant E."""
        return f"Indicator({voltage} > SAT_A) * SAT_B * ({voltage} - SAT_A)**2"

    def saturation(self, state: str) -> str:
        self.knee = LessThan(getattr(self, state), self.SAT_A)
        return f"knee_z0 * SAT_B * ({state} - SAT_A)**2"
