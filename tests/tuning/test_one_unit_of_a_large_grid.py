"""`init --unit` and `tune` with sparse solves and followed modes alone, against dense solves alone."""

from dataclasses import replace
from functools import partial

import pytest

import psstune
from psstune.analysis import as_given, both_ways
from psstune.design import goal, open_loop
from psstune.linear.feedback import loop, margins, reduction
from psstune.linear.spectra.weak_eigenvalues import WeakEigenvalues
from psstune.simulator.small_signal import spectrum
from support import KUNDUR, SHARED, WECC, needs_shared, stabilizer, study, warns

ACTIVSG500 = [next((SHARED / "psse/cases/activsg500").glob(each), None) for each in ("*.raw", "*.dyr")]


def tuned(monkeypatch, dense_up_to, path="unit.toml", **options):
    for module in (as_given, both_ways, loop, spectrum):
        monkeypatch.setattr(module, "SPARSE_PAYS", dense_up_to)
    monkeypatch.setattr(open_loop, "SMALL", min(dense_up_to, reduction.SMALL))
    monkeypatch.setattr(goal, "Listing", partial(spectrum.Listing, in_full_up_to=dense_up_to))
    return psstune.tune(path, report=False, workers=1, **options)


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
    for ours, theirs in zip(
        [*sparse.before, *sparse.scenarios], [*dense.before, *dense.scenarios], strict=True
    ):
        weak = [mode.eigenvalue for mode in theirs.modes if mode.damping_ratio < 0.11]
        assert ours.stable == theirs.stable
        assert [mode.eigenvalue for mode in ours.modes[: len(weak)]] == pytest.approx(weak, abs=1e-3)


def nearly_fixed():
    keys = "K = [5, 5.1]\nT1 = 0.5\nT2 = 0.05"
    return study(stabilizer(2, keys=keys) + "[goal]\ndamping_ratio = 0.1", *KUNDUR)


def test_a_search_on_a_wrong_open_loop_is_named_and_does_not_touch_the_figures(monkeypatch):
    def spoiled(*given, true=open_loop.full_loop):
        found = true(*given)
        return replace(found, system=replace(found.system, b=2 * found.system.b))

    sound = tuned(monkeypatch, 0, nearly_fixed(), max_evaluations=3)
    assert 0 < sound.mismatch < 1e-3
    monkeypatch.setattr(open_loop, "full_loop", spoiled)
    misled = tuned(monkeypatch, 0, nearly_fixed(), max_evaluations=3)
    assert warns(misled, "off ANDES's modes")
    assert misled.worst["damping_ratio"] == pytest.approx(sound.worst["damping_ratio"], abs=1e-3)


def test_margins_from_fitted_loops_are_those_of_the_modal_form(monkeypatch):
    exact = psstune.margins("new-england", "ga-j", workers=1).stabilizers
    monkeypatch.setattr(margins, "_MODAL_FORM_PAYS", 0)
    for ours, theirs in zip(
        psstune.margins("new-england", "ga-j", workers=1).stabilizers, exact, strict=True
    ):
        assert ours.gain_margin_db == pytest.approx(theirs.gain_margin_db, abs=0.01)
        assert ours.delay_margin_s == pytest.approx(theirs.delay_margin_s, rel=0.01)
