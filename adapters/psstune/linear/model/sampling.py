"""Samples of a grid's frequency response, as a few units see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from psstune.base.arrays import Complexes, Floats
from psstune.linear.model.plant import Plant, Signal, signal_name

_SWINGS_RAD_S, _EVERYTHING_RAD_S = (1.0, 25.0), (0.01, 2_000.0)


def sample_frequencies(least_damping: float, lowest: float = 0.0) -> Floats:
    """Close enough, where rotors swing, to show any pole with this damping."""
    edges = (_EVERYTHING_RAD_S[0], *_SWINGS_RAD_S, _EVERYTHING_RAD_S[1])
    steps = (0.5, 0.6 * least_damping, 0.25)
    parts = [
        np.geomspace(low, high, math.ceil(math.log(high / low) / step), endpoint=False)
        for low, high, step in zip(edges, edges[1:], steps, strict=False)
    ]
    omega = np.concatenate(parts)
    return omega[omega >= lowest]


OMEGA = sample_frequencies(0.1)


@dataclass(frozen=True)
class Samples:
    """At each of OMEGA. The inputs are the units' exciters, and then their shafts.

    One set serves all who ask, as each frequency costs a large grid a factorization.
    """

    names: tuple[str, ...]  # of the signals
    signals: Complexes

    @classmethod
    def of(cls, plant: Plant, generators: Sequence[str]) -> "Samples":
        rows = [row for row, name in enumerate(plant.signal_names) if name.partition(":")[2] in generators]
        inputs = sparse.hstack([plant.between(generators, []).b, shafts(plant, generators)], format="csr")
        system = replace(plant.system, b=inputs, c=plant.system.c[np.array(rows, np.intp)])
        return cls(tuple(plant.signal_names[row] for row in rows), system.response(1j * OMEGA))

    def to(self, signals: Sequence[Signal]) -> Complexes:
        """A unit that is out of service gives zeros."""
        chosen = np.array([[signal_name(*each) == name for name in self.names] for each in signals], float)
        return np.asarray(chosen @ self.signals)


def shafts(plant: Plant, generators: Sequence[str]) -> sparse.csr_array:
    """A column for each unit, into its speed."""
    columns = sparse.lil_array((plant.system.size, len(generators)))
    for number, name in enumerate(generators):
        if name in plant.generators:
            columns[plant.speed_state[plant.generators.index(name)], number] = 1
    return sparse.csr_array(columns)
