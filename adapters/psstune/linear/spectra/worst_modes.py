"""The few eigenvalues that rank an outage, more quickly than all of them."""

import numpy as np
from scipy import linalg

from psstune.base.arrays import Complexes, Floats
from psstune.linear.model.descriptor import Descriptor, Resolvent, coupled_blocks
from psstune.linear.spectra.eigen import damping_ratios, eigenvalues, in_band

_SINGLE_PAYS = 300  # states
_DOUBT = 2e-3  # 1/s; twenty times the error that single precision usually leaves in a weak mode
_MOST_REFINED, _MOST_CHECKS = 10, 60
_REACH = 2.5  # a check serves a guess up to this many times its distance from the axis
_AGREES = 0.01


def deciding_eigenvalues(system: Descriptor, band_hz: tuple[float, float]) -> Complexes:
    """All of them. Those that decide the stability, the least damping or the largest real part are exact.

    Single precision, which halves the time, only makes guesses. They are kept if double precision confirms
    that the system is stable, and that they are close. Any other system is solved in double precision.
    """
    a = system.dense()[0]
    if len(a) < _SINGLE_PAYS:
        return eigenvalues(a)
    *small, large = (a[np.ix_(block, block)] for block in sorted(coupled_blocks(a), key=len))
    exact = np.concatenate([np.empty(0, complex), *map(np.linalg.eigvals, small)]).astype(complex)
    guesses = linalg.eigvals(large.astype(np.float32), check_finite=False).astype(complex)
    resolvent = Resolvent(system)
    doubts = _confirmed_doubts(resolvent, guesses, exact)
    if doubts is None:
        return eigenvalues(a)
    upper = guesses.imag >= 0
    values = _with_worst_refined(resolvent, len(a), guesses[upper], doubts[upper], band_hz)
    return eigenvalues(a) if values is None else np.concatenate([values, exact])


def _confirmed_doubts(resolvent: Resolvent, guesses: Complexes, exact: Complexes) -> Floats | None:
    """How far off each guess may be; or None, unless all of them stand for stable eigenvalues.

    det(s − a) is held against the product of (s − guess), on the imaginary axis near every guess. A guess
    that is off by e changes their ratio by e / |s − guess|, and that is large if e reaches across the axis.
    """
    if not np.all(guesses.real < -_DOUBT):
        return None
    every, doubts = np.concatenate([guesses, exact]), np.full(len(guesses), np.inf)
    mirrored = guesses.real + 1j * np.abs(guesses.imag)
    for _ in range(_MOST_CHECKS):
        waiting = np.flatnonzero(np.isinf(doubts))
        if not len(waiting):
            return doubts
        nearest = mirrored[waiting[guesses.real[waiting].argmax()]]
        s = 1j * (nearest.imag - nearest.real)  # a little aside, as an exact eigenvalue may be zero
        try:
            mismatch = abs(np.expm1(resolvent.factors(s)[0] - np.log(s - every).sum()))
        except ArithmeticError:
            return None
        if not mismatch < _AGREES:
            return None
        distances = np.abs(s - mirrored)
        served = distances < -_REACH * guesses.real
        doubts[served] = np.minimum(doubts, np.maximum(2 * mismatch * distances, _DOUBT))[served]
    return None


def _with_worst_refined(
    resolvent: Resolvent, size: int, guesses: Complexes, doubts: Floats, band_hz: tuple[float, float]
) -> Complexes | None:
    """By inverse iteration. None if there are too many that could be the worst, or one does not settle."""
    above, below = in_band(guesses + doubts * 1j, band_hz), in_band(guesses - doubts * 1j, band_hz)
    raised, inside = guesses + doubts, guesses[above & below]
    could_be_worst = (damping_ratios(raised) <= damping_ratios(inside).min(initial=1)) | (
        raised.real >= inside.real.max(initial=-np.inf)
    )
    doubtful = np.flatnonzero((above | below) & could_be_worst)
    if len(doubtful) > _MOST_REFINED:
        return None
    values, start = guesses.copy(), np.random.default_rng(0).standard_normal(size)
    for at in doubtful:
        solve, vector = resolvent.at(values[at]), start
        for _ in range(5):
            previous = vector / np.linalg.norm(vector)
            vector = solve(previous)[:size]
        inverse = np.vdot(previous, vector)
        if np.linalg.norm(vector - inverse * previous) > 1e-6 * abs(inverse) or abs(inverse) < 1 / _DOUBT:
            return None
        values[at] -= 1 / inverse
    return values
