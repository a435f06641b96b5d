"""Looks at a case's operating point without refusing it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from psstune.base.errors import InputError
from psstune.simulator.case import Case
from psstune.simulator.operating_point import solve_power_flow, start_dynamics
from psstune.simulator.system import quiet

_SOLVED_PU, _SOLVED_DEG = 1e-3, 0.5


@dataclass(frozen=True)
class Inspection:
    solves: bool
    at_rest: bool | None = None  # None if that was not tried
    reason: str | None = None
    residuals: dict[str, float] = field(default_factory=dict)  # by device, largest first
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class VoltageGap:
    """The largest difference between the power flow and the voltages stored in the file."""

    magnitude_pu: float
    magnitude_bus: str
    angle_deg: float
    angle_bus: str

    def warnings(self) -> list[str]:
        if self.magnitude_pu < _SOLVED_PU and self.angle_deg < _SOLVED_DEG:
            return []
        return [
            f"The power flow ends up to {self.magnitude_pu:.2g} pu (bus "
            f"{self.magnitude_bus}) and {self.angle_deg:.2g}° "
            f"(bus {self.angle_bus}) from the raw file's stored voltages: "
            "the file was saved unsolved, or holds "
            "something that is not modelled."
        ]


def inspect(case: Case, dynamics: bool = True) -> Inspection:
    with quiet():
        try:
            point = solve_power_flow(case)
        except InputError as error:
            return Inspection(False, reason=error.cause)
        if not dynamics:
            return Inspection(True, warnings=tuple(point.warnings))
        residuals = {}
        try:
            residuals = start_dynamics(point).residuals()
            point.check_at_rest()
        except InputError as error:
            return Inspection(True, False, error.cause, residuals, tuple(point.warnings))
        return Inspection(True, True, None, residuals, tuple(point.warnings))


def voltage_gap(case: Case) -> VoltageGap | None:
    """None unless the case is a raw file that solves."""
    if not case.follows_psse:
        return None
    with quiet():
        try:
            point = solve_power_flow(case)
        except InputError:
            return None
    buses = point.system.Bus
    named = np.array([not row.get("_internal") for _, row in point.case.rows("Bus")])
    magnitudes = np.abs(buses.v.v - buses.v0.v) * named
    angles = np.abs((buses.a.v - buses.a0.v + math.pi) % math.tau - math.pi) * named
    first, second = magnitudes.argmax(), angles.argmax()
    return VoltageGap(
        float(magnitudes[first]),
        str(buses.idx.v[first]),
        math.degrees(angles[second]),
        str(buses.idx.v[second]),
    )


def branch_flows(case: Case) -> dict[str, float]:
    """The size of the active power into each branch, in pu."""
    with quiet():
        lines = solve_power_flow(case).system.Line
    flows = dict(zip(lines.idx.v, np.abs(lines.a1.e).tolist(), strict=True))
    return {
        branch.label: max(flows.get(line["idx"], 0.0) for line in branch.lines) for branch in case.branches
    }


def contents(case: Case) -> dict[str, int]:
    """How many devices of each model were read."""
    return dict(
        Counter(model for model, rows in case.tables.items() for row in rows if not row.get("_internal"))
    )
