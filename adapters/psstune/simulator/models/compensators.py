"""Load compensation of the voltage that an exciter regulates."""

from typing import Any

from andes.core import ExtParam
from andes.core.service import PostInitService
from andes.models import vcomp

from psstune.simulator.models.declaration import DyrModel, Reference, dyr_model
from psstune.simulator.models.diagram import redefine_as_magnitude


@dyr_model
class IEEEVC(vcomp.IEEEVC, DyrModel):
    KIND = "compensator"
    FIELDS = "rc xc"
    CHECKED_AGAINST = Reference.TIME_DOMAIN

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.Sn = ExtParam(model="SynGen", src="Sn", indexer=self.syn, export=False)
        redefine_as_magnitude(self, "vct", "vd + rc * Id - xc * Iq", "vq + rc * Iq + xc * Id")
        # ANDES starts the exciter's reference from the terminal voltage, so only the change may be passed on.
        self.drop = PostInitService(v_str="vct - v")
        self.vcomp.v_str, self.vcomp.e_str = "0", "vct - v - drop - vcomp"
