"""`validate` on a study's own records."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w

import psstune
import recorded
from one_unit import records
from recorded import LATE_S, sampled, tables, write
from support import cli, contents, refusal, warns

NAME = "<img src=x> [/bold] $\\frac{$ \x1b[31m"
PSS = "1 'IEEEST' 1 1 0 0 0 0 0 0 0 0.2 0.05 0.2 0.05 5 5 10 0.1 -0.1 0 0 /\n"


def validated(*arguments, **options):
    return psstune.validate(tables(*arguments, **options), workers=1)


def saved(study):
    Path("study.toml").write_text(tomli_w.dumps({"format": 1} | study), encoding="utf-8")
    return "study.toml"


@pytest.mark.parametrize(
    ("headings", "scales", "units", "guesses"),
    [
        (("U [kV]", "P [MW]", "Q [kvar]"), (13.8, 120, 120e3), {}, 0),
        (("U (%)", "P (%)", "Q (pu)"), (100, 100, 1), {}, 0),
        (("U", "P", "Q"), (100, 120, -120), {"Q": -120}, 2),
    ],
)
def test_the_shift_the_units_and_the_offsets_are_found(headings, scales, units, guesses):
    time_s, columns = sampled()
    columns["P"] = columns["P"] + 0.02
    write(
        time_s,
        {name: scale * each for name, scale, each in zip(headings, scales, columns.values(), strict=True)},
    )
    result = validated({"units": units})
    (found,) = result.to_dict()["records"]
    assert found["shift_s"] == pytest.approx(LATE_S, abs=1e-3)
    assert [each["name"] for each in found["columns"]] == list(recorded.COLUMNS.values())
    assert max(each["error"] for each in found["columns"]) < 0.005
    assert found["columns"][1]["offset"] == pytest.approx(0.02, abs=1e-5)
    assert result.agrees
    assert len(result.warnings) == sum("has no unit" in each for each in result.warnings) == guesses


def test_the_errors_are_shares_of_the_records_excursion():
    """A record that moves twice as far as the model is off by half of its own movement."""
    time_s, columns = sampled()
    moved = 2 * (columns["Q"] - columns["Q"][0])
    write(time_s, columns | {"Q": moved})
    done = cli("validate", saved(tables()), "--json", "--workers", 1)
    found = json.loads(done.stdout)
    column, window = found["records"][0]["columns"][2], moved[(time_s >= 2) & (time_s <= 6.3)]
    assert (done.exit_code, found["agrees"], found["limit"]) == (3, False, 0.15)
    assert column["error"] == pytest.approx(0.5, abs=0.01)
    assert column["rms_error"] == pytest.approx(0.5 * np.sqrt(np.mean(window**2)) / window.max(), abs=0.01)


def test_a_test_is_found_in_a_long_noisy_record_with_no_window():
    time_s, columns = sampled()
    long_s, rng = np.arange(0, 120, 0.02), np.random.default_rng(1)
    noisy = {
        name: np.interp(long_s - 80, time_s, each) + 0.05 * np.ptp(each) * rng.normal(size=len(long_s))
        for name, each in columns.items()
    }
    write(long_s + 5000, {recorded.COLUMNS[name]: each for name, each in noisy.items()})
    result = validated({"window_s": None, "columns": None})
    assert result.records[0].shift_s == pytest.approx(80 + LATE_S, abs=0.01)
    assert result.agrees
    assert warns(result, "Only its rows from 82.3")


def test_stabilizers_that_were_off_are_left_out():
    write(*sampled())
    off, on = (validated({"stabilizers": flag}, dyr=records("hydro") + PSS) for flag in (False, True))
    assert off.records[0].rms_error < 0.002 < 0.05 < on.records[0].rms_error


def test_a_record_from_another_operating_point_gets_a_warning():
    write(*sampled())
    result = validated(points=[(0.5, 0), (0.9, 0)])
    assert warns(result, "p_pu:1 is 0.900 in it and 0.500 in the model")
    assert warns(result, "simulated in the first scenario")


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"columns": {"Ug": "terminal_pu:1"}}, "the columns are 'U', 'P', 'Q'"),
        ({"columns": {"U": "terminal_pu:2"}}, "record 'test', column 'U': the case has no generator '2'"),
        ({"columns": None}, "say what its columns are"),
        ({"columns": {"U": "pss_pu:1"}}, "the model has no pss_pu:1"),
        ({"units": {"P": "kV"}}, "its unit, kV, does not suit p_pu:1"),
        ({"units": {"P": 0}}, "cannot be 0"),
        ({"window_s": [116, 123]}, "it ends 6.33 s after the first row"),
        ({"window_s": [3, 2]}, "start < end"),
        ({"window_s": [0, 2]}, "none of its columns moves"),
        ({"disturbance": "stop"}, "did you mean 'step'"),
        ({"file": "other.csv"}, "no such file"),
        ({"colums": {}}, "did you mean 'columns'"),
    ],
)
def test_a_bad_record_is_refused(record, words):
    write(*sampled())
    assert words in refusal(validated, record, {"duration_s": 1.2})


def test_a_study_with_no_record_needs_a_reference():
    assert "add a [[record]] to the study, or give --reference" in refusal(psstune.validate, "wscc-9")


def test_a_record_is_never_overwritten():
    write(*sampled(), "step.csv")
    study, before = tables({"file": "step.csv"}), contents(".")
    assert "is an input of this study" in refusal(psstune.simulate, study, out=".", overwrite=True)
    assert contents(".") == before


def test_names_stay_text_in_every_page_table_and_figure(monkeypatch):
    time_s, columns = sampled()
    heading = "<b>$\\frac{$[/bold]x"
    write(time_s, {heading: columns["Q"]})
    fixed = {"generators": ["1"], "K": 5, "T1": 0.2, "T2": 0.05}
    more = {"stabilizer": [fixed], "goal": {"damping_ratio": 0.01}}
    study = saved(tables({"name": NAME, "columns": {heading: "q_pu:1"}}, {"duration_s": 2}, **more))
    for command, page, *options in (
        ("validate", "validation.html"),
        ("fit", "fit.html", "--free", "grid_pu"),
        ("tune", "report.html"),
    ):
        done = cli(command, study, *options, "--out", command, "--workers", 1)
        assert done.exit_code == 0, done.stderr
        html = Path(command, page).read_text(encoding="utf-8")
        assert "Record &lt;img src=x&gt; [/bold] $\\frac{$ \\x1b[31m" in html
        assert not any(raw in html for raw in ("<img src=x", heading, "\x1b"))
        assert "\x1b" not in done.stdout + done.stderr
        assert command == "tune" or (heading in done.stdout and "&lt;b&gt;$\\frac{$[/bold]x" in html)
        assert all(ElementTree.parse(path) for path in Path(command).rglob("*.svg"))
    assert len(list(Path("tune/figures").glob("*-record-_img src=x_*"))) == 2
    assert json.loads(Path("tune/result.json").read_text())["validation"]["agrees"]
    assert psstune.load_study("fit/fitted.toml").record[0].name == NAME


def test_a_dropout_does_not_make_a_wrong_model_agree():
    time_s, columns = sampled()
    wrong = columns["U"][0] + 3 * (columns["U"] - columns["U"][0])
    write(time_s, columns | {"U": np.where(np.abs(time_s - 5) < 0.015, 0, wrong)})
    result = validated()
    assert not result.agrees
    assert warns(result, "'U' drops to exactly 0")
    write(time_s, columns | {"U": np.where(np.abs(time_s - 5) < 0.015, 0.001, wrong)})
    assert validated().records[0].rms_error < 0.15
    assert not validated().agrees


def test_a_long_rest_hides_no_error():
    time_s, columns = sampled()
    columns["Q"] = columns["Q"][0] + 2 * (columns["Q"] - columns["Q"][0])
    long_s = np.arange(0, 66, 0.02)
    write(long_s, {name: np.interp(long_s - 60, time_s, each) for name, each in columns.items()})
    (found,) = validated({"window_s": [0, 66]}).records
    assert (found.rms_error < 0.15, found.result()) == (True, "fail")
    assert found.columns[2].moving_error == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize("wrong", ["H", "grid", "gain"])
def test_a_value_that_is_30_percent_off_disagrees(wrong, factor):
    write(*sampled(0.02, seed=5))
    true = {"H": recorded.H, "gain": recorded.KA}.get(wrong, 0)
    sheet = records("hydro").replace(f" {true} ", f" {true * factor} ") if true else None
    result = validated(dyr=sheet, grids=[recorded.GRID_PU * (1 if true else factor)])
    assert result.records[0].result() == "fail"


@pytest.mark.parametrize(("noise", "expected"), [(0.02, "pass"), (0.05, "pass"), (0.6, "cannot tell")])
def test_the_right_values_agree_as_far_as_the_noise_lets_one_tell(noise, expected):
    for seed in range(3):
        write(*sampled(noise, seed))
        assert validated().records[0].result() == expected


def test_a_psse_power_is_on_100_mva_and_not_on_the_one_units_rating():
    time_s, columns = sampled()
    heading = "POWR 101[HYDRO 13.800]1"
    write(time_s, {heading: columns["P"] * 120 / 100})
    result = validated({"columns": {heading: "p_pu:1"}})
    assert result.records[0].columns[0].error < 0.005
    assert warns(result, "in pu of 100 MVA")


def test_a_swing_that_the_record_lacks_cannot_agree_and_one_glitch_does_not_disagree():
    time_s, columns = sampled(0.01)
    write(time_s, columns | {"P": np.where(time_s > LATE_S + 1.06, np.nan, columns["P"])})
    assert validated().records[0].result() == "cannot tell"
    columns["P"][600] += 0.05
    write(time_s, columns)
    assert validated().agrees


def test_a_review_without_stabilizers_sets_the_record_beside_the_unit_as_it_was_tested():
    study = tables(dyr=records("hydro") + PSS, goal={"damping_ratio": 0.01})
    traces = psstune.simulate(study, workers=1).disturbances[0].columns
    write(traces["time_s"] + LATE_S, {heading: traces[name] for heading, name in recorded.COLUMNS.items()})
    study["record"][0]["window_s"] = [0, 4]
    assert psstune.review(study, "none", workers=1).validation.agrees
