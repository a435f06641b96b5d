"""Stabilizers, from the block diagrams of IEEE 421.5 and PSS/E."""

from typing import Any

from andes.core import Algeb, ExtAlgeb, ExtParam, ExtService, ExtState, IdxParam, Model
from andes.core.discrete import Limiter
from andes.core.service import DataSelect
from andes.models.pss.pssbase import PSSBaseData

from psstune.simulator.models.diagram import UNLIMITED, Diagram

_DERIVATIVE_FILTER_S = 0.04  # for bus frequency and dV/dt; PSS/E sets its own outside the dyr file
RAMP_FILTER_ORDER = 8  # the most that M·N may be


class _Stabilizer(PSSBaseData, Model, Diagram):
    PARAMETERS = ""
    INPUTS: tuple[str, ...] = ()  # the endings of MODE and busr

    def __init__(self, system: Any, config: Any) -> None:
        PSSBaseData.__init__(self)
        self.parameters(self.PARAMETERS)
        for ending in self.INPUTS:
            self.parameters(f"MODE{ending}")
            setattr(self, f"busr{ending}", IdxParam(model="Bus"))
        Model.__init__(self, system, config)
        self.group = "PSS"
        self.flags.tds = True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        self.bus = ExtParam(model="SynGen", src="bus", indexer=self.syn, export=False, vtype=str)
        self.rating = ExtService(model="SynGen", src="M", indexer=self.syn, attr="pu_coeff")
        self.omega = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self.tm = ExtAlgeb(model="SynGen", src="tm", indexer=self.syn)
        self.te = ExtAlgeb(model="SynGen", src="te", indexer=self.syn)
        self.fn = ExtService(model="SynGen", src="fn", indexer=self.syn)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus)
        self.v0 = ExtService(model="Bus", src="v", indexer=self.bus)
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str="vsout")
        output = self.output()
        self.vsout = Algeb(e_str=f"{output} - vsout", v_str="0")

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
        lag = f"{_DERIVATIVE_FILTER_S} * ({frequency} + {slope})"
        rate = self.stage(
            f"rate{ending}", f"{frequency} * {angle} + {slope} * {voltage}", "1", lag, steady="0"
        )
        return self.signal(
            f"input{ending}",
            f"{speed} * (omega - 1) + ({power} * te + {accelerating} * (tm "
            f"- te)) / rating + {level} * {voltage}"
            f" + ({frequency} / (2 * pi * fn) + {slope}) * {rate}",
        )

    def lead_lags(self, u: str, *stages: tuple[str, str]) -> str:
        for lead, lag in stages:
            u = self.stage(f"LL_{lead}", u, lead, lag)
        return u

    def washout(self, name: str, u: str, lead: str, lag: str) -> str:
        """s·lead / (1 + s·lag); with lead = 0 the numerator is 1."""
        return self.stage(name, u, lead, lag, steady=self.constant(f"{name}_off", f"Indicator({lead} <= 0)"))

    def limited(self, u: str, low: str, high: str) -> str:
        """Limits with no room between them pass nothing, though the signal rests exactly on both."""
        room = self.constant("room", f"Indicator({high} > {low})")
        return self.clip("VSS", f"{room} * {u}", f"{room} * ({low})", f"{room} * {high}")

    def cut_out(self, u: str, offset: str = "0") -> str:
        """No output while the terminal voltage is outside VCL…VCU. A zero disables its side."""
        self.constant("lowest_v", f"VCL + {offset} - {UNLIMITED} * Indicator(VCL**2 <= 0)")
        self.constant("highest_v", f"VCU + {offset} + {UNLIMITED} * Indicator(VCU**2 <= 0)")
        self.window = Limiter(self.v, self.lowest_v, self.highest_v, equal=False, allow_adjust=False)
        return f"window_zi * {self.limited(u, 'LSMIN', 'LSMAX')}"


class IEEEST(_Stabilizer):
    PARAMETERS = "A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
    INPUTS = ("",)

    def output(self) -> str:
        # The numerator needs a second-order denominator under it: the second pair, or the first, or the
        # product of two first-order ones. ANDES always takes the second, and drops A5 and A6 if A4 = 0.
        second = self.constant("over_second", "Indicator(A4 > 0)")
        first = self.constant("over_first", f"(1 - {second}) * Indicator(A2 > 0)")
        both = self.constant("over_both", f"1 - {first} - {second}")
        plain = self._second_order(
            "F1", self.sense(), f"{second} * A1 + {first} * A3", f"{second} * A2", "0", "0"
        )
        linear, square = (
            f"{second} * A3 + {first} * A1 + {both} * (A1 + A3)",
            f"A4 + {first} * A2 + {both} * A1 * A3",
        )
        filtered = self._second_order("F2", plain, linear, square, "A5", "A6")
        shaped = self.lead_lags(filtered, ("T1", "T2"), ("T3", "T4"))
        return self.cut_out(self.washout("WO", f"KS * {shaped}", "T5", "T6"))

    def _second_order(
        self, name: str, u: str, linear: str, square: str, top_linear: str, top_square: str
    ) -> str:
        a, b = self.constant(f"{name}_a", linear), self.constant(f"{name}_b", square)
        value = self.state(f"{name}_x", f"{name}_rate", f"Indicator({a} + {b} > 0)", u)
        curvature = f"{u} - {value} - {a} * {name}_rate"
        rate = self.state(f"{name}_rate", curvature, b, "0")
        direct = self.quotient(f"{name}_direct", top_square, b)
        return self.signal(name, f"{value} + {top_linear} * {rate} + {direct} * ({curvature})", value)


class STAB1(_Stabilizer):
    """With K and the leads as plain values; its dyr record holds ratios."""

    PARAMETERS = "K T T1 T2 T3 T4 HLIM"

    def output(self) -> str:
        washed = self.stage("WO", "omega - 1", "K", "T", steady="0")
        return self.limited(self.lead_lags(washed, ("T1", "T3"), ("T2", "T4")), "-HLIM", "HLIM")


class IEE2ST(_Stabilizer):
    PARAMETERS = "K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    INPUTS = ("", "2")
    CUT_OUT_OFFSET = "0"

    def output(self) -> str:
        first, second = (
            self.lag("L1", f"K1 * {self.sense()}", "T1"),
            self.lag("L2", f"K2 * {self.sense('2')}", "T2"),
        )
        washed = self.washout("WO", f"{first} + {second}", "T3", "T4")
        return self.cut_out(
            self.lead_lags(washed, ("T5", "T6"), ("T7", "T8"), ("T9", "T10")), self.CUT_OUT_OFFSET
        )


class ST2CUT(IEE2ST):
    CUT_OUT_OFFSET = "v0"


class PSS2A(_Stabilizer):
    PARAMETERS = "M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4 VSTMAX VSTMIN"
    INPUTS = ("", "2")
    STAGES: tuple[tuple[str, str], ...] = (("T1", "T2"), ("T3", "T4"))

    def output(self) -> str:
        first = self.lag("L1", self._washed(self.sense(), "TW1", "TW2"), "T6")
        second = self.lag("L2", f"KS2 * {self._washed(self.sense('2'), 'TW3', 'TW4')}", "T7")
        ramp = f"{first} + KS3 * {second}"
        for number in range(RAMP_FILTER_ORDER):  # ((1 + s·T8) / (1 + s·T9)^M)^N
            used = self.constant(f"ramp{number}_used", f"Indicator(M * N > {number} + 0.5)")
            ramp = self.stage(f"ramp{number}", ramp, f"T8 * Indicator(N > {number} + 0.5)", f"T9 * {used}")
        shaped = self.lead_lags(f"KS1 * ({ramp} - {second})", *self.STAGES)
        return self.limited(shaped, "VSTMIN", "VSTMAX")

    def _washed(self, u: str, *times: str) -> str:
        for time in times:
            u = self.washout(f"WO_{time}", u, time, time)
        return u


class PSS2B(PSS2A):
    PARAMETERS = f"{PSS2A.PARAMETERS} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN"
    STAGES = (*PSS2A.STAGES, ("T10", "T11"))

    def sense(self, ending: str = "") -> str:
        name = f"VS{ending or 1}"
        raw = super().sense(ending)
        limited = self.clip(name, raw, f"{name}MIN", f"{name}MAX")
        # An input may start beyond its limit, and the washout after it must then start from the limit.
        getattr(
            self, limited
        ).v_str = f"Piecewise(({name}MIN, {raw} < {name}MIN), ({name}MAX, {raw} > {name}MAX), ({raw}, True))"
        return limited


MODELS = (IEEEST, STAB1, IEE2ST, ST2CUT, PSS2A, PSS2B)
