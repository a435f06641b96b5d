"""What the tuned stabilizers see of a plant:  dx/dt = a x + b u,  signals = c x."""

import math
from dataclasses import dataclass, field

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.model.descriptor import Arrays, Descriptor, Resolvent
from psstune.linear.spectra.eigen import (
    SPARSE_PAYS,
    Eigensystem,
    dense_eigensystem,
    sparse_eigensystem,
)
from psstune.linear.spectra.following import Relative
from psstune.linear.spectra.modal_form import ModalForm
from psstune.linear.spectra.region import Region

_WEAK = 0.25  # of a dense loop, the modes with less damping count as weak
_ANY_BAND = (0.0, 1.0)


@dataclass(frozen=True)
class Loop:
    a: Floats
    b: Floats
    c: Floats
    fixed: Complexes = field(default_factory=lambda: np.empty(0, complex))  # eigenvalues outside the loop


@dataclass(frozen=True)
class FullLoop:
    """With every state. If it is large, only its eigenvalues in the region are ever found."""

    system: Descriptor
    fixed: Complexes
    region: Region | None
    relative: Relative | None = None  # from which those can be followed

    @classmethod
    def of(cls, system: Descriptor, region: Region) -> "FullLoop":
        coupled = system.coupled(through_ports=True)
        fixed = [np.linalg.eigvals(matrix) for _, matrix in system.blocks_outside(coupled)]
        is_large = coupled.sum() > SPARSE_PAYS
        return cls(
            system.restricted(coupled),
            np.concatenate([[], *fixed], dtype=complex),
            region if is_large else None,
        )

    def dense(self) -> Loop:
        return Loop(*self.system.dense(), self.fixed)

    @property
    def weak_region(self) -> Region:
        """Where `poles` has all of them."""
        return self.region or Region(_ANY_BAND, _WEAK, _WEAK)

    def poles(self, band_hz: tuple[float, float]) -> tuple[ModalForm, Eigensystem]:
        """The weak ones and, if it is small, all in the band; one of each conjugate pair."""

        def wanted(values: Complexes) -> np.ndarray:
            is_weak = self.weak_region.holds(values + 1e-4)
            is_in_reach = (values.imag > 0) & (values.imag <= math.tau * band_hz[1]) & (self.region is None)
            return np.asarray((values.imag >= 0) & (is_weak | is_in_reach))

        def solved() -> Arrays:
            system, region = self.system, self.region
            relative = self.relative and self.relative.beside(self.fixed)
            found = (
                sparse_eigensystem(system, region, wanted, relative=relative)
                if region
                else dense_eigensystem(system.dense()[0], wanted)
            )
            form = _port_form(system, found)
            return [form.poles, form.inputs, form.outputs, found.values, np.array(found.is_complete)]

        question = f"poles {self.region} {band_hz} {bool(self.relative)}"
        *form, values, is_complete = self.system.remembered(question, solved)
        return ModalForm(*form), Eigensystem(values, [], self.region, bool(is_complete))


def _port_form(system: Descriptor, found: Eigensystem) -> ModalForm:
    poles = np.concatenate([[], *(pairs.values for pairs in found.pairs)], dtype=complex)
    right, left = np.zeros((2, system.size, len(poles)), complex)
    first = 0
    for pairs in found.pairs:
        columns = slice(first, first := first + len(pairs.values))
        right[pairs.states, columns], left[pairs.states, columns] = pairs.right, pairs.left.T
    # One step of inverse iteration carries each vector on into the other blocks, and the network.
    resolvent = Resolvent(system)
    inputs, outputs = (
        np.zeros((len(poles), system.b.shape[1]), complex),
        np.zeros((system.c.shape[0], len(poles)), complex),
    )
    for number, pole in enumerate(poles):
        solve = resolvent.at(pole + 1e-9 * (1 + abs(pole)))
        carried = solve(right[:, number])
        # The growth is measured, as a pole in a cluster may be off by as much as the step.
        growth = left[:, number] @ carried[: system.size] or np.inf
        outputs[:, number] = system.c @ carried / growth
        inputs[number] = solve(left[:, number], transposed=True)[: system.size] @ system.b / growth
    return ModalForm(poles, inputs, outputs)
