"""A study of one unit, from its records or its data sheets."""

import json
import re
from pathlib import Path

import pytest

import psstune
from dyr_samples import CONTROLS
from one_unit import LIMITS, RATINGS, records, tables, unit_study
from psstune.simulator.models import DYR_MODELS
from psstune.simulator.models.data_sheets import read_sheet
from support import cli, eigenvalues, refusal

MACHINE = {"model": "genrou", "T'do": 7.2, "Tppdo": 0.035, "Tq10": 0.9, "Tqo_pp": 0.06, "H": 3.4, "D": 0}
MACHINE |= {
    "Xd": 1.92,
    "Xq": 1.83,
    "X'd": 0.31,
    "Xqp": 0.52,
    'X"d': 0.24,
    "Xl": 0.17,
    "S(1.0)": 0.08,
    "S12": 0.35,
}
TUNING = {
    "stabilizer": [{"generators": "1", "model": "PSS2B"}],
    "goal": {"damping_ratio": 0.1, "prefer": "phase"} | LIMITS,
}


def modes(study, settings=None):
    return psstune.modes(study, settings, all_eigenvalues=True, workers=1)


@pytest.mark.parametrize("name", RATINGS)
def test_a_unit_has_the_modes_of_a_raw_and_dyr_pair(name):
    points = ((0.9, 0.3), (0.4, -0.1))
    pair = modes(tables(name, scenarios=[(x, *point) for x in (0.2, 0.5) for point in points]))
    unit = modes(unit_study(name, (0.08, 0.38), points))
    for number in range(4):
        assert eigenvalues(unit, number) == pytest.approx(eigenvalues(pair, number), abs=1e-6)


def test_a_data_sheet_and_a_short_circuit_level_mean_what_records_and_a_reactance_do():
    expected = eigenvalues(modes(unit_study("steam", [0.25])))
    study = unit_study("steam", dyr=records("steam").replace("7.2", "3"))
    study["unit"] |= {"machine": MACHINE, "grid_pu": None, "short_circuit_mva": 2400}
    assert eigenvalues(modes(study)) == pytest.approx(expected, abs=1e-9)


def test_a_pss1a_sheet_is_the_ieeest_with_its_transfer_function():
    record = "1 'IEEEST' 1 1 0 0.01 0.001 0.02 0 0 0 0.2 0.03 0.1 0.04 8 8 9 0.1 -0.1 0 0 /"
    expected, study = (
        eigenvalues(modes(unit_study("steam", dyr=records("steam") + record))),
        unit_study("steam", dyr=records("steam") + record.replace("0.02 0 0 0", "0.1 0.002 0 0.002")),
    )
    values = {
        "KS": 9,
        "T1": 0.2,
        "T2": 0.03,
        "T3": 0.1,
        "T4": 0.04,
        "T5": 8,
        "T6": 0.02,
        "A1": 0.01,
        "A2": 0.001,
    }
    study["unit"]["stabilizer"] = {"model": "PSS1A", "VSTMAX": 0.1, "VSTMIN": -0.1} | values
    assert eigenvalues(modes(study)) == pytest.approx(expected, abs=1e-9)


def test_tuned_dyr_keeps_the_users_bus_and_id_and_all_the_other_units():
    own = re.sub(r"^1 (\S+) 1 ", r"4131 \1 'W' ", records("hydro"), flags=re.M)
    study = unit_study("hydro", dyr=records("steam") + own, **TUNING)
    assert "name one of 1:1, 4131:W" in refusal(psstune.modes, study)
    study["unit"]["generator"] = "4131:W"
    result = psstune.tune(study, out="run", report=False, workers=1)
    written = Path("run/tuned.dyr").read_text()
    assert written.startswith(records("steam") + own + "4131 'PSS2B' 'W' ")
    assert result.settings[0].generator == "1"
    repeated = json.loads(Path("run/result.json").read_text())["study"]
    for again in (
        psstune.modes(study, "run/tuned.dyr", workers=1),
        psstune.modes(repeated, "run", workers=1),
    ):
        assert eigenvalues(again) == pytest.approx(eigenvalues(result), abs=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"machine": MACHINE | {"X'd": 0.2}},
            "unit, machine: GENROU's X''d of 0.24 cannot be above its X'd of 0.2",
        ),
        ({"machine": MACHINE | {"H": "?"}}, "fill in H"),
        ({"machine": MACHINE | {"H": 0}}, "H of GENROU must be above zero"),
        ({"machine": MACHINE | {"Tq10": -1}}, "T'qo of -1 cannot be negative"),
        ({"machine": MACHINE | {"T'd": 1.16}}, "T'd is a short-circuit time constant"),
        ({"machine": MACHINE | {"Xqp": 0, "Tq10": 0}}, "cannot be above its X'q of 0"),
        ({"machine": MACHINE | {"Ra": -0.003}}, "Ra of -0.003 cannot be negative"),
        ({"machine": {"model": "GENSAL", "H": 3}}, "GENSAL also needs T'do, T''do"),
        ({"machine": MACHINE | {"Xdd": 1}}, "no field 'Xdd'; did you mean"),
        ({"exciter": {"model": "ST99"}}, "no exciter model ST99; it has"),
        (
            {"exciter": {"model": "SEXS", "TATB": 1, "TB": 1, "K": 100, "TE": 0.05, "EMIN": -2, "EMAX": 2}},
            "limit EMAX",
        ),
        ({"grid_pu": 23}, "too weak for this point"),
        ({"short_circuit_mva": 2000}, "either grid_pu or short_circuit_mva"),
        ({"points": [{"mw": 540_000, "mvar": 0}]}, "point 1, of 540000 MW"),
        ({"points": [{"mw": 540, "mvars": 0}]}, "unknown key 'mvars'; did you mean 'mvar'?"),
    ],
)
def test_an_unfilled_or_impossible_value_is_refused_by_its_name(change, words):
    study = unit_study("steam")
    study["unit"] |= change
    assert words in refusal(psstune.modes, study, workers=1)


def test_a_sheet_from_init_is_refused_until_it_is_filled_in_and_then_every_command_takes_it():
    assert cli("init", "--mva", 120, "--hz", 50, "--sheets", "GENSAL", "--out", "a.toml").exit_code == 0
    text = Path("a.toml").read_text(encoding="utf-8")
    assert "fill in T'do, T''do, T''qo, H" in refusal(psstune.check, "a.toml")
    assert '"X\'d" = "?"  # d-axis transient reactance, pu' in text
    values = iter(field for line in records("hydro").splitlines() for field in line.split()[3:-1])
    text = re.sub(r'= "\?"', lambda _: f"= {next(values)}", text).replace("[0.08, 0.23, 0.38]", "0.23")
    Path("a.toml").write_text(text, encoding="utf-8")
    for command in (
        "check",
        "modes",
        "sites",
        "screen",
        "linearize --out a.npz",
        "tune --no-report --out run",
    ):
        name, *options = command.split()
        assert cli(name, "a.toml", *options, *["--workers", 1] * (name != "linearize")).exit_code == 0, name
    assert cli("margins", "a.toml", "--settings", "run", "--workers", 1).exit_code == 0
    from_records = psstune.modes(
        unit_study("hydro", points=[(0.9, 0.3)], dyr=Path("run/tuned.dyr").read_text()), workers=1
    )
    assert eigenvalues(from_records) == pytest.approx(
        eigenvalues(psstune.modes("a.toml", "run", workers=1)), abs=1e-9
    )


def test_fields_that_differ_only_in_letter_case_are_told_apart():
    fields = dict(zip(DYR_MODELS["HYGOV"].FIELDS.split(), map(float, CONTROLS["HYGOV"].split()), strict=True))
    assert read_sheet("hygov", "governor", fields)[1] == fields


def test_the_fields_of_idle_limiters_may_be_left_out():
    given = dict.fromkeys(["TR", "TC1", "TB1", "TC2", "TB2", "KR", "VRMAX", "VRMIN", "T1", "KC"], 2.0)
    assert read_sheet("ST5B", "exciter", given)[1]["TUC1"] == 0


def test_a_sheet_takes_the_place_of_an_exciter_that_psstune_lacks():
    machine = records("steam").splitlines()[0]
    study = unit_study("steam", dyr=f"{machine}\n1 'ESST2A' 1 0 1 2 3 /\n", **TUNING)
    study["unit"]["exciter"] = {
        "model": "SEXS",
        "TATB": 1,
        "TB": 1,
        "K": 100,
        "TE": 0.05,
        "EMIN": -5,
        "EMAX": 5,
    }
    psstune.tune(study, out="run", report=False, workers=1)
    assert re.findall(r"'(\w+)'", Path("run/tuned.dyr").read_text())[:3] == ["GENROU", "SEXS", "PSS2B"]


def test_init_ignores_models_of_one_unit_too():
    Path("unit.dyr").write_text(records("steam") + "1 'HYG3' 1 1 2 3 /\n")
    options = ("--mva", 600, "--hz", 60, "--dyr", "unit.dyr", "--out", "a.toml", "--workers", 1)
    assert cli("init", *options).exit_code == 2
    assert cli("init", *options, "--ignore-models", "HYG3").exit_code == 0
    assert list(psstune.load_study("a.toml").unit.ignore_models) == ["HYG3"]


@pytest.mark.parametrize("model", ["PSS1A", "IEEEST"])
def test_a_stabilizer_on_a_sheet_is_retuned_and_not_replaced(model):
    text = psstune.init(out="a.toml", mva=120, hz=50, sheets=["SEXS", model]).text
    assert f'[unit.stabilizer]\nmodel = "{model}"' in text
    assert 'generators = ["1"]\nmodel = "existing"' in text
    assert 'TATB = "?"  # lead TA over lag TB' in text
