"""Models that follow PSS/E: against its traces, their block diagrams, and ANDES's other engine."""

from pathlib import Path

import numpy as np
import pytest

import psse_traces
import psstune
import small_grid as grid
from psstune.psse.dyr_layouts import LAYOUTS
from psstune.simulator.linearize import linearize
from support import ANDES_CASES, SHARED, cli, eigenvalues, needs_shared, refusal, stabilizer, study

BENCHMARK = SHARED / "psse" / "cases" / "two-area-benchmark"
S = 0.3 + 5j


@needs_shared
@pytest.mark.parametrize("name", psse_traces.LIMITS)
def test_a_psse_trace_is_within_its_limit(name, tmp_path):
    errors = psse_traces.errors(name, tmp_path)
    assert errors
    for column, error in errors.items():
        assert error <= psse_traces.COLUMN_LIMITS.get((name, column), psse_traces.LIMITS[name]), column


def lead_lag(lead, lag):
    return (1 + S * lead) / (1 + S * lag)


def washout(time):
    return S * time / (1 + S * time)


def responses(text):
    """Generator 2's speed and its electrical power, for a unit signal into its exciter."""
    plant = linearize(grid.load(None, text))
    states = np.linalg.solve(S * np.eye(len(plant.a)) - plant.a, plant.input("2"))
    return plant.signal("speed", "2") @ states, -plant.signal("power", "2") @ states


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


PSS2 = "1 0 3 0 2 2 2 3 0.02 4 0 2.5 0.3 0.9 0.5 0.1 8 0.2 0.03 0.3 0.04"
DUAL = "1 0 3 0 6 -0.2 0.02 0.5 5 4 0.2 0.05 0.3 0.1 0.1 0.15 0.1 -0.1 0 0"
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
}


@pytest.mark.parametrize("name", STABILIZERS)
def test_a_stabilizer_has_its_block_diagrams_transfer_function(name):
    record, output = STABILIZERS[name]
    speed, power = responses(grid.DYR)
    assert responses(f"{grid.DYR}2 {record} /")[0] == pytest.approx(
        speed / (1 - output(speed, power)), rel=1e-7
    )


@pytest.mark.parametrize(
    ("model", "cut_outs", "acts"),
    [("ST2CUT", "0.1 -0.1", True), ("IEE2ST", "0.1 -0.1", False), ("IEE2ST", "1.1 0.9", True)],
)
def test_cut_outs_are_offsets_in_st2cut_and_absolute_in_iee2st(model, cut_outs, acts):
    found = responses(f"{grid.DYR}2 '{model}' 1 {DUAL.removesuffix('0 0')}{cut_outs} /")[0]
    assert (found != pytest.approx(responses(grid.DYR)[0], rel=1e-7)) == acts


def with_feedback(forward, sensing=0.02):
    """Efd for a unit signal at the summing point, with KF = 0.03 and TF = 1; and for a unit voltage."""
    closed = forward / (1 + forward * 0.03 * S / (1 + S))
    return closed, closed / (1 + sensing * S)


DC, AC = "0.02 40 0.05 2 1 9 -9 1 0.5 0.03 1 0 0 0 0 0", "0.5 0.03 1 0 0 1 0 0 0 0"
ROTATING = 40 * lead_lag(1, 2) / (1 + 0.05 * S) / (1 + 0.5 * S)
EXCITERS = {
    "SCRX": ("0.5 2 40 0.05 -9 9 1 10", (40 * lead_lag(1, 2) / (1 + 0.05 * S),) * 2),
    "EXST1": ("0.02 9 -9 1 2 40 0.05 9 0 0 0.03 1", with_feedback(40 * lead_lag(1, 2) / (1 + 0.05 * S))),
    "ESST1A": (
        "1 1 0.02 9 -9 1 2 0.3 0.1 40 0 9 -9 9 -9 0 0.03 1 0 0",
        with_feedback(40 * lead_lag(1, 2) * lead_lag(0.3, 0.1)),
    ),
    **{model: (DC, with_feedback(ROTATING)) for model in ("ESDC1A", "ESDC2A", "EXDC2", "IEEEX1")},
    "IEEET1": ("0.02 40 0.05 9 -9 1 0.5 0.03 1 0 0 0 0 0", with_feedback(ROTATING / lead_lag(1, 2))),
    "EXAC1": (f"0.02 2 1 40 0.05 9 -9 {AC}", with_feedback(ROTATING)),
    "ESAC1A": (f"0.02 2 1 40 0.05 9 -9 {AC} 9 -9", with_feedback(ROTATING)),
    "EXAC2": ("0.02 2 1 20 0.05 9 -9 2 9 -9 0.5 4 0 0.03 1 0 0 1 9 0 0 0 0", with_feedback(ROTATING)),
    "EXAC4": (
        "0.02 9 -9 1 2 40 0.05 9 -9 0",
        [40 * lead_lag(1, 2) / (1 + 0.05 * S) * lag for lag in (1, 1 / (1 + 0.02 * S))],
    ),
    "AC8B": (
        "0.02 4 2 0 0.1 99 -99 10 0.05 99 -99 0 0 1 0.5 99 0 0 0 0 0",
        [(40 + 20 / S) / (1 + 0.05 * S) / (1 + 0.5 * S) * lag for lag in (1, 1 / (1 + 0.02 * S))],
    ),
}


@pytest.mark.parametrize("model", EXCITERS)
def test_an_exciter_has_its_block_diagrams_transfer_function(model):
    # Speed is  field · forward / (1 + sensed · voltage).  Two plain gains give the machine's two unknowns.
    once, twice = (gain / responses(f"{grid.MACHINES}2 'SEXS' 1 1 0 {gain} 0 -99 99 /")[0] for gain in (1, 2))
    record, (forward, sensed) = EXCITERS[model]
    expected = forward / (2 * once - twice + sensed * (twice - once))
    assert responses(f"{grid.MACHINES}2 '{model}' 1 {record} /")[0] == pytest.approx(expected, rel=1e-6)


def test_esst1a_can_take_the_stabilizer_after_its_regulator():
    early, late = (
        responses(f"{grid.MACHINES}2 'ESST1A' 1 1 {vos} 0 9 -9 0 0 0 0 40 0.1 9 -9 9 -9 0 0 1 0 0 /")[0]
        for vos in (1, 2)
    )
    assert early / late == pytest.approx(40 / (1 + 0.1 * S))


@pytest.mark.parametrize(
    "records",
    [
        "2 'ESST3A' 1 0.02 0.3 -0.2 8 1 5 20 0 99 -99 1 3.7 0.4 6.5 0.01 0.01 4.9 3.3 0.4 99 0 /",
        "2 'ESST4B' 1 0.02 9 3 9 -9 0.02 1 0 9 -9 0 5 0.5 9 0.1 0.1 10 /",
        f"2 'SEXS' 1 {grid.SEXS} /\n2 'IEEEVC' 1 0 0.1 /",
        "2 'SCRX' 1 1 1 90 0.05 -9 9 0 0 /\n2 'HYGOV' 1 0.05 0.3 5 0.05 0.5 0.2 1 0 1 1.1 0.5 0.08 /",
        "2 'EXAC1' 1 0 0 0 400 0.02 19 -19 0.8 0.03 1 0.9 0.4 1 4.2 0.1 3.1 0.03 /\n2 "
        "'IEESGO' 1 0.2 0 0.1 0.3 5 0.4 20 0.7 0.5 1 0 /",
        f"2 'SEXS' 1 {grid.SEXS} /\n2 'IEEEST' 1 2 3 0 0 0 0 0 0 0.2 0.05 0 0 10 10 5 0.1 -0.1 0 0 /",
    ],
    ids=["ESST3A", "ESST4B", "IEEEVC", "SCRX and HYGOV", "EXAC1 and IEESGO", "remote frequency"],
)
def test_the_eigenvalues_agree_with_the_time_domain_on_any_base(records):
    checks = []
    for base in (100, 1000):
        raw, dyr = grid.write(grid.raw(base=base), grid.MACHINES + records)
        checks.append(psstune.simulate(psstune.load_study(raw, dyr=dyr), workers=1).ringdown)
        assert checks[-1].fitted.damping_ratio == pytest.approx(checks[-1].eigenvalue.damping_ratio, abs=3e-4)
    assert checks[0].eigenvalue.eigenvalue == pytest.approx(checks[1].eigenvalue.eigenvalue, abs=1e-5)


@pytest.mark.parametrize("name", [name for name in STABILIZERS if name in LAYOUTS])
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
    assert {key for key in old if old[key] != new[key]} <= {
        each.split(":")[0] for each in psstune.problem(path).names
    }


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
    assert len(proposed.scenario) == 4
    assert (proposed.goal.gain_margin_db, proposed.goal.max_high_frequency_gain) == (9.5, 2000)
    assert {table.model for table in proposed.stabilizer} == {"existing" if "PSS" in dyr.name else "lead-lag"}
    result = psstune.tune(proposed, max_evaluations=60, out="run", report=False, workers=1)
    assert result.goal_met or "npcc" in raw.name  # its weakest modes are those of machines without exciters
    assert result.stuck_modes or result.goal_met
    assert eigenvalues(psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr"))) == pytest.approx(
        eigenvalues(result), abs=1e-6
    )
