"""What a control sees of its synchronous machine."""

from andes.core import ExtAlgeb, ExtService

from psstune.simulator.models.diagram import Diagram


class MachineLink(Diagram):
    """A mixin for a model with the parameter `syn`. Its methods give quantities on the machine's base."""

    syn: object

    def of_machine(self, name: str) -> str:
        """One of the machine's algebraic variables, as ANDES has it."""
        if not hasattr(self, name):
            self._add(name, ExtAlgeb(model="SynGen", src=name, indexer=self.syn))
        return name

    def machine_base(self) -> str:
        """Over the system's."""
        if not hasattr(self, "rating"):
            self.rating = ExtService(model="SynGen", src="M", indexer=self.syn, attr="pu_coeff")
        return "rating"

    def electrical_power(self) -> str:
        return f"({self.of_machine('Pe')} / {self.machine_base()})"

    def terminal(self) -> tuple[str, str, str, str]:
        """The voltage and the current, each on the d and the q axis."""
        vd, vq, direct, quadrature = map(self.of_machine, ("vd", "vq", "Id", "Iq"))
        return vd, vq, f"({direct} / {self.machine_base()})", f"({quadrature} / {self.machine_base()})"
