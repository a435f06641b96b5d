"""Made-up systems with known eigenvalues, for the tests of the sparse solver."""

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linear_sum_assignment

from psstune.linear.model.descriptor import Descriptor
from psstune.linear.spectra.region import Region
from psstune.simulator.small_signal.klu import Klu

REGION = Region((0.2, 3.0), 0.1, outside=0.05)


def with_poles(poles):
    """Well-damped poles and these, all coupled through a network of one variable that moves none of them."""
    rng = np.random.default_rng(1)
    poles = [*poles, *-rng.uniform(0.01, 80, 40), *(rng.uniform(2, 30, 20) * (-0.3 + 1j))]
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in map(complex, poles)]
    a = linalg.block_diag(*blocks)
    mixing = np.eye(len(a)) + 0.1 * rng.standard_normal(a.shape)
    into, out_of = rng.standard_normal((2, len(a)))
    j = np.block([[mixing @ a @ np.linalg.inv(mixing) - np.outer(into, out_of), into[:, None]], [out_of, -1]])
    return Descriptor(sparse.csr_array(j), sparse.csr_array((len(a), 1)), sparse.csr_array((1, len(j))), Klu)


def assert_same(found, expected, region=REGION, tolerance=1e-6):
    # A zero eigenvalue is on the region's edge, and rounding decides its side.
    found, expected = (values[region.holds(values) & (np.abs(values) > 1e-9)] for values in (found, expected))
    assert len(found) == len(expected) > 0
    distances = np.abs(found[:, None] - expected)
    assert distances[linear_sum_assignment(distances)].max() < tolerance
