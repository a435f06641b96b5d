"""What is released keeps working."""

import json
import shutil
from pathlib import Path

import pytest

import psstune
from support import DATA, eigenvalues, with_loads_stated


def test_a_stored_study_and_run_folder_of_format_1_still_open():
    stored = json.loads((DATA / "format-1/run/result.json").read_text())
    found = psstune.modes(DATA / "format-1/study.toml", DATA / "format-1/run")
    for number, scenario in enumerate(stored["scenarios"]):
        assert eigenvalues(found, number) == pytest.approx(
            [complex(m["real"], m["imag"]) for m in scenario["modes"]], abs=1e-4
        )
    assert eigenvalues(psstune.modes(DATA / "format-1/run/tuned.json")) == pytest.approx(eigenvalues(found))
    assert type(psstune.load_study("wscc-9")).model_validate(stored["study"]).goal.damping_ratio == 0.2


ONE_UNIT = DATA / "release-2"


def test_a_stored_study_of_one_unit_opens_with_every_key_as_it_was():
    stored = json.loads((ONE_UNIT / "run/result.json").read_text())["study"]
    study = psstune.load_study(ONE_UNIT / "study.toml")
    assert (study.stabilizer[0].model, study.goal.prefer, study.goal.modes) == ("PSS2B", "least_gain", "own")
    reopened = type(study).model_validate(stored)
    for table in ("case", "loads", "scenario", "stabilizer"):
        assert getattr(reopened, table) == getattr(study, table)
    assert reopened.goal == study.goal.model_copy(update={"guard_damping_ratio": 0.05})  # the default then


@pytest.mark.parametrize("settings", ["run", "run/tuned.dyr"])
def test_a_stored_run_with_a_new_pss2b_gives_the_modes_that_it_reported(settings):
    stored = json.loads((ONE_UNIT / "run/result.json").read_text())
    found = psstune.modes(ONE_UNIT / "study.toml", ONE_UNIT / settings, workers=1)
    for number, scenario in enumerate(stored["scenarios"]):
        reported = [complex(mode["real"], mode["imag"]) for mode in scenario["modes"]]
        assert eigenvalues(found, number) == pytest.approx(reported, abs=1e-4)
    assert eigenvalues(psstune.modes(ONE_UNIT / "run/tuned.json")) == pytest.approx(eigenvalues(found))


def test_a_stored_checkpoint_of_a_least_gain_search_resumes_and_loses_nothing():
    """Its best design meets the goal, so one that is no worse meets it too, with no more gain."""
    shutil.copytree(ONE_UNIT / "interrupted", "run")
    shutil.copytree("run", "unchanged")
    assert psstune.tune(
        ONE_UNIT / "study.toml", out="unchanged", resume=True, report=False, workers=1
    ).goal_met
    path = with_loads_stated(ONE_UNIT) / "study.toml"
    (held,) = psstune.margins(path, "run", workers=1).stabilizers
    result = psstune.tune(path, out="run", resume=True, report=False, workers=1)
    assert result.goal_met
    last_digit = 0.01  # of a KS1 near 1, in three digits; the last rounding may go either way
    assert result.stabilizers[0].peak_gain <= held.peak_gain * (1 + last_digit)
    assert json.loads(Path("run/result.json").read_text())["finished"]
    assert not Path("run/checkpoint.jsonl").exists()


WITH_A_RECORD = DATA / "release-3"


def test_a_stored_unit_study_opens_with_every_key_as_it_was_and_its_record_agrees():
    stored = json.loads((WITH_A_RECORD / "run/result.json").read_text())["study"]
    study = psstune.load_study(WITH_A_RECORD / "study.toml")
    reopened = type(study).model_validate(stored)
    for table in ("unit", "stabilizer", "disturbance", "record"):
        assert getattr(reopened, table) == getattr(study, table)
    assert (reopened.goal.prefer, reopened.goal.phase_deg) == (study.goal.prefer, study.goal.phase_deg)
    assert psstune.validate(study, workers=1).agrees


@pytest.mark.parametrize("settings", ["run", "run/tuned.dyr"])
def test_a_stored_phase_first_run_gives_the_modes_that_it_reported(settings):
    stored = json.loads((WITH_A_RECORD / "run/result.json").read_text())
    found = psstune.modes(WITH_A_RECORD / "study.toml", WITH_A_RECORD / settings, workers=1)
    for number, scenario in enumerate(stored["scenarios"]):
        reported = [complex(mode["real"], mode["imag"]) for mode in scenario["modes"]]
        assert eigenvalues(found, number) == pytest.approx(reported, abs=1e-4)


def test_a_stored_checkpoint_of_a_phase_first_run_resumes_to_the_goal():
    shutil.copytree(WITH_A_RECORD / "interrupted", "run")
    result = psstune.tune(WITH_A_RECORD / "study.toml", out="run", resume=True, report=False, workers=1)
    assert result.worst["damping_ratio"] >= 0.4
    assert json.loads(Path("run/result.json").read_text())["finished"]
