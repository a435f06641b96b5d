"""Reads a study file, and words what is wrong with it."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from psstune.base import bundled, limits
from psstune.base.errors import InputError, Refusals, suggestion
from psstune.base.text import read_text
from psstune.base.tunable import StabilizerModels, parameter_name
from psstune.study import schema, unit
from psstune.study.field_record import FieldRecord
from psstune.study.fields import Table
from psstune.study.schema import Study

Source = str | PathLike[str]
LoadsSource = str | Sequence[str] | Mapping[str, Any]
NameCheck = Callable[[Study], object]

CASE_SUFFIXES = (".raw", ".xlsx", ".json")
CASE_FORMATS = "a case is read from PSS/E's .raw with its .dyr, or from ANDES's .xlsx or .json"
StudySource = Source | Study | Mapping[str, Any]
_TABLES: dict[str, type[Table]] = {
    "case": schema.CaseFiles,
    "unit": unit.Unit,
    "points": unit.Point,
    "acceptance": unit.AcceptanceLimits,
    "loads": schema.Loads,
    "scenario": schema.Scenario,
    "contingencies": schema.Contingencies,
    "stabilizer": schema.Stabilizer,
    "goal": schema.Goal,
    "disturbance": schema.Disturbance,
    "events": schema.Event,
    "record": FieldRecord,
}
# For each kind of table in a list: the key that a stand-in keeps, and what else it needs to pass.
_STAND_INS: dict[str | int, tuple[str, dict[str, float]]] = {
    "scenario": ("name", {}),
    "stabilizer": ("generators", {"K": 1, "T1": 1, "T2": 1}),
    "disturbance": ("name", {}),
}
_WORDING = {
    "model_type": "must be a table",
    "dict_type": "must be a table, such as { 16 = 1.25 }",
    "tuple_type": "must be a list",
    "too_short": "has too few entries",
    "too_long": "has too many entries",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
}


def read_study(
    source: StudySource,
    dyr: Source | None,
    ignore_models: Sequence[str],
    hz: float | None,
    models: StabilizerModels,
    check_names: NameCheck,
) -> Study:
    """If a file is refused, `check_names` gets the part that passed, so that all errors come at once."""
    if isinstance(source, Mapping):
        source = study_from_data(
            {"format": schema.FORMAT} | _as_tables(source), "study", Path(), models, check_names
        )
    elif not isinstance(source, Study):
        path, name = Path(source), str(source).strip().lower()
        refuse_binary_case(path)
        if name in bundled.studies():
            path = bundled.studies()[name]
        elif bundled.case_files(name, Path()) or path.suffix.lower() in CASE_SUFFIXES:
            files = {"file": str(source), "dyr": dyr, "hz": hz, "ignore_models": list(ignore_models)}
            return study_from_data(
                _as_tables({"format": schema.FORMAT, "case": files}), str(source), Path(), {}
            )
        elif not path.suffix and not path.is_file():
            known = [*bundled.studies(), *bundled.case_names()]
            raise InputError(
                f"'{source}' is not a file, a bundled study or a bundled case{suggestion(name, known)}"
            )
        elif path.suffix.lower() == ".dyr":
            raise InputError(
                "a dyr file is not a case; give the raw file, and this one with --dyr", file=str(path)
            )
        source = study_from_data(_parse(path), str(source), path.parent, models, check_names)
    if dyr or ignore_models or hz is not None:
        raise InputError(
            "a study names its own dyr file, hz and ignore_models, under [case]", file=source.source
        )
    return source


def _as_tables(value: Any) -> Any:
    """What a program may give, as TOML would."""
    if isinstance(value, Mapping):
        return {str(key): _as_tables(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [_as_tables(each) for each in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers and arrays


def refuse_binary_case(path: Path) -> None:
    remedies = {
        ".sav": (
            "open it in PSS/E and choose File, Save, Power Flow Raw Data, "
            "or call psspy.rawd_2, to export a raw file"
        ),
        ".snp": (
            "open it in PSS/E and choose File, Save, Dynamics Model Data, "
            "or call psspy.dyda, to export a dyr file"
        ),
    }
    if remedy := remedies.get(path.suffix.lower()):
        raise InputError(f"only PSS/E can read this binary format; {remedy}", file=str(path))


def with_loads(study: Study, loads: LoadsSource) -> Study:
    """With this load model in the place of the study's own."""
    words = loads.replace(",", " ").split() if isinstance(loads, str) else loads
    if not isinstance(words, Mapping) and len(words) not in (1, 2):
        raise InputError(
            f"give a model for P and one for Q, such as current,admittance, not {loads!r}", "loads"
        )
    data = dict(words) if isinstance(words, Mapping) else {"p": words[0], "q": words[-1]}
    given = study_from_data(
        {"format": schema.FORMAT, "case": {"file": "any"}, "loads": data}, "", Path(), {}
    ).loads
    return study.model_copy(update={"loads": study.loads.overridden_by(given)})


def study_from_data(
    data: Mapping[str, Any],
    source: str,
    folder: Path,
    models: StabilizerModels,
    check_names: NameCheck | None = None,
) -> Study:
    try:
        return Study.model_validate(data, context=models).located(source, folder)
    except ValidationError as error:
        refusals = Refusals(source)
        for details in error.errors():
            for cause, where in _describe(details, data, models):
                refusals.add(cause, where)
        if check_names and (rest := _without_refused(data, error, models)):
            with refusals.at():
                check_names(rest.located(source, folder))
        raise refusals.joined() from None


def _without_refused(
    data: Mapping[str, Any], error: ValidationError, models: StabilizerModels
) -> Study | None:
    """Refused tables give way to harmless ones, so that the others keep their numbers and their scenarios."""
    rest: dict[str | int, Any] = {Study.spell(key): value for key, value in data.items()}
    for name in rest.keys() & _STAND_INS.keys():
        rest[name] = list(rest[name]) if isinstance(rest[name], list) else [rest[name]]
    for name, *inside in (details["loc"] for details in error.errors() if details["loc"]):
        if name in _STAND_INS and name in rest and inside and isinstance(inside[0], int):
            kept, filler = _STAND_INS[name]
            table = rest[name][inside[0]]
            files = {key: value for key in ("file", "dyr") if isinstance(value := _entry(table, key), str)}
            rest[name][inside[0]] = {
                kept: _entry(table, kept),
                **filler,
                **(files if name == "scenario" else {}),
            }
        elif name not in _STAND_INS:
            rest.pop(name, None)
    rest.pop("record", None)  # a stand-in for its disturbance would be refused, as it has no events
    try:
        return Study.model_validate(rest, context=models)
    except ValidationError:
        return None


def _parse(path: Path) -> dict[str, Any]:
    text = ""
    try:
        text = read_text(path, limits.STUDY_FILE_BYTES).with_plain_line_ends()
        return tomllib.loads(text)
    except (InputError, ValueError, RecursionError) as error:
        if (
            path.suffix.lower() != ".toml"
            and path.is_file()
            and not re.search(r"^format\s*=", text, re.MULTILINE)
        ):
            raise InputError(f"this is not a study in TOML; {CASE_FORMATS}", file=str(path)) from None
        if isinstance(error, InputError):
            raise
        cause = f"this is not valid TOML: {error}{_syntax_hint(text, error)}"
        raise InputError(cause, file=str(path)) from None


def _syntax_hint(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found.group(1)) - 1] if found else ""
    hints = {
        "[“”‘’]": "use straight quotes",
        "\xa0": "the line has a non-breaking space",
        "−|–": "use the plain minus sign",
        r"\\": "write paths with / or in single quotes",
        r"=\s*-?\d+,\d": "use a decimal point",
        r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _describe(details: Any, data: Mapping[str, Any], models: StabilizerModels) -> Iterator[tuple[str, str]]:
    """The causes and places of one of pydantic's errors."""
    location, kind = details["loc"], details["type"]
    key = location[-1] if location else ""
    table = next((_TABLES[part] for part in reversed(location[:-1]) if part in _TABLES), Study)
    known = list(table.model_fields)
    if (
        table is schema.Stabilizer
        and len(location) == 3
        and key not in known
        and not parameter_name(key, models)
    ):
        kind, known = (
            "extra_forbidden",
            [*known, *(name for model in models.values() for name in model.parameters)],
        )
    if kind == "extra_forbidden":
        yield f"unknown key '{key}'{suggestion(key, known)}", _place(location[:-1], data)
    elif kind == "missing" and isinstance(key, str):
        hint = "; start the file with format = 1" if key == "format" else ""
        yield f"the key '{key}' is missing{hint}", _place(location[:-1], data)
    elif kind == "missing":
        yield _WORDING["too_short"], _place(location[:-1], data)
    elif kind == "value_error":
        for cause in str(details["ctx"]["error"]).split("\n"):
            yield cause, _place(location, data)
    elif kind != "too_short" or not details["input"]:  # a list of refused entries is "too short" as well
        cause = _WORDING.get(kind) or details["msg"].replace("Input should", "must")
        shown = f", not {details['input']!r}" if isinstance(details["input"], str | int | float) else ""
        yield cause + shown, _place(location, data)


def _place(location: tuple[str | int, ...], data: Any) -> str:
    """Such as "scenario 'stressed', load_scale"."""
    parts: list[str] = []
    for step in location:
        if isinstance(step, str):
            parts.append(step)
            data = _entry(data, step)
        else:
            data = data[step] if isinstance(data, list) and step < len(data) else data
            name = _entry(data, "name")
            parts[-1] += f" '{name}'" if isinstance(name, str) else f" {step + 1}"
    return ", ".join(parts)


def _entry(table: Any, key: str) -> Any:
    entries = table.items() if isinstance(table, dict) else ()
    return next((value for name, value in entries if name.strip().lower() == key.lower()), None)
