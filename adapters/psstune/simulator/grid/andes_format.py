"""Reads and writes cases in ANDES's own JSON and xlsx formats."""

import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psstune.base import limits
from psstune.base.errors import InputError, Refusals, listing, suggestion
from psstune.base.files import read_bytes
from psstune.base.text import read_text
from psstune.simulator.grid.case import Case, Row, Tables, in_service
from psstune.simulator.grid.known_defects import known_defects
from psstune.simulator.models.catalog import ALIASES, ANDES_MODELS, NEW_DEVICES, Description, describe

_CONFIG = "_config"
_MODELS = {name.lower(): name for name in (*ANDES_MODELS, *NEW_DEVICES)}
_MODELS |= {alias.lower(): name for alias, name in ALIASES.items()}
_SWINGING = ("SynGen", "Exciter", "TurbineGov", "PSS")  # the groups whose data decide the modes
# References that no equation follows. ANDES lets them dangle, and so do its own cases.
_LOOSE = ("area", "zone", "owner", "coi", "coi2", "busr", "busf", "busf2")


def read_andes_case(path: Path, name: str) -> Case:
    sheets = _workbook(path) if path.suffix.lower() == ".xlsx" else _json(path)
    config: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in sheets.pop(_CONFIG, []):
        if {"section", "key", "value"} <= row.keys():
            config[str(row["section"]).strip()][str(row["key"]).strip()] = _numeric(row["value"])
    refusals, warnings = Refusals(str(path)), list[str]()
    tables: Tables = {}
    for sheet, rows in sheets.items():
        if model := _MODELS.get(sheet.strip().lower()):
            table = tables.setdefault(model, [])
            table += _rows(model, rows, len(table), refusals, warnings)
        elif any(key in row for row in rows for key in ("bus", "bus1", "gen", "syn", "avr")):
            refusals.add(f"ANDES has no model '{sheet}'{suggestion(sheet, _MODELS.values())}")
        elif rows:
            warnings.append(f"The table '{sheet}' is not an ANDES model and was left out.")
    if not tables.get("Bus"):
        refusals.add("this is not an ANDES case, as it has no Bus table")
    refusals.raise_any()
    case = Case(name, {model: rows for model, rows in tables.items() if rows}, dict(config))
    _check_references(case, refusals)
    _check_load_shares(case, refusals)
    refusals.raise_any()
    with refusals.at():
        warnings += known_defects(case)
    refusals.raise_any()
    return Case(name, case.tables, case.config, warnings=tuple(warnings))


def andes_json(case: Case) -> str:
    sections = dict(case.config)
    if case.reactive_limits:
        sections["PV"] = sections.get("PV", {}) | {"pv2pq": 1}
    config = [
        {"section": section, "key": key, "value": value}
        for section, values in sections.items()
        for key, value in values.items()
    ]
    tables = {_CONFIG: config} if config else {}
    blocks = (
        f" {json.dumps(model)}: [\n" + ",\n".join(f"  {json.dumps(row)}" for row in rows) + "\n ]"
        for model, rows in (tables | case.tables).items()
    )
    return "{\n" + ",\n".join(blocks) + "\n}\n"


def _json(path: Path) -> Tables:
    try:
        data = json.loads(read_text(path, limits.CASE_FILE_BYTES).content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}", file=str(path)) from None
    if not isinstance(data, dict):
        raise InputError(
            "this is not an ANDES case, which holds a list of devices for each model", file=str(path)
        )
    tables: Tables = {}
    for name, rows in data.items():
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
            tables[name] = rows
        elif name.strip().lower() in _MODELS:
            raise InputError("must be a list of devices", name, str(path))
        else:  # such as a note, which is passed over as any table of the user's own is
            tables[name] = [{"note": rows}]
    return tables


def _workbook(path: Path) -> Tables:
    import pandas as pd

    data = read_bytes(path, limits.CASE_FILE_BYTES)
    try:
        frames = pd.read_excel(
            io.BytesIO(data), sheet_name=None, engine="openpyxl", keep_default_na=False, na_values=[""]
        )
    except Exception as error:  # openpyxl has no root exception
        raise InputError(f"this is not a readable xlsx workbook ({error})", file=str(path)) from None
    return {
        str(sheet): [
            {str(key): value for key, value in row.items()}
            for row in frame.dropna(how="all").to_dict("records")
        ]
        for sheet, frame in frames.items()
    }


def _numeric(value: Any) -> Any:
    """A number where the text is one, and a whole number as an int, so that bus 1.0 is bus 1."""
    if isinstance(value, str):
        try:
            value = float(value) if math.isfinite(float(value)) else value
        except ValueError:
            return value.strip()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _rows(model: str, given: list[Row], count: int, refusals: Refusals, warnings: list[str]) -> list[Row]:
    about = describe(model, False)
    rows: list[Row] = []
    unknown: dict[str, None] = {}
    blank: dict[str, list[object]] = defaultdict(list)
    spellings = {name.lower(): name for name in about.defaults}
    if len(spellings) < len(about.defaults):  # as with HYGOV's R and r
        spellings = {}
    if given and not any(key.strip().lower() in map(str.lower, about.defaults) for key in given[0]):
        refusals.add("no column is one of the model's parameters; the header must be the first row", model)
        return rows
    for number, original in enumerate(given, count + 1):
        row: Row = {"idx": f"{model}_{number}"}
        empty = []
        for written, value in original.items():
            key = spellings.get(written.strip().lower(), written.strip())
            if value is None or value != value or value == "":  # an empty cell is NaN, and so is #DIV/0!
                empty.append(key)
            elif key not in about.defaults:
                unknown[key] = None
            elif key in about.numeric or key in about.references or key == "idx" or isinstance(value, float):
                row[key] = _numeric(value)
            else:
                row[key] = value if isinstance(value, int | str) else str(value)
        where = f"{model} {row['idx']}"
        for key in empty:
            if key in about.numeric and about.defaults[key] is not None:
                blank[key].append(row["idx"])
        for key, value in row.items():
            if key in about.numeric and not isinstance(value, int | float):
                refusals.add(f"{key} must be a number, not '{value}'", where)
            elif isinstance(value, list | dict):
                refusals.add(f"{key} must be a single value", where)
        if about.group in _SWINGING:
            for cause in _defaults_in_the_way(about, row, original):
                refusals.add(cause, where)
        needed = about.mandatory | ({"bus1", "bus2"} & about.references.keys())
        if missing := sorted(needed - row.keys()):
            refusals.add(f"{listing(missing)} must be given", where)
        rows.append(row)
    if ignored := [key for key in unknown if key != "uid" and not key.startswith("Unnamed:")]:
        warnings.append(f"ANDES's {model} has no parameter {listing(ignored)}, so that was left out.")
    warnings += [
        f"{model} {listing(devices, 6)} has no number for {key}, so ANDES's {about.defaults[key]} is used."
        for key, devices in blank.items()
        if len(devices) < len(rows)  # a column that is all empty is the usual way to ask for the default
    ]
    return rows


def _defaults_in_the_way(about: Description, row: Row, given: Row) -> Iterator[str]:
    """Where ANDES would take its own default for a value that the case seems to give."""
    lacking = sorted(
        name for name in about.numeric - {"u"} if name.lower() not in {key.strip().lower() for key in given}
    )
    known = {name.lower() for name in about.defaults} | {"uid"}
    for key, value in given.items() if lacking else ():
        is_number = isinstance(value, int | float) and value == value
        if is_number and key.strip().lower() not in known and not key.startswith("Unnamed:"):
            yield f"ANDES has no parameter '{key}' here; rename or remove it{suggestion(key, lacking)}"
    has_no_feedback = row.get("KF", row.get("KF1")) == 0
    for key in sorted(about.non_zero - {"Sn", "Vn"}):
        if row.get(key) == 0 and not (key.startswith("TF") and has_no_feedback):
            yield f"{key} cannot be 0, as ANDES would take {about.defaults[key]:g} for it"


def _check_references(case: Case, refusals: Refusals) -> None:
    devices: dict[str, set[Any]] = defaultdict(set)
    for model, rows in case.tables.items():
        group = describe(model, False).group
        for row in rows:
            if row["idx"] in devices[group]:
                refusals.add(f"another {group} device has the same idx", f"{model} {row['idx']}")
            devices[group].add(row["idx"])
            devices[model].add(row["idx"])
    for model, rows in case.tables.items():
        for key, target in describe(model, False).references.items():
            for row in rows if key not in _LOOSE else ():
                if key in row and row[key] not in devices[target]:
                    refusals.add(
                        f"its {key} is {row[key]}, which is not in the case", f"{model} {row['idx']}"
                    )


def _check_load_shares(case: Case, refusals: Refusals) -> None:
    for _, load in case.rows("ZIP"):
        for shares in (("kpp", "kpi", "kpz"), ("kqp", "kqi", "kqz")):
            total = sum(load[name] for name in shares)
            if in_service(load) and not math.isclose(total, 100, abs_tol=0.01):
                cause = f"the shares {listing(shares)} are in percent, and add up to {total:g}, not 100"
                refusals.add(cause, f"ZIP {load['idx']}")
