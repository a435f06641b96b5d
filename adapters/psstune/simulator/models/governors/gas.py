"""Gas turbines."""

from psstune.base.errors import InputError
from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED, least, most, where
from psstune.simulator.models.governors.base import SLIP, Governor

_CONTROL_STEP_S = 0.005  # GGOV1's acceleration limiter works on its output of one step before


@dyr_model
class GAST(Governor):
    FIELDS = "R T1 T2 T3 AT KT VMAX VMIN Dt"
    ABOVE_ZERO = "R"
    CHECKED_AGAINST = Reference.PSSE

    def mechanical_power(self) -> str:
        demand = self.clip(
            "demand", f"P0 - {self.sensed_slip()} / R", f"-{UNLIMITED}", "AT + KT * (AT - exhaust)"
        )
        fuel = self.lag("fuel", self.held_lag("valve", demand, "T1", "P0", "VMIN", "VMAX"), "T2")
        self.lag("exhaust", fuel, "T3")
        return f"{fuel} - Dt * {SLIP}"


@dyr_model
class GGOV1(Governor):
    """RUP and RDOWN, which limit how fast the load limit moves, are not applied."""

    FIELDS = (
        "RSELECT FLAG R TPELEC MAXERR MINERR KPGOV KIGOV KDGOV TDGOV VMAX VMIN TACT KTURB WFNL TB TC TENG "
        "TFLOAD KPLOAD KILOAD LDREF DM ROPEN RCLOSE KIMW ASET KA TA TRATE DB TSA TSB RUP RDOWN"
    )
    ABOVE_ZERO = "KTURB"
    STAGES = "KDGOV/TDGOV TC/TB TSA/TSB"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if record.values["RSELECT"] not in (1, 0, -1, -2):
            raise InputError(f"RSELECT of GGOV1 must be 1, 0, -1 or -2, not {record.values['RSELECT']:g}")
        record.read_deadband(upper="DB")

    def turbine_base(self) -> str:
        return where("TRATE > 0", "TRATE / sys_mva", self.machine_base())

    def mechanical_power(self) -> str:
        fuel0 = self.constant("fuel0", "P0 / KTURB + WFNL")
        demand = self.clip("by_load", self.speed_control(fuel0), f"-{UNLIMITED}", self.load_limit(fuel0))
        demand = self.clip("by_acceleration", demand, f"-{UNLIMITED}", self.acceleration_limit(fuel0))
        valve = self.servo("valve", self.clip("fsr", demand, "VMIN", "VMAX"), "TACT", fuel0, "RCLOSE ROPEN")
        fuel = self.signal("fuel", f"{valve} * (1 + FLAG * {SLIP})")
        power = self.stage("LL", self.delay("engine", f"KTURB * ({fuel} - WFNL)", "TENG"), "TC", "TB")
        return f"{power} - {most('DM', '0')} * {SLIP}"

    def speed_control(self, initial: str) -> str:
        power = self.lag("measured", self.electrical_power(), "TPELEC")
        choices = {1: power, -1: "valve", -2: "fsr"}
        feedback = " + ".join(
            f"{self.constant(f'uses_{name}', f'Indicator((RSELECT - {code})**2 < 0.25)')} * {name}"
            for code, name in choices.items()
        )
        shortfall = f"{self.at_start('scheduled', power)} - {power}"
        supervision = self.pi_control("supervision", shortfall, ("0", "KIMW"), "0", "-1.1 * R", "1.1 * R")
        plain = self.signal(
            "plain",
            f"R * ({self.at_start('reference', feedback)} - ({feedback})) + {supervision}"
            f" - {self.sensed_slip()}",
            "0",
        )
        error = self.clip("error", self.deadband("band", plain, "-DB", "DB"), "MINERR", "MAXERR", "0")
        # While a limiter is in control, the integrator follows it.
        tracking = f"{self.quotient('tracking', '1', 'KPGOV')} * (fsr - fsrn)"
        integral = self.integrator("integral", f"{error} + {tracking}", "KIGOV", "0")
        slope = self.stage("slope", error, "KDGOV", "TDGOV", steady="0")
        return self.signal("fsrn", f"{initial} + KPGOV * {error} + {integral} + {slope}", initial)

    def load_limit(self, initial: str) -> str:
        heat = self.stage("sensor", f"fuel * omega**{least('DM', '0')}", "TSA", "TSB", initial=initial)
        room = f"(LDREF / KTURB + WFNL - {self.lag('exhaust', heat, 'TFLOAD')})"
        follower = self.integrator(
            "follower", f"(fsr - {initial} - follower) / (KPLOAD + 1e-9)", "KILOAD", "0"
        )
        return f"{room} * KPLOAD + {initial} + {follower} + {UNLIMITED} * (1 - {self.is_set('KPLOAD')})"

    def acceleration_limit(self, initial: str) -> str:
        acceleration = self.stage("acceleration", SLIP, "1", "TA", steady="0")
        unused = self.constant("no_acceleration_limit", f"{UNLIMITED} * Indicator(KA * ASET <= 0)")
        before = self.lag("before", "fsr", str(_CONTROL_STEP_S), initial)
        return f"(ASET - {acceleration}) * KA * {_CONTROL_STEP_S} + {before} + {unused}"
