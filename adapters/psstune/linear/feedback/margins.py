"""Gain margins: how far one stabilizer's gain can rise, with the others in service, before instability.

Let T be the closed loop's transfer from a stabilizer's summing point to its own output. Raising its gain
by the factor k puts an eigenvalue at jω exactly where T(jω) = 1 / (k − 1).
"""

from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.linear.feedback.controller import Controller
from psstune.linear.spectra.eigen import ROUNDING, damping_ratios
from psstune.linear.spectra.modal_form import ModalForm

_ZERO_FREQUENCY = 1e-4
_GRID = np.geomspace(1e-2, 1e4, 300)
_SMALLEST = 1e-5  # of T: a margin beyond 100 dB is none


@dataclass(frozen=True)
class Crossings:
    """The places where a stabilizer's T(jω) is real and positive."""

    stabilizer: Indices
    omega: Floats
    height: Floats  # T(jω)

    @property
    def margin_db(self) -> Floats:
        return 20 * np.log10(1 + 1 / self.height)

    def smallest(self, count: int) -> tuple[Floats, Floats]:
        """Each stabilizer's margin, infinite if it has no crossing, and the crossing's ω."""
        margins, omegas = np.full(count, np.inf), np.full(count, np.nan)
        rising = np.argsort(self.height)
        margins[self.stabilizer[rising]] = self.margin_db[rising]
        omegas[self.stabilizer[rising]] = self.omega[rising]
        return margins, omegas


def find_crossings(closed: ModalForm) -> Crossings:
    """`closed` comes from `Controller.closed_modal_form`, and must be stable."""
    count = closed.inputs.shape[1]
    residues = closed.outputs[:count].T * closed.inputs
    # A lightly damped pole turns the phase within a few σ of its frequency.
    sharp = closed.poles[(closed.poles.imag > 0) & (damping_ratios(closed.poles) < 0.1)]
    around = sharp.imag[:, None] + np.abs(sharp.real)[:, None] * np.array([-3, -1.2, -0.4, 0.4, 1.2, 3])
    grid = np.unique(np.concatenate([[_ZERO_FREQUENCY], _GRID, around[around > _ZERO_FREQUENCY]]))
    transfer = _kernel(closed, grid) @ residues

    turns = np.signbit(transfer.imag[:-1]) != np.signbit(transfer.imag[1:])
    step, owner = np.nonzero(turns & (np.maximum(transfer.real[:-1], transfer.real[1:]) > _SMALLEST))
    low, high = grid[step], grid[step + 1]
    at_low, at_high = transfer[step, owner].imag, transfer[step + 1, owner].imag
    for _ in range(5):  # false position, which keeps the bracket
        omega = low + (high - low) * at_low / (at_low - at_high + 1e-300)
        value = np.sum(_kernel(closed, omega) * residues[:, owner].T, axis=1)
        same_side = np.signbit(value.imag) == np.signbit(at_low)
        low, at_low = np.where(same_side, omega, low), np.where(same_side, value.imag, at_low)
        high, at_high = np.where(same_side, high, omega), np.where(same_side, at_high, value.imag)

    # A real eigenvalue crosses at ω = 0, where T is real anyway.
    owner = np.concatenate([owner, np.arange(count)])
    omega = np.concatenate([omega, np.full(count, _ZERO_FREQUENCY)])
    height = np.concatenate([value.real, transfer[0].real])
    found = height > _SMALLEST
    return Crossings(owner[found], omega[found], height[found])


def margin_derivatives(
    controller: Controller, values: Floats, closed: ModalForm, crossings: Crossings
) -> Floats:
    """The derivative of each crossing's margin in dB by every value."""
    count, own, rows = len(controller.chains), crossings.stabilizer, np.arange(len(crossings.omega))
    kernel = _kernel(closed, crossings.omega)
    from_own_input = (kernel * closed.inputs[:, own].T) @ closed.outputs.T
    to_own_output = (kernel * closed.outputs[own]) @ closed.inputs
    to_own_output[rows, own] += 1
    change = controller.sensitivity(values, 1j * crossings.omega, to_own_output, from_own_input[:, count:])
    # The crossing slides along ω, so that T stays real.
    along = -1j * np.sum(kernel**2 * closed.outputs[own] * closed.inputs[:, own].T, axis=1)
    slide = np.where(crossings.omega > _ZERO_FREQUENCY, along.real / (along.imag + 1e-300), 0)
    slope = -20 / np.log(10) / (crossings.height * (1 + crossings.height))
    derivatives: Floats = slope[:, None] * (change.real - slide[:, None] * change.imag)
    return derivatives


def _kernel(closed: ModalForm, omega: Floats) -> Complexes:
    """1 / (jω − λ), without the poles at zero, which the washouts hide from the stabilizers."""
    return np.where(np.abs(closed.poles) > ROUNDING, 1 / (1j * omega[:, None] - closed.poles), 0)
