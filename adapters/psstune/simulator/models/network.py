"""Loads, sources and branches as a raw file means them."""

from typing import Any

from andes.models import line, static

from psstune.simulator.models.diagram import Diagram


class PQ(static.PQ, Diagram):
    """Constant power, current and admittance in the power flow; all admittance in the dynamics."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.parameters("ip iq yp yq")
        self.Ppf.v_str = "p0 + ip * v0 + yp * v0**2"
        self.Qpf.v_str = "q0 + iq * v0 + yq * v0**2"
        self.a.e_str = (
            "ue * (Indicator(dae_t < 0) * (p0 + ip * v + yp * v**2) + Indicator(dae_t >= 0) * Req * v**2)"
        )
        self.v.e_str = (
            "ue * (Indicator(dae_t < 0) * (q0 + iq * v + yq * v**2) + Indicator(dae_t >= 0) * Xeq * v**2)"
        )


class PV(static.PV):
    """It gives what psstune's own power flow found."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.v.v_str, self.q.e_str = "busv0", "ue * (q0 - q)"


class Line(line.Line):
    """With each end's shunt at its own bus. ANDES puts the first at both ends, and behind the tap."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.gh.v_str, self.bh.v_str = "0.5 * g", "0.5 * b"
        self.yhk.v_str = "u / (r + 1j * x)"  # ANDES adds 1e-8, which counts beside a bus tie
        self.a1.e_str += " + ue * v1**2 * g1"
        self.v1.e_str += " - ue * v1**2 * b1"
        self.a2.e_str += " + ue * v2**2 * g2"
        self.v2.e_str += " - ue * v2**2 * b2"


NETWORK_MODELS = {model.__name__: model for model in (PQ, PV, Line)}
