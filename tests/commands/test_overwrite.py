"""`--overwrite` replaces a command's results as a whole, or not at all."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
import typer

import psstune
from psstune.analysis import disturbances as simulation
from psstune.base.files import write_atomically
from psstune.cli.commands import app
from support import DATA, FAULTS, cli, contents, refusal

QUICK = {"out": "out", "report": False, "workers": 1}
TUNE = ("tune", "study.toml", "--out", "out", "--no-report", "--workers", 1)


@pytest.fixture(autouse=True)
def _study(_own_folder, monkeypatch):
    monkeypatch.setattr(simulation, "ring_down", lambda *_: None)  # it is slow, and writes no file
    shutil.copytree(DATA / "run-folder/overwrite", ".", dirs_exist_ok=True)


def variant(more, name="variant.toml"):
    Path(name).write_text(Path("study.toml").read_text() + more)
    return name


def disturbances(*names):
    step = 'duration_s = 0.1\nevents = [{ at = 0.05, vref_step = "2", size = 0.02 }]\n'
    return variant("".join(f'\n[[disturbance]]\nname = "{name}"\n{step}' for name in names))


def results():
    return {name: content for name, content in contents("out").items() if not name.startswith("pending-")}


def mark_as_earlier():
    for name in contents("out"):
        if not name.startswith("."):
            Path("out", name).write_text("earlier")


def block(name):
    Path("out", name).unlink()
    Path("out", name).mkdir()


def interrupt(**options):
    def progress(label, done, *_):
        if label == "Tuning" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        psstune.tune("study.toml", progress=progress, **QUICK, **options)


def test_neither_run_is_lost_to_a_file_that_cannot_be_replaced():
    cli(*TUNE)
    block("history.csv")
    earlier = results()
    done = cli(*TUNE, "--overwrite", "--optimizer", "de")
    assert done.exit_code == 1
    assert all(words in done.stderr for words in ("history.csv cannot be", "pending-tune", "--resume"))
    assert results() == earlier
    new = psstune.read_settings("out/pending-tune")
    assert new != psstune.read_settings("out")

    Path("out/history.csv").rmdir()
    resumed = psstune.tune("study.toml", resume=True, **QUICK)
    assert resumed.settings == psstune.read_settings("out") == new
    assert resumed.folder == Path("out")
    assert set(contents("out")) == {*earlier, "history.csv"}


@pytest.mark.parametrize("earlier_is_finished", [True, False])
def test_ctrl_c_keeps_the_earlier_run_and_resume_goes_on_with_the_new(earlier_is_finished):
    psstune.tune("study.toml", **QUICK) if earlier_is_finished else interrupt()
    earlier = results()
    interrupt(overwrite=True, seed=6)
    interrupt(overwrite=True, seed=7)
    assert results() == earlier
    assert psstune.read_settings("out/pending-tune")
    assert "add --resume" in refusal(psstune.tune, "study.toml", **QUICK)
    psstune.tune("study.toml", resume=True, **QUICK)
    stored = json.loads(Path("out/result.json").read_text())
    assert (stored["seed"], stored["finished"]) == (7, True)
    assert set(contents("out")) == {"settings.csv", "result.json", "history.csv", "tuned.dyr"}


def test_every_file_of_an_earlier_study_goes_and_the_users_stay():
    shutil.copy("case.dyr", "winter.dyr")
    scenarios = (
        '\n[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nfile = "case.raw"\ndyr = "winter.dyr"\n'
    )
    psstune.tune(variant(scenarios), **QUICK)
    assert "tuned-winter.dyr" in contents("out")
    Path("out/figures").mkdir()
    own = {"notes.txt", "tuned-by-hand.dyr", "tuned-case.dyr", "report.html", "figures/01-s-plane.svg"}
    for name in own:
        Path("out", name).touch()
    psstune.tune("study.toml", overwrite=True, **QUICK)
    assert set(contents("out")) == own | {"settings.csv", "result.json", "history.csv", "tuned.dyr"}


@pytest.mark.parametrize(
    ("command", "options", "blocked"),
    [
        ("simulate", (), "b.csv"),
        ("compare", ("--optimizers", "de", "--runs", 1, "--max-evaluations", 2), "summary.csv"),
        ("validate", ("--reference", "modes.csv", "--limit", 99), "overlay-01.svg"),
    ],
)
def test_other_commands_replace_all_or_nothing(command, options, blocked):
    Path("modes.csv").write_text("real,imag\n-0.3,7\n")
    arguments = (command, disturbances("a", "b"), *options, "--out", "out", "--workers", 1, "--overwrite")
    assert cli(*arguments).exit_code == 0
    names = set(contents("out"))
    mark_as_earlier()
    block(blocked)
    earlier = results()
    done = cli(*arguments)
    assert done.exit_code == 1
    assert f"{blocked} cannot be replaced" in done.stderr
    assert results() == earlier
    assert set(contents(f"out/pending-{command}")) == names

    Path("out", blocked).rmdir()
    assert cli(*arguments).exit_code == 0
    assert set(contents("out")) == names
    assert b"earlier" not in contents("out").values()


def test_traces_of_other_disturbances_go_only_with_overwrite_and_a_users_copy_stays():
    psstune.simulate(disturbances("a"), out="out", workers=1)
    shutil.copy("out/a.csv", "out/copy.csv")
    psstune.simulate(disturbances("b"), out="out", workers=1)
    assert {path.stem for path in Path("out").glob("*.csv")} == {"a", "b", "copy"}
    psstune.simulate(disturbances("c"), out="out", overwrite=True, workers=1)
    assert {path.stem for path in Path("out").glob("*.csv")} == {"c", "copy"}


LOOKALIKES = [
    *("step-site-pss-off.csv", "step-9-on.csv", "fault-site-on.csv", "acceptance-nameplate-photo.png"),
    *("overlay-07.svg", "fit-02.png", "fitted-by-hand.toml", "ringdown-2.png", "convergence.pdf", "c.csv"),
    *("tuned.json", "tuned-winter.dyr", "figures/06-outages.png", "figures/09-bode-site.svg"),
    *("study-2.toml", "model.mat", "pending-COMMAND/settings.csv", "replaced-COMMAND-1/earlier/a.csv"),
]
UNIT = DATA / "release-3"
WITH_OVERWRITE = {
    "acceptance": (FAULTS / "overwrite-deletes/u.toml", "--out", "out"),
    "compare": ("study.toml", "--optimizers", "de", "--runs", 1, "--max-evaluations", 2, "--out", "out"),
    "fit": (UNIT / "study.toml", "--free", "grid_pu", "--out", "out"),
    "init": ("--mva", 30, "--hz", 50, "--out", "out/study.toml"),
    "linearize": ("study.toml", "--out", "out/model.npz"),
    "review": (UNIT / "study.toml", "--out", "out"),
    "ringdown": (UNIT / "step.csv", "--column", "p_pu:1", "--out", "out"),
    "simulate": (UNIT / "study.toml", "--out", "out"),
    "tune": ("study.toml", "--out", "out", "--max-evaluations", 2),
    "validate": (UNIT / "study.toml", "--out", "out"),
}


def test_every_command_with_overwrite_is_tried_below():
    commands = typer.main.get_command(app).commands
    having = {name for name, each in commands.items() if any("--overwrite" in p.opts for p in each.params)}
    assert having == set(WITH_OVERWRITE)


@pytest.mark.parametrize("command", WITH_OVERWRITE)
def test_the_users_files_stay_however_like_ours_their_names_are(command):
    """First in a folder with no list, as an earlier release left it, and then in one with a list."""
    own = {name.replace("COMMAND", command): name.encode() for name in LOOKALIKES}
    for name, content in own.items():
        write_atomically(Path("out", name), content)
    for _ in range(2):
        assert cli(command, *WITH_OVERWRITE[command], "--overwrite").exit_code in (0, 3)
        assert own.items() < contents("out").items()


def test_in_a_folder_with_no_list_only_the_files_that_are_written_again_are_replaced():
    shutil.copytree(UNIT / "run", "out")
    Path("out/report.html").write_text("earlier")
    psstune.tune("study.toml", overwrite=True, **QUICK)
    assert [each.generator for each in psstune.read_settings("out")] == ["2"]
    assert Path("out/report.html").read_text() == "earlier"


def test_a_report_goes_with_its_run_but_one_of_the_users_stops_the_next():
    psstune.tune("study.toml", out="out", workers=1, max_evaluations=2)
    assert "figures/01-s-plane.svg" in contents("out")
    psstune.tune("study.toml", overwrite=True, **QUICK)
    assert set(contents("out")) == {"settings.csv", "result.json", "history.csv", "tuned.dyr"}
    Path("out/report.html").write_text("mine")
    assert "report.html, which tune did not write" in refusal(
        psstune.tune, "study.toml", out="out", overwrite=True
    )


@pytest.mark.parametrize("is_marked", [True, False])
def test_what_a_killed_command_left_pending_does_not_stop_the_next(is_marked):
    write_atomically(Path("out/pending-fit/fitted.toml"), "half")
    if is_marked:
        write_atomically(Path("out/pending-fit/.fit-files.json"), "[]")
    assert cli("fit", *WITH_OVERWRITE["fit"]).exit_code == 0
    assert psstune.load_study("out/fitted.toml").unit
    assert Path("out/pending-fit").exists() != is_marked


def test_a_run_that_an_earlier_release_left_pending_resumes():
    shutil.copytree(UNIT / "interrupted", "out/pending-tune")
    assert psstune.tune(UNIT / "study.toml", resume=True, **QUICK).goal_met
    assert set(contents("out")) == {"settings.csv", "result.json", "history.csv", "tuned.dyr"}


def test_a_folder_that_denies_writing_is_refused_at_the_first_try(monkeypatch):
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", deny)
    assert "cannot be written to (Permission denied)" in refusal(
        psstune.ringdown, UNIT / "step.csv", "p_pu:1", out="out"
    )
    assert len(tries) == 1


def test_a_single_file_that_cannot_be_replaced_is_named():
    Path("model.npz").mkdir()
    done = cli("linearize", "study.toml", "--out", "model.npz", "--overwrite")
    assert done.exit_code == 1
    assert "model.npz cannot be written" in done.stderr
