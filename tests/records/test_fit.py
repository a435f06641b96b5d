"""`fit`, on records of a unit whose true values are known, and on a real one."""

import math
from pathlib import Path

import numpy as np
import pytest

import psstune
import recorded
from one_unit import records
from psstune.records.fitting.misfit import Misfit
from psstune.records.matches import ColumnMatch, RecordMatch
from recorded import LATE_S, sampled, tables, write
from support import SHARED, eigenvalues, needs_shared, refusal, warns


def test_three_values_are_found_within_their_uncertainties_and_the_fitted_study_stands_alone(monkeypatch):
    write(*sampled(noise=0.02))
    record = {"window_s": [2, 5.3]}
    sheet = records("hydro").replace(" 2.9 ", " 3.3 ").replace(" 300 ", " 240 ")
    step = {"duration_s": 3, "scenario": "grid 0.3 pu, 108 MW, 0 Mvar"}
    study = tables(record, step, grids=(0.1, 0.3), points=((0.4, 0), (0.9, 0)), dyr=sheet)
    shown = []
    result = psstune.fit(
        study,
        "grid_pu, machine.h,Exciter.KA",
        out="a/fit",
        workers=1,
        progress=lambda *now: shown.append(now),
    )
    found = result.to_dict()["parameters"]
    assert [(each["name"], each["start"]) for each in found] == [
        ("grid_pu", 0.3),
        ("machine.H", 3.3),
        ("exciter.KA", 240),
    ]
    for each, true in zip(found, (recorded.GRID_PU, recorded.H, recorded.KA), strict=True):
        assert abs(each["value"] - true) < each["uncertainty"] < 0.1 * true
    assert result.warnings == []
    assert result.before[0].rms_error > 0.1 > 0.025 > result.records[0].rms_error
    assert any(label == "Fitting" and "machine.H" in remark for label, _, _, remark in shown)

    grid, inertia, gain = (each["value"] for each in found)
    by_hand = records("hydro").replace(" 2.9 ", f" {inertia} ").replace(" 300 ", f" {gain} ")
    monkeypatch.chdir("a/fit")
    modes, again = psstune.modes("fitted.toml", workers=1), psstune.validate("fitted.toml", workers=1)
    assert again.to_dict()["records"] == result.to_dict()["records"]
    expected = psstune.modes(tables(grids=(0.1, grid), points=((0.4, 0), (0.9, 0)), dyr=by_hand), workers=1)
    for number in range(4):
        assert eigenvalues(modes, number) == pytest.approx(eigenvalues(expected, number))


def test_the_grid_and_the_transformer_cannot_be_told_apart_from_the_terminals():
    write(*sampled(noise=0.02))
    result = psstune.fit(
        tables(step={"duration_s": 2.5}, grids=(0.26,)), ["grid_pu", "transformer_pu"], workers=1
    )
    grid, transformer = result.parameters
    assert warns(result, "cannot tell grid_pu and transformer_pu apart")
    assert grid.value + transformer.value == pytest.approx(0.35, rel=0.01)
    # So the transformer is known no better than before, to two deviations of a factor 1.25.
    assert transformer.uncertainty > 0.9 * 2 * math.log(1.25) * transformer.value


def test_a_fault_is_fitted_with_no_bias_from_the_searchs_long_time_step():
    fault = {"duration_s": 1.2, "step_s": 0.01, "events": [{"at": 0.2, "fault": "2", "cycles": 3}]}
    record, traces = {"window_s": None}, recorded.simulated(fault)
    write(traces["time_s"], {heading: traces[name] for heading, name in recorded.COLUMNS.items()})
    sheet = records("hydro").replace(" 2.9 ", " 3.1 ")
    result = psstune.fit(tables(record, fault, dyr=sheet), "machine.H", workers=1)
    assert result.parameters[0].value == pytest.approx(recorded.H, rel=0.001)
    assert not warns(result, "did not settle")


def test_a_value_stays_physically_possible():
    """The true X'd is 0.32, and here the data sheet's X''d is above that."""
    write(*sampled())
    sheet = records("hydro").replace(" 0.32 0.23 ", " 0.6 0.45 ")
    result = psstune.fit(tables(step={"duration_s": 2}, dyr=sheet), "machine.Xpd,exciter.VRMAX", workers=1)
    assert 0.45 <= result.parameters[0].value < 0.451
    assert warns(result, "machine.X'd stopped at the edge of what is physically possible")
    assert warns(result, "machine.X'd ended far from its start")
    assert warns(result, "say little about exciter.VRMAX")


@pytest.mark.parametrize(("memory", "copies"), [(0, 1), (0.98, 1), (0.98, 4)])
def test_uncertainties_hold_when_the_errors_run_through_rows_and_columns(memory, copies):
    """The size of a known shape is fitted by hand, with the weights that `fit` would use."""
    time_s, clean = sampled()
    shape, covered, seeds = clean["Q"] - clean["Q"][0], 0, 60
    for seed in range(seeds):
        values = sampled(0.05, seed, memory)[1]["Q"]
        size, level = np.polyfit(shape, values, 1)
        column = ColumnMatch("q", "Q", 0, values[0], 0, LATE_S + 1, time_s, values, size * shape + level)
        misfit = Misfit(RecordMatch("", "", True, 0, [column] * copies, True, ()), is_fitted=True)
        one, none = (misfit.residuals([(1, {"time_s": time_s, "q": each * shape})], 0) for each in (1, 0))
        covered += abs(size - 1) < 2 / np.linalg.norm(one - none)
    assert covered >= 0.9 * seeds


@pytest.mark.parametrize(
    ("free", "options", "words"),
    [
        ("", {}, "name the values to fit"),
        ("grid", {}, "did you mean 'grid_pu'"),
        ("exciter.KR", {}, "ESST1A has no field 'KR'"),
        ("governor.R", {}, "the unit has no governor"),
        ("exciter.VOS", {}, "a code or a count"),
        ("exciter.KF", {}, "give it a likely value"),
        ("grid_pu,short_circuit_mva", {}, "named twice"),
        ("grid_pu", {"records": "tset"}, "did you mean 'test'"),
    ],
)
def test_a_bad_request_is_refused(free, options, words):
    write(*sampled())
    assert words in refusal(psstune.fit, tables(), free, **options)


def test_only_a_unit_is_fitted_and_earlier_results_stay():
    assert "a study of one [unit]" in refusal(psstune.fit, "wscc-9", "grid_pu")
    Path("fitted.toml").write_text("mine")
    assert "add --overwrite" in refusal(psstune.fit, tables(), "grid_pu", out=".")


@needs_shared
def test_a_real_hydro_units_grid():
    """Its source has 0.1169 pu, and the step at 1.732 s."""
    Path("unit.dyr").write_text(
        "1 'GENSAL' 1 3.77 0.0552 0.0823 2.137 0 1.183 0.62 0.371 0.215 0.1 0.1 0.4 /\n"
        "1 'ST5B' 1 0.025 1.071 10.76 3.414 1.701 358.6 10 -10 0.00436 0.3 0 0 0 0 0 0 0 0 /\n"
    )
    point = {"mw": 5.195, "mvar": 2.2, "voltage_pu": 0.9705}
    study = {
        "unit": {"mva": 30, "hz": 50, "dyr": "unit.dyr", "short_circuit_mva": 120, "points": [point]},
        "disturbance": {"name": "up", "step_s": 0.02, "events": {"at": 0, "vref_step": "1", "size": 0.05}},
        "record": {
            "name": "up",
            "file": SHARED / "records/hydro-step/unfiltered.csv",
            "columns": {"P": "p_pu:1", "Q": "q_pu:1", "EFD": "efd_pu:1", "ETERM": "terminal_pu:1"},
            "window_s": [1, 4.5],
        },
    }
    result = psstune.fit(study, "grid_pu", workers=1)
    (grid,) = result.parameters
    assert grid.start == 0.25
    assert 0.11 < grid.value < 0.125
    assert result.study.unit.short_circuit_mva == pytest.approx([30 / grid.value], rel=1e-5)
    assert result.records[0].shift_s == pytest.approx(1.732, abs=0.03)
    assert warns(result, "grid_pu ended far from its start")
