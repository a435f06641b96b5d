"""Small grids with a known right answer: from a separate power flow, a hand model, or an equivalent input."""

import json

import pytest

import psstune
from support import DATA, cli, eigenvalues, messages, pair, ratios, refusal, study, warns


def modes(*arguments, **options):
    return psstune.modes(pair(*arguments, **options))


def test_loads_follow_the_model_that_is_asked_for():
    assert ratios(modes("models/load-model"))[0] == pytest.approx(0.1715, abs=1e-4)
    mode = modes("models/load-model", loads="current,admittance").scenarios[0].modes[0]
    assert (mode.frequency_hz, mode.damping_ratio) == pytest.approx((0.669, 0.1353), abs=5e-4)


def test_a_unit_saved_at_its_limit_regulates_again_at_light_load():
    result = psstune.modes(DATA / "raw/reactive-limit/study.toml")
    assert ratios(result)[0] == pytest.approx(0.0322, abs=1e-4)
    assert eigenvalues(result) == pytest.approx(eigenvalues(result, 1))


def test_plants_that_regulate_one_bus_share_by_rmpct():
    assert ratios(modes("raw/rmpct"))[:2] == pytest.approx([0.0536, 0.1457], abs=1e-4)


def test_an_overloaded_slack_is_a_warning_that_shared_pickup_ends():
    folder = DATA / "scenarios/slack-overloaded"
    assert warns(psstune.modes(folder / "study.toml"), "Generator 1 (580 MW, where PT is 360) runs beyond")
    text = '[[scenario]]\nname = "a"\ngenerators_out = ["3"]\npickup = "shared"'
    assert not warns(psstune.modes(study(text, folder / "case.raw", folder / "case.dyr")), "PT is")


def test_a_scale_leaves_out_fixed_loads_and_distributed_generation():
    result = psstune.modes(DATA / "scenarios/load-scale/study.toml")
    assert eigenvalues(result) == pytest.approx(eigenvalues(modes("scenarios/load-scale", "right.raw")))
    assert ratios(result)[0] == pytest.approx(0.0450, abs=1e-4)


@pytest.mark.parametrize(
    ("folder", "files", "same_as", "least"),
    [
        ("raw/open-breaker", {}, {"raw": "right.raw"}, [-0.017]),
        ("raw/vsc-line", {}, {"raw": "reference.raw"}, [0.0805, 0.0825]),
        ("raw/step-up", {}, {"dyr": "reordered.dyr"}, [0.0590, 0.0717]),
        ("raw/diverges", {}, {"raw": "reference.raw"}, [0.0725]),
        ("raw/diverges", {"raw": "tie.raw"}, {"raw": "../ordinary-files/case.raw"}, [0.0697]),
        *(
            ("raw/ordinary-files", {"raw": f"{name}.raw"}, {}, [0.0697])
            for name in ("apostrophe", "same_circuit", "ic1", "v36")
        ),
    ],
)
def test_a_file_gives_the_modes_of_its_equivalent(folder, files, same_as, least):
    result = modes(folder, **files)
    assert eigenvalues(result) == pytest.approx(eigenvalues(modes(folder, **same_as)), rel=5e-5)
    assert ratios(result)[: len(least)] == pytest.approx(least, abs=5e-4 if least[0] < 0 else 1e-4)


@pytest.mark.parametrize(
    ("name", "words"), [("same_circuit", "used twice"), ("ic1", "IC = 1"), ("v36", "laid out as 35")]
)
def test_what_was_assumed_is_a_warning(name, words):
    assert warns(modes("raw/ordinary-files", f"{name}.raw"), words)


def test_a_step_up_in_a_record_goes_with_two_swing_buses_and_with_tuning():
    two, one = (modes("raw/step-up", raw, "classical.dyr") for raw in ("two_swings.raw", "case.raw"))
    assert eigenvalues(two) == pytest.approx(eigenvalues(one), abs=1e-4)
    assert psstune.tune(DATA / "raw/step-up/study.toml", max_evaluations=30, workers=1).mismatch < 1e-6


def test_every_result_warns_of_a_gap_to_the_stored_voltages_and_names_the_loads():
    path, options = DATA / "raw/voltage-gap/study.toml", {"workers": 1}
    tuned = psstune.tune(path, max_evaluations=5, **options)
    results = [
        each(path, **options)
        for each in (psstune.check, psstune.modes, psstune.sites, psstune.screen, psstune.simulate)
    ]
    results += [tuned, psstune.margins(path, tuned.settings), psstune.init(path, "new.toml", **options)]
    for result in [*results, psstune.compare(path, ["de"], runs=1, max_evaluations=2, **options)]:
        assert warns(result, "11° (bus"), type(result)
        assert result.to_dict()["loads"] == "P as admittance, Q as admittance"


def test_version_23_is_read():
    result = psstune.modes(pair("raw/version-23", hz=60))
    assert len(eigenvalues(result)) == 1
    assert warns(result, "was read as 23")


def test_missing_title_lines_are_named():
    assert "two title lines that must follow this one are missing" in refusal(
        modes, "raw/ordinary-files", "no_titles.raw"
    )


def test_a_case_without_states_has_no_modes():
    done = cli("modes", DATA / "dyr/no-states/case.raw", "--dyr", DATA / "dyr/no-states/case.dyr")
    assert done.exit_code == 2
    assert "it has no modes" in messages(done.stderr)[-1]
    assert "Warning: Generator (2:1, 3:1) has no dynamic model" in done.stderr


def test_a_loads_record_is_not_taken_for_a_generators():
    files = [DATA / "raw/ordinary-files" / name for name in ("case.raw", "case.dyr")]
    done = cli("modes", files[0], "--dyr", files[1], "--loads", "current,power", "--json")
    found = json.loads(done.stdout)
    assert found["loads"] == "P as current, Q as power"
    assert ratios(modes("raw/ordinary-files", dyr="all_loads.dyr")) == pytest.approx(
        [mode["damping_ratio"] for mode in found["scenarios"][0]["modes"]]
    )
    assert modes("raw/ordinary-files", "station_load.raw", "load_model.dyr").loads.startswith(
        "1 by the dyr file's IEEL"
    )
