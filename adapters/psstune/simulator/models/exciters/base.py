"""What exciters share. Limiter inputs (UEL, OEL, SCL) are idle."""

from collections.abc import Mapping
from typing import Any

from andes.core import Algeb
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from psstune.base.errors import InputError
from psstune.psse.dyr import DyrRecord
from psstune.psse.tokens import to_number
from psstune.simulator.models.declaration import DyrModel, Reading
from psstune.simulator.models.diagram import UNLIMITED, clipped, least, where
from psstune.simulator.models.machine_link import MachineLink
from psstune.simulator.models.saturation import excess, fit_quadratic

SATURATION = "E1 SE1 E2 SE2"


class Exciter(ExcBaseData, ExcBase, DyrModel, MachineLink):
    """It has `vbus` and `XadIfd` to work with, and must start at the field voltage `vf0`."""

    KIND = "exciter"
    ABOVE_ZERO = "KA"
    RATE_FEEDBACK = "KF TF"  # its gain, and its lags

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        self.add_fields()
        ExcBase.__init__(self, system, config)
        self.signal("vi", "0")  # a stabilizer adds its output to this equation
        self.vout.e_str = f"{self.field_voltage()} - vout"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if "SW1" in record.values:
            cls._check_supply(record.values)
        gain, *lags = cls.RATE_FEEDBACK.split()
        if record.values.get(gain) and all(record.values.get(lag) == 0 for lag in lags):
            record.remarks.append(
                f"has a rate feedback {gain} over a zero lag {lags[0]}, so that is left out"
            )

    @classmethod
    def layout(cls, record: DyrRecord) -> list[str]:
        """A record that has SCL and lacks another value has its last switch where a short one has TR."""
        fields = super().layout(record)
        is_short = len(fields) < len(cls.FIELDS.split())
        is_shifted = is_short and to_number(record.fields[fields.index("TR")].text) in (1, 2)
        return cls.FIELDS.split() if is_shifted else fields

    @classmethod
    def _check_supply(cls, values: Mapping[str, float]) -> None:
        for switch in ("SW1", "SW2"):
            if (position := values.get(switch, 1)) not in (1, 2):
                raise InputError(
                    f"{switch} of {cls.__name__} must be 1 (position A) or 2 (position B), not {position:g}"
                )
        gains = ["KR"] if values.get("SW2") == 2 else ["KP"] if values["SW1"] == 2 else ["KP", "KI"]
        if all(values[gain] <= 0 for gain in gains):
            raise InputError(
                f"{' or '.join(gains)} of {cls.__name__} must be above zero, or its bridge has no supply"
            )

    def field_voltage(self) -> str:
        raise NotImplementedError

    def error(
        self, initial: str, sensing_lag: str = "TR", stabilizer: str = "vi", feedback: str = "VF"
    ) -> str:
        """The summing point, with the reference that gives it its initial value."""
        sensed = self.lag("sensed", "v", sensing_lag)
        return self.signal(
            "VERR", f"{self.reference(initial)} - {sensed} + {stabilizer} - {feedback}", initial
        )

    def reference(self, initial_error: str) -> str:
        self.vref = Algeb(v_str=f"v + {initial_error}", e_str=f"{self.at_start('vref0', 'vref')} - vref")
        return "vref"

    def rate_feedback(self, u: str, gain: str = "KF", lag: str = "TF") -> None:
        self.stage("VF", u, gain, lag, steady="0")

    def held_stage(self, name: str, u: str, lead: str, lag: str, initial: str, low: str, high: str) -> str:
        """(1 + s·lead) / (1 + s·lag), with the non-windup limit of IEEE 421.5.

        While the output is on a limit, the state follows it there with the lead's time constant.
        """
        state = f"{name}_x"
        time = self.constant(f"{name}_lag", f"{lag} * Indicator(({lead} - {lag})**2 > 0)")
        unlimited = f"({state} + {self.quotient(f'{name}_direct', lead, time)} * ({u} - {state}))"
        pull_back = f"{self.quotient(f'{name}_tracking', time, lead)} * ({name} - {unlimited})"
        self.state(state, f"{u} - {state} + {pull_back}", time, initial)
        bounds = self.limits(name, state, low, high)
        self._stop(state, *bounds)
        return self.signal(name, clipped(unlimited, *bounds), state)

    def pid_control(
        self, name: str, gains: str, initial: str, low: str, high: str, feedback: str = "VF"
    ) -> str:
        """On the summing point. `gains` names the proportional, integral and derivative gain, and its lag."""
        proportional, integral, derivative, lag = gains.split()
        error = self.error(self.resting_error(name, proportional, integral, initial), feedback=feedback)
        slope = self.stage(f"{name}_slope", error, derivative, lag, steady="0")
        return self.pi_control(name, error, (proportional, integral), initial, low, high, more=slope)

    def rectified(self, voltage: str, drop: str = "KC * XadIfd", name: str = "IN") -> str:
        """What a bridge gives from this voltage. `drop` is its current times its loading factor."""
        # The curve is flat outside 0 to 1, and the bare ratio has no bound as the voltage falls to zero.
        load = self.signal(
            name, f"Piecewise((0, {drop} <= 0), (1, {drop} >= {voltage}), ({drop} / {voltage}, True))"
        )
        return (
            f"{voltage} * Piecewise((1, {load} <= 0), (1 - 0.577 * {load}, {load} <= 0.433), "
            f"(sqrt(0.75 - {load}**2), {load} <= 0.75), (1.732 * (1 - {load}), {load} <= 1), (0, True))"
        )

    def source_squared(self, leakage: str = "0", angle: str = "0") -> str:
        """|KP·V + j·(KI + KP·leakage)·I|², with KP at the angle, in degrees."""
        vd, vq, direct, quadrature = self.terminal()
        along, across = (f"KP * {part}({angle} * pi / 180)" for part in ("cos", "sin"))
        reactance, resistance = f"(KI + {along} * {leakage})", f"{across} * {leakage}"
        real = f"{along} * {vd} - {across} * {vq} - {reactance} * {quadrature} - {resistance} * {direct}"
        imaginary = f"{along} * {vq} + {across} * {vd} + {reactance} * {direct} - {resistance} * {quadrature}"
        return f"({real})**2 + ({imaginary})**2"

    def bridge_supply(self, leakage: str = "0", angle: str = "0") -> str:
        """From the terminals; or 1, if KP and KI are both zero."""
        unfed = self.constant("unfed", "Indicator(KP**2 + KI**2 <= 0)")
        source = self.signal("VE", f"sqrt({self.source_squared(leakage, angle)} + {unfed} + 1e-12)")
        return self.signal("supply", f"{unfed} + (1 - {unfed}) * {self.rectified(source)}")

    def capped(self, supply: str) -> str:
        """It may rest on VBMAX, which is no fault in the data."""
        ceiling = self.constant("VB_ceiling", f"VBMAX + {UNLIMITED} * Indicator(VBMAX <= 0)")
        return self.signal("VB", least(supply, ceiling))

    def switched_supply(self, drop: str) -> str:
        """That of the type C models: from the terminals if SW1 is 1, and from a steady KP if it is 2."""
        from_terminals = f"sqrt({self.source_squared('XL', 'THETAP')} + 1e-12)"
        source = self.signal("source", where("SW1 < 1.5", from_terminals, "KP + 1e-12"))
        return self.capped(self.signal("supply", self.rectified(source, drop, "IN1")))


class RotatingExciter(Exciter):
    """One with a field winding of its own, which saturates."""

    DERIVED = "SAT_A SAT_B"

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        fit_quadratic(record, (values["E1"], values["SE1"]), (values["E2"], values["SE2"]))

    def field_current(self, voltage: str, gain: str = "KE") -> str:
        return f"({gain} * {voltage} + {excess(voltage)})"
