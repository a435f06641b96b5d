"""The limits and bounds that a first study gets. They are our own defaults, and no grid code's."""

from typing import Any

from psstune.design.sites import SHORTEST_LAG_S, Bounds, new_gain_bounds, practical_bounds
from psstune.simulator.grid.duty import Duty
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.settings import Setting

GRID_TARGET, UNIT_TARGET = 0.05, 0.10
DIGITS = 3
PHASE_BAND_HZ = (0.2, "own")
# Each with what it guards against.
LIMITS: dict[str, tuple[Any, str]] = {
    "phase_deg": ([-30, 30], "a torque that does not damp"),
    "gain_margin_db": (10, "an unstable exciter mode"),
    "max_high_frequency_gain": (1000, "noise"),
    "max_ramp_output_pu": (0.02, "a voltage change when the power is ramped"),
    "max_frequency_output_pu": (0.05, "a voltage change when the frequency falls"),
}
_LONGEST_S = 1.5


def new_device_bounds(model: str, duty: Duty) -> Bounds:
    parts = STABILIZER_MODELS[model]
    stages = {name: (SHORTEST_LAG_S, _LONGEST_S) for stage in parts.stages for name in stage}
    return {parts.gains[0]: new_gain_bounds(duty)} | stages


def retuning_bounds(present: Setting, duty: Duty) -> Bounds:
    """Give bounds for a device's first gain and its stages. Any second gain keeps its ratio to the first.

    The gain gets twice the usual room upward, as the goal's limits hold it down, and for a reason.
    """
    bounds, gains = practical_bounds(present, duty), STABILIZER_MODELS[present.model].gains
    leader = next(name for name in bounds if name in gains)
    low, high = bounds[leader]
    stages = {
        name: (SHORTEST_LAG_S, max(ends[1], _LONGEST_S)) for name, ends in bounds.items() if name not in gains
    }
    found = {leader: (min(low, 2 * low), max(high, 2 * high))} | stages
    return {name: (float(f"{low:.3g}"), float(f"{high:.3g}")) for name, (low, high) in found.items()}
