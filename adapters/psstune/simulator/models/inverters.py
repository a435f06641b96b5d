"""Inverter plants."""

from collections.abc import Mapping
from typing import Any

from andes.models import renewable

from psstune.simulator.models.declaration import DyrModel, Kind, Reading, Reference, dyr_model

_NEARLY_ZERO = 1e-10


class _Inverter(DyrModel):
    CHECKED_AGAINST = Reference.NOTHING

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        record.remarks.append("runs on ANDES's equations, which have not been checked against PSS/E")
        for low, high in (("dbd1", "dbd2"), ("fdbd1", "fdbd2")):
            if values.get(low) == values.get(high) == 0:  # ANDES would count an error of zero as inside it
                values[low] = values[high] = _NEARLY_ZERO


@dyr_model
class REGCA1(renewable.REGCA1, _Inverter):
    KIND = "machine"
    FIELDS = "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    TO_SYSTEM_BASE = "Rrpwr Lvpl1 Khv"

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        return kind == "electrical control"


class _ElectricalControl(_Inverter):
    KIND = "electrical control"
    TO_SYSTEM_BASE = "Kqv Iqh1 Iql1 Kvp Kvi"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        # ANDES starts the voltage reference at 0, outside its limits. With QFLAG = 0 it is not even in use.
        record.values |= {"VMIN": -999.0, "VMAX": 999.0}


@dyr_model
class REECA1(renewable.REECA1, _ElectricalControl):
    FIELDS = (
        "busr PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 "
        "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi Vref1 Tiq dPmax dPmin PMAX PMIN Imax Tpord "
        "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4"
    )


@dyr_model
class REECB1(renewable.REECB1, _ElectricalControl):
    FIELDS = (
        "busr PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 "
        "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord"
    )


@dyr_model
class REPCA1(renewable.REPCA1, _Inverter):
    KIND = "plant control"
    FIELDS = (
        "busr BUS1 BUS2 ID2 VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 "
        "Qmax Qmin Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
    )
    TO_SYSTEM_BASE = "Ddn Dup"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["PLflag"] = 1
        if values["BUS1"] and values["BUS2"]:
            values["line"] = record.grid.branch(values["BUS1"], values["BUS2"], values["ID2"])
