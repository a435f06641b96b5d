"""`compare`."""

import csv
from pathlib import Path

import pytest

import psstune
from support import refusal, study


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
