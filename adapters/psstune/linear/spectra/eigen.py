"""A system's eigenvalues and eigenvectors: all of them by LAPACK, or the weak ones by sparse solves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.base.errors import PsstuneError
from psstune.linear.model.descriptor import Descriptor, Resolvent, coupled_blocks
from psstune.linear.spectra.following import Relative
from psstune.linear.spectra.region import MOST_DAMPING, WHOLE_PLANE, Disc, Region
from psstune.linear.spectra.weak_eigenvalues import WeakEigenvalues

# An eigenvalue that is zero in theory, such as the common speed's without governors, comes out below this.
ROUNDING = 1e-6
SLOWEST_SWING_RAD_S = 0.01  # a slower pair of eigenvalues is a drift, or two zeros and some rounding
SPARSE_PAYS, LISTED_IN_FULL = 1_000, 3_000  # states
_DEFECTIVE = 1e-11  # the product of two unit eigenvectors


@dataclass(frozen=True)
class Eigenpairs:
    """Of one block of states. The left vectors are rows, with  left · right = 1."""

    states: Indices
    values: Complexes
    right: Complexes
    left: Complexes


@dataclass(frozen=True)
class Eigensystem:
    values: Complexes  # with their conjugates
    pairs: list[Eigenpairs]  # of those that were wanted
    region: Region | None = None  # if only there all eigenvalues are known
    is_complete: bool = True  # outside the band too
    cleared: tuple[Disc, ...] = WHOLE_PLANE  # where a search of its own has left nothing unknown
    inherited: tuple[Disc, ...] = ()  # and where a relative's has, as far as the region goes
    unmoved: tuple[complex, ...] = ()  # a relative's, which are among the values but have no pairs
    searched_pairs: Eigenpairs | None = None  # those of `pairs` that involve the network

    @property
    def stable(self) -> bool | None:
        return False if not is_stable(self.values) else self.is_complete or None


Wanted = Callable[[Complexes], Mask]


def damping_ratios(values: Complexes) -> Floats:
    """A zero eigenvalue gets 0."""
    size = np.abs(values)
    ratios: Floats = np.divide(-values.real, size, out=np.zeros(len(values)), where=size > ROUNDING)
    return ratios


def in_band(values: Complexes, band_hz: tuple[float, float]) -> Mask:
    low, high = (2 * math.pi * edge for edge in band_hz)
    return (values.imag >= max(low, ROUNDING)) & (values.imag <= high)


def is_stable(values: Complexes) -> bool:
    return bool(np.all(values.real <= ROUNDING))


def eigenvalues(a: Floats) -> Complexes:
    blocks = [np.linalg.eigvals(a[np.ix_(block, block)]) for block in coupled_blocks(a)]
    return np.concatenate([np.empty(0, complex), *blocks])


def nearest_eigenvalues(system: Descriptor, targets: Sequence[complex]) -> Complexes:
    """At least the nearest to each target, and all that are nearly as near."""
    if system.size <= LISTED_IN_FULL:
        return eigenvalues(system.dense()[0])
    coupled = system.coupled()
    search = WeakEigenvalues(system.restricted(coupled))
    for target in targets:
        search.find_near(target)
    outside = _of_blocks(list(system.blocks_outside(coupled)), _none).values
    return np.append(outside, search.values)


def participation_factors(system: Descriptor, value: complex) -> Floats:
    """Of each state in one eigenvalue, by inverse iteration. The largest is 1."""
    solve, size = Resolvent(system).at(value + 1e-7), system.size
    right = left = np.random.default_rng(0).standard_normal(size)
    for _ in range(3):
        right, left = solve(right)[:size], solve(left, transposed=True)[:size]
    factors = np.abs(left * right)
    return np.asarray(factors / factors.max())


def _none(values: Complexes) -> Mask:
    return np.zeros(len(values), bool)


def dense_eigensystem(a: Floats, wanted: Wanted) -> Eigensystem:
    return _of_blocks([(block, a[np.ix_(block, block)]) for block in coupled_blocks(a)], wanted)


def sparse_eigensystem(
    system: Descriptor,
    region: Region,
    wanted: Wanted | None = None,
    with_worst: bool = False,
    relative: Relative | None = None,
    pairs_beyond: bool = False,
) -> Eigensystem:
    """`with_worst` widens the region until it holds the band's least damped mode, and its slowest.

    With a relative, only what cannot be followed from it is searched for. `pairs_beyond` gives the vectors of
    what was found just outside the region too.
    """
    coupled = system.coupled()
    outside = _of_blocks(list(system.blocks_outside(coupled)), wanted or _none)
    search = WeakEigenvalues(system.restricted(coupled))
    while True:
        if relative:
            search.follow(relative.beside(outside.values), region)
        has_band, has_rest = search.cover(region)
        if not has_band:
            raise PsstuneError(
                f"The modes with a damping ratio below {region.damping_ratio:.3g} are too many, "
                "or too close together, to be sure of finding them all."
            )
        values = np.array(search.values, complex)
        every = np.append(search.with_conjugates(), outside.values)
        wider = _wider(region, every) if with_worst else region
        if wider == region:
            break
        region = wider
    searched = None
    if wanted and len(
        chosen := np.flatnonzero(wanted(values) & (region.holds(values + 1e-4) | pairs_beyond))
    ):
        right = np.column_stack([search.vectors[each] for each in chosen])
        left = np.array([search.left_vector(each) for each in chosen.tolist()])
        searched = _paired(np.flatnonzero(coupled), values[chosen], right, left)
    pairs, discs = [*outside.pairs, *filter(None, [searched])], (tuple(search.cleared), search.inherited)
    return Eigensystem(every, pairs, region, has_rest, *discs, tuple(search.unmoved), searched)


def _wider(region: Region, values: Complexes) -> Region:
    found = values[in_band(values, region.band_hz) & region.holds(values)]
    if not len(found):
        return replace(region, damping_ratio=min(1.3 * region.damping_ratio + 0.01, MOST_DAMPING))
    return replace(region, real_part=min(region.real_part, 1.001 * found.real.max()))


def _of_blocks(blocks: list[tuple[Indices, Floats]], wanted: Wanted) -> Eigensystem:
    spectrum, pairs = [np.empty(0, complex)], []
    for states, matrix in blocks:
        if len(states) == 1:
            values, left, right = (
                matrix[0].astype(complex),
                np.ones((1, 1), complex),
                np.ones((1, 1), complex),
            )
        else:
            values, left, right = linalg.eig(matrix, left=True)
        spectrum.append(values)
        if (chosen := wanted(values)).any():
            pairs.append(_paired(states, values[chosen], right[:, chosen], left[:, chosen].conj().T))
    return Eigensystem(np.concatenate(spectrum), pairs)


def _paired(states: Indices, values: Complexes, right: Complexes, left: Complexes) -> Eigenpairs:
    return Eigenpairs(states, values, right.astype(complex), dual_rows(values, right, left))


def dual_rows(values: Complexes, right: Complexes, left: Complexes) -> Complexes:
    """Scales unit left eigenvectors, and untangles those of a repeated eigenvalue.

    Equal lags in series share one eigenvector and have no such rows. They get zeros.
    """
    products = np.einsum("in,ni->i", left, right)
    rows = left / np.where(np.abs(products) > _DEFECTIVE, products, np.inf)[:, None].astype(complex)
    for group in coupled_blocks(np.abs(values[:, None] - values) < 1e-7 * (1 + np.abs(values))):
        if len(group) > 1:
            gram = left[group] @ right[:, group]
            rows[group] = linalg.pinv(gram, atol=_DEFECTIVE, rtol=0) @ left[group]
    dual: Complexes = np.nan_to_num(rows)
    return dual


def polished(system: Descriptor, guesses: Complexes) -> Complexes:
    """The eigenvalue that each close guess stands for, of those that the inputs drive.

    It takes one factorization for each, where a search for all of them takes hundreds.
    """
    resolvent, start, found = Resolvent(system), system.b @ np.ones(system.b.shape[1]), []
    for guess in guesses:
        solve, vector = resolvent.at(guess), start
        for _ in range(4):  # inverse iteration
            previous = vector / np.linalg.norm(vector)
            vector = solve(previous)[: system.size]
        found.append(guess - 1 / np.vdot(previous, vector))
    return np.array(found, complex)
