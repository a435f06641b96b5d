"""A system that does not let psutil look at a process."""

import math
import os
import runpy

import psutil

from psstune.running import local_pool
from support import ROOT


def deny(monkeypatch, method):
    def denied(*_, **__):
        raise psutil.AccessDenied

    monkeypatch.setattr(psutil.Process, method, denied)


def test_a_worker_that_cannot_look_at_its_parent_lives_as_long_as_that(monkeypatch):
    deny(monkeypatch, "status")
    answers = [False, True, True]
    monkeypatch.setattr(psutil, "pid_exists", lambda _: answers.pop())
    monkeypatch.setattr(local_pool, "_WATCH_EVERY_S", 0)
    local_pool._wait_for_end_of(os.getpid())
    assert not answers


def test_a_benchmark_gives_no_figure_for_memory_that_it_could_not_see(monkeypatch):
    command = runpy.run_path(str(ROOT / "benchmarks/measuring.py"))["command"]
    assert command("--version").megabytes > 0
    deny(monkeypatch, "memory_info")
    measured = command("--version")
    assert measured.output.startswith("psstune")
    assert math.isnan(measured.megabytes)
