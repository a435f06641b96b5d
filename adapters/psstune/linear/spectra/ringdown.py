"""Finds the damped sinusoids in sampled signals, by the matrix pencil method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psstune.base.arrays import Complexes, Floats

_NOISE = 1e-6  # of the largest singular value
_PRESENT = 0.01  # of the strongest pole's energy


def fit_poles(
    signals: Floats,
    step_s: float,
    noise: float = _NOISE,
    present: float = _PRESENT,
    lowest_rad_s: float = 0.0,
) -> Complexes:
    """The oscillatory poles that the signals, one in each row, share."""
    samples = signals.shape[1]
    hankel = np.vstack([sliding_window_view(signal, samples // 2) for signal in signals])
    _, sizes, right = np.linalg.svd(hankel, full_matrices=False)
    basis = right[: min(int(np.sum(sizes > noise * sizes[0])), samples // 4)].T
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]).astype(complex)
    roots = roots[(np.abs(roots) > 1e-3) & (np.abs(roots) < 1.5)]
    waves = roots ** np.arange(samples)[:, None]
    waves /= np.linalg.norm(waves, axis=0)
    energies = np.linalg.norm(np.linalg.lstsq(waves, signals.T.astype(complex), rcond=None)[0], axis=1)
    oscillates = (roots.imag > 0) & (np.angle(roots) >= lowest_rad_s * step_s)
    is_present = oscillates & (energies > present * energies[oscillates].max(initial=0))
    poles: Complexes = np.log(roots[is_present]) / step_s
    return poles
