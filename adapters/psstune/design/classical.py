"""Phase compensation: each stabilizer's lead cancels the lag through its exciter and machine."""

import math
from collections import defaultdict

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.goal import needed_shift
from psstune.design.mapping import ParameterMap
from psstune.linear.feedback.controllability import OpenModes
from psstune.linear.feedback.phase import torque_paths
from psstune.linear.model.plant import Plant
from psstune.optimizers.interface import Design
from psstune.study.schema import Goal

_MOST_PER_STAGE = math.radians(70)  # more lead than this takes a ratio of over 30
_LEAST_DAMPING_SHIFT = 0.03  # what a mode that needs nothing is still given, as a share of its frequency


def phase_compensation(mapping: ParameterMap, goal: Goal, plant: Plant, modes: OpenModes) -> Design:
    """Each stabilizer is set for the mode that it can help most, with the gain that would just fix it."""
    low, high = mapping.value_bounds()
    values = np.where(low > 0, np.sqrt(np.abs(low * high)), (low + high) / 2)
    needed = np.maximum(needed_shift(goal, modes.eigenvalues), _LEAST_DAMPING_SHIFT * modes.eigenvalues.imag)
    # How much of each mode's damping can come from each signal.
    influence = np.abs(modes.residues) / (np.abs(modes.residues).sum(axis=1, keepdims=True) + 1e-300)
    for number, chain in enumerate(mapping.controller.chains if len(needed) else ()):
        signal = int(np.flatnonzero(mapping.controller.signal_owner == number)[0])
        gain, residues = chain.gains[0], np.abs(modes.residues[:, signal])
        mode = int(np.argmax(influence[:, signal] * residues * needed))
        omega = float(modes.eigenvalues[mode].imag)
        sign = -1.0 if abs(low[gain]) > abs(high[gain]) else 1.0
        path = sign * torque_paths(plant, [mapping.signals[signal]], np.array([omega]))[0, 0]
        for washout, corner in chain.washouts:
            path *= (1j * omega + corner) / (1 + 1j * omega * values[washout])
        # A slow exciter can lag by more than half a turn; a power input leads by less than three eighths.
        _set_stages(
            values,
            low,
            high,
            chain.stages,
            omega,
            (math.pi * 3 / 4 - np.angle(path)) % math.tau - math.pi * 3 / 4,
        )

        values[list(chain.gains)] = np.clip(0, low, high)[list(chain.gains)]
        values[gain] = 1.0
        unit = np.eye(len(mapping.signals), dtype=complex)[[signal]]
        strength = abs(mapping.controller.response(values, np.array([1j * omega]), unit)[0, number])
        wanted = needed[mode] * influence[mode, signal] / (residues[mode] * strength + 1e-300)
        limit = mapping.sites[number].limit(goal, "max_high_frequency_gain")
        wanted = min(wanted, 0.99 * limit / (mapping.high_frequency_gains(values)[number] + 1e-300))
        values[gain] = np.clip(sign * wanted, low[gain], high[gain])

    members = defaultdict(list)
    for (number, name), position in mapping.positions.items():
        members[mapping.sites[number].group, name].append(values[position])
    vector = np.clip([np.mean(members[key]) for key in mapping.entries], mapping.lower, mapping.upper)
    return Design(vector, mapping.gain_entries)


def _set_stages(
    values: Floats,
    low: Floats,
    high: Floats,
    stages: tuple[tuple[int, int], ...],
    omega: float,
    lead_rad: float,
) -> None:
    """Share the lead among the stages. What the bounds deny to one goes to those after it."""

    def time_for(angle: float, position: int) -> float:
        return float(np.clip(math.tan(np.clip(angle, 0, 1.55)) / omega, low[position], high[position]))

    fixed_first = sorted(stages, key=lambda stage: any(low[position] < high[position] for position in stage))
    for done, (lead, lag) in enumerate(fixed_first):
        share = float(np.clip(lead_rad / (len(stages) - done), -_MOST_PER_STAGE, _MOST_PER_STAGE))
        values[lag] = time_for(math.pi / 4 - share / 2, lag)  # puts the stage's peak at this frequency
        values[lead] = time_for(share + math.atan(omega * values[lag]), lead)
        values[lag] = time_for(math.atan(omega * values[lead]) - share, lag)
        lead_rad -= math.atan(omega * values[lead]) - math.atan(omega * values[lag])
