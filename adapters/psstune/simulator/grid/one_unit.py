"""Builds the cases of a study's [unit], from its dyr records and its data sheets."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from psstune.base import limits
from psstune.base.errors import InputError, Refusals, listing
from psstune.base.files import find_file
from psstune.base.text import Text, decode, read_text
from psstune.psse.dyr import DyrFile, DyrRecord, parse_dyr
from psstune.psse.dyr_writer import StabilizerRecord, rewritten
from psstune.psse.raw import parse_raw
from psstune.psse.tokens import to_number
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.from_psse.dynamics import joined
from psstune.simulator.grid.from_psse.network import Network
from psstune.simulator.grid.from_psse.repeated_records import without_repeats
from psstune.simulator.grid.infinite_bus import Connection, on_infinite_bus
from psstune.simulator.models.data_sheets import as_on_sheets, impossible_values, read_sheet, sheet_fields
from psstune.simulator.models.families import declaration_of, kind_of, kind_of_record, likely_kind
from psstune.simulator.models.usual_values import spans_of
from psstune.study.slips import impossible_unit
from psstune.study.unit import KINDS, DataSheet, Unit

_SOURCE_PU = (0.5, 1.6)  # the voltages that an infinite bus may need
Name = tuple[int, str]  # a unit's bus and id, in its dyr file


def unit_cases(unit: Unit, folder: Path, source: str) -> dict[str, Case]:
    """One for each scenario, by its name. `source` names the study."""
    refusals, cases = Refusals(source), {}
    for where, cause in impossible_unit(unit):
        refusals.add(cause, where)
    refusals.raise_any()
    alone = _unit_alone(unit, folder, source)
    for name in unit.scenarios:
        connection = connection_of(unit, name)
        if not _SOURCE_PU[0] < abs(connection.source) < _SOURCE_PU[1] or connection.source.real <= 0:
            cause = (
                f"the grid is too weak for this point, which would need {abs(connection.source):.2f} pu "
                "behind it; are the reactances on the unit's base, and not in percent?"
            )
            refusals.add(cause, f"scenario '{name}'")
        cases[name] = on_infinite_bus(alone, alone.generators[0], connection)
    refusals.raise_any()
    return cases


def connection_of(unit: Unit, scenario: str) -> Connection:
    grid_pu, point = unit.scenarios[scenario]
    return Connection(
        unit.transformer_pu, grid_pu, complex(point.mw, point.mvar) / unit.mva, point.voltage_pu
    )


def unit_records(unit: Unit, folder: Path, source: str) -> tuple[DyrFile, Name, float]:
    """The user's file with the data sheets put in, the unit's name there, and its stator's resistance."""
    dyr = DyrFile(source, Text(""), ())
    if unit.dyr:
        path = find_file(folder, unit.dyr)
        dyr = parse_dyr(read_text(path, limits.CASE_FILE_BYTES), str(path), kind_of)
    name, refusals, sheets, resistance = _chosen(dyr, unit), Refusals(source), [], 0.0
    for kind in KINDS:
        with refusals.at(f"unit, {kind}"):
            if sheet := getattr(unit, kind):
                model, values = read_sheet(sheet.model, kind, sheet.model_extra)
                if (resistance := values.pop("ra", resistance)) < 0:
                    raise InputError(f"Ra of {resistance:g} cannot be negative")
                old = [each for each in _own(dyr, name) if likely_kind(each) == kind]
                sheets.append(StabilizerRecord(*name, model.__name__, model.FIELDS.split(), values, old))
    refusals.raise_any()
    if sheets:
        dyr = parse_dyr(decode(rewritten(dyr, sheets)), dyr.name, kind_of)
    return dyr, name, resistance


def dyr_sheet(unit: Unit, kind: str, folder: Path, source: str) -> DataSheet:
    """The unit's dyr record of this kind, as the data sheet that could take its place."""
    dyr, name, _ = unit_records(unit, folder, source)
    for record in without_repeats(_own(dyr, name))[0]:
        model = declaration_of(record)
        if model and kind == model.KIND and not record.is_among(unit.ignore_models):
            values = model.values_of(record)
            fields = {as_on_sheets(each): values[each] for each in sheet_fields(model)}
            return DataSheet.model_validate({"model": model.__name__} | fields)
    raise InputError(f"the unit has no {kind}")


def _chosen(dyr: DyrFile, unit: Unit) -> Name:
    names = list(
        dict.fromkeys(
            (each.bus, each.id) for each in dyr.records if each.bus and kind_of_record(each) in KINDS
        )
    )
    if unit.generator:
        bus, _, wanted = unit.generator.upper().replace(" ", "").partition(":")
        fitting = [each for each in names if str(each[0]) == bus and wanted in ("", each[1].upper())]
    else:
        fitting = names or [(1, "1")]
    if len(fitting) != 1:
        found = listing(f"{bus}:{unit_id}" for bus, unit_id in fitting or names)
        cause = f"has no generator '{unit.generator}'" if not fitting else "has several units"
        raise InputError(
            f"the file {cause}; name one of {found}, with --unit or as generator under [unit]", file=dyr.name
        )
    return fitting[0]


def _own(dyr: DyrFile, name: Name) -> list[DyrRecord]:
    return [each for each in dyr.records if (each.bus, each.id) == name and kind_of_record(each) != "load"]


def _unit_alone(unit: Unit, folder: Path, source: str) -> Case:
    """At no load, under its own bus number."""
    dyr, name, resistance = unit_records(unit, folder, source)
    records, refusals, subtransient = _own(dyr, name), Refusals(), 0.2
    unusual: list[str | None] = []

    def place(kind: str | None, line: int) -> tuple[str, str]:
        return (f"unit, {kind}", source) if getattr(unit, kind or "", None) else (f"line {line}", dyr.name)

    for record in without_repeats(records)[0]:
        if (model := declaration_of(record)) and not record.is_among(unit.ignore_models):
            try:
                fields = model.values_of(record)
                values = {key: each for key, each in fields.items() if isinstance(each, float)}
                spans = list(spans_of(model, values | {"ra": resistance}, unit.mva))
                unusual += [span.warning(field, value, slips) for field, value, span, slips in spans]
                causes = list(
                    filter(None, (span.refusal(field, value, slips) for field, value, span, slips in spans))
                )
                causes = causes or list(impossible_values(model, values))
                causes += [
                    f"{each} of {record.model} must be above zero"
                    for each in model.ABOVE_ZERO.split()
                    if values.get(each, 1) <= 0
                ]
                subtransient = values.get("xd2", subtransient)
                if model.KIND == "machine" and "xd2" not in values:
                    causes = [
                        f"a [unit] needs a machine with a field winding, such as GENROU, not {record.model}"
                    ]
            except InputError as error:
                causes = [error.cause]
            for cause in causes:
                refusals.keep(InputError(cause, *place(model.KIND, record.line)))
    refusals.raise_any()
    if not any(kind_of_record(each) in ("machine", None) for each in records):
        raise InputError("the unit has no machine; add its record, or [unit.machine]", file=dyr.name)

    local, remote = _with_local_inputs(records, name[0])
    raw = (
        f"0, {unit.mva}, 33, 0, 0, {unit.hz}\n\n\n{name[0]},'',20,3,1,1,1,1,0\n0\n0\n0\n"
        f"{name[0]},'{name[1]}',0,0,9999,-9999,1,0,{unit.mva},{resistance},{subtransient}\n0\nQ\n"
    )
    network = Network(parse_raw(Text(raw), "the unit"))
    network.warnings += filter(None, unusual)
    network.warnings += [f"{each} senses another bus, and here the unit's own terminals." for each in remote]
    case = joined(
        network, replace(dyr, records=tuple(local)), unit.ignore_models, unit.dyr or source, False, "unit"
    )
    paths = {"dyr": find_file(folder, unit.dyr)} if unit.dyr else {}
    hashes = {role: hashlib.sha256(path.read_bytes()).hexdigest() for role, path in paths.items()}
    return replace(case, dyr=dyr, paths=paths, hashes=hashes, name_in_dyr=name)


def _with_local_inputs(records: Sequence[DyrRecord], bus: int) -> tuple[list[DyrRecord], list[str]]:
    """Without remote buses; and the models that named one other than the unit's own."""
    local, remote = [], []
    for record in records:
        model, tokens = declaration_of(record), list(record.tokens)
        for at, field in enumerate(model.layout(record) if model else (), len(tokens) - len(record.fields)):
            if field.startswith("busr") and to_number(tokens[at].text):
                remote += [record.model] * (tokens[at].text != str(bus))
                tokens[at] = replace(tokens[at], text="0")
        local.append(replace(record, tokens=tuple(tokens)))
    return local, list(dict.fromkeys(remote))
