"""Steam turbines."""

from typing import Any

from andes.core import ExtAlgeb, ExtService, IdxParam
from andes.core.service import DataSelect

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.governors.base import SLIP, Governor


class _GivenOr(DataSelect):
    """ANDES's own takes no device that is named by text."""

    @property
    def v(self) -> list[Any]:
        return [given or usual for given, usual in zip(self.optional.v, self.fallback.v, strict=True)]


@dyr_model
class TGOV1(Governor):
    FIELDS = "R T1 VMAX VMIN T2 T3 Dt"
    ABOVE_ZERO = "R"
    STAGES = "T2/T3"
    CHECKED_AGAINST = Reference.PSSE

    def mechanical_power(self) -> str:
        valve = self.held_lag("valve", f"P0 - {self.sensed_slip()} / R", "T1", "P0", "VMIN", "VMAX")
        return f"{self.stage('reheater', valve, 'T2', 'T3')} - Dt * {SLIP}"


@dyr_model
class IEESGO(Governor):
    FIELDS = "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["T1"], values["T3"] = sorted((values["T1"], values["T3"]), reverse=True)
        record.note_bypassed("T2", "T1")

    def mechanical_power(self) -> str:
        control = self.lag("servo", self.stage("LL", f"K1 * {self.sensed_slip()}", "T2", "T1"), "T3")
        high = self.lag("high", self.clip("valve", f"P0 - {control}", "PMIN", "PMAX"), "T4")
        middle = self.lag("middle", f"K2 * {high}", "T5")
        return f"(1 - K2) * {high} + (1 - K3) * {middle} + {self.lag('low', f'K3 * {middle}', 'T6')}"


@dyr_model
class IEEEG1(Governor):
    """With a second machine, on the low-pressure shaft, the base is the sum of both ratings."""

    FIELDS = "BUS2 ID2 K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
    ABOVE_ZERO = "T3"
    STAGES = "T2/T1"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values, second_shaft = record.values, ("K2", "K4", "K6", "K8")
        if values["BUS2"]:
            values["syn2"] = record.grid.machine(values["BUS2"], values["ID2"])
        elif any(values[name] for name in second_shaft):
            record.remarks.append("has no second machine, so K2, K4, K6 and K8 are left out")
            values |= dict.fromkeys(second_shaft, 0.0)
        if sum(values[f"K{number}"] for number in range(1, 9)) <= 0:
            raise InputError(f"K1 to K8 of {cls.__name__} must add up to more than zero")

    def add_fields(self) -> None:
        super().add_fields()
        self.syn2 = IdxParam(model="SynGen")

    def turbine_base(self) -> str:
        self.second = _GivenOr(self.syn2, self.syn)
        self.rating2 = ExtService(model="SynGen", src="M", indexer=self.second, attr="pu_coeff")
        self.tm20 = ExtService(model="SynGen", src="tm", indexer=self.second)
        return f"{self.machine_base()} + {self.is_set('BUS2')} * rating2"

    def mechanical_power(self) -> str:
        flow0 = self.constant(
            "flow0", "(P0 + has_BUS2 * tm20 / turbine) / (K1 + K2 + K3 + K4 + K5 + K6 + K7 + K8)"
        )
        flows = [self.steam_flow(flow0)]
        for time in ("T4", "T5", "T6", "T7"):
            flows.append(self.lag(f"after_{time}", flows[-1], time))
        # Each shaft keeps its dispatch, and K1…K8 share out what changes.
        first, second = (
            " + ".join(f"K{2 * stage + shaft} * ({flow} - {flow0})" for stage, flow in enumerate(flows[1:]))
            for shaft in (1, 2)
        )
        self.tm2 = ExtAlgeb(
            model="SynGen", src="tm", indexer=self.second, e_str=f"has_BUS2 * turbine * ({second})"
        )
        self.remark_if(
            "misfit",
            f"((K1 + K3 + K5 + K7) * {flow0} - P0)**2 > 1e-6",
            "has two machines whose dispatch does not fit K1…K8, so those share only the changes in power",
        )
        return f"P0 + {first}"

    def steam_flow(self, initial: str) -> str:
        return self.valve(self.sensed_slip(), initial, "PMIN", "PMAX")

    def valve(self, slip: str, initial: str, low: str, high: str) -> str:
        error = f"{initial} - {self.stage('LL', f'K * {slip}', 'T2', 'T1')} - valve_x"
        return self.held_state(
            "valve", self.clip("rate", f"({error}) / T3", "UC", "UO", "0"), "1", initial, low, high
        )


@dyr_model
class WSIEG1(IEEEG1):
    """IEEEG1 with a deadband, and a curve from the valve to the steam flow."""

    FIELDS = f"{IEEEG1.FIELDS} DB1 ERR DB2 {' '.join(f'GV{n} PGV{n}' for n in range(1, 6))} IBLOCK"
    DERIVED = "GV0 PGV0"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values, points = record.values, [(0.0, 0.0)]
        for point in ((values[f"GV{n}"], values[f"PGV{n}"]) for n in range(1, 6)):
            if point[0] > points[-1][0] and point[1] > points[-1][1]:
                points.append(point)
            elif point[0] > points[-1][0] and len(points) == 1:  # the valve passes nothing until here
                points = [point]
        points += [(1.0, 1.0)] * (len(points) == 1)
        while len(points) < 6:  # go on along the last line
            points.append((2 * points[-1][0] - points[-2][0], 2 * points[-1][1] - points[-2][1]))
        for number, (position, flow) in enumerate(points):
            values |= {f"GV{number}": position, f"PGV{number}": flow}
        record.read_deadband(upper="DB1")
        if values["DB1"]:
            record.remarks.append("has a deadband DB1, which is taken in pu")
        if values["ERR"] or values["DB2"]:
            record.remarks.append("runs without its hysteresis ERR and its backlash DB2")

    def steam_flow(self, initial: str) -> str:
        points = [(f"GV{number}", f"PGV{number}") for number in range(6)]
        position = self.constant("valve0", self.curve("inverse", initial, [point[::-1] for point in points]))
        # IBLOCK puts a limit of zero at the initial position: 1 the lower, 2 the upper, 3 both.
        low, high = (
            f"{name} + {position} * "
            + self.constant(
                f"{name}_blocks", f"Indicator({name}**2 + ((IBLOCK - {code}) * (IBLOCK - 3))**2 <= 0)"
            )
            for code, name in enumerate(("PMIN", "PMAX"), 1)
        )
        slip = self.signal("slip", self.deadband("band", SLIP, "-DB1", "DB1"), "0")
        valve = self.valve(slip, position, low, high)
        return self.signal("flow", self.curve("curve", valve, points))
