"""`compare`."""

import csv
import types
from pathlib import Path

import pandas as pd
import pytest

import psstune
from psstune.optimizers.catalog import OPTIMIZERS
from support import refusal, stabilizer, study


def blind(search, rng):
    while True:
        search.evaluate(search.random_population(20, rng))


def test_compare_gives_statistics_files_and_a_plot():
    portable = types.FunctionType(blind.__code__, {})  # a worker cannot import this file
    result = psstune.compare(
        study(),
        {"gradient": "gradient", "=blind$": portable},
        runs=5,
        max_evaluations=60,
        out="out",
        workers=2,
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


@pytest.mark.parametrize("optimizer", [*OPTIMIZERS, blind])
def test_tune_repeats_a_run_of_compare(optimizer):
    options = {"seed": 2, "max_evaluations": 130, "workers": 1}
    (trial,) = psstune.compare("four-algorithms", [optimizer], runs=1, **options).trials
    without_disturbances = psstune.load_study("four-algorithms").model_copy(update={"disturbance": ()})
    result = psstune.tune(without_disturbances, optimizer=optimizer, **options)
    assert (result.settings, result.history, result.evaluations) == (
        trial.settings,
        trial.history,
        trial.evaluations,
    )


def test_an_optimizer_is_called_once_with_the_whole_budget():
    budgets = []

    def brief(search, rng):
        budgets.append(search.remaining)
        search.evaluate(search.random_population(5, rng))

    psstune.tune(study(), optimizer=brief, max_evaluations=900, workers=1)
    assert budgets == [900]


def test_labels_options_histories_and_the_best_settings_are_kept():
    optimizers = {"a/b": ("pso", {"population": 5, "iterations": 2}), "DE": "de"}
    path = study(
        stabilizer(2, 3, keys="K = [1, 20]\nT1 = [0.05, 0.3]\nT2 = 0.05\n")
        + "[goal]\ndamping_ratio = 0.1\nguard_damping_ratio = 0.05"
    )
    result = psstune.compare(path, optimizers, runs=3, max_evaluations=60, out="out", workers=1)
    summary, runs, histories = (pd.read_csv(f"out/{name}.csv") for name in ("summary", "runs", "histories"))
    own = runs[runs.optimizer == "a/b"]
    assert own.evaluations.max() <= 15
    assert summary.loc[0, ["mean", "std"]].tolist() == pytest.approx(
        [own.objective.mean(), own.objective.std()]
    )
    last = histories.groupby(["optimizer", "seed"], sort=False).best_objective.last()
    assert last.tolist() == pytest.approx(runs.objective.tolist(), rel=1e-3)
    assert psstune.review("study.toml", "out/best/a_b.csv", workers=1).margin == pytest.approx(
        own.objective.max()
    )
    assert psstune.read_settings("out/best/DE.csv") == result.best["DE"]


@pytest.mark.parametrize(
    ("optimizers", "options", "words"),
    [
        ("pso", {}, "a list or a dict"),
        ([3], {}, "a name, a function, or a pair"),
        ([("pso", {"populaton": 3})], {}, "population"),
        (["pso", ("pso", {"population": 3})], {}, "each once"),
        ({1: "pso"}, {}, "label"),
        (["pso"], {"runs": 2.5}, "number of runs"),
        (["pso"], {"max_evaluations": "9"}, "whole number"),
        (["pso"], {"objective": "itae"}, "[goal]"),
        (["pso"], {"objective": lambda _: None}, "must give a number"),
    ],
)
def test_a_wrong_argument_is_named(optimizers, options, words):
    assert words in refusal(psstune.compare, study(), optimizers, workers=1, **options)
