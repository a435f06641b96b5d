"""How far the stabilizers could move each mode."""

from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.feedback.controller import Controller
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.linear.spectra.modal_form import ModalForm

_SWINGS, _WEAK = 0.5, 0.25  # damping ratios


@dataclass(frozen=True)
class OpenModes:
    """The modes in the band, without the tuned stabilizers."""

    eigenvalues: Complexes
    residues: Complexes  # a row for each mode, a column for each signal


def open_modes(
    form: ModalForm, fixed: Complexes, controller: Controller, band_hz: tuple[float, float]
) -> OpenModes:
    """`form` has the loop's modes, and `fixed` those outside it."""
    residues = form.inputs[:, controller.signal_owner] * form.outputs.T
    residues = np.vstack([residues, np.zeros((len(fixed), len(form.outputs)))])
    values = np.concatenate([form.poles, fixed])
    inside = in_band(values, band_hz)
    return OpenModes(values[inside], residues[inside])


def usable_gains(modes: OpenModes, controller: Controller, strongest: Floats) -> Floats:
    """The largest |H| worth having on each signal, at each mode's frequency.

    `strongest` holds the values that give the most gain within the bounds. There is a second ceiling: once
    a stabilizer has moved its most sensitive mode by half its size, more gain only drives modes into zeros.
    """
    s, signals = 1j * modes.eigenvalues.imag, np.eye(len(controller.signal_owner), dtype=complex)
    within_bounds = np.column_stack(
        [
            np.abs(controller.response(strongest, s, np.tile(signal, (len(s), 1)))).sum(axis=1)
            for signal in signals
        ]
    )
    # Well-damped poles that lie close together have huge residues, which cancel. And a slow control mode
    # that has met its zero does not keep the faster swings from moving on.
    ratios, omega = damping_ratios(modes.eigenvalues), modes.eigenvalues.imag
    is_ceiling = ratios < np.where(omega >= omega[:, None], _SWINGS, _WEAK)  # a row for each mode
    relative = np.abs(modes.residues / modes.eigenvalues[:, None])
    sensitivity = (is_ceiling[:, :, None] * relative).max(axis=1, initial=1e-300)
    gains: Floats = np.minimum(within_bounds, 0.5 / sensitivity)
    return gains


def largest_shift(modes: OpenModes, usable: Floats) -> Floats:
    """A generous first-order estimate, in 1/s: every stabilizer at its most, all pulling the same way."""
    distances: Floats = np.sum(np.abs(modes.residues) * usable, axis=1)
    return distances
