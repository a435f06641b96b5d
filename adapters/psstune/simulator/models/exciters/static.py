"""Static exciters."""

from psstune.simulator.models.declaration import Reading, Reference, dyr_model
from psstune.simulator.models.diagram import UNLIMITED, least, most, where
from psstune.simulator.models.exciters.base import SATURATION, Exciter, RotatingExciter


@dyr_model
class SEXS(Exciter):
    FIELDS = "TATB TB K TE EMIN EMAX"
    ABOVE_ZERO = "K"
    CHECKED_AGAINST = Reference.PSSE

    def field_voltage(self) -> str:
        return self.regulator("vf0")

    def regulator(self, initial: str) -> str:
        error = self.error(f"{initial} / K", sensing_lag="0", feedback="0")
        shaped = self.stage("LL", error, "TATB * TB", "TB")
        return self.held_lag("VR", f"K * {shaped}", "TE", initial, "EMIN", "EMAX")


@dyr_model
class SCRX(SEXS):
    FIELDS = f"{SEXS.FIELDS} CSWITCH RCRFD"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    def field_voltage(self) -> str:
        supply = self.signal("supply", "CSWITCH + (1 - CSWITCH) * vbus")
        bridge = self.regulator(f"vf0 / {supply}")
        # A negative field current flows through the crowbar resistor, if there is one.
        return where("RCRFD * XadIfd < 0", "-RCRFD * XadIfd", f"{supply} * {bridge}")


@dyr_model
class EXST1(Exciter):
    FIELDS = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"
    STAGES = "TC/TB"
    CHECKED_AGAINST = Reference.PSSE

    def field_voltage(self) -> str:
        error = self.clip("VI", self.error("vf0 / KA"), "VIMIN", "VIMAX")
        regulator = self.lag("VR", f"KA * {self.stage('LL', error, 'TC', 'TB')}", "TA")
        self.rate_feedback(regulator)
        return self.clip("EFD", regulator, "vbus * VRMIN - KC * XadIfd", "vbus * VRMAX - KC * XadIfd")


@dyr_model
class ESST1A(Exciter):
    FIELDS = "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
    STAGES = "TC/TB TC1/TB1"
    CHECKED_AGAINST = Reference.PSSE

    def field_voltage(self) -> str:
        late = self.constant("late_input", "Indicator(VOS > 1.5)")
        initial = self.constant("VA0", f"vf0 + KLR * {most('vf0 - ILR', '0')}")
        error = self.clip(
            "VI", self.error(f"{initial} / KA", stabilizer=f"(1 - {late}) * vi"), "VIMIN", "VIMAX"
        )
        shaped = self.stage("LL1", self.stage("LL", error, "TC", "TB"), "TC1", "TB1")
        regulator = self.held_lag("VA", f"KA * {shaped}", "TA", initial, "VAMIN", "VAMAX")
        total = self.signal("VR", f"{regulator} + {late} * vi - KLR * {most('XadIfd - ILR', '0')}", "vf0")
        self.rate_feedback(total)
        return self.clip("EFD", total, "vbus * VRMIN", "vbus * VRMAX - KC * XadIfd")


@dyr_model
class ST1C(ESST1A):
    """It adds only a choice of where the OEL comes in.

    The fields and the diagram were checked against VeraGrid and InterPSS.
    """

    FIELDS = ESST1A.FIELDS.replace("VOS", "VOS OEL")
    CHECKED_AGAINST = Reference.BY_HAND


class _CompoundSource(Exciter):
    def capped_supply(self) -> str:
        return self.capped(self.bridge_supply("XL", "THETAP"))


@dyr_model
class ESST3A(_CompoundSource):
    FIELDS = "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    ABOVE_ZERO = "KA KM"
    STAGES = "TC/TB"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        supply = self.capped_supply()
        inner_feedback = self.signal("VG", least("KG * vout", "VGMAX"))
        initial = f"(vf0 / {supply} / KM + {inner_feedback})"
        error = self.clip("VI", self.error(f"{initial} / KA", feedback="0"), "VIMIN", "VIMAX")
        outer = self.held_lag(
            "VR", f"KA * {self.stage('LL', error, 'TC', 'TB')}", "TA", initial, "VRMIN", "VRMAX"
        )
        inner = self.held_lag(
            "VM", f"KM * ({outer} - {inner_feedback})", "TM", f"vf0 / {supply}", "VMMIN", "VMMAX"
        )
        return f"{supply} * {inner}"


@dyr_model
class ESST4B(_CompoundSource):
    FIELDS = "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"
    ABOVE_ZERO = ""
    CHECKED_AGAINST = Reference.OTHER_TOOL

    def field_voltage(self) -> str:
        supply = self.capped_supply()
        firing = f"vf0 / {supply}"
        initial = f"({self.resting_error('VM', 'KPM', 'KIM', firing)} + KG * vf0)"
        error = self.error(self.resting_error("VR", "KPR", "KIR", initial), feedback="0")
        outer = self.lag("VA", self.pi_control("VR", error, ("KPR", "KIR"), initial, "VRMIN", "VRMAX"), "TA")
        inner = self.pi_control("VM", f"{outer} - KG * vout", ("KPM", "KIM"), firing, "VMMIN", "VMMAX")
        return f"{supply} * {inner}"


@dyr_model
class ST4C(Exciter):
    """VOS puts the stabilizer before or after a limiter's gate, which is the same while that is idle.

    The fields were checked against VeraGrid and InterPSS, and the diagram against Dynawo and InterPSS.
    """

    FIELDS = (
        "VOS OEL UEL SCL SW1 TR KPR KIR VRMAX VRMIN KPM KIM VMMAX VMMIN TA VAMAX VAMIN KG TG VGMAX "
        "KP KI XL THETAP KC VBMAX"
    )
    ABOVE_ZERO = ""
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        super().read(record)
        if record.values["KG"]:
            record.remarks.append(
                "feeds the field voltage back through KG; PSS/E may take the signal ahead of the bridge"
            )

    def field_voltage(self) -> str:
        supply = self.switched_supply("KC * XadIfd")
        firing = f"vf0 / {supply}"
        inner_feedback = self.signal("VG", least(self.lag("LG", "KG * vout", "TG"), "VGMAX"))
        initial = f"({self.resting_error('VM', 'KPM', 'KIM', firing)} + {inner_feedback})"
        error = self.error(self.resting_error("VR", "KPR", "KIR", initial), feedback="0")
        outer = self.pi_control("VR", error, ("KPR", "KIR"), initial, "VRMIN", "VRMAX")
        inner = self.pi_control("VM", f"{outer} - {inner_feedback}", ("KPM", "KIM"), firing, "VMMIN", "VMMAX")
        return f"{supply} * {self.held_lag('VA', inner, 'TA', firing, 'VAMIN', 'VAMAX')}"


@dyr_model
class ST5B(Exciter):
    """The stages from TUC1 on act only while a limiter is in control, so they are idle.

    The fields were checked against VeraGrid and InterPSS, and the diagram against OpenIPSL and VeraGrid.
    """

    FIELDS = "TR TC1 TB1 TC2 TB2 KR VRMAX VRMIN T1 KC TUC1 TUB1 TUC2 TUB2 TOC1 TOB1 TOC2 TOB2"
    ABOVE_ZERO = "KR"
    STAGES = "TC1/TB1 TC2/TB2"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        initial = self.constant("VR0", "vf0 * (1 + KC)")
        # With the gain ahead of the stages, their limits of VRMAX/KR and the one after the gain are all one.
        amplified = f"KR * {self.error(f'{initial} / KR', feedback='0')}"
        first = self.held_stage("LL1", amplified, "TC1", "TB1", initial, "VRMIN", "VRMAX")
        regulator = self.held_stage("VR", first, "TC2", "TB2", initial, "VRMIN", "VRMAX")
        return self.held_lag("EFD", f"{regulator} - KC * XadIfd", "T1", "vf0", "vbus * VRMIN", "vbus * VRMAX")


@dyr_model
class ST6B(Exciter):
    FIELDS = "OEL TR KPA KIA KDA TDA VAMAX VAMIN KFF KM KCI KLR ILR VRMAX VRMIN KG TG"
    ABOVE_ZERO = ""
    STAGES = "KDA/TDA"
    CHECKED_AGAINST = Reference.OTHER_TOOL

    def field_voltage(self) -> str:
        inner_feedback = self.lag("VG", "KG * vout", "TG")
        initial = "((vf0 / vbus + KM * KG * vf0) / (KFF + KM))"
        outer = self.pid_control("VA", "KPA KIA KDA TDA", initial, "VAMIN", "VAMAX", feedback="0")
        regulator = self.clip("VR", f"KFF * {outer} + KM * ({outer} - {inner_feedback})", "VRMIN", "VRMAX")
        current_limit = (
            f"{most('KLR * (ILR * KCI - XadIfd)', 'VRMIN')} + {UNLIMITED} * (1 - {self.is_set('KLR')})"
        )
        return f"vbus * {self.clip('limited', regulator, f'-{UNLIMITED}', current_limit)}"


@dyr_model
class ST7B(Exciter):
    """The lagged field voltage is added to the regulator's output. With KIA = 1 that makes a PI control.

    The fields were checked against VeraGrid and InterPSS, and the diagram against VeraGrid and OPAL-RT.
    """

    FIELDS = "OEL UEL TR TG TF VMAX VMIN KPA VRMAX VRMIN KH KL TC TB KIA TIA"
    ABOVE_ZERO = "KPA TIA"
    STAGES = "TG/TF TC/TB"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        reference = self.clip("VREF_FB", self.reference("(1 - KIA) * vf0 / KPA"), "VMIN", "VMAX")
        sensed = self.stage("LLV", self.lag("sensed", "v", "TR"), "TG", "TF")
        integral = self.lag("VIA", "KIA * vout", "TIA")
        low, high = "vbus * VRMIN", "vbus * VRMAX"
        amplified = self.clip(
            "VA",
            f"KPA * ({reference} + vi - {sensed})",
            f"{low} - KH * {integral}",
            f"{high} - KL * {integral}",
        )
        return self.clip("EFD", f"{self.stage('LL', amplified, 'TC', 'TB')} + {integral}", low, high)


@dyr_model
class EXPIC1(RotatingExciter):
    """With TE = 0 it is static, and KE and the saturation do not count."""

    FIELDS = f"TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE {SATURATION} KP KI KC"
    RATE_FEEDBACK = "KF TF1 TF2"
    CHECKED_AGAINST = Reference.BY_HAND

    @classmethod
    def read(cls, record: Reading) -> None:
        values = record.values
        if not values["TE"]:
            values |= {"KE": 1.0, "SE1": 0.0, "SE2": 0.0}
        super().read(record)
        values["TA2"], values["TA4"] = sorted((values["TA2"], values["TA4"]), reverse=True)
        values["TF1"], values["TF2"] = sorted((values["TF1"], values["TF2"]), reverse=True)
        record.note_bypassed("TA3", "TA2")

    def field_voltage(self) -> str:
        supply, demand = self.bridge_supply(), self.constant("E00", self.field_current("vf0"))
        amplified = self.pi_control(
            "VA", self.error("0"), ("KA * TA1", "KA"), f"{demand} / {supply}", "VR2", "VR1"
        )
        shaped = self.lag("L4", self.stage("LL", amplified, "TA3", "TA2"), "TA4")
        regulator = self.clip("VR", shaped, "VRMIN", "VRMAX")
        self.rate_feedback(self.lag("F2", regulator, "TF2"), lag="TF1")
        bridge = self.clip("E0", f"{regulator} * {supply}", "EFDMIN", "EFDMAX")
        return self.state("EFD", f"{bridge} - {self.field_current('EFD')}", "TE", "vf0")


@dyr_model
class IEEET3(Exciter):
    FIELDS = "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE"
    CHECKED_AGAINST = Reference.BY_HAND

    def field_voltage(self) -> str:
        left_over = self.signal("VB_squared", f"{self.source_squared()} - (0.78 * XadIfd)**2")
        source = self.signal("VB", where(f"{left_over} > 1e-9", f"sqrt({left_over})", "0"))
        initial = f"(KE * vf0 - {source})"
        regulator = self.held_lag(
            "VR", f"KA * {self.error(f'{initial} / KA')}", "TA", initial, "VRMIN", "VRMAX"
        )
        total = self.clip("total", f"{regulator} + {source}", "0", "VBMAX")
        field = self.state("EFD", f"{total} - KE * EFD", "TE", "vf0")
        self.rate_feedback(field)
        return field
