"""How far the stabilizers could move each mode."""

from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.controller import Controller
from psstune.linear.modes import in_band, modal_form
from psstune.linear.plant import Loop


@dataclass(frozen=True)
class OpenModes:
    """The modes in the band, without the tuned stabilizers."""

    eigenvalues: Complexes
    residues: Complexes  # a row for each mode, a column for each signal
    spectrum: Complexes  # every eigenvalue, in the band or not


def open_modes(loop: Loop, controller: Controller, band_hz: tuple[float, float]) -> OpenModes:
    form = modal_form(loop.a, loop.b, loop.c)
    residues = form.inputs[:, controller.signal_owner] * form.outputs.T
    residues = np.vstack([residues, np.zeros((len(loop.fixed), len(loop.c)))])
    spectrum = np.concatenate([form.poles, loop.fixed])
    inside = in_band(spectrum, band_hz)
    return OpenModes(spectrum[inside], residues[inside], spectrum)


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
    sensitivity = np.abs(modes.residues / modes.eigenvalues[:, None]).max(axis=0, initial=1e-300)
    gains: Floats = np.minimum(within_bounds, 0.5 / sensitivity)
    return gains


def largest_shift(modes: OpenModes, usable: Floats) -> Floats:
    """A generous first-order estimate, in 1/s: every stabilizer at its most, all pulling the same way."""
    distances: Floats = np.sum(np.abs(modes.residues) * usable, axis=1)
    return distances
