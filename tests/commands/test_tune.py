"""`tune`, from a study to its run folder."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import psstune
from psstune.base import bundled
from psstune.reviewing import scenario as confirmation
from support import (
    ADMITTANCES,
    ANDES_CASES,
    GOAL,
    SMALL,
    cli,
    eigenvalues,
    least_damping,
    stabilizer,
    study,
)


def new_england(more):
    text = bundled.studies()["new-england"].read_text().partition("[optimizer]")[0]
    Path("study.toml").write_text(text + more)
    return "study.toml"


def test_new_england_meets_its_goal_in_every_scenario_and_fills_the_run_folder():
    done = cli("tune", "new-england", "--no-report", "--json", "--max-evaluations", 600)
    assert done.exit_code == 0
    (folder,) = Path("runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        ".tune-files.json",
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
    in_band = min(m["damping_ratio"] for m in modes)
    everywhere = psstune.modes("new-england", folder, all_eigenvalues=True).scenarios
    assert result["worst"]["damping_ratio"] == pytest.approx(least_damping(everywhere))
    assert result["worst"]["real_part"] == max(m["real"] for m in modes)
    assert result["margin"] == pytest.approx(min(in_band / 0.2, -result["worst"]["real_part"]))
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
    place = confirmation.with_settings

    def misplace(case, settings):
        return place(
            case, [replace(each, values=each.values | {"K": 1.01 * each.values["K"]}) for each in settings]
        )

    monkeypatch.setattr(confirmation, "with_settings", misplace)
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
    assert 0.15 * checked.margin == pytest.approx(checked.scenarios[0].modes[0].damping_ratio)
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
    path = study(
        ADMITTANCES + text + "[goal]\ndamping_ratio = 0.25", ANDES_CASES / case, dyr and ANDES_CASES / dyr
    )
    result = psstune.tune(path, max_evaluations=90, out="run", report=False, workers=1)
    assert least_damping(result.scenarios) > least_damping(result.before) + 0.02
    assert eigenvalues(psstune.modes(path, "run")) == pytest.approx(eigenvalues(result))
