"""Joins a raw file's network and a dyr file's records into a case."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from psstune.base import limits
from psstune.base.errors import InputError, Refusals, listing, with_warnings
from psstune.base.findings import Finding
from psstune.base.text import Text, read_text
from psstune.psse.dyr import DyrFile, DyrRecord, parse_dyr
from psstune.psse.raw import parse_raw
from psstune.simulator.grid.case import Case, Row, named_bus
from psstune.simulator.grid.from_psse.network import Network
from psstune.simulator.grid.from_psse.repeated_records import repeat_warnings, without_repeats
from psstune.simulator.grid.from_psse.stored_solution import on_stored_solution
from psstune.simulator.grid.from_psse.unsupported import (
    IDLE_KINDS,
    LEFT_OUT,
    RAW_SECTIONS,
    refuse_unsupported,
)
from psstune.simulator.models import DYR_MODELS
from psstune.simulator.models.catalog import describe
from psstune.simulator.models.declaration import DyrModel, Kind, Reading
from psstune.simulator.models.families import declaration_of, kind_of, kind_of_record
from psstune.simulator.models.loads import IEELAL

# For each kind of record, in the order of adding: the kind that it attaches to, and by which parameter.
_PARENTS: dict[Kind, tuple[Kind, str]] = {
    "exciter": ("machine", "syn"),
    "governor": ("machine", "syn"),
    "compensator": ("exciter", "avr"),
    "stabilizer": ("exciter", "avr"),
    "electrical control": ("machine", "reg"),
    "plant control": ("electrical control", "ree"),
}


def read_psse_case(
    raw_path: Path,
    dyr_path: Path | None,
    ignored: Sequence[str],
    hz: float | None,
    name: str,
    reactive_limits: bool,
) -> Case:
    refusals = Refusals()
    dyr = DyrFile("", Text(""), ())
    with refusals.at():
        network = Network(parse_raw(read_text(raw_path, limits.CASE_FILE_BYTES), str(raw_path), hz))
    if dyr_path:
        with refusals.at():
            dyr = parse_dyr(read_text(dyr_path, limits.CASE_FILE_BYTES), str(dyr_path), kind_of)
            if not dyr.records:
                raise InputError("the dyr file is empty", file=dyr.name)
    refusals.raise_any()
    return joined(network, dyr, ignored, name, reactive_limits)


def joined(
    network: Network,
    dyr: DyrFile,
    ignored: Sequence[str],
    name: str,
    reactive_limits: bool,
    table: str = "case",
) -> Case:
    """`table` is the study's that names the files, and takes ignore_models."""
    network.warnings += dyr.warnings
    with with_warnings(network.warnings):
        dynamics = _Dynamics(network, dyr, [model.upper() for model in ignored], table)
    config = {"System": {"mva": network.raw.base_mva, "freq": network.raw.frequency_hz}}
    tables = {model: rows for model, rows in network.tables.items() if rows}
    warnings = (*network.warnings, *dynamics.warnings())
    return on_stored_solution(Case(name, tables, config, dyr, warnings, reactive_limits=reactive_limits))


class _Dynamics:
    """Adds the dyr file's devices to the network's tables."""

    def __init__(self, network: Network, dyr: DyrFile, ignored: list[str], table: str) -> None:
        self._network, self._tables = network, network.tables
        self._sources = {source["idx"]: source for source in network.tables["PV"]}
        self._buses = {bus["idx"]: bus for bus in network.tables["Bus"]}
        self._lines = {
            (frozenset((line["bus1"], line["bus2"])), line.get("_circuit")): line
            for line in network.tables["Line"]
        }
        self._devices: dict[tuple[str, str], tuple[str, Row]] = {}
        self._remarks: dict[tuple[str, str], list[str]] = defaultdict(list)  # (model, remark) to units
        self._refusals = Refusals(dyr.name)
        present = {name for record in dyr.records for name in (record.model, record.name)}
        self._unused = [name for name in ignored if name not in present and name not in RAW_SECTIONS]
        self._check_that_it_belongs(dyr)
        for record in (each for each in dyr.records if each.is_among(ignored)):
            self._remark(record, LEFT_OUT.get(kind_of_record(record) or "", LEFT_OUT[""]))
        counting, self._replaced = without_repeats(
            [each for each in dyr.records if not each.is_among(ignored)]
        )
        records, lacking = self._supported(counting)
        with self._refusals.at():
            refuse_unsupported(lacking, network.raw.left_out, ignored, table)
        for kind in ("machine", *_PARENTS):
            for record in records:
                if (model := declaration_of(record)) and kind == model.KIND:
                    with self._refusals.at(f"line {record.line}"):
                        self._add(record, model)
        self._add_load_models(counting)
        with with_warnings(self.warnings()):
            self._refusals.raise_any()
        self._choose_slacks()

    def warnings(self) -> list[str]:
        found: list[str] = [
            Finding(remark, f"{model} ({listing(units, 8)}) {remark}.")
            for (model, remark), units in self._remarks.items()
        ]
        found += [f"ignore_models names {model}, which is not in the dyr file." for model in self._unused]
        return repeat_warnings(self._replaced, "The dyr file") + found

    def _check_that_it_belongs(self, dyr: DyrFile) -> None:
        units = dict.fromkeys(_unit(record) for record in dyr.records if kind_of_record(record) == "machine")
        strangers = [unit for unit in units if unit not in self._sources]
        if 2 * len(strangers) > len(units):
            raise InputError(
                f"{len(strangers)} of its {len(units)} machines ({listing(strangers, 5)}) are not in "
                f"{Path(self._network.raw.name).name}, so it seems to be another case's dyr file",
                file=dyr.name,
            )
        bare = {
            named_bus(source): name
            for name, source in self._sources.items()
            if source["u"] and name not in units and not source.get("_converter")
        }
        for record in (each for each in dyr.records if each.bus in bare and _unit(each) in strangers):
            if kind_of_record(record) == "machine":
                cause = (
                    f"{record.model} is for {_unit(record)}, which is not in the raw file, while generator "
                    f"{bare[record.bus]} has no machine; mend the id, or remove the record"
                )
                self._refusals.add(cause, f"line {record.line}")

    def _add_load_models(self, records: list[DyrRecord]) -> None:
        """From the widest record to the narrowest, so that each load keeps the one that is most its own."""
        for name, model in DYR_MODELS.items():
            if issubclass(model, IEELAL):
                own = [record for record in records if record.model == name and not record.user_code]
                for record in sorted(own, key=lambda record: record.id != "*"):
                    with self._refusals.at(f"line {record.line}"):
                        self._add_load_model(record, model)

    def _add_load_model(self, record: DyrRecord, model: type[IEELAL]) -> None:
        reading = Reading(model.values_of(record), {}, self._network.raw.base_mva, self)
        model.read(reading)
        loads = [
            load
            for load in self._tables["PQ"]
            if record.id in ("*", load["_id"])
            and not (load.get("_converter") or load.get("_generation"))
            and (
                not model.SELECTS
                or record.bus == (named_bus(load) if model.SELECTS == "bus" else load[f"_{model.SELECTS}"])
            )
        ]
        for load in loads:
            load["_model"] = reading.values["model"]
        for remark in reading.remarks if loads else ["is for no load in the raw file and was left out"]:
            self._remark(record, remark)

    def _supported(self, counting: list[DyrRecord]) -> tuple[list[DyrRecord], list[DyrRecord]]:
        """The generators' records to build, and the records that act but that psstune has no model for."""
        chosen, lacking = [], []
        for record in counting:
            kind, supported, source = (
                kind_of_record(record),
                declaration_of(record),
                self._sources.get(_unit(record)),
            )
            if kind in IDLE_KINDS:
                self._remark(record, IDLE_KINDS[kind])
            elif supported and record.bus is None:
                cause = f"the bus of {record.model} must be a whole number, not '{record.tokens[0].text}'"
                self._refusals.add(cause, f"line {record.line}")
            elif kind in ("load", "network device") or record.model == "USRBUS":  # of no one generator
                if not supported:
                    lacking.append(record)
            elif source is None:
                self._remark(record, "belongs to no generator in the raw file and was left out")
            elif supported:
                chosen.append(record)
            elif source["u"]:
                lacking.append(record)
        return chosen, lacking

    def _remark(self, record: DyrRecord, remark: str) -> None:
        is_bus_model = record.model == "USRBUS"  # its name stands where an id would
        where = (
            f"bus {record.bus}" if is_bus_model else _unit(record) if record.bus else f"line {record.line}"
        )
        self._remarks[record.name, remark].append(where)

    def _add(self, record: DyrRecord, model: type[DyrModel]) -> None:
        unit, name, raw = _unit(record), model.__name__, self._network.raw
        source, kind = self._sources[unit], model.KIND
        reading = Reading(model.values_of(record), source, raw.base_mva, self)
        row, remarks = reading.values, reading.remarks
        try:
            model.read(reading)
            self._find_remote_buses(record.model, row)
        except InputError:
            if source["u"]:
                raise
            return  # unfit data on a unit that is off does no harm
        if kind == "machine":
            row |= {
                "gen": unit,
                "fn": raw.frequency_hz,
                **{key: source[key] for key in ("bus", "Sn", "Vn", "u")},
            }
        else:
            parent_kind, link = _PARENTS[kind]
            parent_model, parent = self._devices.get((unit, parent_kind), ("", {}))
            if not parent or not DYR_MODELS[parent_model].carries(kind, parent):
                self._remark(record, f"has no {parent_kind} that it can act on and was left out")
                return
            row[link] = parent["idx"]
        known = describe(name, True).defaults
        row = {"idx": f"{name} {unit}"} | {key: value for key, value in row.items() if key in known}
        self._devices[unit, kind] = (name, row)
        self._tables[name].append(row)
        for remark in remarks if source["u"] else ():
            self._remark(record, remark)

    def _find_remote_buses(self, model: str, row: Row) -> None:
        for key in ("busr", "busr2"):
            if bus := row.pop(key, 0):
                if not self._buses.get(bus, {}).get("u"):
                    raise InputError(f"the remote bus {bus:g} of {model} is not in service in the raw file")
                row[key] = int(bus)

    def machine(self, bus: float, unit_id: str) -> str:
        unit = f"{bus:.0f}:{unit_id}"
        if (unit, "machine") not in self._devices or not self._sources[unit]["u"]:
            raise InputError(f"the record's second machine, {unit}, is not in service")
        return str(self._devices[unit, "machine"][1]["idx"])

    def branch(self, first: float, second: float, circuit: str) -> Row | None:
        return self._lines.get((frozenset((first, second)), circuit))

    def _choose_slacks(self) -> None:
        """One unit at each swing bus, with a dynamic model if it can. Other units without are netted."""
        sources = self._tables.pop("PV")
        slacks: dict[object, Row] = {}
        for source in sorted(sources, key=lambda source: (source["idx"], "machine") not in self._devices):
            if source["u"] and source["_swing"]:
                slacks.setdefault(source["busr"], source)
        for source in sources:
            is_slack = slacks.get(source["busr"]) is source
            if is_slack:
                source |= {"a0": self._buses[source["busr"]]["a0"], "_swing_bus": source["busr"]}
            if (
                source["u"]
                and not source.get("_converter")
                and (source["idx"], "machine") not in self._devices
            ):
                source["_admittance"] = not is_slack
                stand_in = "an infinite bus" if is_slack else "a negative load of fixed admittance"
                self._remarks["Generator", f"has no dynamic model and is {stand_in}"].append(source["idx"])
            self._tables["Slack" if is_slack else "PV"].append(source)


def _unit(record: DyrRecord) -> str:
    return f"{record.bus}:{record.id}"
