"""Settings that an engineer would install."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import psstune
import small_grid as grid
from psstune.design.formulation import Formulation
from psstune.design.objectives import Cost
from psstune.design.setup import set_up
from psstune.running.workers import Workers
from support import (
    ADMITTANCES,
    BOUNDS,
    GOAL,
    KUNDUR,
    WECC,
    cli,
    eigenvalues,
    outages,
    ratios,
    refusal,
    said,
    stabilizer,
    study,
    warns,
    wecc_dyr,
)

WIDE = "K = [0.5, 50]\ndigits = 3\n" + "".join(f"T{number} = [0.02, 1.5]\n" for number in range(1, 5))
PHASE = "phase_deg = [-30, 30]\n"


def tuned(path, **options):
    return psstune.tune(path, workers=1, report=False, **options)


def test_least_gain_meets_the_goal_and_the_phase_limits_in_three_digits():
    goal = f'[goal]\ndamping_ratio = 0.1\nguard_damping_ratio = 0.1\nprefer = "least_gain"\n{PHASE}'
    path = study(
        ADMITTANCES + outages("8-9:1", "7-8:1", "6-7:1") + stabilizer(1, 2, 3, 4, keys=WIDE) + goal, *KUNDUR
    )
    result = tuned(path, out="run", max_evaluations=1200)
    record = result.to_dict()
    assert result.goal_met
    assert sum(each["peak_gain"] for each in record["stabilizers"]) <= 2900  # a separate prototype had 2,606
    assert {each.generator for each in result.settings} | set(record["left_out"]) == set("1234")
    limited = [0.2 <= frequency <= 1 for frequency in record["phase_frequencies_hz"]]
    for setting, found in zip(psstune.read_settings("run"), record["stabilizers"], strict=True):
        values = setting.values
        assert all(float(f"{value:.3g}") == value for value in values.values())
        assert np.abs(found["phase_deg"])[limited].max() <= 30
        at_the_top = values["K"] * values["T1"] * values["T3"] / (values["T2"] * values["T4"])
        assert found["peak_gain"] == pytest.approx(at_the_top, rel=0.01)


@pytest.mark.parametrize("target", [0.25, 0.3])
def test_a_goal_that_the_search_met_is_not_lost_in_rounding(target):
    goal = f'[goal]\ndamping_ratio = {target}\nprefer = "least_gain"'
    result = tuned(study(stabilizer(2, 3, keys=f"{BOUNDS}digits = 2\n") + goal), max_evaluations=400)
    assert result.goal_met
    assert all(float(f"{value:.2g}") == value for each in result.settings for value in each.values.values())


def test_fewest_leaves_out_what_is_not_needed():
    result = tuned(study(stabilizer(1, 2, 3) + '[goal]\ndamping_ratio = 0.05\nprefer = "fewest"'), out="run")
    assert result.goal_met
    assert len(result.settings) + len(result.left_out) == 3
    assert 1 <= len(result.settings) <= 2
    assert eigenvalues(psstune.modes("study.toml", "run")) == pytest.approx(eigenvalues(result))


@pytest.mark.parametrize("more", [-0.02, 0.02])
def test_least_change_goes_no_further_than_it_is_asked_to(more):
    raw, dyr = grid.write(None, grid.WITH_PSS + f"1 'IEEEST' 1 {grid.IEEEST} /\n")
    target = round(ratios(psstune.modes(psstune.load_study(raw, dyr=dyr)))[0] + more, 3)
    text = (
        stabilizer(1, 2, keys='model = "existing"')
        + f'[goal]\ndamping_ratio = {target}\nprefer = "least_change"'
    )
    result = tuned(study(text, raw, dyr), out="run", max_evaluations=600)
    assert result.goal_met
    assert len(result.unchanged) == (2 if more < 0 else 1)
    assert (Path("run/tuned.dyr").read_bytes() == dyr.read_bytes()) == (more < 0)
    assert more < 0 or ratios(result)[0] < target + 0.005


def test_a_grid_that_needs_no_stabilizer_gets_none_and_its_run_folder_opens():
    path = study(stabilizer(2) + '[goal]\ndamping_ratio = 0.001\nprefer = "least_gain"', *KUNDUR)
    done = cli("tune", path, "--out", "run", "--workers", 1)
    assert (done.exit_code, json.loads(Path("run/result.json").read_text())["left_out"]) == (0, ["2"])
    assert Path("run/report.html").is_file()
    assert eigenvalues(psstune.modes(path, "run")) == pytest.approx(eigenvalues(psstune.modes(path)))


def test_a_unit_that_cannot_meet_the_phase_limits_is_named_with_the_frequency_and_a_remedy():
    keys = "K = [1, 30]\nT1 = [0.02, 0.1]\nT2 = 0.05"
    result = tuned(
        study(stabilizer(2, keys=keys) + f"[goal]\ndamping_ratio = 0.01\n{PHASE}", *KUNDUR),
        max_evaluations=60,
    )
    assert not result.goal_met
    assert all(
        words in result.warnings[0] for words in ("generator 2 cannot meet", "bounds on T1", "more lead")
    )
    assert warns(result, "at 1.00 Hz")


def test_a_unit_that_cannot_keep_both_its_limits_is_named_and_the_others_keep_theirs():
    # Two stages that raise the gain twofold in all lead by 20° at most, and this exciter is slow.
    tight = stabilizer(2, keys=WIDE + "max_high_frequency_gain = 1\n")
    goal = f"[goal]\ndamping_ratio = 0.3\nmax_high_frequency_gain = 500\n{PHASE}"
    result = tuned(study(tight + stabilizer(3, 4, keys=WIDE) + goal, *KUNDUR), max_evaluations=90)
    (named,) = [each for each in result.warnings if "the phase limits" in each]
    assert "generator 2 cannot meet" in named
    assert "raise max_high_frequency_gain" in named
    first, *others = (each.high_frequency_gain for each in result.stabilizers)
    assert first <= 1
    assert 450 < max(others) <= 500


def test_a_restrained_search_that_has_not_met_the_goal_spends_its_budget_on_the_goal():
    goal = f'[goal]\ndamping_ratio = 0.45\nprefer = "least_gain"\n{PHASE}'
    path, labels = study(stabilizer(1, 2, 3, 4, keys=WIDE) + goal, *KUNDUR), []
    result = tuned(path, max_evaluations=7, progress=lambda label, *_: labels.append(label))
    assert result.goal_met or (result.evaluations == 7 and "Lowering the gains" not in labels)


def test_a_new_pss2b_lifts_its_own_mode_and_harms_no_other():
    goal = (
        f'[goal]\ndamping_ratio = 0.15\nmodes = "own"\nprefer = "least_gain"\ngain_margin_db = 9.5\n{PHASE}'
    )
    path = study(stabilizer(161, keys='model = "PSS2B"\ndigits = 3') + goal, WECC, wecc_dyr(""))
    result = tuned(path, out="run")
    assert result.goal_met
    assert result.worst["damping_ratio"] == pytest.approx(0.15, abs=0.003)
    assert result.settings[0].values["KS2"] == pytest.approx(10 / (2 * 3.01), rel=0.005)  # T7 / 2H
    afresh = psstune.modes(psstune.load_study(WECC, dyr="run/tuned.dyr"))
    assert eigenvalues(afresh)[:20] == pytest.approx(eigenvalues(result)[:20], abs=1e-6)
    for mode in result.before[0].modes[:15]:
        if mode.generators[0] != "161":
            later = min(afresh.scenarios[0].modes, key=lambda each: abs(each.eigenvalue - mode.eigenvalue))
            assert later.damping_ratio >= mode.damping_ratio - 0.002
    for settings in ("run", "run/tuned.dyr"):
        assert eigenvalues(psstune.modes(path, settings))[:20] == pytest.approx(
            eigenvalues(result)[:20], abs=1e-6
        )


def test_harm_to_another_mode_misses_the_goal():
    keys = "K = -5\nT1 = 0.5\nT2 = 0.05"  # of the wrong sign
    result = tuned(
        study(stabilizer(161, keys=keys) + '[goal]\ndamping_ratio = 0.1\nmodes = "own"', WECC, wecc_dyr(""))
    )
    assert not result.goal_met
    assert warns(result, "is harmed")


def test_a_new_pss2b_goes_into_a_case_in_andes_format():
    result = tuned(
        study(stabilizer(2, keys='model = "pss2b"') + "[goal]\ndamping_ratio = 0.1"),
        out="run",
        max_evaluations=40,
    )
    assert eigenvalues(psstune.modes("run/tuned.json")) == pytest.approx(eigenvalues(result), abs=1e-6)
    assert warns(result, "Stock ANDES has no PSS2B")


def test_a_stage_without_a_lead_does_not_hide_the_noise():
    keys = "K = [0.1, 50]\nT1 = [0.05, 1]\nT2 = 0.02\nT3 = 0\nT4 = 0.001"
    path = study(stabilizer(2, 3, keys=keys) + "[goal]\ndamping_ratio = 0.3\nmax_high_frequency_gain = 20")
    result = tuned(path, max_evaluations=100)
    assert 15 < max(each.peak_gain for each in result.stabilizers) <= 20


def test_values_on_a_bound_and_short_lags_are_flagged_and_the_history_ends_at_the_verdict():
    keys = "K = [0.01, 0.1]\nT1 = 0.5\nT2 = 0.01"
    result = tuned(study(stabilizer(2, keys=keys) + "[goal]\ndamping_ratio = 0.3"), max_evaluations=40)
    assert result.to_dict()["stabilizers"][0]["on_bounds"] == ["K"]
    assert warns(result, "T2 of generator 2 is too short a lag")
    assert max(figure for _, figure in result.history) == result.history[-1][1]
    assert result.history[-1][1] == pytest.approx(result.margin, abs=1e-4)  # the search's own model
    silent = psstune.margins(
        "study.toml", [replace(each, values=each.values | {"K": 0}) for each in result.settings]
    )
    assert np.isnan(silent.stabilizers[0].phase_deg).all()


@pytest.mark.parametrize("counts_change", [False, True])
def test_the_slopes_of_the_phases_and_the_costs_are_the_finite_differences(counts_change):
    raw, dyr = grid.write(None, grid.WITH_PSS)
    text = (
        outages("1-2")
        + stabilizer(1, keys=BOUNDS)
        + stabilizer(2, keys='model = "existing"')
        + f"[goal]\ndamping_ratio = 0.05\n{PHASE}"
    )
    found = Formulation(set_up(psstune.load_study(study(text, raw, dyr))), Workers(1))
    problem, cost = found.problem(), Cost(found.peak_gains, counts_change)
    vector = problem.lower + np.linspace(0.1, 0.3, len(problem.lower)) * (problem.upper - problem.lower)

    def figures(at):
        trial = problem.trial(at)
        return np.append(phase_readings(found, at).values, cost.value(trial, 0))

    steps = 1e-6 * np.diag(vector)
    differences = np.array([(figures(vector + s) - figures(vector - s)) / (2 * s.sum()) for s in steps]).T
    readings = phase_readings(found, vector)
    phase_slopes = readings.slopes(np.arange(len(readings.values))) @ found.mapping.selection
    slopes = np.vstack([phase_slopes, cost.terms(problem.trial(vector)).gradient])
    assert slopes == pytest.approx(differences, rel=1e-4, abs=1e-6)


def phase_readings(formulation, vector):
    (limit,) = [each for each in formulation.limits if each.KEY == "phase_deg"]
    return limit.read(formulation.problem().trial(np.array(vector)))


def test_a_gain_of_zero_has_the_phase_that_it_gets_once_it_moves():
    keys = "K = [0, 50]\nT1 = [0.02, 1.5]\nT2 = 0.5"
    path = study(stabilizer(2, keys=keys) + f"[goal]\ndamping_ratio = 0.05\n{PHASE}", *KUNDUR)
    found = Formulation(set_up(psstune.load_study(path)), Workers(1))
    silent, faint = (phase_readings(found, [gain, 0.02]).figures for gain in (0, 0.1))
    assert np.abs(faint).max() > 90
    assert silent == pytest.approx(faint)


def test_with_prefer_the_limit_on_gain_holds_for_the_peak_gain_of_a_power_input():
    keys = 'input = "power"\nK = [0.01, 5]\nT1 = [0.02, 1]\nT2 = 0.05'
    goal = '[goal]\ndamping_ratio = 0.3\nmax_high_frequency_gain = 20\nprefer = "least_gain"'
    result = tuned(study(stabilizer(2, 3, keys=keys) + goal), max_evaluations=150)
    assert 15 < max(each.peak_gain for each in result.stabilizers) <= 20


def test_a_missed_goal_names_the_mode_that_decides_it():
    result = tuned(study(stabilizer(1, 2, 3) + "[goal]\ndamping_ratio = 0.1"), max_evaluations=1)
    worst = result.scenarios[0].modes[0]
    assert not result.goal_met
    assert f"The {worst.frequency_hz:.2f} Hz mode" in said(result)


def test_a_value_that_the_study_fixes_holds_though_the_present_one_would_do():
    keys = 'model = "existing"\nKS = 4\nT1 = [0.1, 0.3]'
    text = stabilizer(2, keys=keys) + '[goal]\ndamping_ratio = 0.001\nprefer = "least_change"'
    result = tuned(study(text, *grid.write(None, grid.WITH_PSS)), max_evaluations=30)
    assert (result.settings[0].values["KS"], result.unchanged) == (4, [])


def test_a_device_with_a_bypassed_stage_can_be_read_back_and_no_other_can_be_bypassed():
    files = grid.write(None, grid.WITH_PSS.replace("0.2 0.05 0.2 0.05", "0.2 0.05 0.2 0"))
    path = study(stabilizer(2, keys='model = "existing"\nKS = [1, 9]') + GOAL, *files)
    result = tuned(path, out="run", max_evaluations=10)
    assert eigenvalues(psstune.modes(path, "run")) == pytest.approx(eigenvalues(result))
    assert "the lag T2 can be zero" in refusal(
        psstune.modes, path, [psstune.Setting("2", {"T2": 0}, "IEEEST")]
    )


def test_a_slow_control_mode_does_not_make_the_swings_look_stuck():
    scenario = '[[scenario]]\nname = "weak"\noutages = ["6-7:1"]\nloads = { p = "current" }\n'
    goal = '[goal]\ndamping_ratio = 0.12\nmodes = "own"\nprefer = "least_gain"'
    result = tuned(
        study(scenario + stabilizer(2, keys='model = "PSS2B"') + goal, *KUNDUR), max_evaluations=400
    )
    assert result.goal_met
    assert result.margin < 1.01  # the mode of generators 3 and 4 misses the target, and is not chased
