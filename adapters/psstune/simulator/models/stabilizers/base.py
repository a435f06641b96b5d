"""What all stabilizers share."""

from collections.abc import Mapping
from typing import Any

from andes.core import Algeb, ExtAlgeb, ExtParam, ExtService, ExtState, IdxParam, Model
from andes.core.discrete import Limiter
from andes.core.service import DataSelect
from andes.models.pss.pssbase import PSSBaseData

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import DyrModel, Reading
from psstune.simulator.models.diagram import DERIVATIVE_FILTER_S, UNLIMITED
from psstune.simulator.models.machine_link import MachineLink


def output_limits(values: Mapping[str, float]) -> tuple[float, float]:
    """The lower and the upper one, from any stabilizer's parameters."""
    if "HLIM" in values:
        return -values["HLIM"], values["HLIM"]
    return (values["LSMIN"], values["LSMAX"]) if "LSMAX" in values else (values["VSTMIN"], values["VSTMAX"])


class Stabilizer(PSSBaseData, Model, DyrModel, MachineLink):
    KIND = "stabilizer"
    INPUTS: tuple[str, ...] = ()  # the endings of MODE and busr
    HIGHEST_CODES = (6, 6)

    def __init__(self, system: Any, config: Any) -> None:
        PSSBaseData.__init__(self)
        self.add_fields()
        for ending in self.INPUTS:
            setattr(self, f"busr{ending}", IdxParam(model="Bus"))
        Model.__init__(self, system, config)
        self.group = "PSS"
        self.flags.tds = True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        self.bus = ExtParam(model="SynGen", src="bus", indexer=self.syn, export=False, vtype=str)
        self.machine_base()
        self.omega = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self.tm = ExtAlgeb(model="SynGen", src="tm", indexer=self.syn)
        self.te = ExtAlgeb(model="SynGen", src="te", indexer=self.syn)
        self.fn = ExtService(model="SynGen", src="fn", indexer=self.syn)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus)
        self.v0 = ExtService(model="Bus", src="v", indexer=self.bus)
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str="vsout")
        output = self.output()
        self.vsout = Algeb(e_str=f"{output} - vsout", v_str="0")

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values, parts = record.values, cls.TUNABLE
        for ending, highest in zip(cls.INPUTS, cls.HIGHEST_CODES, strict=False):
            if (code := values[f"MODE{ending}"]) not in range(highest + 1):
                raise InputError(
                    f"the input code of {cls.__name__} must be from 0 to {highest}, not {code:g}"
                )
        for lead, lag in parts.stages if parts else ():
            record.note_bypassed(lead, lag)
        low, high = output_limits(values)
        if high <= low:
            record.remarks.append("has no room between its output limits, so it does nothing")
        elif not high or not low:
            record.remarks.append(
                "has an output limit of zero, so it acts one way only, but the modes count both ways"
            )
        numerator, washout_lag = (parts and parts.washout) or (None, "")
        if numerator and values[numerator] and not values[washout_lag]:
            record.remarks.append(f"has a washout with {washout_lag} = 0, so it does nothing")

    def output(self) -> str:
        raise NotImplementedError

    def sense(self, ending: str = "") -> str:
        """Codes 1 to 6: speed, bus frequency, electrical and accelerating power, voltage, its rate."""
        bus = self._add(f"sensed_bus{ending}", DataSelect(getattr(self, f"busr{ending}"), self.bus))
        voltage, angle = f"sensed_v{ending}", f"sensed_a{ending}"
        self._add(voltage, ExtAlgeb(model="Bus", src="v", indexer=bus))
        self._add(angle, ExtAlgeb(model="Bus", src="a", indexer=bus))
        speed, frequency, power, accelerating, level, slope = (
            self.constant(f"input{ending}_is_{code}", f"Indicator((MODE{ending} - {code})**2 < 0.25)")
            for code in range(1, 7)
        )
        lag = f"{DERIVATIVE_FILTER_S} * ({frequency} + {slope})"
        rate = self.stage(
            f"rate{ending}", f"{frequency} * {angle} + {slope} * {voltage}", "1", lag, steady="0"
        )
        return self.signal(
            f"input{ending}",
            f"{speed} * (omega - 1) + ({power} * te + {accelerating} * (tm - te)) / rating + {level} * "
            f"{voltage} + ({frequency} / (2 * pi * fn) + {slope}) * {rate} + {self.other_input(ending)}",
        )

    def other_input(self, ending: str) -> str:
        return "0"

    def lead_lags(self, u: str, *stages: tuple[str, str]) -> str:
        for lead, lag in stages:
            u = self.stage(f"LL_{lead}", u, lead, lag)
        return u

    def washout(self, name: str, u: str, lead: str, lag: str) -> str:
        """s·lead / (1 + s·lag); with lead = 0 the numerator is 1."""
        return self.stage(name, u, lead, lag, steady=self.constant(f"{name}_off", f"Indicator({lead} <= 0)"))

    def limited(self, u: str, low: str, high: str) -> str:
        """Limits with no room between them pass nothing."""
        room = self.constant("room", f"Indicator({high} > {low})")
        return self.clip("VSS", f"{room} * {u}", f"{room} * ({low})", f"{room} * {high}")

    def cut_out(self, u: str, offset: str = "0") -> str:
        """No output while the terminal voltage is outside VCL…VCU. A zero disables its side."""
        self.constant("lowest_v", f"VCL + {offset} - {UNLIMITED} * Indicator(VCL**2 <= 0)")
        self.constant("highest_v", f"VCU + {offset} + {UNLIMITED} * Indicator(VCU**2 <= 0)")
        self.window = Limiter(self.v, self.lowest_v, self.highest_v, equal=False, allow_adjust=False)
        self.remark_if(
            "is_cut_out",
            "(v - lowest_v) * (highest_v - v) < 0",
            "has its voltage outside VCL…VCU, so it does nothing",
        )
        return f"window_zi * {self.limited(u, 'LSMIN', 'LSMAX')}"
