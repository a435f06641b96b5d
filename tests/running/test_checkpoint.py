"""Interrupted runs go on where they were."""

import shutil
from pathlib import Path

import pytest

import psstune
from psstune.design.problem import Problem
from psstune.optimizers.catalog import OPTIMIZERS
from support import (
    DATA,
    SMALL,
    edited_case,
    refusal,
    study,
    with_loads_stated,
)


def interrupt_at(evaluations):
    def progress(label, done, _total, _remark):
        if label == "Tuning" and done >= evaluations:
            raise KeyboardInterrupt

    return progress


def interrupted(path, at=130, **options):
    with pytest.raises(KeyboardInterrupt):
        psstune.tune(path, out="run", report=False, workers=1, progress=interrupt_at(at), **options)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_resumed_run_ends_as_an_unbroken_one(optimizer, monkeypatch):
    options = {"optimizer": optimizer, "seed": 5, "max_evaluations": 400}
    unbroken = psstune.tune(study(), workers=1, **options)
    interrupted("study.toml", 110, **options)
    with Path("run/checkpoint.jsonl").open("a") as stream:
        stream.write('{"jobs": "torn in the mid')
    evaluations = []
    evaluation = Problem.trial
    monkeypatch.setattr(
        Problem,
        "trial",
        lambda *given, **more: evaluations.append(1) or evaluation(*given, **more),
    )
    resumed = psstune.tune("study.toml", out="run", resume=True, report=False, workers=1)
    assert (resumed.settings, resumed.history, resumed.warnings) == (
        unbroken.settings,
        unbroken.history,
        unbroken.warnings,
    )
    assert len(evaluations) < unbroken.evaluations - 90
    assert not Path("run/checkpoint.jsonl").exists()


def test_resume_refuses_whatever_has_changed():
    case = edited_case("wscc-9", lambda _: None)
    interrupted(study(case=case))
    assert "the optimizer, seed or budget has changed" in refusal(
        psstune.tune, "study.toml", out="run", resume=True, seed=9
    )
    assert "the study has changed" in refusal(
        psstune.tune, study(SMALL.replace("0.15", "0.16"), case), out="run", resume=True
    )
    edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.3))
    assert "the case has changed" in refusal(psstune.tune, study(case=case), out="run", resume=True)
    assert "no checkpoint" in refusal(psstune.tune, "study.toml", out="elsewhere", resume=True)
    Path("run/checkpoint.jsonl").write_bytes(b"\x80\x04cos\nsystem\n")
    assert "the checkpoint is damaged" in refusal(psstune.tune, "study.toml", out="run", resume=True)


def test_a_stored_checkpoint_of_format_1_resumes_and_loses_nothing():
    shutil.copytree(DATA / "format-1/interrupted", "run")
    reached = float(Path("run/history.csv").read_text().split(",")[-1])
    shutil.copytree("run", "unchanged")
    options = {"resume": True, "report": False, "workers": 1}
    assert psstune.tune(DATA / "format-1/study.toml", out="unchanged", **options).goal_met
    stated = with_loads_stated(DATA / "format-1") / "study.toml"
    assert psstune.tune(stated, out="run", **options).margin > reached - 1e-3


def test_a_search_that_cannot_retrace_its_checkpoint_keeps_the_best_of_it():
    def own(search, rng):
        while True:
            search.evaluate(search.random_population(20, rng) if retraces else search.lower)

    retraces = True
    interrupted(study(), optimizer=own, max_evaluations=200)
    saved, retraces = psstune.read_settings("run"), False
    result = psstune.tune("study.toml", optimizer=own, out="run", resume=True, report=False, workers=1)
    assert result.settings == saved
    assert any("did not retrace" in warning for warning in result.warnings)
