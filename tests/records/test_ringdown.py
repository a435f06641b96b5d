"""`ringdown`, on signals whose modes are known. benchmarks/records.py has the rates over many seeds."""

import json
from pathlib import Path

import numpy as np
import pytest

import psstune
from support import SHARED, cli, finish, needs_shared, refusal, start, warns

TIME_S = np.arange(0, 14, 0.04)


def swing(frequency_hz, damping_ratio, from_s=0.0):
    angle = 2 * np.pi * frequency_hz * np.maximum(TIME_S - from_s, 0)
    return np.exp(-damping_ratio / np.sqrt(1 - damping_ratio**2) * angle) * np.sin(angle)


def noise(seed):
    return 0.05 * np.random.default_rng(seed).standard_normal(len(TIME_S))


def record(values, kept=slice(None)):
    rows = np.column_stack([TIME_S, values])[kept]
    np.savetxt("record.csv", rows, delimiter=",", header="time,P [MW]", comments="")
    return "record.csv"


def test_two_modes_on_a_trend_come_out_with_the_strongest_first():
    values = 300 + 0.1 * TIME_S + np.exp(-TIME_S / 2) + 2 * swing(1.3, 0.08) + swing(0.45, 0.04)
    result = psstune.ringdown(record(values), "p", window=(0, 14))
    found = [(mode.frequency_hz, mode.damping_ratio, mode.amplitude) for mode in result.modes]
    assert np.array(found) == pytest.approx(np.array([(1.3, 0.08, 2), (0.45, 0.04, 1)]), rel=0.01)
    assert not result.warnings


def test_the_range_holds_the_true_damping_in_noise_and_is_narrow():
    ranges = [
        psstune.ringdown(record(swing(1, 0.07) + noise(seed)), "P").modes[0].damping_range
        for seed in range(5)
    ]
    assert sum(low <= 0.07 <= high for low, high in ranges) >= 4
    assert max(high - low for low, high in ranges) < 0.03


@pytest.mark.parametrize("window", [None, (0, 14)])
def test_the_first_of_two_steps_is_measured_and_the_second_is_named(window):
    values = swing(1.5, 0.1, 2) - 1.2 * swing(1.4, 0.15, 9) + 0.4 * noise(1)
    result = psstune.ringdown(record(values), "P", window=window)
    assert 2 <= result.window_s[0] < result.window_s[1] < 9.1
    assert [(mode.frequency_hz, mode.damping_ratio) for mode in result.modes] == [
        pytest.approx((1.5, 0.1), abs=0.01)
    ]
    assert warns(result, "swings again at 9.")
    assert warns(result, "was fitted") == bool(window)


def test_a_weak_slow_mode_is_not_taken_for_the_trend():
    result = psstune.ringdown(record(swing(1.4, 0.1) + 0.3 * swing(0.25, 0.05) + noise(6)), "P")
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx([1.4, 0.25], rel=0.03)


@pytest.mark.parametrize(
    "envelope", [1, np.exp(-(((TIME_S - 6) / 2.5) ** 2)), np.interp(TIME_S, [1, 7, 13], [0, 1, 0])]
)
def test_a_driven_swing_gets_no_damping_ratio(envelope):
    result = psstune.ringdown(record(envelope * swing(1.4, 0) + 0.2 * noise(7)), "P")
    assert (list(result.modes), bool(warns(result, "builds up or is kept up"))) == ([], True)


@pytest.mark.parametrize(("ratio", "share"), [(0.5, 0.2), (0.6, 0.05), (0.7, 0.4)])
def test_a_well_damped_swing_gets_a_figure_or_a_bound(ratio, share):
    result = psstune.ringdown(record(swing(1, ratio, 2) + share * noise(8)), "P")
    if share > 0.3:
        assert (list(result.modes), result.to_dict()["damping_above"]) == ([], 0.45)
    else:
        assert [(each.frequency_hz, each.damping_ratio) for each in result.modes] == [
            pytest.approx((1, ratio), abs=0.05)
        ]


def test_a_growing_swing_with_a_gap():
    result = psstune.ringdown(record(swing(0.8, -0.02) + noise(2), (TIME_S < 6) | (TIME_S > 6.6)), "P")
    assert not result.modes
    assert warns(result, "at 0.80 Hz builds up")
    assert warns(result, "no values between 5.96 and 6.6")


@pytest.mark.parametrize(
    "values",
    [noise(3), np.cumsum(noise(4)), 0 * TIME_S, 1 + 0.1 * TIME_S, (TIME_S > 3) + 0.5 * noise(5)],
    ids=["white", "wander", "zero", "ramp", "step"],
)
def test_no_swing_gives_no_mode(values):
    done = cli("ringdown", record(values), "--column", "P", "--json")
    assert (done.exit_code, json.loads(done.stdout)["modes"]) == (0, [])
    assert "no clear swing" in done.stderr


@pytest.mark.parametrize(
    ("window", "words"),
    [
        ("5", "start and end"),
        ("6,2", "start before"),
        ("nan,2", "start before"),
        ((20, 30), "from 0 to 13.96 s"),
    ],
)
def test_a_bad_window_is_refused(window, words):
    assert words in refusal(psstune.ringdown, record(noise(0)), "P", window=window)


def test_the_command_writes_its_plot_without_andes_and_replaces_nothing_unasked():
    arguments = ("ringdown", record(swing(1, 0.07)), "--column", "P", "--window", "0,8", "--out", "modes")
    status, output, imports = finish(start(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}))
    assert (status, "0.070" in output, "1 MW" in output) == (0, True, True)
    assert ("scipy" in imports, "andes" in imports) == (True, False)
    assert "1.00 Hz" in Path("modes/ringdown.svg").read_text(encoding="utf-8")
    assert "--overwrite" in cli(*arguments).stderr


@needs_shared
@pytest.mark.parametrize("window", [None, (1.9, 6)])
def test_the_hydro_units_step_up(window):
    (mode,) = psstune.ringdown(SHARED / "records/hydro-step/unfiltered.csv", "P", window=window).modes
    assert 1.85 <= mode.frequency_hz <= 1.97
    assert 0.08 <= mode.damping_ratio <= 0.13


def test_the_users_matplotlibrc_does_not_stop_a_figure():
    Path("matplotlibrc").write_text("text.usetex: True\nsavefig.format: pgf\n")
    times = np.arange(0, 10, 0.02)
    swing = np.exp(-0.4 * times) * np.sin(7 * times)
    np.savetxt("step.csv", np.c_[times, swing], delimiter=",", header="time,P", comments="")
    status, _, errors = finish(start("ringdown", "step.csv", "--column", "P", "--out", "x", env={"PATH": ""}))
    assert status == 0, errors
    assert list(Path("x").glob("*.png"))


@pytest.mark.parametrize("seed", range(3))
def test_a_faults_own_dip_is_no_well_damped_swing(seed):
    dip = -60.0 * ((TIME_S > 2) & (TIME_S <= 2.1))
    result = psstune.ringdown(record(dip + 2 * swing(1, 0.03, 2.1) + 20 * noise(seed)), "P")
    assert result.damping_above is None
    assert all(each.damping_ratio < 0.1 for each in result.modes)
