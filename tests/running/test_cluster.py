"""A Dask cluster that fails, on this machine's loopback address."""

import contextlib
import json
from pathlib import Path

import pytest

import psstune
from psstune.running import cluster
from support import HUNG_S, SMALL, start, study

distributed = pytest.importorskip("distributed")


@contextlib.contextmanager
def one_worker(**environment):
    options = ("--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json")
    quiet = {"stdout": None, "stderr": None}
    ports = ("--port", 0, "--dashboard-address", "127.0.0.1:0")
    scheduler = start(*options, *ports, module="distributed.cli.dask_scheduler", **quiet)
    worker = start(
        *options,
        "--nthreads",
        1,
        "--no-nanny",
        module="distributed.cli.dask_worker",
        env=environment,
        **quiet,
    )
    try:
        with distributed.Client(
            scheduler_file="scheduler.json", timeout=HUNG_S, set_as_default=False
        ) as client:
            client.wait_for_workers(1, timeout=HUNG_S)
            address = client.scheduler.address
        yield address, {"scheduler": scheduler, "worker": worker}
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("source", "words"), [("raise ImportError", "has no psstune"), ("__version__ = '0.0'", "has psstune 0.0")]
)
def test_a_worker_without_this_version_is_refused(source, words):
    Path("other").mkdir()
    Path("other/psstune.py").write_text(source)
    with (
        one_worker(PYTHONPATH=str(Path("other").resolve())) as (address, _),
        pytest.raises(psstune.PsstuneError, match=words),
    ):
        psstune.tune(study(), scheduler=address)


@pytest.mark.parametrize(("victim", "words"), [("worker", "no worker left"), ("scheduler", "was lost")])
def test_a_loss_midway_ends_in_one_sentence_with_the_settings_saved(victim, words, monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKER_S", 1.0)
    with one_worker() as (address, processes):

        def end_it(label, done, *_):
            if label == "Tuning" and done > 100:
                processes[victim].kill()

        with pytest.raises(psstune.PsstuneError, match=words):
            psstune.tune(study(SMALL), max_evaluations=5000, scheduler=address, out="run", progress=end_it)
    assert psstune.read_settings("run")
    assert json.loads(Path("run/result.json").read_text())["finished"] is False


def test_a_sixth_worker_that_can_work_is_seen_behind_five_that_are_paused(monkeypatch):
    listed = distributed.Client.scheduler_info  # with five as its default, as some versions have it
    monkeypatch.setattr(
        distributed.Client, "scheduler_info", lambda self, n_workers=5: listed(self, n_workers=n_workers)
    )
    options = {"processes": False, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=6, host="127.0.0.1", protocol="tcp://", **options) as local,
        contextlib.closing(cluster.Cluster(local.scheduler_address)) as ours,
    ):
        *first_five, sixth = local.scheduler.workers.values()
        for worker in first_five:
            worker.status = distributed.Status.paused
        assert not ours._are_all_paused()
        sixth.status = distributed.Status.paused
        assert ours._are_all_paused()


def test_running_out_of_memory_saves_the_settings():
    def greedy(search, _):
        search.evaluate(search.lower)
        raise MemoryError

    with pytest.raises(psstune.PsstuneError, match="memory ran out"):
        psstune.tune(study(), optimizer=greedy, out="run", workers=1)
    assert psstune.read_settings("run")


@pytest.mark.long
def test_a_cluster_chooses_the_same_work():
    with one_worker() as (address, _):
        there = psstune.tune("kundur", scheduler=address)
    assert (there.verdict, there.settings) == ("met", psstune.tune("kundur", workers=1).settings)
