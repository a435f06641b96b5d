"""Hydro turbines."""

from collections.abc import Mapping

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import most
from psstune.simulator.models.governors.base import SLIP, Governor

_GATE_CURVE = (("G0", "0"), ("G1", "P1"), ("G2", "P2"), ("1", "P3"))


@dyr_model
class HYGOV(Governor):
    FIELDS = "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL"
    ABOVE_ZERO = "r Tr Tf At VELM"
    CHECKED_AGAINST = Reference.PSSE

    def mechanical_power(self) -> str:
        opening = self.constant("gate0", "P0 / At + qNL")
        error = f"R * ({opening} - desired) - {self.sensed_slip()}"
        filtered = self.lag("filtered", error, "Tf", initial="0")
        # The gate's rate is that of  (1 + s·Tr) / (s·r·Tr)  on the filtered error.
        wanted_rate = f"({filtered} / Tr + ({error} - {filtered}) / Tf) / r"
        rate = self.clip("rate", wanted_rate, "-VELM", "VELM", initial="0")
        desired = self.held_state("desired", rate, "1", opening, "GMIN", "GMAX")
        gate = self.signal("gate", most(self.lag("servo", desired, "Tg"), "1e-4"))
        head = self.signal("head", f"(flow / {gate})**2", initial="1")
        flow = self.state("flow", f"1 - {head}", "Tw", gate)
        return f"At * {head} * ({flow} - qNL) - Dt * {gate} * {SLIP}"


class _PidGovernor(Governor):
    """A PID control moves the gate, and a curve of four points gives the power."""

    STAGES = "KD/TA"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if not _gate_curve_rises(record.values):
            raise InputError(f"the gate curve of {cls.__name__} must rise, from G0 through G1 and G2 to 1")

    def control(self, measured: str, droop: str) -> str:
        """The PID's output, which starts at zero."""
        shortfall = f"{self.at_start('reference', measured)} - ({measured})"
        feedback = self.lag("droop", f"{droop} * ({shortfall})", "TREG", "0")
        error = self.signal("error", f"{feedback} - {self.sensed_slip()}", "0")
        integral = self.integrator("integral", error, "KI", "0")
        # The derivative shares the first of the two lags.
        control = (
            f"{self.lag('L1', f'KP * {error} + {integral}', 'TA')} + "
            f"{self.stage('slope', error, 'KD', 'TA', steady='0')}"
        )
        return self.lag("L2", control, "TA")

    def opening(self) -> str:
        """The gate's position at the start."""
        return self.constant("gate0", self.curve("inverse", "P0", [point[::-1] for point in _GATE_CURVE]))

    def water_column(self, gate: str, time: str) -> str:
        steady = self.signal("steady", self.curve("curve", gate, _GATE_CURVE))
        return self.stage("water", steady, f"-{time}", f"{time} / 2")


def _gate_curve_rises(values: Mapping[str, float]) -> bool:
    gates_rise = values["G0"] <= values["G1"] <= values["G2"] <= 1
    return gates_rise and 0 <= values["P1"] <= values["P2"] <= values["P3"] > 0


@dyr_model
class PIDGOV(_PidGovernor):
    FIELDS = "FLAG RPERM TREG KP KI KD TA TB DTURB G0 G1 P1 G2 P2 P3 GMAX GMIN ATW TW VELMAX VELMIN"
    ABOVE_ZERO = "TB"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    def mechanical_power(self) -> str:
        opening = self.opening()
        control = self.control(f"FLAG * gate_x + (1 - FLAG) * {self.electrical_power()}", "RPERM")
        gate = self.servo("gate", f"{opening} + {control}", "TB", opening, "VELMIN VELMAX", "GMIN GMAX")
        return f"{self.water_column(gate, 'ATW * TW')} - DTURB * {SLIP}"


@dyr_model
class WPIDHY(_PidGovernor):
    """REG is minus the droop.

    The PID sets the gate's position, as in OpenIPSL, which follows PSS/E's manual, and in VeraGrid.
    PowerSimulationsDynamics.jl and InterPSS let it set the speed, where ordinary settings are unstable.
    The fields were checked against PowerWorld and GridDyn.
    """

    FIELDS = "TREG REG KP KI KD TA TB VELMX VELMN GATMX GATMN TW PMAX PMIN D G0 G1 P1 G2 P2 P3"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        values = record.values
        if not any(values[name] for name in ("G1", "P1", "G2", "P2")):
            record.remarks.append(
                "has no points G1 and G2, so its gate curve is a straight line from G0 to 1"
            )
            for number in (1, 2):
                values[f"G{number}"] = values["G0"] + (1 - values["G0"]) * number / 3
                values[f"P{number}"] = values["P3"] * number / 3
        super().read(record)
        if values["REG"] > 0:
            record.remarks.append("has a positive REG, so its droop works the wrong way")

    def mechanical_power(self) -> str:
        opening, control = self.opening(), self.control(self.electrical_power(), "-REG")
        gate = self.servo("gate", f"{opening} + {control}", "TB", opening, "VELMN VELMX", "GATMN GATMX")
        return f"{self.clip('power', self.water_column(gate, 'TW'), 'PMIN', 'PMAX')} - D * {SLIP}"


@dyr_model
class IEEEG2(Governor):
    """The fields were checked against VeraGrid and GridDyn, and the diagram against OpenIPSL and Dynawo."""

    FIELDS = "K T1 T2 T3 PMAX PMIN T4"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        if not values["T1"]:  # the two lags commute, and the lead needs one under it
            values["T1"], values["T3"] = values["T3"], 0.0
        record.note_bypassed("T2", "T1")

    def mechanical_power(self) -> str:
        control = self.lag("servo", self.stage("LL", f"K * {self.sensed_slip()}", "T2", "T1"), "T3")
        return self.stage("water", self.clip("gate", f"P0 - {control}", "PMIN", "PMAX"), "-T4", "T4 / 2")


@dyr_model
class IEEEG3(Governor):
    """SIGMA and DELTA are the permanent and the transient droop. A11 to A23 describe a linear turbine.

    The fields were checked against InterPSS and GridDyn, and the diagram against VeraGrid and GridDyn.
    """

    FIELDS = "TG TP UO UC PMAX PMIN SIGMA DELTA TR TW A11 A13 A21 A23"
    ABOVE_ZERO = "TG A11 A23"
    CHECKED_AGAINST = Reference.BY_HAND

    def mechanical_power(self) -> str:
        opening = self.constant("gate0", "P0 / A23")
        gate = self.held_state("gate", "pilot", "1", opening, "PMIN", "PMAX")
        transient = self.stage("dashpot", gate, "DELTA * TR", "TR", steady="0")
        error = f"SIGMA * ({opening} - {gate}) - {transient} - {self.sensed_slip()}"
        self.held_lag("pilot", f"({error}) / TG", "TP", "0", "UC", "UO")
        return self.stage("water", gate, "(A11 * A23 - A13 * A21) * TW", "A11 * TW", steady="A23")
