"""Tears a few units out of a large grid. Other settings of those units leave the rest exactly as it is.

So what has been worked out about the rest can be kept, and joined to each new set of controls.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.linear.model.descriptor import Arrays, Descriptor, Resolvent, digest_of
from psstune.linear.spectra.eigen import Eigenpairs


@dataclass(frozen=True)
class Couplings:
    """How strongly each of some modes is tied to the torn units."""

    values: Complexes
    driven: Complexes  # by each state that acts on the rest
    seen: Complexes  # in each variable that the units sense
    gains: Complexes  # of the units, at each eigenvalue


class Torn:
    """The units take in a few variables of the rest, and act on it through a few of their states."""

    def __init__(self, system: Descriptor, is_torn: Mask) -> None:
        self._system, self._states = system, np.flatnonzero(is_torn)
        others = np.setdiff1d(np.arange(system.j.shape[0]), self._states)
        rows, columns = system.j[self._states], system.j[:, self._states][others]
        self._a: Floats = rows[:, self._states].toarray()
        self._sensed: Indices = np.flatnonzero(abs(rows[:, others]).sum(axis=0))  # in the rest
        self._sensed_in_whole: Indices = others[self._sensed]
        self._acting: Indices = np.flatnonzero(abs(columns).sum(axis=0))
        self._into_units: Floats = rows[:, self._sensed_in_whole].toarray()
        self._into_rest = sparse.csr_array(columns[:, self._acting])
        self._rest = replace(system, b=system.b[:, :0], c=system.c[:0]).restricted(~is_torn)
        self._ports = f"{self._sensed.tolist()} {digest_of(self._into_rest)}"

    @property
    def key(self) -> str:
        """The same for two systems only if they differ in nothing but the torn units' own equations."""
        return f"{digest_of(self._rest.j)} {self._ports}"

    def _gains(self, s: Complexes) -> Complexes:
        """From what the units sense to the states that act, at each s."""
        states = np.linalg.solve(s[:, None, None] * np.eye(len(self._a)) - self._a, self._into_units[None])
        return np.asarray(states[:, self._acting], complex)

    def log_determinants(self, s: Complexes) -> Complexes:
        """Of the whole system's s − a, at each s. NaN throughout if a part is singular at one."""

        def of_rest() -> Arrays:
            resolvent, picked = Resolvent(self._rest), np.zeros((self._rest.j.shape[0], len(self._sensed)))
            picked[self._sensed, np.arange(len(self._sensed))] = 1
            logarithms, responses = [], []
            for each in s:
                logarithm, solve = resolvent.factors(each)
                logarithms.append(logarithm)
                responses.append(solve(picked, transposed=True).T @ self._into_rest)
            return [np.array(logarithms), np.array(responses)]

        try:
            rest, responses = self._rest.remembered(f"torn at {self._ports} {s.tolist()}", of_rest)
            loop = np.eye(len(self._sensed)) - responses @ self._gains(s)
        except (ArithmeticError, np.linalg.LinAlgError):
            return np.full(len(s), np.nan, complex)
        units = s[:, None, None] * np.eye(len(self._a)) - self._a
        return np.asarray(rest + _log_determinants(units) + _log_determinants(loop))

    def couplings(self, pairs: Eigenpairs) -> Couplings:
        """Of the modes that have a left eigenvector, which a defective one lacks."""
        kept = pairs.left.any(axis=1)
        values, (right, left) = pairs.values[kept], np.zeros((2, self._system.size, kept.sum()), complex)
        right[pairs.states], left[pairs.states] = pairs.right[:, kept], pairs.left[kept].T
        own = left[self._states]
        driven = (values * own - self._a.T @ own)[self._acting]
        seen = self._system.completed(right)[self._sensed_in_whole]
        return Couplings(values, driven.T, seen.T, self._gains(values))

    def shifts(self, earlier: Couplings) -> Complexes:
        """How far each mode of a system with the same key has moved, in 1/s and to first order."""
        changes = self._gains(earlier.values) - earlier.gains
        return np.asarray(np.einsum("ma,mas,ms->m", earlier.driven, changes, earlier.seen))


def _log_determinants(matrices: Complexes) -> Complexes:
    signs, sizes = np.linalg.slogdet(matrices)
    return np.asarray(sizes + 1j * np.angle(signs))
