"""The path from a rotor's speed, through a stabilizer's input and the exciter, to electrical torque."""

from collections.abc import Sequence

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.plant import Plant


def torque_paths(plant: Plant, signals: Sequence[tuple[str, str]], omega: Floats) -> Complexes:
    """For each ω and each (kind, generator): torque for unit speed, with a unit stabilizer on that signal.

    A stabilizer H adds pure damping where H times this path is real and positive. The exciter's part is
    taken with every rotor held still, as in classical phase compensation. The signal's part is its
    response over the speed's, both to the generator's own exciter: 1 for speed, about 2Hs for power.
    """
    inputs = np.column_stack([plant.input(generator) for _, generator in signals])
    measured = np.array([plant.signal(kind, generator) for kind, generator in signals])
    speeds = np.array([plant.signal("speed", generator) for _, generator in signals])
    torques = np.array([plant.signal("torque", generator) for _, generator in signals])
    held = plant.is_angle.copy()
    held[plant.speed_state[plant.speed_state >= 0]] = True

    paths = _own_responses(plant.a[np.ix_(~held, ~held)], inputs[~held], [torques[:, ~held]], omega)[0]
    if any(kind != "speed" for kind, _ in signals):
        signal, speed = _own_responses(plant.a, inputs, [measured, speeds], omega)
        paths *= np.divide(signal, speed, out=np.zeros_like(signal), where=speed != 0)
    return paths


def _own_responses(a: Floats, b: Floats, outputs: list[Floats], omega: Floats) -> list[Complexes]:
    """For each output matrix, the response of its row i to input i."""
    states = np.array([np.linalg.solve(1j * each * np.eye(len(a)) - a, b) for each in omega])
    return [np.einsum("in,wni->wi", c, states) for c in outputs]
