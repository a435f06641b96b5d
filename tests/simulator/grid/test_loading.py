"""Scenarios with files of their own, and files that are not what they should be."""

from pathlib import Path

import pytest

import psstune
import small_grid as grid
from support import (
    ANDES_CASES,
    FAULTS,
    GOAL,
    KUNDUR,
    case_of,
    cli,
    eigenvalues,
    messages,
    refusal,
    stabilizer,
    study,
    warns,
)

SECOND_UNIT = f"2 'GENROU' B {grid.GENROU} /\n2 'SEXS' B {grid.SEXS} /\n"
SEASONS = (
    '[[scenario]]\nname = "summer"\n'
    '[[scenario]]\nname = "winter"\nfile = "winter.raw"\n'
    '[[scenario]]\nname = "light"\nfile = "light.raw"\ndyr = "light.dyr"\n'
)


@pytest.fixture
def seasons():
    """Unit 2:B runs in winter only. At light load unit 2:1 is off, and unit 1 is lighter."""
    Path("winter.raw").write_text(grid.raw(generator=[grid.generator(2, unit="B", p=40)]))
    units = [grid.generator(1), grid.generator(2, status=0), grid.generator(2, unit="C", p=30)]
    Path("light.raw").write_text(grid.raw(generator_=units, load_=["3,'1',1,1,1,70,10"]))
    Path("light.dyr").write_text(grid.DYR.replace("6.5", "4", 1) + SECOND_UNIT.replace(" B ", " C "))
    return grid.write(None, grid.WITH_PSS + SECOND_UNIT)


def test_seasons_are_tuned_together_and_each_dyr_file_is_written(seasons):
    sites = stabilizer(1, "2:B") + stabilizer("2:1", keys='model = "existing"')
    path = study(SEASONS + sites + GOAL, *seasons)
    result = psstune.tune(path, max_evaluations=40, out="run", workers=1)
    pairs = [("grid.raw", "tuned.dyr"), ("winter.raw", "tuned.dyr"), ("light.raw", "tuned-light.dyr")]
    for number, (raw, dyr) in enumerate(pairs):
        alone = psstune.modes(psstune.load_study(raw, dyr=Path("run", dyr)))
        assert eigenvalues(alone) == pytest.approx(eigenvalues(result, number))
        assert eigenvalues(psstune.modes(path, "run"), number) == pytest.approx(eigenvalues(alone))
    assert Path("run/tuned-light.dyr").read_text().count("IEEEST") == 1
    assert set(result.before[0].modes[0].participation) == {"1", "2:1"}
    assert len(result.to_dict()["inputs"]) == 5
    assert warns(result, "In grid.raw: GENROU (2:B) belongs to no generator")
    assert Path("run/report.html").exists()


def test_a_name_must_mean_one_unit_in_all_the_files(seasons):
    assert "'2' fits several generators" in refusal(psstune.modes, study(SEASONS + stabilizer(2), *seasons))


def test_a_device_to_retune_must_be_in_every_dyr_file_where_its_unit_runs(seasons):
    Path("bare.dyr").write_text(grid.DYR)
    text = '[[scenario]]\nname = "a"\ndyr = "bare.dyr"\n' + stabilizer("2:1", keys='model = "existing"')
    assert "has no stabilizers in service" in refusal(psstune.modes, study(text, *seasons))


def test_a_scenarios_missing_file_is_named(seasons):
    assert "spring.raw: no such file" in refusal(
        psstune.modes, study(SEASONS.replace("winter.", "spring."), *seasons)
    )


def test_another_cases_dyr_file_is_refused():
    strangers = "".join(f"{bus} 'GENCLS' 1 5 0 /\n" for bus in (1, 30, 31))
    assert "2 of its 3 machines (30:1, 31:1) are not in grid.raw" in refusal(grid.load, None, strangers)
    assert "grid.dyr: the dyr file is empty" in refusal(grid.load, None, "\n")


@pytest.mark.parametrize("in_study", [False, True])
def test_a_sav_file_is_told_how_to_export_a_raw(in_study):
    Path("case.SAV").write_bytes(b"FuP_pHySPCD%\x00")
    assert "to export a raw file" in refusal(psstune.modes, study("", "case.SAV") if in_study else "case.SAV")


def test_warnings_that_came_before_an_error_are_shown_with_it():
    files = grid.write(grid.raw(facts=["'SVC',3,0,1,0,0,1"]))
    done = cli("modes", study('ignore_models = ["FACTS"]\n[[scenario]]\nname = "a"\nload_scale = 9', *files))
    assert done.exit_code == 2
    assert "FACTS device data cannot be modelled" in done.stderr
    assert "diverges" in messages(done.stderr)[-1]


@pytest.mark.parametrize("name", ["kundur", "ieee14", "ieee39", "npcc", "wecc", "nordic44"])
def test_a_case_that_comes_with_andes_goes_by_its_name(name):
    case = case_of(name)
    assert case.paths["case"].is_relative_to(ANDES_CASES)
    assert case.follows_psse == (name != "ieee39")
    assert sum(bool(unit.exciter) for unit in case.generators) >= 4


def test_kundur_by_name_is_its_raw_and_dyr_also_in_a_study_that_init_writes():
    by_files = eigenvalues(psstune.modes(psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])))
    assert eigenvalues(psstune.modes("Kundur")) == pytest.approx(by_files)
    assert '[case]\nfile = "kundur"\n\n' in psstune.init("kundur", "studies/a.toml", workers=1).text
    assert eigenvalues(psstune.modes("studies/a.toml")) == pytest.approx(by_files)
    described = {each["name"]: each["description"] for each in psstune.available()["cases"]}
    assert "not two-area" in described["kundur"]
    assert "not new-england" in described["ieee39"]


def test_a_file_comes_before_a_standard_case_of_its_name_and_a_folder_does_not():
    study(name="kundur")
    Path("wecc").mkdir()
    assert [len(case_of(name).generators) for name in ("kundur", "wecc")] == [3, 29]


@pytest.mark.parametrize("name", ["grid.m", "grid.epc", "grid.aux", "grid.pwb"])
def test_a_case_of_another_program_is_told_which_formats_are_read(name):
    Path(name).write_bytes(
        b"\x00\x01\xff" if "pwb" in name else (FAULTS / "other-formats/grid.m").read_bytes()
    )
    formats = "PSS/E's .raw with its .dyr, or from ANDES's .xlsx or .json"
    assert formats in cli("modes", name, "--dyr", FAULTS / "other-formats/grid.dyr").stderr
    assert formats in refusal(psstune.modes, study(case=name))


@pytest.mark.parametrize(
    ("name", "words"),
    [(r"cases\base.raw", "write the path with / or in single quotes"), ("~base.raw", "no such file")],
)
def test_an_odd_path_gets_a_message(name, words):
    Path("s.toml").write_text(f'format = 1\ncase = {{ file = "{name}", dyr = "a.dyr" }}')
    assert words in refusal(psstune.modes, "s.toml")
