"""The dyr models that psstune accepts, with their fields in PSS/E's order.

docs/models.md gives the sources of the orders.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    kind: str  # a generator has at most one record of each kind
    fields: tuple[str, ...]


_SATURATION = "E1 SE1 E2 SE2"
_ROUND = "Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xl S10 S12"
_SALIENT = "Td10 Td20 Tq20 H D xd xq xd1 xd2 xl S10 S12"
_DC = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH {_SATURATION}"
_DUAL = "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
_PSS2 = "MODE busr MODE2 busr2 M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
_CURRENT_CONTROL = "QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_POWER_CONTROL = "Tiq dPmax dPmin PMAX PMIN Imax Tpord"

_FIELDS = {
    "machine": {
        "GENCLS": "H D",
        "GENROU": _ROUND,
        "GENROE": _ROUND,
        "GENSAL": _SALIENT,
        "GENSAE": _SALIENT,
        "REGCA1": "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
    },
    "exciter": {
        "SEXS": "TATB TB K TE EMIN EMAX",
        "SCRX": "TATB TB K TE EMIN EMAX CSWITCH RCRFD",
        "IEEET1": f"TR KA TA VRMAX VRMIN KE TE KF TF SWITCH {_SATURATION}",
        "IEEEX1": _DC,
        "EXDC2": _DC,
        "ESDC1A": _DC,
        "ESDC2A": _DC,
        "EXAC1": f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {_SATURATION}",
        "ESAC1A": f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_SATURATION} VRMAX VRMIN",
        "EXAC2": f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_SATURATION}",
        "EXAC4": "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC",
        "AC8B": f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {_SATURATION}",
        "EXST1": "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF",
        "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
        "ESST3A": "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX "
        "KC XL VGMAX THETAP TM VMMAX VMMIN",
        "ESST4B": "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP",
    },
    "compensator": {"IEEEVC": "rc xc"},
    "stabilizer": {
        "IEEEST": "MODE busr A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
        "STAB1": "K/T T T1/T3 T3 T2/T4 T4 HLIM",
        "ST2CUT": _DUAL,
        "IEE2ST": _DUAL,
        "PSS2A": f"{_PSS2} VSTMAX VSTMIN",
        "PSS2B": f"{_PSS2} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN",
    },
    "governor": {
        "TGOV1": "R T1 VMAX VMIN T2 T3 Dt",
        "GAST": "R T1 T2 T3 AT KT VMAX VMIN Dt",
        "HYGOV": "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL",
        "IEESGO": "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
        "IEEEG1": "BUS2 ID2 K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
    },
    "electrical control": {
        "REECA1": "busr PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 "
        "Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 "
        f"Tp {_CURRENT_CONTROL} Vref1 {_POWER_CONTROL} "
        "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4",
        "REECB1": "busr PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 "
        f"Tp {_CURRENT_CONTROL} {_POWER_CONTROL}",
    },
    "plant control": {
        "REPCA1": "busr BUS1 BUS2 ID2 VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv "
        "Vfrz Rc Xc Kc emax emin dbd1 dbd2 "
        "Qmax Qmin Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    },
}
LAYOUTS = {
    model: Layout(kind, tuple(fields.split()))
    for kind, models in _FIELDS.items()
    for model, fields in models.items()
}
TEXT_FIELDS = ("ID2",)

# The families of PSS/E's other models, by name. What is not here could be a machine or an exciter.
_UNSUPPORTED_KINDS = {
    "stabilizer": r"PSS\w+|STAB\w+|PTIST\d|OSTB\w+|IVOST|BEPSST",
    "governor": r"\w*GOV\w*|GAST\w+|IEEEG\d\w*|IEESGO\w+|WSIEG1\w*|WSHY\w+|"
    r"WPIDHY\w*|TURCZT|TWDM\w+|URGS3T|CRCMGV"
    r"|LCFB1|ULCFB1|H6E\w*|WT[DAPT]\w\w1",
    "protection or limiter": r"MAXEX\d|MNLEX\d|UEL\w+|OEL\w+|SCL\w+|\w+(TPAT|DCAT)|"
    r"LOEXR1\w*|NRCGP3\w*|MCREPW\w*",
    "event": r"TOGGLER?|FAULT|ALTER",
}


def kind_of(model: str) -> str | None:
    if model in LAYOUTS:
        return LAYOUTS[model].kind
    return next((kind for kind, names in _UNSUPPORTED_KINDS.items() if re.fullmatch(names, model)), None)
