"""Sets each stabilizer alone against the limits on its own device, which needs no eigenvalues."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from psstune.base.arrays import Floats, Mask
from psstune.design.limits.base import Ceiling, Limit
from psstune.design.mapping import ParameterMap
from psstune.design.trial import Conditions, Trial
from psstune.optimizers.scaling import RatioScale

CLEARANCE = 0.01  # how far inside a limit a device is put, in the limit's readings: 1% of a gain, or 0.6°
_RANDOM_STARTS = 6  # a fit of the stages has a few local optima

Smooth = Callable[[Floats], tuple[float, Floats]]  # of a point: a figure and its gradient


class Device:
    """The stabilizers of one group, with all others at rest. A point is their part of a vector, by ratios."""

    def __init__(self, whole: ParameterMap, group: str, scenarios: Sequence[Conditions]) -> None:
        self.mapping = whole.resting({site.group for site in whole.sites} - {group})
        self.entries = [whole.entries[key] for key in self.mapping.entries]
        self.sites = np.flatnonzero([site.group == group for site in whole.sites])
        self.scale, self._scenarios = RatioScale(self.mapping.lower, self.mapping.upper), scenarios
        # Limits are read on these sites alone, or the time would grow with the square of their number.
        self._own = ParameterMap([whole.sites[site] for site in self.sites])
        self._own_scenarios: dict[str, list[Conditions]] = {}

    def _scenarios_for(self, limit: Limit) -> list[Conditions]:
        """With only this device's part of what the limit has observed."""
        if limit.KEY not in self._own_scenarios:
            every, own = (limit.frequencies(limit.goal, each) for each in (self.mapping, self._own))
            signals = np.isin(self.mapping.controller.signal_owner, self.sites)
            rows = np.array([np.abs(every - each).argmin() for each in own], np.intp)
            part = np.ix_(rows, np.flatnonzero(signals))
            self._own_scenarios[limit.KEY] = [
                replace(each, observed={limit.KEY: each.observed[limit.KEY][part]} if len(own) else {})
                for each in self._scenarios
            ]
        return self._own_scenarios[limit.KEY]

    def read(self, limits: Sequence[Limit], point: Floats) -> tuple[Floats, Floats]:
        """The device's own readings of these limits, and their slopes."""
        values: list[Floats] = [np.empty(0)]
        slopes: list[Floats] = [np.empty((0, len(self._own.positions)))]
        for limit in limits:
            scenarios = self._scenarios_for(limit)
            narrowed = replace(limit, studied=[seen for each in scenarios for seen in each.observed.values()])
            readings = narrowed.read(Trial(limit.goal, self._own, self.scale.to_vector(point), scenarios))
            values.append(limit.values(replace(readings, sites=self.sites[readings.sites])))
            slopes.append(readings.slopes(np.arange(len(readings.values))))
        return np.concatenate(values), np.vstack(slopes) @ self._own.selection * self.scale.stretch(point)

    def room(self, limits: Sequence[Limit], point: Floats) -> float:
        return float(self.read(limits, point)[0].min(initial=np.inf))

    def starts(self, first: Floats) -> Iterator[Floats]:
        yield first
        yield from np.random.default_rng(0).uniform(
            self.scale.lower, self.scale.upper, (_RANDOM_STARTS, len(first))
        )

    def minimized(
        self, objective: Smooth, limits: Sequence[Limit], start: Floats, is_held: Mask | bool = False
    ) -> Floats:
        """The best point near the start that keeps these limits, as far as SLSQP finds one."""
        if not len(start):
            return start
        read = lru_cache(1)(lambda point: self.read(limits, np.frombuffer(point)))
        within = {
            "type": "ineq",
            "fun": lambda point: read(point.tobytes())[0] - CLEARANCE / 2,
            "jac": lambda point: read(point.tobytes())[1],
        }
        bounds = np.where(is_held, start, [self.scale.lower, self.scale.upper]).T
        found = minimize(
            objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=[within] * bool(limits),
            tol=1e-8,
        )
        return np.asarray(np.clip(found.x, self.scale.lower, self.scale.upper))

    def most_room(self, limit: Limit, earlier: Sequence[Limit], first: Floats) -> Floats:
        """A point that meets the limit, or comes nearest. Like `first`, it keeps the earlier limits."""

        def shortfall(point: Floats) -> tuple[float, Floats]:
            values, slopes = self.read([limit], point)
            excess = np.maximum(CLEARANCE - values, 0) + 1e-12
            shares = (excess / excess.max()) ** 63  # a smooth stand-in for the largest
            norm = excess.max() * np.sum(shares * excess / excess.max()) ** (1 / 64)
            return float(norm), -((excess / norm) ** 63 * (values < CLEARANCE)) @ slopes

        best = first
        for start in self.starts(first):
            if self.room([limit], best) >= 0:
                break
            point = self.minimized(shortfall, earlier, start)
            if self.room(earlier, point) >= 0 and self.room([limit], point) > self.room([limit], best):
                best = point
        return best


def devices(mapping: ParameterMap, scenarios: Sequence[Conditions]) -> list[Device]:
    groups = dict.fromkeys(site.group for site in mapping.sites if not site.rests)
    return [Device(mapping, group, scenarios) for group in groups]


@dataclass(frozen=True)
class Attainable:
    """The limits, eased for each device that no values within its bounds bring inside them."""

    limits: tuple[Limit, ...]
    vector: Floats  # one that keeps them all
    obstacles: dict[tuple[str, str], str]  # by key and generator: the limit that is in the way, or "bounds"


def present_excess(limits: Sequence[Limit], mapping: ParameterMap) -> Floats:
    """By how much each existing device is above each ceiling today. The rows are the limits."""
    excess, as_found = np.zeros((len(limits), len(mapping.sites))), mapping.as_found()
    for number, limit in enumerate(limits):
        if isinstance(limit, Ceiling):
            readings = limit.read(Trial(limit.goal, as_found, np.empty(0), ()))
            excess[number, readings.sites] = np.maximum(-readings.values, 0)
    return excess


def attainable(
    limits: Sequence[Limit],
    mapping: ParameterMap,
    scenarios: Sequence[Conditions],
    start: Floats,
    allowed_excess: Floats | float = 0.0,
) -> Attainable:
    """Takes the limits on devices in their order. Each keeps what those before it have won."""
    easings, vector = np.zeros((len(limits), len(mapping.sites))) + allowed_excess, start.copy()
    eased = tuple(
        replace(limit, eased=easing) if limit.ON_DEVICE else limit
        for limit, easing in zip(limits, easings, strict=True)
    )
    obstacles: dict[tuple[str, str], str] = {}
    for device in devices(mapping, scenarios):
        point, earlier = device.scale.to_point(vector[device.entries]), list[Limit]()
        for number, limit in ((number, each) for number, each in enumerate(eased) if each.ON_DEVICE):
            point = device.most_room(limit, earlier, point)
            if (room := device.room([limit], point)) < 0:
                easings[number, device.sites] += CLEARANCE - room
                obstacle = next(
                    (each.KEY for each in earlier if device.room([each], point) < CLEARANCE), "bounds"
                )
                obstacles |= {(limit.KEY, mapping.generators[site]): obstacle for site in device.sites}
            earlier.append(limit)
        vector[device.entries] = device.scale.to_vector(point)
    return Attainable(eased, vector, obstacles)


def nearest_within(
    found: Attainable, mapping: ParameterMap, scenarios: Sequence[Conditions], vector: Floats
) -> Floats:
    """The vector, with each device that breaks one of its own limits moved just inside them."""
    limits, vector = [each for each in found.limits if each.ON_DEVICE], vector.copy()
    for device in devices(mapping, scenarios) if limits else ():
        given, inside = (device.scale.to_point(each[device.entries]) for each in (vector, found.vector))

        def distance(point: Floats, given: Floats = given) -> tuple[float, Floats]:
            return float(np.sum((point - given) ** 2)), 2 * (point - given)

        if device.room(limits, given) < 0:
            tries = (device.minimized(distance, limits, start) for start in (given, inside))
            point = next((each for each in tries if device.room(limits, each) >= 0), inside)
            vector[device.entries] = device.scale.to_vector(point)
    return vector
