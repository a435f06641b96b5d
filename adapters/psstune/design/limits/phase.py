"""The phase of the torque that each changed stabilizer adds, against the speed."""

import math
from collections.abc import Sequence

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.base.errors import InputError
from psstune.design.check import Check
from psstune.design.limits.base import MODEST_EASING, Limit, Readings
from psstune.design.mapping import ParameterMap
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ, torque_paths, voltage_phases
from psstune.linear.model.plant import Plant
from psstune.study.schema import Goal, Stabilizer
from psstune.study.sweep import INVERTED

_INVERTED_DEG = 120


def limited_frequencies(goal: Goal, sites: Sequence[Site]) -> Floats:
    """In rad/s: the ends of each site's band, and between them those of the results, continued either way."""
    ends, known = [end for site in sites for end in site.phase_band_hz(goal)], PHASE_FREQUENCIES_HZ
    grid = known[0] * (known[1] / known[0]) ** np.arange(-60, 60)
    return np.unique(math.tau * np.array([*ends, *grid[(grid > min(ends)) & (grid < max(ends))]]))


class Phase(Limit):
    KEY, TITLE = "phase_deg", "Phase (degrees)"
    FORM = "+.1f"
    ON_DEVICE = True

    @classmethod
    def applies(cls, goal: Goal, sites: Sequence[Site]) -> bool:
        return goal.phase_deg is not None or goal.prefer == "phase"

    @classmethod
    def demands(cls, goal: Goal, tables: Sequence[Stabilizer]) -> list[str]:
        low, high = goal.phase_band_hz
        up_to = "Hz to past each unit's own modes" if high == "own" else f"to {format(high, 'g')} Hz"
        return (
            [f"phase {ends[0]:g}° to {ends[1]:g}° from {low:g} {up_to}"] if (ends := goal.phase_deg) else []
        )

    @classmethod
    def observe(cls, goal: Goal, mapping: ParameterMap, plant: Plant) -> Complexes:
        """The path from each signal to the torque, turned to a unit's measured phase where it has one."""
        omega = limited_frequencies(goal, mapping.sites)
        paths = torque_paths(plant, mapping.signals, omega)
        for number, site in enumerate(mapping.sites):
            if site.sweep and site.generator in plant.generators:
                gaps = np.radians(
                    site.sweep.gaps_deg(*voltage_phases(plant, site.generator, site.sweep.omega), omega)
                )
                turn = np.exp(1j * gaps)[:, None]
                if np.median(np.abs(np.angle(turn, deg=True))) > _INVERTED_DEG:
                    raise InputError(f"beside the model's, {INVERTED}", file=str(site.sweep.path))
                paths[:, mapping.controller.signal_owner == number] *= turn
        return paths

    @classmethod
    def frequencies(cls, goal: Goal, mapping: ParameterMap) -> Floats:
        return limited_frequencies(goal, mapping.sites)

    def setting(self, site: Site | None) -> tuple[float, float]:
        return self.goal.phase_deg or (-180, 180)

    def eased_setting(self, site: Site | None) -> tuple[float, float]:
        (low, high), more = self.setting(site), round(math.degrees(MODEST_EASING))
        return max(low - more, -180), min(high + more, 180)

    def seen(self, anchor: complex) -> str:
        return f"that is at {abs(anchor) / math.tau:.2f} Hz"

    def checks(self, trial: Trial) -> list[Check]:
        return super().checks(trial) if self.goal.phase_deg else []

    def ranges(self, trial: Trial) -> Floats:
        """Each site's lowest and highest phase, in degrees. One without output has NaN."""
        readings, ranges = self.read(trial), np.full((2, len(trial.mapping.sites)), np.nan)
        np.fmin.at(ranges[0], readings.sites, readings.figures)
        np.fmax.at(ranges[1], readings.sites, readings.figures)
        return ranges.T

    def read(self, trial: Trial) -> Readings:
        """Two readings for each site and frequency, in the scenarios that lag most and that lead most."""
        mapping, omega = trial.mapping, limited_frequencies(self.goal, trial.mapping.sites)
        low, high = np.radians(self.setting(None))
        # A tuned gain of zero has the phase that it gets once it moves. Else a search would meet a cliff.
        inward = mapping.selection @ np.sign(mapping.lower + mapping.upper + 1e-6)
        values = np.where(trial.values == 0, 1e-6 * inward, trial.values)
        s = np.tile(1j * omega, len(trial.scenarios))
        paths = np.concatenate([each.observed[self.KEY] for each in trial.scenarios])
        # Unless the phase comes first, a device that stays as it is answers to no phase limit.
        counts = [
            not (site.is_left_out if self.goal.prefer == "phase" else site.rests) for site in mapping.sites
        ]
        tops = math.tau * np.array([site.phase_band_hz(self.goal)[1] for site in mapping.sites])
        torques = mapping.controller.response(values, s, paths) * counts * (s.imag[:, None] <= tops)
        offsets = np.where(torques != 0, np.angle(torques * np.exp(-0.5j * (low + high))), np.nan)
        offsets = offsets.reshape(len(trial.scenarios), len(omega), -1)

        frequencies, sites = (np.tile(each, 2) for each in np.nonzero(~np.isnan(offsets).all(axis=0)))
        sides = np.repeat([-1, 1], len(sites) // 2)
        scenarios = np.nan_to_num(sides * offsets[:, frequencies, sites], nan=-np.inf).argmax(axis=0)
        worst = offsets[scenarios, frequencies, sites]

        def slopes(rows: Indices) -> Floats:
            at, own = scenarios[rows] * len(omega) + frequencies[rows], sites[rows]
            weights = np.eye(len(mapping.sites))[own] / torques[at, own][:, None]
            turns = mapping.controller.sensitivity(values, s[at], weights, paths[at]).imag
            return np.asarray(-sides[rows, None] * turns)

        room, phases = (high - low) / 2 - sides * worst, np.degrees(worst + (low + high) / 2)
        return Readings(room, phases, sites, scenarios, slopes, 1j * sides * omega[frequencies])
