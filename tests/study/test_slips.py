"""Values that no real unit has."""

from pathlib import Path

import pytest

import psstune
from support import FAULTS, refusal, warns

SHEETS = FAULTS / "sheet-slips"


def edited(old, new):
    text = (SHEETS / "true.toml").read_text()
    assert old in text
    Path("unit.toml").write_text(text.replace(old, new))
    return "unit.toml"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("TA_ms", ("TA of 10", "in ms")),
        ("H_on_100MVA", ("H of 20.4", "on 100 MVA, put 3.4")),
        ("H_in_MWs", ("H of 2040", "put 3.4")),
        ("kVA", ("mva of 600000", "in kVA, put 600")),
        ("Xd_percent", ("Xd of 192", "in percent, put 1.92")),
    ],
)
def test_a_sheet_with_a_slip_is_refused_with_its_name_and_the_likely_cause(name, words):
    message = refusal(psstune.tune, SHEETS / f"{name}.toml")
    assert [each for each in words if each not in message] == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("D = 0", "D = 0\nRa = 0.3", "Ra of 0.3"),
        ('"S(1.0)" = 0.08\n"S(1.2)" = 0.35', '"S(1.0)" = 8\n"S(1.2)" = 35', "in percent, put 0.08"),
        ("mw = 540, mvar = 100", "mw = 0.9, mvar = 0.17", "are they in pu"),
        ("digits = 3", "output_limit = 10", "output_limit of 10"),
        ("max_ramp_output_pu = 0.02", "max_ramp_output_pu = 2", "in percent, put 0.02"),
        ("transformer_pu = 0.12", "transformer_pu = 12", "in percent, put 0.12"),
    ],
)
def test_other_slips_are_refused_too(old, new, words):
    assert words in refusal(psstune.tune, edited(old, new))


def test_a_value_that_is_only_unusual_gets_a_warning_and_a_usual_one_none():
    assert warns(psstune.modes(edited("H = 3.4", "H = 12")), "H of 12 is unusual")
    assert not warns(psstune.modes(SHEETS / "true.toml"), "unusual")
