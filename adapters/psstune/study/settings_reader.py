"""Reads a settings file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from psstune.base import bundled, limits
from psstune.base.errors import InputError, Refusals, listing, suggestion
from psstune.base.text import from_spreadsheet
from psstune.base.tunable import LEAD_LAG, StabilizerModels, parameter_name
from psstune.study.reader import Source
from psstune.study.schema import NEW_PSS2B
from psstune.study.settings import UNFINISHED, Setting, checked
from psstune.study.spreadsheet import Cell, TableKind, cell_number, column_name, is_number, read_sheet

_TEXT_COLUMNS = ("generator", "input", "model", "status")
_INPUTS: dict[str, Literal["speed", "power", "dual"]] = {"power": "power", "dual": "dual"}
_HEADING = r"(?s)(.*?)(?:_?[(\[]_?(.*?)_?[)\]])?"  # a name, and perhaps its unit
_IN_A_SECOND = {"s": 1.0, "ms": 1000.0, "sec": 1.0, "seconds": 1.0, "": 1.0}
_IN_ONE_PU = {"pu": 1.0, "p.u.": 1.0, "%": 100.0, "pu/pu": 1.0, "": 1.0}
_SETTINGS = TableKind(
    lambda names: "generator" in names,
    "there is no header row with a 'generator' column, such as generator,input,K,Tw,T1,T2,T3,T4",
    limits.STUDY_FILE_BYTES,
)


def read_settings(source: Source, models: StabilizerModels) -> tuple[tuple[Setting, ...], list[str]]:
    """The settings in a CSV or xlsx file, in a run folder, or under a bundled name; and any warnings."""
    path = Path(source)
    if path.is_dir():
        path /= "settings.csv"
    if not path.exists():
        path = bundled.printed_settings().get(str(source).strip().lower(), path)
    sheet = read_sheet(path, _SETTINGS)
    refusals, warnings = Refusals(str(path)), []
    columns, factors = [], {}
    for at, heading in enumerate(sheet.header):
        with refusals.at(f"line {sheet.header_line}"):
            name, unit = re.fullmatch(_HEADING, column_name(heading)).groups("")  # type: ignore[union-attr]
            columns.append(name := parameter_name(name, models) or name)
            if name and columns.count(name) > 1:
                raise InputError(f"the column '{name}' appears twice")
            if parameter_name(name, models) or name == "output_limit":
                factors[name] = _unit_factor(name, unit, heading)
            elif name not in _TEXT_COLUMNS:
                cells = [row[at] for _, row in sheet.body if at < len(row) and row[at] != ""]
                warnings += _passed_over(path, heading, cells, models)
    if not sheet.body and not path.with_name("result.json").is_file():  # a run may find that none is needed
        refusals.add("there are no settings under the header")
    decimal_mark = sheet.decimal_mark([name in factors for name in columns])
    settings: dict[str, Setting] = {}
    for line, cells in sheet.body:
        with refusals.at(f"line {line}"):
            sheet.check_width(cells)
            row = {name: cell for name, cell in zip(columns, cells, strict=False) if cell != ""}
            setting = _setting(row, factors, decimal_mark, models)
            if settings.setdefault(setting.generator.lower(), setting) is not setting:
                raise InputError(f"generator {setting.generator} is listed twice")
            if "input" in row and not setting.is_new:
                warnings.append(
                    f"{path}: generator {setting.generator}'s {setting.model} is retuned and keeps "
                    f"its inputs, so '{row['input']}' was left out."
                )
            if str(row.get("status")).lower() == UNFINISHED:
                warnings.append(f"{path}: these settings come from an unfinished run.")
    refusals.raise_any()
    return tuple(settings.values()), list(dict.fromkeys(warnings))


def is_called(source: object, name: str) -> bool:
    """Tell whether a `settings` argument is this word. A file of that name comes first."""
    return isinstance(source, str) and source.strip().lower() == name and not Path(source).exists()


def settings_given(source: Any, models: StabilizerModels) -> tuple[Setting, ...]:
    """Give the settings that a program holds: as they are, in a result, in a pandas table, or as dicts."""
    is_table = hasattr(source, "columns")
    rows = (
        source.to_dict("records")
        if is_table
        else ()
        if source is None
        else getattr(source, "settings", source)
    )
    if not isinstance(rows, Sequence) or not all(isinstance(each, Setting | Mapping) for each in rows):
        kinds = "a file, a result of tune, its table, or a list of dicts or of Setting"
        raise InputError(f"settings must be {kinds}, not {source!r:.60}")
    refusals, settings = Refusals(), []
    for number, row in enumerate(rows, 1):
        with refusals.at(f"settings, row {number}"):
            settings.append(row if isinstance(row, Setting) else _setting_of_dict(row, models))
    refusals.raise_any()
    return tuple(settings)


def _setting_of_dict(given: Mapping[Any, Any], models: StabilizerModels) -> Setting:
    row: dict[str, Cell] = {
        parameter_name(str(key), models) or str(key): cell if isinstance(cell, str) else float(cell)
        for key, cell in given.items()
        if cell is not None and cell == cell  # a table's empty cell is NaN
    }
    factors = {name: 1.0 for name in row if parameter_name(name, models) or name == "output_limit"}
    for name in sorted(row.keys() - factors.keys() - set(_TEXT_COLUMNS)):
        known = dict.fromkeys(each for parts in models.values() for each in parts.parameters)
        raise InputError(f"'{name}' is no setting{suggestion(name, known)}")
    return _setting(row, factors, None, models)


def _unit_factor(name: str, unit: str, heading: str) -> float:
    """How many of a heading's unit make a second, or 1 pu."""
    known = _IN_A_SECOND if name.upper().startswith("T") else _IN_ONE_PU
    if unit not in known:
        raise InputError(f"the unit of the column '{heading}' is none of {listing(filter(None, known))}")
    return known[unit]


def _passed_over(path: Path, heading: str, cells: list[Cell], models: StabilizerModels) -> list[str]:
    """The warning for a column of notes. One of numbers may be a misnamed setting, and is refused."""
    if heading and cells and all(map(is_number, cells)):
        known = dict.fromkeys(name for parts in models.values() for name in parts.parameters)
        raise InputError(
            f"the column '{heading}' has numbers, but is no setting; rename or remove it"
            + suggestion(heading, known)
        )
    return [f"{path}: the column '{heading}' is not a setting and was left out."] if heading else []


def _generator(cell: Cell) -> str:
    if re.fullmatch(r"\d+:\d\d:00.*", str(cell)):
        raise InputError(f"the spreadsheet turned BUS:ID into the time {cell}; format the column as text")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", from_spreadsheet(str(cell)))


def _setting(
    row: dict[str, Cell], factors: dict[str, float], decimal_mark: str | None, models: StabilizerModels
) -> Setting:
    refusals = Refusals()
    numbers = {}
    for name, cell in row.items():
        if name in factors:
            with refusals.at():
                numbers[name] = cell_number(name, cell, decimal_mark) / factors[name]
    if "generator" not in row:
        refusals.add("the generator is missing")
    word = str(row.get("model", LEAD_LAG))
    model = next((name for name in models if name.lower() == word.lower()), None)
    if model is None:
        refusals.add(f"unknown model '{word}'{suggestion(word, models)}")
    signal = str(row.get("input", "")).lower()
    if model == LEAD_LAG and not signal:
        refusals.add("there is no value for input, which is 'speed' or 'power'")
    elif model == LEAD_LAG and signal not in ("speed", "power"):
        refusals.add(f"the input must be 'speed' or 'power', not '{signal}'")
    elif signal == "dual" and model != NEW_PSS2B:
        refusals.add(f"the input 'dual' makes a new {NEW_PSS2B}, and does not go with the model {word}")
    refusals.raise_any()
    assert model is not None

    limit = numbers.pop("output_limit", None)
    setting = Setting(_generator(row["generator"]), numbers, model, _INPUTS.get(signal, "speed"), limit)
    return checked(setting, models)
