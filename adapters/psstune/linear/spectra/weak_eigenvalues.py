"""Finds every eigenvalue in a region near the imaginary axis or right of it, with sparse solves alone.

The region is covered with discs. At a disc's centre, ARPACK looks for the nearest eigenvalue that is not yet
known, from a fresh random start and with the known ones projected out. A disc counts only when such a look
finds nothing inside it. So repeated eigenvalues are found as often as they occur, and none is missed.
"""

import cmath
import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from psstune.base.arrays import Complexes
from psstune.linear.model.descriptor import Descriptor, Resolvent, Solver
from psstune.linear.spectra.following import INVENTED_IF_CLEAR, SLOWEST_FOLLOWED, UNMOVED, Relative
from psstune.linear.spectra.region import MOST_DAMPING, ZERO, Disc, Region

# A narrow sector at the axis has small discs, which reach less far into the crowd of well-damped modes.
_RIGHT_SECTORS = tuple(map(math.radians, (87, 70, 0)))  # edges, from the positive real axis
_ROOM = 1.05  # a disc is at least this much wider than its sector
_TRUSTED = 0.88  # the share of a look's distance that is taken to be empty
_LOOK_STEPS, _MOST_ROUNDS, _MOST_FOUND, _CROWD = 30, 60, 4_000, 40
_FOLLOWED_WITHIN, _FOLLOWING_STEPS, _FOLLOWING_ROUNDS = 0.02, 6, 5  # the first is a share of the eigenvalue
_SAME = 100 * UNMOVED
_LEFT_STEPS, _LEFT_RESIDUAL = 10, 1e-7  # more steps cost as much as a factorization at the eigenvalue itself


class _UnknownPart:
    """(centre − a)⁻¹, with the known eigenvectors within reach of the centre projected out."""

    def __init__(self, solve: Solver, disc: Disc, known: Complexes, vectors: Complexes) -> None:
        self._solve, self._disc, self._known, self._vectors = solve, disc, known, vectors
        self._basis, self._triangle = linalg.qr(vectors, mode="economic", check_finite=False)

    def __call__(self, x: Complexes) -> Complexes:
        y: Complexes = self._solve(x)[: len(x)]
        return y - self._basis @ (y.conj() @ self._basis).conj() if self._basis.size else y

    def eigenpairs(self, inverses: Complexes, parts: Complexes) -> tuple[Complexes, Complexes]:
        """The system's, within reach, from this operator's."""
        centre, reach = self._disc
        close = np.abs(inverses) * reach > 1
        inverses, parts = inverses[close], parts[:, close]
        if close.any() and len(self._known):  # put back each eigenvector's part along the known ones
            along = self._basis.conj().T @ self._solve(parts)[: len(parts)]
            images = linalg.solve_triangular(self._triangle, along)
            gaps = inverses - 1 / (centre - self._known[:, None])
            distinct = np.abs(gaps) > 1e-8 * np.abs(inverses)
            parts = parts + self._vectors @ np.divide(images, gaps, out=np.zeros_like(images), where=distinct)
        return centre - 1 / inverses, parts


class WeakEigenvalues:
    """It keeps what it has found, so a wider region costs only the difference."""

    def __init__(self, system: Descriptor) -> None:
        self._size, self._resolvent = system.size, Resolvent(system)
        self._rng = np.random.default_rng(0)
        self._largest = 2 * spectral_radius(system, self._rng)
        self.cleared: list[Disc] = []  # the discs in which a look has found nothing unknown
        self.inherited: tuple[Disc, ...] = ()  # and those that count on a relative's word
        self.values: list[complex] = []  # without the conjugates
        self.vectors: list[Complexes] = []
        self._left_vectors: dict[int, Complexes] = {}  # by their places in `values`, if they came cheaply
        self.unmoved: list[complex] = []  # a relative's that are this system's too, and have no vector here
        self._followed: set[complex] | None = None
        self._inherited_from = SLOWEST_FOLLOWED

    def cover(self, region: Region) -> tuple[bool, bool]:
        """Whether all was found: in the band, and everywhere else."""
        low, high = (math.tau * edge for edge in region.band_hz)
        edges = max(low, ZERO), high / math.sqrt(1 - region.damping_ratio**2)

        def in_band(radius: float) -> float:
            ratio = min(max(region.damping_ratio, -region.real_part / radius), MOST_DAMPING)
            return math.pi / 2 + math.asin(ratio)

        def sweep(first: float, last: float) -> bool:
            return self._sweep(first, lambda _: last, ZERO, self._largest)

        band = self._sweep(_RIGHT_SECTORS[0], in_band, *edges)
        rest = [sweep(_RIGHT_SECTORS[0], math.pi / 2 + math.asin(min(region.outside, MOST_DAMPING)))]
        rest += [sweep(first, last) for last, first in itertools.pairwise(_RIGHT_SECTORS)]
        return band, all(rest)

    def follow(self, relative: Relative, region: Region) -> None:
        """Find the region's eigenvalues from a relative's. They are this system's own, to the last digits.

        Only if all are accounted for do the relative's discs count, so that `cover` has little left to do.
        """
        if self._followed is None:
            self._followed, self.unmoved = set(), list(relative.unmoved)
        self.inherited, self._inherited_from = (), relative.slowest_covered(region)
        guesses = [each for each in relative.guesses(region).tolist() if each not in self._followed]
        self._followed.update(guesses)
        for guess in guesses:
            self._find_one(guess)
        for _ in range(_FOLLOWING_ROUNDS):
            suspects, is_complete = relative.missing(region, self.with_conjugates(), self.cleared)
            unseen = [each for each in suspects.tolist() if not self._is_cleared(each)]
            if not unseen and (is_complete or not len(suspects)):
                self.inherited = relative.discs if is_complete else ()
                return
            # Where a close look has found nothing, a wide one can show that the fit invented the pole.
            reach = _FOLLOWED_WITHIN if unseen else INVENTED_IF_CLEAR
            for guess in unseen or suspects.tolist():
                centre = guess + 1e-4j * abs(guess)
                self.cleared.append((centre, self._clear(centre, reach * abs(guess))))

    def _is_cleared(self, point: complex) -> bool:
        return any(abs(point - centre) < radius for centre, radius in self.cleared)

    def _find_one(self, guess: complex) -> None:
        """The nearest eigenvalue that is not yet known, if it is much nearer than the next."""
        centre, reach = guess + 1e-4j * abs(guess), _FOLLOWED_WITHIN * abs(guess)
        solve, unmoved, known = self._resolvent.at(centre), math.inf, len(self.values)
        while len(self.unmoved) < unmoved:  # an unmoved one may be nearer, and is found first
            rest, unmoved = self._unknown_part(solve, centre, reach), len(self.unmoved)
            self._keep(*rest.eigenpairs(*self._arpack(rest, 1, _FOLLOWING_STEPS, 1e-10, 3)))
        for place in range(known, len(self.values)):
            self._try_left_vector(place, solve, centre)

    def _try_left_vector(self, place: int, solve: Solver, centre: complex) -> None:
        """Inverse iteration on the factors that are at hand, for as long as it converges quickly."""
        vector, gap, residual = self.vectors[place].conj(), centre - self.values[place], math.inf
        for _ in range(_LEFT_STEPS):
            image = gap * solve(vector, transposed=True)[: self._size]
            length = float(np.linalg.norm(image))
            earlier, residual = residual, float(np.linalg.norm(image - vector)) / length
            vector = image / length
            if residual < _LEFT_RESIDUAL:
                self._left_vectors[place] = vector
            if residual < _LEFT_RESIDUAL or residual > earlier / 3:
                return

    def with_conjugates(self) -> Complexes:
        values = np.array([*self.values, *self.unmoved], complex)
        return np.append(values, values[values.imag > 0].conj())

    def find_near(self, target: complex) -> None:
        centre, radius = target + 1e-3, 0.05
        while radius < self._largest:
            self._clear(centre, radius)
            if any(abs(value - centre) < radius for value in self.values):
                return
            radius *= 1.5

    def _sweep(self, first: float, last: Callable[[float], float], frontier: float, end: float) -> bool:
        """Cover the sector between two angles, outward from the frontier."""
        stride, is_clear, discs = 1.0, True, list(self.cleared)
        while True:
            angles = (first, last(frontier))
            own = [span for disc in discs if (span := _span(*disc, angles))]
            inherited = [span for disc in self.inherited if (span := _span(*disc, angles))]
            spans = sorted(own + [(max(start, self._inherited_from), stop) for start, stop in inherited])
            for start, stop in spans:
                frontier = max(frontier, stop) if start <= frontier else frontier
            if frontier >= end:
                return is_clear
            if last(frontier) < angles[1]:
                continue  # the sector has narrowed, so the discs that are known may reach further
            half = (angles[1] - first) / 2
            least = _ROOM * math.sin(half)
            gap_end = min([end, *(start for start, _ in spans if start > frontier)])
            radius = frontier * min(max(stride, _stride(least, half)), math.sqrt(gap_end / frontier))
            centre = cmath.rect(radius, first + half)
            empty = self._clear(centre, least * radius)
            is_clear &= empty >= least * radius
            discs.append((centre, max(empty, least * radius)))  # even one that failed, so as to go on
            self.cleared.append((centre, empty))
            stride = _stride(min(max(empty / radius, least), _TRUSTED), half)

    def _clear(self, centre: complex, needed: float) -> float:
        """Find what lies within the needed radius, and give the radius within which nothing is unknown."""
        solve, reach = self._resolvent.at(centre), 2 * needed
        # Each known eigenvector within reach slows every step, so in a crowd the reach is shorter.
        gaps = np.sort(np.abs(self.with_conjugates() - centre))
        if len(gaps) > _CROWD:
            reach = float(np.clip(gaps[_CROWD], 1.1 * needed / _TRUSTED, reach))
        count, restarts, empty = 12, 1, 0.0
        for _ in range(_MOST_ROUNDS):
            rest = self._unknown_part(solve, centre, reach)
            nearest, _ = self._arpack(rest, 1, _LOOK_STEPS, 2e-2, 30)
            empty = _TRUSTED / np.abs(nearest).max() if len(nearest) else 0.0
            if empty >= needed or len(self.values) > _MOST_FOUND:
                break
            values, vectors = rest.eigenpairs(*self._arpack(rest, count, 2 * count + 20, 1e-10, restarts))
            self._keep(values, vectors)
            if not len(values):  # a tight cluster converges slowly
                count, restarts = min(2 * count, 48), min(2 * restarts, 8)
        return float(empty)

    def _unknown_part(self, solve: Solver, centre: complex, reach: float) -> _UnknownPart:
        pairs = list(zip(self.values, self.vectors, strict=True))
        near = [(value, vector) for value, vector in pairs if abs(value - centre) < reach]
        near += [
            (value.conjugate(), vector.conj())
            for value, vector in pairs
            if value.imag and abs(value.conjugate() - centre) < reach
        ]
        vectors = np.array([vector for _, vector in near], complex).reshape(-1, self._size).T
        return _UnknownPart(solve, (centre, reach), np.array([value for value, _ in near], complex), vectors)

    def _keep(self, values: Complexes, vectors: Complexes) -> None:
        for value, vector in zip(values.tolist(), vectors.T, strict=True):
            if abs(value.imag) < 1e-7 * abs(value):
                value = complex(value.real)
            # The centres are above the real axis, so a conjugate below it is never the nearer one.
            if value.imag >= 0:
                twin = min(self.unmoved, key=lambda each: abs(each - value), default=math.inf)
                if abs(twin - value) < _SAME:
                    self.unmoved.remove(twin)
                self.values.append(value)
                self.vectors.append(vector / np.linalg.norm(vector))

    def _arpack(
        self,
        operator: Callable[[Complexes], Complexes],
        count: int,
        steps: int,
        tolerance: float,
        restarts: int,
    ) -> tuple[Complexes, Complexes]:
        """As many of the largest eigenvalues as converge."""
        size, found = self._size, (np.empty(0, complex), np.empty((self._size, 0), complex))
        start = operator(self._rng.standard_normal(size) + 1j * self._rng.standard_normal(size))
        options = {"ncv": min(steps, size - 1), "tol": tolerance, "maxiter": restarts, "v0": start}
        with contextlib.suppress(ArpackError):
            try:
                found = eigs(
                    LinearOperator((size, size), operator, dtype=complex), min(count, size - 3), **options
                )
            except ArpackNoConvergence as partial:
                found = partial.eigenvalues, partial.eigenvectors
        return found

    def left_vector(self, place: int) -> Complexes:
        """Of the eigenvalue at this place in `values`, by inverse iteration."""
        if place in self._left_vectors:
            return self._left_vectors[place]
        solve, vector = self._resolvent.at(self.values[place] + 1e-9), self.vectors[place].conj()
        for _ in range(2):
            vector = solve(vector, transposed=True)[: self._size]
            vector = vector / np.linalg.norm(vector)
        return vector


def _span(centre: complex, radius: float, angles: tuple[float, float]) -> tuple[float, float] | None:
    """The distances from the origin between which a disc holds the whole sector."""
    seen = centre * np.exp(-1j * np.array(angles))
    if np.abs(seen.imag).max() >= radius:
        return None
    half_chords = np.sqrt(radius**2 - seen.imag**2)
    start, stop = float((seen.real - half_chords).max()), float((seen.real + half_chords).min())
    return (start, stop) if start < stop else None


def _stride(share: float, half_angle: float) -> float:
    """How far beyond the frontier a disc may stand, whose radius is this share of its distance."""
    return 1 / (math.cos(half_angle) - 0.9 * math.sqrt(share**2 - math.sin(half_angle) ** 2))


def spectral_radius(system: Descriptor, rng: np.random.Generator) -> float:
    """By the power method."""
    size, network = system.size, system.network_solver()
    rates, into_network = system.j[:size], system.j[size:, :size]
    vector, growth = rng.standard_normal(size), []
    for _ in range(40):
        vector = rates @ np.concatenate([vector, -network(into_network @ vector)])
        growth.append(np.linalg.norm(vector) + 1e-300)
        vector /= growth[-1]
    return float(np.exp(np.mean(np.log(growth[20:]))))
