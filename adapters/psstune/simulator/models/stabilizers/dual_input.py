"""Stabilizers with two inputs."""

from dataclasses import replace
from typing import ClassVar

from andes.core import ExtService, ExtState

from psstune.base.errors import InputError
from psstune.base.tunable import INPUT_LIMITS, RAMP_FILTER_ORDER, TWO_STAGES, FilterParts, TunableParts
from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import DERIVATIVE_FILTER_S, ON_LIMIT, UNLIMITED, clipped, where
from psstune.simulator.models.stabilizers.base import Stabilizer
from psstune.simulator.models.switches import Hysteresis

_PSS2_FIELDS = "MODE busr MODE2 busr2 M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
_PSS2_OTHERS = (
    "TW1",
    "TW2",
    "T6",
    "TW3",
    "TW4",
    "T7",
    "KS2",
    "KS3",
    "T8",
    "T9",
    "VSTMAX",
    "VSTMIN",
    "M",
    "N",
)


@dyr_model
class IEE2ST(Stabilizer):
    FIELDS = "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    TUNABLE = TunableParts(
        ("K1", "K2"),
        (("T5", "T6"), ("T7", "T8"), ("T9", "T10")),
        ("T1", "T2", "T3", "T4", "LSMAX", "LSMIN"),
        washout=("T3", "T4"),
        filters=(FilterParts(zeros=(), poles=(("T1",),)), FilterParts(zeros=(), poles=(("T2",),))),
    )
    CHECKED_AGAINST = Reference.BY_HAND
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


@dyr_model
class ST2CUT(IEE2ST):
    CUT_OUT_OFFSET = "v0"


@dyr_model
class PSS2A(Stabilizer):
    FIELDS = f"{_PSS2_FIELDS} VSTMAX VSTMIN"
    TUNABLE: ClassVar[TunableParts] = TunableParts(("KS1",), TWO_STAGES, _PSS2_OTHERS, rebuilds_speed=True)
    CHECKED_AGAINST = Reference.PSSE
    INPUTS = ("", "2")

    def output(self) -> str:
        first = self.lag("L1", self._washed(self.sense(), "TW1", "TW2"), "T6")
        second = self.lag("L2", f"KS2 * {self._washed(self.sense('2'), 'TW3', 'TW4')}", "T7")
        ramp = f"{first} + KS3 * {second}"
        for number in range(RAMP_FILTER_ORDER):  # ((1 + s·T8) / (1 + s·T9)^M)^N
            used = self.constant(f"ramp{number}_used", f"Indicator(M * N > {number} + 0.5)")
            ramp = self.stage(f"ramp{number}", ramp, f"T8 * Indicator(N > {number} + 0.5)", f"T9 * {used}")
        shaped = self.lead_lags(f"KS1 * ({ramp} - {second})", *self.TUNABLE.stages)
        return self.limited(shaped, "VSTMIN", "VSTMAX")

    def _washed(self, u: str, *times: str) -> str:
        for time in times:
            u = self.washout(f"WO_{time}", u, time, time)
        return u

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if record.values["M"] * record.values["N"] > RAMP_FILTER_ORDER:
            raise InputError(f"M·N of {cls.__name__} cannot be more than {RAMP_FILTER_ORDER}")
        if record.values["N"]:
            record.note_bypassed("T8", "T9")


@dyr_model
class PSS2B(PSS2A):
    FIELDS = f"{_PSS2_FIELDS} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN"
    TUNABLE = replace(
        PSS2A.TUNABLE, stages=(*TWO_STAGES, ("T10", "T11")), others=(*_PSS2_OTHERS, *INPUT_LIMITS)
    )

    def sense(self, ending: str = "") -> str:
        name = f"VS{ending or 1}"
        raw, low, high = super().sense(ending), f"{name}MIN", f"{name}MAX"
        is_used = f"Indicator((MODE{ending} * {'KS2' if ending else '1'})**2 > 0)"
        has_room = f"{is_used} * Indicator({high} > {low})"
        self.remark_if(
            f"{name}_is_shut",
            f"{is_used} * Indicator({high} <= {low}) > 0",
            f"has no room between its input limits {low} and {high}, so that input is cut off",
        )
        for limit, excess in ((high, f"({raw} - {high})"), (low, f"({low} - {raw})")):
            self.remark_if(
                f"{limit}_cuts_off",
                f"{has_room} * {excess} >= {ON_LIMIT}",
                f"has its input beyond the limit {limit}, so that input is cut off",
            )
            self.remark_if(
                f"{limit}_halves",
                f"{has_room} * ({ON_LIMIT}**2 - {excess}**2) > 0",
                f"has its input on the limit {limit}, which cuts off half of each swing",
            )
        # The washout after an input that is cut off starts from the limit.
        limited = clipped(raw, *self.limits(name, raw, low, high, may_cut_off=True))
        return self.signal(name, limited, clipped(raw, low, high))


@dyr_model
class PSS2C(PSS2B):
    """With a fourth stage, a switch on the unit's power, and the input code 7: compensated frequency."""

    FIELDS = f"{PSS2B.FIELDS} T12 T13 PSSON PSSOFF XCOMP TCOMP"
    TUNABLE = replace(PSS2B.TUNABLE, stages=(*PSS2B.TUNABLE.stages, ("T12", "T13")))
    HIGHEST_CODES = (7, 6)

    def other_input(self, ending: str) -> str:
        if ending:
            return "0"
        vd, vq, direct, quadrature = self.terminal()
        self.delta = ExtState(model="SynGen", src="delta", indexer=self.syn)
        angle = f"(delta - atan(({vd} - XCOMP * {quadrature}) / ({vq} + XCOMP * {direct} + 1e-12)))"
        chosen = self.constant("is_compensated", "Indicator(MODE > 6.5)")
        lag = self.constant("TCOMP_used", where("TCOMP > 0", "TCOMP", str(DERIVATIVE_FILTER_S)))
        return self.stage("compensated", angle, f"{chosen} / (2 * pi * fn)", lag, steady="0")

    def output(self) -> str:
        always_on = self.constant("always_on", "Indicator(PSSON < 0) + Indicator(PSSON**2 + PSSOFF**2 <= 0)")
        off, on = (
            self.constant(f"{name}_used", f"{name} - {UNLIMITED} * {always_on}")
            for name in ("PSSOFF", "PSSON")
        )
        load = self.signal("load", self.electrical_power())
        self.switch = Hysteresis(*(getattr(self, name) for name in (load, off, on)))
        self.remark_if(
            "is_off",
            f"load < {on}",
            "is switched off, as its unit's power is below PSSON, so it does nothing",
        )
        return f"switch_on * {super().output()}"


@dyr_model
class PSS3B(Stabilizer):
    FIELDS = "MODE busr MODE2 busr2 KS1 T1 TW1 KS2 T2 TW2 TW3 A1 A2 A3 A4 A5 A6 A7 A8 VSTMAX VSTMIN"
    INPUTS = ("", "2")
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        for first in (1, 5):
            zero, square_zero, pole, square_pole = (record.values[f"A{first + more}"] for more in range(4))
            if not square_pole and (square_zero or (zero and not pole)):
                record.remarks.append(
                    "has a filter with more zeros than poles, so the extra zeros are left out"
                )

    def output(self) -> str:
        paths = (
            self.washout(
                f"WO{n}", self.lag(f"L{n}", f"KS{n} * {self.sense(ending)}", f"T{n}"), f"TW{n}", f"TW{n}"
            )
            for n, ending in enumerate(self.INPUTS, 1)
        )
        washed = self.washout("WO3", " + ".join(paths), "TW3", "TW3")
        shaped = self.second_order("F1", washed, ("A1", "A2"), ("A3", "A4"))
        return self.limited(self.second_order("F2", shaped, ("A5", "A6"), ("A7", "A8")), "VSTMIN", "VSTMAX")


def _band_fields(x: str) -> str:
    first, second = (
        " ".join(f"T{x}{number}" for number in numbers) for numbers in (range(1, 7), range(7, 13))
    )
    return f"K{x}1 K{x}11 {first} K{x}2 K{x}17 {second} K{x} V{x}MAX V{x}MIN"


@dyr_model
class PSS4B(Stabilizer):
    """Low and intermediate bands on the speed, and a high band on the filtered electrical power."""

    FIELDS = (
        "CLI DLI ALI BLI BWLI1 WLI1 BWLI2 WLI2 TH AH BH M BWH1 WH1 BWH2 WH2 "
        f"{' '.join(map(_band_fields, 'LIH'))} VSTMAX VSTMIN"
    )
    STAGES = " ".join(f"T{band}{number}/T{band}{number + 1}" for band in "LIH" for number in range(1, 12, 2))
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if record.values["KH"] and min(record.values["AH"], record.values["BH"]) <= 0:
            raise InputError("AH and BH of PSS4B must be above zero, as its high band is in use")
        if record.values["KH"]:
            record.remarks.append(
                "takes plus the power into its high band, as PSS/E does; CIM says that IEEE 421.5-2005 meant "
                "minus, and settings made for that need the opposite sign of KH"
            )

    def output(self) -> str:
        speed = self._notched(self.second_order("speed", "(omega - 1)", ("DLI", "CLI"), ("BLI", "ALI")), "LI")
        self.inertia = ExtService(model="SynGen", src="M", indexer=self.syn)
        power = self.lag("power", self.electrical_power(), "TH")
        # s² / (1 + BH·s + AH·s²)  is what that filter, with its own s term on top, takes away, over AH.
        removed = f"({power} - {self.second_order('high_pass', power, ('BH', '0'), ('BH', 'AH'))})"
        implied = self.lag(
            "implied",
            f"{self.quotient('per_AH', '1', 'AH')} * {removed}",
            where("M > 0", "M", "inertia / rating"),
        )
        bands = self._band("L", speed), self._band("I", speed), self._band("H", self._notched(implied, "H"))
        return self.limited(f"({' + '.join(bands)})", "VSTMIN", "VSTMAX")

    def _notched(self, u: str, band: str) -> str:
        for name in (f"W{band}1", f"W{band}2"):
            square = self.quotient(f"per_{name}", self.is_set(f"B{name}"), f"{name}**2")
            u = self.second_order(f"notch_{name}", u, ("0", square), (f"B{name} * {square}", square))
        return u

    def _band(self, x: str, u: str) -> str:
        branches = []
        for gain, steady, start in ((f"K{x}1", f"K{x}11", 1), (f"K{x}2", f"K{x}17", 7)):
            times = [(f"T{x}{number}", f"T{x}{number + 1}") for number in range(start, start + 6, 2)]
            first = self.stage(f"LL_{times[0][0]}", u, *times[0], steady=steady)
            branches.append(f"{gain} * {self.lead_lags(first, *times[1:])}")
        return self.clip(f"V{x}", f"K{x} * ({' - '.join(branches)})", f"V{x}MIN", f"V{x}MAX")
