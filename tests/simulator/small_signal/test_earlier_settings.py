"""A large grid's modes with a second set of settings, against LAPACK. Here activsg500 counts as large."""

from dataclasses import replace

import numpy as np
import pytest

from psstune.linear.spectra.eigen import dense_eigensystem, eigenvalues
from psstune.linear.spectra.following import POINTS
from psstune.linear.spectra.region import Region
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal import spectrum
from psstune.simulator.small_signal.earlier_settings import Earlier
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import AsGiven, Listing, case_spectrum, torn_at
from psstune.study.settings import Setting
from support import KUNDUR, SHARED, case_of, needs_shared
from weak_systems import assert_same

LISTING = Listing(Region((0.2, 3.0), 0.115, outside=0.05), in_full_up_to=0)


def kundur():
    return case_of(KUNDUR[0], dyr=KUNDUR[1])


def with_gain(case, unit, gain):
    values = {"K": gain, "Tw": 10, "T1": 0.2, "T2": 0.03, "T3": 0.2, "T4": 0.03}
    return with_settings(case, [Setting(unit, values)])


def torn(case, unit):
    plant = linearize_cached(case)
    return torn_at(plant, [unit]), plant.system.dense()[0]


@pytest.mark.parametrize("unit", ["1", "3"])
def test_the_torn_determinant_is_the_dense_one(unit):
    parts, a = torn(with_gain(kundur(), unit, 5), unit)
    signs, sizes = np.linalg.slogdet(POINTS[:, None, None] * np.eye(len(a)) - a)
    assert np.exp(parts.log_determinants(POINTS) - sizes) == pytest.approx(signs, abs=1e-6)


def test_the_key_changes_with_the_rest_and_not_with_the_units_settings():
    case = kundur()
    first, second = (torn(with_gain(case, "3", gain), "3")[0].key for gain in (5, 9))
    assert first == second != torn(with_gain(with_gain(case, "3", 5), "2", 1), "3")[0].key


@pytest.mark.parametrize("unit", ["1", "3"])
def test_the_shifts_are_those_of_a_small_change_in_gain(unit):
    (old, a), (new, changed) = (torn(with_gain(kundur(), unit, gain), unit) for gain in (5, 5.001))
    (pairs,) = dense_eigensystem(a, lambda values: values.imag > 2).pairs
    after = eigenvalues(changed)
    moved = after[np.abs(pairs.values[:, None] - after).argmin(axis=1)] - pairs.values
    assert np.abs(moved).max() > 1e-5
    assert new.shifts(old.couplings(pairs)) == pytest.approx(moved, rel=0.01, abs=1e-10)


@needs_shared
def test_later_settings_have_the_dense_modes_though_some_are_not_solved_again(monkeypatch):
    monkeypatch.setattr(spectrum, "SPARSE_PAYS", 0)
    kept, modes_at = [], Earlier.modes_at
    monkeypatch.setattr(Earlier, "modes_at", lambda *given: kept.append(len(given[1])) or modes_at(*given))
    raw, dyr = (next((SHARED / "psse/cases/activsg500").glob(each)) for each in ("*.raw", "*.dyr"))
    case = case_of(raw, dyr=dyr)
    listing = replace(LISTING, region=replace(LISTING.region, damping_ratio=0.15))
    stabilities = []
    for gain in (3, 6, -40):
        tuned = with_gain(case, "9", gain)
        found = case_spectrum(listing, tuned, AsGiven(case, listing, ["9"]))
        dense = case_spectrum(replace(listing, in_full_up_to=10_000), tuned)
        assert_same(found.eigenvalues, dense.eigenvalues, listing.region, tolerance=1e-5)
        weak = [mode for mode in dense.modes if mode.damping_ratio < 0.15]
        assert [mode.eigenvalue for mode in found.modes[: len(weak)]] == pytest.approx(
            [mode.eigenvalue for mode in weak], abs=1e-5
        )
        assert found.modes[0].leader == weak[0].leader
        stabilities.append(found.stable)
    assert stabilities == [True, True, False]
    assert len(kept) == 2
    assert min(kept) > 0
