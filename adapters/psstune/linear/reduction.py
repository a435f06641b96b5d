"""A smaller loop that behaves like the full one, so that a search costs what its stabilizers can touch."""

import numpy as np
from scipy import sparse

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.linear.modes import ModalForm, damping_ratios, modal_form
from psstune.linear.plant import Loop

FULL = 3  # the level at which nothing is left out
SMALL = 120  # states; balancing does not pay below this
_FROZEN_RATE = 2e-3  # 1/s
_WEAK = 0.25  # modes with less damping are kept as they are
_TOLERANCES = (3e-3, 3e-4, 1e-5)  # by level, on the gain around the loop


def reduced(loop: Loop, signal_gains: Floats, level: int) -> Loop:
    """`signal_gains` is the largest |H| that a stabilizer may put on each signal. Level 0 is the coarsest."""
    if level >= FULL or (level and len(loop.a) <= SMALL):
        return loop
    # States too slow to take part in any swing, such as a field held by a huge time constant.
    moving = (np.abs(loop.a).max(axis=1, initial=0) > _FROZEN_RATE) | loop.b.any(axis=1)
    loop = Loop(loop.a[np.ix_(moving, moving)], loop.b[moving], loop.c[:, moving], loop.fixed)
    if len(loop.a) <= SMALL:
        return loop

    form, tolerance = modal_form(loop.a, loop.b, loop.c), _TOLERANCES[level]
    # Each mode's largest shift in 1/s, to first order.
    shifts = np.abs(form.inputs).max(axis=1) * (signal_gains @ np.abs(form.outputs))
    weak = (damping_ratios(form.poles) < _WEAK) | (form.poles.real > -1e-4)
    kept = weak & (shifts > 0.1 * tolerance)
    exact_a, exact_b, exact_c, _ = _real_form(form, kept)
    a, b, c = _balanced_truncation(form, ~weak, signal_gains, tolerance)
    corner = np.zeros((len(exact_a), len(a)))
    fixed = np.concatenate([loop.fixed, form.poles[weak & ~kept]])
    return Loop(
        np.block([[exact_a, corner], [corner.T, a]]), np.vstack([exact_b, b]), np.hstack([exact_c, c]), fixed
    )


def _real_form(form: ModalForm, chosen: Mask) -> tuple[Floats, Floats, Floats, sparse.csr_array]:
    """The chosen modes with real states, and the unitary matrix that takes the complex states to them."""
    poles = form.poles[chosen]
    first = np.flatnonzero(poles.imag > 0)  # LAPACK puts each conjugate right after it
    unitary = sparse.lil_array(sparse.eye_array(len(poles), dtype=complex))
    half = np.sqrt(0.5)
    unitary[first, first], unitary[first, first + 1] = half, half
    unitary[first + 1, first], unitary[first + 1, first + 1] = -1j * half, 1j * half
    to_real = sparse.csr_array(unitary)
    inputs, outputs = _evened(form, chosen)
    a = (to_real @ sparse.diags_array(poles) @ to_real.conj().T).toarray().real
    return a, (to_real @ inputs).real, (outputs @ to_real.conj().T).real, to_real


def _evened(form: ModalForm, chosen: Mask) -> tuple[Complexes, Complexes]:
    """Inputs and outputs with each mode's scale split evenly between them."""
    inputs, outputs = form.inputs[chosen], form.outputs[:, chosen]
    scale = np.sqrt((np.linalg.norm(outputs, axis=0) + 1e-150) / (np.linalg.norm(inputs, axis=1) + 1e-150))
    return inputs * scale[:, None], outputs / scale


def _balanced_truncation(
    form: ModalForm, chosen: Mask, gains: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Of the chosen stable modes. In modal coordinates the Gramians have a closed form."""
    a, b, c, to_real = _real_form(form, chosen)
    poles, (inputs, outputs) = form.poles[chosen], _evened(form, chosen)
    # A washout hides what is slow, and leads raise what is fast, so outputs count by their rate of change.
    outputs = gains[:, None] * outputs * poles / (2 * np.pi)
    sums = -(poles[:, None] + poles.conj())

    def root(gramian: Complexes) -> Floats:
        values, vectors = np.linalg.eigh((to_real @ gramian @ to_real.conj().T).real)
        significant = values > 1e-15 * values.max(initial=0)
        factor: Floats = vectors[:, significant] * np.sqrt(values[significant])
        return factor

    controllable, observable = (
        root(inputs @ inputs.conj().T / sums),
        root(outputs.conj().T @ outputs / sums.conj()),
    )
    left, sizes, right = np.linalg.svd(observable.T @ controllable, full_matrices=False)
    order = int(np.sum(sizes > tolerance))
    project = (observable @ left[:, :order] / np.sqrt(sizes[:order])).T
    expand = controllable @ right[:order].T / np.sqrt(sizes[:order])
    return project @ a @ expand, project @ b, c @ expand
