"""The main job, from the study to the run folder."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import psstune
from psstune.base import bundled
from psstune.design import formulation
from psstune.linear import reduction
from psstune.tuning import verdict
from support import ANDES_CASES, BOUNDS, DATA, GOAL, SMALL, cli, eigenvalues, refusal, stabilizer, study


def new_england(more):
    text = bundled.studies()["new-england"].read_text().partition("[optimizer]")[0]
    Path("study.toml").write_text(text + more)
    return "study.toml"


def least_damping(scenarios):
    return min(mode.damping_ratio for scenario in scenarios for mode in scenario.modes)


def test_new_england_meets_its_goal_in_every_scenario_and_fills_the_run_folder():
    done = cli("tune", "new-england", "--no-report", "--json", "--max-evaluations", 600)
    assert done.exit_code == 0
    (folder,) = Path("runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "settings.csv",
        "result.json",
        "history.csv",
        "tuned.json",
        "tuned.dyr",
    }
    result = json.loads((folder / "result.json").read_text())
    assert json.loads(done.stdout) == result
    assert (result["format"], result["goal_met"], result["evaluations"], result["seed"]) == (1, True, 600, 0)
    modes = [mode for scenario in result["scenarios"] for mode in scenario["modes"]]
    assert [scenario["stable"] for scenario in result["scenarios"]] == [True] * 4
    assert result["worst"] == {
        "damping_ratio": min(m["damping_ratio"] for m in modes),
        "real_part": max(m["real"] for m in modes),
    }
    assert result["margin"] == pytest.approx(
        min(result["worst"]["damping_ratio"] / 0.2, -result["worst"]["real_part"])
    )
    assert result["margin"] >= 1

    assert (folder / "settings.csv").read_text().startswith("generator,input,K,Tw,T1,T2,T3,T4,")
    again = json.loads(cli("modes", "new-england", "--settings", folder / "settings.csv", "--json").stdout)
    assert again["scenarios"] == result["scenarios"]
    history = np.loadtxt(folder / "history.csv", delimiter=",", skiprows=1)
    assert np.all(np.diff(history, axis=0) >= 0)
    assert history[-1] == pytest.approx([600, result["margin"]], abs=0.01)
    assert len((folder / "tuned.dyr").read_text().splitlines()) == 9

    # The resolved study is enough to repeat the run.
    repeated = psstune.tune(
        type(psstune.load_study("new-england")).model_validate(result["study"]), workers=1
    )
    assert repeated.settings == psstune.read_settings(folder)


def test_the_ga_papers_goal_takes_a_few_hundred_evaluations():
    path = new_england("[optimizer]\nstop_at_goal = true")
    results = [psstune.tune(path, seed=seed, workers=1) for seed in range(3)]
    assert all(result.goal_met for result in results)
    assert np.median([result.evaluations for result in results]) <= 300
    assert results[0].settings != results[1].settings


def test_a_missed_goal_has_status_3_and_shows_before_and_after():
    done = cli(
        "tune", study(SMALL + "real_part = -50"), "--out", "run", "--no-report", "--max-evaluations", 40
    )
    assert done.exit_code == 3
    assert "Scenario base: UNSTABLE before, stable after" in done.stdout
    assert "Goal missed." in done.stdout
    assert json.loads(Path("run/result.json").read_text())["goal_met"] is False


def test_the_run_fails_if_andes_does_not_confirm_the_search(monkeypatch):
    place = verdict.with_settings

    def misplace(case, settings):
        return place(
            case, [replace(each, values=each.values | {"K": 1.01 * each.values["K"]}) for each in settings]
        )

    monkeypatch.setattr(verdict, "with_settings", misplace)
    done = cli("tune", study(), "--out", "run", "--max-evaluations", 40, "--workers", 1)
    assert done.exit_code == 1
    assert "the search's modes and ANDES's differ by" in done.stderr
    assert json.loads(Path("run/result.json").read_text())["finished"] is False


def test_shared_fixed_and_bypassed_parameters():
    keys = "shared = true\nK = [0.1, 30]\nT1 = [0.05, 1]\nT2 = 0.05\noutput_limit = 0.05"
    path = study(
        stabilizer(2, 3, keys=keys)
        + stabilizer(1, keys='input = "power"\nK = [0, 0.1]\nT1 = 0\nT2 = 0')
        + GOAL
    )
    assert psstune.problem(path).names == ("K:2", "T1:2", "K:1")
    second, third, first = psstune.tune(path, max_evaluations=50, workers=1).settings
    assert second.values == third.values
    assert {name: second.values[name] for name in ("Tw", "T2", "T3", "T4")} == {
        "Tw": 10,
        "T2": 0.05,
        "T3": 0,
        "T4": 0,
    }
    assert (second.output_limit, first.output_limit, first.input) == (0.05, 0.1, "power")


def test_a_checked_only_scenario_is_reported_but_not_tuned_on():
    scenarios = (
        '[[scenario]]\nname = "base"\n[[scenario]]\nname = "weak"\ncheck_only = true\noutages = ["5-7"]\n'
    )
    stop = "[optimizer]\nstop_at_goal = true"
    checked = psstune.tune(study(scenarios + SMALL + stop), workers=1)
    assert checked.settings == psstune.tune(study(SMALL + stop), workers=1).settings
    assert checked.worst["damping_ratio"] == checked.scenarios[0].modes[0].damping_ratio
    assert checked.scenarios[1].check_only


@pytest.mark.parametrize(
    ("case", "dyr", "text"),
    [
        ("ieee39/ieee39_full.xlsx", None, stabilizer(*range(30, 40))),
        ("ieee39/ieee39_full.xlsx", None, stabilizer(*range(30, 40), keys='model = "existing"')),
        ("kundur/kundur.raw", "kundur/kundur_full.dyr", stabilizer(1, 2, 3, 4)),
    ],
)
def test_a_users_case_is_improved(case, dyr, text):
    path = study(text + "[goal]\ndamping_ratio = 0.25", ANDES_CASES / case, dyr and ANDES_CASES / dyr)
    result = psstune.tune(path, max_evaluations=90, out="run", report=False, workers=1)
    assert least_damping(result.scenarios) > least_damping(result.before) + 0.02
    assert eigenvalues(psstune.modes(path, "run")) == pytest.approx(eigenvalues(result))


@pytest.mark.parametrize("optimizer", ["gradient", "rcga", "cmaes", "conventional"])
def test_both_limits_hold_with_any_optimizer(optimizer):
    free = psstune.tune(study(), optimizer=optimizer, max_evaluations=150, workers=1).margins.stabilizers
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


@pytest.mark.parametrize(("optimizer", "budget"), [("gradient", 1500), ("cmaes", None)])
def test_a_mode_out_of_reach_is_named_and_the_others_still_reach_the_goal(optimizer, budget):
    result = psstune.tune(
        study(stabilizer(1, 2) + "[goal]\ndamping_ratio = 0.2", "two-area"),
        optimizer=optimizer,
        max_evaluations=budget,
        workers=1,
    )
    stuck, *others = result.scenarios[0].modes
    assert not result.goal_met
    assert result.worst["damping_ratio"] == stuck.damping_ratio < 0.13
    assert min(mode.damping_ratio for mode in others) > 0.19
    assert [set(each.better_sites) for each in result.stuck_modes] == [{"11", "12"}]
    assert "cannot move the 1.1" in result.warnings[0]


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


def test_a_mode_pushed_out_of_the_band_is_a_warning():
    keys = "K = 20\nT1 = 0.4\nT2 = 0.02\nT3 = 0.15\nT4 = 0.02"
    result = psstune.tune(
        study(stabilizer(1, 2, 11, 12, keys=keys) + "[goal]\ndamping_ratio = 0.25", "two-area"), workers=1
    )
    assert any("leaves out a weaker mode outside the band" in warning for warning in result.warnings)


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
    assert result.worst["damping_ratio"] == pytest.approx(
        min(screening.outages[0].damping_ratio, least_damping(result.scenarios))
    )


def test_a_reduced_model_that_misleads_is_refined(monkeypatch):
    levels = []

    def misleading(loop, gains, level):
        levels.append(level)
        return reduction.reduced(loop, gains, level) if level else replace(loop, b=5 * loop.b)

    monkeypatch.setattr(formulation, "reduced", misleading)
    assert psstune.tune(study(SMALL + "[optimizer]\nstop_at_goal = true"), workers=1).goal_met
    assert levels == [0, 1]


def test_conventional_brings_the_torque_into_phase_with_speed():
    result = psstune.tune(study(stabilizer(2, keys=BOUNDS) + GOAL), optimizer="conventional", workers=1)
    (own,), swing_hz = result.margins.stabilizers, result.before[0].modes[0].frequency_hz
    frequencies = result.to_dict()["phase_frequencies_hz"]
    assert np.interp(swing_hz, frequencies, own.uncompensated_phase_deg) < -60
    assert np.interp(swing_hz, frequencies, own.phase_deg) == pytest.approx(0, abs=2)
    assert result.scenarios[0].stable


def test_the_problem_can_be_handed_to_scipy():
    problem = psstune.problem("pso-wscc-j2")
    printed = problem.vector(psstune.read_settings("pso-wscc-j2"))
    found = minimize(problem.gradient, printed, jac=True, bounds=problem.bounds, method="SLSQP")
    assert found.fun < problem.evaluate([printed])[0]
    confirmed = psstune.modes("pso-wscc-j2", problem.settings(found.x)).scenarios[0]
    assert confirmed.modes[0].damping_ratio == pytest.approx(-0.264 * found.fun, abs=1e-3)


def test_compare_gives_statistics_files_and_a_plot():
    def blind(search, rng):
        while True:
            search.evaluate(search.random_population(20, rng))

    result = psstune.compare(
        study(), {"gradient": "gradient", "=blind$": blind}, runs=5, max_evaluations=60, out="out", workers=2
    )
    rows = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert [(row["optimizer"], row["seed"], row["evaluations"]) for row in rows] == [
        (name, str(seed), "60") for name in ("gradient", "'=blind$") for seed in range(5)
    ]
    margins = sorted(float(row["objective"]) for row in rows[:5])
    assert result.table().iloc[0][["best", "median", "worst", "success_rate"]].tolist() == [
        margins[4],
        margins[2],
        margins[0],
        1,
    ]
    (test,) = result.rank_tests()
    assert (test["first_wins"], test["p_value"]) == pytest.approx(
        (1, 2 / 252)
    )  # the exact chance of such a split
    assert Path("out/convergence.png").read_bytes().startswith(b"\x89PNG")
    alone = psstune.tune("study.toml", optimizer=blind, seed=3, max_evaluations=60, workers=1)
    assert alone.settings == result.trials[8].settings
    assert "already holds" in refusal(psstune.compare, "study.toml", ["de"], out="out")


def test_a_stored_study_and_run_folder_of_format_1_still_open():
    stored = json.loads((DATA / "format-1/run/result.json").read_text())
    found = psstune.modes(DATA / "format-1/study.toml", DATA / "format-1/run")
    for number, scenario in enumerate(stored["scenarios"]):
        assert eigenvalues(found, number) == pytest.approx(
            [complex(m["real"], m["imag"]) for m in scenario["modes"]], abs=1e-4
        )
    assert eigenvalues(psstune.modes(DATA / "format-1/run/tuned.json")) == pytest.approx(eigenvalues(found))
    assert type(psstune.load_study("wscc-9")).model_validate(stored["study"]).goal.damping_ratio == 0.2
