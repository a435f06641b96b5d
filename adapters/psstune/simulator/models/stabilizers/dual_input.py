"""Stabilizers with two inputs."""

from typing import ClassVar

from psstune.base.errors import InputError
from psstune.base.tunable import TWO_STAGES, TunableParts
from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.stabilizers.base import Stabilizer

RAMP_FILTER_ORDER = 8  # the most that M·N may be
_PSS2_FIELDS = "MODE busr MODE2 busr2 M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
_PSS2_OTHERS = ("TW1", "TW2", "T6", "TW3", "TW4", "T7", "KS2", "KS3", "T8", "T9", "VSTMAX", "VSTMIN")


@dyr_model
class IEE2ST(Stabilizer):
    FIELDS = "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    TUNABLE = TunableParts(
        ("K1", "K2"),
        (("T5", "T6"), ("T7", "T8"), ("T9", "T10")),
        ("T1", "T2", "T3", "T4", "LSMAX", "LSMIN"),
        washout=("T3", "T4"),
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
    TUNABLE: ClassVar[TunableParts] = TunableParts(("KS1",), TWO_STAGES, _PSS2_OTHERS)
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


@dyr_model
class PSS2B(PSS2A):
    FIELDS = f"{_PSS2_FIELDS} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN"
    TUNABLE = TunableParts(("KS1",), (*TWO_STAGES, ("T10", "T11")), _PSS2_OTHERS)

    def sense(self, ending: str = "") -> str:
        name = f"VS{ending or 1}"
        raw = super().sense(ending)
        limited = self.clip(name, raw, f"{name}MIN", f"{name}MAX")
        # An input may start beyond its limit, and the washout after it must then start from the limit.
        getattr(
            self, limited
        ).v_str = f"Piecewise(({name}MIN, {raw} < {name}MIN), ({name}MAX, {raw} > {name}MAX), ({raw}, True))"
        return limited
