"""The phase of the torque that each changed stabilizer adds, against the speed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.base.errors import InputError, listing
from psstune.design.limits.base import Check, Limit, Readings
from psstune.design.mapping import ParameterMap
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ, excitation_phases, torque_paths
from psstune.linear.model.plant import Plant
from psstune.simulator.models import STABILIZER_MODELS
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
                hz = site.sweep.covered(omega / math.tau)
                modelled = excitation_phases(plant, site.generator, math.tau * hz)
                turn = np.exp(1j * (np.radians(site.sweep.at(hz)) - modelled))[:, None]
                if np.median(np.abs(np.angle(turn, deg=True))) > _INVERTED_DEG:
                    raise InputError(f"beside the model's, {INVERTED}", file=str(site.sweep.path))
                paths[:, mapping.controller.signal_owner == number] *= turn
        return paths

    @classmethod
    def frequencies(cls, goal: Goal, mapping: ParameterMap) -> Floats:
        return limited_frequencies(goal, mapping.sites)

    def setting(self, site: Site | None) -> tuple[float, float]:
        return self.goal.phase_deg or (-180, 180)

    def checks(self, trial: Trial) -> list[Check]:
        """The detail of one that fails on both sides is its phase on the other."""
        if not self.goal.phase_deg:
            return []
        (low, high), checks = self.goal.phase_deg, []
        ranges = dict(zip(trial.mapping.generators, self.ranges(trial), strict=True))
        for check in super().checks(trial):
            least, most = ranges[check.generator or ""]
            other = least if check.figure > high else most
            checks.append(replace(check, detail=f"{other:+.0f}°") if least < low and most > high else check)
        return checks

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

    def complaint(self, check: Check, site: Site | None, obstacle: str | None) -> str:
        assert site
        (low, high), stages = self.setting(site), STABILIZER_MODELS[site.template.model].stages
        leads, lags = (listing(each) for each in zip(*stages, strict=True))
        or_more = ", or a device with another stage, such as a PSS2B" * (len(stages) < 3)
        if obstacle is None:
            remedy = "more evaluations, or looser limits on its gain"
        elif obstacle != "bounds":
            remedy = f"a higher {obstacle}, or a lower bound on its gain"
        elif check.detail:
            remedy = f"more lead at one frequency and less at another (wider bounds on its stages{or_more})"
        elif check.figure < low:
            remedy = f"more lead (higher bounds on {leads}{or_more})"
        else:
            remedy = f"less lead (higher bounds on {lags}, or a longer washout)"
        advice = (
            ""
            if site.wrong_sign
            else f" It needs {remedy}, or else wider limits or a narrower phase_band_hz."
        )
        return (
            f"The stabilizer of generator {site.generator} {'cannot meet' if obstacle else 'is outside'} "
            f"the phase limits of {low:g}° to {high:g}°: it is at {check.figure:+.0f}° "
            f"at {abs(check.anchor) / math.tau:.2f} Hz in scenario '{check.scenario}'"
            f"{f', and reaches {check.detail} on the other side' * bool(check.detail)}." + advice
        )
