"""Tells the kind of a dyr model, also of one that psstune lacks."""

import re
from functools import cache

from psstune.psse.dyr import DyrRecord
from psstune.simulator.models.declaration import DYR_MODELS, OTHER_NAMES, DyrModel

# The families of PSS/E's other models, by name. What is not here could be a machine or an exciter.
_UNSUPPORTED_KINDS = {
    "stabilizer": r"PSS\w+|STAB\w+|PTIST\d|OSTB\w+|IVOST|BEPSST",
    "governor": r"\w*GOV\w*|GAST\w+|IEEEG\d\w*|IEESGO\w+|WSIEG1\w*|WSHY\w+|"
    r"WPIDHY\w*|TURCZT|TWDM\w+|URGS3T|CRCMGV"
    r"|LCFB1|ULCFB1|H6E\w*",
    "wind turbine": r"WT[DAPT]\w\wU?1",
    "plant control": r"REPC\w+|PLNTB\w+|REAX\w+",
    "protection or limiter": r"MAXEX\d|MNLEX\d|UEL\w+|OEL\w+|SCL\w+|\w+(TPAT|DCAT)|"
    r"LOEXR1\w*|NRCGP3\w*|MCREPW\w*|(LDS[H3T]|LVS[H3]|DLSH|UVUF)(BL|OW|ZN|AR|AL)(U\d)?",
    "load": r"(CLOD|CIM[56W]|CMLD|LDFR|EXTL|ACMT)(BL|OW|ZN|AR|AL)(U\d)?|USRLOD",
    # The controls of DC lines, FACTS devices and switched shunts.
    "network device": r"CDC\w+|CHVDC\w+|CEELT|VSCDCT|MTDC\w+|CSTCNT|CRANIT|CSSCST|CHSVCT|SVSMO\w+|ABBSVC\w+"
    r"|SWSHNT|USR(DCL|VSC|FCT|SWS|BUS)",
    "event": r"TOGGLER?|FAULT|ALTER",
}
_LIKE_AN_EXCITER = r"(ES|EX|UR|REX|IEEE?[TX]|AC\d|DC\d|ST\d|BBSEX|CELIN|EMAC|IVOEX)\w*"
_USER_MODEL_KINDS = {  # by IC
    "3": "stabilizer",
    **dict.fromkeys(("5", "11", "23"), "governor"),
    **dict.fromkeys(("6", "7", "9", "10", "405"), "protection or limiter"),
    **dict.fromkeys(("103", "104", "105", "106", "108"), "wind turbine"),
    "107": "plant control",
}


def declaration_of(record: DyrRecord) -> type[DyrModel] | None:
    """A user's own model is not the library's of the same name."""
    name = OTHER_NAMES.get(record.model) or ("" if record.user_code else record.model)
    return DYR_MODELS.get(name)


def kind_of_record(record: DyrRecord) -> str | None:
    if record.user_code and record.model not in OTHER_NAMES:
        return _USER_MODEL_KINDS.get(record.user_code) or (
            "wind turbine" if kind_of(record.model) == "wind turbine" else None
        )
    return kind_of(record.name) or kind_of(record.model)


def likely_kind(record: DyrRecord) -> str | None:
    """Also of an exciter that psstune lacks, which is sure enough for a data sheet to take its place."""
    is_exciter = record.user_code == "4" or re.fullmatch(_LIKE_AN_EXCITER, record.model)
    return kind_of_record(record) or ("exciter" if is_exciter else None)


@cache
def kind_of(model: str) -> str | None:
    if declared := DYR_MODELS.get(OTHER_NAMES.get(model, model)):
        return declared.KIND
    return next((kind for kind, names in _UNSUPPORTED_KINDS.items() if re.fullmatch(names, model)), None)
