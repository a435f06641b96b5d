"""What is released keeps working."""

import json

import pytest

import psstune
import surface
from support import DATA, eigenvalues

RELEASES = pytest.mark.parametrize(
    "released", [json.loads(path.read_text()) for path in sorted(DATA.glob("release-*/surface.json"))]
)


@RELEASES
def test_every_released_command_and_flag_is_there_and_nothing_more_is_required(released):
    present = surface.commands()
    for name, old in released["commands"].items():
        assert set(old["flags"]) <= set(present[name]["flags"]), name
        assert old["arguments"] <= present[name]["arguments"], name
        assert set(present[name]["required"]) <= set(old["required"]), name


@RELEASES
def test_every_released_call_still_binds_with_the_same_defaults(released):
    present = surface.signatures()
    for name, old in released["signatures"].items():
        positional = [each for each in old if each[1] != "KEYWORD_ONLY"]
        assert present[name][: len(positional)] == positional, name
        assert all(each in present[name] for each in old), name
        assert all(each[2] is not None for each in present[name] if each not in old), name


@RELEASES
def test_every_released_json_key_and_attribute_is_there(released):
    present = surface.results()
    assert {name: set(old) - set(present[name]) for name, old in released["results"].items()} == {
        name: set() for name in released["results"]
    }


def test_a_stored_study_and_run_folder_of_format_1_still_open():
    stored = json.loads((DATA / "format-1/run/result.json").read_text())
    found = psstune.modes(DATA / "format-1/study.toml", DATA / "format-1/run")
    for number, scenario in enumerate(stored["scenarios"]):
        assert eigenvalues(found, number) == pytest.approx(
            [complex(m["real"], m["imag"]) for m in scenario["modes"]], abs=1e-4
        )
    assert eigenvalues(psstune.modes(DATA / "format-1/run/tuned.json")) == pytest.approx(eigenvalues(found))
    assert type(psstune.load_study("wscc-9")).model_validate(stored["study"]).goal.damping_ratio == 0.2
