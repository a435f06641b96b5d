"""What governors share."""

from typing import Any

from andes.models.governor.tgbase import TGBase, TGBaseData

from psstune.simulator.models.declaration import DyrModel
from psstune.simulator.models.diagram import UNLIMITED
from psstune.simulator.models.machine_link import MachineLink

SLIP = "(omega - 1)"


class Governor(TGBaseData, TGBase, DyrModel, MachineLink):
    """It works on the turbine's base, and must start at the power `P0`."""

    KIND = "governor"

    def __init__(self, system: Any, config: Any) -> None:
        TGBaseData.__init__(self)
        self.add_fields()
        TGBase.__init__(self, system, config)
        self.constant("turbine", self.turbine_base())
        self.constant("P0", "tm0 / turbine")
        self.pout.e_str = f"turbine * ({self.mechanical_power()}) - pout"

    def turbine_base(self) -> str:
        """Over the system's."""
        return self.machine_base()

    def electrical_power(self) -> str:
        return f"({self.of_machine('Pe')} / turbine)"

    def sensed_slip(self) -> str:
        """The deviation in speed that the governor acts on. The turbine itself feels SLIP."""
        return SLIP

    def servo(self, name: str, order: str, time: str, initial: str, rates: str, limits: str = "") -> str:
        """A lag whose output moves no faster than the two `rates`, and stops at any two `limits`."""
        closing, opening = rates.split()
        free = self.constant(f"{name}_free", f"{UNLIMITED} * Indicator({time} <= 0)")
        position = f"{name}_x" if limits else name
        rate = self.clip(
            "rate",
            f"{order} - {position}",
            f"{closing} * {time} - {free}",
            f"{opening} * {time} + {free}",
            "0",
        )
        if limits:
            return self.held_state(name, rate, time, initial, *limits.split())
        return self.state(name, rate, time, initial)

    def mechanical_power(self) -> str:
        raise NotImplementedError
