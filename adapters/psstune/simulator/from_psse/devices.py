"""Turns the values of one dyr record into the parameters of the model that stands for it."""

import math

from psstune.base.errors import InputError
from psstune.base.stabilizer_models import MODELS
from psstune.simulator.case import Row
from psstune.simulator.models.stabilizers import RAMP_FILTER_ORDER

_NEARLY_ZERO = 1e-10
_DC_EXCITERS = ("IEEET1", "IEEEX1", "EXDC2", "ESDC1A", "ESDC2A")
# Limits and gains on the unit's base that ANDES takes as they are, on the system's.
_TO_SYSTEM_BASE = {
    "IEESGO": ("K1",),
    "IEEEG1": ("UO", "UC"),
    "REGCA1": ("Rrpwr", "Lvpl1", "Khv"),
    **dict.fromkeys(("REECA1", "REECB1"), ("Kqv", "Iqh1", "Iql1", "Kvp", "Kvi")),
    "REPCA1": ("Ddn", "Dup"),
}
_ABOVE_ZERO = {
    "GENROU": ("H", "Td10"),
    "GENROE": ("H", "Td10"),
    "GENSAL": ("H", "Td10"),
    "GENSAE": ("H", "Td10"),
    "HYGOV": ("r", "Tr", "Tf", "At", "VELM"),
    "TGOV1": ("R",),
    "GAST": ("R",),
    "IEEEG1": ("T3",),
    "STAB1": ("T",),
}


def device_parameters(model: str, values: Row, source: Row, base_mva: float) -> tuple[Row, list[str]]:
    """The parameters, and remarks on values that are out of the ordinary. `source` is the unit's raw data."""
    row, remarks = dict(values), list[str]()
    for name in _ABOVE_ZERO.get(model, ()):
        if row[name] <= 0:
            raise InputError(f"{name} of {model} must be above zero, not {row[name]:g}")
    for name in _TO_SYSTEM_BASE.get(model, ()):
        row[name] *= source["Sn"] / base_mva
    if any(name[0] == "T" and name != "THETAP" and value < 0 for name, value in values.items()):
        remarks.append("has a negative time constant")
    if model.startswith("GEN"):
        _machine(model, row, source, remarks)
    elif model in MODELS:
        _stabilizer(model, row, remarks)
    elif model == "IEEEG1":
        _steam_turbine(row, remarks)
    elif model.startswith("RE"):
        _converter(model, row, remarks)
    elif model == "AC8B":
        remarks.append("runs without its limits VFEMAX and VEMIN")
    elif "SE1" in row:
        _rotating_exciter(model, row)
    if row.get("TC") and not row["TB"]:
        remarks.append("has a lead TC over a zero lag TB, so that stage is bypassed")
    return row, remarks


def _machine(model: str, row: Row, source: Row, remarks: list[str]) -> None:
    if row["H"] < 0:
        raise InputError(f"H of {model} cannot be negative")
    row |= {"M": 2 * row["H"], "ra": source["ra"]}
    if model == "GENCLS":
        row["xd1"] = source["xs"]
        return
    if model in ("GENSAL", "GENSAE"):  # one q-axis winding, in the place of the round rotor's transient one
        row |= {"xq1": row["xd2"], "Tq10": row["Tq20"], "Tq20": 0.0}
    row["xq2"] = row["xd2"]
    if row["xl"] in (row["xd"], row["xd1"], row["xq1"]) or row["xd2"] <= 0:
        raise InputError(f"{model} needs X''d above zero, and Xl below the other reactances")
    if not row["xl"] <= row["xd2"] <= row["xd1"] <= row["xd"]:
        remarks.append("has reactances out of the order Xl ≤ X''d ≤ X'd ≤ Xd")
    if not math.isclose(source["xs"], row["xd2"], rel_tol=0.02):
        remarks.append("has an X''d, which is used, that differs from ZSORCE in the raw file")


def _rotating_exciter(model: str, row: Row) -> None:
    (low, at_low), (high, at_high) = sorted([(row["E1"], row["SE1"]), (row["E2"], row["SE2"])])
    row["SAT_A"] = row["SAT_B"] = 0.0
    if low > 0 and at_high > 0:  # E·SE(E) = B·(E − A)² through both points
        ratio = math.sqrt(max(low * at_low, 0) / (high * at_high))
        if ratio >= 1 or low == high:
            raise InputError(f"the saturation of {model} must grow from the lower voltage to the higher")
        row["SAT_A"] = (low - ratio * high) / (1 - ratio)
        row["SAT_B"] = high * at_high / (high - row["SAT_A"]) ** 2
    if model in _DC_EXCITERS and row["VRMAX"] == 0:  # asks for the value that just reaches E2
        row["VRMAX"] = (row["SE2"] + max(row["KE"], 0)) * row["E2"]
        row["VRMIN"] = -row["VRMAX"]


def _stabilizer(model: str, row: Row, remarks: list[str]) -> None:
    for name in ("MODE", "MODE2"):
        if row.get(name, 0) not in range(7):
            raise InputError(f"the input code of {model} must be from 0 to 6, not {row[name]:g}")
    if row.get("M", 0) * row.get("N", 0) > RAMP_FILTER_ORDER:
        raise InputError(f"M·N of {model} cannot be more than {RAMP_FILTER_ORDER}")
    for lead, lag in MODELS[model].stages:
        if row[lead] and not row[lag]:
            remarks.append(f"has a lead {lead} over a zero lag {lag}, so that stage is bypassed")
    limits = [row[name] for name in MODELS[model].output_limits]
    high, low = limits[0], limits[1] if limits[1:] else -limits[0]
    if high <= low:
        remarks.append("has no room between its output limits, so it does nothing")
    elif not high or not low:
        remarks.append("has an output limit of zero, so it acts one way only, but the modes count both ways")
    lead_name, lag_name = MODELS[model].washout or (None, "")
    if lead_name and row[lead_name] and not row[lag_name]:
        remarks.append(f"has a washout with {lag_name} = 0, so it does nothing")
    if model == "IEEEST":
        order = sum(
            2 if row[square] else bool(row[linear]) for linear, square in (("A1", "A2"), ("A3", "A4"))
        )
        if order < (2 if row["A6"] else bool(row["A5"])):
            remarks.append("has a filter with more zeros than poles, so the extra zeros are left out")


def _steam_turbine(row: Row, remarks: list[str]) -> None:
    if row["T2"] and not row["T1"]:
        remarks.append("has a lead T2 over a zero lag T1, so that stage is bypassed")
    second_shaft = ("K2", "K4", "K6", "K8")
    if not row["BUS2"] and any(row[name] for name in second_shaft):
        remarks.append("has no second machine, so K2, K4, K6 and K8 are left out")
        row |= dict.fromkeys(second_shaft, 0.0)
    # ANDES scales K1…K8 to add up to 1, so what it takes out goes into the valve's gain and limits.
    total = sum(row[f"K{number}"] for number in range(1, 9))
    if total <= 0:
        raise InputError("K1 to K8 of IEEEG1 must add up to more than zero")
    for name in ("K", "UO", "UC", "PMAX", "PMIN"):
        row[name] *= total


def _converter(model: str, row: Row, remarks: list[str]) -> None:
    remarks.append("runs on ANDES's equations, which have not been checked against PSS/E")
    for low, high in (("dbd1", "dbd2"), ("fdbd1", "fdbd2")):
        if row.get(low) == row.get(high) == 0:  # ANDES would count an error of exactly zero as inside it
            row[low] = row[high] = _NEARLY_ZERO
    if model.startswith("REEC"):
        # ANDES starts the voltage reference at 0, outside its limits. With QFLAG = 0 it is not even in use.
        row["VMIN"], row["VMAX"] = -999.0, 999.0
    if model == "REPCA1":
        row["PLflag"] = 1
