"""The linear model of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from psstune.base.arrays import Complexes, Floats, Indices, Mask


@dataclass(frozen=True)
class Loop:
    """What the stabilizers see:  dx/dt = a x + b u,  signals = c x."""

    a: Floats
    b: Floats
    c: Floats
    fixed: Complexes = field(default_factory=lambda: np.empty(0, complex))  # eigenvalues outside the loop


@dataclass(frozen=True)
class Plant:
    """dx/dt = a x + b u, with an input u at each machine's exciter."""

    a: Floats
    b: Floats
    signals: Floats  # a row for each of signal_names
    signal_names: tuple[str, ...]
    feedthrough: Mask  # the signals that an input reaches at once
    generators: tuple[str, ...]
    inertia: Floats  # 2H on the system's base
    speed_state: Indices  # for each generator; -1 for an infinite bus
    owner: Indices  # for each state, its generator or -1
    is_angle: Mask
    warnings: tuple[str, ...] = ()

    def signal(self, kind: str, generator: str) -> Floats:
        """A signal's row, which is zero for a generator that is out of service."""
        name = signal_name(kind, generator)
        if name not in self.signal_names:
            return np.zeros(len(self.a))
        row: Floats = self.signals[self.signal_names.index(name)]
        return row

    def has_feedthrough(self, kind: str, generator: str) -> bool:
        name = signal_name(kind, generator)
        return name in self.signal_names and bool(self.feedthrough[self.signal_names.index(name)])

    def input(self, generator: str) -> Floats:
        if generator not in self.generators:
            return np.zeros(len(self.a))
        return self.b[:, self.generators.index(generator)]

    def loop(self, generators: Sequence[str], signals: Sequence[tuple[str, str]]) -> Loop:
        """The loop through these generators' exciters and these (kind, generator) signals."""
        b = np.column_stack([self.input(generator) for generator in generators])
        c = np.array([self.signal(kind, generator) for kind, generator in signals])
        in_loop = np.zeros(len(self.a), bool)
        # Any input may be fed from any signal, so together they are one more node of the graph.
        graph = np.block(
            [[self.a != 0, np.any(b, axis=1, keepdims=True)], [c.any(axis=0), np.zeros(1, bool)]]
        )
        for block in coupled_blocks(graph):
            if block[-1] == len(self.a):
                in_loop[block[:-1]] = True
        fixed = eigenvalues(self.a[np.ix_(~in_loop, ~in_loop)])
        return Loop(self.a[np.ix_(in_loop, in_loop)], b[in_loop], c[:, in_loop], fixed)

    def without_angle_reference(self, rotors: Indices, followers: Indices) -> tuple["Plant", list[int]]:
        """Measure the angles of one island against one rotor, which removes the zero eigenvalue exactly.

        Left in, it pairs with the common speed, and rounding can split the pair into a false unstable
        mode. `followers` are other states that may turn with the rotors, such as a frequency meter's.
        An island with an infinite bus has no such eigenvalue and stays as it is. The state that was
        dropped, if any, comes back too.
        """
        turn = np.zeros(len(self.a))
        turn[rotors] = 1
        if len(followers):
            turn[followers] = np.linalg.lstsq(self.a[:, followers], -self.a @ turn, rcond=None)[0].round(6)
        scale = np.abs(self.a).max(axis=1) + 1e-9
        if not len(rotors) or np.any(np.abs(self.a @ turn) > 1e-6 * scale):
            return self, []
        reference = int(rotors[np.argmax(self.inertia[self.owner[rotors]])])
        kept = np.arange(len(self.a)) != reference
        plant = replace(
            self,
            a=(self.a - np.outer(turn, self.a[reference]))[np.ix_(kept, kept)],
            b=self.b[kept],
            signals=self.signals[:, kept],
            speed_state=self.speed_state - (self.speed_state > reference),
            owner=self.owner[kept],
            is_angle=self.is_angle[kept],
        )
        return plant, [reference]


def signal_name(kind: str, generator: str) -> str:
    return f"{kind}:{generator}"


def coupled_blocks(matrix: Floats | Mask) -> list[Indices]:
    """The sets of states that feed back on each other. Each set has eigenvalues of its own."""
    count, labels = connected_components(csr_array(matrix != 0), connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def eigenvalues(a: Floats) -> Complexes:
    blocks = [np.linalg.eigvals(a[np.ix_(block, block)]) for block in coupled_blocks(a)]
    return np.concatenate([np.empty(0, complex), *blocks])
