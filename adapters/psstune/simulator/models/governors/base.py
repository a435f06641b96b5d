"""What governors share."""

from typing import Any

from andes.models.governor.tgbase import TGBase, TGBaseData

from psstune.simulator.models.declaration import DyrModel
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

    def mechanical_power(self) -> str:
        raise NotImplementedError
