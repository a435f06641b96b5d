"""Rewrites a case's tables into what ANDES and the power flow can take."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psstune.base.errors import InputError
from psstune.simulator.engine.load_models import with_load_models
from psstune.simulator.grid.case import Case, Row, Tables
from psstune.simulator.grid.topology import check_connected, live_part
from psstune.simulator.models.catalog import describe

# A case's own events and recorders are not the study's disturbances.
_NOT_SIMULATED = ("TimedEvent", "TimeSeries", "Output", "Summary")


def prepared(case: Case, kept: Sequence[Row] = ()) -> Case:
    """What the power flow sees. `kept` are lines that are out of service now, but will close later."""
    live = live_part(case.edited(removed=[row for _, row in case.rows(*_NOT_SIMULATED)]), kept)
    check_connected(live)
    return with_load_models(_with_admittance_sources(_without_lost_references(live)))


def joined(cases: Sequence[Case]) -> tuple[Case, list[dict[Any, int]]]:
    """Give one case with these prepared ones as its islands, and the numbers that name their rows there."""
    tables: Tables = {}
    names: list[dict[Any, int]] = []
    for case in cases:
        own = dict.fromkeys(row["idx"] for rows in case.tables.values() for row in rows)
        names.append(numbers := {idx: at for at, idx in enumerate(own, 1 + sum(map(len, names)))})
        for model, rows in case.tables.items():
            keys = {"idx", "_load", *describe(model, case.follows_psse).links}
            tables.setdefault(model, []).extend(
                row | {key: numbers.get(row[key], row[key]) for key in keys & row.keys()} for row in rows
            )
    return replace(cases[0], tables=tables), names


def _without_lost_references(live: Case) -> Case:
    """A control of ours whose branch, remote bus or second machine is out goes on without it."""
    lines, buses, machines = (
        {row["idx"] for _, row in live.rows(name)} for name in ("Line", "Bus", "SynGen")
    )
    changes: list[tuple[Row, Row]] = []
    for model, row in live.rows("RenPlant", "RenExciter", "PSS", "TurbineGov"):
        if "line" in row and row["line"] not in lines:
            if not live.follows_psse:
                raise InputError(f"the line whose flow {model} '{row['idx']}' controls is out of service")
            changes.append((row, {"has_line": 0, **dict.fromkeys(("line", "near", "far"))}))
        if live.follows_psse:
            changes += [
                (row, {key: None}) for key in ("busr", "busr2") if row.get(key) and row[key] not in buses
            ]
            if "syn2" in row and row["syn2"] not in machines:
                changes.append((row, {"syn2": None} | dict.fromkeys(("BUS2", "K2", "K4", "K6", "K8"), 0)))
    return live.edited(changes)


def _with_admittance_sources(case: Case) -> Case:
    """Give each source that is a fixed admittance in the dynamics a shunt to become.

    A bundled case marks a shunt that holds its bus's voltage in the power flow. It becomes such a source.
    """
    holding = case.config.get("psstune", {}).get("voltage_holding_shunt")
    buses = {row["idx"]: row for _, row in case.rows("Bus")}
    for _, shunt in list(case.rows("Shunt")):
        if shunt["idx"] == holding:
            source = {
                "idx": holding,
                "bus": shunt["bus"],
                "v0": buses[shunt["bus"]]["v0"],
                "_admittance": True,
            }
            case = case.edited(removed=[shunt], added=[("PV", source)])
    return case.edited(
        added=[
            ("Shunt", {"idx": f"admittance {row['idx']}", "bus": row["bus"]})
            for _, row in case.rows("PV")
            if row.get("_admittance")
        ]
    )
