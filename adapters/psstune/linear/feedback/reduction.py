"""A small loop that behaves like the full one, so that a search costs what its stabilizers can touch.

The weak modes are kept exactly. The well-damped rest is fitted to samples of its frequency response, by
balanced truncation with the Gramians as quadrature sums (Gosea, Gugercin and Beattie, 2022). That needs no
dense matrix, and no eigenvector of a repeated pole. The result is checked between the samples before it is
used.
"""

import math

import numpy as np
from scipy import linalg

from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import PsstuneError
from psstune.linear.feedback.loop import FullLoop, Loop
from psstune.linear.model.sampling import sample_frequencies
from psstune.linear.spectra.eigen import damping_ratios, dual_rows
from psstune.linear.spectra.modal_form import ModalForm
from psstune.linear.spectra.region import Region

FULL = 3  # the level at which nothing is left out, if the loop is not large
SMALL = 120  # states; a fit does not pay below this
_FROZEN_RATE = 2e-3  # 1/s
_TOLERANCES = (3e-3, 3e-4, 3e-5)  # by level, on the gain around the loop
_ALLOWED = 10  # tolerances, by which the check may miss
_TRIES = 3
_HIGHEST_LOOP_GAIN = 2  # between the resonances; more is of no use


def reduced(loop: FullLoop, poles: ModalForm, signal_gains: Floats, level: int) -> Loop:
    """`signal_gains` is the largest |H| that a stabilizer may put on each signal. Level 0 is the coarsest."""
    if not loop.region:
        whole = loop.dense()
        # States too slow to take part in any swing, such as a field held by a huge time constant.
        moving = (np.abs(whole.a).max(axis=1, initial=0) > _FROZEN_RATE) | whole.b.any(axis=1)
        if level >= FULL or (level and moving.sum() <= SMALL):
            return whole
        if moving.sum() <= SMALL:
            return Loop(whole.a[np.ix_(moving, moving)], whole.b[moving], whole.c[:, moving], whole.fixed)
    small = _checked_fit(loop, poles, signal_gains, _TOLERANCES[min(level, FULL - 1)])
    if small is None and loop.region:
        raise PsstuneError(
            "No small model of this grid follows its frequency response closely enough to be used; "
            "try fewer stabilizers, or narrower bounds on their gains."
        )
    return small or loop.dense()


def _checked_fit(loop: FullLoop, poles: ModalForm, gains: Floats, tolerance: float) -> Loop | None:
    region = loop.weak_region
    omega = sample_frequencies(region.damping_ratio)
    response = loop.system.response(1j * omega)
    usual = np.median(np.abs(response[(omega > 2) & (omega < 15)]).max(axis=2), axis=0)
    gains = np.minimum(gains, _HIGHEST_LOOP_GAIN / (usual + 1e-12))
    weak = region.holds(poles.poles + 1e-4)
    shifts = np.abs(poles.inputs).max(axis=1, initial=0) * (gains @ np.abs(poles.outputs))  # in 1/s
    kept = weak & (shifts > tolerance * np.minimum(np.abs(poles.poles.real), 0.3))
    exact = _real_form(ModalForm(poles.poles[kept], poles.inputs[kept], poles.outputs[:, kept]))
    dropped = poles.poles[weak & ~kept]
    fixed = np.concatenate([loop.fixed, dropped, dropped[dropped.imag > 0].conj()])

    def scaled(omega: Floats, response: Complexes) -> tuple[Complexes, Complexes]:
        """The gain around the loop: all of it, and without the weak modes."""
        return gains[:, None] * response, gains[:, None] * (response - _response(exact, omega))

    rest = scaled(omega, response)[1]
    for attempt in range(_TRIES):
        between = np.sqrt(omega[1:] * omega[:-1])
        whole, expected = scaled(between, loop.system.response(1j * between))
        fit = _without_invented_poles(balanced_fit(omega, rest, tolerance / 3**attempt), region)
        misses, sizes = (
            _weights(between) * np.linalg.norm(each, 2, axis=(1, 2))
            for each in (expected - _response(fit, between), whole)
        )
        if np.all(misses <= _ALLOWED * tolerance * (1 + sizes)):
            a, b = linalg.block_diag(exact.a, fit.a), np.vstack([exact.b, fit.b])
            return Loop(a, b, np.hstack([exact.c, fit.c / gains[:, None]]), fixed)
        order = np.argsort(omega := np.concatenate([omega, between]))
        omega, rest = omega[order], np.concatenate([rest, expected])[order]
    return None


def _weights(omega: Floats) -> Floats:
    """A washout hides what is slow, and leads raise what is fast."""
    return np.asarray(np.clip(omega / math.tau, 0.03, 5))


def _response(loop: Loop, omega: Floats) -> Complexes:
    identity = np.eye(len(loop.a))
    return np.array([loop.c @ np.linalg.solve(1j * each * identity - loop.a, loop.b) for each in omega])


def _real_form(form: ModalForm) -> Loop:
    """With real states, from one pole of each conjugate pair."""
    scale = np.sqrt(
        (np.linalg.norm(form.outputs, axis=0) + 1e-150) / (np.linalg.norm(form.inputs, axis=1) + 1e-150)
    )
    is_pair = form.poles.imag > 0
    inputs, outputs = form.inputs * scale[:, None], form.outputs / scale * (1 + is_pair)
    # A real pole's vectors may share a complex factor.
    turn = np.where(is_pair, 1, np.exp(1j * np.angle((inputs**2).sum(axis=1)) / 2))
    inputs, outputs, poles = inputs / turn[:, None], outputs * turn, np.diag(form.poles)
    kept = np.concatenate([np.ones(len(is_pair), bool), is_pair])
    a = np.block([[poles.real, -poles.imag], [poles.imag, poles.real]])[np.ix_(kept, kept)]
    return Loop(
        a, np.vstack([inputs.real, inputs.imag])[kept], np.hstack([outputs.real, -outputs.imag])[:, kept]
    )


def balanced_fit(omega: Floats, response: Complexes, tolerance: float) -> Loop:
    """Every other sample stands for the observability Gramian, and the rest for the controllability one."""
    (left, seen), (right, driven) = ((omega[start::2], response[start::2]) for start in (0, 1))
    rows = (np.sqrt(np.gradient(left) / math.pi) * _weights(left))[:, None, None]
    columns = np.sqrt(np.gradient(right) / math.pi)[:, None, None]

    def loewner(power: int) -> Floats:
        """Of  c (μ − a)⁻¹ a^power (λ − a)⁻¹ b,  for real and imaginary parts on both sides."""
        mu = 1j * left[:, None, None, None]
        plain, mirrored = (
            rows[:, None] * columns * (mu**power * seen[:, None] - lam**power * samples) / (lam - mu)
            for lam, samples in (
                (1j * right[:, None, None], driven),
                (-1j * right[:, None, None], driven.conj()),
            )
        )
        shape = (len(left) * response.shape[1], -1)
        plus, minus = (
            each.swapaxes(1, 2).reshape(shape) / 2 for each in (plain + mirrored, plain - mirrored)
        )
        return np.block([[plus.real, minus.imag], [plus.imag, -minus.real]])

    outward, sizes, inward = _leading_singular_vectors(loewner(0), tolerance)
    project, expand = (outward / np.sqrt(sizes)).T, inward.T / np.sqrt(sizes)
    inputs, outputs = np.vstack([*rows * seen]), np.hstack([*columns * driven])
    return Loop(
        project @ loewner(1) @ expand,
        project @ np.vstack([inputs.real, inputs.imag]),
        np.hstack([outputs.real, outputs.imag]) @ expand,
    )


def _leading_singular_vectors(matrix: Floats, least: float) -> tuple[Floats, Floats, Floats]:
    """From a random sketch that grows until it holds all that matters."""
    rank, rng = 200, np.random.default_rng(0)
    while True:
        basis = np.linalg.qr(matrix @ rng.standard_normal((matrix.shape[1], min(rank, *matrix.shape))))[0]
        left, sizes, right = np.linalg.svd(basis.T @ matrix, full_matrices=False)
        if sizes[-1] < least / 30 or rank >= min(matrix.shape):
            kept = sizes > least
            return basis @ left[:, kept], sizes[kept], right[kept]
        rank *= 2


def least_fitted_damping(region: Region, values: Complexes) -> Floats:
    """At the frequency of each. What a small loop has above this may be several modes, merged into one.

    In the band it is a little inside the region, which reaches well beyond the target. Outside, the region
    ends at the guard, and no fitted pole may break that.
    """
    return np.where(region.in_band(values), 0.9, 1.035) * region.least_damping(values)


def _without_invented_poles(fit: Loop, region: Region) -> Loop:
    """The weak poles are all known, so one of the fit's that is as weak is false. It moves to the left."""
    if not len(fit.a):
        return fit
    poles, left, right = linalg.eig(fit.a, left=True)
    mirrored = -np.abs(poles.real) + 1j * poles.imag
    least = least_fitted_damping(region, mirrored)
    moved = np.where(
        damping_ratios(mirrored) < least,
        -least * np.abs(poles) / np.sqrt(1 - least**2) + 1j * poles.imag,
        mirrored,
    )
    wrong = moved != poles
    rows = dual_rows(poles[wrong], right[:, wrong], left[:, wrong].conj().T)
    return Loop(fit.a + ((right[:, wrong] * (moved - poles)[wrong]) @ rows).real, fit.b, fit.c)
