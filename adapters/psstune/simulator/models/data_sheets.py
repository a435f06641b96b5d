"""A model's fields as a data sheet has them: their names, and what values are possible."""

import re
from collections.abc import Iterator, Mapping

from psstune.base.errors import InputError, Refusals, listing, suggestion
from psstune.simulator.models import DYR_MODELS
from psstune.simulator.models.declaration import OTHER_NAMES, DyrModel
from psstune.simulator.models.field_meanings import OF_LIMITERS, meaning

_ON_SHEETS = {
    **{"Td10": "T'do", "Td20": "T''do", "Tq10": "T'qo", "Tq20": "T''qo", "S10": "S(1.0)", "S12": "S(1.2)"},
    **{"xd": "Xd", "xq": "Xq", "xd1": "X'd", "xq1": "X'q", "xd2": "X''d", "xq2": "X''q", "xl": "Xl"},
    "ra": "Ra",
}
_OTHER_SPELLINGS = {"s1": "s10", "s100": "s10", "s120": "s12", "ics": "mode", "ics1": "mode", "ics2": "mode2"}
PSS1A = {
    "MODE": "input code: 1 speed, 2 bus frequency, 3 electrical power",
    "KS": "gain, pu",
    **{"T1": "first lead, s", "T2": "first lag, s", "T3": "second lead, s", "T4": "second lag, s"},
    **{"T5": "washout, s", "T6": "lag of the transducer, s"},
    **{"A1": "coefficient of s in the filter, s", "A2": "coefficient of s² in the filter, s²"},
    **{"VSTMAX": "upper limit, pu", "VSTMIN": "lower limit, pu"},
}
_ORDERED = (
    ("xl", "xd2"),
    ("xd2", "xd1"),
    ("xd1", "xd"),
    ("xq1", "xq"),
    ("xq", "xd"),
    ("xd2", "xq1"),
    ("xd2", "xq"),
    ("xq2", "xq1"),
    ("xq2", "xq"),
)
_ORDERED_IF_SET = (("Td20", "Td10"), ("Tq20", "Tq10"), ("S10", "S12"))


def declaration(name: str, kind: str) -> type[DyrModel]:
    known = [each for each, model in DYR_MODELS.items() if kind == model.KIND]
    name = OTHER_NAMES.get(name.upper(), name.upper())
    if name not in known:
        raise InputError(f"psstune has no {kind} model {name}; it has {listing(sorted(known), 60)}")
    return DYR_MODELS[name]


def sheet_fields(model: type[DyrModel]) -> list[str]:
    """Those that a user must give. The rest point to other buses and machines, which one unit has not."""
    names = [name.partition("/")[0] for name in model.FIELDS.split()]
    return [name for name in names if not name.startswith(("busr", "BUS", "ID"))]


def as_on_sheets(field: str) -> str:
    return _ON_SHEETS.get(field, field)


def _plain(name: str, kind: str) -> str:
    """One spelling for T'do, Tpd0, Tdo_p and Td10."""
    name = re.sub(r"[\s_().,]", "", name.lower())
    name = re.sub('["″”]', "pp", re.sub("['′’]", "p", name))
    if kind == "machine" and (found := re.fullmatch(r"([tx])(p*)([dq])([o0]?)(p*|[12])([o0]?)", name)):
        order = found[5] if found[5].isdigit() else len(found[2] + found[5]) or ""
        return f"{found[1]}{found[3]}{order}{'0' * bool(found[1] == 't' and found[4] + found[6])}"
    return _OTHER_SPELLINGS.get(name, name)


def field_named(model: type[DyrModel], name: str) -> str:
    """The model's own spelling of a name from a data sheet. A machine also has `ra`."""
    fields = [*sheet_fields(model), *["ra"] * (model.KIND == "machine")]
    if name in fields:  # HYGOV has both R and r
        return name
    found = {_plain(each, model.KIND): each for each in fields}.get(_plain(name, model.KIND))
    if found is None and _plain(name, model.KIND) == "xq2":
        raise InputError(f"{model.__name__} takes X''d for both axes; remove {name}, or use GENTPJ")
    if found is None and model.KIND == "machine" and re.fullmatch("t[dq][12]", _plain(name, model.KIND)):
        raise InputError(
            f"{name} is a short-circuit time constant, and {model.__name__} takes the open-circuit ones, "
            "such as T'do, which is about T'd·Xd/X'd"
        )
    if found is None:
        raise InputError(
            f"{model.__name__} has no field '{name}'{suggestion(name, map(as_on_sheets, fields))}"
        )
    return found


def read_sheet(name: str, kind: str, given: Mapping[str, float]) -> tuple[type[DyrModel], dict[str, float]]:
    """The model, and its values under its own names. None may be missing."""
    if (name.upper(), kind) == ("PSS1A", "stabilizer"):
        return DYR_MODELS["IEEEST"], _pss1a_as_ieeest(given)
    model = declaration(name, kind)
    refusals, values = Refusals(), dict[str, float]()
    for name, value in given.items():
        with refusals.at():
            if (field := field_named(model, name)) in values:
                raise InputError(f"{as_on_sheets(field)} is given twice")
            values[field] = float(value)
    values = _idle_values(model) | values
    if missing := [as_on_sheets(name) for name in sheet_fields(model) if name not in values]:
        refusals.add(f"{model.__name__} also needs {', '.join(missing)}")
    refusals.raise_any()
    return model, values


def _idle_values(model: type[DyrModel]) -> dict[str, float]:
    """For the fields of the limiters' inputs, which a data sheet may leave out, as they do nothing here."""
    return {name: float(name[0] != "T") for name in sheet_fields(model) if re.fullmatch(OF_LIMITERS, name)}


def _pss1a_as_ieeest(given: Mapping[str, float]) -> dict[str, float]:
    """PSS/E has no record for IEEE's PSS1A. An IEEEST has its transfer function, and can be tuned."""
    values = {"MODE": 1.0} | {_plain(name, "stabilizer").upper(): float(each) for name, each in given.items()}
    if wrong := values.keys() ^ PSS1A.keys():
        raise InputError(f"PSS1A takes {', '.join(PSS1A)}; look at {listing(sorted(wrong))}")
    limits = {"LSMAX": values.pop("VSTMAX"), "LSMIN": values.pop("VSTMIN")}
    unused = dict.fromkeys(("A4", "A5", "A6", "VCU", "VCL"), 0.0)  # or a replaced record's would stay
    return values | limits | unused | {"A3": values["T6"], "T6": values["T5"]}


def impossible_values(model: type[DyrModel], values: Mapping[str, float]) -> Iterator[str]:
    """What a grid's file gets a warning for at most, and one unit's data sheet is refused for."""

    def shown(name: str) -> str:
        return f"{as_on_sheets(name)} of {values[name]:g}"

    is_machine = model.KIND == "machine"
    for name, value in values.items():
        if (
            value < 0
            and (is_machine or re.search(", (s|as a ratio)(;|$)", meaning(model, name)))
            and name.upper() not in ("KIS", "SATFLAG")
        ):
            yield f"{model.__name__}'s {shown(name)} cannot be negative"
    pairs = [(low, low.replace("MIN", "MAX")) for low in values if "MIN" in low]
    if is_machine:
        # A salient rotor's X'q may be left at zero, but a model with one X'' is of a round rotor.
        needed = ("xd", "xd1", "xq", *["xq1"] * ("xq2" not in values))
        pairs += [pair for pair in _ORDERED + _ORDERED_IF_SET if values.get(pair[1]) or pair[1] in needed]
    for low, high in pairs:
        if low in values and high in values and values[low] > values[high]:
            yield f"{model.__name__}'s {shown(low)} cannot be above its {shown(high)}"
