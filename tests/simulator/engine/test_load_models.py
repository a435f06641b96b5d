"""Loads in the dynamics, against ANDES's own load models, hand values and PSS/E."""

import numpy as np
import pandas as pd
import pytest

import psstune
import small_grid as grid
from support import (
    DATA,
    FAULTS,
    SHARED,
    SMALL,
    distance,
    edited_case,
    eigenvalues,
    needs_shared,
    pair,
    ratios,
    refusal,
    study,
    warns,
)


def with_records(*records, text=""):
    return psstune.modes(
        study(text, *grid.write(None, grid.DYR + "".join(f"{each} /\n" for each in records)))
    )


CURRENT, POWER = "1 0 0 1 0 0 0 0 1 0 0 1 0 0", "1 0 0 1 0 0 0 0 0 0 0 0 0 0"


def test_shares_give_the_modes_of_andes_own_zip_load():
    options = {"p2p": 0.2, "p2i": 0.5, "p2z": 0.3, "q2q": 0, "q2i": 1, "q2z": 0}
    config = [{"section": "PQ", "key": key, "value": value} for key, value in options.items()]
    stock = psstune.modes(edited_case("wscc-9", lambda tables: tables.update(_config=config)))
    ours = psstune.modes(
        study('[loads]\np = { power = 0.2, current = 0.5, admittance = 0.3 }\nq = "current"')
    )
    assert eigenvalues(ours) == pytest.approx(eigenvalues(stock), abs=1e-7)
    assert ours.loads == stock.loads == "P as 0.2 power + 0.5 current + 0.3 admittance, Q as current"
    overridden = psstune.modes(psstune.load_study("case.json", loads="admittance"))
    assert eigenvalues(overridden) == pytest.approx(eigenvalues(psstune.modes("wscc-9")))


def test_a_scenario_changes_only_the_side_that_it_names():
    text = (
        '[loads]\np = "current"\nq = "power"\n[[scenario]]\nname = "a"\n[[scenario]]\nname = '
        '"b"\nloads = { p = "admittance" }\n'
    )
    result = psstune.tune(study(text + SMALL), max_evaluations=20, workers=1)
    expected = psstune.modes(psstune.load_study("wscc-9", loads=("admittance", "power")), result.settings)
    assert eigenvalues(result, 1) == pytest.approx(eigenvalues(expected))
    assert result.loads == "P as current, Q as power; in scenario 'b', P as admittance, Q as power"


@pytest.mark.parametrize(
    "records",
    [
        [f"0 'IEELAL' * {CURRENT}"],
        [f"3 'IEELBL' 1 {CURRENT}", f"3 'IEELBL' * {POWER}", f"1 'IEELOW' * {POWER}"],
        [f"1 'IEELZN' '*' {CURRENT}", f"1 'IEELAR' * {POWER}", f"0 'IEELAL' * {POWER}"],
        [f"1 'IEELAR' * {CURRENT}", f"2 'IEELZN' * {POWER}", f"3 'IEELBL' 2 {POWER}"],
    ],
)
def test_a_load_takes_the_narrowest_record_that_covers_it_whatever_the_study_says(records):
    expected = eigenvalues(with_records(text='[loads]\np = "current"\nq = "current"'))
    assert eigenvalues(with_records(*records, text='[loads]\np = "power"')) == pytest.approx(expected)


def test_a_load_that_follows_the_frequency_damps_the_common_speed_as_worked_by_hand():
    # With constant power and no losses, 2H·dω/dt = −a7·P·Δω, and PSS/E's swing equation adds P itself.
    result = with_records("0 'IEELAL' * 1 0 0 1 0 0 2 0 0 0 0 2 0 0")
    assert distance([-(2 + 1) * 1.5 / 26], result.scenarios[0].eigenvalues) < 2e-3


def test_another_load_model_is_refused_unless_it_is_left_out_by_name():
    study = FAULTS / "default-loads/clod.toml"
    message = refusal(psstune.tune, study)
    assert '--ignore-models CLODAL, or in a study put ignore_models = ["CLODAL"] under [case]' in message
    plain, ignoring = (
        psstune.modes(pair("faults/default-loads", "g.raw", dyr, ignore_models=names))
        for dyr, names in (("g.dyr", []), ("clod.dyr", ["CLODAL"]))
    )
    assert eigenvalues(ignoring) == pytest.approx(eigenvalues(plain))
    assert warns(ignoring, "so its loads follow the study's load model")


def test_an_ieel_records_shares_are_of_the_load_at_1_pu():
    assert ratios(psstune.modes(pair("models/ieel-voltage-base")))[0] == pytest.approx(0.0377, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "fault", "voltage", "share"),
    [
        ("static", 0, 0.404, 0.643),
        ("static", 1, 0.187, 0.143),
        ("study", 0, 0.404, 0.909),
        ("study", 1, 0.187, 0.365),
        ("root", 1, 0.187, 0.220),
    ],
)
def test_a_load_gives_way_at_a_low_voltage_as_in_psse(name, fault, voltage, share):
    path = DATA / f"models/load-low-voltage/{name}.toml"
    columns = psstune.simulate(path, workers=1).disturbances[fault].columns
    drawn = columns["p_pu:1"] + columns["p_pu:2"]  # the grid has no losses
    in_fault = np.flatnonzero(columns["voltage_pu:4"] < 0.5)[::-1]  # backward, so that the voltage rises
    found = np.interp(voltage, columns["voltage_pu:4"][in_fault], drawn[in_fault] / drawn[0])
    assert found == pytest.approx(share, abs=1.5e-3)


@pytest.mark.parametrize(
    ("loads", "record"),
    [
        ('p = "power"\nq = "power"', ""),
        ('p = "current"\nq = "current"', ""),
        ("", f"0 'IEELAL' * {POWER} /"),
        ("", "0 'IEELAL' * 0.3 0.5 0.2 0.2 0.3 0.5 1.5 -1 -0.5 1 2 0 1.4 3 /"),
    ],
    ids=["power", "current", "IEEL as power", "IEEL of all kinds"],
)
def test_a_bolted_fault_at_a_load_solves(loads, record):
    fault = 'name = "a"\nduration_s = 1\nevents = [{ at = 0.1, fault = 3, cycles = 4 }]'
    path = study(f"[loads]\n{loads}\n[[disturbance]]\n{fault}", *grid.write(None, grid.DYR + record))
    (run,) = psstune.simulate(path, workers=1).disturbances
    voltage = run.columns["voltage_pu:3"]
    assert (run.end_s, voltage.min() < 0.01, voltage[-1] > 0.9) == (1, True, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('p = "curent"', "did you mean 'current'"),
        ("q = { power = 40, current = 60 }", "add up to 1, not to 100"),
        ('p = "impedance"', "write 'admittance'"),
    ],
)
def test_a_slip_in_a_load_model_is_named(text, words):
    assert words in refusal(psstune.load_study, study(f"[loads]\n{text}"))


@needs_shared
def test_the_two_area_benchmark_has_psses_modes_with_p_as_current():
    folder = SHARED / "psse/modes/two-area"
    theirs = pd.read_csv(folder / "modes.csv").query("tool == 'PSS/E LSYSAN'")
    ours = psstune.modes(
        psstune.load_study(folder / "case.raw", dyr=folder / "case.dyr", loads="current,admittance")
    )
    assert distance(np.array(theirs.real + 1j * theirs.imag), eigenvalues(ours)) < 0.02
