"""`init --unit` and `tune` with sparse solves and followed modes alone, against dense solves alone."""

from functools import partial

import pytest

import psstune
from psstune.analysis import both_ways, modal
from psstune.design import goal
from psstune.linear import loop
from psstune.linear.weak_eigenvalues import WeakEigenvalues
from psstune.simulator.small_signal import spectrum
from support import SHARED, WECC, needs_shared

ACTIVSG500 = [next((SHARED / "psse/cases/activsg500").glob(each), None) for each in ("*.raw", "*.dyr")]


def tuned(monkeypatch, dense_up_to):
    for module in (both_ways, loop, modal, spectrum):
        monkeypatch.setattr(module, "SPARSE_PAYS", dense_up_to)
    monkeypatch.setattr(goal, "Listing", partial(spectrum.Listing, in_full_up_to=dense_up_to))
    return psstune.tune("unit.toml", report=False, workers=1)


@pytest.mark.parametrize(
    ("raw", "dyr", "unit"),
    [
        pytest.param(WECC, WECC.with_name("wecc_full.dyr"), "115", id="wecc", marks=pytest.mark.long),
        pytest.param(*ACTIVSG500, "9", id="activsg500", marks=needs_shared),
    ],
)
def test_the_settings_and_the_verdict_are_those_of_dense_solves(raw, dyr, unit, monkeypatch):
    psstune.init(psstune.load_study(raw, dyr=dyr), "unit.toml", unit=unit, workers=1)
    spared, cover = [], WeakEigenvalues.cover
    monkeypatch.setattr(
        WeakEigenvalues, "cover", lambda *given: spared.append(bool(given[0].inherited)) or cover(*given)
    )
    dense = tuned(monkeypatch, 10**6)
    assert not spared
    sparse = tuned(monkeypatch, 0)
    assert any(spared)

    assert not dense.unchanged
    assert sparse.goal_met == dense.goal_met
    assert sparse.settings[0].values == pytest.approx(dense.settings[0].values, rel=0.01)
    assert {(each.key, each.passed) for each in sparse.checks} == {
        (each.key, each.passed) for each in dense.checks
    }
    for ours, theirs in zip(sparse.scenarios, dense.scenarios, strict=True):
        weak = [mode.eigenvalue for mode in theirs.modes if mode.damping_ratio < 0.11]
        assert ours.stable == theirs.stable
        assert [mode.eigenvalue for mode in ours.modes[: len(weak)]] == pytest.approx(weak, abs=1e-3)
