"""Hands a solution to ANDES, and says what is out of the ordinary in it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from psstune.base.errors import listing
from psstune.base.findings import Finding
from psstune.simulator.grid.case import Case, Row
from psstune.simulator.grid.power_flow.generation import reactive_range
from psstune.simulator.grid.power_flow.newton import PowerFlow

_NEGLIGIBLE_PU = 1e-3


def uses_own_power_flow(case: Case) -> bool:
    """A case in ANDES's format keeps ANDES's, unless it asks for more than that can do."""
    return case.follows_psse or case.reactive_limits or case.pickup == "shared"


def at_solution(case: Case, flow: PowerFlow) -> Case:
    """The live case with schedules and starting values that make this solution ANDES's own."""

    def voltage(bus: Any) -> Row:
        at = flow.grid.position[bus]
        return {"v0": float(flow.magnitudes[at]), "a0": float(flow.angles[at])}

    changes = [(bus, voltage(bus["idx"])) for bus in case.tables["Bus"]]
    changes += [(load, {"vmin": 0.01, "vmax": 99.0}) for _, load in case.rows("PQ")]
    for model, source in case.rows("Slack", "PV"):
        output, held = flow.outputs[source["idx"]], voltage(source["bus"])
        changes.append(
            (
                source,
                {"p0": output.real, "q0": output.imag} | (held if model == "Slack" else {"v0": held["v0"]}),
            )
        )
    return case.edited(changes)


def output_warnings(whole: Case, outputs: Mapping[Any, complex]) -> list[str]:
    """`outputs` are those of the sources that run. `whole` still has the stored ones."""
    found: dict[str, list[str]] = defaultdict(list)
    for unit in {
        id(unit.source): unit for unit in whole.generators if unit.source["idx"] in outputs
    }.values():
        source, output, base = unit.source, outputs[unit.source["idx"]], whole.base_mva
        power = f"{unit.label} ({output.real * base:,.0f} MW"
        if output.real > source.get("pmax", float("inf")) + _NEGLIGIBLE_PU:
            found["high"].append(f"{power}, where PT is {source['pmax'] * base:,.0f})")
        elif output.real < source.get("pmin", -float("inf")) - _NEGLIGIBLE_PU:
            found["low"].append(f"{power}, where PB is {source['pmin'] * base:,.0f})")
        elif whole.follows_psse and not unit.is_ideal and abs(output) * base > 1.01 * source["Sn"]:
            found["rating"].append(
                f"{unit.label} ({abs(output) * base:,.0f} MVA, where MBASE is {source['Sn']:,.0f})"
            )
        low, high = reactive_range(source | {"p0": output.real})
        room_now, room_stored = (
            min(high - each, each - low) for each in (output.imag, source.get("q0", 0.0))
        )
        if source.get("_voltage_set") and room_now < 1e-8 and (whole.reactive_limits or low == high):
            found["unheld"].append(unit.label)
        elif room_now < -_NEGLIGIBLE_PU:
            found["unlimited"].append(unit.label)
        elif whole.reactive_limits and room_now < 1e-8 and room_stored > _NEGLIGIBLE_PU:
            found["limited"].append(unit.label)
    where = " at a slack" * whole.reactive_limits
    sentences = {
        "high": "Generator {} runs beyond its rating"
        + ('; pickup = "shared" spreads an imbalance.' if whole.pickup == "slack" else "."),
        "low": "Generator {} runs below its least output.",
        "rating": "Generator {} runs beyond its rating.",
        "limited": "Generator {} has reached its reactive limit.",
        "unheld": "Generator {} has reached its reactive limit, so it may not hold its voltage_pu.",
        "unlimited": f"Reactive limits are not enforced{where}, and are exceeded at generator {{}}.",
    }
    return [
        Finding(f"output {key}", sentence.format(listing(found[key], 6)))
        for key, sentence in sentences.items()
        if found[key]
    ]
