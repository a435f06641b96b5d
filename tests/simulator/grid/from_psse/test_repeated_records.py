"""A dyr file that gives a device twice."""

from pathlib import Path

import pytest

import psstune
import small_grid as grid
from support import DATA, GOAL, ratios, refusal, stabilizer, study, warns

FOLDER = DATA / "dyr/two-records"
MACHINE = f"2 'GENROU' 1 {grid.GENROU} /\n"
EXCITER = f"2 'SEXS' 1 {grid.SEXS} /\n"
GOVERNOR = "2 'TGOV1' 1 0.05 0.5 1 0 2 7 0 /\n"
PSS = f"2 'IEEEST' 1 {grid.IEEEST} /\n"
STAB1 = "2 'STAB1' 1 1 10 2 0.05 2 0.05 0.1 /\n"
LOAD = "3 'IEELBL' * 1 0 0 1 0 0 0 0 1 0 0 2 0 0 /\n"
INVERTER = [f"2{line[1:]}\n" for line in (DATA / "raw/wmod/case.dyr").read_text().splitlines()[3:]]


def test_the_last_exciter_counts():
    result = psstune.modes(psstune.load_study(FOLDER / "case.raw", dyr=FOLDER / "case.dyr"))
    assert ratios(result)[0] == pytest.approx(0.0172, abs=5e-5)
    assert warns(result, "EXST1 on line 6 replaces EXST1 on line 3 (2:1), SEXS on line 7 replaces EXST1")


@pytest.mark.parametrize(
    ("others", "old", "new"),
    [
        ("", "2 'GENCLS' 1 4 0 /\n", MACHINE),
        ("", "2 'GENTRA' 1 4 0 /\n", MACHINE),
        (MACHINE, "2 'SEXS' 1 1 /\n", EXCITER),
        (MACHINE, "2 'ESST7B' 1 1 /\n", EXCITER),
        (MACHINE, GOVERNOR.replace("0.05", "0.1"), GOVERNOR),
        (MACHINE, "2 'WEHGOV' 1 1 /\n", GOVERNOR),
        (MACHINE + EXCITER, "2 'IEEEVC' 1 0 0.1 /\n", "2 'IEEEVC' 1 0 0.05 /\n"),
        (MACHINE + EXCITER, STAB1, PSS),
        (MACHINE + EXCITER, "2 'PSS7C' 1 1 /\n", PSS),
        (MACHINE, LOAD.replace("0 2 0", "0 1 0"), LOAD),
        (MACHINE, "3 'CLODBL' * 1 /\n", LOAD),
        ("", MACHINE, INVERTER[0]),
        (INVERTER[0], INVERTER[1].replace("0.02", "0.05"), INVERTER[1]),
        (INVERTER[0] + INVERTER[1], INVERTER[2].replace("0.02", "0.05"), INVERTER[2]),
    ],
    ids=lambda text: text[3:9],
)
def test_the_last_record_of_any_kind_counts(others, old, new):
    twice, once = (grid.load(None, grid.FIRST_MACHINE + first + others + new) for first in (old, ""))
    assert twice.tables == once.tables
    assert warns(twice, "replaces " + old.split("'")[1] + " on line 3")


def test_an_unsupported_update_does_not_leave_the_old_record_in_service():
    assert "not supported: ESST7B" in refusal(grid.load, None, grid.DYR + "2 'ESST7B' 1 1 /")


def test_models_that_work_side_by_side_replace_nothing():
    relays = "2 'MNLEX2' 1 1 /\n2 'MAXEX1' 1 1 /\n3 'LDSHBL' * 1 /\n"
    case = grid.load(None, grid.DYR + GOVERNOR + LOAD + relays)
    assert case.tables == grid.load(None, grid.DYR + GOVERNOR + LOAD).tables
    assert not warns(case, "replaces")


@pytest.mark.parametrize("old", [PSS.replace(" 5 0.1", " 2 0.1"), STAB1])
@pytest.mark.parametrize("keys", ['model = "existing"\nKS = [6, 9]', None], ids=["retuned", "new"])
def test_tuned_dyr_changes_the_record_that_counts(old, keys):
    raw, dyr = grid.write(None, grid.DYR + old + PSS)
    table = stabilizer(2, keys=keys) if keys else stabilizer(2)
    result = psstune.tune(
        study(table + GOAL, raw, dyr), out="run", report=False, max_evaluations=20, workers=1
    )
    *kept, tuned = Path("run/tuned.dyr").read_text().splitlines(keepends=True)
    assert "".join(kept) == grid.DYR + old
    assert tuned != PSS
    assert ratios(psstune.modes(psstune.load_study(raw, dyr="run/tuned.dyr"))) == pytest.approx(
        ratios(result)
    )


def test_the_last_stabilizer_counts_in_a_file_of_settings():
    Path("settings.dyr").write_text(STAB1 + PSS)
    result = psstune.modes(study("", *grid.write()), "settings.dyr")
    assert ratios(result) == pytest.approx(ratios(psstune.modes(study("", *grid.write(None, grid.WITH_PSS)))))
    assert warns(result, "IEEEST on line 2 replaces STAB1 on line 1")


@pytest.mark.parametrize("model", ["WEHGOV", "LCFB1"])
def test_a_model_that_we_lack_is_refused_whether_it_replaces_a_governor_or_joins_it(model):
    assert f"not supported: {model}" in refusal(grid.load, None, grid.DYR + GOVERNOR + f"2 '{model}' 1 1 /\n")
