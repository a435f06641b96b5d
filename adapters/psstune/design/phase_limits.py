"""The limits on each stabilizer's compensated phase."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.design.gain_limits import GainLimits
from psstune.design.mapping import ParameterMap
from psstune.optimizers.scaling import RatioScale
from psstune.study.schema import Goal

PHASE_FREQUENCIES_HZ = np.geomspace(0.1, 2.0, 25)  # at which results give the phase
_SCALE = 0.01  # makes a rule in degrees about as large as a margin
_TINY = 1e-6
_ROOM_DEG = 1.0  # that a stabilizer which cannot meet the limits gets, beyond the best that it can do
_ROOM_IN_GAIN = 0.01  # as a share of the limit

Obstacle = Literal["bounds", "gain limit"]


def limited_frequencies(goal: Goal) -> Floats:
    """In rad/s: the band's ends, and between them those of the results, continued either way."""
    (low, high), known = goal.phase_band_hz, PHASE_FREQUENCIES_HZ
    grid = known[0] * (known[1] / known[0]) ** np.arange(-60, 60)
    return np.unique(math.tau * np.array([low, *grid[(grid > low) & (grid < high)], high]))


def _just_above_zero(mapping: ParameterMap, values: Floats) -> Floats:
    """A tuned gain of zero has the phase that it gets once it moves. Else a search would meet a cliff."""
    inward = mapping.selection @ np.sign(mapping.lower + mapping.upper + _TINY)
    return np.where(values == 0, _TINY * inward, values)


@dataclass(frozen=True)
class PhaseLimits:
    omega: Floats
    paths: Complexes  # `torque_paths` in each scenario
    centre_deg: float
    allowed_deg: Floats  # either side of it, for each site
    obstacles: Mapping[str, Obstacle] = field(default_factory=dict)  # of the generators with wider limits
    inside: Floats | None = None  # a vector that keeps them, once `attainable` has found one

    @classmethod
    def of(cls, goal: Goal, paths: Complexes, sites: int) -> "PhaseLimits":
        assert goal.phase_deg
        low, high = goal.phase_deg
        return cls(
            limited_frequencies(goal),
            paths,
            (low + high) / 2,
            np.full(sites, (high - low) / 2),
        )

    def _torques(self, mapping: ParameterMap, values: Floats) -> tuple[Complexes, Complexes, Complexes]:
        s, paths = np.tile(1j * self.omega, len(self.paths)), np.concatenate(self.paths)
        return s, paths, mapping.controller.response(_just_above_zero(mapping, values), s, paths)

    def offsets(self, mapping: ParameterMap, values: Floats) -> Floats:
        """From the centre, by scenario, frequency and site.

        It is zero for a site that rests, or has no output.
        """
        torques = self._torques(mapping, values)[2] * [not site.rests for site in mapping.sites]
        offsets = np.angle(torques * np.exp(-1j * math.radians(self.centre_deg)), deg=True)
        return np.where(torques != 0, offsets, 0).reshape(len(self.paths), len(self.omega), -1)

    def are_broken(self, mapping: ParameterMap, values: Floats) -> Mask:
        """For each site."""
        return np.asarray(np.abs(self.offsets(mapping, values)).max(axis=(0, 1)) > self.allowed_deg)

    def rules(self, mapping: ParameterMap, values: Floats) -> Floats:
        """Below and above the centre, at each frequency and site, in the worst scenario."""
        offsets = self.offsets(mapping, values)
        return np.ravel(_SCALE * (self.allowed_deg - np.array([-offsets.min(axis=0), offsets.max(axis=0)])))

    def rule_slopes(self, mapping: ParameterMap, values: Floats) -> Floats:
        s, paths, torques = self._torques(mapping, values)
        weights = np.divide(1, torques, out=np.zeros_like(torques), where=torques != 0)
        turns = np.degrees(
            mapping.controller.sensitivity(_just_above_zero(mapping, values), s, weights, paths).imag
        )
        turns, offsets = turns.reshape(len(self.paths), len(self.omega), -1), self.offsets(mapping, values)
        is_own = mapping.owners == np.arange(len(mapping.sites))[:, None]
        frequencies = np.arange(len(self.omega))[:, None]
        sides = [turns[offsets.argmin(axis=0), frequencies], -turns[offsets.argmax(axis=0), frequencies]]
        return np.asarray(_SCALE * (np.array(sides) * is_own).reshape(-1, len(values)))

    def attainable(self, mapping: ParameterMap, gain_limits: GainLimits) -> "PhaseLimits":
        """With wider limits for each site that no values within its bounds and gain limit bring inside.

        A search lessens the worst of its broken rules, so one that cannot hold would let all others slip.
        """
        allowed, inside, obstacles = self.allowed_deg.copy(), mapping.lower.copy(), dict[str, Obstacle]()
        for group in dict.fromkeys(site.group for site in mapping.sites):
            members = np.flatnonzero([site.group == group for site in mapping.sites])
            alone, wanted = ParameterMap([mapping.sites[number] for number in members]), allowed[members[0]]
            signals = np.isin(mapping.controller.signal_owner, members)
            own, own_gains = replace(self, paths=self.paths[:, :, signals]), gain_limits.of_signals(signals)
            least, vector = own._least_offset(alone, wanted)
            obstacle: Obstacle = "bounds" if least > wanted else "gain limit"
            if own_gains.are_broken(alone, alone.values(vector)).any():
                least, vector = own._least_offset(alone, wanted, own_gains)
            inside[[mapping.entries[key] for key in alone.entries]] = vector
            if least > wanted:
                allowed[members] = least + _ROOM_DEG
                obstacles |= dict.fromkeys(alone.generators, obstacle)
        return replace(self, allowed_deg=allowed, obstacles=obstacles, inside=inside)

    def _least_offset(
        self, mapping: ParameterMap, enough: float, gain_limits: GainLimits | None = None
    ) -> tuple[float, Floats]:
        """The least that the largest offset can be, from a few starts; and where."""
        scale, ends = RatioScale(mapping.lower, mapping.upper), []

        def offsets(point: Floats) -> Floats:
            return self.offsets(mapping, mapping.values(scale.to_vector(point))).ravel()

        def gain_rules(point: Floats) -> Floats:
            if gain_limits is None:
                return np.empty(0)
            rules = gain_limits.rules(mapping, mapping.values(scale.to_vector(point)))
            return np.asarray(rules[np.isfinite(rules)] - _ROOM_IN_GAIN)

        for start in np.random.default_rng(0).uniform(scale.lower, scale.upper, (6, len(scale.lower))):
            point = minimize(
                lambda x: x[-1],
                [*start, _SCALE * np.abs(offsets(start)).max()],
                method="SLSQP",
                bounds=[*zip(scale.lower, scale.upper, strict=True), (0, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda x: np.append(
                        x[-1] + _SCALE * np.outer([1, -1], offsets(x[:-1])), gain_rules(x[:-1])
                    ),
                },
            ).x[:-1]
            is_too_loud = bool(np.any(gain_rules(point) < -_ROOM_IN_GAIN))
            ends.append((is_too_loud, float(np.abs(offsets(point)).max()), scale.to_vector(point)))
            if ends[-1][:2] < (False, enough):
                break
        return min(ends, key=lambda end: end[:2])[1:]
