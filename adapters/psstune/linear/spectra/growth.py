"""A quick look for an eigenvalue that grows, real or oscillating, at any speed."""

import cmath
import math
from collections.abc import Mapping
from enum import IntEnum, auto

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.model.descriptor import Descriptor, Resolvent, Solver
from psstune.linear.spectra.eigen import ROUNDING, eigenvalues, is_stable
from psstune.linear.spectra.weak_eigenvalues import spectral_radius

_DENSE_PAYS = 300  # states
_SLOWEST = 1e-2  # 1/s; the centre there also sees what is slower
_SPACING, _DIRECTION = (
    5.0,
    cmath.rect(1, math.radians(60)),
)  # of the centres, on a ray through the right half-plane
_REACH = 3.0  # a centre answers for the eigenvalues whose size is within this factor of its own
_ROUNDS, _STEPS, _CLOSER_STEPS, _CLOSER_LOOKS = 20, (8, 30), 10, 3
_SETTLED = 1e-8  # an error, as a share of the eigenvalue


class Growth(IntEnum):
    """From the best to the worst."""

    NOT_SEEN = auto()  # which does not show stability
    SUSPECTED = auto()  # something lies near the axis or right of it, and could not be pinned down
    FOUND = auto()


def look_for_growth(system: Descriptor) -> Growth:
    """A small system is solved. In a large one, a random state is left to evolve until what is well damped
    has died out. A few steps of shift-invert Arnoldi then find the eigenvalues of what is left.

    An oscillation that barely grows can stay hidden among many weak ones of about its frequency.
    """
    if system.size <= _DENSE_PAYS:
        return Growth.NOT_SEEN if is_stable(eigenvalues(system.dense()[0])) else Growth.FOUND
    coupled = system.coupled()
    blocks = (block for _, block in system.blocks_outside(coupled))
    outside = [np.linalg.eigvals(block) if len(block) > 1 else block[0] for block in blocks]
    if not is_stable(np.concatenate([np.empty(0, complex), *outside]).astype(complex)):
        return Growth.FOUND
    system, rng = system.restricted(coupled), np.random.default_rng(0)
    resolvent, fastest = Resolvent(system), max(spectral_radius(system, rng), 1.0)
    count = 1 + math.ceil(math.log(fastest / _SLOWEST, _SPACING))
    centres = _SLOWEST * _DIRECTION * _SPACING ** np.arange(count)
    solvers = {centre: resolvent.at(centre) for centre in centres.tolist()}
    start, outcome = _evolved(rng.standard_normal(system.size), solvers), Growth.NOT_SEEN
    for centre, solve in solvers.items():
        for value, error, vector in _suspects(solve, centre, start):
            found = _look_closer(resolvent, value, error, vector)
            if found is Growth.FOUND:
                return found
            if found is Growth.SUSPECTED:
                outcome = found
    return outcome


def _evolved(state: Floats, solvers: Mapping[complex, Solver]) -> Floats:
    """By all-pass filters, (a + p)(a + p*) / (a − p)(a − p*) for each centre p.

    Each one magnifies every mode that grows, and shrinks every mode that decays. Together they act on a mode
    by its damping ratio, whatever its speed.
    """
    for _ in range(_ROUNDS):
        for centre, solve in solvers.items():
            residue = 2 * centre * centre.real / (1j * centre.imag)
            state = state - 2 * (residue * solve(state)[: len(state)]).real
        state = state / np.linalg.norm(state)
    return state


def _suspects(solve: Solver, centre: complex, start: Floats) -> list[tuple[complex, float, Complexes]]:
    """The Ritz pairs that could be right of the axis. Where there are any, more steps clear most of them."""
    for steps in _STEPS:
        values, errors, vectors = _ritz_pairs(solve, centre, start, steps)
        # One that is farther, or a conjugate, is seen better from elsewhere.
        sizes = np.maximum(np.abs(values), _SLOWEST) / abs(centre)
        is_near = (sizes > 1 / _REACH) & (sizes < _REACH) & (values.imag > -errors - ROUNDING)
        suspects = np.flatnonzero(is_near & (values.real + errors > ROUNDING))
        if not len(suspects):
            break
    return [(values[at], errors[at], vectors[at]) for at in suspects]


def _look_closer(resolvent: Resolvent, value: complex, error: float, vector: Complexes) -> Growth:
    """A Ritz value can lie right of the axis though no eigenvalue does."""
    for _ in range(_CLOSER_LOOKS):
        # Right on an eigenvalue, the other Ritz values would be rounding noise.
        centre = value + max(0.1 * min(error, abs(value)), 1e-4 * abs(value))
        values, errors, vectors = _ritz_pairs(resolvent.at(centre), centre, vector, _CLOSER_STEPS)
        nearest = np.abs(values - centre).argmin()
        value, error, vector = values[nearest], errors[nearest], vectors[nearest]
        if value.real + 10 * error <= ROUNDING:
            return Growth.NOT_SEEN
        if error < _SETTLED * abs(value) and value.real - 1e3 * error > ROUNDING:
            return Growth.FOUND
    return Growth.SUSPECTED


def _ritz_pairs(
    solve: Solver, centre: complex, start: Floats | Complexes, steps: int
) -> tuple[Complexes, Floats, Complexes]:
    """Estimates of the eigenvalues, of their errors, and of their vectors, as rows."""
    size = len(start)
    basis, hessenberg = np.zeros((steps + 1, size), complex), np.zeros((steps + 1, steps), complex)
    basis[0] = start / np.linalg.norm(start)
    for step in range(steps):
        vector, known = solve(basis[step])[:size], basis[: step + 1]
        for _ in range(2):  # once leaves too much rounding
            parts = (known @ vector.conj()).conj()
            vector = vector - parts @ known
            hessenberg[: step + 1, step] += parts
        hessenberg[step + 1, step] = length = np.linalg.norm(vector)
        if length < 1e-12 * abs(hessenberg[0, 0]):  # nothing new is left to find
            break
        basis[step + 1] = vector / length
    count = step + 1
    inverses, weights = np.linalg.eig(hessenberg[:count, :count])
    errors = length * np.abs(weights[-1] / inverses**2)
    return centre - 1 / inverses, errors, weights.T @ basis[:count]
