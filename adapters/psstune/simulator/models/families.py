"""Tells the kind of a dyr model, also of one that psstune lacks."""

import re

from psstune.psse.dyr import DyrRecord
from psstune.simulator.models.declaration import DYR_MODELS, DyrModel

# The families of PSS/E's other models, by name. What is not here could be a machine or an exciter.
_UNSUPPORTED_KINDS = {
    "stabilizer": r"PSS\w+|STAB\w+|PTIST\d|OSTB\w+|IVOST|BEPSST",
    "governor": r"\w*GOV\w*|GAST\w+|IEEEG\d\w*|IEESGO\w+|WSIEG1\w*|WSHY\w+|"
    r"WPIDHY\w*|TURCZT|TWDM\w+|URGS3T|CRCMGV"
    r"|LCFB1|ULCFB1|H6E\w*|WT[DAPT]\w\w1",
    "protection or limiter": r"MAXEX\d|MNLEX\d|UEL\w+|OEL\w+|SCL\w+|\w+(TPAT|DCAT)|"
    r"LOEXR1\w*|NRCGP3\w*|MCREPW\w*",
    "load": r"(CLOD|CIM[56W]|CMLD|LDFR|EXTL|ACMT|LDS[H3T]|LVS[H3]|DLSH|UVUF)(BL|OW|ZN|AR|AL)(U\d)?|USRLOD",
    "event": r"TOGGLER?|FAULT|ALTER",
}
_USER_MODEL_KINDS = {
    "3": "stabilizer",
    "5": "governor",
    "6": "protection or limiter",
    "7": "protection or limiter",
}


def declaration_of(record: DyrRecord) -> type[DyrModel] | None:
    return None if record.user_code else DYR_MODELS.get(record.model)


def kind_of_record(record: DyrRecord) -> str | None:
    return _USER_MODEL_KINDS.get(record.user_code) if record.user_code else kind_of(record.model)


def kind_of(model: str) -> str | None:
    if model in DYR_MODELS:
        return DYR_MODELS[model].KIND
    return next((kind for kind, names in _UNSUPPORTED_KINDS.items() if re.fullmatch(names, model)), None)
