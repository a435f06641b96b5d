"""dyr files in and out."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import psstune
import small_grid as grid
from psstune.base.text import Text, decode
from psstune.psse.dyr import parse_dyr
from psstune.psse.dyr_layouts import LAYOUTS
from psstune.psse.dyr_writer import StabilizerRecord, rewritten
from psstune.simulator.linearize import linearize
from support import GOAL, damaged, eigenvalues, refusal, stabilizer, study

WITH_PSS = grid.DYR + f"2 'IEEEST' 1 {grid.IEEEST} /\n"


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


@pytest.mark.parametrize(
    ("model", "positions"),
    [
        # Counted from 1, as in PowerSystems.jl's psse_dynamic_mapping.yaml.
        (
            "ESST1A",
            {
                "VOS": 2,
                "TR": 3,
                "TC": 6,
                "TB": 7,
                "TC1": 8,
                "KA": 10,
                "VAMAX": 12,
                "VRMIN": 15,
                "KC": 16,
                "KF": 17,
                "ILR": 20,
            },
        ),
        (
            "ESAC1A",
            {
                "TB": 2,
                "TC": 3,
                "KA": 4,
                "VAMAX": 6,
                "TE": 8,
                "KF": 9,
                "KC": 11,
                "KE": 13,
                "E1": 14,
                "VRMAX": 18,
            },
        ),
        ("EXAC1", {"TB": 2, "KA": 4, "VRMAX": 6, "TE": 8, "KF": 9, "KD": 12, "SE2": 17}),
        ("EXAC2", {"VAMAX": 6, "KB": 8, "VRMAX": 9, "TE": 11, "KL": 12, "KH": 13, "VLR": 19, "E1": 20}),
        ("EXST1", {"VIMAX": 2, "TC": 4, "TB": 5, "KA": 6, "VRMAX": 8, "KC": 10, "TF": 12}),
        ("ESST4B", {"KPR": 2, "VRMAX": 4, "TA": 6, "KPM": 7, "VMMAX": 9, "KG": 11, "THETAP": 17}),
        ("IEEET1", {"KA": 2, "VRMAX": 4, "KE": 6, "TE": 7, "KF": 8, "E1": 11, "SE2": 14}),
        ("ESDC2A", {"KA": 2, "TB": 4, "TC": 5, "VRMAX": 6, "KE": 8, "TE": 9, "E1": 13}),
        ("SCRX", {"TATB": 1, "K": 3, "EMIN": 5, "EMAX": 6, "CSWITCH": 7}),
        ("GENSAL", {"Td10": 1, "Td20": 2, "Tq20": 3, "H": 4, "xd": 6, "xd1": 8, "xd2": 9, "xl": 10}),
        ("GAST", {"R": 1, "AT": 5, "KT": 6, "VMAX": 7, "Dt": 9}),
        (
            "REECB1",
            {"VFLAG": 3, "QFLAG": 4, "Vdip": 6, "Tp": 15, "QMax": 16, "Kqp": 20, "Tiq": 24, "Imax": 29},
        ),
    ],
)
def test_field_orders_against_another_parser(model, positions):
    numbers = " ".join(map(str, range(1, len(LAYOUTS[model].fields) + 1)))
    values = parse_dyr(Text(f"1 '{model}' 1 {numbers} /"), "").records[0].values()
    assert {name: values[name] for name in positions} == positions


def test_a_machine_with_no_inertia_is_an_infinite_bus():
    plant = linearize(grid.load(dyr_text="1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 5 0 /"))
    heavy = linearize(grid.load(dyr_text="1 'GENCLS' 1 1e9 0 /\n2 'GENCLS' 1 5 0 /"))
    assert len(plant.a) == 2
    assert np.linalg.eigvals(plant.a).imag.max() == pytest.approx(np.linalg.eigvals(heavy.a).imag.max())


@pytest.mark.parametrize(
    "record",
    ["'ESAC6A' 1 0 1", "'EXPIC1' 1 0 1", "'STAB2A' 1 1 2", "'GENTPJ1' 1 3", "'USRMDL' 1 'MYAVR' 4 0"],
)
def test_an_unsupported_model_is_an_error_until_it_is_ignored(record):
    text = grid.MACHINES + f"2 {record} /\n1 {record} /\n"
    model = record.split("'")[-2]
    message = refusal(grid.load, None, text)
    assert f"{model}, 2 of them, from line 4, at bus 2, 1" in message
    assert f'ignore_models = ["{model}"]' in message
    case = grid.load(None, text, ignore_models=[model.lower()])
    assert case.warnings == (f"{model} (2:1, 1:1) was left out, as ignore_models asks.",)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            grid.DYR + "2 'GGOV1' 1 1 1 0.04 /",
            "GGOV1 (2:1) is not supported, so it is approximated by constant mechanical power",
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
        (
            grid.DYR + f"1 'SEXS' 1 {grid.SEXS} /",
            "line 5: generator 1:1 already has its exciter, the SEXS on line 2",
        ),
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


@given(st.data())
def test_records_survive_writing_and_reading(data):
    model = data.draw(
        st.sampled_from([name for name, layout in LAYOUTS.items() if layout.kind == "stabilizer"])
    )
    numbers = st.integers(1, 999_999).flatmap(
        lambda digits: st.integers(-9, 0).map(lambda power: float(f"{digits}e{power}"))
    )
    values = {name.partition("/")[0]: data.draw(numbers) for name in LAYOUTS[model].fields}
    before = data.draw(
        st.sampled_from([grid.DYR, grid.DYR.rstrip(" /\n"), WITH_PSS, WITH_PSS.rstrip(" /\n"), ""])
    )
    unit = data.draw(st.sampled_from(["1", "G2"]))
    old = parse_dyr(Text(before), "")
    new = parse_dyr(decode(rewritten(old, [StabilizerRecord(2, unit, model, values)])), "")
    assert (new.records[-1].bus, new.records[-1].id, new.records[-1].model) == (2, unit, model)
    assert new.records[-1].values() == pytest.approx(values, rel=1e-10)
    kept = [record for record in old.records if (record.kind, record.id) != ("stabilizer", unit)]
    assert [record.values() for record in new.records[:-1]] == [record.values() for record in kept]


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("cp1252", "\r\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\n")]
)
def test_tuned_dyr_is_the_users_file_with_only_the_tuned_records_changed(encoding, line_end):
    old = (
        "2,'ieeest',1, 1 0 0 0 0 0 0 0\n  0.20 0.50E-01 0.20 0.50E-01 10. "
        "10. 5.0 0.1 -0.1 0 0 / réglé en 2019\n"
    )
    text = f"/ Réseau d'été\n{old}{grid.DYR}3 'CLODBL' 1 5 5 /  a load\n".replace("\n", line_end)
    raw, dyr = grid.write(None, text, encoding)
    keys = stabilizer(2, keys='model = "existing"\nKS = [6, 30]') + stabilizer(1)
    result = psstune.tune(
        study(keys + GOAL, raw, dyr), max_evaluations=30, out="run", report=False, workers=1
    )
    retuned, new = (setting.values for setting in result.settings)
    added = (
        "1 'IEEEST' 1 1 0 0 0 0 0 0 0 "
        f"{' '.join(f'{new[name]:g}' for name in ('T1', 'T2', 'T3', 'T4', 'Tw', 'Tw', 'K'))} 0.1 -0.1 0 0 /"
    )
    expected = text.replace(" 5.0 ", f" {retuned['KS']:g} ") + added + line_end
    assert Path("run/tuned.dyr").read_bytes() == expected.encode(encoding)
    assert dyr.read_bytes() == text.encode(encoding)
    assert eigenvalues(psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr"))) == pytest.approx(
        eigenvalues(result)
    )


def test_a_new_stabilizer_takes_the_place_of_an_ignored_one():
    raw, dyr = grid.write(None, grid.DYR + "2 'STAB2A' 1 1 2\n 3 / old\n")
    psstune.tune(
        study('ignore_models = ["STAB2A"]\n' + stabilizer(2) + GOAL, raw, dyr),
        max_evaluations=3,
        out="run",
        report=False,
    )
    last = Path("run/tuned.dyr").read_text().removeprefix(grid.DYR)
    assert last.startswith("2 'IEEEST' 1 ")
    assert last.endswith(" 0 0 / old\n")


def test_the_input_is_never_overwritten():
    raw, dyr = grid.write(dyr_name="tuned.dyr")
    assert "is an input of this study" in refusal(
        psstune.tune, study(stabilizer(2) + GOAL, raw, dyr), out=".", overwrite=True
    )
    assert dyr.read_text() == grid.DYR
