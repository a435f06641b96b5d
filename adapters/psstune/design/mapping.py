"""The mapping between an optimizer's vector and the stabilizers' settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals, listing
from psstune.base.tunable import LEAD_LAG
from psstune.linear.controller import Chain, Controller
from psstune.simulator.loading import Cases
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.stabilizers import device_values, present_setting, site, with_settings
from psstune.study.schema import DEFAULT_OUTPUT_LIMIT, Stabilizer
from psstune.study.settings import Setting, Settings

Bounds = dict[str, tuple[float, float]]
_DIGITS = 6


@dataclass(frozen=True)
class Site:
    """One stabilizer to tune."""

    template: Setting  # with the values that stay as they are
    ranges: Bounds
    group: str  # sites of one group share their values
    present: Setting | None = None  # the device that is retuned

    @property
    def gains(self) -> tuple[str, ...]:
        """The first gain, and any other that is in use."""
        first, *others = STABILIZER_MODELS[self.template.model].gains
        return (first, *(name for name in others if name in self.ranges or self.template.values.get(name)))


def find_sites(cases: Cases, tables: Sequence[Stabilizer], refusals: Refusals) -> list[Site]:
    sites: dict[str, Site] = {}
    for number, table in enumerate(tables, 1):
        first: Site | None = None
        for name in table.generators:
            with refusals.at(f"stabilizer {number}"):
                case = cases.find(name)[0]
                generator = site(case, name)
                if generator.label in sites:
                    raise InputError(f"generator {generator.label} is given a stabilizer twice")
                if table.model == LEAD_LAG:
                    limit = table.output_limit or DEFAULT_OUTPUT_LIMIT
                    found = _site(
                        Setting(generator.label, {}, LEAD_LAG, table.input or "speed", limit), table.bounds
                    )
                else:
                    found = _existing_site(present_setting(case, generator), table)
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


def _site(setting: Setting, bounds: Bounds, present: Setting | None = None) -> Site:
    values = {**setting.values, **{name: low for name, (low, _) in bounds.items()}}
    ranges = {name: pair for name, pair in bounds.items() if pair[0] < pair[1]}
    return Site(replace(setting, values=values), ranges, setting.generator, present)


def _existing_site(present: Setting, table: Stabilizer) -> Site:
    model, bounds, refusals = STABILIZER_MODELS[present.model], table.bounds, Refusals()
    device = f"generator {present.generator}'s {present.model}"
    for name, (low, high) in bounds.items():
        if name not in model.parameters:
            refusals.add(
                f"{device} has no parameter '{name}'; its gain and stages are {listing(model.tunable)}"
            )
        elif name not in present.values:
            refusals.add(f"{name} of {device} is the gain of an input that is not connected")
        elif low < high and name not in model.tunable:
            refusals.add(
                f"{name} of {device} can be set to a number, but only {listing(model.tunable)} can be tuned"
            )
    refusals.raise_any()
    if all(low == high for low, high in bounds.values()):
        bounds = practical_bounds(present) | bounds
    # A stage that the study leaves alone is not ours to find fault with.
    touched = [name for stage in model.stages if bounds.keys() & stage for name in stage]
    ends = {name: (present.values[name],) * 2 for name in touched} | bounds
    for cause in model.objections(*({name: pair[end] for name, pair in ends.items()} for end in (0, 1))):
        refusals.add(f"in {device}, {cause}")
    refusals.raise_any()
    limited = device_values(replace(present, output_limit=table.output_limit))
    return _site(replace(present, values=limited), bounds, present)


def practical_bounds(present: Setting) -> Bounds:
    """Around a device's present values: its gain within a factor of 5, and at least two stages."""
    model, values = STABILIZER_MODELS[present.model], present.values
    bounds: Bounds = {}
    for name in [name for name in model.gains if values.get(name)] or model.gains[:1]:
        low, high = sorted((values[name] / 5, values[name] * 5)) if values[name] else (0.0, 20.0)
        bounds[name] = (_rounded(low), _rounded(high))
    in_use = [stage for stage in model.stages if values[stage[1]]]
    for stage in [*in_use, *(stage for stage in model.stages if stage not in in_use)][: max(2, len(in_use))]:
        for name in stage:
            value = values[name] if stage in in_use else 0.02
            bounds[name] = (min(0.02, value), max(1.0, _rounded(2 * value)))
    return bounds


class ParameterMap:
    """A vector holds the tuned parameters; "values" are all of the controller's, tuned or not."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = tuple(sites)
        self.positions: dict[tuple[int, str], int] = {}  # (site, parameter) to its place among the values
        chains = [self._chain(number, each) for number, each in enumerate(sites)]
        self.controller = Controller(chains)
        lags = [lag for chain in chains for _, lag in chain.stages]
        self._is_lag = np.isin(np.arange(len(self.positions)), lags)
        self._fixed = np.array([sites[number].template.values[name] for number, name in self.positions])

        ranges = {(each.group, name): pair for each in sites for name, pair in each.ranges.items()}
        # (group, parameter) to its place in a vector
        self.entries = {key: entry for entry, key in enumerate(ranges)}
        self.names = tuple(f"{name}:{group}" for group, name in ranges)
        ends = np.array(list(ranges.values())).reshape(-1, 2)
        self.lower: Floats = ends[:, 0].copy()
        self.upper: Floats = ends[:, 1].copy()
        self.selection = np.zeros((len(self.positions), len(ranges)))  # d(values) / d(vector)
        for (number, name), position in self.positions.items():
            if name in sites[number].ranges:
                self.selection[position, self.entries[sites[number].group, name]] = 1
        self._tuned, self._sources = np.nonzero(self.selection)
        self.washout_gains: Floats = np.array(
            [abs(STABILIZER_MODELS[s.template.model].washout_gain(s.template.values)) for s in sites]
        )

    def _chain(self, number: int, each: Site) -> Chain:
        def place(name: str) -> int:
            return self.positions.setdefault((number, name), len(self.positions))

        model, values = each.template.model, each.template.values
        gains = tuple(map(place, each.gains))
        stages = tuple(
            (place(lead), place(lag)) for lead, lag in STABILIZER_MODELS[model].stages if values[lag]
        )
        return Chain(gains, stages, place("Tw") if model == LEAD_LAG else None)

    @property
    def generators(self) -> list[str]:
        return [each.template.generator for each in self.sites]

    @property
    def signals(self) -> list[tuple[str, str]]:
        """The plant's (kind, generator) signals that the controller takes in."""
        return [
            (each.template.input if each.template.model == LEAD_LAG else gain, each.template.generator)
            for each in self.sites
            for gain in each.gains
        ]

    def values(self, vector: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._tuned] = vector[self._sources]
        return values

    def high_frequency_gains(self, values: Floats) -> Floats:
        return self.washout_gains * self.controller.high_frequency_gains(values)

    def strongest(self) -> Floats:
        """The values with the most gain that the bounds allow."""
        low, high = self.values(self.lower), self.values(self.upper)
        return np.where(self._is_lag, low, np.maximum(np.abs(low), np.abs(high)))

    def weakest(self) -> Floats:
        low, high = self.values(self.lower), self.values(self.upper)
        return np.where(self._is_lag, high, np.clip(0, low, high))

    def rounded(self, vector: Floats) -> Floats:
        """As a settings file holds it."""
        vector = np.where(np.abs(vector) < 1e-12 * (self.upper - self.lower), 0, vector)
        return np.clip([_rounded(value) for value in vector], self.lower, self.upper)

    def settings(self, vector: Floats) -> tuple[Setting, ...]:
        vector = self.rounded(vector)
        return tuple(
            replace(
                each.template,
                values={
                    **each.template.values,
                    **{n: float(vector[self.entries[each.group, n]]) for n in each.ranges},
                },
            )
            for each in self.sites
        )

    def vector(self, settings: Settings) -> Floats:
        """The tuned parameters of these settings. Of a shared set, the first generator's."""
        given = {setting.generator: setting.values for setting in settings}
        for group, name in self.entries:
            if name not in given.get(group, {}):
                raise InputError(f"the settings have no {name} for generator {group}")
        return np.array([given[group][name] for group, name in self.entries], float)

    def start(self, fallback: Floats) -> Floats | None:
        """The existing devices' present values, within the bounds, with `fallback` for new ones."""
        if not any(each.present for each in self.sites):
            return None
        vector = fallback.copy()
        for each in reversed(self.sites):
            values = dict(each.present.values) if each.present else {}
            for lead, lag in STABILIZER_MODELS[each.template.model].stages if values else ():
                if not values[lag]:  # a bypassed stage starts as one whose lead and lag cancel
                    values[lead] = values[lag] = max(each.template.values[lead], each.template.values[lag])
            for name in each.ranges.keys() & values.keys():
                vector[self.entries[each.group, name]] = values[name]
        return np.clip(vector, self.lower, self.upper)


def fixed_sites(cases: Cases, settings: Settings) -> list[Site]:
    """Settings as sites with nothing to tune, for analyses that close the loop outside."""
    sites = []
    for setting in settings:
        case, generator = cases.find(setting.generator)
        present = setting if setting.model == LEAD_LAG else present_setting(case, generator)
        values = {name: setting.values.get(name, value) for name, value in present.values.items()}
        sites.append(_site(replace(setting, generator=generator.label, values=values), {}))
    return sites


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
