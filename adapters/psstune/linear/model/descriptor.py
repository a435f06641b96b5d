"""A linear model that keeps the network's equations, and so stays sparse."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.base.errors import InputError

Arrays = list[Any]
Store = Callable[[str, Callable[[], Arrays]], Arrays]  # gives what it has under a key, or makes and keeps it


class Solver(Protocol):
    def __call__(self, right_side: Any, transposed: bool = False) -> Any: ...


class Factors(Solver, Protocol):
    def log_determinant(self) -> complex: ...


class Factorization(Protocol):
    """For matrices of one pattern. `factor` takes their values, and raises ArithmeticError if singular."""

    def factor(self, values: Any) -> Factors: ...


@dataclass(frozen=True)
class Descriptor:
    """With z = (x, y):  (dx/dt, 0) = j z + (b u, 0),  and the outputs are  c z."""

    j: sparse.csr_array
    b: sparse.csr_array
    c: sparse.csr_array
    factorization: Callable[[sparse.csc_array], Factorization]
    store: Store | None = None  # for a large system, whose answers are worth keeping

    def remembered(self, question: str, answer: Callable[[], Arrays]) -> Arrays:
        """From the store, if exactly this system has been asked this before."""
        if self.store is None:
            return answer()
        return self.store(f"{question} {digest_of(self.j, self.b, self.c)}", answer)

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.b.shape[0])

    def network_solver(self) -> Callable[[Any], Any]:
        """What solves the algebraic equations for a real or complex right side."""
        try:
            factors = splu(sparse.csc_array(self.j[self.size :, self.size :]), relax=1, panel_size=1)
        except (RuntimeError, ValueError):
            raise InputError(
                "the linearized equations are singular; look for a zero gain or time constant"
            ) from None
        return lambda side: (
            factors.solve(side.real) + 1j * factors.solve(side.imag)
            if np.iscomplexobj(side)
            else factors.solve(side)
        )

    def completed(self, states: Any) -> Any:
        """z, for each column of states."""
        return np.vstack([states, -self.network_solver()(self.j[self.size :, : self.size] @ states)])

    def dense(self) -> tuple[Floats, Floats, Floats]:
        """a, b and c of the usual state-space form."""
        size = self.size
        rows, into_network = sparse.vstack([self.j[:size], self.c], format="csr"), self.j[size:, :size]
        # Only the network's response from where states act on it to where it is sensed is needed.
        fed, sensed = np.flatnonzero(np.diff(into_network.indptr)), np.unique(rows[:, size:].indices)
        injections = np.zeros((into_network.shape[0], len(fed)), order="F")
        injections[fed, np.arange(len(fed))] = 1
        network = self.network_solver()(injections)[sensed]
        both = rows[:, :size].toarray()
        both -= rows[:, size + sensed] @ (network @ into_network[fed])
        return both[: self.size], self.b.toarray(), both[self.size :]

    def restricted(self, states: Mask) -> "Descriptor":
        """With the other states held at zero."""
        kept = np.pad(states, (0, self.j.shape[0] - self.size), constant_values=True)
        return replace(self, j=self.j[kept][:, kept], b=self.b[states], c=self.c[:, kept])

    def coupled(self, through_ports: bool = False) -> Mask:
        """The states that both act on the network and feel it. The ports may count as part of it.

        Every other state is in a small block with eigenvalues of its own, such as an unused integrator.
        """
        size, links = self.size, self.j != 0
        feel, act = links[:size, size:].sum(axis=1), links[size:, :size].sum(axis=0)
        if through_ports:
            feel, act = feel + (self.b != 0).sum(axis=1), act + (self.c[:, :size] != 0).sum(axis=0)
        graph = sparse.block_array([[links[:size, :size], feel[:, None] > 0], [act[None] > 0, None]])
        labels = connected_components(graph, connection="strong")[1]
        found: Mask = labels[:size] == labels[size]
        return found

    def blocks_outside(self, coupled: Mask) -> Iterator[tuple[Indices, Floats]]:
        """The states and the matrix of each such block."""
        states = np.flatnonzero(~coupled)
        matrix = self.j[states][:, states]
        diagonal = matrix.diagonal()
        for block in coupled_blocks(matrix):
            yield (
                states[block],
                matrix[block][:, block].toarray() if len(block) > 1 else diagonal[block, None],
            )

    def response(self, s: Complexes) -> Complexes:
        """The transfer matrix at each s."""

        def solved() -> Arrays:
            resolvent, inputs = Resolvent(self), self.b.toarray()
            return [np.array([self.c @ resolvent.at(each)(inputs) for each in s])]

        return np.asarray(self.remembered(f"response at {s.tolist()}", solved)[0])


class Resolvent:
    """(s − a)⁻¹, by sparse factors of the whole descriptor."""

    def __init__(self, system: Descriptor) -> None:
        self._size, self._total = system.size, system.j.shape[0]
        is_state = np.arange(self._total) < self._size
        # The imaginary part marks where s goes.
        self._entries = sparse.csc_array(sparse.diags_array(1j * is_state) - system.j)
        self._entries.sum_duplicates()
        self._factorize, self._factorization = system.factorization, system.factorization(self._entries)

    def at(self, s: complex) -> Solver:
        """The solver takes the states' part of a right side, and gives all of z."""
        entries = self._entries.data
        try:
            solve = self._factorization.factor(entries.real + s * entries.imag)
        except ArithmeticError:  # s is an eigenvalue to the last bit
            solve = self._factorization.factor(entries.real + (s + 1e-9 * (1 + abs(s))) * entries.imag)

        def padded(right_side: Any, transposed: bool = False) -> Any:
            whole = np.zeros((self._total, *right_side.shape[1:]), complex, order="F")
            whole[: self._size] = right_side
            return solve(whole, transposed)

        return padded

    def factors(self, s: complex) -> tuple[complex, Solver]:
        """The logarithm of det(s − a), and a solver for whole right sides. ArithmeticError if singular."""
        entries = self._entries.data
        factors = self._factorization.factor(entries.real + s * entries.imag)
        return factors.log_determinant() - self._networks_log_determinant, factors

    @cached_property
    def _networks_log_determinant(self) -> complex:
        network = self._entries[self._size :, self._size :]
        return self._factorize(network).factor(network.data).log_determinant() if network.nnz else 0j


def digest_of(*matrices: sparse.csr_array) -> str:
    """It depends on their values alone, and not on how they are stored."""
    digest = hashlib.sha256()
    for matrix in (each.sorted_indices() for each in matrices):
        matrix.eliminate_zeros()
        for part in (matrix.indices, matrix.indptr, matrix.shape):
            digest.update(np.asarray(part, np.int64).tobytes())
        digest.update(matrix.data.tobytes())
    return digest.hexdigest()


def coupled_blocks(matrix: Any) -> list[Indices]:
    """The sets of states that feed back on each other. Each set has eigenvalues of its own."""
    if not matrix.shape[0]:
        return []
    labels = connected_components(sparse.csr_array(matrix != 0), connection="strong")[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
