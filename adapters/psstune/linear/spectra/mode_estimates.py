"""Estimates the weak modes of a changed grid from those of the intact one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.linear.model.descriptor import Descriptor
from psstune.linear.spectra.eigen import Eigensystem, damping_ratios

_WEAKEST, _MOST_TOUCHED, _ENTRIES = 8, 16, 300


@dataclass(frozen=True)
class ModeEstimator:
    """A Rayleigh-Ritz projection, with the changed network solved exactly.

    It follows the weakest modes, and those that the change touches most.
    """

    intact: sparse.csr_array
    values: Complexes
    right: Complexes  # both over all variables, with a column for each mode
    left: Complexes
    weights: tuple[Floats, Floats]  # how much each row and each column matters to them

    @classmethod
    def of(cls, system: Descriptor, found: Eigensystem) -> "ModeEstimator":
        pairs, size = max(found.pairs, key=lambda each: len(each.states)), system.size
        right, left = np.zeros((2, size, len(pairs.values)), complex)
        right[pairs.states], left[pairs.states] = pairs.right, pairs.left.T
        transposed = Descriptor(sparse.csr_array(system.j.T), system.b, system.c, system.factorization)
        right, left = system.completed(right), transposed.completed(left)
        return cls(system.j, pairs.values, right, left, (np.abs(left).max(axis=1), np.abs(right).max(axis=1)))

    def _touched(self, changed: Descriptor) -> Floats:
        """Each mode's shift to first order, over its size. It is zero if the buses are not the same."""
        if changed.j.shape != self.intact.shape:
            return np.zeros(len(self.values))
        change = (changed.j - self.intact).tocoo()
        (rows, columns), weights = change.coords, self.weights
        largest = np.argsort(-np.abs(change.data) * weights[0][rows] * weights[1][columns])[:_ENTRIES]
        shifts = change.data[largest] @ (self.left[rows[largest]] * self.right[columns[largest]])
        return np.asarray(np.abs(shifts / self.values))

    def estimate(self, changed: Descriptor, same: Indices) -> Complexes:
        """`same` has each state's place in the intact grid, or -1."""
        ratios = damping_ratios(self.values)
        risks = self._touched(changed) / (ratios - ratios.min() + 0.02)
        chosen = np.union1d(np.argsort(ratios)[:_WEAKEST], np.argsort(-risks)[:_MOST_TOUCHED])
        right, left = (each[:, chosen][same] * (same >= 0)[:, None] for each in (self.right, self.left))
        rates = changed.j[: changed.size] @ changed.completed(right)
        # A mode whose units have gone is gone too.
        present = np.abs(np.sum(left * right, axis=0)) > 0.5

        def projected(vectors: Complexes) -> Complexes:
            own, mirrored = (left[:, present].T @ each[:, present] for each in (vectors, vectors.conj()))
            return np.block([[own, mirrored], [mirrored.conj(), own.conj()]])

        values: Complexes = np.linalg.eigvals(np.linalg.solve(projected(right), projected(rates)))
        return values
