"""What takes a generator's place at the bus."""

from collections.abc import Mapping
from typing import Any

from andes.core import ExtAlgeb, ExtService, IdxParam, Model, ModelData

from psstune.simulator.models.declaration import DyrModel, Kind, Reading, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED, clipped, most, where


class _Source(ModelData, Model, DyrModel):
    """It has the voltage `v` to work with, and must start at `P0` and `Q0`."""

    KIND = "machine"

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="Bus", mandatory=True, status_parent=True)
        self.gen = IdxParam(model="StaticGen", mandatory=True, replaces=True)
        self.parameters("Sn")
        self.add_fields()
        Model.__init__(self, system, config)
        self.group, self.flags.tds = "RenGen", True
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str="-Pe")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str="-Qe")
        rating = self.constant("rating", "Sn / sys_mva")
        for name in "pq":
            self._add(f"{name}0", ExtService(model="StaticGen", src=name, indexer=self.gen))
            self.constant(f"{name.upper()}0", f"{name}0 / {rating}")
        for name, power in zip(("Pe", "Qe"), self.powers(), strict=True):
            self.signal(name, f"ue * {rating} * ({power})")

    def powers(self) -> tuple[str, str]:
        raise NotImplementedError

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        return False


@dyr_model
class REGCA1(_Source):
    """A current source in step with its terminal voltage. A rate limit of zero is none."""

    FIELDS = "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    ALSO_CALLED = "REGCAU1"
    CHECKED_AGAINST = Reference.PSSE

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        record.note_rate_limits("Tg", "Rrpwr", "Iqrmax", "Iqrmin")

    @classmethod
    def carries(cls, kind: Kind, values: Mapping[str, Any]) -> bool:
        return kind == "electrical control"

    def powers(self) -> tuple[str, str]:
        low_voltage_gain = clipped(f"(v - Lvpnt0) / {most('Lvpnt1 - Lvpnt0', '1e-6')}", "0", "1")
        high_voltage_current = f"Khv * {most('v - Volim', '0')}"
        # An electrical control adds its changes to these two equations.
        self.signal(
            "Ipcmd",
            self.constant("Ip0", f"P0 / v / {most(self.constant('gain0', low_voltage_gain), '1e-6')}"),
        )
        self.signal("Iqcmd", self.constant("Iq0", f"Q0 / v + {high_voltage_current}"))

        sensed = self.lag("sensed", "v", "Tfltr * Lvplsw")
        ceiling = f"Lvpl1 * {most(f'({sensed} - Zerox)', '0')} / {most('Brkpt - Zerox', '1e-6')}"
        ceiling = where(f"Lvplsw * (Brkpt - {sensed}) > 0", ceiling, UNLIMITED)
        rising = clipped("Ipcmd - Ip_x", f"-{UNLIMITED}", self._step("Rrpwr", "Rrpwr"))
        active = self.held_state("Ip", rising, "Tg", "Ip0", f"-{UNLIMITED}", ceiling)
        # Only the recovery toward the initial reactive current is slowed.
        change = clipped(
            "Iqcmd - Iq",
            f"-{self._step('Iqrmin', '-Iqrmin', 'Q0 < 0')}",
            self._step("Iqrmax", "Iqrmax", "Q0 > 0"),
        )
        reactive = self.state("Iq", change, "Tg", "Iq0")
        output = self.clip(
            "Iq_out",
            f"{reactive} - {high_voltage_current}",
            where("Iolim < 0", "Iolim", f"-{UNLIMITED}"),
            UNLIMITED,
        )
        return f"v * {active} * {low_voltage_gain}", f"v * {output}"

    def _step(self, name: str, rate: str, applies: str = "Tg > 0") -> str:
        """The largest error that the lag acts on."""
        return self.constant(
            f"{name}_step", where(f"Tg * ({rate}) * Indicator({applies}) > 0", f"Tg * ({rate})", UNLIMITED)
        )


@dyr_model
class CSVGN1(_Source):
    """A static compensator: CBASE Mvar of capacitors, and a controlled reactor of MBASE Mvar."""

    FIELDS = "K T1 T2 T3 T4 T5 RMIN VMAX VMIN CBASE"
    ABOVE_ZERO = "K"
    CHECKED_AGAINST = Reference.PSSE

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["T1"], values["T2"] = sorted((values["T1"], values["T2"]))
        values["T3"], values["T4"] = sorted((values["T3"], values["T4"]))
        record.note_bypassed("T1", "T3")
        record.note_bypassed("T2", "T4")

    def powers(self) -> tuple[str, str]:
        reactor0, v0 = self.constant("reactor0", "CBASE / Sn - Q0 / v**2"), self.constant("v0", "v")
        first = self.stage("LL1", f"{reactor0} + K * (v - {v0})", "T1", "T3")
        order = self.clip("order", self.stage("LL2", first, "T2", "T4"), "VMIN", "VMAX")
        reactor = self.held_lag("reactor", order, "T5", reactor0, "RMIN / Sn", "1")
        return f"P0 * (v / {v0})**2", f"(CBASE / Sn - {reactor}) * v**2"
