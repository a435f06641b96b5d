"""The branch of a case in ANDES's format."""

from typing import Any

from andes.models import line


class Line(line.Line):
    """ANDES's, but with g2 and b2 at the second bus, where ANDES puts g1 and b1 again."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.a2.e_str += " + ue * v2**2 * (g2 - g1)"
        self.v2.e_str += " - ue * v2**2 * (b2 - b1)"
