"""Cases in ANDES's own formats."""

import json

import numpy as np
import pandas as pd
import pytest

import psstune
from support import (
    ANDES_CASES,
    FAULTS,
    edited_case,
    eigenvalues,
    finish,
    ratios,
    refusal,
    start,
    study,
)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t["SEXS"][0].update(syn="G9"), "SEXS AVR G1: its syn is G9, which is not in the case"),
        (lambda t: t["GENROU"][0].update(M="heavy"), "M must be a number, not 'heavy'"),
        (lambda t: t["Bus"].append({"idx": 1}), "has the same idx"),
        (lambda t: t.update(GENROE=t.pop("GENROU")), "ANDES has no model 'GENROE'; did you mean 'GENROU'?"),
        (lambda t: t.pop("Slack") and t["GENROU"].pop(0) and t["SEXS"].pop(0), "no slack generator"),
    ],
)
def test_a_broken_andes_case_is_refused(change, words):
    assert words in refusal(psstune.modes, edited_case("wscc-9", change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda t: t["PV"][0].update(qmax=0.01),
            "Reactive limits are not enforced, and are exceeded at generator 2",
        ),
        (lambda t: t["PQ"][0].update(vmin=1.05), "load at bus 5 is outside vmin…vmax"),
        (lambda t: t["PQ"][0].update(year=2020), "PQ has no parameter year"),
        (lambda t: t["PQ"][0].update(q0=float("nan")), "PQ load 5 has no number for q0"),
        (lambda t: t["Line"][0].update(b2=0.1), "ignores b2"),
    ],
)
def test_what_andes_does_silently_is_a_warning(change, words):
    assert any(words in each for each in psstune.modes(edited_case("wscc-9", change)).warnings)


def test_a_workbooks_columns_may_be_in_any_case_but_must_head_the_sheet_and_hold_numbers():
    sheets = pd.read_excel(ANDES_CASES / "kundur/kundur_full.xlsx", sheet_name=None)

    def saved(loads, **options):
        with pd.ExcelWriter("case.xlsx") as book:
            for name, frame in sheets.items():
                (loads if name == "PQ" else frame).to_excel(
                    book, sheet_name=name, index=False, **(options if name == "PQ" else {})
                )
        return "case.xlsx"

    original = eigenvalues(psstune.modes(ANDES_CASES / "kundur/kundur_full.xlsx"))
    assert eigenvalues(psstune.modes(saved(sheets["PQ"].rename(columns=str.upper)))) == pytest.approx(
        original
    )
    assert "p0 must be a number, not 'n/a'" in refusal(psstune.modes, saved(sheets["PQ"].assign(p0="n/a")))
    assert "PQ: no column is one of" in refusal(psstune.modes, saved(sheets["PQ"], header=False))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t["GENROU"][0].update(M=0), "GENROU G1: M cannot be 0, as ANDES would take 6"),
        (lambda t: t["GENROU"][0].update(H=t["GENROU"][0].pop("M") / 2), "G1: ANDES has no parameter 'H'"),
        (lambda t: t.update(SEXS={"K": 20}), "SEXS: must be a list of devices"),
    ],
)
def test_a_value_that_andes_would_replace_with_its_default_is_refused(change, words):
    assert words in refusal(psstune.modes, edited_case("wscc-9", change))


@pytest.mark.parametrize("folder", ["running-motor", "virtual-inertia"])
def test_a_motor_or_a_converter_with_inertia_has_the_modes_of_stock_andes(folder):
    """In a process of its own, as the motor once crashed it."""
    status, output, _ = finish(start("modes", FAULTS / folder / "case.json", "--json"))
    found = [
        (each["frequency_hz"], each["damping_ratio"]) for each in json.loads(output)["scenarios"][0]["modes"]
    ]
    right = np.loadtxt(FAULTS / folder / "right.csv", delimiter=",", skiprows=1)
    assert status == 0
    assert np.array(found[: len(right)]) == pytest.approx(right, abs=1e-4)


def test_a_case_with_a_motor_can_be_simulated():
    step = "[[disturbance]]\nname = 'a'\nduration_s = 0.3\nevents = [{ at = 0.1, fault = 23, cycles = 3 }]"
    path = study(step, FAULTS / "running-motor/case.json")
    assert finish(start("simulate", path, "--out", "out", "--workers", 1))[0] == 0
    assert np.loadtxt("out/a.csv", delimiter=",", skiprows=1)[-1, 0] == pytest.approx(0.3)


@pytest.mark.parametrize(("folder", "least"), [("machine-off", 0.0464), ("json-extra-key", None)])
def test_a_source_outlives_its_machine_and_a_note_changes_nothing(folder, least):
    found, right = (psstune.modes(FAULTS / folder / name) for name in ("case.json", "right.json"))
    assert eigenvalues(found) == pytest.approx(eigenvalues(right))
    assert least is None or ratios(found)[0] == pytest.approx(least, abs=5e-5)


def test_zip_shares_that_do_not_add_up_are_refused_by_the_loads_name():
    message = refusal(psstune.modes, FAULTS / "andes-zip-shares/case.json")
    assert "ZIP Z: the shares kpp, kpi, kpz are in percent, and add up to 80" in message
