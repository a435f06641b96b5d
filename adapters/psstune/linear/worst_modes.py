"""The few eigenvalues that rank an outage, more quickly than all of them."""

import numpy as np
from scipy import linalg

from psstune.base.arrays import Complexes
from psstune.linear.descriptor import Descriptor, Resolvent
from psstune.linear.eigen import damping_ratios, eigenvalues, in_band

_SINGLE_PAYS = 300  # states
_DOUBT = 2e-3  # 1/s; twenty times the error that single precision leaves in a weak mode
_MOST_REFINED = 10


def deciding_eigenvalues(system: Descriptor, band_hz: tuple[float, float]) -> Complexes:
    """All of them, in single precision, which halves the time. Then those that could decide the stability,
    the least damping or the largest real part are made exact."""
    a = system.dense()[0]
    if len(a) < _SINGLE_PAYS:
        return eigenvalues(a)
    values: Complexes = linalg.eigvals(a.astype(np.float32), check_finite=False).astype(complex)
    values = values[values.imag >= 0]
    inside = in_band(values + _DOUBT * 1j, band_hz) & in_band(values - _DOUBT * 1j, band_hz)
    near = in_band(values + _DOUBT * 1j, band_hz) | in_band(values - _DOUBT * 1j, band_hz)
    raised = values + _DOUBT
    could_be_worst = (damping_ratios(raised) <= damping_ratios(values[inside]).min(initial=1)) | (
        raised.real >= values[inside].real.max(initial=-np.inf)
    )
    doubtful = np.flatnonzero((near & could_be_worst) | (np.abs(values.real) < _DOUBT))
    if len(doubtful) > _MOST_REFINED:
        return eigenvalues(a)
    resolvent, start = Resolvent(system), np.random.default_rng(0).standard_normal(len(a))
    for at in doubtful:
        solve, vector = resolvent.at(values[at]), start
        for _ in range(5):
            previous = vector / np.linalg.norm(vector)
            vector = solve(previous)[: len(a)]
        inverse = np.vdot(previous, vector)
        if np.linalg.norm(vector - inverse * previous) > 1e-6 * abs(inverse) or abs(inverse) < 1 / _DOUBT:
            return eigenvalues(a)
        values[at] -= 1 / inverse
    return values
