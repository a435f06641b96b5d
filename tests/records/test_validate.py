"""`validate`, on references that the tests write."""

import json
from pathlib import Path

import pandas as pd
import pytest

import psstune
import small_grid as grid
from support import SHARED, cli, needs_shared, refusal, study, warns

EVENT = '[[disturbance]]\nname = "trip"\nduration_s = 1.5\nevents = [{ at = 0.2, trip = "1-2" }]\n'


@pytest.fixture
def traces():
    psstune.simulate(study(EVENT, *grid.write()), out="run", workers=1)
    return pd.read_csv("run/trip.csv")[["time_s", "speed_pu:2", "p_pu:2", "voltage_pu:3"]].iloc[::4]


def test_a_spoilt_trace_fails_in_its_own_column(traces):
    traces.to_csv("same.csv", index=False)
    assert cli("validate", "study.toml", "--reference", "same.csv").exit_code == 0
    voltage = traces["voltage_pu:3"]
    traces["voltage_pu:3"] = voltage.iloc[0] + 1.25 * (voltage - voltage.iloc[0])
    traces.to_csv("spoilt.csv", index=False)
    done = cli("validate", "study.toml", "--reference", "spoilt.csv", "--json", "--out", "check")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["agrees"]) == (3, False)
    errors = {each["name"]: each["error"] for each in found["columns"]}
    assert errors == pytest.approx({"voltage_pu:3": 0.2, "speed_pu:2": 0, "p_pu:2": 0}, abs=2e-3)
    assert Path("check/overlay-01.png").is_file()
    assert cli("validate", "study.toml", "--reference", "spoilt.csv", "--limit", 0.3).exit_code == 0


@pytest.mark.parametrize("file", ["channels.csv", "channels.xlsx"])
def test_psse_channel_names_are_matched_and_a_stray_one_is_named(traces, file):
    traces["speed_pu:2"] -= 1
    traces.columns = ["Time(s)", "SPD 2[BUS 2 230.00]1", "POWR 2[BUS 2 230.00]1", "VOLT 3 [BUS 3 230.00]"]
    traces["VOLT 99 [NOWHERE 230.00]"] = 1.0
    (traces.to_csv if file.endswith("csv") else traces.to_excel)(file, index=False)
    result = psstune.validate("study.toml", file)
    assert result.agrees
    assert {each.name for each in result.columns} == {"speed_pu:2", "p_pu:2", "voltage_pu:3"}
    assert warns(result, "'VOLT 99 [NOWHERE 230.00]' was not matched")


def test_a_reference_with_nothing_to_compare_is_refused():
    Path("other.csv").write_text("time_s,pressure\n0,1\n1,2\n")
    assert "'pressure'" in refusal(psstune.validate, study(EVENT, *grid.write()), "other.csv")


def test_a_listed_mode_gets_its_distance():
    mode = psstune.modes("wscc-9").scenarios[0].modes[0]
    Path("modes.csv").write_text(f"real,imag\n{mode.real + 0.3},{mode.imag - 0.4}\n")
    found = psstune.validate("wscc-9", "modes.csv").to_dict()
    assert not found["agrees"]
    assert found["modes"][0]["distance"] == pytest.approx(0.5)
    assert found["modes"][0]["ours"] == pytest.approx({"real": mode.real, "imag": mode.imag})


@needs_shared
def test_one_study_holds_the_three_australian_cases():
    folders = [SHARED / "psse" / "modes" / f"australia-case{number}" for number in (1, 2, 3)]
    scenarios = "".join(
        f"[[scenario]]\nname = '{each.name}'\nfile = '{each / 'case.raw'}'\ndyr = '{each / 'case.dyr'}'\n"
        for each in folders
    )
    tables = [pd.read_csv(each / "modes.csv").assign(scenario=each.name) for each in folders]
    pd.concat(tables).to_csv("modes.csv", index=False)
    path = study(scenarios, folders[0] / "case.raw", folders[0] / "case.dyr")
    result = psstune.validate(path, "modes.csv", limit=0.15, workers=1)
    assert result.agrees
    assert len(result.modes) == 3 * 13
