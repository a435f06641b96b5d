"""Eigenvalues that are followed from a similar system's, against LAPACK."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

from psstune.linear.model.descriptor import Resolvent
from psstune.linear.spectra import following
from psstune.linear.spectra.eigen import sparse_eigensystem
from psstune.linear.spectra.following import POINTS, Relative
from psstune.linear.spectra.weak_eigenvalues import WeakEigenvalues
from weak_systems import REGION, assert_same, with_poles

SWINGS = [-0.1 + 4j, -0.3 + 7j, -0.5 + 9j, -1.2 + 11j, -1.5 + 12j]


def log_determinants(system):
    return np.array([Resolvent(system).factors(s)[0] for s in POINTS])


def relative_of(known, new):
    found = sparse_eigensystem(known, REGION)
    return Relative(found.values, found.cleared, log_determinants(known) - log_determinants(new))


def followed(known, new):
    """The eigenvalues, and whether they were found without a search of the whole region."""
    search = WeakEigenvalues(new)
    search.follow(relative_of(known, new), REGION)
    assert search.cover(REGION) == (True, True)
    return search.with_conjugates(), bool(search.inherited)


def test_the_determinant_has_the_size_and_the_phase_of_the_dense_one():
    system = with_poles([*SWINGS, 2.0])
    a = system.dense()[0]
    signs, sizes = np.linalg.slogdet(POINTS[:, None, None] * np.eye(len(a)) - a)
    assert np.exp(log_determinants(system) - sizes) == pytest.approx(signs, abs=1e-6)


@pytest.mark.parametrize(
    "new",
    [
        [-0.1 + 4j, -0.3 + 7j, -2 + 9j, -1.2 + 11j, -1.5 + 12j],
        [-0.1 + 4j, -0.3 + 7j, -0.5 + 9j, -0.9 + 11j, -1.1 + 12j],
        [*SWINGS, -0.3 + 7j],
        [*SWINGS, 0.002],
        [*SWINGS, 0.03 + 0.7j],
        [*SWINGS, 3.0],
        [*SWINGS, 250.0],
        [*SWINGS, 0.05 + 140j],
        [*SWINGS, 20 + 30j],
    ],
    ids=[
        "leaves",
        "two enter",
        "repeated",
        "slow",
        "slow swing",
        "real",
        "fast",
        "above the band",
        "far right",
    ],
)
def test_an_eigenvalue_that_enters_or_leaves_the_region_is_not_passed_over(new):
    system = with_poles(new)
    assert_same(followed(with_poles(SWINGS), system)[0], linalg.eigvals(system.dense()[0]))


def test_under_random_feedback_all_are_found_and_mostly_without_a_new_search():
    known, spared = with_poles(SWINGS), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        into, out_of = rng.standard_normal((2, known.j.shape[0])) * (np.arange(known.j.shape[0]) < known.size)
        new = replace(known, j=sparse.csr_array(known.j + 10 ** rng.uniform(-2, 0) * np.outer(into, out_of)))
        values, was_spared = followed(known, new)
        assert_same(values, linalg.eigvals(new.dense()[0]))
        spared.append(was_spared)
    assert sum(spared) >= 8


def test_a_ratio_that_cannot_be_fitted_leads_to_a_whole_search():
    new = with_poles([*SWINGS, 0.05 + 14j])
    noise = np.random.default_rng(0).standard_normal(len(POINTS))
    relative = relative_of(with_poles(SWINGS), new)
    found = sparse_eigensystem(new, REGION, relative=replace(relative, log_ratio=noise + 0j))
    assert_same(found.values, linalg.eigvals(new.dense()[0]))


def test_a_pole_that_the_fit_invents_beside_a_true_one_does_not_cost_a_whole_search(monkeypatch):
    fitted = following._telling_poles
    monkeypatch.setattr(following, "_telling_poles", lambda samples: np.append(fitted(samples), -1 + 12j))
    new = with_poles([-0.12 + 4j, *SWINGS[1:]])
    values, was_spared = followed(with_poles(SWINGS), new)
    assert_same(values, linalg.eigvals(new.dense()[0]))
    assert was_spared


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-4, 0.01, 0.3])
def test_the_left_vectors_of_followed_modes_are_true_ones_however_close_their_neighbours(gap):
    known, new = (with_poles([*SWINGS, -0.3 + (7 + gap) * 1j, mode]) for mode in (-0.2 + 5j, -0.21 + 5j))
    found = sparse_eigensystem(new, REGION, REGION.holds, relative=relative_of(known, new))
    (pairs,) = found.pairs
    assert len(pairs.values) == 5
    assert pairs.left @ new.dense()[0] == pytest.approx(pairs.values[:, None] * pairs.left, abs=1e-5)
    assert pairs.left @ pairs.right == pytest.approx(np.eye(5), abs=1e-4)


def test_a_region_that_widens_at_low_frequency_is_searched_again_only_there():
    search = WeakEigenvalues(with_poles([*SWINGS, -0.35 + 2j]))
    search.cover(REGION)
    known = len(search.cleared)
    assert search.cover(replace(REGION, real_part=-0.4)) == (True, True)
    assert np.abs(search.with_conjugates() - (-0.35 + 2j)).min() < 1e-6
    assert all(abs(centre) < 0.4 / REGION.damping_ratio + 1 for centre, _ in search.cleared[known:])
