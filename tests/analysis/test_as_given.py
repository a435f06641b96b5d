"""A large grid's scenarios, followed from its first, against LAPACK. Here wecc counts as large."""

from dataclasses import replace

import pytest

import psstune
from psstune.analysis import as_given
from psstune.analysis.as_given import modes_as_given
from psstune.design.setup import set_up
from psstune.linear.spectra.region import Region
from psstune.running.workers import Workers
from psstune.simulator.small_signal import spectrum
from support import WECC, study
from weak_systems import assert_same

LISTING = spectrum.Listing(Region((0.2, 3.0), 0.115, outside=0.05), in_full_up_to=0)
SCENARIOS = """
[[scenario]]
name = "base"
[[scenario]]
name = "loads"
loads = { p = "current" }
[[scenario]]
name = "unit out"
generators_out = ["115"]
[[scenario]]
name = "light"
load_scale = 0.6
generation_scale = 0.6
"""


def test_scenarios_near_the_first_or_far_from_it_have_the_dense_modes(monkeypatch):
    setup, steps = set_up(psstune.load_study(study(SCENARIOS, WECC, WECC.with_name("wecc_full.dyr")))), []
    workers = Workers(1, progress=lambda label, done, total, _: steps.append((label.split()[0], done, total)))
    dense = modes_as_given(setup, replace(LISTING, in_full_up_to=10_000), ["115"], workers)
    for module in (as_given, spectrum):
        monkeypatch.setattr(module, "SPARSE_PAYS", 0)
    followed = modes_as_given(setup, LISTING, ["115"], workers)
    assert steps[-1] == ("Following", 3, 3)
    assert [bool(each._followed_in) for each in followed[:3]] == [False, True, True]

    for ours, theirs in zip(followed, dense, strict=True):
        assert (ours.name, ours.stable) == (theirs.name, theirs.stable)
        assert_same(ours.eigenvalues, theirs.eigenvalues, LISTING.region, tolerance=1e-5)
        for mode, true in zip(ours.modes, theirs.modes, strict=False):
            assert mode.participation == pytest.approx(true.participation, abs=1e-4)

    again = modes_as_given(setup, LISTING, ["115"], workers)
    assert steps[-1] == ("Finding", 4, 4)
    assert [each.modes for each in again] == [each.modes for each in followed]
