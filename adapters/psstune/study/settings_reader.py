"""Reads a settings file, however a spreadsheet saved it."""

import csv
import datetime
import io
import re
from pathlib import Path

from psstune.base import bundled, limits
from psstune.base.errors import InputError, Refusals, suggestion
from psstune.base.files import read_bytes
from psstune.base.text import from_spreadsheet, read_text
from psstune.base.tunable import LEAD_LAG, StabilizerModels, parameter_name
from psstune.study.reader import Source
from psstune.study.settings import LEAD_LAG_COLUMNS, UNFINISHED, Setting

Cell = str | float | datetime.time | datetime.timedelta
Rows = list[tuple[int, list[Cell]]]  # with line numbers

_TEXT_COLUMNS = ("generator", "input", "model", "status")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NO_HEADER = "there is no header row with a 'generator' column, such as generator,input,K,Tw,T1,T2,T3,T4"


def read_settings(source: Source, models: StabilizerModels) -> tuple[tuple[Setting, ...], list[str]]:
    """The settings in a CSV or xlsx file, in a run folder, or under a bundled name; and any warnings."""
    path = Path(source)
    if path.is_dir():
        path /= "settings.csv"
    if not path.exists():
        path = bundled.printed_settings().get(str(source).strip().lower(), path)
    rows, delimiter = (_workbook_rows(path), "") if path.suffix.lower() == ".xlsx" else _text_rows(path)
    refusals, warnings = Refusals(str(path)), []
    (header_line, header), *body = rows
    columns = [parameter_name(name, models) or name for name in map(_column, header)]
    numeric = {name for name in columns if parameter_name(name, models)}
    for name in dict.fromkeys(filter(None, columns)):
        if columns.count(name) > 1:
            refusals.add(f"the column '{name}' appears twice", f"line {header_line}")
        elif name not in (*_TEXT_COLUMNS, "output_limit", *numeric):
            warnings.append(f"{path}: the column '{name}' is not a setting and was left out.")
    body = [(line, cells) for line, cells in body if any(cell != "" for cell in cells)]
    if not body:
        refusals.add("there are no settings under the header")
    decimal_mark = _decimal_mark(body, [name in numeric for name in columns], delimiter)
    settings: dict[str, Setting] = {}
    for line, cells in body:
        with refusals.at(f"line {line}"):
            if any(cell != "" for cell in cells[len(columns) :]):
                hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
                raise InputError(f"the row has more cells than the header{hint}")
            row = {name: cell for name, cell in zip(columns, cells, strict=False) if cell != ""}
            setting = _setting(row, decimal_mark, models)
            if settings.setdefault(setting.generator.lower(), setting) is not setting:
                raise InputError(f"generator {setting.generator} is listed twice")
            if str(row.get("status")).lower() == UNFINISHED:
                warnings.append(f"{path}: these settings come from an unfinished run.")
    refusals.raise_any()
    return tuple(settings.values()), list(dict.fromkeys(warnings))


def _column(cell: Cell) -> str:
    return re.sub(r"[\s-]+", "_", str(cell).strip().lower())


def _from_header(rows: Rows) -> Rows:
    """The rows from the header on, without any title above it."""
    for position, (_, cells) in enumerate(rows):
        if "generator" in map(_column, cells) and sum(cell != "" for cell in cells) > 1:
            return rows[position:]
    return []


def _text_rows(path: Path) -> tuple[Rows, str]:
    text = read_text(path, limits.STUDY_FILE_BYTES).with_plain_line_ends().replace("\xa0", " ")
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows: Rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(
                f"this is not valid CSV ({error})", f"line {reader.line_num}", str(path)
            ) from None
        if rows := _from_header(rows):
            return [row for row in rows if not str([*row[1], ""][0]).startswith("#")], delimiter
    raise InputError(_NO_HEADER, file=str(path))


def _workbook_rows(path: Path) -> Rows:
    import openpyxl

    data = read_bytes(path, limits.CASE_FILE_BYTES)
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {
            sheet.title: _from_header(
                [(line, [_cell(value) for value in row]) for line, row in enumerate(sheet.values, 1)]
            )
            for sheet in book.worksheets
        }
    except Exception as error:  # openpyxl has no root exception
        raise InputError(f"this is not a readable xlsx workbook ({error})", file=str(path)) from None
    found = [name for name, rows in sheets.items() if rows]
    if len(found) > 1:
        raise InputError(f"the sheets {' and '.join(found)} each hold settings; keep one", file=str(path))
    if not found:
        raise InputError(_NO_HEADER, file=str(path))
    return sheets[found[0]]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float | datetime.time | datetime.timedelta) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def _decimal_mark(body: Rows, is_numeric: list[bool], delimiter: str) -> str | None:
    """The mark that the file's plain numbers show; None if only numbers such as 1,234 have one."""
    numbers = [
        cell
        for _, cells in body
        for counts, cell in zip(is_numeric, cells, strict=False)
        if counts and isinstance(cell, str) and _NUMBER.fullmatch(cell)
    ]
    plain = "".join(cell for cell in numbers if not _MAY_BE_THOUSANDS.fullmatch(cell))
    marks = [mark for mark in ".," if mark in plain]
    if len(marks) == 1:
        return marks[0]
    return "." if not marks and delimiter != ";" else None


def _number(name: str, cell: Cell, decimal_mark: str | None) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    text = str(cell).replace("−", "-")
    if not _NUMBER.fullmatch(text) or abs(value := float(text.replace(",", "."))) > 1e12:
        raise InputError(f"{name} is '{cell}', which is not a number that a device can take")
    if _MAY_BE_THOUSANDS.fullmatch(text) and (decimal_mark is None or decimal_mark not in text):
        whole = re.sub("[.,]", "", text)
        raise InputError(
            f"{name} is '{cell}', which could mean {value:g} or {whole}; use one decimal mark only"
        )
    return value


def _generator(cell: Cell) -> str:
    if isinstance(cell, datetime.time | datetime.timedelta) or re.fullmatch(r"\d+:\d\d:00.*", str(cell)):
        raise InputError(f"the spreadsheet turned BUS:ID into the time {cell}; format the column as text")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", from_spreadsheet(str(cell)))


def _setting(row: dict[str, Cell], decimal_mark: str | None, models: StabilizerModels) -> Setting:
    refusals = Refusals()
    numbers = {}
    for name, cell in row.items():
        if parameter_name(name, models) or name == "output_limit":
            with refusals.at():
                numbers[name] = _number(name, cell, decimal_mark)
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
    refusals.raise_any()
    assert model is not None

    limit = numbers.pop("output_limit", None)
    if limit is not None and limit <= 0:
        refusals.add("output_limit must be above zero")
    for name in numbers:
        if name not in models[model].parameters:
            refusals.add(f"the {model} stabilizer has no parameter {name}")
        elif limit and name in models[model].output_limits and abs(numbers[name]) != limit:
            refusals.add(f"{name} and output_limit disagree; keep one")
    if model == LEAD_LAG and not numbers.keys() & {"T3", "T4"}:
        numbers |= {"T3": 0.0, "T4": 0.0}  # no second stage, as in a study
    if model == LEAD_LAG and (missing := [name for name in LEAD_LAG_COLUMNS if name not in numbers]):
        refusals.add(f"there is no value for {', '.join(missing)}")
    for cause in models[model].objections(numbers, numbers):
        refusals.add(cause)
    refusals.raise_any()
    ordered = {name: numbers[name] for name in LEAD_LAG_COLUMNS if name in numbers} | numbers
    return Setting(
        _generator(row["generator"]), ordered, model, "power" if signal == "power" else "speed", limit
    )
