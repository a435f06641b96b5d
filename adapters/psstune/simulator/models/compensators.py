"""Load compensation of the voltage that an exciter regulates."""

from typing import Any

from andes.core import ExtAlgeb, ExtParam, IdxParam, Model, ModelData

from psstune.simulator.models.declaration import DyrModel, Reference, dyr_model
from psstune.simulator.models.machine_link import MachineLink


@dyr_model
class IEEEVC(ModelData, Model, DyrModel, MachineLink):
    """|V + (RC + j·XC)·I|. The exciter has started from the terminal voltage, so it gets only the change."""

    KIND = "compensator"
    FIELDS = "RC XC"
    CHECKED_AGAINST = Reference.BY_HAND

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.avr = IdxParam(model="Exciter", mandatory=True)
        self.add_fields()
        Model.__init__(self, system, config)
        self.group, self.flags.tds = "VoltComp", True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        vd, vq, direct, quadrature = self.terminal()
        real, imaginary = (
            f"{vd} + RC * {direct} - XC * {quadrature}",
            f"{vq} + RC * {quadrature} + XC * {direct}",
        )
        rise = self.signal(
            "rise", f"sqrt(({real})**2 + ({imaginary})**2 + 1e-18) - sqrt({vd}**2 + {vq}**2 + 1e-18)"
        )
        self.regulated = ExtAlgeb(
            model="Exciter", src="v", indexer=self.avr, e_str=f"{rise} - {self.at_start('rise0', rise)}"
        )
