"""Data that real files hold, and that would give a wrong number in silence if it were taken at face value."""

import json
import shutil
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from support import (
    ANDES_CASES,
    FAULTS,
    GOAL,
    cli,
    distance,
    eigenvalues,
    pair,
    refusal,
    stabilizer,
    study,
    warns,
)

EXISTING = stabilizer(2, keys='model = "existing"') + GOAL


def files(text="", dyr=grid.DYR, raw=None):
    return study(text, *grid.write(raw, dyr))


def with_ieeest(old="", new=""):
    return grid.DYR + f"2 'IEEEST' 1 {grid.IEEEST.replace(old, new)} /\n"


@pytest.mark.parametrize(
    "dyr",
    [
        with_ieeest("0.1 -0.1", "0 0"),
        with_ieeest("10 10", "10 0"),
        with_ieeest("-0.1 0 0", "-0.1 0.9 0"),
        grid.DYR + "2 'STAB1' 1 5 10 4 0.05 4 0.05 0 /\n",
    ],
    ids=["no room", "no washout lag", "cut out", "STAB1 with no room"],
)
def test_a_silenced_stabilizer_moves_no_mode_is_named_and_is_not_retuned(dyr):
    bare = eigenvalues(psstune.modes(files()))
    assert distance(bare, eigenvalues(psstune.modes(files(dyr=with_ieeest())))) > 0.01
    result = psstune.modes(files(dyr=dyr))
    assert distance(bare, eigenvalues(result)) < 1e-6
    assert any("does nothing" in warning for warning in result.warnings)
    assert "generator 2 has no output" in refusal(psstune.tune, files(EXISTING, dyr), workers=1)


def test_a_record_after_a_slash_is_a_comment():
    found, right = (
        eigenvalues(psstune.modes(pair("dyr/record-after-slash", dyr=dyr)))
        for dyr in ("case.dyr", "reference.dyr")
    )
    assert found == pytest.approx(right)


def test_a_missing_frequency_is_refused_and_its_remedy_works():
    shutil.copytree(FAULTS / "no-frequency", ".", dirs_exist_ok=True)
    refused = cli("modes", "g.raw", "--dyr", "g.dyr")
    assert refused.exit_code == 2
    assert "add --hz 50 or --hz 60, or in a study put hz = 50 or hz = 60 under [case]" in refused.stderr
    right = json.loads(cli("modes", "g50.raw", "--dyr", "g.dyr", "--json").stdout)["scenarios"]
    assert (
        json.loads(cli("modes", "g.raw", "--dyr", "g.dyr", "--hz", 50, "--json").stdout)["scenarios"] == right
    )
    assert (
        cli("init", "g.raw", "--dyr", "g.dyr", "--hz", 50, "--out", "s.toml", "--workers", 1).exit_code == 0
    )
    assert psstune.modes("s.toml", workers=1).to_dict()["scenarios"][0] == right[0]
    assert "is for 50 Hz, and not 60" in cli("modes", "g50.raw", "--dyr", "g.dyr", "--hz", 60).stderr
    assert "is for 60 Hz, and not 50" in cli("modes", "wscc-9", "--hz", 50).stderr


def test_an_existing_stabilizers_unit_may_be_out_in_one_scenario():
    raw = grid.raw(generator=[grid.generator(2, unit="2", p=20)])
    dyr = with_ieeest() + f"2 'GENROU' 2 {grid.GENROU} /\n"
    scenarios = '[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\ngenerators_out = ["2:1"]\n'
    path = files(scenarios + EXISTING.replace('"2"', '"2:1"'), dyr, raw)
    result = psstune.tune(path, max_evaluations=30, workers=1)
    assert eigenvalues(result, 1) == pytest.approx(eigenvalues(psstune.modes(path), 1))


def test_a_load_cannot_be_put_on_a_dead_bus():
    path = files(
        '[[scenario]]\nname = "a"\nload_mw = { 5 = 50 }', raw=grid.raw(bus=["5,'OFF',230,4,1,1,1,1,0"])
    )
    assert "bus 5 is out of service" in refusal(psstune.modes, path)


def test_an_outage_that_takes_an_exciter_beyond_its_limit_is_named():
    text = stabilizer(2) + "[goal]\ndamping_ratio = 0.01\n[contingencies]\nn_minus_1 = true\n"
    free, limited = (
        psstune.tune(files(text, grid.DYR.replace("-9 9", limits)), max_evaluations=40, workers=1)
        for limits in ("-9 9", "-9 2.1")
    )
    assert not warns(free, "beyond its limit")
    assert warns(limited, "beyond its limit EMAX")


def test_a_steam_turbine_with_one_shaft_ignores_the_others_shares():
    record = "1 'IEEEG1' 1 0 0 20 0 0 0.1 0.2 -0.2 1 0 0.3 0.3 {} 7 0.7 0 0 0 0 0 0 0 /\n"
    plain, odd = (psstune.modes(files(dyr=grid.DYR + record.format(share))) for share in (0, 0.3))
    assert eigenvalues(odd) == pytest.approx(eigenvalues(plain))
    assert any("has no second machine" in warning for warning in odd.warnings)


def test_a_deadband_of_no_width_passes_the_voltage_gain():
    def modes(gain, band):
        plant = (
            "3 'REGCA1' 1 0 0.02 10 0.9 0.4 1.22 1.2 0.5 0.2 -1.3 0.02 0.7 99 -99 1 /\n"
            f"3 'REECB1' 1 0 0 1 0 0 -99 99 0.02 {band} {gain} 1 -1 0 0.02 0.4 -0.4 1.1 0.9 0 0.1 0 40 "
            "0.02 99 -99 1 0 1.3 0.02 /\n"
        )
        raw = grid.raw(generator=[grid.generator(3, p=20, vs=1)]).replace("'BUS 3',230,1", "'BUS 3',230,2")
        return eigenvalues(psstune.modes(files(dyr=grid.DYR + plant, raw=raw)))

    assert distance(modes(0, "0 0"), modes(5, "-1e-7 1e-7")) < 1e-5  # one with any width blocks it
    assert distance(modes(5, "0 0"), modes(0, "0 0")) > 1e-3


def test_an_input_that_is_not_connected_has_no_gain():
    case = ANDES_CASES / "kundur/kundur_st2cut.xlsx"
    low, high = (
        psstune.margins(case, [psstune.Setting("1", {"K2": gain}, "ST2CUT")]).stabilizers[0]
        for gain in (0, 5)
    )
    assert low.high_frequency_gain == high.high_frequency_gain
    path = study(stabilizer(1, keys='model = "existing"\nK2 = [1, 5]') + GOAL, case)
    assert "an input that is not connected" in refusal(psstune.tune, path)


def test_an_existing_stabilizers_new_output_limit_is_in_its_settings():
    path = files(stabilizer(2, keys='model = "existing"\noutput_limit = 0.05') + GOAL, with_ieeest())
    psstune.tune(path, max_evaluations=10, out="run", report=False, workers=1)
    (setting,) = psstune.read_settings("run")
    assert (setting.values["LSMAX"], setting.values["LSMIN"]) == (0.05, -0.05)
    Path("both.csv").write_text("generator,model,LSMAX,output_limit\n2,IEEEST,0.2,0.01")
    assert "LSMAX and output_limit disagree" in refusal(psstune.read_settings, "both.csv")


def test_a_machine_under_a_wrong_id_is_refused_where_its_generator_would_be_left_without():
    text = grid.MACHINES.replace("2 'GENROU' 1", "2 'GENROU' 7")
    assert "mend the id" in refusal(grid.load, None, text)
