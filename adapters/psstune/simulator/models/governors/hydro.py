"""Hydro turbines."""

from typing import Any

from andes.core import ExtService
from andes.models.governor.tgbase import TGBase, TGBaseData

from psstune.simulator.models.declaration import DyrModel, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED


@dyr_model
class HYGOV(TGBaseData, TGBase, DyrModel):
    """ANDES's lacks the 1 / (r·Tr) of the integrator, and runs the water column on the system's base."""

    KIND = "governor"
    FIELDS = "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL"
    ABOVE_ZERO = "r Tr Tf At VELM"
    CHECKED_AGAINST = Reference.PSSE

    def __init__(self, system: Any, config: Any) -> None:
        TGBaseData.__init__(self)
        self.add_fields()
        TGBase.__init__(self, system, config)
        self.rating = ExtService(model="SynGen", src="M", indexer=self.syn, attr="pu_coeff")
        opening = self.constant("gate0", "tm0 / rating / At + qNL")
        # As ANDES does for its own governors, let the gate start beyond its stop.
        self.constant("raised", f"Indicator({opening} > GMAX)")
        widest = self.constant("widest", f"GMAX + raised * ({opening} + 1e-6 - GMAX)")

        error = f"R * ({opening} - desired) - (omega - 1)"
        filtered = self.lag("filtered", error, "Tf", initial="0")
        # The gate's rate is that of  (1 + s·Tr) / (s·r·Tr)  on the filtered error.
        wanted_rate = f"({filtered} / Tr + ({error} - {filtered}) / Tf) / r"
        rate = self.clip("rate", wanted_rate, "-VELM", "VELM", initial="0")
        desired = self.held_state("desired", rate, "1", opening, "GMIN", widest)
        gate = self.clip("gate", self.lag("servo", desired, "Tg"), "1e-4", UNLIMITED)
        head = self.signal("head", f"(flow / {gate})**2", initial="1")
        flow = self.state("flow", f"1 - {head}", "Tw", opening)
        self.pout.e_str = f"rating * (At * {head} * ({flow} - qNL) - Dt * {gate} * (omega - 1)) - pout"
