"""Loads, sources and branches as a raw file means them."""

from typing import Any

from andes.core import ExtAlgeb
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


def _regulate(source: Any) -> None:
    """Hold the voltage of the bus `busr`, which ANDES ignores; or, with `hold_q`, the reactive power."""
    source.parameters("hold_q")
    source.vr = ExtAlgeb(model="Bus", src="v", indexer=source.busr)
    source.v.v_str = "busv0"
    source.q.e_str = "ue * (hold_q * (q0 - q) + (1 - hold_q) * (v0 - vr))"


class PV(static.PV, Diagram):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _regulate(self)


class Slack(static.Slack, Diagram):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _regulate(self)


class Line(line.Line):
    """With each end's shunt at its own bus. ANDES puts the first at both ends, and behind the tap."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.gh.v_str, self.bh.v_str = "0.5 * g", "0.5 * b"
        self.a1.e_str += " + ue * v1**2 * g1"
        self.v1.e_str += " - ue * v1**2 * b1"
        self.a2.e_str += " + ue * v2**2 * g2"
        self.v2.e_str += " - ue * v2**2 * b2"


NETWORK_MODELS = {model.__name__: model for model in (PQ, PV, Slack, Line)}
