"""The search for growth and the quick solve, on a real grid's equations with one known eigenvalue added."""

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from psstune.linear.model.descriptor import Descriptor, Resolvent
from psstune.linear.spectra import growth, worst_modes
from psstune.linear.spectra.eigen import damping_ratios, eigenvalues, in_band, is_stable
from psstune.linear.spectra.growth import Growth, look_for_growth
from psstune.simulator.small_signal.plant_cache import linearize_cached
from support import WECC, case_of

BAND_HZ = (0.2, 3.0)


@pytest.fixture(scope="module")
def wecc():
    system = linearize_cached(case_of(WECC, dyr=WECC.with_name("wecc_full.dyr"))).system
    assert system.size > max(growth._DENSE_PAYS, worst_modes._SINGLE_PAYS)
    with threadpool_limits(1):  # as in a worker
        yield system


def with_pole(system, pole, tie=1e-6):
    """Two more states, tied to the network too loosely to move their eigenvalues."""
    pole = complex(pole)
    block = [[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real, 1], [1e-12, -1]]
    j = sparse.block_diag([sparse.csr_array(block), system.j], format="lil")
    j[0, system.size + 9] = j[system.size + 9, 0] = tie
    ports = sparse.csr_array((system.size + 2, 1)), sparse.csr_array((1, j.shape[0]))
    return Descriptor(sparse.csr_array(j), *ports, system.factorization)


POLES = [1e-4, 0.05, 30, 2000, 0.003 + 0.3j, 0.08 + 8j, 0.25 + 25j, 0.5 + 47j, 1.5 + 150j]


@pytest.mark.parametrize("pole", POLES)
def test_growth_is_found_at_any_speed_and_decay_is_not_taken_for_it(wecc, pole):
    assert look_for_growth(with_pole(wecc, pole)) is Growth.FOUND
    assert look_for_growth(with_pole(wecc, -np.conj(pole))) is Growth.NOT_SEEN


def test_growth_is_found_in_states_that_the_network_does_not_feel(wecc):
    assert look_for_growth(with_pole(wecc, 0.01, tie=0)) is Growth.FOUND


def test_a_zero_eigenvalue_does_not_grow(wecc):
    assert look_for_growth(with_pole(wecc, 0)) is not Growth.FOUND


@pytest.mark.parametrize("pole", [1e-5, -1e-5, 0, 1e-5 + 40j, -1e-5 + 40j, -0.01 + 5j, -1])
def test_the_quick_solve_decides_as_double_precision_does(wecc, pole):
    system = with_pole(wecc, pole)
    found, exact = worst_modes.deciding_eigenvalues(system, BAND_HZ), eigenvalues(system.dense()[0])
    assert is_stable(found) == (pole.real <= 0)
    least = [damping_ratios(each[in_band(each, BAND_HZ)]).min() for each in (found, exact)]
    assert least[0] == pytest.approx(least[1], abs=1e-9)


@pytest.mark.parametrize("pole", [0.05, 0.05 + 40j])
def test_a_guess_on_the_wrong_side_of_the_axis_is_not_believed(wecc, pole, monkeypatch):
    def mirrored(a, **_):
        values = np.linalg.eigvals(a.astype(float))
        return -np.abs(values.real) + 1j * values.imag

    monkeypatch.setattr(worst_modes.linalg, "eigvals", mirrored)
    found = worst_modes.deciding_eigenvalues(with_pole(wecc, pole), BAND_HZ)
    assert found.real.max() == pytest.approx(0.05, abs=1e-6)


def test_the_sparse_determinant_is_the_dense_one(wecc):
    sign, logarithm = np.linalg.slogdet(3j * np.eye(wecc.size) - wecc.dense()[0])
    assert np.exp(Resolvent(wecc).factors(3j)[0] - logarithm) == pytest.approx(sign, abs=1e-6)
