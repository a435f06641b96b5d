"""Runs whose words once disagreed with their figures."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import one_unit
import psstune
from support import FAULTS, KUNDUR, check_of, cli, edited_case, said, stabilizer, study, warns


def tuned(name, **options):
    return psstune.tune(FAULTS / name, workers=1, **options)


def test_a_record_that_disagrees_leaves_the_goal_unconfirmed():
    done = cli("tune", FAULTS / "record-disagrees/u.toml", "--no-report", "--json", "--workers", 1)
    found = json.loads(done.stdout)
    assert (done.exit_code, found["verdict"], found["goal_met"]) == (3, "not confirmed", False)
    assert [each["key"] for each in found["checks"] if not each["passed"]] == ["records"]
    assert found["validation"]["records"][0]["result"] == "fail"


def test_with_no_outage_solved_the_goal_is_not_confirmed():
    result = tuned("collapse-outage/s.toml")
    assert (result.verdict, check_of(result, "contingencies").result) == ("not confirmed", "cannot tell")
    assert "0 solved, 0 estimated, 4 without an operating point" in result.headline


def test_a_disturbance_that_loses_step_misses_the_goal():
    result = tuned("loses-step/u.toml")
    assert (result.verdict, [each.key for each in result.checks if not each.passed]) == (
        "missed",
        ["disturbances"],
    )


def test_an_exciter_on_its_limit_decides_in_tune_acceptance_and_screen():
    path = FAULTS / "exciter-on-limit/u.toml"
    result = psstune.tune(path, workers=1)
    step = psstune.acceptance(path, result.settings, workers=1).tests[0].check
    outage = psstune.screen(path, result.settings, workers=1).outages[0]
    assert (result.verdict, step.result, outage.way) == ("missed", "fail", "limits held")
    assert [result.worst["damping_ratio"], step.figure, outage.damping_ratio] == pytest.approx(
        [0.015] * 3, abs=5e-4
    )


def test_without_a_load_model_the_goal_holds_both_ways():
    result = tuned("default-loads/u.toml")
    assert result.goal_met
    for loads in ("admittance,admittance", "current,admittance"):
        found = psstune.modes(
            psstune.load_study(FAULTS / "default-loads/u.toml", loads=loads), result.settings
        )
        assert (
            min(mode.damping_ratio for each in found.scenarios for mode in each.modes if mode.is_led_by("3"))
            >= 0.1
        )


def test_a_design_that_just_meets_its_target_passes_its_step_test():
    result = tuned("met-but-test-fails/u.toml")
    assert result.goal_met
    assert check_of(result, "step").figure < 0.1 <= result.worst["damping_ratio"]


def test_a_shortened_fault_test_says_so_in_its_row():
    result = tuned("fault-test-shortened/u.toml", out="run")
    assert all(each.check.conditions for each in result.tests)
    assert "4 cycles at the high side, as it does not survive 6" in Path("run/report.html").read_text(
        encoding="utf-8"
    )


def test_a_retuning_that_lowers_the_damping_gives_both_figures_and_the_cause():
    result = tuned("retune-halves-damping/study.toml")
    assert "falls from 21.4% to 10.0%" in result.headline
    assert all(words in said(result) for words in ("max_ramp_output_pu", "T8 = 0,", "M·T9"))


def test_a_limit_that_does_not_bind_is_not_named():
    result = tuned("false-cap/u.toml")
    assert "max_high_frequency_gain" not in said(result)
    assert result.to_dict()["limited_by"] == []


def test_what_is_said_of_a_phase_that_cannot_be_met_agrees_with_the_figures():
    result = tuned("fast-governor/u.toml")
    (unit,) = result.to_dict()["stabilizers"]
    assert "at {:+.0f}° to {:+.0f}°".format(*unit["phase_range_deg"]) in said(result)
    assert unit["on_bounds"] == []
    assert not re.search("bounds|capped", said(result))


def test_the_damping_that_could_be_reached_is_near_the_one_that_is():
    found = tuned("no-frequency/u60.toml").to_dict()
    assert 0 <= found["reachable_damping_ratio"] - found["worst"]["damping_ratio"] <= 0.005


def test_an_exact_sweep_of_the_model_has_no_gap_and_changes_nothing():
    shutil.copytree(FAULTS / "sweep-near-the-mode", ".", dirs_exist_ok=True)
    Path("plain.toml").write_text(re.sub("measured_response.*", "", Path("light.toml").read_text()))
    swept = psstune.tune("light.toml", workers=1)
    assert not warns(swept, "differs")
    (plain,) = psstune.margins("plain.toml", swept.settings, workers=1).stabilizers
    assert swept.stabilizers[0].phase_range_deg == pytest.approx(plain.phase_range_deg, abs=1)


@pytest.mark.parametrize(("name", "plants_mode"), [("p", 0.167), ("ps", 0.246)])
def test_the_sheets_of_like_units_show_their_plants_mode(name, plants_mode):
    result = tuned(f"three-units/{name}.toml")
    figures = [each["damping_with"] for each in result.to_dict()["stabilizers"]]
    assert [*figures, check_of(result, "step").figure] == pytest.approx([plants_mode] * 4, abs=1e-3)


def test_a_papers_problem_gets_no_tests_and_no_sheet_claims_less_than_the_verdict():
    result = psstune.tune("new-england", max_evaluations=150, workers=1)
    assert (result.verdict, result.tests) == ("met", ())
    assert min(each.own_at(1) for each in result.sweeps.values()) >= result.worst["damping_ratio"] - 1e-3


def test_torsion_is_spoken_of_only_where_it_applies():
    def with_shaft(tables):
        tables["SHAFT5"] = [{"idx": "shaft", "syn": tables["GENROU"][1]["idx"]}]

    sharp = [psstune.Setting("2", {"K": 10, "Tw": 10, "T1": 0.3, "T2": 0.02})]
    plain, shafted = (
        psstune.review(study("", case), sharp, workers=1)
        for case in ("wscc-9", edited_case("wscc-9", with_shaft))
    )
    assert (warns(plain, "takes speed alone"), warns(shafted, "takes speed alone")) == (True, False)
    assert ["is not modelled" in each.unchecked[0] for each in (plain, shafted)] == [True, False]
    record = "1 'IEEEST' 1 {} 0 0 0 0 0 0 0 0.3 0.02 0 0 10 10 10 0.1 -0.1 0 0 /"
    on_speed, on_frequency = (
        psstune.margins(
            one_unit.unit_study("steam", dyr=one_unit.records("steam") + record.format(code)), workers=1
        )
        for code in (1, 2)
    )
    assert (warns(on_speed, "takes speed alone"), warns(on_frequency, "takes speed alone")) == (True, False)


def random_study(rng):
    goal = {
        "damping_ratio": round(rng.uniform(0.03, 0.4), 2),
        "prefer": str(rng.choice(["margin", "phase", "least_gain"])),
    }
    limits = {
        "gain_margin_db": round(rng.uniform(6, 20)),
        "max_high_frequency_gain": round(rng.uniform(50, 1000)),
        "max_frequency_output_pu": round(rng.uniform(0.01, 0.06), 3),
        "phase_deg": [-round(rng.uniform(15, 60)), round(rng.uniform(15, 60))],
    }
    goal |= {key: value for key, value in limits.items() if rng.random() < 0.7}
    table = {"generators": ["1"], "model": "PSS2B", "KS1": [0.1, round(rng.uniform(2, 50))]}
    if rng.random() < 0.5:
        name, grid_pu = str(rng.choice(list(one_unit.RATINGS))), round(rng.uniform(0.1, 0.35), 2)
        return one_unit.unit_study(name, [grid_pu], stabilizer=[table], goal=goal)
    case = {"file": str(KUNDUR[0]), "dyr": str(KUNDUR[1])}
    table["generators"] = [str(each) for each in rng.choice(4, rng.integers(1, 3), replace=False) + 1]
    return {
        "case": case,
        "stabilizer": [table],
        "goal": goal,
        "contingencies": {"n_minus_1": bool(rng.random() < 0.3)},
    }


def numbers_in(value):
    if isinstance(value, dict | list):
        return [
            number
            for each in (value.values() if isinstance(value, dict) else value)
            for number in numbers_in(each)
        ]
    return [value] if isinstance(value, int | float) else []


@pytest.mark.parametrize("seed", range(8))
def test_the_words_of_a_verdict_agree_with_its_figures(seed):
    tables = random_study(np.random.default_rng(seed))
    result = psstune.tune(tables, max_evaluations=60, workers=1)
    found = result.to_dict()
    results = {each["result"] for each in found["checks"]}
    assert found["verdict"] == (
        "missed" if "fail" in results else "met" if results == {"pass"} else "not confirmed"
    )
    assert result.headline.startswith("Goal met") == (results == {"pass"})
    assert len(result.lines) <= 3

    for each in found["limited_by"]:
        checks = [
            c for c in found["checks"] if (c["key"], c["generator"]) == (each["key"], each["generator"])
        ]
        if not checks:
            assert (
                each["key"]
                in next(s for s in found["stabilizers"] if s["generator"] == each["generator"])["on_bounds"]
            )
        for check in checks:
            gap = np.abs(np.subtract(check["limit"], check["figure"])).min()
            assert not check["passed"] or gap <= (2 if each["key"] == "phase_deg" else 0.05 * check["limit"])

    figures = np.array(numbers_in([found[key] for key in ("worst", "worst_before", "coverage", "checks")]))
    for number, is_percent in re.findall(r"(-?\d+\.?\d*)(%?)", result.headline):
        assert np.abs(figures * (100 if is_percent else 1) - float(number)).min() <= 0.05

    if seed < 2:
        written = psstune.tune(tables, max_evaluations=60, workers=1, out="run").to_dict()
        assert [written[key] for key in ("verdict", "checks")] == [
            found[key] for key in ("verdict", "checks")
        ]
        page = Path("run/report.html").read_text(encoding="utf-8")
        assert ('class="failed"' in page) != result.goal_met


def test_a_warning_on_an_exciters_limit_is_not_lost_behind_one_on_a_governors():
    import small_grid as grid

    controls = "2 'SEXS' 1 1 1 100 0.05 -9 {} /\n2 'TGOV1' 1 0.05 0.5 0.7 0 1 1 0 /\n"
    warnings = psstune.screen(
        study(stabilizer(2), *grid.write(None, grid.MACHINES + controls.format(1)))
    ).warnings
    assert len({each.code for each in warnings if "starts beyond its limit" in each}) == 2
