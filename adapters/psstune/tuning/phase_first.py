"""Sets each unit alone, as an engineer would: first the stages for the phase, and then the gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from psstune.base.arrays import Floats
from psstune.design.devices import CLEARANCE, Device
from psstune.design.formulation import Candidate, UnitFormulation
from psstune.design.limits.base import Ceiling, Limit
from psstune.design.limits.gain_margin import GainMargin
from psstune.design.limits.phase import Phase
from psstune.design.mapping import ParameterMap
from psstune.linear.feedback.unit_loop import least_damping
from psstune.running.workers import Workers
from psstune.tuning.binding import Binding

_ERROR_NORM = 16  # of the phase errors; it is near their largest, and smooth
# The phase error, in degrees, that is worth a factor of e between a stage's lead and its lag. Lead passes
# noise. Lag is dearer, as it takes gain from the swings and none from the ramp and frequency outputs.
_PRICE_OF_LEAD, _PRICE_OF_LAG = 2.0, 6.0
_IDLE_STAGE = 0.03  # a stage whose lead and lag are this near, as a logarithm, does nothing
_SHARE_OF_BEST_DAMPING = 0.9  # that the gain must give; the rest would take far more gain
_GAINS_TRIED = 40


@dataclass(frozen=True)
class Cap:
    """The most gain that a unit's limits allow, and the limit that sets it."""

    gain: float
    binding: Binding
    costs_damping: bool  # the damping still rises there


@dataclass(frozen=True)
class PhaseFirst:
    design: Candidate
    caps: dict[str, Cap]  # by group

    def caps_for(self, later: Candidate) -> dict[str, Cap]:
        """A cap is for the stages that it was found with, so it lapses where a search has moved those."""
        mapping, vector = self.design.mapping, later.in_terms_of(self.design)
        is_moved = ~np.isclose(vector, self.design.vector, rtol=_IDLE_STAGE)
        is_moved[mapping.gain_entries] = False
        moved = {group for (group, _), entry in mapping.entries.items() if is_moved[entry]}
        return {group: cap for group, cap in self.caps.items() if group not in moved}


def phase_first(formulation: UnitFormulation, workers: Workers) -> PhaseFirst:
    mapping, caps = formulation.mapping, dict[str, Cap]()
    vector, groups = (
        formulation.design.vector.copy(),
        list(dict.fromkeys(site.group for site in mapping.sites)),
    )
    for done, group in enumerate(groups):
        workers.progress("Fitting the phase, and choosing the gain", done, len(groups), "")
        device = Device(mapping, group, formulation.conditions)
        staged = _with_stages(formulation, device)
        vector[device.entries], cap = _with_gain(formulation, device, staged)
        caps |= {group: cap} if cap else {}
    return PhaseFirst(formulation.within_device_limits(Candidate(mapping, vector)), caps)


def _with_stages(formulation: UnitFormulation, device: Device) -> Floats:
    """The device's vector, with the least phase error over its band and all scenarios, and a faint gain."""
    limits = [each for each in formulation.attainable.limits if each.ON_DEVICE]
    phase = next(replace(each, eased=0.0) for each in limits if isinstance(each, Phase))
    mapping, scale = device.mapping, device.scale
    half_width = math.radians(np.ptp(phase.setting(None))) / 2
    leads, lags = np.reshape(mapping.controller.chains[device.sites[0]].stages, (-1, 2)).T.astype(int)

    def cost(point: Floats) -> tuple[float, Floats]:
        room, slopes = device.read([phase], point)
        errors = np.maximum(half_width - room, 0) + 1e-9
        error = np.mean(errors**_ERROR_NORM) ** (1 / _ERROR_NORM) if len(errors) else 0.0
        gradient = -((errors / error) ** (_ERROR_NORM - 1)) @ slopes / max(len(errors), 1)
        values = mapping.values(scale.to_vector(point)) + 1e-4
        ratios = np.log(values[leads] / values[lags])
        sizes, by_value = (
            np.hypot(ratios, _IDLE_STAGE / 10),
            np.zeros(len(values)),
        )  # |ratio|, without its corner
        mean, tilt = np.radians([_PRICE_OF_LEAD + _PRICE_OF_LAG, _PRICE_OF_LEAD - _PRICE_OF_LAG]) / 2
        by_ratio = mean * ratios / sizes + tilt
        by_value[leads], by_value[lags] = by_ratio / values[leads], -by_ratio / values[lags]
        by_point = by_value @ mapping.selection * scale.stretch(point)
        return error + np.sum(mean * sizes + tilt * ratios), gradient + by_point

    def best_fit(within: Sequence[Limit]) -> Floats:
        fits = []
        for held in _held_values(formulation, device):
            is_held = ~np.isnan(held)
            for start in device.starts(scale.to_point(formulation.design.vector[device.entries])):
                fits.append(
                    device.minimized(cost, within, np.where(is_held, scale.to_point(held), start), is_held)
                )
        return min(fits, key=lambda point: (device.room(within, point) < 0, cost(point)[0]))

    best = best_fit(())
    if device.room(limits, best) < 0:  # which is rare, and makes the fit slow
        best = best_fit(limits)
    return _tidy(mapping, scale.to_vector(best), leads, lags)


def _held_values(formulation: UnitFormulation, device: Device) -> list[Floats]:
    """What the fit of the stages leaves alone, with NaN for the rest; once for each sign of the gain.

    The washouts are at their longest, as shorter ones add lead at low frequency. The gains are at their
    least, and two of one device keep their present ratio.
    """
    mapping, gains = device.mapping, device.mapping.gain_entries
    is_washout = [name in ("Tw", "TW1") for _, name in mapping.entries]
    usual = formulation.design.vector if formulation.start is None else formulation.start
    usual = usual[device.entries][gains]
    choices = []
    for sign in (1, -1):
        direction = sign * (usual if usual.any() else np.eye(1, len(gains))[0])
        low, high = _factors_within_bounds(mapping, direction)
        if high > 0 and low <= high:
            choices.append(np.where(is_washout, mapping.upper, np.nan))
            choices[-1][gains] = low * direction
    return choices[: 1 + bool(len(gains))] or [np.where(is_washout, mapping.upper, np.nan)]


def _factors_within_bounds(mapping: ParameterMap, gains: Floats) -> tuple[float, float]:
    """The least and the most by which the gains can be multiplied. The least is never quite zero."""
    ends = (
        np.array([mapping.lower, mapping.upper])[:, mapping.gain_entries][:, gains != 0] / gains[gains != 0]
    )
    if not ends.size:
        return 1.0, 1.0
    high = float(ends.max(axis=0).min())
    return max(float(ends.min(axis=0).max()), high / 1000), high


def _tidy(mapping: ParameterMap, vector: Floats, leads: Sequence[int], lags: Sequence[int]) -> Floats:
    """The same transfer function, with the strongest stage first and an idle one at its shortest."""
    values, low, high = (mapping.values(each) for each in (vector, mapping.lower, mapping.upper))
    if not all(len(set(ends[list(part)])) == 1 for ends in (low, high) for part in (leads, lags)):
        return vector
    times = [sorted(values[list(part)]) for part in (leads, lags)]
    for lead in list(times[0]):
        twin = next((lag for lag in times[1] if math.isclose(lead, lag, rel_tol=_IDLE_STAGE)), None)
        if twin is not None and max(low[leads[0]], low[lags[0]]) > 0:
            times[0].remove(lead)
            times[1].remove(twin)
    idle = [(max(low[leads[0]], low[lags[0]]),) * 2] * (len(leads) - len(times[0]))
    stages = sorted(zip(*times, strict=True), key=lambda stage: -stage[0] / stage[1]) + idle
    values[list(leads)], values[list(lags)] = np.transpose(stages)
    own = mapping.selection * (mapping.owners == mapping.owners[leads[0]])[:, None]
    return np.asarray(values @ own / (own**2).sum(axis=0))


def _with_gain(formulation: UnitFormulation, device: Device, vector: Floats) -> tuple[Floats, Cap | None]:
    """The least gain that gives most of the damping that is to be had under the cap, and the target."""
    mapping, goal, gains = device.mapping, formulation.goal, device.mapping.gain_entries
    low, high = _factors_within_bounds(mapping, vector[gains])
    if not low < high:
        return vector, None
    cap, binding = _cap_of_device(formulation, device, vector, low, high)

    # Alone: without the other tuned stabilizers.
    at_cap = mapping.values(_scaled(mapping, vector, cap))
    every = np.array([gain for chain in mapping.controller.chains for gain in chain.gains])
    at_cap[every[~np.isin(mapping.owners[every], device.sites)]] = 0
    tuned = every[mapping.selection[every].any(axis=1)]
    loops = [
        each.unit_loop(mapping.controller, at_cap, device.sites, tuned)
        for each in formulation.samples.values()
    ]
    if cap <= low or not any(loops):
        return vector, Cap(abs(low * vector[gains[0]]), binding, True)
    margin = 10 ** ((goal.gain_margin_db or 0) / 20) * (1 + CLEARANCE)
    factors = np.geomspace(low, cap * margin, _GAINS_TRIED)
    damping = np.nan_to_num(
        least_damping(list(filter(None, loops)), factors / cap, goal.band_hz[0])[-1], nan=1
    )

    if len(falls := np.flatnonzero((damping[:-1] > 0) & (damping[1:] <= 0))):
        unstable_at = np.interp(0, -damping[falls[0] :][:2], factors[falls[0] :][:2])
        cap = max(float(unstable_at) / margin, low)
        binding = Binding(GainMargin.KEY, binding.generator, None, goal.gain_margin_db or 0.0)
    fine = np.geomspace(low, cap, 50 * _GAINS_TRIED)
    damping = np.interp(fine, factors, damping)
    best = damping.max()
    wanted = max(
        best - (1 - _SHARE_OF_BEST_DAMPING) * abs(best), formulation.enough * (goal.damping_ratio or -1)
    )
    chosen = fine[np.argmax(damping >= min(wanted, best))]
    found = Cap(abs(cap * vector[gains[0]]), binding, bool(damping[-1] == best))
    return _scaled(mapping, vector, chosen), found


def _scaled(mapping: ParameterMap, vector: Floats, factor: float) -> Floats:
    return np.where(np.isin(np.arange(len(vector)), mapping.gain_entries), factor * vector, vector)


def _cap_of_device(
    formulation: UnitFormulation, device: Device, vector: Floats, low: float, high: float
) -> tuple[float, Binding]:
    """The most that the limits allow, as a factor on the gains, whose bounds allow `low` to `high`."""
    site, first = device.mapping.sites[device.sites[0]], device.mapping.gain_entries[0]
    name = list(device.mapping.entries)[first][1]
    caps = [(high, Binding(name, site.generator, None, float(high * vector[first])))]

    def room(factor: float, limit: Limit) -> float:
        return (
            device.room([limit], device.scale.to_point(_scaled(device.mapping, vector, factor))) - CLEARANCE
        )

    for limit in formulation.attainable.limits:
        if isinstance(limit, Ceiling) and room(high, limit) < 0:
            # A figure need not be proportional to the gain, as a device may have a second one that is fixed.
            least = room(low, limit)
            cap = brentq(room, low, high, (limit,)) if least > 0 else low * math.exp(least)
            caps.append((cap, Binding(limit.KEY, site.generator, None, limit.setting(site))))
    return min(caps, key=lambda each: each[0])
