"""Files as recorders write them. Each signal was made from the values that are expected here."""

import re
from pathlib import Path

import numpy as np
import pytest

import psstune
from psstune.study.sweep import read_sweep
from support import FAULTS, cli, refusal, warns

COMTRADE = "right padded-mark year-1997 one-more-row filled-block empty-cell float32-mark month-first"


@pytest.mark.parametrize(
    ("file", "column", "frequency_hz", "damping_ratio"),
    [
        ("forced-burst/grows-first.csv", "P", 1.2, 0.08),
        ("one-row-per-device/record.csv", "PMU 1 P", 0.8, 0.08),
        ("one-row-per-device/record.csv", "PMU 2 P", 1.3, 0.03),
        ("zero-dropout/record.csv", "F", 0.7, 0.06),
        ("wrapped-angle/drifting.csv", "angle", 0.8, 0.08),
        ("wrapped-angle/on-the-edge.csv", "angle", 0.8, 0.08),
        ("names-in-two-rows/record.csv", "North P", 0.8, 0.08),
        ("date-under-header/record.csv", "North_P", 0.8, 0.08),
        ("nanosecond-time/named.csv", "Power", 0.8, 0.08),
        ("nanosecond-time/unnamed.csv", "Power", 0.8, 0.08),
        ("time-in-parts/record.csv", "P", 0.8, 0.08),
        ("single-quoted-names/record.txt", "101 NORTH 230.", 0.8, 0.08),
        ("comtrade/same-name.cfg", "North:V Pm", 0.8, 0.08),
        ("comtrade/whole-seconds.cfg", "P", 1.2, None),
        *((f"comtrade/{name}.cfg", "P", 1.2, None) for name in COMTRADE.split()),
    ],
)
def test_a_file_gives_its_one_mode(file, column, frequency_hz, damping_ratio):
    (mode,) = psstune.ringdown(FAULTS / file, column).modes
    assert mode.frequency_hz == pytest.approx(frequency_hz, abs=0.005)
    assert damping_ratio is None or mode.damping_ratio == pytest.approx(damping_ratio, abs=0.003)


@pytest.mark.parametrize("name", ["cet-cest.csv", "utc-plus-2.csv", "past-midnight.xlsx"])
def test_clock_times_give_the_same_rows(name):
    right, found = (
        psstune.ringdown(FAULTS / "clock-times" / each, "P").column for each in ("right.csv", name)
    )
    assert found.time_s == pytest.approx(right.time_s, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "column", "words"),
    [
        ("one-row-per-device/record.csv", "P", "'PMU 1 P', 'PMU 2 P'"),
        ("code-page/cp1251.csv", "Мощность", "save the file as UTF-8"),
        ("comtrade/rate-against-stamps.cfg", "P", "is 30 a second, but its time stamps give 50"),
        ("comtrade/same-name.cfg", "North:V", "'North:V Pm', 'North:V Pa'"),
    ],
)
def test_what_is_ambiguous_is_refused(file, column, words):
    assert words in refusal(psstune.ringdown, FAULTS / file, column)


def test_devices_in_turn_are_not_averaged_where_no_column_names_them():
    rows = (line.split(",") for line in (FAULTS / "one-row-per-device/record.csv").read_text().splitlines())
    Path("record.csv").write_text("".join(f"{time},{power}\n" for time, _, power in rows))
    assert "several devices" in refusal(psstune.ringdown, "record.csv", "P")


def test_a_forced_burst_gets_no_damping_ratio():
    result = psstune.ringdown(FAULTS / "forced-burst/record.csv", "P")
    assert not result.modes
    assert warns(result, "at 0.90 Hz builds up")


def test_a_wrong_inertia_disagrees_by_its_mode():
    done = cli("validate", FAULTS / "wrong-inertia-agrees/study.toml", "--workers", 1)
    assert done.exit_code == 3
    ours, theirs = map(
        float, re.search(r"the mode is at (\S+) Hz, and the record's at (\S+) Hz", done.stdout).groups()
    )
    assert theirs / ours == pytest.approx(1.65 / 1.43, rel=0.02)  # before the step, which raises both


def test_a_short_record_cannot_tell():
    result = psstune.validate(FAULTS / "short-record-agrees/u.toml", out="out", workers=1)
    assert (result.agrees, result.to_dict()["records"][0]["result"]) == (False, "cannot tell")
    assert "CANNOT TELL" in Path("out/validation.html").read_text(encoding="utf-8")


def test_a_time_in_milliseconds_is_named():
    assert "may not be in seconds" in refusal(psstune.validate, FAULTS / "time-in-ms/u.toml")


def test_a_sweep_may_have_a_gap_and_settings_a_row_of_units():
    Path("sweep.csv").write_text("frequency;phase\nmHz;deg\n100;-10\nn/a;-20\n500;-40,5\n1000;-70\n")
    sweep = read_sweep(Path("sweep.csv"))
    assert np.array([sweep.frequencies_hz, sweep.phases_deg]) == pytest.approx(
        np.array([[0.1, 0.5, 1], [-10, -40.5, -70]])
    )
    Path("settings.csv").write_text("generator,input,K,Tw (s),T1,T2\n-,,pu,,ms,[s]\n2,speed,5,10,200,0.05\n")
    assert psstune.read_settings("settings.csv")[0].values == {
        "K": 5,
        "Tw": 10,
        "T1": 0.2,
        "T2": 0.05,
        "T3": 0,
        "T4": 0,
    }
