"""The columns of a record that are compared, and how their units become psstune's."""

import math
from dataclasses import dataclass, field

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.records.channels import Channel, find_channel, is_psse_unit_power
from psstune.simulator.grid.case import Case
from psstune.study.field_record import FieldRecord
from psstune.study.records import Column, Recording
from psstune.study.records.recording import usual_step_s

_LEAST_ROWS, _USUAL_BASE_MVA = 10, 100
_PER_UNIT, _PERCENT = ("pu", "p.u.", "p.u", "-", "1"), ("%", "percent", "pct")
_POWERS_MVA = {
    prefix + unit: size
    for prefix, size in (("", 1e-6), ("k", 1e-3), ("m", 1.0))
    for unit in ("w", "var", "va")
}
# A study has no rated voltages and no count of poles, so these are scaled by their level at rest.
_BY_LEVEL = {
    **dict.fromkeys(("terminal_pu", "voltage_pu", "efd_pu", "ve_pu"), ("kv", "v")),
    "speed_pu": ("rpm", "1/min", "rad/s"),
}
_MOST_POWER_PU, _MOST_VOLTAGE_PU, _MOST_FIELD_PU = (
    3,
    1.6,
    15,
)  # a column with no unit that is beyond is not in pu


@dataclass(frozen=True)
class Signal:
    """The rows of one column that lie in the window."""

    channel: Channel
    heading: str  # in the record
    time_s: Floats = field(repr=False)  # from the record's first row
    values: Floats = field(repr=False)  # in psstune's units, unless `needs_level`
    needs_level: bool  # it is yet to be scaled so that at rest it is the simulation's

    @property
    def name(self) -> str:
        return self.channel.name


def signals_of(
    case: Case, record: FieldRecord, recording: Recording, is_one_unit: bool
) -> tuple[list[Signal], list[str]]:
    """With any warnings. The base of a study of one unit is its rating, which no PSS/E case shares."""
    refusals, signals, warnings = Refusals(), [], []
    units = {recording.column(heading).name: unit for heading, unit in record.units.items()}
    meanings = record.columns or {each: each for each in recording.names if _own_meaning(case, each)}
    if not meanings:
        raise InputError(
            'say what its columns are, as in columns = { Ug = "terminal_pu:1" }; '
            f"the file has {listing(recording.names)}"
        )
    for heading, ours in meanings.items():
        with refusals.at(f"column '{heading}'"):
            column, channel = recording.column(heading), find_channel(case, ours)
            own = _own_meaning(case, column.name)
            channel = own if own and own.name == channel.name else channel  # PSS/E's name tells its unit
            time_s, values = _in_window(column, record.window_s)
            warnings += column.gap_warnings(*(record.window_s or (0, math.inf)))
            unit = units.get(column.name, column.unit)
            if is_one_unit and unit == "" and is_psse_unit_power(column.name):
                unit = case.base_mva / _USUAL_BASE_MVA
                warnings.append(
                    f"The column '{column.name}' was taken to be in pu of {_USUAL_BASE_MVA} MVA, PSS/E's "
                    "usual base; the key units sets that."
                )
            if unit == "" and channel.scale == 1 and (unit := _likely_unit(case, channel, values)):
                warnings.append(
                    f"The column '{column.name}' has no unit, and is too large for pu. It was taken to be "
                    f"in {unit}; the key units sets that."
                )
            scale = _scale(case, channel, unit)
            values = values * (scale or 1)
            values = np.unwrap(values, period=360) if "_deg:" in channel.name else values
            signals.append(Signal(channel, column.name, time_s, values + channel.offset, scale is None))
    refusals.raise_any()
    return signals, warnings


def _own_meaning(case: Case, heading: str) -> Channel | None:
    try:
        return find_channel(case, heading)
    except InputError:
        return None


def _in_window(column: Column, window_s: tuple[float, float] | None) -> tuple[Floats, Floats]:
    start, end = window_s or (0, math.inf)
    if (step_s := usual_step_s(column.time_s)) >= 1 and len(column.time_s) > 1:
        raise InputError(
            f"its rows are {step_s:g} s apart, so the time may not be in seconds; "
            "give its unit, as in 'time [ms]'"
        )
    rows = (column.time_s >= start) & (column.time_s <= end) & np.isfinite(column.values)
    if rows.sum() < _LEAST_ROWS:
        span = f"; it ends {column.time_s[-1]:g} s after the first row" if len(column.time_s) else ""
        raise InputError(f"it has fewer than {_LEAST_ROWS} values{' in window_s' * bool(window_s)}{span}")
    return column.time_s[rows], column.values[rows]


def _rating_mva(case: Case, channel: Channel) -> float:
    """Of the generator whose power this is. For a branch it is the system's base."""
    machine = {} if channel.branch_end else case.generator(channel.name.partition(":")[2]).machine
    return float(machine.get("Sn", case.base_mva))


def _likely_unit(case: Case, channel: Channel, values: Floats) -> str:
    """Of a column that states none. It is empty if the values can be in pu."""
    quantity, level = channel.name.partition(":")[0], abs(float(np.median(values)))
    if quantity in ("p_pu", "q_pu", "pm_pu") and not channel.branch_end:
        is_large = np.percentile(np.abs(values), 90) > _MOST_POWER_PU * max(
            1, _rating_mva(case, channel) / case.base_mva
        )
        return ("Mvar" if quantity == "q_pu" else "MW") * bool(is_large)
    if quantity in ("terminal_pu", "voltage_pu") and level > _MOST_VOLTAGE_PU:
        return "%" if quantity == "terminal_pu" and 80 < level < 120 else "kV"
    if quantity == "speed_pu" and level > _MOST_VOLTAGE_PU:
        return "Hz" if math.isclose(level, case.frequency_hz, rel_tol=0.05) else "rpm"
    return "V" * (quantity in ("efd_pu", "ve_pu") and level > _MOST_FIELD_PU)


def _scale(case: Case, channel: Channel, unit: str | float) -> float | None:
    """What turns the column into psstune's units. It is None where only the level at rest can tell."""
    if not isinstance(unit, str):
        return 1 / unit
    quantity, word = channel.name.partition(":")[0], unit.lower().replace(" ", "")
    if not word:
        return channel.scale
    scales: dict[str, float | None] = dict.fromkeys(_PER_UNIT, channel.scale)
    scales |= dict.fromkeys(_PERCENT, 0.01)
    if quantity in ("p_pu", "q_pu", "pm_pu"):
        scales |= {name: size / case.base_mva for name, size in _POWERS_MVA.items()}
        scales |= dict.fromkeys(_PERCENT, 0.01 * _rating_mva(case, channel) / case.base_mva)
    elif quantity.endswith("_deg"):
        scales = {**dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0), "rad": math.degrees(1)}
    elif quantity == "speed_pu":
        scales |= {"hz": 1 / case.frequency_hz, "mhz": 1e-3 / case.frequency_hz}
    scales |= dict.fromkeys(_BY_LEVEL.get(quantity, ()))
    if word not in scales:
        raise InputError(
            f"its unit, {unit}, does not suit {channel.name}; if the column is the right one, "
            "give what 1 pu is in it, as in units = { NAME = 10.5 }"
        )
    return scales[word]
