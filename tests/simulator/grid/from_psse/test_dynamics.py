"""From dyr records to devices."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import psstune
import small_grid as grid
from dyr_samples import PSS2B, records
from psstune.simulator.small_signal.other_plants import linearize
from small_grid import WITH_PSS
from support import GOAL, damaged, refusal, stabilizer, study


def devices(text, **options):
    return grid.load(dyr_text=text, **options).tables


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.lower(),
        lambda text: text.replace("'", ""),
        lambda text: text.replace("'", '"').replace('SEXS"', 'SEXS  "'),
        lambda text: (
            "@! a comment, isn't it\n// another\n"
            + text.replace(" /\n", " / the unit's data, 2 of 3\n/ 1 'SEXS' 1 0 /\n")
        ),
        lambda text: text.replace("0.05", "0.5D-01").replace("100", "1.0E+02"),
        lambda text: text.rstrip(" /\n"),
        lambda text: text.replace("\n", " "),
        lambda text: text.replace(" ", ",\t").replace("\n", "\r\n\r\n"),
        lambda text: text.replace(" 0.05 ", " @! more below\n  0.05\n").replace("' 1 ", "' '1 ' "),
        lambda text: "".join(reversed(text.splitlines(keepends=True))),
    ],
    ids=[
        "lower",
        "unquoted",
        "double quotes",
        "comments",
        "exponents",
        "no last slash",
        "one line",
        "commas",
        "wrapped",
        "order",
    ],
)
def test_spellings_give_the_same_devices(change):
    def plain(tables):
        return {model: sorted(rows, key=lambda row: str(row["idx"])) for model, rows in tables.items()}

    assert plain(devices(change(WITH_PSS))) == plain(devices(WITH_PSS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_an_upper_case_suffix(encoding):
    assert devices("/ Ærø\n" + WITH_PSS, encoding=encoding, dyr_name="GRID.DYR") == devices(WITH_PSS)


def test_machine_ids_are_text_in_any_case():
    text = grid.raw(generator=[grid.generator(2, unit="G1")])
    case = grid.load(text, grid.DYR + f"2 'GENROU' 'g1' {grid.GENROU.replace('6.5', '3')} /")
    assert [(unit.label, unit.machine["M"]) for unit in case.generators] == [
        ("1", 13),
        ("2:1", 13),
        ("2:G1", 6),
    ]


def test_a_machine_with_no_inertia_is_an_infinite_bus():
    plant = linearize(grid.load(dyr_text="1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 5 0 /"))
    heavy = linearize(grid.load(dyr_text="1 'GENCLS' 1 1e9 0 /\n2 'GENCLS' 1 5 0 /"))
    found, expected = (np.linalg.eigvals(each.system.dense()[0]) for each in (plant, heavy))
    assert len(found) == 2
    assert found.imag.max() == pytest.approx(expected.imag.max())


@pytest.mark.parametrize(
    "record",
    ["'ESAC5A' 1 0 1", "'REXSYS' 1 0 1", "'STAB3' 1 1 2", "'GENTRA' 1 3", "'USRMDL' 1 'MYAVR' 4 0"],
)
def test_an_unsupported_model_is_an_error_until_it_is_ignored(record):
    text = grid.MACHINES + f"2 {record} /\n1 {record} /\n"
    model = record.split("'")[-2]
    message = refusal(grid.load, None, text)
    assert f"{model}, 2 of them, from line 4, at bus 2, 1" in message
    assert f'ignore_models = ["{model}"]' in message
    case = grid.load(None, text, ignore_models=[model.lower()])
    assert f"{model} (2:1, 1:1) was left out, as ignore_models asks." in case.warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            grid.DYR + "2 'MAXEX2' 1 1 1 0.04 /",
            "MAXEX2 (2:1) is a protection or limiter model and was left out",
        ),
        (grid.DYR + f"9 'GENROU' 1 {grid.GENROU} /", "GENROU (9:1) belongs to no generator"),
        (grid.DYR.partition("2 'GENROU'")[0], "Generator (2:1) has no dynamic model and is a negative load"),
        (grid.MACHINES + f"2 'IEEEST' 1 {grid.IEEEST} /", "IEEEST (2:1) has no exciter"),
        (WITH_PSS.replace("0.2 0.05 0.2", "0.2 0 0.2"), "has a lead T1 over a zero lag T2"),
    ],
    ids=lambda value: value[-25:],
)
def test_an_approximation_is_a_warning_that_reaches_the_result(text, words):
    raw, dyr = grid.write(None, text)
    result = psstune.tune(study(stabilizer(1) + GOAL, raw, dyr), max_evaluations=3, workers=1)
    assert any(words in warning for warning in result.to_dict()["warnings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grid.DYR.replace("-9 9 /", "-9 /", 1), "line 2: SEXS needs 6 values after the id, but has 5"),
        (grid.DYR.replace("-9 9 /", "-9 9", 1), "line 2: the SEXS record runs into the next one, GENROU"),
        (grid.DYR.replace("100", "1OO", 1), "line 2: K of SEXS must be a number, not '1OO'"),
        (grid.DYR + "0.5 0.2 /", "line 5: '0.5 0.2' does not start a record"),
        (grid.DYR.replace("6.5", "0", 1), "line 1: H of GENROU must be above zero"),
        (WITH_PSS.replace("'IEEEST' 1 1 0", "'IEEEST' 1 2 77"), "line 5: the remote bus 77 of IEEEST"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_damaged_record_is_refused_with_its_line(text, words):
    assert f"grid.dyr, {words}" in refusal(grid.load, None, text)


@given(st.data())
def test_no_damage_to_a_dyr_file_gives_anything_but_a_clear_error(data):
    text = damaged(data, WITH_PSS, "019.,-'/ \n@!x", 30)
    try:
        assert grid.load(None, text).generators
    except psstune.InputError as error:
        assert "line " in str(error)


def test_a_flag_is_0_or_1():
    text = grid.MACHINES + "2 'SCRX' 1 0.5 2 40 0.05 -9 9 2 10 /"
    assert "CSWITCH of SCRX must be 0 or 1, not 2" in refusal(grid.load, None, text)


def test_a_rate_feedback_over_two_zero_lags_is_a_warning():
    text = grid.MACHINES + "2 'IEEET2' 1 0.02 40 0.05 9 -9 1 0.5 0.03 0 0 0 0 0 0 /"
    assert any("rate feedback KF over a zero lag" in warning for warning in grid.load(None, text).warnings)


def test_a_dyr_file_of_settings_cannot_name_a_remote_bus_that_is_not_there():
    Path("other.dyr").write_text(f"2 'IEEEST' 1 5 99 {grid.IEEEST[4:]} /")
    raw, dyr = grid.write()
    assert "the remote bus 99" in refusal(psstune.modes, psstune.load_study(raw, dyr=dyr), "other.dyr")


def test_retuning_a_pss2c_leaves_its_other_fields_as_they_were_written():
    raw, dyr = grid.write(None, grid.DYR + records(PSS2C=f"{PSS2B} 0 0 0 0 0.6 0"))
    text = stabilizer(2, keys='model = "existing"\nKS1 = [1, 2]') + GOAL
    psstune.tune(study(text, raw, dyr), out="run", max_evaluations=5, report=False, workers=1)
    old, new = (Path(each).read_text().split() for each in (dyr, "run/tuned.dyr"))
    assert [before for before, after in zip(old, new, strict=True) if before != after] == ["8"]
