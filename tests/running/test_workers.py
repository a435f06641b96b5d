"""Workers that come and go, and Ctrl-C."""

import json
import os
import queue
import signal
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

import psstune
from psstune.running import local_pool
from psstune.running import workers as worker_pools
from psstune.running.workers import Workers
from support import (
    HUNG_S,
    SMALL,
    cli,
    finish,
    start,
    study,
)

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def wait_for(condition):
    deadline = time.monotonic() + HUNG_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def journal_lines():
    path = Path("run/checkpoint.jsonl")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def workers_of(process):
    """Once the run has a checkpoint and its second process."""

    def workers():
        assert process.poll() is None, finish(process)
        children = psutil.Process(process.pid).children(recursive=True)
        return [each for each in children if "LokyProcess" in " ".join(each.cmdline())]

    wait_for(lambda: len(workers()) == 1 and journal_lines() > 4)
    return psutil.Process(process.pid).children(recursive=True)


def all_gone(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


@posix_only
@pytest.mark.long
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


@pytest.mark.parametrize("optimizer", ["gradient", "de"])
def test_the_result_does_not_depend_on_the_number_of_workers(optimizer, monkeypatch):
    monkeypatch.setattr(worker_pools, "_POOL_PAYS_AFTER_S", -1)
    path = study('[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nload_scale = 1.1\n' + SMALL)
    one, three = (
        psstune.tune(path, optimizer=optimizer, max_evaluations=1000, workers=count) for count in (1, 3)
    )
    assert (one.settings, one.history) == (three.settings, three.history)


def with_the_others(workers, task, shared, others=1):
    """Map until that many other processes have joined in twice, and give what each task gave, by process."""
    found, deadline = [], time.monotonic() + HUNG_S

    def noted(shared, item):
        time.sleep(0.01)
        return os.getpid(), item, task(shared, item)

    while (
        sum(count > 1 for pid, count in Counter(each[0] for each in found).items() if pid != os.getpid())
        < others
    ):
        assert time.monotonic() < deadline
        found += (batch := workers.map(noted, shared, range(8), slow=True))
        assert [item for _, item, _ in batch] == list(range(8))
    return [(pid == os.getpid(), item, outcome) for pid, item, outcome in found]


def test_shared_data_is_pickled_once_and_each_worker_keeps_it():
    class Plants(list):
        sent = 0

        def __reduce__(self):
            Plants.sent += 1
            return list, ()

    with Workers(3) as workers:
        found = with_the_others(workers, lambda shared, item: shared.append(item) or len(shared), Plants(), 2)
    assert Plants.sent == 1
    assert sorted(is_here for is_here, _, count in found if count == 1) == [False, False, True]


def test_no_task_waits_for_a_worker_to_start():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (HUNG_S,)

    with Workers(2) as workers:
        assert workers.map(lambda *_: os.getpid(), SlowToLoad(), range(4), slow=True) == [os.getpid()] * 4


@pytest.mark.parametrize(
    ("failure", "kind", "words"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "division"),
        (lambda: os._exit(1), psstune.PsstuneError, "worker process died"),
    ],
)
def test_a_workers_failure_ends_the_work(failure, kind, words):
    with Workers(2) as workers, pytest.raises(kind, match=words):
        with_the_others(workers, lambda here, _: os.getpid() == here or failure(), os.getpid())


@pytest.mark.long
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


def test_a_worker_that_was_replaced_is_sent_the_shared_data_again():
    def forgetful(shared, item):
        from psstune.running import local_pool

        local_pool._held.clear()  # as in a new process
        return shared + item

    with Workers(2) as pool:
        assert all(outcome == 100 + item for _, item, outcome in with_the_others(pool, forgetful, 100))


def test_no_wait_for_workers_is_endless_and_each_runs_on_one_thread(monkeypatch):
    timeouts = []

    class Watched(queue.Queue):
        def get(self, timeout=None):
            timeouts.append(timeout)
            return super().get(timeout=timeout)

    monkeypatch.setattr(local_pool, "SimpleQueue", Watched)
    with Workers(2) as workers:
        found = with_the_others(workers, lambda name, _: os.getenv(name), "VECLIB_MAXIMUM_THREADS")
    assert {outcome for is_here, _, outcome in found if not is_here} == {"1"}
    assert timeouts
    assert max(timeouts) <= 5
