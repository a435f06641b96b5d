"""The linear model of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from psstune.base.arrays import Floats, Indices, Mask
from psstune.linear.model.descriptor import Descriptor

Signal = tuple[str, str]  # its kind, and its generator


@dataclass(frozen=True)
class Plant:
    """A system with an input at each machine's exciter, and an output for each of `signal_names`."""

    system: Descriptor
    signal_names: tuple[str, ...]
    feedthrough: Mask  # the signals that an input reaches at once
    generators: tuple[str, ...]
    inertia: Floats  # 2H on the system's base
    speed_state: Indices  # for each generator; -1 for an infinite bus
    owner: Indices  # for each state, its place in `owners`
    is_angle: Mask
    state_names: tuple[str, ...]  # such as "GENROU.omega:31"
    saturation: (
        Indices  # for each generator: 1 if its regulator starts on its ceiling, -1 on its floor, else 0
    )
    warnings: tuple[str, ...] = ()
    other_owners: tuple[str, ...] = ()  # inverter plants, and devices of no generator, such as motors

    @property
    def owners(self) -> tuple[str, ...]:
        """What the states belong to. A generator's controls, its stabilizer too, count as part of it."""
        return (*self.generators, *self.other_owners)

    def free_direction(self, generator: str) -> int:
        """The sign of a step in the voltage reference that the exciter can follow."""
        return -1 if self.saturation[self.generators.index(generator)] > 0 else 1

    def has_signal(self, signal: Signal) -> bool:
        return signal_name(*signal) in self.signal_names

    def has_feedthrough(self, signal: Signal) -> bool:
        return self.has_signal(signal) and bool(
            self.feedthrough[self.signal_names.index(signal_name(*signal))]
        )

    def between(self, generators: Sequence[str], signals: Sequence[Signal]) -> Descriptor:
        """From these generators' exciters to these signals. A unit that is out of service gives zeros."""
        inputs = _selection(generators, self.generators)
        outputs = _selection([signal_name(*each) for each in signals], self.signal_names)
        return replace(self.system, b=sparse.csr_array(self.system.b @ inputs.T), c=outputs @ self.system.c)

    def without_angle_reference(self, turning: Indices, followers: Indices) -> tuple["Plant", list[int]]:
        """Measure the angles of one island against one rotor, which removes the zero eigenvalue exactly.

        Left in, it pairs with the common speed, and rounding can split the pair into a false unstable
        mode. `turning` are its rotor and bus angles, and `followers` other states that may turn with them,
        such as a frequency meter's. An island with an infinite bus has no such eigenvalue and stays as it
        is. The state that was dropped, if any, comes back too.
        """
        j, size = self.system.j, self.system.size
        rotors, turn = turning[turning < size], np.zeros(j.shape[0])
        turn[turning] = 1
        among, drift = j[followers][:, followers], (j @ turn)[followers]
        devices = connected_components(among)[1] if len(followers) else followers
        for device in np.unique(devices[np.abs(drift) > 1e-9]):
            own = np.flatnonzero(devices == device)
            turn[followers[own]] = np.linalg.lstsq(among[own][:, own].toarray(), -drift[own])[0].round(6)
        scale = abs(j).max(axis=1).toarray().ravel() + 1e-9
        if not len(rotors) or np.any(np.abs(j @ turn) > 1e-7 * scale + 2e-8):
            return self, []
        reference = int(rotors[np.argmax(self.inertia[self.owner[rotors]])])
        kept, turn[size:] = np.arange(size) != reference, 0
        relative = replace(self.system, j=j - sparse.csr_array(turn[:, None]) @ j[[reference]])
        plant = replace(
            self,
            system=relative.restricted(kept),
            speed_state=self.speed_state - (self.speed_state > reference),
            owner=self.owner[kept],
            is_angle=self.is_angle[kept],
            state_names=self.state_names[:reference] + self.state_names[reference + 1 :],
        )
        return plant, [reference]


def signal_name(kind: str, generator: str) -> str:
    return f"{kind}:{generator}"


def _selection(wanted: Sequence[str], names: Sequence[str]) -> sparse.csr_array:
    chosen = sparse.lil_array((len(wanted), len(names)))
    for row, name in enumerate(wanted):
        if name in names:
            chosen[row, names.index(name)] = 1
    return sparse.csr_array(chosen)
