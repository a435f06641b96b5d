"""One unit behind a reactance, on an infinite bus."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psstune.base.errors import InputError
from psstune.simulator.grid.case import Case, Generator, Row, Tables
from psstune.simulator.grid.power_flow.newton import solve
from psstune.simulator.grid.topology import live_part
from psstune.simulator.models.catalog import describe

UNIT = "1"  # its label
TERMINALS, HIGH_SIDE, INFINITE_BUS = 1, 2, 3
_STIFF = 1e-6  # the reactance of an ideal source
_UNLIMITED = {"qmax": 999.0, "qmin": -999.0}
_LOST_LINKS = ("busr", "busr2", "busf", "busf2", "coi", "coi2", "syn2")


@dataclass(frozen=True)
class Connection:
    """All on the unit's base."""

    transformer_pu: float
    grid_pu: float
    power: complex  # at the terminals
    voltage_pu: float

    def voltage_behind(self, reactance: float) -> complex:
        """With the terminal voltage as the reference. A negative reactance leads into the machine."""
        return self.voltage_pu - 1j * reactance * self.power.conjugate() / self.voltage_pu

    @property
    def source(self) -> complex:
        return self.voltage_behind(self.transformer_pu + self.grid_pu)


def on_infinite_bus(case: Case, unit: Generator, connection: Connection) -> Case:
    """The unit and its controls, as generator 1 at bus 1. The case's base is the unit's rating."""
    machine = machine_data(case, unit)
    rating, kv = (
        machine["Sn"],
        next(bus.get("Vn", 110) for bus in case.tables["Bus"] if bus["idx"] == machine["bus"]),
    )
    source, turn = connection.source, cmath.phase(connection.source)
    voltages = {TERMINALS: complex(connection.voltage_pu)}
    voltages |= (
        {HIGH_SIDE: connection.voltage_behind(connection.transformer_pu)} if connection.transformer_pu else {}
    )
    voltages[INFINITE_BUS] = source
    buses, reactances = list(voltages), filter(None, (connection.transformer_pu, connection.grid_pu))
    bases = {"Sn": rating, "fn": case.frequency_hz, "Vn1": kv, "Vn2": kv}
    drawn = -source * connection.power / connection.voltage_pu

    def injection(bus: int, power: complex) -> Row:
        held = {"p0": power.real, "q0": power.imag, "v0": abs(voltages[bus])}
        return {
            "idx": f"{bus}:1",
            "bus": bus,
            "busr": bus,
            "u": 1,
            "Sn": rating,
            "Vn": kv,
            **held,
            **_UNLIMITED,
        }

    tables: Tables = {
        "Bus": [
            {"idx": bus, "name": "", "u": 1, "Vn": kv, "v0": abs(each), "a0": cmath.phase(each) - turn}
            for bus, each in voltages.items()
        ],
        "Line": [
            {"idx": f"{first}-{second}", "bus1": first, "bus2": second, "r": 0.0, "x": reactance, **bases}
            for first, second, reactance in zip(buses[:-1], buses[1:], reactances, strict=True)
        ],
        "PV": [injection(TERMINALS, connection.power)],
        "Slack": [injection(INFINITE_BUS, drawn) | {"a0": 0.0}],
        unit.model: [
            _unlinked(unit.machine)
            | {"bus": TERMINALS, "gen": f"{TERMINALS}:1", "_unit_id": UNIT}
            | dict.fromkeys(unit.machine.keys() & {"gammap", "gammaq"}, 1.0)  # it shares its source no more
        ],
    }
    parents = {"syn": unit.machine["idx"], "avr": unit.exciter.get("idx")}
    for model, row in case.rows("Exciter", "TurbineGov", "VoltComp", "PSS"):
        link = "avr" if "avr" in row else "syn"
        if row[link] == parents[link]:
            tables.setdefault(model, []).append(_unlinked(row))
    config = case.config | {"System": {"mva": rating, "freq": case.frequency_hz}}
    return replace(
        case, tables=tables, config=config, reactive_limits=False, pickup="slack", shared_buses=frozenset()
    )


def _unlinked(row: Row) -> Row:
    """Without what points into the rest of the grid. A stabilizer then senses its own terminals."""
    second_shaft = dict.fromkeys(("BUS2", "K2", "K4", "K6", "K8"), 0) if row.get("syn2") else {}
    kept = row | {key: value for key, value in second_shaft.items() if key in row}
    return kept | {key: None for key in _LOST_LINKS if key in row}


def machine_data(case: Case, unit: Generator) -> Row:
    return describe(unit.model, case.follows_psse).defaults | unit.machine


def connections_in_grid(case: Case, units: Sequence[Generator]) -> list[Connection]:
    """Each unit's operating point, and the short-circuit reactance at its terminals without it.

    Other machines are behind their subtransient reactances. Loads and inverters are left out.
    """
    flow, sources = solve(live_part(case)), {}
    places = flow.grid.position
    for each in (each for each in case.generators if each.in_service and each.source["bus"] in places):
        if each.model and "xd1" in (data := machine_data(case, each)):
            reactance = (data.get("xd2") or data["xd1"]) * case.base_mva / data["Sn"]
            sources[each.label] = places[each.source["bus"]], 1 / (1j * max(reactance, _STIFF))
        elif each.is_slack and not each.model:
            sources[each.label] = places[each.source["bus"]], 1 / (1j * _STIFF)
    if len(sources) < 2:
        raise InputError("the case has only one machine, so that has no grid to be tested against")
    shunts = np.zeros(len(places), complex)
    for at, admittance in sources.values():
        shunts[at] += admittance
    factors, connections = splu(sparse.csc_array(flow.grid.admittance + sparse.diags_array(shunts))), []
    for unit in units:
        (at, own), rating = sources[unit.label], machine_data(case, unit)["Sn"] / case.base_mva
        admittance = 1 / factors.solve(np.eye(1, len(places), at, complex)[0])[at] - own
        output = flow.outputs[unit.source["idx"]] / rating
        power = complex(
            unit.machine.get("gammap", 1) * output.real, unit.machine.get("gammaq", 1) * output.imag
        )
        connections.append(Connection(0.0, rating / abs(admittance), power, float(flow.magnitudes[at])))
    return connections
