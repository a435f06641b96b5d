"""The mapping between an optimizer's vector and the stabilizers' settings."""

from collections.abc import Collection, Sequence

import numpy as np

from psstune.base.arrays import Floats, Indices
from psstune.base.errors import InputError
from psstune.base.tunable import LEAD_LAG
from psstune.design.sites import DIGITS, Site, significant
from psstune.linear.feedback.controller import Chain, Controller
from psstune.linear.feedback.slow_output import Drift, largest_output
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.settings import Setting, Settings

_WRITTEN_AS_ZERO = 1e-5  # a value below this share of its range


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
            elif (tie := sites[number].followers.get(name)) and tie[0] in sites[number].ranges:
                self.selection[position, self.entries[sites[number].group, tie[0]]] = tie[1]
        self.owners = np.array([number for number, _ in self.positions], np.intp)  # of each value
        self.digits = np.array(
            [next(s.digits or DIGITS for s in sites if s.group == group) for group, _ in ranges], int
        )
        self._tuned, self._sources = np.nonzero(self.selection)
        self._ratios = self.selection[self._tuned, self._sources]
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
        washouts: tuple[tuple[int, float], ...] = ((place("Tw"), 0.0),) if model == LEAD_LAG else ()
        if each.probe:
            washouts = ((place("TW1"), 1 / each.probe.values["TW1"]),) * 2
        return Chain(gains, stages, washouts, each.filters)

    @property
    def generators(self) -> list[str]:
        return [each.generator for each in self.sites]

    @property
    def signals(self) -> list[tuple[str, str]]:
        """The plant's (kind, generator) signals that the controller takes in."""
        return [
            (each.template.input if each.template.model == LEAD_LAG else gain, each.generator)
            for each in self.sites
            for gain in each.gains
        ]

    def values(self, vector: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._tuned] = vector[self._sources] * self._ratios
        return values

    def value_bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest of each value."""
        ends = self.values(self.lower), self.values(self.upper)
        return np.minimum(*ends), np.maximum(*ends)

    def high_frequency_gains(self, values: Floats) -> Floats:
        return self.washout_gains * self.controller.high_frequency_gains(values)

    def largest_outputs(self, values: Floats, drifts: Sequence[Drift]) -> tuple[Floats, Floats]:
        """Each stabilizer's largest output under its drift, and the slopes of their logarithms."""
        found = [
            largest_output(chain, site.inputs, values, drift)
            for chain, site, drift in zip(self.controller.chains, self.sites, drifts, strict=True)
        ]
        return np.array([output for output, _ in found]), np.array([slopes for _, slopes in found])

    @property
    def gain_entries(self) -> Indices:
        """The places in a vector that hold gains."""
        gains = [gain for chain in self.controller.chains for gain in chain.gains]
        return np.flatnonzero(self.selection[gains].any(axis=0))

    def strongest(self) -> Floats:
        """The values with the most gain that the bounds allow."""
        low, high = self.value_bounds()
        return np.where(self._is_lag, low, np.maximum(np.abs(low), np.abs(high)))

    def weakest(self) -> Floats:
        low, high = self.value_bounds()
        return np.where(self._is_lag, high, np.clip(0, low, high))

    def rounded(self, vector: Floats) -> Floats:
        """The vector as a settings file holds it."""
        vector = np.where(np.abs(vector) < _WRITTEN_AS_ZERO * (self.upper - self.lower), 0, vector)
        return np.clip(
            [significant(value, digits) for value, digits in zip(vector, self.digits, strict=True)],
            self.lower,
            self.upper,
        )

    def resting(self, groups: Collection[str]) -> "ParameterMap":
        """A map in which these groups are left as they were found. The signals stay the same."""
        return ParameterMap([each.at_rest() if each.group in groups else each for each in self.sites])

    def as_found(self) -> "ParameterMap":
        return self.resting({site.group for site in self.sites})

    def taken_from(self, other: "ParameterMap", vector: Floats) -> Floats:
        """This map's part of the other's vector."""
        return vector[[other.entries[key] for key in self.entries]]

    def fixed_at(self, vector: Floats, but_for_gains: bool = False) -> "ParameterMap":
        """A map with the vector's values, as they are written, in the place of what was to be tuned."""
        return ParameterMap(self._fixed_sites(self.rounded(vector), but_for_gains))

    def _fixed_sites(self, vector: Floats, but_for_gains: bool = False) -> list[Site]:
        values, sites = dict(zip(self.entries, vector.tolist(), strict=True)), []
        for site in self.sites:
            names = site.ranges.keys() - (site.gains if but_for_gains else ())
            sites.append(site.fixed_at({name: values[site.group, name] for name in names}))
        return sites

    def settings(self, vector: Floats) -> tuple[Setting, ...]:
        return self.exact_settings(self.rounded(vector))

    def exact_settings(self, vector: Floats) -> tuple[Setting, ...]:
        return tuple(each.template for each in self._fixed_sites(vector) if not each.is_left_out)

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
