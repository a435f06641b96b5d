"""Settings files, however they were saved."""

import datetime
import shutil
from pathlib import Path

import openpyxl
import pytest

import psstune
from psstune.study.settings import settings_csv
from support import (
    ENCODINGS,
    FAULTS,
    least_damping,
    refusal,
)

HEADER = "generator,input,K,Tw,T1,T2,T3,T4"


ROWS = ["2,speed,8.255,5,0.201,0.05,0.137,0.05", "3,power,0.082,5,0.631,0.05,0.629,0.05"]


CSV = "\n".join([HEADER, *ROWS]) + "\n"


SETTINGS = (
    psstune.Setting("2", {"K": 8.255, "Tw": 5, "T1": 0.201, "T2": 0.05, "T3": 0.137, "T4": 0.05}),
    psstune.Setting(
        "3", {"K": 0.082, "Tw": 5, "T1": 0.631, "T2": 0.05, "T3": 0.629, "T4": 0.05}, input="power"
    ),
)


def _reordered(text):
    return "\n".join(",".join(reversed(line.split(","))) for line in text.splitlines())


SAVED_AS = {
    **{encoding: CSV.encode(encoding) for encoding in ENCODINGS},
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "tabs": CSV.replace(",", "\t").encode(),
    "semicolons": CSV.replace(",", ";").encode(),
    "decimal commas": CSV.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": "\n".join(
        '"' + row.replace(",", '","').replace(".", ",") + '"' for row in CSV.split()
    ).encode(),
    "excel hint": ("sep=;\n" + CSV.replace(",", ";")).encode(),
    "title": ("Réglages, generator by generator,,\n\n" + CSV).encode("cp1252"),
    "upper case": CSV.upper().encode(),
    "spaces": CSV.replace(",", " , ").encode(),
    "empty rows": CSV.replace("\n", "\n,,,,,,,\n\n").encode(),
    "empty columns": CSV.replace("\n", ",,\n").encode(),
    "reordered": _reordered(CSV).encode(),
    "bus as a float": CSV.replace("\n2,", "\n2.0,").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_settings_read_the_same_however_they_were_saved(form):
    Path("settings.csv").write_bytes(SAVED_AS[form])
    assert psstune.read_settings("settings.csv") == SETTINGS


def _workbook(first_generator):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Settings")
    for row in (
        ["A title"],
        [],
        HEADER.split(","),
        [first_generator, "speed", *SETTINGS[0].values.values()],
        ROWS[1].split(","),
    ):
        sheet.append(row)
    book.save("settings.xlsx")
    return "settings.xlsx"


def test_settings_are_read_from_a_workbook():
    assert psstune.read_settings(_workbook(2)) == SETTINGS
    assert "turned BUS:ID into the time" in refusal(psstune.read_settings, _workbook(datetime.time(2, 1)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CSV.replace("8.255", "nan"), "line 2: K is 'nan', which is not a number"),
        (CSV.replace("8.255", '"1,234"'), "line 2: K is '1,234', which could mean 1.234 or 1234"),
        (f"{HEADER}\n2,speed,1.234,5,1,1,1,1".replace(",", ";"), "could mean 1.234 or 1234"),
        (CSV.replace("8.255", "8,255"), "line 2: the row has more cells than the header"),
        (CSV.replace(",0.05\n", "\n"), "line 3: there is no value for T4"),
        (CSV.replace("0.201,0.05", "0.201,0"), "the lag T2 can be zero under the lead T1"),
        (CSV.replace("\n3,", "\n2,"), "line 3: generator 2 is listed twice"),
        (CSV.replace("\n3,", "\n33,"), "the case has no generator '33'"),
        (CSV.replace("power", "torque"), "the input must be 'speed' or 'power', not 'torque'"),
        (CSV.replace("T3", "T1"), "the column 'T1' appears twice"),
        (HEADER, "there are no settings under the header"),
        ("\n".join(ROWS), "there is no header row"),
    ],
)
def test_bad_or_ambiguous_settings_are_refused(text, words):
    Path("settings.csv").write_text(text)
    message = refusal(psstune.modes, "wscc-9", "settings.csv")
    assert message.startswith("settings.csv")
    assert words in message


def test_a_name_is_never_written_as_a_formula_and_reads_back():
    settings = (psstune.Setting("=1+1", SETTINGS[0].values | {"K": -2.0}),)
    Path("settings.csv").write_text(settings_csv(settings))
    assert "\n'=1+1,speed,-2.0," in Path("settings.csv").read_text()
    assert psstune.read_settings("settings.csv") == settings


def test_what_is_left_out_of_a_file_is_a_warning_in_python_too():
    Path("some.csv").write_text("generator,model,input,KS,note\n2,IEEEST,power,5,x\n")
    with pytest.warns(UserWarning) as caught:
        psstune.read_settings("some.csv")
    assert ["'note'" in str(caught[0].message), "keeps its inputs" in str(caught[1].message)] == [True] * 2


@pytest.mark.parametrize(
    ("change", "words"), [({"T2": -0.05}, "cannot be negative"), ({"KK": 1}, "no parameter KK")]
)
def test_settings_made_in_python_are_checked_as_a_files_are(change, words):
    values = {"K": 5, "Tw": 10, "T1": 0.3, "T2": 0.05}
    assert psstune.modes("wscc-9", [psstune.Setting("2", values)]).scenarios[0].modes
    assert words in refusal(psstune.modes, "wscc-9", [psstune.Setting("2", values | change)])


def test_a_heading_may_give_its_unit_and_nothing_in_the_file_is_dropped():
    shutil.copytree(FAULTS / "settings-heading", ".", dirs_exist_ok=True)
    grid = psstune.load_study("g.raw", dyr="tuned.dyr")
    assert least_damping(psstune.modes(grid, "units.csv").scenarios) == pytest.approx(0.087, abs=5e-4)
    Path("odd.csv").write_text(Path("units.csv").read_text().replace("Ks1 (pu)", "Main gain"))
    assert "Main gain" in refusal(psstune.modes, grid, "odd.csv")
    assert "give it as the case's dyr file" in refusal(psstune.modes, grid, "exciter-changed.dyr")
