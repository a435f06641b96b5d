"""Runs tasks here, on a pool of local processes, or on a Dask cluster, with the same results."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import resource_tracker
from types import TracebackType
from typing import Any, Self, TypeVar

import loky
import psutil
import scipy.linalg  # noqa: F401  # its BLAS must be loaded before it can be limited
from loky.backend import resource_tracker as loky_tracker
from threadpoolctl import ThreadpoolController

from psstune.base import limits
from psstune.base.errors import InputError, PsstuneError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int | None, str], None]  # what is being done, how much, of how much, a remark

_POOL_PAYS_AFTER_S = 0.5
_KEPT_BY_WORKER = 3
_BLAS = ThreadpoolController()
_held: dict[int, Any] = {}  # in a local worker: what it has been sent, by token


def one_blas_thread() -> Any:
    """Threads only slow small matrices down, and their number would change the last bits."""
    return _BLAS.limit(limits=1)


class Workers:
    def __init__(
        self, count: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> None:
        if count is not None and not 1 <= count <= limits.WORKERS:
            raise InputError(f"the number of workers must be from 1 to {limits.WORKERS}, not {count}")
        self.count = count or int(loky.cpu_count())
        self.progress: Progress = progress or (lambda *_: None)
        self._scheduler = scheduler
        self._pool: _LocalPool | _Cluster | None = None
        self._spent_here_s = 0.0
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler:
            self._pool = _Cluster(self._scheduler)
            self.count = self._pool.threads
        self._exit.enter_context(one_blas_thread())
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._exit.close()
        if self._pool:
            self._pool.close()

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
            if worth_it and len(items) - position > 1 and (self.count > 1 or self._scheduler):
                self._pool = self._pool or _LocalPool(self.count)
                for offset, outcome in self._pool.run(task, shared, items[position:]):
                    finished(position + offset, outcome)
                break
            started = time.perf_counter()
            finished(position, task(shared, item))
            self._spent_here_s += (time.perf_counter() - started) * (len(items) > 1)
        return [results[position] for position in range(len(items))]


class _LocalPool:
    """One executor for each process, so that we know which of them holds what."""

    def __init__(self, count: int) -> None:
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
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    lane, position = running.pop(future)
                    idle.append(lane)
                    yield position, future.result()
        except BrokenExecutor as error:
            raise PsstuneError(
                "A worker process died, perhaps for lack of memory; try fewer --workers."
            ) from error

    def _submit(self, lane: int, task: Callable[[Any, Any], Any], shared: Any, item: Any) -> "Future[Any]":
        with _interrupts_held_back():
            if lane == len(self._lanes):
                threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
                self._lanes.append(
                    loky.ProcessPoolExecutor(
                        1, initializer=_start_worker, initargs=(os.getpid(),), env=threads
                    )
                )
                self._holdings.append({})
            holding = self._holdings[lane]
            new = {} if id(shared) in holding else {id(shared): shared}
            holding.update(new)
            if len(holding) > _KEPT_BY_WORKER:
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


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_locally(
    task: Callable[[Any, Any], Any], token: int, item: Any, new: dict[int, Any], kept: list[int]
) -> Any:
    _held.update(new)
    for stale in _held.keys() - set(kept):
        del _held[stale]
    return task(_held[token], item)


class _Parcel:
    """Keeps Dask from looking inside our data for its own kinds of object."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _run_on_cluster(task: Callable[[Any, Any], Any], shared: _Parcel, item: _Parcel) -> _Parcel:
    _BLAS.limit(limits=1)  # for good: the worker's other threads may be in the middle of a task
    return _Parcel(task(shared.content, item.content))


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask; install psstune with the extra [cluster]") from None
        try:
            self._client = distributed.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"there is no Dask scheduler to be reached at {address} ({error})") from None
        try:
            self._client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            self._client.close()
            raise InputError(f"the Dask scheduler at {address} has had no workers for a minute") from None
        self.threads = max(1, sum(self._client.nthreads().values()))
        self._sent: dict[int, tuple[Any, Any]] = {}

    def run(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        import distributed

        if id(shared) not in self._sent:
            # A task, not scattered data: the scheduler can make it again if its workers are lost.
            self._sent[id(shared)] = (shared, self._client.submit(_hold, _Parcel(shared), pure=False))
            if len(self._sent) > _KEPT_BY_WORKER:
                del self._sent[next(iter(self._sent))]
        held = self._sent[id(shared)][1]
        futures = [
            self._client.submit(_run_on_cluster, task, held, _Parcel(item), pure=False) for item in items
        ]
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=self._client.loop):
            yield positions[future.key], future.result().content

    def close(self) -> None:
        self._client.close()
