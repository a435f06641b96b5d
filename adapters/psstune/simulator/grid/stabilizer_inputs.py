"""The fixed part of a tunable stabilizer, from what it measures to its gain, as transfer functions."""

from collections.abc import Mapping

from psstune.base.tunable import LEAD_LAG
from psstune.linear.feedback.slow_output import InputPath, Quantity
from psstune.linear.model.filters import Filter
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import input_filter, whole_device
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.settings import Setting

# By input code. A frequency counts as the speed, and the voltage is left out, as it does not drift.
_QUANTITIES: dict[float, Quantity] = {1: "speed", 2: "speed", 3: "power", 4: "accelerating power", 7: "speed"}


def input_paths(case: Case, setting: Setting, gain: str) -> tuple[InputPath, ...]:
    """Those that add up before this gain. The setting has all its parameters."""
    if setting.model == LEAD_LAG:
        return (InputPath("speed"),) if setting.input == "speed" else (InputPath("power", -1),)
    parts, values = STABILIZER_MODELS[setting.model], whole_device(case, setting)
    if parts.rebuilds_speed:
        return _rebuilt_speed(values)
    assert parts.washout
    numerator, lag = parts.washout
    washout = _washout(values[numerator] if numerator else 1.0, values[lag])
    code = values.get(("MODE", "MODE2")[parts.gains.index(gain)], 1)
    return _path(code, 1.0, input_filter(setting, gain), washout)


def _rebuilt_speed(values: Mapping[str, float]) -> tuple[InputPath, ...]:
    """Of a PSS2A or later: both inputs pass the ramp-tracking filter, and then the second is taken off."""
    first, second = (
        (*(_washout(values[name], values[name]) for name in washouts), Filter.of([], [[values[lag]]]))
        for *washouts, lag in (("TW1", "TW2", "T6"), ("TW3", "TW4", "T7"))
    )
    ramp = [
        Filter.of([[values["T8"] * (number < values["N"])]], [[values["T9"]]])
        for number in range(round(values["M"] * values["N"]))
    ]
    return (
        *_path(values["MODE"], 1.0, *first, *ramp),
        *_path(values["MODE2"], values["KS2"] * values["KS3"], *second, *ramp),
        *_path(values["MODE2"], -values["KS2"], *second),
    )


def _path(code: float, factor: float, *filters: Filter) -> tuple[InputPath, ...]:
    return (InputPath(_QUANTITIES[code], factor, filters),) if code in _QUANTITIES else ()


def _washout(numerator: float, lag: float) -> Filter:
    """As in the devices: without a numerator it is a plain lag, and without a lag it passes nothing."""
    if not numerator:
        return Filter.of([], [[lag]])
    return Filter((0.0, numerator), (1.0, lag)) if lag else Filter((0.0,))
