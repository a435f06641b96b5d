"""Diesel engines."""

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.governors.base import Governor


@dyr_model
class DEGOV(Governor):
    """It holds the speed, with no droop."""

    FIELDS = "T1 T2 T3 K T4 T5 T6 TD TMAX TMIN"
    ABOVE_ZERO = "K"
    STAGES = "T3/T1"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        values = record.values
        values["T5"], values["T6"] = sorted((values["T5"], values["T6"]), reverse=True)
        record.note_bypassed("T4", "T5")

    def error(self) -> str:
        return f"-{self.sensed_slip()}"

    def mechanical_power(self) -> str:
        control = self.second_order(
            "box", self.signal("deviation", self.error(), "0"), ("T3", "0"), ("T1", "T1 * T2")
        )
        rate = self.lag("L6", self.stage("LL", f"K * {control}", "T4", "T5"), "T6")
        torque = self.held_state("throttle", rate, "1", "P0", "TMIN", "TMAX")
        return f"omega * {self.delay('engine', torque, 'TD')}"


@dyr_model
class DEGOV1(DEGOV):
    """With a droop on the throttle, or with FLAG = 1 on the electrical power."""

    FIELDS = f"FLAG {DEGOV.FIELDS} DROOP TE"

    def error(self) -> str:
        power = self.lag("measured", self.electrical_power(), "TE * FLAG")
        feedback = f"FLAG * {power} + (1 - FLAG) * throttle"
        return f"DROOP * ({self.at_start('reference', feedback)} - ({feedback})) - {self.sensed_slip()}"
