"""Synchronous machines. PSS/E holds the mechanical power where ANDES holds the torque."""

from typing import Any

from andes.core import ConstService
from andes.models import synchronous

_SWING = "(tm - D * (omega - 1)) / omega - te"


class GENCLS(synchronous.GENCLS):
    """With H = 0 it is an infinite bus behind its source impedance."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.M.property["non_zero"] = False
        self.free = ConstService(v_str="Indicator(M > 0)")
        self.omega.e_str = f"free * ({_SWING}) + (1 - free) * (1 - omega)"
        self.delta.e_str = "free * 2 * pi * fn * (omega - 1) + (1 - free) * (delta0 - delta)"
        self.delta.t_const = self.free


class GENROU(synchronous.GENROU):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.omega.e_str = _SWING


class GENROE(GENROU):
    """Saturation is S10 · flux^n, through the two given points."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.SAT_A.v_str = "S10 * Indicator(S12 > 0)"
        self.SAT_B.v_str = "log(safe_div(S12, S10) + Indicator(S10 * S12 <= 0)) / log(1.2)"
        self.Se0.v_str = "SAT_A * psi20_abs**SAT_B"
        self.Se.e_str = "SAT_A * psi2**SAT_B - Se"


class GENSAE(GENROE):
    """A round rotor's equations with one q-axis winding. `psse_devices` arranges the parameters so."""


class GENSAL(GENROU):
    """Like GENSAE, but the saturation is quadratic, in E'q, and on the d axis only."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        transient = "(psi2d0 + (xd1 - xd2) * Id0)"
        self.Se0.v_str, self.Se.e_str = "0", "-Se"
        self.vf0.v_str = (
            f"psi2d0 + (xd - xd2) * Id0 + Indicator({transient} >= SAT_A) * SAT_B * ({transient} - SAT_A)**2"
        )
        self.e1q0.v_str = transient
        self.e2d0.v_str = f"{transient} - (xd1 - xl) * Id0"
        self.SL.u = self.e1q
        self.XadIfd.e_str += " + SL_z0 * SAT_B * (e1q - SAT_A)**2"


MODELS = (GENCLS, GENROU, GENROE, GENSAL, GENSAE)
