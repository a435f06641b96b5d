"""Stabilizers against their block diagrams, and retuned."""

import shutil
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from dyr_samples import CONTROLS, DUAL, PSS1A_AS_IEEEST, PSS2, PSS2B
from psstune.simulator.models import STABILIZER_MODELS
from support import FAULTS, cli, eigenvalues, pair, ratios, refusal, stabilizer, study, warns
from transfer import S, lag, lead_lag, responses


def washout(time):
    return S * time / (1 + S * time)


def pss2(speed, power):
    first, second = speed * washout(2) * washout(3) / (1 + 0.02 * S), power * washout(4) * 0.3 / (1 + 2.5 * S)
    return (
        8
        * (((1 + 0.5 * S) / (1 + 0.1 * S) ** 2) ** 2 * (first + 0.9 * second) - second)
        * lead_lag(0.2, 0.03)
        * lead_lag(0.3, 0.04)
    )


def ieeest(*filters):
    a1, a2, a3, a4, a5, a6 = filters
    gain = (1 + a5 * S + a6 * S**2) / (1 + a1 * S + a2 * S**2) / (1 + a3 * S + a4 * S**2)
    record = f"'IEEEST' 1 1 0 {' '.join(map(str, filters))} 0.2 0.05 0 0.1 3 4 5 0.1 -0.1 0 0"
    return (
        record,
        lambda speed, _: speed * gain * lead_lag(0.2, 0.05) * lead_lag(0, 0.1) * 5 * 3 * S / (1 + 4 * S),
    )


def dual_input(speed, power):
    total = 6 * speed / (1 + 0.02 * S) - 0.2 * power / (1 + 0.5 * S)
    return total * 5 * S / (1 + 4 * S) * lead_lag(0.2, 0.05) * lead_lag(0.3, 0.1) * lead_lag(0.1, 0.15)


def stab2a(_, power):
    washed = (1.1 * washout(4)) ** 3 * power
    return -washed * (0.8 * lag(2) + 0.3) * (1.2 * lag(0.01)) ** 2


def pss3b(speed, power):
    total = -0.3 * power * lag(0.02) * washout(1.5) + 4 * speed * lag(0.03) * washout(2)
    return (
        total
        * washout(5)
        * (1 + 0.1 * S + 0.002 * S**2)
        / (1 + 0.05 * S + 0.001 * S**2)
        * lead_lag(0.02, 0.01)
    )


def pss4b(speed, power):
    def band(lead, middle, slow):
        return 66 * (lead_lag(lead, middle) - lead_lag(middle, slow))

    notch = (S**2 + 60**2) / (S**2 + 20 * S + 60**2)
    low = speed * (1 - 0.0018 * S) / (1 + 0.018 * S + 0.00013 * S**2) * notch
    high = power * lag(0.02) * S**2 / (1 + 1.07 * S + 0.08 * S**2) * lag(13)
    return low * (7.5 * band(1.7, 2.1, 2.5) + 30 * band(0.17, 0.21, 0.25)) - high * 60 * band(
        0.015, 0.018, 0.022
    )


STABILIZERS = {
    "IEEEST": ieeest(0, 0, 0, 0, 0, 0),
    "IEEEST, zeros over the first pair": ieeest(0.1, 0.004, 0, 0, 0.2, 0.003),
    "IEEEST, zeros over two lags": ieeest(0.1, 0, 0.05, 0, 0.2, 0.003),
    "IEEEST, a lag beside the first pair": ieeest(0.1, 0.004, 0.05, 0, 0.2, 0.003),
    "IEEEST, fourth order": ieeest(0.1, 0.004, 0.05, 0.002, 0.2, 0.003),
    "IEEEST, accelerating power": (
        "'IEEEST' 1 4 0 0 0 0 0 0 0 0 0 0 0 0 0.5 0.3 1 -1 0 0",
        lambda _, p: -0.3 * p / (1 + 0.5 * S),
    ),
    "STAB1": (
        "'STAB1' 1 6 1.5 4 0.05 3 0.04 0.1",
        lambda w, _: w * 9 * S / (1 + 1.5 * S) * lead_lag(0.2, 0.05) * lead_lag(0.12, 0.04),
    ),
    "ST2CUT": (f"'ST2CUT' 1 {DUAL}", dual_input),
    "IEE2ST": (f"'IEE2ST' 1 {DUAL}", dual_input),
    "PSS2A": (f"'PSS2A' 1 {PSS2} 0.1 -0.1", pss2),
    "PSS2B": (
        f"'PSS2B' 1 {PSS2} 0.1 0.2 1 -1 2 -2 0.1 -0.1",
        lambda *inputs: pss2(*inputs) * lead_lag(0.1, 0.2),
    ),
    "PSS2C": (
        f"'PSS2C' 1 {PSS2B} 0.2 0.1 0.3 0.2 0 0",
        lambda *inputs: pss2(*inputs) * lead_lag(0.1, 0.2) * lead_lag(0.2, 0.1),
    ),
    **{
        model: (f"'{model}' 1 {CONTROLS[model]}", output)
        for model, output in (("STAB2A", stab2a), ("PSS3B", pss3b), ("PSS4B", pss4b))
    },
}


@pytest.mark.parametrize("name", STABILIZERS)
def test_a_stabilizer_has_its_block_diagrams_transfer_function(name):
    record, output = STABILIZERS[name]
    speed, power = responses(grid.DYR)
    assert responses(f"{grid.DYR}2 {record} /")[0] == pytest.approx(
        speed / (1 - output(speed, power)), rel=1e-7
    )


def test_pss4bs_high_band_takes_plus_the_power_and_says_so():
    found = psstune.modes(pair("models/pss4b-sign"))
    assert ratios(found)[0] == pytest.approx(-0.0306, abs=1e-4)
    assert warns(found, "takes plus the power into its high band")


@pytest.mark.parametrize(
    ("model", "cut_outs", "acts"),
    [("ST2CUT", "0.1 -0.1", True), ("IEE2ST", "0.1 -0.1", False), ("IEE2ST", "1.1 0.9", True)],
)
def test_cut_outs_are_offsets_in_st2cut_and_absolute_in_iee2st(model, cut_outs, acts):
    found = responses(f"{grid.DYR}2 '{model}' 1 {DUAL.removesuffix('0 0')}{cut_outs} /")[0]
    assert (found != pytest.approx(responses(grid.DYR)[0], rel=1e-7)) == acts


@pytest.mark.parametrize("name", [name for name in STABILIZERS if name in STABILIZER_MODELS])
def test_an_existing_device_is_retuned_confirmed_and_written_back(name):
    raw, dyr = grid.write(None, f"{grid.DYR}2 {STABILIZERS[name][0]} /\n")
    path = study(stabilizer(2, keys='model = "existing"') + "[goal]\ndamping_ratio = 0.3", raw, dyr)
    result = psstune.tune(path, max_evaluations=60, out="run", report=False, workers=1)
    assert result.mismatch < 1e-6
    assert result.scenarios[0].modes[0].damping_ratio > result.before[0].modes[0].damping_ratio + 0.01
    for again in (
        psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr")),
        psstune.modes(path, "run/settings.csv"),
    ):
        assert eigenvalues(again) == pytest.approx(eigenvalues(result), abs=1e-5)
    old, new = (grid.case_of(raw, dyr=each).tables[name][0] for each in (dyr, "run/tuned.dyr"))
    tuned = {each.split(":")[0] for each in psstune.problem(path).names}
    if name in ("ST2CUT", "IEE2ST"):
        assert new["K2"] / new["K1"] == pytest.approx(old["K2"] / old["K1"], rel=1e-5)
        tuned.add("K2")
    assert {key for key in old if old[key] != new[key]} <= tuned


def test_the_result_is_never_worse_than_the_present_settings():
    raw, dyr = grid.write(None, f"{grid.DYR}2 'IEEEST' 1 {grid.IEEEST} /\n")
    path = study(
        stabilizer(2, keys='model = "existing"\nKS = [0.01, 0.1]') + "[goal]\ndamping_ratio = 0.3", raw, dyr
    )
    result = psstune.tune(path, optimizer="de", max_evaluations=20, out="run", report=False, workers=1)
    assert result.settings[0].values["KS"] == 5
    assert any("present settings" in warning for warning in result.warnings)
    assert Path("run/tuned.dyr").read_bytes() == dyr.read_bytes()


@pytest.mark.parametrize(
    ("keys", "words"),
    [("KS1 = [1, 9]", "has no parameter 'KS1'"), ("T5 = [1, 9]", "only KS, T1, T2, T3, T4 can be tuned")],
)
def test_an_existing_devices_keys_are_its_own(keys, words):
    raw, dyr = grid.write(None, f"{grid.DYR}2 'IEEEST' 1 {grid.IEEEST} /\n")
    assert words in refusal(psstune.modes, study(stabilizer(2, keys=f'model = "existing"\n{keys}'), raw, dyr))


def test_a_pss1a_is_refused_with_the_ieeest_that_equals_it():
    message = refusal(
        grid.load, None, f"{grid.DYR}2 'PSS1A' 1 1 0.06 0.002 0.2 0.05 0.3 0.04 4 0.03 5 0.1 -0.1 0 0 /"
    )
    assert (
        "write it as an IEEEST, with its T6 as A3, A4 = A5 = A6 = 0, and its T5 as both T5 and T6" in message
    )
    speed = responses(grid.DYR)[0]
    stages = lead_lag(0.2, 0.05) * lead_lag(0.3, 0.04)
    pss1a = lag(0.03) * 5 * washout(4) / (1 + 0.06 * S + 0.002 * S**2) * stages
    found = responses(f"{grid.DYR}2 'IEEEST' 1 {PSS1A_AS_IEEEST} /")[0]
    assert found == pytest.approx(speed / (1 - pss1a * speed), rel=1e-6)


def test_two_gains_of_one_device_keep_their_ratio_unless_the_study_frees_them():
    shutil.copytree(FAULTS / "remote-difference", ".", dirs_exist_ok=True)
    assert cli("tune", "study.toml", "--out", "run", "--no-report", "--workers", 1).stdout.count(" K2 ") == 1
    values = next(each.values for each in psstune.read_settings("run") if each.generator == "11")
    assert values["K2"] == -values["K1"]
    freed = Path("study.toml").read_text().replace('"existing"', '"existing"\nkeep_gain_ratio = false')
    Path("freed.toml").write_text(freed)
    assert "K2:11" in psstune.problem("freed.toml").names
    assert "K2:11" not in psstune.problem("study.toml").names


@pytest.mark.parametrize(
    ("name", "frequency_hz", "damping_ratio"),
    [
        ("pss2cu1/user", 1.300, 0.1419),
        ("ac7cu1/ac7cu1", 1.189, 0.0616),
        ("no-scl-in-unit/no-scl", 1.184, 0.0737),
    ],
)
def test_a_user_models_name_and_a_record_without_scl_are_read(name, frequency_hz, damping_ratio):
    weakest = psstune.modes(FAULTS / f"{name}.toml").scenarios[0].modes[0]
    assert weakest.frequency_hz == pytest.approx(frequency_hz, abs=5e-4)
    assert weakest.damping_ratio == pytest.approx(damping_ratio, abs=5e-5)
