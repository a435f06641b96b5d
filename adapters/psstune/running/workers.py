"""Runs tasks here, on a pool of local processes, or on a Dask cluster, with the same results.

Work is split the same way for any number of workers, and each task uses one BLAS thread.
"""

import contextlib
import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import resource_tracker
from types import TracebackType
from typing import Any, Self, TypeVar

import loky
import psutil
from loky.backend import resource_tracker as loky_tracker

from psstune.base import limits
from psstune.base.errors import InputError, PsstuneError
from psstune.running.blas import one_blas_thread
from psstune.running.cluster import KEPT_BY_WORKER, Cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int | None, str], None]  # what is being done, how much, of how much, a remark

_POOL_PAYS_AFTER_S = 0.5
_WATCH_EVERY_S = 0.5
_ENVIRONMENT = {
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    ),
    # Else glibc hands each task's matrices back to the system, and pays to get them again.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(32 * 2**20)),
}
_held: dict[int, Any] = {}  # in a local worker: what it has been sent, by token


class Workers:
    def __init__(
        self, count: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> None:
        if count is not None and not 1 <= count <= limits.WORKERS:
            raise InputError(f"the number of workers must be from 1 to {limits.WORKERS}, not {count}")
        self.count = count or int(loky.cpu_count())
        self.progress: Progress = progress or (lambda *_: None)
        self._scheduler = scheduler
        self._pool: _LocalPool | Cluster | None = None
        self._spent_here_s = 0.0
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler:
            self._pool = Cluster(self._scheduler)
            self.count = self._pool.threads
        self._exit.enter_context(one_blas_thread())
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._exit.close()
        if self._pool:
            self._pool.close()
        if isinstance(error, MemoryError):
            raise PsstuneError("The memory ran out; try fewer --workers or scenarios.") from error

    def map(
        self,
        task: Callable[[Shared, Item], Outcome],
        shared: Shared,
        items: Sequence[Item],
        label: str = "",
        slow: bool = False,
    ) -> list[Outcome]:
        """`shared` goes to each worker once. Unless tasks are `slow`, a pool starts only if it pays."""
        results: dict[int, Outcome] = {}

        def finished(position: int, outcome: Outcome) -> None:
            results[position] = outcome
            if label:
                self.progress(label, len(results), len(items), "")

        if label and items:
            self.progress(label, 0, len(items), "")
        for position, item in enumerate(items):
            worth_it = slow or self._pool or self._spent_here_s > _POOL_PAYS_AFTER_S
            if self._scheduler or (worth_it and len(items) - position > 1 and self.count > 1):
                self._pool = self._pool or _LocalPool(self.count)
                for offset, outcome in self._pool.run(task, shared, items[position:]):
                    finished(position + offset, outcome)
                break
            started = time.perf_counter()
            finished(position, task(shared, item))
            self._spent_here_s += (time.perf_counter() - started) * (len(items) > 1)
        return [results[position] for position in range(len(items))]


class _NotHeld(Exception):
    """loky replaces a worker whose memory has grown much, and the new one has been sent nothing."""


class _LocalPool:
    """One executor for each process, so that we know which of them holds what."""

    def __init__(self, count: int) -> None:
        # loky warns of a leak when it replaces a worker that has grown, which a large grid alone does.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
        self._count = count
        self._lanes: list[Any] = []
        self._holdings: list[dict[int, Any]] = []  # the references keep the ids from being reused

    def run(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        waiting = list(enumerate(items))[::-1]
        running: dict[Future[Any], tuple[int, int]] = {}
        idle = list(range(min(self._count, len(items))))[::-1]
        try:
            while waiting or running:
                while waiting and idle:
                    lane, (position, item) = idle.pop(), waiting.pop()
                    running[self._submit(lane, task, shared, item)] = (lane, position)
                # On Windows, Ctrl-C cannot break a wait that has no timeout (CPython 80116).
                for future in wait(running, _WATCH_EVERY_S, FIRST_COMPLETED).done:
                    lane, position = running.pop(future)
                    idle.append(lane)
                    if isinstance(future.exception(), _NotHeld):
                        self._holdings[lane].clear()
                        waiting.append((position, items[position]))
                    else:
                        yield position, future.result()
        except BrokenExecutor as error:
            raise PsstuneError(
                "A worker process died, perhaps for lack of memory; try fewer --workers."
            ) from error

    def _submit(self, lane: int, task: Callable[[Any, Any], Any], shared: Any, item: Any) -> "Future[Any]":
        with _interrupts_held_back():
            if lane == len(self._lanes):
                self._lanes.append(
                    loky.ProcessPoolExecutor(
                        1, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
                    )
                )
                self._holdings.append({})
            holding = self._holdings[lane]
            new = {} if id(shared) in holding else {id(shared): shared}
            holding.update(new)
            if len(holding) > KEPT_BY_WORKER:
                del holding[next(iter(holding))]
            future: Future[Any] = self._lanes[lane].submit(
                _run_locally, task, id(shared), item, new, list(holding)
            )
        return future

    def close(self) -> None:
        for lane in self._lanes:
            lane.shutdown(wait=True, kill_workers=True)


@contextlib.contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """A new process inherits this, so Ctrl-C cannot catch it while it starts. We get ours afterwards."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    for tracker in (resource_tracker, loky_tracker):  # each lets Ctrl-C through again when it starts
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _wait_for_end_of(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_EVERY_S)
        except psutil.AccessDenied:  # the parent may well be alive; its number can be seen without rights
            while psutil.pid_exists(parent):
                time.sleep(_WATCH_EVERY_S)


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    gc.set_threshold(200_000)  # as the command line does
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_locally(
    task: Callable[[Any, Any], Any], token: int, item: Any, new: dict[int, Any], kept: list[int]
) -> Any:
    _held.update(new)
    for stale in _held.keys() - set(kept):
        del _held[stale]
    if token not in _held:
        raise _NotHeld
    return task(_held[token], item)
