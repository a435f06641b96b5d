"""Static exciters."""

from typing import Any

from andes.core.discrete import LessThan
from andes.models import exciter

from psstune.simulator.models.declaration import Reference, dyr_model
from psstune.simulator.models.diagram import redefine_as_magnitude
from psstune.simulator.models.exciters.base import Exciter, ExciterRecord


@dyr_model
class SEXS(exciter.SEXS, ExciterRecord):
    FIELDS = "TATB TB K TE EMIN EMAX"
    CHECKED_AGAINST = Reference.PSSE


@dyr_model
class SCRX(Exciter):
    FIELDS = "TATB TB K TE EMIN EMAX CSWITCH RCRFD"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        supply = self.signal("supply", "CSWITCH + (1 - CSWITCH) * vbus")
        error = self.error(f"vf0 / {supply} / K", sensing_lag="0", feedback="0")
        shaped = self.stage("LL", error, "TATB * TB", "TB")
        bridge = self.held_lag("VR", f"K * {shaped}", "TE", f"vf0 / {supply}", "EMIN", "EMAX")
        # A negative field current flows through the crowbar resistor, if there is one.
        self.reversed = LessThan(self.XadIfd, 0)
        crowbar = f"reversed_z1 * {self.constant('has_crowbar', 'Indicator(RCRFD > 0)')}"
        return f"(1 - {crowbar}) * {supply} * {bridge} - {crowbar} * RCRFD * XadIfd"


@dyr_model
class EXST1(Exciter):
    FIELDS = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"
    CHECKED_AGAINST = Reference.PSSE

    def field_voltage(self) -> str:
        error = self.clip("VI", self.error("vf0 / KA"), "VIMIN", "VIMAX")
        regulator = self.lag("VR", f"KA * {self.stage('LL', error, 'TC', 'TB')}", "TA")
        self.rate_feedback(regulator)
        return self.clip("EFD", regulator, "vbus * VRMIN - KC * XadIfd", "vbus * VRMAX - KC * XadIfd")


@dyr_model
class ESST1A(Exciter):
    FIELDS = "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
    CHECKED_AGAINST = Reference.PSSE

    def field_voltage(self) -> str:
        late = self.constant("late_input", "Indicator(VOS > 1.5)")
        self.overload = LessThan(self.XadIfd, self.ILR)
        initial = self.constant("VA0", "vf0 + KLR * (vf0 - ILR) * Indicator(vf0 >= ILR)")
        error = self.clip(
            "VI", self.error(f"{initial} / KA", stabilizer=f"(1 - {late}) * vi"), "VIMIN", "VIMAX"
        )
        shaped = self.stage("LL1", self.stage("LL", error, "TC", "TB"), "TC1", "TB1")
        regulator = self.held_lag("VA", f"KA * {shaped}", "TA", initial, "VAMIN", "VAMAX")
        total = self.signal("VR", f"{regulator} + {late} * vi - overload_z0 * KLR * (XadIfd - ILR)", "vf0")
        self.rate_feedback(total)
        return self.clip("EFD", total, "vbus * VRMIN", "vbus * VRMAX - KC * XadIfd")


def _compound_source(model: Any) -> None:
    """VE = |KP·V + j·(KI + KP·XL)·I|, with KP at the angle THETAP."""
    model.KI.property["z"] = model.XL.property["z"] = True
    along, across = "KP * cos(THETAP * pi / 180)", "KP * sin(THETAP * pi / 180)"
    real = f"{along} * vd - {across} * vq - (KI + {along} * XL) * Iq - {across} * XL * Id"
    imaginary = f"{along} * vq + {across} * vd + (KI + {along} * XL) * Id - {across} * XL * Iq"
    redefine_as_magnitude(model, "VE", real, imaginary)


@dyr_model
class ESST3A(exciter.ESST3A, ExciterRecord):
    FIELDS = "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    CHECKED_AGAINST = Reference.TIME_DOMAIN

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _compound_source(self)


@dyr_model
class ESST4B(exciter.ESST4B, ExciterRecord):
    FIELDS = "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"
    CHECKED_AGAINST = Reference.TIME_DOMAIN

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _compound_source(self)
