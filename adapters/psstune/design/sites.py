"""The stabilizers that a study tunes, with their bounds."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from psstune.base.errors import InputError, Refusals, listing
from psstune.base.files import find_file
from psstune.base.tunable import INPUT_LIMITS, LEAD_LAG, PSS2_WASHOUTS
from psstune.linear.feedback.slow_output import InputPath
from psstune.linear.model.filters import Filter
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.duty import Duty
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizer_inputs import input_paths
from psstune.simulator.grid.stabilizers import (
    device_values,
    inertia_of,
    input_filter,
    input_limits,
    new_pss2b,
    present_setting,
    replaced_models,
    site,
    usual_washouts,
    with_settings,
)
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.schema import DEFAULT_OUTPUT_LIMIT, NEW_PSS2B, Goal, Stabilizer
from psstune.study.settings import Setting, Settings
from psstune.study.sweep import Sweep, read_sweep

Bounds = dict[str, tuple[float, float]]
DIGITS = 6  # unless the study says otherwise
SHORTEST_LAG_S = 0.02  # PSS/E needs more than two of its steps, which are usually half a cycle
_PAST_OWN_MODE = 1.2  # the phase limits reach this factor past a unit's own mode, which a stiffer grid raises
NEW_GAIN, NEW_LEAD, NEW_LAG = (0.5, 50.0), (0.02, 1.0), (0.02, 0.5)


@dataclass(frozen=True)
class Site:
    """One stabilizer to tune."""

    template: Setting  # with the values that stay as they are
    ranges: Bounds
    group: str  # sites of one group share their values
    gains: tuple[str, ...]  # the first, and any other that is in use
    filters: tuple[Filter, ...]  # for each gain
    inputs: tuple[tuple[InputPath, ...], ...]  # likewise
    inertia_s: float  # 2H
    duty: Duty
    present: Setting | None = None  # the device that is retuned
    digits: int | None = None
    limits: Mapping[str, float] = field(default_factory=dict)  # of its own table, by key
    can_rest: bool = False  # the unit can be left as it is, by the tuned values alone
    rests: bool = False
    is_optional: bool = False
    # Where a PSS2B's washouts are tuned: the device whose fixed part is in the plant, and in `inputs`.
    probe: Setting | None = None
    washout_key: str = "TW1"  # under which the study gives their range
    sweep: Sweep | None = None  # measured on site
    # A second gain that keeps its ratio to a tuned one: that one's name, and the ratio.
    followers: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    replaces: tuple[str, ...] = ()  # the models of the devices that give way to a new one
    own_mode_hz: float = 0.0  # the highest, where the phase limits reach past it
    try_first: Mapping[str, float] = field(default_factory=dict)

    @property
    def generator(self) -> str:
        return self.template.generator

    def at_rest(self) -> "Site":
        """The site with its device as it was found, or without any."""
        silent = replace(self.template, values={**self.template.values, **dict.fromkeys(self.gains, 0.0)})
        return replace(self, template=self.present or silent, ranges={}, rests=True)

    def fixed_at(self, values: Mapping[str, float]) -> "Site":
        """The site with these values for what was to be tuned. A parameter that has none is still tuned."""
        tuned = {name: values[name] for name in self.ranges if name in values}
        ranges = {name: ends for name, ends in self.ranges.items() if name not in tuned}
        if self.probe and "TW1" in tuned:
            per_second = self.probe.values["KS2"] / self.probe.values["T7"]
            tuned |= dict.fromkeys(PSS2_WASHOUTS, tuned["TW1"])
            tuned["KS2"] = significant(per_second * tuned["TW1"])
        for name, (leader, ratio) in self.followers.items():
            tuned |= {name: significant(ratio * tuned[leader])} if leader in tuned else {}
        template = replace(self.template, values={**self.template.values, **tuned})
        return replace(self, template=template, ranges=ranges)

    @property
    def first_try(self) -> Setting | None:
        """The device with the study's `try_first`, if that has a value within each range."""
        values = self.try_first
        is_within = all(
            low <= values.get(name, math.nan) <= high for name, (low, high) in self.ranges.items()
        )
        return self.fixed_at(values).template if is_within else None

    def with_room_for(self, other: Duty) -> "Site":
        """The site of a new PSS2B, with power limits that also hold these outputs."""
        if other.largest_power <= self.duty.size:
            return self
        limits = {name: input_limits(other.largest_power)[name] for name in INPUT_LIMITS[2:]}
        template = replace(self.template, values={**self.template.values, **limits})
        probe = self.probe and replace(self.probe, values={**self.probe.values, **limits})
        return replace(self, template=template, probe=probe)

    def is_shortest_lag(self, name: str, bound: float) -> bool:
        """With `digits`, no lower bound in the study takes a lag below this."""
        is_lag = any(name == lag for _, lag in STABILIZER_MODELS[self.template.model].stages)
        return bool(self.digits) and is_lag and bound == SHORTEST_LAG_S

    def phase_band_hz(self, goal: Goal) -> tuple[float, float]:
        low, high = goal.phase_band_hz
        return low, max(_PAST_OWN_MODE * self.own_mode_hz, 1.0, low) if high == "own" else high

    @property
    def wrong_sign(self) -> str | None:
        """What to tell the user if no gain within the bounds has the sign that all the scenarios need."""
        motors, generates, gain = self.duty.motors_in, self.duty.generates_in, self.gains[0]
        if motors and generates:
            return (
                f"Generator {self.generator} motors in scenario '{motors[0]}' and generates in "
                f"'{generates[0]}'. The gain's sign turns between the two, so one setting cannot serve both: "
                "tune each kind in a study of its own, and switch the settings with the unit's mode."
            )
        low, high = self.ranges.get(gain, (self.template.values[gain],) * 2)
        is_on_speed = self.template.is_new or any(path.quantity == "speed" for path in self.inputs[0])
        if motors and is_on_speed and low >= 0 and high > 0:
            turned = f"[{-high:g}, {-low:g}]" if low < high else f"{-low:g}"
            return (
                f"Generator {self.generator} motors, so its gain needs the other sign: put {gain} = {turned}."
            )
        return None

    @property
    def is_left_out(self) -> bool:
        return self.rests and not self.present

    def limit(self, goal: Goal, key: str) -> float:
        """The lower of its own table's and the goal's; infinite if neither has one."""
        return min(self.limits.get(key, math.inf), getattr(goal, key) or math.inf)

    def is_limited_by_peak(self, goal: Goal) -> bool:
        """A stage without a lead turns the high-frequency gain to zero, however much noise gets through.

        A filter can do the same, or have a peak of its own. Nor does that gain show what an input other
        than speed brings, which a restrained design must heed.
        """
        lowest, parts = self.template.values, STABILIZER_MODELS[self.template.model]
        is_filtered = parts.rebuilds_speed or not all(each.is_bypassed for each in self.filters)
        lacks_a_lead = any(lowest[lag] and not lowest[lead] for lead, lag in parts.stages)
        return goal.prefer != "margin" or is_filtered or lacks_a_lead


def size_warnings(sites: Sequence[Site], goal: Goal) -> list[str]:
    larger = [
        f"{site.generator} ({site.duty.size:g} times)"
        for site in sites
        if site.duty.size > 1
        and (site.template.input == "dual" or site.limit(goal, "max_ramp_output_pu") < math.inf)
    ]
    warning = (
        f"Generator {listing(larger)} runs beyond its MBASE, so its data are taken to be on another base. "
        "Its stabilizer's limits, its ramp and its tests are for that larger size."
    )
    return [warning] if larger else []


def find_sites(cases: Cases, tables: Sequence[Stabilizer], folder: Path, refusals: Refusals) -> list[Site]:
    sites: dict[str, Site] = {}
    labels = []
    for name in (name for table in tables for name in table.generators):
        with contextlib.suppress(InputError):  # which is reported below
            labels.append(cases.find(name)[1].label)
    duties = cases.duties(labels)
    for number, table in enumerate(tables, 1):
        first: Site | None = None
        for name in table.generators:
            with refusals.at(f"stabilizer {number}"):
                case = cases.find(name)[0]
                generator = site(case, name)
                if generator.label in sites:
                    raise InputError(f"generator {generator.label} is given a stabilizer twice")
                found = _site_of(case, generator, table, duties[generator.label])
                if table.measured_response:
                    found = replace(found, sweep=read_sweep(find_file(folder, table.measured_response)))
                first = first or found
                for other in (each for each in cases if each is not case):
                    with_settings(other, [found.template], other.name)  # refuses unless it fits there too
                if table.shared:
                    if found.template.model != first.template.model or found.ranges != first.ranges:
                        raise InputError(
                            "a shared set needs devices of one model, and the same bounds for all"
                        )
                    found = replace(found, group=first.group)
                sites[generator.label] = found
    return list(sites.values())


def _site_of(case: Case, generator: Generator, table: Stabilizer, duty: Duty) -> Site:
    present, bounds, washouts = None, table.bounds, None
    followers: dict[str, tuple[str, float]] = {}
    if table.model == LEAD_LAG:
        limit = table.output_limit or DEFAULT_OUTPUT_LIMIT
        device = Setting(generator.label, {}, LEAD_LAG, table.input or "speed", limit)
    else:
        if table.model == NEW_PSS2B:
            device = new_pss2b(case, generator, duty.size)
        else:
            device = present = present_setting(case, generator)
        if STABILIZER_MODELS[device.model].rebuilds_speed:
            bounds, washouts = _with_washouts(device, bounds, inertia_of(case, generator))
        if not present or not any(low < high for low, high in table.bounds.values()):
            bounds = (practical_bounds(present, duty) if present else new_bounds(NEW_PSS2B, duty)) | bounds
        bounds = _checked(device, bounds)
        if present and table.keep_gain_ratio:
            bounds, followers = _with_gains_tied(present, bounds)
        device = replace(device, values=device_values(replace(device, output_limit=table.output_limit)))
    if table.digits:
        lags = [lag for _, lag in STABILIZER_MODELS[device.model].stages]
        bounds = bounds | {
            lag: (SHORTEST_LAG_S, bounds[lag][1])
            for lag in lags
            if lag in bounds and bounds[lag][0] < SHORTEST_LAG_S < bounds[lag][1]
        }
    found = replace(_site(case, device, bounds, duty), followers=followers)
    if table.model == NEW_PSS2B:
        _check_input_limits(found.template, duty)
    if washouts:
        ranges, key = found.ranges | {"TW1": washouts}, "Tw" if "Tw" in table.bounds else "TW1"
        found = replace(found, ranges=ranges, probe=found.template, washout_key=key)
    if present:
        fixed = found.template.values.keys() - found.ranges
        can_rest = all(present.values[name] == found.template.values[name] for name in fixed)
    else:
        can_rest = not case.stabilizers_in_service(generator)
    found = replace(found, digits=table.digits, limits=table.limits, is_optional=table.optional)
    replaces = () if present else replaced_models(case, generator)
    try_first = {
        Stabilizer.spell(name, STABILIZER_MODELS): value for name, value in (table.try_first or {}).items()
    }
    if unknown := sorted(try_first.keys() - found.template.values.keys()):
        raise InputError(f"try_first has {listing(unknown)}, which its {device.model} lacks")
    return replace(found, present=present, can_rest=can_rest, replaces=replaces, try_first=try_first)


def _check_input_limits(new: Setting, duty: Duty) -> None:
    """Refuse a new PSS2B that would start on a limit that the study has set."""
    powers = [each.real for each in duty.outputs.values()]
    for (high, low), inputs in ((INPUT_LIMITS[:2], [0.0]), (INPUT_LIMITS[2:], powers)):
        for beyond in (each for each in inputs if not new.values[low] < each < new.values[high]):
            raise InputError(
                f"generator {new.generator}'s input of {beyond:.3g} pu is not within {low} and {high}, "
                "and would be cut off; remove those keys"
            )


def _with_gains_tied(present: Setting, bounds: Bounds) -> tuple[Bounds, dict[str, tuple[str, float]]]:
    """Tune a device's two gains as one, since their ratio makes its signal, such as a difference.

    A gain that the study sets to a number is free of the other.
    """
    gains = [name for name in STABILIZER_MODELS[present.model].gains if present.values.get(name)]
    named = [name for name in gains if name in bounds]
    if len(gains) < 2 or not named or any(bounds[name][0] == bounds[name][1] for name in named):
        return bounds, {}
    leader, (follower,) = named[0], set(gains) - {named[0]}
    ratio, (low, high) = present.values[follower] / present.values[leader], bounds[leader]
    if follower in bounds:
        least, most = sorted(significant(end / ratio) for end in bounds[follower])
        low, high = max(low, least), min(high, most)
    if not low < high:
        raise InputError(
            f"within these bounds, {leader} and {follower} of generator {present.generator} cannot keep "
            "their ratio; widen the bounds, or add keep_gain_ratio = false"
        )
    kept = {name: ends for name, ends in bounds.items() if name != follower}
    return kept | {leader: (low, high)}, {follower: (leader, ratio)}


def _with_washouts(
    device: Setting, bounds: Bounds, inertia_s: float
) -> tuple[Bounds, tuple[float, float] | None]:
    """Tw, or a range on TW1, stands for all of a PSS2B's washouts. The range comes back apart."""
    bounds, on_first = dict(bounds), bounds.get("TW1", (0, 0))
    if not (ends := bounds.pop("Tw", None) or (on_first if on_first[0] < on_first[1] else None)):
        return bounds, None
    if ends[0] <= 0:
        raise InputError("the washouts must be above zero")
    if others := [name for name in (*PSS2_WASHOUTS, "TW4", "KS2") if bounds.get(name, ends) != ends]:
        raise InputError(
            f"Tw, or a range on TW1, sets all the washouts, T7 and KS2; remove {listing(others)}"
        )
    now = device.values["TW1"]
    is_usual = all(device.values[name] == now > 0 for name in PSS2_WASHOUTS) and not device.values["TW4"]
    fixed = usual_washouts(ends[1], inertia_s)
    if is_usual and (ends[0] < ends[1] or ends[0] == now):
        fixed = {name: device.values[name] for name in fixed}
    tuned = ends if ends[0] < ends[1] else None
    return bounds | {name: (value, value) for name, value in fixed.items()}, tuned


def _site(case: Case, setting: Setting, bounds: Bounds, duty: Duty) -> Site:
    values = {**setting.values, **{name: low for name, (low, _) in bounds.items()}}
    ranges = {name: pair for name, pair in bounds.items() if pair[0] < pair[1]}
    first, *others = STABILIZER_MODELS[setting.model].gains
    gains = (
        first,
        *(name for name in others if name in ranges or values.get(name) or setting.values.get(name)),
    )
    template = replace(setting, values=values)
    filters = tuple(input_filter(template, gain) for gain in gains)
    inputs = tuple(input_paths(case, template, gain) for gain in gains)
    inertia_s = inertia_of(case, case.generator(setting.generator))
    return Site(template, ranges, setting.generator, gains, filters, inputs, inertia_s, duty)


def _checked(device: Setting, bounds: Bounds) -> Bounds:
    model, refusals = STABILIZER_MODELS[device.model], Refusals()
    words = f"generator {device.generator}'s {device.model}"
    for name, (low, high) in bounds.items():
        if name not in model.parameters:
            refusals.add(
                f"{words} has no parameter '{name}'; its gain and stages are {listing(model.tunable)}"
            )
        elif name not in device.values:
            refusals.add(f"{name} of {words} is the gain of an input that is not connected")
        elif low < high and name not in model.tunable:
            refusals.add(
                f"{name} of {words} can be set to a number, but only {listing(model.tunable)} can be tuned"
            )
    refusals.raise_any()
    for cause in model.objections_to_change(device.values, bounds):
        refusals.add(f"in {words}, {cause}")
    refusals.raise_any()
    return bounds


def new_gain_bounds(duty: Duty) -> tuple[float, float]:
    """The torque of a unit that motors falls as its field rises, so its gain has the other sign."""
    return (-NEW_GAIN[1], -NEW_GAIN[0]) if duty.only_motors else NEW_GAIN


def new_bounds(model: str, duty: Duty) -> Bounds:
    parts = STABILIZER_MODELS[model]
    return {parts.gains[0]: new_gain_bounds(duty)} | {
        name: ends for stage in parts.stages for name, ends in zip(stage, (NEW_LEAD, NEW_LAG), strict=True)
    }


def practical_bounds(present: Setting, duty: Duty) -> Bounds:
    """Bounds around a device's present values: its gain within a factor of 5, and at least two stages.

    A unit that motors may have been set for generating, so its gain may take either sign.
    """
    model, values = STABILIZER_MODELS[present.model], present.values
    bounds: Bounds = {}
    for name in [name for name in model.gains if values.get(name)] or model.gains[:1]:
        low, high = sorted((values[name] / 5, values[name] * 5)) if values[name] else (0.0, 20.0)
        low, high = (min(low, -high), max(high, -low)) if duty.only_motors else (low, high)
        bounds[name] = (significant(low), significant(high))
    in_use = [stage for stage in model.stages if values[stage[1]]]
    for stage in [*in_use, *(stage for stage in model.stages if stage not in in_use)][: max(2, len(in_use))]:
        for name in stage:
            value = values[name] if stage in in_use else 0.02
            bounds[name] = (min(0.02, value), max(1.0, significant(2 * value)))
    return bounds


def fixed_sites(cases: Cases, settings: Settings) -> list[Site]:
    """Settings as sites with nothing to tune, for analyses that close the loop outside."""
    sites, duties = [], cases.duties([cases.find(each.generator)[1].label for each in settings])
    for setting in settings:
        case, generator = cases.find(setting.generator)
        present = setting if setting.is_new else present_setting(case, generator)
        values = {name: setting.values.get(name, value) for name, value in present.values.items()}
        sites.append(
            _site(
                case, replace(setting, generator=generator.label, values=values), {}, duties[generator.label]
            )
        )
    return sites


def significant(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}")
