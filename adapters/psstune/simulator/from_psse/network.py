"""A raw file's network, as ANDES's tables."""

import cmath
import math
from collections import defaultdict

from psstune.base.errors import InputError, Refusals, listing
from psstune.psse.raw import RawFile, RawRecord
from psstune.simulator.case import Row, Tables
from psstune.simulator.from_psse.branches import branch_row, line_row, transformer_rows

_LOAD_BUS, _SWING_BUS, _ISOLATED_BUS = 1, 3, 4
_OFF_SCHEDULE_PU = 2e-4


class Network:
    """Generators are left as PV rows: which one is the slack depends on the dyr file."""

    def __init__(self, raw: RawFile) -> None:
        self.raw = raw
        self.tables: Tables = defaultdict(list)
        self.warnings = [
            f"The raw file's {section} data cannot be modelled and was left out." for section in raw.left_out
        ]
        if not raw.states_frequency:
            self.warnings.append(
                "The raw file gives no frequency, so 60 Hz is assumed; for 50 Hz, make its first line "
                f"'0, {raw.base_mva:g}, {raw.version}, 0, 0, 50'."
            )
        self._buses: dict[int, Row] = {}
        self._seen: dict[object, int] = {}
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
        self._settle_regulation()
        for source in list(self.tables["PV"]):
            self._add_step_up(source)
        if stepped := [r["I"] for r in raw.records["switched shunt"] if r["MODSW"] and r.get("STAT", 1)]:
            self.warnings.append(f"The switched shunt at bus {listing(stepped)} stays at its stored value.")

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
        self._buses[record["I"]] = row | {"_type": record["IDE"], "_base_kv": record["BASKV"]}
        self.tables["Bus"].append(self._buses[record["I"]])
        if record.get("GL") or record.get("BL"):
            self._add_shunt(record)

    def _at_bus(self, record: RawRecord, name: str) -> Row:
        bus = self._bus(record["I"])
        return {
            "idx": name,
            "bus": bus["idx"],
            "Vn": bus["Vn"],
            "u": int(record.get("STAT", 1) != 0 and bus["u"]),
        }

    def _add_load(self, record: RawRecord) -> None:
        local = complex(record["DGENP"], record["DGENQ"]) if record.get("DGENF") else 0j
        # YQ is a susceptance, so an inductive load's is negative.
        parts = {"p0": record["PL"] - local.real, "q0": record["QL"] - local.imag, "ip": record["IP"]}
        parts |= {"iq": record["IQ"], "yp": record["YP"], "yq": -record["YQ"]}
        per_unit = {name: value / self.raw.base_mva for name, value in parts.items()}
        self.tables["PQ"].append(self._at_bus(record, f"load on line {record['line']}") | per_unit)

    def _add_shunt(self, record: RawRecord) -> None:
        base = self.raw.base_mva
        values = {
            "Sn": base,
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
        row |= {"v0": record["VS"], "busr": regulated["idx"], "_swing": bus["_type"] == _SWING_BUS}
        self.tables["PV"].append(row | {"_step_up": (record["RT"], record["XT"], record["GTAP"] or 1.0)})

    def _settle_regulation(self) -> None:
        """One schedule for each regulated bus. A unit that the saved solution has at a limit stays there."""
        running = [source for source in self.tables["PV"] if source["u"]]
        schedule: dict[int, float] = {}
        for source in sorted(running, key=lambda source: source["bus"] != source["busr"]):
            schedule.setdefault(source["busr"], source["v0"])
        first_at_bus: dict[int, Row] = {}
        for source in self.tables["PV"]:
            if source["u"]:  # a plant regulates one bus, whatever its later units say
                source["busr"] = first_at_bus.setdefault(source["bus"], source)["busr"]
                source["v0"] = schedule[source["busr"]]
            shortfall = source["v0"] - self._buses[source["busr"]]["v0"]
            at_top = source["q0"] >= source["qmax"] - 1e-4 and shortfall > _OFF_SCHEDULE_PU
            at_bottom = source["q0"] <= source["qmin"] + 1e-4 and shortfall < -_OFF_SCHEDULE_PU
            fixed = source["qmax"] == source["qmin"]
            source["hold_q"] = int((fixed or at_top or at_bottom) and not source["_swing"])
            if fixed and source["hold_q"]:
                source["q0"] = source["qmax"]

    def _add_step_up(self, source: Row) -> None:
        """A step-up transformer in a generator's record gets a terminal bus, which users never name."""
        resistance, reactance, tap = source.pop("_step_up")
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
        terminal = {
            "idx": f"terminal {source['idx']}",
            "Vn": bus["Vn"],
            "v0": abs(voltage),
            "a0": angle,
            "_internal": True,
        }
        self.tables["Bus"].append(terminal)
        name = f"step-up {source['idx']}"
        self.tables["Line"].append(
            line_row(self.raw, name, (bus, terminal), impedance, tap=tap, _internal=True)
        )
        source |= {"_bus": source["bus"], "bus": terminal["idx"], "p0": source["p0"] + loss.real}
        source |= {key: source[key] + loss.imag for key in ("q0", "qmax", "qmin")}

    def _ends(self, record: RawRecord) -> list[Row]:
        numbers = [record["I"], record["J"], *filter(None, [record.get("K")])]
        name = f"branch {'-'.join(map(str, numbers))}:{record['CKT']}"
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{name} joins a bus to itself")
        self._once((frozenset(numbers), record["CKT"]), name, record)
        return [self._bus(number) for number in numbers]

    def _add_branch(self, record: RawRecord) -> None:
        first, second = self._ends(record)
        self.tables["Line"].append(branch_row(self.raw, record, (first, second)))

    def _add_transformer(self, record: RawRecord) -> None:
        lines, star = transformer_rows(self.raw, record, self._ends(record))
        self.tables["Line"] += lines
        self.tables["Bus"] += star

    def _add_dc_line(self, record: RawRecord) -> None:
        """The converters become loads at their scheduled power, with the stored taps and voltages."""
        if not record["MDC"]:
            return
        setting, resistance, compounding = record["SETVL"], record["RDC"], record["RCOMP"]
        if record["MDC"] == 2:
            current_ka = setting / 1000
        else:  # power at the rectifier if positive, else at the inverter:  (VSCHD + drop·I)·I = |SETVL|
            drop = (resistance if setting > 0 else 0) - compounding
            current_ka = (
                2
                * abs(setting)
                / (record["VSCHD"] + math.sqrt(record["VSCHD"] ** 2 + 4 * drop * abs(setting)))
            )
        inverter_kv = record["VSCHD"] - compounding * current_ka
        for end, sign, voltage_kv in (
            ("R", 1, inverter_kv + resistance * current_ka),
            ("I", -1, inverter_kv),
        ):
            bus, bridges = self._bus(record[f"IP{end}"]), record[f"NB{end}"]
            valve_kv = bus["v0"] * record[f"EBAS{end}"] * record[f"TR{end}"] / record[f"TAP{end}"]
            bridge_kv = voltage_kv / bridges + sign * 2 * record[f"RC{end}"] * current_ka
            power = bridges * bridge_kv * current_ka / self.raw.base_mva
            reactive = power * _reactive_ratio(bridge_kv, valve_kv, record[f"XC{end}"] * current_ka)
            load = self._at_bus({"I": bus["idx"]}, f"converter {end} on line {record['line']}")
            self.tables["PQ"].append(load | {"p0": sign * power, "q0": reactive, "_converter": True})
        self.warnings.append(
            f"The DC line {record['IPR']}-{record['IPI']} is modelled as two loads at its scheduled power, "
            "without its controls."
        )


def _reactive_ratio(bridge_kv: float, valve_kv: float, commutation_kv: float) -> float:
    """Q / P of a six-pulse bridge, from its firing (or extinction) angle and its overlap."""
    no_load_kv = 3 * math.sqrt(2) / math.pi * valve_kv
    start = math.acos(min((bridge_kv + 3 / math.pi * commutation_kv) / no_load_kv, 1))
    end = math.acos(math.cos(start) - math.sqrt(2) * commutation_kv / valve_kv)
    if end - start < 1e-6:
        return math.tan(start)
    return (2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)) / (
        math.cos(2 * start) - math.cos(2 * end)
    )
