"""Another tool's traces and modes, as spreadsheets leave them."""

from pathlib import Path

import numpy as np
import pytest

from psstune.study.reference import read_reference
from support import refusal


def written(text):
    path = Path("reference.csv")
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("value", ["#DIV/0!", "#BEZUG!", "#NAME?", "#####"])
def test_a_spreadsheets_error_value_does_not_pass_for_a_comment(value):
    path = written(f"time_s,speed_pu:1\n0,1\n{value},1.01\n0.2,1.02\n")
    assert f"line 3: time_s is '{value}'" in refusal(read_reference, path)


def test_comments_and_a_column_of_remarks_leave_the_numbers_as_they_are():
    traces = read_reference(written("time_s,Remarks,speed_pu:1\n0,,1\n####\n#0.1,,5\n0.2,checked,1.02\n"))
    assert (traces.time_s.tolist(), traces.columns["speed_pu:1"].tolist()) == ([0, 0.2], [1, 1.02])
    assert np.isnan(traces.columns["Remarks"]).all()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Real (1/s),Imag (rad/s)", "-3,4"),
        ("real,Imag [Hz]", "-3,0.63661977"),
        ("Frequency (rad/s),Damping (%)", "4,60"),
        ("frequency_hz,damping_ratio", "0.63661977,0.6"),
    ],
)
def test_a_modes_unit_is_that_of_its_heading(header, row):
    assert read_reference(written(f"{header}\n{row}\n"))[0].eigenvalue == pytest.approx(-3 + 4j)


def test_a_unit_that_does_not_fit_its_column_is_refused():
    assert "'Damping (1/s)'" in refusal(read_reference, written("Frequency (Hz),Damping (1/s)\n1,0.2\n"))
