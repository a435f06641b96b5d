"""The devices of a case in ANDES's format whose equations ANDES 2.0 gets wrong.

Such a device runs on psstune's own model of it, as it would from a dyr file. Only its values decide that,
so any other device keeps ANDES's equations.
"""

from collections.abc import Callable, Iterator
from typing import Any

from psstune.base.errors import InputError, listing
from psstune.simulator.grid.case import Case, Row, Tables, in_service
from psstune.simulator.models.catalog import MENDED, describe, model_class
from psstune.simulator.models.declaration import Reading

_HELD = "that is held constant in the Jacobian, and takes the current on the system's base"
_NO_CEILING_PU = 50


def _takes(code: int) -> Callable[[Row], bool]:
    return lambda row: code in (row["MODE"], row.get("MODE2"))


_DEFECTS: tuple[tuple[str, Callable[[Row], object], str], ...] = (
    (
        "IEEEST",
        lambda row: not row["A4"] and (row["A3"] or row["A5"] or row["A6"]),
        "drops A3, A5 and A6 when A4 = 0",
    ),
    ("IEEEST ST2CUT", _takes(4), "takes input 4 as the change in torque, not accelerating power"),
    ("IEEEST ST2CUT", _takes(6), "takes input 6 as a time difference, which the modes do not see"),
    ("ESAC1A", lambda row: row["KF"], "never feeds back the KF signal"),
    ("ESAC1A", lambda row: row["VRMAX"] < row["VAMAX"], "ignores VRMAX and VRMIN"),
    ("EXAC1 ESDC2A", lambda row: row["TR"], "ignores TR"),
    ("EXAC2", lambda row: True, "ignores TR, and starts from the wrong reference"),
    ("ESDC1A", lambda row: True, "ignores TR, and loses its regulator's limits"),
    (
        "ESST1A",
        lambda row: row["VOSc"] == 2,
        "adds the stabilizer's signal before the regulator even when VOS = 2",
    ),
    (
        "EXST1",
        lambda row: row["VRMAX"] < _NO_CEILING_PU or row["VRMIN"] > -_NO_CEILING_PU,
        "tests its output limits on the wrong signal, so large disturbances miss the ceiling",
    ),
    ("ESST3A ESST4B IEEET3", lambda row: True, f"has a source voltage {_HELD}"),
    ("IEEEVC", lambda row: True, f"has a compensated voltage {_HELD}"),
    ("HYGOV HYGOVDB", lambda row: row["r"] * row["Tr"] != 1, "ignores Tr, and takes r·Tr as 1 s"),
    ("IEESGO", lambda row: row["K1"], "takes K1 on the system's base"),
)
_OUR_NAMES = {"TF1": "TF", "UELc": "UEL", "VOSc": "VOS", "rc": "RC", "xc": "XC"}
_OUR_NAMES |= {"Tn": "TRATE", "dbL": "DBL", "dbU": "DBH"}


def _defects_of(model: str, row: Row) -> list[str]:
    rules = [(applies, defect) for models, applies, defect in _DEFECTS if model in models.split()]
    values = describe(model, False).defaults | row if rules else row
    return [defect for applies, defect in rules if applies(values)]


def _reading(model: str, row: Row, base_mva: float) -> Reading:
    """A row of ANDES's model, read as the dyr record of the same device would be."""
    given = {
        _OUR_NAMES.get(name, name): value for name, value in (describe(model, False).defaults | row).items()
    }
    ours = model_class(model + MENDED, False)
    fields = (name for name in ours.FIELDS.split() if not name.startswith("busr"))
    no_grid: Any = None  # none of these models looks anything up
    reading = Reading({name: float(given.get(name) or 0) for name in fields}, {}, base_mva, no_grid)
    try:
        ours.read(reading)
    except InputError as error:
        raise InputError(error.cause, f"{model} {row['idx']}") from None
    return reading


def mended_tables(case: Case) -> Tables:
    """The case's tables, with each device that has a defect moved to psstune's model of it."""
    if case.follows_psse:
        return case.tables
    tables: Tables = {}
    for model, rows in case.tables.items():
        for row in rows:
            if _defects_of(model, row):
                values = row | _reading(model, row, case.base_mva).values
                known = describe(model + MENDED, False).defaults
                tables.setdefault(model + MENDED, []).append({k: v for k, v in values.items() if k in known})
            else:
                tables.setdefault(model, []).append(row)
    return tables


def _running(case: Case, model: str) -> list[Row]:
    """The model's devices in service, with ANDES's defaults filled in."""
    return [describe(model, False).defaults | row for row in case.tables.get(model, []) if in_service(row)]


def stock_eig_warnings(case: Case) -> list[str]:
    """For a case that is written out, and that users will open in ANDES itself."""
    if case.tables.get("PSS2B"):
        record = "; tuned.dyr has the record" if case.has_bus_numbers else ""
        return [f"Stock ANDES has no PSS2B, so only psstune reads tuned.json{record}."]
    rows = _running(case, "IEEEST")
    if not (plain := [row["idx"] for row in rows if not (row["A2"] and row["A4"])]):
        return []
    return [
        f"ANDES's own EIG is wrong for an IEEEST with a bypassed filter (device {listing(plain, 6)}), "
        "so on tuned.json it gives other modes than these; `psstune modes` and ANDES's time domain do not."
    ]


def _findings(case: Case) -> Iterator[tuple[str, str, object]]:
    """A model, what there is to say of it, and the device."""
    differs = "; psstune uses the right equations, so stock ANDES will differ"
    for model in case.tables:
        for row in _running(case, model):
            if defects := _defects_of(model, row):
                yield f"ANDES's {model}", ", and ".join(defects) + differs, row["idx"]
                yield from ((model, each, row["idx"]) for each in _reading(model, row, case.base_mva).remarks)
            elif model == "Line" and (row["b1"], row["g1"]) != (row["b2"], row["g2"]):
                yield (
                    "ANDES's Line",
                    "puts b1 and g1 at both ends, and ignores b2 and g2" + differs,
                    row["idx"],
                )


def known_defects(case: Case) -> list[str]:
    """Warnings that name each device that is mended, and each generator that has no model."""
    devices: dict[tuple[str, str], list[object]] = {}
    for model, words, device in _findings(case):
        devices.setdefault((model, words), []).append(device)
    warnings = [f"{model} (device {listing(own, 6)}) {words}." for (model, words), own in devices.items()]
    if ideal := [unit.label for unit in case.generators if unit.in_service and not unit.model]:
        warnings.append(
            f"Generator {listing(ideal)} has no dynamic model, so ANDES holds its voltage in the dynamics; "
            "a slack without one is an infinite bus."
        )
    return warnings
