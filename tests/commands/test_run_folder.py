"""The files of a run."""

import errno
import json
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from psstune.base import files
from support import (
    FAULTS,
    GOAL,
    SMALL,
    cli,
    distance,
    edited_case,
    eigenvalues,
    finish,
    refusal,
    stabilizer,
    start,
    study,
)


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("cp1252", "\r\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\n")]
)
def test_tuned_dyr_is_the_users_file_with_only_the_tuned_records_changed(encoding, line_end):
    old = (
        "2,'ieeest',1, 1 0 0 0 0 0 0 0\n  0.20 0.50E-01 0.20 0.50E-01 10. "
        "10. 5.0 0.1 -0.1 0 0 / réglé en 2019\n"
    )
    text = f"/ Réseau d'été\n{old}{grid.DYR}3 'LDSHBL' 1 5 5 /  a load\n".replace("\n", line_end)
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


STOCK_ANDES = """
import json, sys, andes
found = []
for case in sys.argv[1:]:
    system = andes.load(case, default_config=True, no_output=True)
    system.PFlow.run(), system.EIG.run()
    found.append([[value.real, value.imag] for value in system.EIG.mu])
json.dump(found, open("stock.json", "w"))
"""


def test_tuned_json_gives_the_reported_modes_in_stock_andes(tmp_path):
    def limited(tables):
        tables["PV"][0]["qmax"] = 0.0

    studies = {name: name for name in ("new-england", "tabu-j2", "four-algorithms", "hde-scheme5")}
    studies["loads"] = FAULTS / "loads-lost-in-json/study.toml"
    studies["limits"] = study("reactive_limits = true\n" + SMALL, edited_case("wscc-9", limited))
    names = list(studies)
    results = [
        psstune.tune(each, optimizer="gradient", max_evaluations=60, out=name, report=False, workers=1)
        for name, each in studies.items()
    ]
    for name, result in zip(names, results, strict=True):
        assert distance(eigenvalues(result), eigenvalues(psstune.modes(f"{name}/tuned.json"))) < 1e-5
    home = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    status, _, errors = finish(
        start("-c", STOCK_ANDES, *(f"{name}/tuned.json" for name in names), module=None, env=home)
    )
    assert status == 0, errors
    for result, stock in zip(results, json.loads((tmp_path / "stock.json").read_text()), strict=True):
        assert distance(eigenvalues(result), [complex(*value) for value in stock]) < 1e-3


def test_an_earlier_run_is_replaced_only_when_asked_and_only_by_a_sound_one():
    options = {"out": "run", "max_evaluations": 5, "report": False, "workers": 1}
    first = psstune.tune(study(), **options)
    assert "already holds settings.csv" in refusal(psstune.tune, "study.toml", seed=1, **options)
    unsound = study('[[scenario]]\nname = "a"\nload_scale = 30\n' + SMALL, name="unsound.toml")
    assert "diverges" in refusal(psstune.tune, unsound, overwrite=True, **options)
    assert psstune.read_settings("run") == first.settings
    assert (
        psstune.tune("study.toml", seed=1, overwrite=True, **options).settings
        == psstune.read_settings("run")
        != first.settings
    )


def fill_disk(monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", no_space)


def test_a_failed_write_leaves_the_old_file_whole(monkeypatch, tmp_path):
    files.write_atomically(tmp_path / "a.txt", "old")
    fill_disk(monkeypatch)
    with pytest.raises(OSError, match="No space"):
        files.write_atomically(tmp_path / "a.txt", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_full_disk_loses_no_settings(monkeypatch):
    expected = psstune.tune(study(), max_evaluations=40, workers=1).settings
    with pytest.raises(psstune.PsstuneError, match="No space left") as caught:
        psstune.tune(
            "study.toml", max_evaluations=40, workers=1, out="run", progress=lambda *_: fill_disk(monkeypatch)
        )
    Path("rescued.csv").write_text(str(caught.value))
    assert psstune.read_settings("rescued.csv") == expected


def test_a_failed_report_loses_no_settings():
    Path("run").mkdir()
    Path("run/figures").write_text("in the way")
    result = psstune.tune(study(), max_evaluations=40, workers=1, out="run")
    assert psstune.read_settings("run") == result.settings
    assert "report could not be written" in json.loads(Path("run/result.json").read_text())["warnings"][0]


def test_retuning_leaves_a_negative_remote_bus_as_it_was():
    psstune.tune(FAULTS / "negative-remote-rewritten/study.toml", out="run", report=False, workers=1)
    (record,) = [line for line in Path("run/tuned.dyr").read_text().splitlines() if "IEEEST" in line]
    assert record.split()[4] == "-4"


def test_a_case_whose_buses_have_no_numbers_gets_no_dyr_file():
    psstune.tune(FAULTS / "named-buses-dyr/study.toml", out="run", report=False, workers=1, max_evaluations=5)
    assert Path("run/tuned.json").exists()
    assert not Path("run/tuned.dyr").exists()


def test_a_device_that_is_replaced_is_named_on_screen_and_in_the_report():
    shown = cli("tune", FAULTS / "replaced-in-silence/study.toml", "--out", "run", "--workers", 1).stdout
    assert "STAB2A" not in Path("run/tuned.dyr").read_text()
    assert "STAB2A" in shown
    assert "STAB2A" in Path("run/report.html").read_text(encoding="utf-8")
