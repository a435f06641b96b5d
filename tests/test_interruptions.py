"""Ctrl-C, kills, full disks, damaged caches, and workers that come and go."""

import errno
import json
import os
import shutil
import signal
import time
from pathlib import Path

import psutil
import pytest

import psstune
from psstune.base import files
from psstune.optimizers.catalog import OPTIMIZERS
from psstune.running import workers as worker_pools
from psstune.simulator import linearize
from support import (
    DATA,
    HUNG_S,
    SMALL,
    cli,
    edited_case,
    eigenvalues,
    finish,
    messages,
    refusal,
    start,
    study,
)

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def interrupt_at(evaluations):
    def progress(label, done, _total, _remark):
        if label == "Tuning" and done >= evaluations:
            raise KeyboardInterrupt

    return progress


def interrupted(path, at=130, **options):
    with pytest.raises(KeyboardInterrupt):
        psstune.tune(path, out="run", report=False, workers=1, progress=interrupt_at(at), **options)


def wait_for(condition):
    deadline = time.monotonic() + HUNG_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def journal_lines():
    path = Path("run/checkpoint.jsonl")
    return path.read_bytes().count(b"\n") if path.exists() else 0


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_resumed_run_ends_as_an_unbroken_one(optimizer, monkeypatch):
    options = {"optimizer": optimizer, "seed": 5, "max_evaluations": 400}
    unbroken = psstune.tune(study(), workers=1, **options)
    interrupted("study.toml", 110, **options)
    with Path("run/checkpoint.jsonl").open("a") as stream:
        stream.write('{"jobs": "torn in the mid')
    evaluations = []
    evaluation = psstune.Problem._evaluation
    monkeypatch.setattr(
        psstune.Problem,
        "_evaluation",
        lambda *given, **more: evaluations.append(1) or evaluation(*given, **more),
    )
    resumed = psstune.tune("study.toml", out="run", resume=True, report=False, workers=1)
    assert (resumed.settings, resumed.history, resumed.warnings) == (
        unbroken.settings,
        unbroken.history,
        unbroken.warnings,
    )
    assert len(evaluations) < unbroken.evaluations - 90
    assert not Path("run/checkpoint.jsonl").exists()


def test_resume_refuses_whatever_has_changed():
    case = edited_case("wscc-9", lambda _: None)
    interrupted(study(case=case))
    assert "the optimizer, seed or budget has changed" in refusal(
        psstune.tune, "study.toml", out="run", resume=True, seed=9
    )
    assert "the study has changed" in refusal(
        psstune.tune, study(SMALL.replace("0.15", "0.16"), case), out="run", resume=True
    )
    edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.3))
    assert "the case has changed" in refusal(psstune.tune, study(case=case), out="run", resume=True)
    assert "no checkpoint" in refusal(psstune.tune, "study.toml", out="elsewhere", resume=True)
    Path("run/checkpoint.jsonl").write_bytes(b"\x80\x04cos\nsystem\n")
    assert "the checkpoint is damaged" in refusal(psstune.tune, "study.toml", out="run", resume=True)


def test_a_stored_checkpoint_of_format_1_resumes_and_loses_nothing():
    shutil.copytree(DATA / "format-1/interrupted", "run")
    reached = float(Path("run/history.csv").read_text().split(",")[-1])
    assert (
        psstune.tune(DATA / "format-1/study.toml", out="run", resume=True, report=False, workers=1).margin
        > reached - 1e-3
    )


def test_a_search_that_cannot_retrace_its_checkpoint_keeps_the_best_of_it():
    def own(search, rng):
        while True:
            search.evaluate(search.random_population(20, rng) if retraces else search.lower)

    retraces = True
    interrupted(study(), optimizer=own, max_evaluations=200)
    saved, retraces = psstune.read_settings("run"), False
    result = psstune.tune("study.toml", optimizer=own, out="run", resume=True, report=False, workers=1)
    assert result.settings == saved
    assert any("did not retrace" in warning for warning in result.warnings)


def workers_of(process):
    """Once the run has a checkpoint and both of its workers."""

    def workers():
        assert process.poll() is None, finish(process)
        children = psutil.Process(process.pid).children(recursive=True)
        return [each for each in children if "LokyProcess" in " ".join(each.cmdline())]

    wait_for(lambda: len(workers()) == 2 and journal_lines() > 4)
    return psutil.Process(process.pid).children(recursive=True)


def all_gone(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


@posix_only
def test_ctrl_c_stops_the_workers_and_writes_the_best_so_far():
    endless = ("--optimizer", "cmaes", "--max-evaluations", 10**9)
    process = start("tune", "new-england", "--out", "run", "--workers", 2, *endless, start_new_session=True)
    children = workers_of(process)
    os.killpg(process.pid, signal.SIGINT)
    status, _, errors = finish(process)
    assert status == 1
    assert "Traceback" not in errors
    assert "--resume" in errors
    wait_for(lambda: all_gone(children))
    assert json.loads(Path("run/result.json").read_text())["finished"] is False
    assert any(
        "unfinished run" in warning for warning in psstune.modes("new-england", "run/settings.csv").warnings
    )


HELD_MIDWAY = """
import threading
import psstune
from psstune.running import workers

def hold(label, done, *_):
    if label == "Tuning" and done >= 500:
        threading.Event().wait()

if __name__ == "__main__":
    workers._POOL_PAYS_AFTER_S = -1
    psstune.tune("new-england", optimizer="pso", max_evaluations=1000, out="run", workers=2, progress=hold)
"""


@posix_only
def test_after_a_kill_no_worker_is_left_and_resume_ends_as_an_unbroken_run():
    Path("held.py").write_text(HELD_MIDWAY)
    process = start("held.py", module=None)
    children = workers_of(process)
    process.kill()
    wait_for(lambda: all_gone(children))
    finish(process)
    assert cli("tune", "new-england", "--out", "run").exit_code == 2
    assert cli(
        "tune", "new-england", "--out", "run", "--no-report", "--resume", "--workers", 1
    ).exit_code in (0, 3)
    assert (
        psstune.read_settings("run")
        == psstune.tune("new-england", optimizer="pso", max_evaluations=1000, workers=1).settings
    )


def test_an_earlier_run_is_replaced_only_when_asked_and_only_by_a_sound_one():
    options = {"out": "run", "max_evaluations": 5, "report": False, "workers": 1}
    first = psstune.tune(study(), **options)
    Path("run/report.html").write_text("of the first run")
    assert "already holds settings.csv" in refusal(psstune.tune, "study.toml", seed=1, **options)
    unsound = study('[[scenario]]\nname = "a"\nload_scale = 30\n' + SMALL, name="unsound.toml")
    assert "diverges" in refusal(psstune.tune, unsound, overwrite=True, **options)
    assert psstune.read_settings("run") == first.settings
    assert (
        psstune.tune("study.toml", seed=1, overwrite=True, **options).settings
        == psstune.read_settings("run")
        != first.settings
    )
    assert not Path("run/report.html").exists()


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


def test_a_repeated_study_is_not_linearized_again_unless_it_changed(monkeypatch):
    path, calls, plain = (
        study(case=edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.2345))),
        [],
        linearize.linearize,
    )
    monkeypatch.setattr(linearize, "linearize", lambda case: calls.append(1) or plain(case))
    first = psstune.tune(path, max_evaluations=20, workers=1)
    assert calls
    calls.clear()
    assert psstune.tune(path, max_evaluations=20, workers=1).settings == first.settings
    assert not calls
    edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.2346))
    psstune.modes(path)
    assert calls


def modes_in_new_process(**env):
    return start("modes", "wscc-9", "--json", env=env)


def expect_right_modes(process):
    status, output, errors = finish(process)
    assert (status, messages(errors)) == (0, [])
    found = [complex(mode["real"], mode["imag"]) for mode in json.loads(output)["scenarios"][0]["modes"]]
    assert found == pytest.approx(eigenvalues(psstune.modes("wscc-9")))


def test_two_first_runs_at_once_and_then_a_damaged_cache(tmp_path):
    places = {"PSSTUNE_CACHE": str(tmp_path / "cache"), "HOME": str(tmp_path / "home")}
    for process in [modes_in_new_process(**places) for _ in range(2)]:
        expect_right_modes(process)
    assert not (tmp_path / "home" / ".andes").exists()
    for path in (tmp_path / "cache").glob("*/*"):
        planted = b"\nopen('ran', 'w').close()\n" if path.parent.name == "equations" else b""
        path.write_bytes(path.read_bytes()[: None if planted else 500] + planted)
    expect_right_modes(modes_in_new_process(**places))
    assert not Path("ran").exists()


def test_a_home_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can write below it")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(tmp_path / "home"))
    status, _, errors = finish(
        start("tune", study(), "--max-evaluations", 40, "--out", "run", env=places | {"PSSTUNE_CACHE": ""})
    )
    assert status == 0, errors
    assert Path("run/report.html").exists()


@pytest.mark.parametrize("optimizer", ["gradient", "de"])
def test_the_result_does_not_depend_on_the_number_of_workers(optimizer, monkeypatch):
    monkeypatch.setattr(worker_pools, "_POOL_PAYS_AFTER_S", -1)
    path = study('[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nload_scale = 1.1\n' + SMALL)
    one, three = (
        psstune.tune(path, optimizer=optimizer, max_evaluations=1000, workers=count) for count in (1, 3)
    )
    assert (one.settings, one.history) == (three.settings, three.history)


def test_shared_data_goes_to_each_local_worker_once():
    class Plants:
        sent = 0

        def __reduce__(self):
            Plants.sent += 1
            return int, ()

    with worker_pools.Workers(2) as workers:
        plants = Plants()
        processes = {
            pid for _ in range(3) for pid in workers.map(lambda *_: os.getpid(), plants, range(8), slow=True)
        }
    assert len(processes - {os.getpid()}) == Plants.sent == 2


def test_a_dask_cluster_gives_the_local_result_also_when_a_worker_is_ended():
    distributed = pytest.importorskip("distributed")
    quiet = {"stdout": None, "stderr": None}
    options = ("--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json")
    processes = [
        start(
            *options,
            "--port",
            0,
            "--dashboard-address",
            "127.0.0.1:0",
            module="distributed.cli.dask_scheduler",
            **quiet,
        )
    ]
    processes += [
        start(*options, "--nthreads", 1, "--no-nanny", module="distributed.cli.dask_worker", **quiet)
        for _ in range(2)
    ]
    try:
        with distributed.Client(
            scheduler_file="scheduler.json", timeout=HUNG_S, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=HUNG_S)
            address = client.scheduler.address
            path = study('[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nload_scale = 1.1\n' + SMALL)

            def end_a_worker(label, done, _total, _remark):
                if label == "Tuning" and done > 300:
                    processes[1].kill()

            for optimizer, progress in (("pso", None), ("gradient", end_a_worker)):
                run = {"optimizer": optimizer, "max_evaluations": 1000}
                assert (
                    psstune.tune(path, scheduler=address, progress=progress, **run).settings
                    == psstune.tune(path, workers=1, **run).settings
                )
            wait_for(lambda: len(client.nthreads()) == 1)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 20
            comparison = {"optimizers": ["de", "gradient"], "runs": 2, "max_evaluations": 60}
            there, here = (
                psstune.compare(path, scheduler=address, **comparison),
                psstune.compare(path, workers=1, **comparison),
            )
            assert [trial.settings for trial in there.trials] == [trial.settings for trial in here.trials]
    finally:
        for process in processes:
            process.kill()
            process.wait()
