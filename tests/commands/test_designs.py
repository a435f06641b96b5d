"""Designs side by side, and the other forms that settings may take."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psstune
from support import ADMITTANCES, GOAL, ROOT, cli, eigenvalues, refusal, stabilizer, study

STEP = '[[disturbance]]\nname = "a/b"\nduration_s = 6\nevents = [{ at = 0.1, fault = 7, cycles = 3 }]\n'


def test_the_ga_papers_tables_are_as_close_as_reproduce_has_them():
    printed = {"none": "ga-open", "ga-j1": "ga-j1", "ga-j2": "ga-j2", "ga-j": "ga-j"}
    without_faults = psstune.load_study("ga-j").model_copy(update={"disturbance": ()})
    psstune.review(without_faults, {name: name for name in printed}, out="out", workers=1)
    scenarios = list(
        json.loads((ROOT / "cases/new-england/tables.json").read_text())["tables"]["ga-j"]["modes"]
    )
    names = dict(zip(scenarios, (each.name for each in without_faults.scenario), strict=True))
    # The paper lists nine rotor modes for each design, and each is the same mode as one without stabilizers.
    assert pd.read_csv(f"out/tables/modes-{names[scenarios[0]]}.csv").dropna().shape[0] >= 8
    for design, table in printed.items():
        (reproduced,) = (each for each in psstune.reproduce(table).tables if each.name == table)
        for cell in reproduced.cells:
            ours = pd.read_csv(f"out/tables/modes-{names[cell.scenario]}.csv")
            assert np.abs(ours[f"real:{design}"] + 1j * ours[f"imag:{design}"] - cell.ours).min() < 1e-6


def test_labels_stay_text_in_every_file_and_the_latex_compiles():
    label = "=$x_1$ & <b>50%</b> ζ#\\"
    path = study(ADMITTANCES + stabilizer(2, 3) + GOAL + STEP)
    done = cli("review", path, "--settings", "[bare]=none", "--settings", "conventional", "--workers", 1)
    assert (done.exit_code, "[bare]" in done.stdout) == (3, True)
    psstune.review(path, {label: "conventional", "[bare]": "none"}, out="out", workers=1)
    assert pd.read_csv("out/tables/time-domain.csv").design.tolist() == [f"'{label}", "[bare]"]
    assert "<b>50" not in Path("out/report.html").read_text(encoding="utf-8")
    assert "$x_1$ &amp; &lt;b&gt;50%" in Path("out/figures/speeds-a_b.svg").read_text(encoding="utf-8")
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    inputs = "".join(f"\\input{{{each.as_posix()}}}" for each in Path("out/tables").glob("*.tex"))
    Path("paper.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}{inputs}\\end{{document}}")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True, stdin=subprocess.DEVNULL
    )


def test_the_overshoot_is_the_second_peak_of_the_swing_column():
    run = psstune.simulate(study(STEP), workers=1).disturbances[0]
    traces = run.traces()
    inertias = {"1": 23.64, "2": 6.4, "3": 3.01}  # Anderson and Fouad's
    centre = sum(inertia * traces[f"speed_pu:{name}"] for name, inertia in inertias.items()) / sum(
        inertias.values()
    )
    swing = traces["speed_coi_pu:2"]
    assert swing.to_numpy() == pytest.approx(traces["speed_pu:2"] - centre, abs=1e-9)
    back_at = traces.time_s[(traces.time_s > 0.2) & (swing < 0)].iloc[0]
    assert run.overshoot_pu == traces[traces.time_s >= back_at].filter(like="speed_coi").abs().max().max()


def test_settings_may_be_a_result_its_table_or_dicts():
    result = psstune.tune(study(), optimizer="conventional", workers=1)
    for settings in (result, result.table(), result.to_dict()["settings"], "conventional"):
        assert eigenvalues(psstune.modes("study.toml", settings)) == pytest.approx(eigenvalues(result))
    assert "'Gain' is no setting" in refusal(psstune.modes, "study.toml", [{"generator": 2, "Gain": 3}])
    assert "settings must be" in refusal(psstune.modes, "study.toml", 3)
    assert "missing.csv" in refusal(psstune.review, "study.toml", {"a": "none", "b": "missing.csv"})


def test_none_takes_a_cases_own_stabilizers_out():
    with_own, without = (psstune.modes("ieee14", each, all_eigenvalues=True) for each in (None, "none"))
    assert len(without.scenarios[0].eigenvalues) < len(with_own.scenarios[0].eigenvalues)
    assert "no stabilizer" in refusal(psstune.acceptance, "ieee14", "none")
