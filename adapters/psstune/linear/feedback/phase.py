"""The path from a rotor's speed, through a stabilizer's input and the exciter, to electrical torque."""

from collections.abc import Sequence

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.model.plant import Plant, Signal

PHASE_FREQUENCIES_HZ = np.geomspace(0.1, 2.0, 25)  # at which results give the phase
_STEADY_RAD_S = 0.01


def torque_paths(plant: Plant, signals: Sequence[Signal], omega: Floats) -> Complexes:
    """For each ω and each (kind, generator): torque for unit speed, with a unit stabilizer on that signal.

    A stabilizer H adds pure damping where H times this path is real and positive. The exciter's part is
    taken with every rotor held still, as in classical phase compensation. The signal's part is its
    response over the speed's, both to the generator's own exciter: 1 for speed, about 2Hs for power.
    """
    held = plant.is_angle.copy()
    held[plant.speed_state[plant.speed_state >= 0]] = True
    generators = [generator for _, generator in signals]
    system = plant.between(generators, [("torque", generator) for generator in generators]).restricted(~held)
    return np.diagonal(system.response(1j * omega), axis1=1, axis2=2) * speed_ratios(plant, signals, omega)


def excitation_phases(plant: Plant, generator: str, omega: Floats) -> Floats:
    """The phase from a unit's voltage reference to its flux, in radians: what a sweep on site measures.

    That is the torque's phase, but for the half turn of a unit that motors. A unit that is out has NaN.
    """
    slowest, *paths = torque_paths(plant, [("speed", generator)], np.append(_STEADY_RAD_S, omega))[:, 0]
    return np.where(slowest != 0, np.angle(np.sign(slowest.real) * np.array(paths)), np.nan)


def speed_ratios(plant: Plant, signals: Sequence[Signal], omega: Floats) -> Complexes:
    """For each ω: each signal's response over that of its generator's speed, both to its own exciter."""
    if all(kind == "speed" for kind, _ in signals):
        return np.tile([complex(plant.has_signal(each)) for each in signals], (len(omega), 1))
    generators, count = [generator for _, generator in signals], len(signals)
    responses = plant.between(generators, [*signals, *(("speed", each) for each in generators)]).response(
        1j * omega
    )
    signal, speed = (np.diagonal(responses, -offset, axis1=1, axis2=2) for offset in (0, count))
    ratios: Complexes = np.divide(signal, speed, out=np.zeros_like(signal), where=speed != 0)
    return ratios


def phase_degrees(response: Complexes) -> Floats:
    """Unwrapped along each column, which becomes a row. No output has no phase."""
    phase = np.degrees(np.unwrap(np.angle(response), axis=0)).T
    phase -= 360 * np.round(np.median(phase, axis=1, keepdims=True) / 360)
    return np.where(response.T != 0, phase, np.nan)
