"""The path from a rotor's speed, through a stabilizer's input and the exciter, to electrical torque."""

from collections.abc import Sequence

import numpy as np

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.linear.model.plant import Plant, Signal

PHASE_FREQUENCIES_HZ = np.geomspace(0.1, 2.0, 25)  # at which results give the phase
_CALM_DEG = 10


def torque_paths(plant: Plant, signals: Sequence[Signal], omega: Floats) -> Complexes:
    """For each ω and each (kind, generator): torque for unit speed, with a unit stabilizer on that signal.

    A stabilizer H adds pure damping where H times this path is real and positive. The exciter's part is
    taken with every rotor held still, as in classical phase compensation. The signal's part is its
    response over the speed's, both to the generator's own exciter: 1 for speed, about 2Hs for power.
    """
    generators = [generator for _, generator in signals]
    system = plant.between(generators, [("torque", generator) for generator in generators])
    torques = system.restricted(~_rotors(plant)).response(1j * omega)
    return np.diagonal(torques, axis1=1, axis2=2) * speed_ratios(plant, signals, omega)


def voltage_phases(plant: Plant, generator: str, omega: Floats) -> tuple[Floats, Mask]:
    """Give the phase from a unit's voltage reference to its terminals in degrees, as a sweep on site does.

    The second part tells where the rotor's swing hardly turns that phase, so that it shows the exciter's lag.
    """
    system = plant.between([generator], [("voltage", generator)])
    free, held = (each.response(1j * omega)[:, 0, 0] for each in (system, system.restricted(~_rotors(plant))))
    is_calm = (np.abs(np.angle(free * held.conj(), deg=True)) < _CALM_DEG) & (free != 0)
    return np.angle(free, deg=True), is_calm


def _rotors(plant: Plant) -> Mask:
    states = plant.is_angle.copy()
    states[plant.speed_state[plant.speed_state >= 0]] = True
    return states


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
