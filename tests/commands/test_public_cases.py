"""Public raw + dyr pairs, through check, init and tune."""

import pytest

import psstune
import small_grid as grid
from support import ANDES_CASES, SHARED, cli, eigenvalues, needs_shared

BENCHMARK = SHARED / "psse" / "cases" / "two-area-benchmark"


def shared_pair(folder, pattern):
    files = [next(iter(sorted(folder.glob(each))), None) for each in ("*.raw", pattern)]
    return pytest.param(*files, marks=needs_shared, id=f"{folder.name} {pattern}")


def andes_pair(name, dyr="_full"):
    return pytest.param(ANDES_CASES / name / f"{name}.raw", ANDES_CASES / name / f"{name}{dyr}.dyr", id=name)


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


def test_nordic44_solves_its_power_flow_and_names_what_it_lacks():
    done = cli("check", ANDES_CASES / "nordic44/N44_BC.raw", "--dyr", ANDES_CASES / "nordic44/N44_BC.dyr")
    assert done.exit_code == 2
    assert "1000 MVA, 50 Hz" in done.stdout
    assert "base   yes" in done.stdout
    assert "STAB2A, 53 of them" in done.stderr
    assert "IEEET2, 12 of them" in done.stderr


def test_check_names_the_device_that_is_not_at_rest():
    raw, dyr = grid.write(None, grid.MACHINES + "2 'EXST1' 1 0 9 -9 0 0 40 0.05 1 0 0 0 1 /")
    found = psstune.check(psstune.load_study(raw, dyr=dyr))
    assert (found.scenarios["base"].solves, found.scenarios["base"].at_rest) == (True, False)
    assert next(iter(found.scenarios["base"].residuals)) == "EXST1 of generator 2"
    assert "saved unsolved" in found.warnings[0]


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [andes_pair("npcc"), *(shared_pair(BENCHMARK, f"*{v}*.dyr") for v in ("_TGR", "PSSori", "PSSmod"))],
)
def test_init_then_tune_then_modes_on_tuned_dyr(raw, dyr):
    assert cli("init", raw, "--dyr", dyr, "--out", "my studies/a.toml", "--workers", 1).exit_code == 0
    assert cli("init", raw, "--dyr", dyr, "--out", "my studies/a.toml").exit_code == 2
    proposed = psstune.load_study("my studies/a.toml")
    assert [each.loads and each.loads.p for each in proposed.scenario] == [None] * 4 + [{"current": 1}]
    assert (proposed.goal.gain_margin_db, proposed.goal.max_high_frequency_gain) == (9.5, 2000)
    assert {table.model for table in proposed.stabilizer} == {"existing" if "PSS" in dyr.name else "lead-lag"}
    result = psstune.tune(proposed, max_evaluations=60, out="run", report=False, workers=1)
    assert result.goal_met or "npcc" in raw.name  # its weakest modes are those of machines without exciters
    assert result.stuck_modes or result.goal_met
    assert eigenvalues(psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr"))) == pytest.approx(
        eigenvalues(result), abs=1e-6
    )
