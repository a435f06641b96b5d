"""Limits, outages and modes that hardly move."""

from dataclasses import replace

import pytest

import psstune
from psstune.design import open_loop
from psstune.linear.feedback import reduction
from psstune.tuning import near_the_phase
from support import (
    ADMITTANCES,
    FAULTS,
    GOAL,
    SMALL,
    WECC,
    least_damping,
    stabilizer,
    study,
    warns,
    wecc_dyr,
)


@pytest.mark.parametrize("optimizer", ["gradient", "rcga", "cmaes", "conventional"])
def test_both_limits_hold_with_any_optimizer(optimizer):
    free = psstune.tune(study(), optimizer=optimizer, max_evaluations=150, workers=1).stabilizers
    assert max(each.high_frequency_gain for each in free) > 10
    path = study(SMALL + "gain_margin_db = 30\nmax_high_frequency_gain = 10")
    settings = psstune.tune(path, optimizer=optimizer, max_evaluations=150, workers=1).settings
    for number, each in enumerate(settings):
        values = each.values
        assert values["K"] * values["T1"] * values["T3"] / (values["T2"] * values["T4"]) <= 10
        raised = [
            *settings[:number],
            replace(each, values=values | {"K": values["K"] * 10 ** (30 / 20)}),
            *settings[number + 1 :],
        ]
        assert psstune.modes(path, raised).scenarios[0].stable


@pytest.mark.parametrize(("optimizer", "budget"), [("gradient", 600), ("cmaes", 3000)])
def test_a_mode_out_of_reach_is_named_and_the_others_still_reach_the_goal(optimizer, budget):
    result = psstune.tune(
        study(stabilizer(1) + "[goal]\ndamping_ratio = 0.2", "two-area"),
        optimizer=optimizer,
        max_evaluations=budget,
        workers=1,
    )
    stuck, *others = result.scenarios[0].modes
    assert not result.goal_met
    assert result.worst["damping_ratio"] == stuck.damping_ratio < 0.13
    assert min(mode.damping_ratio for mode in others) > 0.19
    assert [set(each.better_sites) for each in result.explanation.stuck_modes] == [{"11", "12"}]
    assert warns(result, "cannot move the 1.1")


def test_a_short_search_neither_blames_the_sites_nor_ends_unstable():
    def highest_gains(search, _):
        search.evaluate(search.upper)

    path = study(stabilizer(2, 3, keys="K = [0.1, 50]\nT1 = 1\nT2 = 0.05") + "[goal]\ndamping_ratio = 0.2")
    highest = psstune.problem(path).settings([50, 50])
    assert not psstune.modes(path, highest).scenarios[0].stable
    result = psstune.tune(path, optimizer=highest_gains, workers=1)
    assert result.scenarios[0].stable

    idle = psstune.tune(study(), optimizer=lambda search, _: search.evaluate(search.lower), workers=1)
    assert "The search did not move" in idle.warnings[0]
    assert not any("cannot move" in warning for warning in idle.warnings)


def test_a_mode_pushed_out_of_the_band_counts_in_the_least_damping_and_misses_the_goal():
    keys = "K = 20\nT1 = 0.4\nT2 = 0.02\nT3 = 0.15\nT4 = 0.02"
    result = psstune.tune(
        study(stabilizer(1, 2, 11, 12, keys=keys) + "[goal]\ndamping_ratio = 0.25", "two-area"), workers=1
    )
    found = psstune.modes("study.toml", result.settings, all_eigenvalues=True)
    weakest = next(mode for mode in found.scenarios[0].modes if mode.imag)
    assert weakest.frequency_hz > 3
    assert result.worst["damping_ratio"] == pytest.approx(weakest.damping_ratio)
    assert result.worst["frequency_hz"] == pytest.approx(weakest.frequency_hz)
    assert result.goal_met == (weakest.damping_ratio >= 0.25)


def test_n_minus_1_covers_every_outage_that_solves():
    text = SMALL.replace("0.15", "0.3") + "[optimizer]\nstop_at_goal = true\n"
    assert (
        psstune.screen(study(text), psstune.tune(study(text), workers=1).settings).outages[0].damping_ratio
        < 0.3
    )
    result = psstune.tune(study(text + "[contingencies]\nn_minus_1 = true"), workers=1)
    screening = psstune.screen("study.toml", result.settings)
    assert result.goal_met
    assert screening.counts == result.screening.counts == {"solved": 6, "islands": 3, "diverged": 0}
    assert 0.3 * result.margin == pytest.approx(
        min(screening.outages[0].damping_ratio, least_damping(result.scenarios))
    )


def test_a_reduced_model_that_misleads_is_refined(monkeypatch):
    levels = []

    def misleading(loop, poles, gains, level):
        levels.append(level)
        true = reduction.reduced(loop, poles, gains, level)
        return true if level else replace(true, b=5 * true.b)

    monkeypatch.setattr(open_loop, "reduced", misleading)
    assert psstune.tune(study(ADMITTANCES + SMALL + "[optimizer]\nstop_at_goal = true"), workers=1).goal_met
    assert levels == [0, 1]


def test_no_search_is_spent_on_a_refined_model_that_still_strays(monkeypatch):
    def coarse(loop, poles, gains, level):
        true = reduction.reduced(loop, poles, gains, level)
        return true if level > 1 else replace(true, b=1.2 * true.b)

    steps = []
    monkeypatch.setattr(open_loop, "reduced", coarse)
    result = psstune.tune(
        study(SMALL + "[optimizer]\nstop_at_goal = true"),
        workers=1,
        progress=lambda *step: steps.append(step),
    )
    assert result.goal_met and result.mismatch < 1e-6
    labels = [label for label, *_ in steps]
    refinements = [at for at, step in enumerate(steps) if step[:2] == ("Refining the reduced model", 0)]
    assert len(refinements) == 2
    assert "Tuning" not in labels[refinements[0] : refinements[1]]
    assert "Tuning" in labels[refinements[1] :]


@pytest.mark.parametrize(("is_exact", "fits"), [(False, 1), pytest.param(True, 2, marks=pytest.mark.long)])
def test_the_phase_first_design_is_kept_only_while_its_aim_is(is_exact, fits, monkeypatch):
    path = study(ADMITTANCES + stabilizer(161) + GOAL + 'prefer = "phase"\n', WECC, wecc_dyr(""))
    aims, fit = [], near_the_phase.phase_first
    monkeypatch.setattr(
        near_the_phase, "phase_first", lambda *given: aims.append(given[0].enough) or fit(*given)
    )

    def coarse(loop, poles, gains, level):
        true = reduction.reduced(loop, poles, gains, reduction.FULL if is_exact and level else 2)
        return true if level else replace(true, b=1.5 * true.b)

    labels = set()
    monkeypatch.setattr(open_loop, "reduced", coarse)
    psstune.tune(path, workers=1, progress=lambda label, *_: labels.add(label))
    assert "Refining the reduced model" in labels
    assert len(aims) == len(set(aims)) == fits


def spoil(monkeypatch, factor):
    """The search's model overrates the stabilizers, however it is refined."""

    def spoiled(*given):
        true = reduction.reduced(*given)
        return replace(true, b=factor * true.b)

    monkeypatch.setattr(open_loop, "reduced", spoiled)


def test_a_run_fails_if_the_model_that_the_search_scored_is_not_andes(monkeypatch):
    spoil(monkeypatch, 1.01)
    with pytest.raises(psstune.ConfirmationError, match="the search's modes and ANDES's differ"):
        psstune.tune(study(), max_evaluations=40, workers=1)


def test_a_fitted_model_that_strays_is_a_warning_and_its_error_is_the_mismatch(monkeypatch):
    path = study(stabilizer(161, keys="K = [5, 6]\nT1 = 0.2\nT2 = 0.05") + GOAL, WECC, wecc_dyr(""))
    sound = psstune.tune(path, max_evaluations=3, workers=1)
    assert 1e-9 < sound.mismatch < 0.03
    assert not warns(sound, "small model")
    spoil(monkeypatch, 2)
    spoiled = psstune.tune(path, max_evaluations=3, workers=1)
    assert spoiled.mismatch > 0.03
    assert warns(spoiled, "the search's small model is")


def test_without_a_stated_guard_no_mode_is_left_below_the_target():
    path = FAULTS / "guard-default/guard.toml"
    result = psstune.tune(path, workers=1)
    found = psstune.modes(path, result.settings, all_eigenvalues=True).scenarios[0].modes
    least = min(mode.damping_ratio for mode in found if mode.imag)
    assert result.goal_met
    assert least >= 0.15
    assert result.worst["damping_ratio"] == pytest.approx(least)
