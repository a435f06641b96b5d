"""Applies a scenario's outages, loads and dispatch to a case."""

import contextlib
from collections import defaultdict
from dataclasses import replace
from typing import Any

from psstune.base.errors import InputError, Refusals
from psstune.simulator.grid.case import Case, Generator, Row, in_service, named_bus
from psstune.simulator.grid.power_flow.newton import solve
from psstune.simulator.grid.topology import check_connected, islands, live_part
from psstune.study.schema import Scenario

# Constant power, and for a raw file also constant current and constant admittance.
ACTIVE, REACTIVE = ("p0", "ip", "yp"), ("q0", "iq", "yq")

Changes = list[tuple[Row, Row]]


def apply_scenario(case: Case, scenario: Scenario) -> Case:
    given, case = case, replace(case, loads=case.loads.overridden_by(scenario.loads))
    case = with_shared_pickup(case) if scenario.pickup == "shared" else case
    refusals = Refusals()
    changes: Changes = []
    for name in scenario.outages:
        with refusals.at("outages"):
            branch = given.branch(name)  # which keeps its index of them from one call to the next
            if not branch.in_service:
                raise InputError(f"line {name} is already out of service in the case")
            changes += [(line, {"u": 0}) for line in branch.lines]
    load_changes, new_loads = _loads(case, scenario, refusals)
    changes += load_changes + _dispatch(case, scenario, refusals) + _voltages(case, scenario, refusals)
    refusals.raise_any()
    return with_new_slacks(case.edited(changes, added=[("PQ", row) for row in new_loads]), case)


def with_shared_pickup(case: Case) -> Case:
    """A slack is then scheduled at what it gives in the case as it stands."""
    if case.pickup == "shared":
        return case
    with contextlib.suppress(InputError):  # if that does not solve, the stored output is all that we have
        check_connected(live := live_part(case))
        outputs = solve(live).outputs
        case = case.edited((row, {"p0": outputs[row["idx"]].real}) for _, row in live.rows("Slack"))
    return replace(case, pickup="shared")


def with_new_slacks(case: Case, before: Case) -> Case:
    """Where a slack has been taken out, the largest unit of its island holds the angle in its place."""
    for old in (unit for unit in before.generators if unit.is_slack and unit.in_service):
        if not case.running(old.label):
            # An id may follow from the order of the rows, which is about to change.
            case = case.edited(
                (unit.machine or unit.source, {"_unit_id": unit.id}) for unit in case.generators
            )
            island = next(part for part in islands(before) if old.source["bus"] in part)
            units = [unit for unit in case.generators if unit.in_service and unit.source["bus"] in island]
            if units and not any(unit.is_slack for unit in units):
                new = max(
                    units,
                    key=lambda unit: (
                        unit.is_synchronous,
                        unit.source.get("Sn", 0),
                        unit.source.get("p0", 0),
                    ),
                ).source
                angle = next(row.get("a0", 0.0) for row in case.tables["Bus"] if row["idx"] == new["bus"])
                case = case.edited(
                    removed=[new], added=[("Slack", new | {"a0": angle, "_reference_only": True})]
                )
    return case


def is_demand(load: Row) -> bool:
    """Rather than a converter, or generation within a load's record."""
    return in_service(load) and not (load.get("_converter") or load.get("_generation"))


def _loads(case: Case, scenario: Scenario, refusals: Refusals) -> tuple[Changes, list[Row]]:
    originals = [row for _, row in case.rows("PQ") if is_demand(row)]
    loads = [dict(row) for row in originals]
    at_bus: dict[Any, list[Row]] = defaultdict(list)
    for load in loads:
        at_bus[named_bus(load)].append(load)

    if not isinstance(scenario.load_scale, dict):
        _scale(_scalable(loads), ACTIVE + REACTIVE, scenario.load_scale)
    else:
        for name, factor in scenario.load_scale.items():
            with refusals.at("load_scale"):
                if not _scalable(at_bus[case.bus(name)]):
                    raise InputError(f"bus {name} has no load to scale")
                _scale(_scalable(at_bus[case.bus(name)]), ACTIVE + REACTIVE, factor)

    for key, parts in (("load_mw", ACTIVE), ("load_mvar", REACTIVE)):
        for name, amount in getattr(scenario, key).items():
            with refusals.at(key):
                bus = case.bus(name)
                if not any(row["idx"] == bus and in_service(row) for _, row in case.rows("Bus")):
                    raise InputError(f"bus {name} is out of service")
                if not at_bus[bus]:
                    at_bus[bus].append({"idx": f"scenario load {bus}", "bus": bus})
                    loads += at_bus[bus]
                set_demand(at_bus[bus], parts, amount / case.base_mva)
    return list(zip(originals, loads, strict=False)), loads[len(originals) :]


def demand(loads: list[Row], parts: tuple[str, ...]) -> float:
    return float(sum(load.get(part, 0) for load in loads for part in parts))


def set_demand(loads: list[Row], parts: tuple[str, ...], total: float) -> None:
    """Change these rows of one bus so that they add up to the total."""
    moving = _scalable(loads) or loads
    present, change = demand(moving, parts), total - demand(loads, parts)
    if present:
        _scale(
            moving, parts, (total - demand([load for load in loads if load not in moving], parts)) / present
        )
    else:
        moving[0][parts[0]] = moving[0].get(parts[0], 0) + change


def _scalable(loads: list[Row]) -> list[Row]:
    return [load for load in loads if not load.get("_fixed")]


def _scale(loads: list[Row], parts: tuple[str, ...], factor: float) -> None:
    for load in loads:
        load.update({part: load[part] * factor for part in parts if part in load})


def _dispatchable(case: Case, name: str) -> Generator:
    generator = case.generator_in_service(name)
    if generator.is_slack and case.pickup == "slack":
        raise InputError(
            f"generator {name} is the slack, which takes up the imbalance and cannot be set or taken out "
            'without pickup = "shared"'
        )
    return generator


def _dispatch(case: Case, scenario: Scenario, refusals: Refusals) -> Changes:
    units = [
        unit for unit in case.generators if unit.in_service and (case.pickup == "shared" or not unit.is_slack)
    ]
    before = {unit.label: unit.source.get("p0", 0) * unit.machine.get("gammap", 1) for unit in units}
    power, out = dict(before), set()
    seen: set[tuple[str, str]] = set()

    def once(key: str, name: str) -> str:
        """A generator has several names, so a table's keys can differ and yet clash."""
        label = _dispatchable(case, name).label
        if (key, label) in seen:
            raise InputError(f"generator {label} is listed twice")
        if key == "generators_out" and ("generation_mw", label) in seen:
            raise InputError(f"generator {label} is out, and yet has a generation_mw")
        seen.add((key, label))
        return label

    if not isinstance(scenario.generation_scale, dict):
        power = {label: value * scenario.generation_scale for label, value in before.items()}
    else:
        for name, factor in scenario.generation_scale.items():
            with refusals.at("generation_scale"):
                label = once("generation_scale", name)
                power[label] = before[label] * factor
    for name, amount in scenario.generation_mw.items():
        with refusals.at("generation_mw"):
            power[once("generation_mw", name)] = amount / case.base_mva
    for name in scenario.generators_out:
        with refusals.at("generators_out"):
            out.add(once("generators_out", name))

    # In ANDES's own format several machines can share one source, each with a fraction of it.
    sharing = defaultdict(list)
    for unit in units:
        sharing[id(unit.source)].append(unit)
    is_set = {label for key, label in seen if key != "generators_out"}
    changes: Changes = [(unit.source, {"_set": True}) for unit in units if unit.label in is_set]
    for group in sharing.values():
        if all(power[unit.label] == before[unit.label] and unit.label not in out for unit in group):
            continue
        staying = [unit for unit in group if unit.label not in out]
        total = sum(power[unit.label] for unit in staying)
        reactive = sum(unit.machine.get("gammaq", 1) for unit in staying)
        changes.append((group[0].source, {"p0": total} if staying else {"u": 0}))
        changes += [(unit.machine, {"u": 0}) for unit in group if unit.label in out]
        for unit in staying if len(group) > 1 else ():
            shares = {
                "gammap": power[unit.label] / total if total else 1 / len(staying),
                "gammaq": unit.machine.get("gammaq", 1) / reactive if reactive else 1 / len(staying),
            }
            changes.append((unit.machine, shares))
    return changes


def _voltages(case: Case, scenario: Scenario, refusals: Refusals) -> Changes:
    wanted: dict[Any, float] = {}
    for name, voltage in scenario.voltage_pu.items():
        with refusals.at("voltage_pu"):
            bus = case.generator_in_service(name).source["bus"]
            if wanted.setdefault(bus, voltage) != voltage:
                raise InputError(f"the generators at bus {bus} are given different voltages")
    changes: Changes = []
    for _, row in case.rows("StaticGen"):
        if row["bus"] in wanted:  # it is the terminal voltage, also for a unit that regulated another bus
            own_bus = {"busr": row["bus"]} if case.follows_psse else {}
            changes.append((row, {"v0": wanted[row["bus"]], "_voltage_set": True} | own_bus))
        elif case.follows_psse and row.get("busr") in wanted:  # a bus has one schedule
            changes.append((row, {"v0": wanted[row["busr"]]}))
    return changes
