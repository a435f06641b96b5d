"""Steam turbines."""

from andes.models import governor

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Reading, Reference, dyr_model


@dyr_model
class TGOV1(governor.TGOV1, DyrModel):
    KIND = "governor"
    FIELDS = "R T1 VMAX VMIN T2 T3 Dt"
    ABOVE_ZERO = "R"
    CHECKED_AGAINST = Reference.PSSE


@dyr_model
class IEESGO(governor.IEESGO, DyrModel):
    KIND = "governor"
    FIELDS = "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"
    TO_SYSTEM_BASE = "K1"
    CHECKED_AGAINST = Reference.TIME_DOMAIN


@dyr_model
class IEEEG1(governor.IEEEG1, DyrModel):
    KIND = "governor"
    FIELDS = "BUS2 ID2 K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
    ABOVE_ZERO = "T3"
    TO_SYSTEM_BASE = "UO UC"
    CHECKED_AGAINST = Reference.NOTHING

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values, second_shaft = record.values, ("K2", "K4", "K6", "K8")
        record.note_bypassed("T2", "T1")
        if values["BUS2"]:
            values["syn2"] = record.grid.machine(values["BUS2"], values["ID2"])
        elif any(values[name] for name in second_shaft):
            record.remarks.append("has no second machine, so K2, K4, K6 and K8 are left out")
            values |= dict.fromkeys(second_shaft, 0.0)
        # ANDES scales K1…K8 to add up to 1, so what it takes out goes into the valve's gain and limits.
        total = sum(values[f"K{number}"] for number in range(1, 9))
        if total <= 0:
            raise InputError("K1 to K8 of IEEEG1 must add up to more than zero")
        for name in ("K", "UO", "UC", "PMAX", "PMIN"):
            values[name] *= total
