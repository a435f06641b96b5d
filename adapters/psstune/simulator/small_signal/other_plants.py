"""The linear plants of one operating point, with what its data leave open taken each way.

A linear model has one slope where a device has two. A governor on its limit is free in the usual plant, and a
control inside its deadband is idle. A real swing spends time on both sides, so its damping lies between the
usual plant's and the other. Likewise, loads of which nothing is stated lie between admittance and current.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from andes.core.discrete import AntiWindup, DeadBand, HardLimiter

from psstune.base.arrays import Floats, Indices, Mask
from psstune.linear.model.plant import Plant
from psstune.simulator.engine.load_models import states_load_model
from psstune.simulator.engine.operating_point import OperatingPoint, at_rest
from psstune.simulator.engine.system import quiet
from psstune.simulator.grid.case import Case
from psstune.simulator.models.diagram import ON_LIMIT, Diagram, Way, Ways
from psstune.simulator.small_signal.linearize import Linearizer

_ANDES_BLOCKS = (AntiWindup, DeadBand, HardLimiter)


# For each way, the devices that it is about, such as "TGOV1 of generator 2 (VMAX)", and their generators.
OpenWays = dict[Way, dict[str, str]]


def linearize(case: Case) -> Plant:
    return PlantsAtPoint.of(case).plant(case.ways)


@dataclass(frozen=True)
class _Resting:
    """The devices of one model that rest on one limit or deadband, and what takes them to its other side."""

    way: Way
    name: str
    devices: Mask
    changes: list[tuple[Floats, float]] = field(default_factory=list)  # ANDES's arrays, and what to add
    frozen: Indices | None = None  # for each device, the place of the variable that stays constant


class PlantsAtPoint:
    """Linearizes a live system in any of the ways that apply to it, and leaves it as it was."""

    def __init__(self, point: OperatingPoint, linearizer: Linearizer) -> None:
        self._linearizer, self._resting = linearizer, list[_Resting]()
        devices: OpenWays = defaultdict(dict)
        for model in (each for each in point.system.exist.tds.values() if each.n):
            for resting in _of_dyr_model(model) if isinstance(model, Diagram) else _of_andes_model(model):
                self._resting.append(resting)
                for position in np.flatnonzero(resting.devices).tolist():
                    owner = point.owner(model, position)
                    description = f"{point.describe(model, position)} ({resting.name})"
                    devices[resting.way][description] = owner.label if owner else ""
        if not states_load_model(point.case) and np.any(point.system.PQ.a.e):
            devices[Way.CURRENT] = {}
        self.ways = {way: devices[way] for way in Way if way in devices}

    @classmethod
    def of(cls, case: Case) -> "PlantsAtPoint":
        with quiet():
            point = at_rest(case)
            return cls(point, Linearizer(point))

    def plant(self, ways: Ways = ()) -> Plant:
        resting = [each for each in self._resting if each.way in ways]
        frozen = [at for each in resting if each.frozen is not None for at in each.frozen[each.devices]]
        with quiet(), _changed(resting):
            return self._linearizer.plant(frozen, Way.CURRENT in ways and Way.CURRENT in self.ways)


@contextmanager
def _changed(resting: list[_Resting]) -> Iterator[None]:
    saved = [(values, values.copy()) for each in resting for values, _ in each.changes]
    for each in resting:
        for values, change in each.changes:
            values[each.devices] += change
    try:
        yield
    finally:
        for values, before in saved:
            values[:] = before


def _of_dyr_model(model: Any) -> Iterator[_Resting]:
    for corner in model.corners:
        part, devices = getattr(model, corner.part), getattr(model, corner.rests).v > 0
        if corner.way is Way.OPEN:
            yield _Resting(corner.way, corner.name, devices, [(part.v, 1)])
        else:
            yield _Resting(corner.way, corner.name, devices, frozen=model.system.dae.n + part.a)


def _of_andes_model(model: Any) -> Iterator[_Resting]:
    """ANDES's Jacobians see hard limits and deadbands by their flags, and anti-windup limits not at all."""
    for block in (
        each for each in model.discrete.values() if isinstance(each, _ANDES_BLOCKS) and each.enable
    ):
        low, high = block.sign_lower.v * block.lower.v, block.sign_upper.v * block.upper.v
        is_inside, has_room = block.zi > 0, np.broadcast_to(high - low > ON_LIMIT, model.n)
        if isinstance(block, DeadBand):
            yield _Resting(Way.OPEN, block.name, is_inside & has_room, [(block.zi, -1), (block.zu, 1)])
            continue
        for is_absent, bound, flag, name in (
            (block.no_lower, low, block.zl, block.lower.name),
            (block.no_upper, high, block.zu, block.upper.name),
        ):
            if is_absent:
                continue
            rests = has_room & (np.abs(block.u.v - bound) < ON_LIMIT)
            if isinstance(block, AntiWindup):
                yield _Resting(Way.HELD, name, rests, frozen=block.state.a)
            else:
                yield _Resting(Way.HELD, name, rests & is_inside, [(block.zi, -1), (flag, 1)])
                yield _Resting(Way.FREE, name, rests & (flag > 0), [(block.zi, 1), (flag, -1)])
