"""The commissioning tests."""

import json
from pathlib import Path

import numpy as np
import pytest

import psstune
import small_grid as grid
from one_unit import RATINGS, records, tables, unit_study
from psstune.design.setup import set_up
from psstune.reviewing.acceptance import run_test
from psstune.reviewing.acceptance.bench import benches_of
from psstune.reviewing.acceptance.tests import TESTS
from psstune.running.workers import Workers
from support import ADMITTANCES, DATA, FAULTS, cli, edited_case, refusal, warns
from support import study as study_file

# A separate prototype's settings.
STAGES = {
    "steam": "1.47 1 0.5 0.1 15 0.083 0.022 0.083 0.022 0 0",
    "hydro": "1.72 1 0.5 0.1 14 0.107 0.022 0.107 0.022 0 0",
    "brushless": "0.962 1 0.5 0.1 5.1 0.543 0.046 0.159 0.046 0.159 0.046",
}


def with_pss2b(name, old="", new=""):
    record = f"1 'PSS2B' 1 1 0 3 0 5 1 10 10 0 10 0 10 {STAGES[name]} 0.08 -0.08 1.25 -1.25 0.1 -0.1 /"
    return records(name) + record.replace(old, new)


def outcome(test, study):
    setup = set_up(psstune.load_study(study))
    return run_test((setup.study, [benches_of(setup, ["1"], Workers(1))]), test)[0]


@pytest.mark.parametrize("name", RATINGS)
def test_sound_settings_pass_all_five_with_the_linear_models_figures(name):
    study = unit_study(name, (0.08, 0.38), [(0.9, -0.15)], with_pss2b(name))
    result = psstune.acceptance(study, workers=1)
    tests = {each.check.key: each for each in result.tests}
    assert [(each["name"], each["passed"]) for each in result.to_dict()["tests"]] == [
        (each, True) for each in TESTS
    ]
    weakest = min(each.modes[0].damping_ratio for each in psstune.modes(study, workers=1).scenarios)
    assert tests["step"].check.figure == pytest.approx(weakest, abs=0.02)
    (linear,) = psstune.margins(study, workers=1).stabilizers
    assert np.abs(tests["frequency"].on["pss_pu"]).max() == pytest.approx(linear.frequency_output_pu, rel=0.1)
    assert tests["frequency"].on["speed_pu"][-1] == pytest.approx(0.995, abs=1e-4)
    assert tests["ramp"].on["p_pu"][[0, -1]] == pytest.approx([0.4, 0.9], abs=0.005)


def test_on_power_alone_the_ramp_gives_the_linear_figure_and_fails():
    record = "1 'IEEEST' 1 3 0 0 0 0 0 0 0 0.1 0.1 0.1 0.1 5 5 -0.2 0.1 -0.1 0 0 /"
    study = unit_study("hydro", dyr=records("hydro") + record)
    found, (linear,) = outcome("ramp", study), psstune.margins(study, workers=1).stabilizers
    assert np.abs(found.on["pss_pu"]).max() == pytest.approx(linear.ramp_output_pu, rel=0.1)
    assert not found.check.passed
    assert found.check.figure > 0.025


@pytest.mark.parametrize(
    ("test", "name", "old", "new"),
    [
        ("step", "steam", " 15 ", " 3 "),  # too little gain
        ("triple-gain", "brushless", " 5.1 ", " 10 "),  # too much
        ("frequency", "hydro", " 14 ", " 30 "),
        ("fault", "steam", "0.1 -0.1 /", "0.002 -0.002 /"),  # no room between the output limits
    ],
)
def test_a_plain_flaw_fails_its_test(test, name, old, new):
    assert not outcome(
        test, unit_study(name, (0.08, 0.38), [(0.9, -0.15)], with_pss2b(name, old, new))
    ).check.passed


def test_a_limit_can_be_set_in_the_study():
    found = outcome(
        "step", unit_study("hydro", dyr=with_pss2b("hydro"), acceptance={"step_damping_ratio": 0.7})
    )
    assert (found.check.limit, found.check.passed) == (0.63, False)


def test_in_a_grid_the_swings_are_tested_there_and_a_failure_gives_status_3():
    raw, dyr = grid.write(None, grid.WITH_PSS.replace("10 10 5 ", "10 10 30 "))
    done = cli("acceptance", raw, "--dyr", dyr, "--unit", 2, "--out", "out", "--json", "--workers", 1)
    result = json.loads(done.stdout)
    assert (done.exit_code, result["passed"]) == (3, False)
    assert {each["generator"] for each in result["tests"]} == {"2"}
    assert ["in the grid" in each["conditions"] for each in result["tests"]] == [True] * 2 + [False] * 3
    assert Path("out/step-2-on.csv").read_text().startswith("time_s,")
    assert "FAIL" in Path("out/acceptance.html").read_text(encoding="utf-8")
    assert "has no stabilizer to test" in refusal(
        psstune.acceptance, psstune.load_study(raw, dyr=dyr), unit=1
    )


def test_the_short_circuit_reactance_of_a_unit_on_an_infinite_bus_is_its_lines():
    setup = set_up(psstune.load_study(tables("steam", scenarios=[(0.35, 0.9, 0.3)])))
    (bench,) = benches_of(setup, ["1"], Workers(1))
    assert (bench.connection.grid_pu, bench.connection.power) == pytest.approx((0.35, 0.9 + 0.3j), abs=1e-5)


def test_a_failed_test_misses_the_goal_of_tune():
    table = {"generators": "1", "K": 20, "T1": 0.1, "T2": 0.02, "T3": 0.1, "T4": 0.02}
    study = unit_study("hydro", stabilizer=[table], goal={"damping_ratio": 0.1})
    result = psstune.tune(study, out="run", report=False, workers=1)
    assert (result.verdict, result.margin > 1) == ("missed", True)
    assert warns(result, "The check frequency fails at generator 1")
    assert json.loads(Path("run/result.json").read_text())["acceptance"]["passed"] is False


@pytest.mark.parametrize("test", ["ramp", "fault"])
def test_units_of_different_ratings_give_together_what_each_gives_alone(test):
    setups = [
        set_up(psstune.load_study(unit_study(name, dyr=with_pss2b(name)))) for name in ("steam", "brushless")
    ]
    units, study = [benches_of(each, ["1"], Workers(1)) for each in setups], setups[0].study
    together, (alone,) = run_test((study, units), test)[1], run_test((study, units[1:]), test)
    assert together.check.figure == pytest.approx(alone.check.figure, abs=1e-4)
    assert np.ptp(together.on["p_pu"]) == pytest.approx(np.ptp(alone.on["p_pu"]), abs=1e-3)


def test_a_machine_that_shares_its_source_is_tested_at_its_share():
    def split(tables):
        machine, exciter = tables["GENROU"].pop(), tables["SEXS"].pop()
        for name in "AB":
            tables["GENROU"].append(machine | {"idx": name, "Sn": 50, "gammap": 0.5, "gammaq": 0.5})
            tables["SEXS"].append(exciter | {"idx": name, "syn": name})

    settings = [psstune.Setting("3:1", {"K": 5, "Tw": 10, "T1": 0.2, "T2": 0.05})]
    setup = set_up(psstune.load_study(edited_case("wscc-9", split))).with_settings(settings)
    (found,) = run_test((setup.study, [benches_of(setup, ["3:1"], Workers(1))]), "step")
    assert found.on["p_pu"][0] == pytest.approx(85 / 2 / 50, abs=1e-4)


def test_a_ramp_says_where_it_is_not_the_scenario_as_given():
    light = outcome("ramp", unit_study("steam", points=[(0.4, 0)], dyr=with_pss2b("steam")))
    assert light.check.conditions == "from 0.00 to 0.50 pu in 10 s"
    weak = outcome("ramp", unit_study("steam", [0.38], [(0.9, -0.15)], with_pss2b("steam")))
    assert weak.check.conditions == "from 0.40 to 0.90 pu in 10 s; damping added with the stabilizer off"


def test_a_ramp_that_the_grid_cannot_carry_says_so():
    # By hand: 0.1 pu through 3.12 pu leaves 1.05 pu at the source, so the line carries at most 0.34 pu.
    found = outcome("ramp", unit_study("steam", [3.0], [(0.1, 0)], with_pss2b("steam")))
    assert found.check.result == "cannot tell"
    assert found.check.seen.endswith("pu cannot carry 0.50 pu")


def test_a_condensers_step_cannot_tell_and_its_fault_stays_in_step():
    for folder, name, result in (
        ("condenser-step", "step", "cannot tell"),
        ("condenser-fault", "fault", "pass"),
    ):
        done = cli(
            "acceptance",
            FAULTS / folder / "u.toml",
            "--settings",
            FAULTS / folder / "tuned.dyr",
            "--json",
            "--workers",
            1,
        )
        (test,) = [each for each in json.loads(done.stdout)["tests"] if each["name"] == name]
        assert (test["result"], test["passed"], done.exit_code) == (result, result == "pass", 3)
    assert "stays in step" in test["seen"]


def test_a_test_that_fails_on_another_condition_shows_no_figure_that_would_pass():
    study = unit_study(
        "steam", (0.08, 0.38), [(0.9, -0.15)], with_pss2b("steam", "0.1 -0.1 /", "0.002 -0.002 /")
    )
    check = outcome("fault", study).check
    assert (check.result, check.figure_text) == ("fail", "none")
    assert check.seen in check.remark


def test_a_step_in_the_grids_linear_model_is_that_of_a_simulation():
    event = '[[disturbance]]\nname = "a"\nduration_s = 7.4\nstep_s = 0.01\n'
    event += "events = [{ at = 0.2, vref_step = 2, size = 0.002 }]"
    path = study_file('[loads]\np = "admittance"\n' + event, *grid.write(None, grid.WITH_PSS))
    linear = psstune.acceptance(path, workers=1).tests[0].on
    simulated = psstune.simulate(path, workers=1).disturbances[0].columns
    for name in ("p_pu", "terminal_pu", "pss_pu"):
        true = 10 * np.interp(
            linear["time_s"], simulated["time_s"], simulated[f"{name}:2"] - simulated[f"{name}:2"][0]
        )
        assert linear[name] - linear[name][0] == pytest.approx(true, abs=0.05 * np.ptp(true))


def test_the_drift_of_a_grids_frequency_does_not_fail_the_triple_gain():
    source, tuned = study_file(ADMITTANCES + "[acceptance]\n", "wecc"), DATA / "wecc-tuned.csv"
    Path("tripled.csv").write_text(tuned.read_text().replace("19.5", "58.5"))  # generator 69's gain
    assert Path("tripled.csv").read_text().count("58.5") == 1
    assert psstune.modes(source, "tripled.csv").scenarios[0].stable
    checks = psstune.review(source, tuned, unit="69", workers=1).checks
    assert [each.result for each in checks if each.key == "triple-gain"] == ["pass"]
