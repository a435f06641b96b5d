"""Shares tasks between this process and others on the same machine.

This process takes tasks from the start, so nothing waits for another one to load.
"""

import contextlib
import gc
import importlib
import itertools
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import loky
import psutil
from loky.backend import resource_tracker as loky_tracker

from psstune.base.errors import PsstuneError
from psstune.running.cluster import KEPT_BY_WORKER

_WATCH_EVERY_S = 0.5
_SWITCH_EVERY_S = 2e-4  # between threads; at Python's 5 ms, a worker would wait for its next task
_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_held: dict[int, Any] = {}  # in a worker: what it has been sent, by token


class _NotHeld(Exception):
    """loky replaces a worker whose memory has grown much, and the new one has been sent nothing."""


@dataclass(frozen=True)
class _Batch:
    """All is pickled beforehand, as this process may change an object while a thread would pickle it."""

    task: bytes
    token: int
    shared: bytes
    waiting: deque[tuple[int, bytes]]
    done: SimpleQueue[tuple[int, Any] | Future[None]]  # the outcomes, and each lane's end or failure

    def taken(self) -> Iterator[tuple[int, bytes]]:
        with contextlib.suppress(IndexError):
            while True:
                yield self.waiting.popleft()


class _Lane:
    """A worker process, and the thread that hands it one task after another."""

    def __init__(self) -> None:
        self._process = loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
        )
        self._thread = ThreadPoolExecutor(1)
        self._tokens = deque[int](maxlen=KEPT_BY_WORKER)
        with _interrupts_held_back():
            self._thread.submit(self._process.submit(int).result)

    def load(self, module: str) -> None:
        self._thread.submit(lambda: self._process.submit(_load, module).result())

    def join(self, batch: _Batch) -> None:
        self._thread.submit(self._feed, batch).add_done_callback(batch.done.put)

    def _feed(self, batch: _Batch) -> None:
        if batch.waiting and batch.token not in self._tokens:
            self._send(batch)
        for position, item in batch.taken():
            try:
                outcome = self._process.submit(_run, batch.task, batch.token, item).result()
            except _NotHeld:
                self._send(batch)
                batch.waiting.append((position, item))
            else:
                batch.done.put((position, outcome))

    def _send(self, batch: _Batch) -> None:
        self._tokens.append(batch.token)
        self._process.submit(_hold, batch.task, batch.token, batch.shared, list(self._tokens)).result()

    def close(self) -> None:
        self._process.shutdown(wait=True, kill_workers=True)
        self._thread.shutdown(cancel_futures=True)


class LocalPool:
    def __init__(self, count: int) -> None:
        """`count` processes work, this one among them."""
        # loky warns of a leak when it replaces a worker that has grown, which a large grid alone does.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
        self._count, self._lanes, self._tokens = count, list[_Lane](), itertools.count()
        self._pickled: dict[int, tuple[Any, int, bytes]] = {}  # the object keeps its id from being reused
        self._switch_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_EVERY_S)
        _keep_freed_memory()

    def _lanes_for(self, tasks: int) -> list[_Lane]:
        while len(self._lanes) < min(self._count, tasks) - 1:
            self._lanes.append(_Lane())
        return self._lanes[: tasks - 1]

    def load(self, module: str, tasks: int) -> None:
        for lane in self._lanes_for(tasks):
            lane.load(module)

    def run(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        lanes, left = self._lanes_for(len(items)), len(items)
        if id(shared) not in self._pickled:
            kept = list(self._pickled.items())[1 - KEPT_BY_WORKER :]
            self._pickled = dict(kept) | {id(shared): (shared, next(self._tokens), cloudpickle.dumps(shared))}
        waiting = deque(enumerate(map(cloudpickle.dumps, items)))
        batch = _Batch(cloudpickle.dumps(task), *self._pickled[id(shared)][1:], waiting, SimpleQueue())
        for lane in lanes:
            lane.join(batch)
        try:
            while left:
                if batch.done.empty() and (own := next(batch.taken(), None)):
                    batch.done.put((own[0], task(shared, items[own[0]])))
                try:
                    # On Windows, Ctrl-C cannot break a wait that has no timeout (CPython 80116).
                    news = batch.done.get(timeout=_WATCH_EVERY_S)
                except Empty:
                    continue
                if isinstance(news, Future):
                    news.result()
                else:
                    left -= 1
                    yield news
        except BrokenExecutor as error:
            raise PsstuneError(
                "A worker process died, perhaps for lack of memory; try fewer --workers."
            ) from error
        finally:
            waiting.clear()

    def close(self) -> None:
        sys.setswitchinterval(self._switch_interval_s)
        for lane in self._lanes:
            lane.close()


def _keep_freed_memory() -> None:
    """Once glibc has freed a block of this size, it stops handing each task's matrices back to the system."""
    bytes(31 * 2**20)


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

    _keep_freed_memory()
    gc.set_threshold(200_000)  # as the command line does
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=end_with_parent, daemon=True).start()


def _load(module: str) -> None:
    importlib.import_module(module)


def _hold(task: bytes, token: int, shared: bytes, kept: list[int]) -> None:
    pickle.loads(task)  # for its imports, so that no item waits for them
    for stale in _held.keys() - set(kept):
        del _held[stale]
    _held[token] = pickle.loads(shared)


def _run(task: bytes, token: int, item: bytes) -> Any:
    if token not in _held:
        raise _NotHeld
    return pickle.loads(task)(_held[token], pickle.loads(item))
