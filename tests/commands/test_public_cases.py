"""Public raw + dyr pairs, through check, init and tune."""

import numpy as np
import pytest
from scipy import linalg

import psstune
import small_grid as grid
from support import (
    ADMITTANCES,
    ANDES_CASES,
    SHARED,
    cli,
    eigenvalues,
    needs_shared,
    outages,
    said,
    stabilizer,
    study,
)

BENCHMARK = SHARED / "psse" / "cases" / "two-area-benchmark"
NO_GAIN = "0.02 9 3 9 -9 0.02 0 0 9 -9 0 5 0.5 9 0.1 0.1 10"  # its inner loop passes nothing


def shared_pair(folder, pattern, *marks):
    files = [next(iter(sorted(folder.glob(each))), None) for each in ("*.raw", pattern)]
    return pytest.param(*files, marks=[needs_shared, *marks], id=f"{folder.name} {pattern}")


def andes_pair(name, dyr="_full", marks=()):
    return pytest.param(
        ANDES_CASES / name / f"{name}.raw", ANDES_CASES / name / f"{name}{dyr}.dyr", id=name, marks=marks
    )


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [
        *(andes_pair(name) for name in ("kundur", "npcc", "wecc")),
        andes_pair("ieee14", ""),
        *(shared_pair(BENCHMARK, f"*{variant}*.dyr") for variant in ("_TGR", "PSSori", "PSSmod")),
        shared_pair(BENCHMARK.with_name("wecc-240"), "*.dyr"),
    ],
)
def test_a_public_pair_lands_on_its_stored_voltages_and_starts_at_rest(raw, dyr):
    source = psstune.load_study(raw, dyr=dyr)
    found = psstune.check(source)
    assert not found.errors
    assert found.voltage_gap.magnitude_pu < 5e-5
    assert found.voltage_gap.angle_deg < 0.01
    assert max(found.scenarios["base"].residuals.values()) < 1e-6
    (scenario,) = psstune.modes(source).scenarios
    assert (scenario.modes[0].damping_ratio > 0) == (
        "_TGR" not in dyr.name
    )  # that variant has no stabilizers


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [
        pytest.param(ANDES_CASES / "nordic44/N44_BC.raw", ANDES_CASES / "nordic44/N44_BC.dyr", id="nordic44"),
        *(
            shared_pair(BENCHMARK.with_name(name), "*.dyr")
            for name in ("hawaii40", "nets-nyps-68", "activsg2000")
        ),
        shared_pair(BENCHMARK.with_name("texas7k"), "*.dyr", pytest.mark.long),
    ],
)
def test_a_planning_case_starts_at_rest(raw, dyr):
    lacking = ["WTPTA1", "WTTQA1", "WTARA1", "PLNTBU1", "REAX3BU1", "REAX4BU1"]  # as in docs/validation.md
    found = psstune.check(
        psstune.load_study(raw, dyr=dyr, ignore_models=lacking if "texas" in str(raw) else ())
    )
    assert not found.errors
    assert max(found.scenarios["base"].residuals.values()) < 1e-6


def test_check_names_the_device_that_is_not_at_rest():
    raw, dyr = grid.write(None, grid.MACHINES + f"2 'ESST4B' 1 {NO_GAIN} /")
    found = psstune.check(psstune.load_study(raw, dyr=dyr))
    assert (found.scenarios["base"].solves, found.scenarios["base"].at_rest) == (True, False)
    assert next(iter(found.scenarios["base"].residuals)) == "ESST4B of generator 2"
    assert "saved unsolved" in found.warnings[0]


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [
        andes_pair("npcc", marks=pytest.mark.long),
        *(shared_pair(BENCHMARK, f"*{v}*.dyr") for v in ("_TGR", "PSSori", "PSSmod")),
    ],
)
def test_init_then_tune_then_modes_on_tuned_dyr(raw, dyr):
    assert cli("init", raw, "--dyr", dyr, "--out", "my studies/a.toml", "--workers", 1).exit_code == 0
    assert cli("init", raw, "--dyr", dyr, "--out", "my studies/a.toml").exit_code == 2
    proposed = psstune.load_study("my studies/a.toml")
    assert (proposed.goal.gain_margin_db, proposed.goal.max_high_frequency_gain) == (10, 1000)
    result = psstune.tune(proposed, out="run", report=False, workers=1)
    assert result.goal_met != ("npcc" in raw.name)
    assert result.goal_met or "exciter" in said(result)  # its weakest modes are of machines without any
    assert result.worst["damping_ratio"] >= result.to_dict()["worst_before"]["damping_ratio"] - 1e-3
    assert eigenvalues(psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr"))) == pytest.approx(
        eigenvalues(result), abs=1e-6
    )


def test_an_unstable_eigenvalue_outside_the_band_is_named_with_its_states():
    source = psstune.load_study(ANDES_CASES / "npcc/npcc.raw", dyr=ANDES_CASES / "npcc/npcc_full.dyr")
    model = psstune.linearize(source)
    values, left, right = linalg.eig(model.A, left=True)
    factors = np.abs(left * right)[:, values.real.argmax()]
    (warning,) = [each for each in psstune.modes(source).warnings if "is unstable" in each]
    assert all(model.states[each] in warning for each in np.argsort(factors)[-2:])


@pytest.mark.parametrize(("raw", "dyr"), [shared_pair(BENCHMARK, "*PSSori*.dyr")])
def test_a_healthy_grid_is_changed_no_more_than_it_is_asked_to(raw, dyr):
    found = psstune.screen(psstune.load_study(raw, dyr=dyr, loads="admittance,admittance"), workers=1).outages
    worst = list({each.name.partition(":")[0]: each.name for each in found if each.damping_ratio}.values())[
        :3
    ]
    text = ADMITTANCES + outages(*worst) + stabilizer(1, 2, 3, 4, keys='model = "existing"')
    path = study(text + '[goal]\ndamping_ratio = 0.17\nprefer = "least_change"', raw, dyr)
    result = psstune.tune(path, report=False, workers=1)
    assert min(each.modes[0].damping_ratio for each in result.before) == pytest.approx(0.163, abs=1e-3)
    assert 0.17 <= result.worst["damping_ratio"] <= 0.18
