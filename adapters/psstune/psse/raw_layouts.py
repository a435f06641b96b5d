"""The sections of a raw file, and their fields, in each version.

A field is `NAME=default`, or just `NAME` if it must be there. A default in quotes marks text, and `?` a
number whose default depends on other data. `-` is a field that we do not use. `;` starts a new line.
"""

VERSIONS = range(30, 36)

_AFTER_VSC = (
    "impedance correction",
    "multi-terminal DC",
    "multi-section line",
    "zone",
    "inter-area transfer",
    "owner",
    "FACTS device",
)
# Those that do not change the network's equations.
WITHOUT_EFFECT = ("area", "multi-section line", "zone", "inter-area transfer", "owner", "substation")


def sections(version: int) -> list[str]:
    names = ["bus", "load", *["fixed shunt"] * (version >= 31), "generator", "branch"]
    names += [*["switching device"] * (version >= 34), "transformer", "area", "two-terminal DC", "VSC DC"]
    if version == 30:
        return [*names, "switched shunt", *_AFTER_VSC]
    return [*names, *_AFTER_VSC, "switched shunt", "GNE device", "induction machine", "substation"]


def layout(section: str, version: int) -> str | None:
    """None for a section that is passed over."""
    ratings = "- " * (12 if version >= 34 else 3)
    node = "-" if version >= 35 else ""
    converter = "IP{0} NB{0} - - RC{0} XC{0} EBAS{0} TR{0}=1 TAP{0}=1"
    if version == 30:
        bus = "I NAME='' BASKV=0 IDE=1 GL=0 BL=0 - - VM=1 VA=0"
    else:
        bus = "I NAME='' BASKV=0 IDE=1 - - - VM=1 VA=0"
    if version <= 31:
        switched_shunt = "I MODSW=1 - - - - - BINIT=0"
    else:
        switched_shunt = f"I {node} MODSW=1 - STAT=1 - - - {node} - - BINIT=0"
    return {
        "bus": bus,
        "load": "I ID='1' STAT=1 - - PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"
        + (" - - - DGENP=0 DGENQ=0 DGENF=0" if version >= 34 else ""),
        "fixed shunt": "I ID='1' STAT=1 GL=0 BL=0",
        "generator": f"I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {node} MBASE=? ZR=0 ZX=1 RT=0 XT=0 "
        "GTAP=1 STAT=1",
        "branch": f"I J CKT='1' R=0 X B=0 {'-' * (version >= 34)} {ratings} GI=0 BI=0 GJ=0 BJ=0 STAT=1",
        "switching device": f"I J CKT='1' X=0.0001 {ratings} STAT=1",
        "transformer": "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 - - STAT=1;"
        "R12=0 X12 SBASE12=? R23=0 X23=? SBASE23=? R31=0 X31=? SBASE31=? VMSTAR=1 ANSTAR=0;"
        + ";".join(
            f"WINDV{n}=? NOMV{n}=0 ANG{n}=0 {ratings} COD{n}=0 - {node} - - - - - TAB{n}=0" for n in (1, 2, 3)
        ),
        "two-terminal DC": "NAME='' MDC=0 RDC SETVL VSCHD - "
        f"RCOMP=0;{converter.format('R')};{converter.format('I')}",
        "switched shunt": switched_shunt,
    }.get(section)
