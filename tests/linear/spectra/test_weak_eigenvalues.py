"""The sparse solver against LAPACK."""

from dataclasses import replace

import numpy as np
import pytest

from psstune.linear.spectra import weak_eigenvalues
from psstune.linear.spectra.eigen import eigenvalues, sparse_eigensystem
from psstune.simulator.small_signal.other_plants import linearize
from psstune.simulator.small_signal.spectrum import Listing, spectrum_of
from support import WECC, case_of
from weak_systems import REGION, assert_same, with_poles


@pytest.mark.parametrize(
    ("poles", "stable"),
    [
        ([-0.3 + 7j] * 5 + [-0.31 + 7.01j] * 2, True),
        ([-0.1 + 4j, 0.002], False),
        ([-0.1 + 4j, 250], False),
        ([-0.1 + 4j, 0.05 + 140j], False),
        ([-0.1 + 4j, 3 + 3j, -0.5 + 90j, 0, 0], False),
        ([-0.1 + 4j, -0.001 + 0.05j, 0], True),
    ],
    ids=["repeated", "slow real", "fast real", "above the band", "far right", "below the band"],
)
def test_every_weak_eigenvalue_is_found_as_often_as_it_occurs(poles, stable):
    found = sparse_eigensystem(with_poles(poles), REGION)
    expected = np.array([*poles, *(each.conjugate() for each in poles if each.imag)], complex)
    assert_same(found.values, expected)
    assert found.stable is stable


def test_stability_is_left_open_if_a_part_of_the_plane_cannot_be_cleared(monkeypatch):
    clear = weak_eigenvalues.WeakEigenvalues._clear
    monkeypatch.setattr(
        weak_eigenvalues.WeakEigenvalues,
        "_clear",
        lambda *given: 0.0 if abs(given[1]) > 50 else clear(*given),
    )
    assert sparse_eigensystem(with_poles([-0.1 + 4j]), REGION).stable is None


def test_a_grids_weak_modes_have_the_dense_participation_shapes_and_residues():
    plant = linearize(case_of(WECC, dyr=WECC.with_name("wecc_full.dyr")))
    assert_same(sparse_eigensystem(plant.system, REGION).values, eigenvalues(plant.system.dense()[0]))
    listing = Listing(REGION, below=0.1)
    dense, weak = (spectrum_of(plant, each) for each in (listing, replace(listing, in_full_up_to=0)))
    assert (weak.listed_below, weak.stable, len(weak.modes)) == (0.1, dense.stable, len(dense.modes))
    for ours, theirs in zip(weak.modes, dense.modes, strict=True):
        assert ours.generators == theirs.generators
        for part in ("participation", "shape", "residues"):
            assert getattr(ours, part) == pytest.approx(getattr(theirs, part), abs=1e-5)
