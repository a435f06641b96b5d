"""ANDES's models with a voltage made from terminal voltage and current.

ANDES keeps that voltage out of the Jacobian, so its eigenvalues differ from its own time domain. In the
exciters it also multiplies machine-base constants by system-base currents.
"""

from typing import Any

from andes.core import Algeb, ExtParam
from andes.core.service import PostInitService
from andes.models import exciter, vcomp

from psstune.simulator.models.diagram import redefine


def _magnitude(model: Any, name: str, real: str, imaginary: str) -> None:
    value = f"sqrt(({real})**2 + ({imaginary})**2)"
    redefine(model, name, Algeb(v_str=value, e_str=f"{value} - {name}"))


def _compound_source(model: Any) -> None:
    """VE = |KP·V + j·(KI + KP·XL)·I|, with KP at the angle THETAP."""
    model.KI.property["z"] = model.XL.property["z"] = True
    along, across = "KP * cos(THETAP * pi / 180)", "KP * sin(THETAP * pi / 180)"
    real = f"{along} * vd - {across} * vq - (KI + {along} * XL) * Iq - {across} * XL * Id"
    imaginary = f"{along} * vq + {across} * vd + (KI + {along} * XL) * Id - {across} * XL * Iq"
    _magnitude(model, "VE", real, imaginary)


class ESST3A(exciter.ESST3A):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _compound_source(self)


class ESST4B(exciter.ESST4B):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _compound_source(self)


class IEEEVC(vcomp.IEEEVC):
    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.Sn = ExtParam(model="SynGen", src="Sn", indexer=self.syn, export=False)
        _magnitude(self, "vct", "vd + rc * Id - xc * Iq", "vq + rc * Iq + xc * Id")
        # ANDES starts the exciter's reference from the terminal voltage, so only the change may be passed on.
        self.drop = PostInitService(v_str="vct - v")
        self.vcomp.v_str, self.vcomp.e_str = "0", "vct - v - drop - vcomp"


MODELS = (ESST3A, ESST4B, IEEEVC)
