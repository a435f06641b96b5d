"""Reads the stabilizers of a dyr file as settings for a case."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from psstune.base import limits
from psstune.base.errors import InputError, Refusals, listing
from psstune.base.text import read_text
from psstune.psse.dyr import DyrFile, DyrRecord, parse_dyr
from psstune.psse.tokens import to_number
from psstune.simulator.grid.case import in_service
from psstune.simulator.grid.from_psse.repeated_records import repeat_warnings, without_repeats
from psstune.simulator.grid.from_psse.unsupported import IDLE_KINDS
from psstune.simulator.grid.loading import Cases
from psstune.simulator.models.catalog import model_names
from psstune.simulator.models.declaration import Reading
from psstune.simulator.models.families import declaration_of, kind_of, kind_of_record
from psstune.study.settings import Setting, Settings


def read_stabilizers(cases: Cases, path: Path) -> tuple[Settings, list[str]]:
    """With warnings. A record of a unit that is out of service, or has no exciter, is passed over."""
    dyr, refusals, case = (
        parse_dyr(read_text(path, limits.CASE_FILE_BYTES), str(path), kind_of),
        Refusals(str(path)),
        cases.main,
    )
    every_unit = [unit for each in cases for unit in each.generators]
    best_first = sorted(every_unit, key=lambda unit: (not unit.in_service, not unit.exciter))
    units = {case.dyr_name(unit): unit for unit in reversed(best_first)}
    buses = {row["idx"] for each in cases for _, row in each.rows("Bus") if in_service(row)}
    records, replaced = without_repeats(
        [each for each in dyr.records if kind_of_record(each) == "stabilizer"]
    )
    if case.name_in_dyr:  # one unit, which may come from a larger file
        records = [each for each in records if (each.bus, each.id) == case.name_in_dyr] or records
    settings, warnings = [], [*dyr.warnings, *repeat_warnings(replaced, str(path))]
    for record in records:
        with refusals.at(f"line {record.line}"):
            model, unit = declaration_of(record), units.get((record.bus, record.id))
            if model is None or model.__name__ not in model_names(case.follows_psse):
                raise InputError(f"this case cannot take a {record.model}")
            if unit is None:
                raise InputError(f"the case has no generator {record.bus}:{record.id}")
            no_grid: Any = None  # no stabilizer looks anything up
            model.read(reading := Reading(model.values_of(record), unit.source, case.base_mva, no_grid))
            if unit.in_service and unit.exciter:
                for key in ("busr", "busr2"):
                    if case.name_in_dyr and key in reading.values:
                        reading.values[key] = 0
                    if (bus := reading.values.get(key)) and bus not in buses:
                        raise InputError(
                            f"the remote bus {bus:g} of {record.model} is not in service in the case"
                        )
                settings.append(Setting(unit.label, reading.values, model.__name__, "record"))
                warnings += [f"{path}: {record.model} ({unit.label}) {remark}." for remark in reading.remarks]
    refusals.raise_any()
    _refuse_other_changes(cases, dyr)
    given = {each.generator for each in settings}
    if kept := [
        unit.label
        for unit in case.generators
        if unit.label not in given and case.stabilizers_in_service(unit)
    ]:
        warnings.append(
            f"{path} has no stabilizer for generator {listing(kept)}, so the case's own stays in service."
        )
    return settings, warnings


def _refuse_other_changes(cases: Cases, dyr: DyrFile) -> None:
    """Only a file's stabilizers are taken, so all else that it says of a device must be the case's."""
    theirs, only = _described(dyr), cases.main.name_in_dyr
    differences = []
    for case in cases:
        ours = _described(case.dyr) if case.dyr else {}
        differing = [
            records[0][0]
            for device, records in theirs.items()
            if only in (None, device) and _differ(records, ours.get(device, []))
        ]
        differences.append(differing)
    if differing := min(differences, key=len):
        names = (f"{each.tokens[0].text}:{each.id}" for each in differing)
        raise InputError(
            f"its records for {listing(names, 6)} differ "
            "from the case's in more than a stabilizer's settings; give it as the case's dyr file, "
            "or keep only its stabilizer records",
            f"line {differing[0].line}",
            dyr.name,
        )


_Described = list[tuple[DyrRecord, tuple[object, ...]]]  # records, each with its model and its values


def _described(dyr: DyrFile) -> dict[tuple[int | None, str], _Described]:
    """The records that count and that act, by bus and id."""
    found: dict[tuple[int | None, str], _Described] = defaultdict(list)
    for record in without_repeats(dyr.records)[0]:
        if kind_of_record(record) not in IDLE_KINDS:
            numbers = ((to_number(each.text), each.text.upper()) for each in record.fields)
            content = (record.name, *(text if number is None else number for number, text in numbers))
            found[record.bus, record.id].append((record, content))
    return found


def _differ(theirs: _Described, ours: _Described) -> bool:
    """A unit that the file describes without a stabilizer differs too, as the case's own would stay."""
    their_rest, our_rest = (
        {content for record, content in side if kind_of_record(record) != "stabilizer"}
        for side in (theirs, ours)
    )
    lacks_stabilizer = len(their_rest) == len(theirs) and len(our_rest) < len(ours)
    return bool(their_rest) and (their_rest != our_rest or lacks_stabilizer)
