"""A raw file's network, as ANDES's tables."""

import cmath
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psstune.base.errors import InputError, Refusals, listing
from psstune.psse.raw import RawFile, RawRecord
from psstune.simulator.grid.case import Row, Tables
from psstune.simulator.grid.from_psse.branches import branch_row, line_row, transformer_rows
from psstune.simulator.grid.from_psse.converters import line_commutated_demands, voltage_source_demands
from psstune.simulator.grid.from_psse.substations import split_at_open_breakers
from psstune.simulator.grid.power_flow.generation import PowerFactorLimits

_LOAD_BUS, _SWING_BUS, _ISOLATED_BUS = 1, 3, 4
_FIRST_INTERNAL_BUS = 10**9  # beyond PSS/E's. ANDES cannot mix numbers and names.
_NOT_GIVEN_MW = 9999


class Network:
    """Generators are left as PV rows: which one is the slack depends on the dyr file."""

    def __init__(self, raw: RawFile) -> None:
        self.raw = raw
        self.tables: Tables = defaultdict(list)
        self.warnings = [
            f"The raw file's {section} data cannot be modelled and was left out." for section in raw.left_out
        ]
        self.warnings += raw.warnings
        self._buses: dict[int, Row] = {}
        self._seen: dict[object, int] = {}
        self._circuits = Counter[object]()
        self._renamed: list[str] = []
        refusals = Refusals(raw.name)
        readers = {
            "bus": self._add_bus,
            "load": self._add_load,
            "fixed shunt": self._add_shunt,
            "switched shunt": self._add_shunt,
            "generator": self._add_generator,
            "branch": self._add_branch,
            "switching device": self._add_branch,
            "transformer": self._add_transformer,
            "two-terminal DC": self._add_dc_line,
            "VSC DC": self._add_vsc_line,
        }
        for section, add in readers.items():
            for record in raw.records[section]:
                with refusals.at(f"line {record['line']}"):
                    try:
                        add(record)
                    except (ArithmeticError, ValueError):
                        raise InputError(
                            f"the values in this {section} record do not make a physical device"
                        ) from None
        refusals.raise_any()
        self._mark_sections()
        self.warnings += split_at_open_breakers(raw, self.tables, self._new_bus)
        self._buses |= {bus["idx"]: bus for bus in self.tables["Bus"]}
        self._settle_regulation()
        for source in list(self.tables["PV"]):
            self._add_step_up(source)
        self._note_simplifications()

    def _note_simplifications(self) -> None:
        records = self.raw.records
        notes = {
            "The switched shunt at bus {} stays at its stored value.": [
                each["I"] for each in records["switched shunt"] if each["MODSW"] and each.get("STAT", 1)
            ],
            "The impedance correction of transformer {} was left out.": [
                f"{each['I']}-{each['J']}" for each in records["transformer adjustment"] if each["TAB1"]
            ],
            "Generator {} has a WMOD other than 0 to 3, and was given the reactive limits QT and QB.": [
                f"{each['I']}:{each['ID']}"
                for each in records["generator"]
                if each["STAT"] and each.get("WMOD", 0) not in range(4)
            ],
            "Branch {} is marked as bypassed, and was given no impedance.": [
                f"{each['I']}-{each['J']}" for each in records["branch"] if each.get("BYPASS")
            ],
            (
                "A circuit id is used twice. Both branches are kept, and the later one is called {}."
            ): self._renamed,
        }
        self.warnings += [note.format(listing(found)) for note, found in notes.items() if found]

    def _new_bus(self, name: str, **values: Any) -> Row:
        """One that is not in the file, and that users never name."""
        number = _FIRST_INTERNAL_BUS + len(self.tables["Bus"])
        self.tables["Bus"].append(values | {"idx": number, "name": name, "_internal": True})
        return self.tables["Bus"][-1]

    def _bus(self, number: int) -> Row:
        if number not in self._buses:
            raise InputError(f"bus {number} is not in the bus data")
        return self._buses[number]

    def _once(self, key: object, what: str, record: RawRecord) -> None:
        if self._seen.setdefault(key, record["line"]) != record["line"]:
            raise InputError(f"{what} is already defined on line {self._seen[key]}")

    def _add_bus(self, record: RawRecord) -> None:
        self._once(record["I"], f"bus {record['I']}", record)
        if not _LOAD_BUS <= record["IDE"] <= _ISOLATED_BUS:
            raise InputError(f"the bus type must be from 1 to 4, not {record['IDE']}")
        row = {"idx": record["I"], "name": record["NAME"], "u": int(record["IDE"] != _ISOLATED_BUS)}
        row |= {"Vn": record["BASKV"] or 1.0, "v0": record["VM"] or 1.0, "a0": math.radians(record["VA"])}
        row |= {"_area": record["AREA"], "_zone": record["ZONE"], "_owner": record.get("OWNER", 1)}
        self._buses[record["I"]] = row | {"_type": record["IDE"], "_base_kv": record["BASKV"]}
        self.tables["Bus"].append(self._buses[record["I"]])
        if record.get("GL") or record.get("BL"):
            self._add_shunt(record)
        if record.get("PL") or record.get("QL"):
            self._add_load(record)

    def _at_bus(self, record: RawRecord, name: str) -> Row:
        bus = self._bus(record["I"])
        return {
            "idx": name,
            "bus": bus["idx"],
            "Vn": bus["Vn"],
            "_id": record.get("ID", "1"),
            "u": int(record.get("STAT", 1) != 0 and bus["u"]),
        }

    def _add_load(self, record: RawRecord) -> None:
        base, bus = self.raw.base_mva, self._bus(record["I"])
        load = self._at_bus(record, f"load on line {record['line']}")
        load |= {
            f"_{name}": record.get(name.upper()) or bus[f"_{name}"] for name in ("area", "zone", "owner")
        }
        parts = {"p0": "PL", "q0": "QL", "ip": "IP", "iq": "IQ", "yp": "YP", "yq": "YQ"}
        demand = {ours: record.get(theirs, 0) / base for ours, theirs in parts.items()}
        demand["yq"] *= -1  # YQ is a susceptance, so an inductive load's is negative
        self.tables["PQ"].append(load | demand | {"_fixed": not record.get("SCALE", 1)})
        if record.get("DGENF") and (record["DGENP"] or record["DGENQ"]):
            local = {
                "idx": f"generation on line {record['line']}",
                "p0": -record["DGENP"] / base,
                "q0": -record["DGENQ"] / base,
            }
            self.tables["PQ"].append(load | local | {"_generation": True})

    def _add_shunt(self, record: RawRecord) -> None:
        base = self.raw.base_mva
        values = {
            "Sn": base,
            "_switched": "BINIT" in record,
            "g": record.get("GL", 0) / base,
            "b": record["BL" if "BL" in record else "BINIT"] / base,
        }
        self.tables["Shunt"].append(self._at_bus(record, f"shunt on line {record['line']}") | values)

    def _add_generator(self, record: RawRecord) -> None:
        name, base, bus = f"{record['I']}:{record['ID']}", self.raw.base_mva, self._bus(record["I"])
        self._once(name, f"generator {name}", record)
        row = self._at_bus(record, name)
        if row["u"] and bus["_type"] == _LOAD_BUS:
            self.warnings.append(
                f"Generator {name} is at a bus of type 1, so it is out of service, as in PSS/E."
            )
            row["u"] = 0
        if row["u"] and ((record["MBASE"] or 0) < 0 or record["VS"] <= 0):
            raise InputError("MBASE and VS must be above zero")
        remote = self._buses.get(record["IREG"], bus)
        regulated = remote if remote["_type"] < _SWING_BUS and bus["_type"] != _SWING_BUS else bus
        row |= {"subidx": record["ID"], "Sn": record["MBASE"] or base, "ra": record["ZR"], "xs": record["ZX"]}
        row |= {
            ours: record[theirs] / base
            for ours, theirs in (("p0", "PG"), ("q0", "QG"), ("qmax", "QT"), ("qmin", "QB"))
        }
        if row["u"] and record.get("WMOD") in (2, 3):
            row |= _limits_by_power_factor(record, row["p0"])
        row |= {"v0": record["VS"], "busr": regulated["idx"], "_swing": bus["_type"] == _SWING_BUS}
        if 0 < record["PT"] < _NOT_GIVEN_MW:
            row["pmax"] = record["PT"] / base
        if -_NOT_GIVEN_MW < record["PB"] < record["PT"]:
            row["pmin"] = record["PB"] / base
        row["_rmpct"] = record["RMPCT"] if record["RMPCT"] > 0 else 100.0
        self.tables["PV"].append(row | {"_step_up": (record["RT"], record["XT"], record["GTAP"] or 1.0)})

    def _settle_regulation(self) -> None:
        """One schedule for each regulated bus."""
        running = [source for source in self.tables["PV"] if source["u"]]
        schedule: dict[int, float] = {}
        for source in sorted(running, key=lambda source: source["bus"] != source["busr"]):
            schedule.setdefault(source["busr"], source["v0"])
        first_at_bus: dict[int, Row] = {}
        for source in self.tables["PV"]:
            if source["u"]:  # a plant regulates one bus, whatever its later units say
                source["busr"] = first_at_bus.setdefault(source["bus"], source)["busr"]
                source["v0"] = schedule[source["busr"]]

    def _add_step_up(self, source: Row) -> None:
        """A step-up transformer in a generator's record gets a terminal bus, which users never name."""
        resistance, reactance, tap = source.pop("_step_up", (0, 0, 1))
        if not (resistance or reactance):
            return
        bus, impedance = (
            self._buses[source["bus"]],
            complex(resistance, reactance) * self.raw.base_mva / source["Sn"],
        )
        inner = cmath.rect(bus["v0"], bus["a0"]) / tap
        current = (complex(source["p0"], source["q0"]) / inner).conjugate()
        voltage, loss = inner + impedance * current, impedance * abs(current) ** 2
        angle = bus["a0"] + cmath.phase(voltage / inner)
        terminal = self._new_bus(f"terminal {source['idx']}", Vn=bus["Vn"], v0=abs(voltage), a0=angle)
        name = f"step-up {source['idx']}"
        self.tables["Line"].append(
            line_row(self.raw, name, (bus, terminal), impedance, tap=tap, _internal=True)
        )
        source |= {"_bus": source.get("_bus", source["bus"]), "bus": terminal["idx"]}
        source |= {key: source[key] + loss.real for key in ("p0", "pmax", "pmin") if key in source}
        source |= {key: source[key] + loss.imag for key in ("q0", "qmax", "qmin")}
        if limits := source.get("_power_factor"):
            source["_power_factor"] = replace(limits, loss=loss.real)

    def _ends(self, record: RawRecord) -> list[Row]:
        numbers = [record["I"], record["J"], *filter(None, [record.get("K")])]
        name = f"branch {'-'.join(map(str, numbers))}:{record['CKT']}"
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{name} joins a bus to itself")
        self._circuits[key := (frozenset(numbers), record["CKT"])] += 1
        if self._circuits[key] > 1:
            record["CKT"] += f"#{self._circuits[key]}"
            self._renamed.append(f"{'-'.join(map(str, numbers))}:{record['CKT']}")
        return [self._bus(number) for number in numbers]

    def _add_branch(self, record: RawRecord) -> None:
        first, second = self._ends(record)
        self.tables["Line"].append(branch_row(self.raw, record, (first, second)))

    def _add_transformer(self, record: RawRecord) -> None:
        self.tables["Line"] += transformer_rows(self.raw, record, self._ends(record), self._new_bus)

    def _mark_sections(self) -> None:
        """Tell each section of a multi-section line whose it is. Only a contingency file asks."""
        between = defaultdict(list)
        for line in self.tables["Line"]:
            between[frozenset(line["_buses"])].append(line)
        for record in self.raw.records["multi-section line"]:
            path = [record["I"], *filter(None, (record[f"DUM{n}"] for n in range(1, 10))), record["J"]]
            sections = [between[frozenset(ends)] for ends in itertools.pairwise(path)]
            if all(len(lines) == 1 for lines in sections):
                circuit = "&1" if record["ID"] == "1" else record["ID"]  # a blank id reads as 1
                for (line,) in sections:
                    line["_section_of"] = (*sorted((record["I"], record["J"])), circuit)

    def _add_dc_line(self, record: RawRecord) -> None:
        name = ("two-terminal DC", record["NAME"].upper())
        if record["MDC"]:
            voltages = [self._bus(record[end])["v0"] for end in ("IPR", "IPI")]
            self._add_converters(record, name, ("IPR", "IPI"), line_commutated_demands(record, voltages))
        else:
            self._add_blocked_line(record, name, "IPR")

    def _add_blocked_line(self, record: RawRecord, name: tuple[str, str], end: str) -> None:
        """A converter that is out of service, so that a contingency can name its line."""
        if record[end] in self._buses:
            converter = self._at_bus({"I": record[end], "STAT": 0}, f"converter on line {record['line']}")
            self.tables["PQ"].append(converter | {"p0": 0.0, "q0": 0.0, "_converter": True, "_dc_name": name})

    def _add_vsc_line(self, record: RawRecord) -> None:
        name = ("VSC DC", record["NAME"].upper())
        if not (record["MDC"] and record["TYPE1"] and record["TYPE2"]):
            self._add_blocked_line(record, name, "I1")
            return
        self._add_converters(record, name, ("I1", "I2"), voltage_source_demands(record))
        for end in "12":
            if record[f"MODE{end}"] == 1:  # it holds a voltage, with whatever reactive power that takes
                bus, base = self._bus(record[f"I{end}"]), self.raw.base_mva
                source = self._at_bus({"I": bus["idx"]}, f"converter {end} on line {record['line']}")
                source |= {
                    "p0": 0.0,
                    "q0": 0.0,
                    "qmax": record[f"MAXQ{end}"] / base,
                    "qmin": record[f"MINQ{end}"] / base,
                }
                source |= {
                    "v0": record[f"ACSET{end}"],
                    "busr": self._buses.get(record[f"IREG{end}"], bus)["idx"],
                    "_dc_name": name,
                }
                self.tables["PV"].append(source | {"_swing": False, "_converter": True, "_admittance": True})

    def _add_converters(
        self, record: RawRecord, name: tuple[str, str], ends: tuple[str, str], demands_mva: Sequence[complex]
    ) -> None:
        for end, demand in zip(ends, demands_mva, strict=True):
            load = self._at_bus({"I": record[end]}, f"converter {end} on line {record['line']}")
            power = demand / self.raw.base_mva
            load |= {"_converter": True, "_dc_line": record["line"], "_dc_name": name}
            self.tables["PQ"].append(load | {"p0": power.real, "q0": power.imag})
        self.warnings.append(
            f"The DC line {record[ends[0]]}-{record[ends[1]]} is modelled as two loads at its scheduled "
            "power, without its controls."
        )


def _limits_by_power_factor(record: RawRecord, power: float) -> Row:
    """WMOD 2 and 3 set a unit's reactive limits from WPF, in the place of QT and QB."""
    factor = record["WPF"]
    if not 0 < abs(factor) <= 1:
        raise InputError(
            f"with WMOD = {record['WMOD']:g}, WPF must be a power factor from -1 to 1 "
            f"other than 0, but is {factor:g}"
        )
    ratio = math.copysign(math.tan(math.acos(abs(factor))), factor)
    limits = PowerFactorLimits(ratio, is_fixed=record["WMOD"] == 3, stored_power=power)
    low, high = limits.at(power)
    return {"qmin": low, "qmax": high, "_power_factor": limits}
