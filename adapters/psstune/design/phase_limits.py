"""The limits on each stabilizer's compensated phase."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.design.mapping import ParameterMap
from psstune.optimizers.scaling import RatioScale
from psstune.study.schema import Goal

PHASE_FREQUENCIES_HZ = np.geomspace(0.1, 2.0, 25)  # at which results give the phase
_SCALE = 0.01  # makes a rule in degrees about as large as a margin
_TINY = 1e-6
_ROOM_DEG = 1.0  # that a stabilizer which cannot meet the limits gets, beyond the best that it can do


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
    is_widened: Mask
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
            np.zeros(sites, bool),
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

    def attainable(self, mapping: ParameterMap) -> "PhaseLimits":
        """With wider limits for each site that no values within its bounds bring inside."""
        allowed, inside = self.allowed_deg.copy(), mapping.lower.copy()
        for group in dict.fromkeys(site.group for site in mapping.sites):
            members = np.flatnonzero([site.group == group for site in mapping.sites])
            alone = ParameterMap([mapping.sites[number] for number in members])
            own_paths = self.paths[:, :, np.isin(mapping.controller.signal_owner, members)]
            least, vector = replace(self, paths=own_paths)._least_offset(alone, allowed[members[0]])
            inside[[mapping.entries[key] for key in alone.entries]] = vector
            if least > allowed[members[0]]:
                allowed[members] = least + _ROOM_DEG
        return replace(self, allowed_deg=allowed, is_widened=allowed > self.allowed_deg, inside=inside)

    def _least_offset(self, mapping: ParameterMap, enough: float) -> tuple[float, Floats]:
        """The least that the largest offset can be, from a few starts; and where."""
        scale, ends = RatioScale(mapping.lower, mapping.upper), []

        def offsets(point: Floats) -> Floats:
            return self.offsets(mapping, mapping.values(scale.to_vector(point))).ravel()

        for start in np.random.default_rng(0).uniform(scale.lower, scale.upper, (6, len(scale.lower))):
            found = minimize(
                lambda x: x[-1],
                [*start, _SCALE * np.abs(offsets(start)).max()],
                method="SLSQP",
                bounds=[*zip(scale.lower, scale.upper, strict=True), (0, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda x: (x[-1] + _SCALE * np.outer([1, -1], offsets(x[:-1]))).ravel(),
                },
            )
            ends.append((float(np.abs(offsets(found.x[:-1])).max()), scale.to_vector(found.x[:-1])))
            if ends[-1][0] < enough:
                break
        return min(ends, key=lambda end: end[0])
