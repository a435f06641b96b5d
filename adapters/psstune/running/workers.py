"""Runs tasks here, on a pool of local processes, or on a Dask cluster, with the same results.

Work is split the same way for any number of workers, and each task uses one BLAS thread.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Self, TypeVar

import loky

from psstune.base import limits
from psstune.base.errors import InputError, PsstuneError
from psstune.running.blas import one_blas_thread
from psstune.running.cluster import Cluster
from psstune.running.local_pool import LocalPool

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int | None, str], None]  # what is being done, how much, of how much, a remark

_POOL_PAYS_AFTER_S = 0.5
_EXPECTED_TASKS = 4


class Workers:
    def __init__(
        self, count: int | None = None, scheduler: str | None = None, progress: Progress | None = None
    ) -> None:
        if count is not None and not 1 <= count <= limits.WORKERS:
            raise InputError(f"the number of workers must be from 1 to {limits.WORKERS}, not {count}")
        self.count = count or int(loky.cpu_count())
        self.progress: Progress = progress or (lambda *_: None)
        self._scheduler = scheduler
        self._pool: LocalPool | Cluster | None = None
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

    def expect(self, module: str) -> None:
        """Have local workers start and import this module now, as tasks from it are sure to come."""
        if not self._scheduler and self.count > 1:
            pool = self._pool = self._pool or LocalPool(self.count)
            assert isinstance(pool, LocalPool)
            pool.load(module, _EXPECTED_TASKS)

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
                self._pool = self._pool or LocalPool(self.count)
                for offset, outcome in self._pool.run(task, shared, items[position:]):
                    finished(position + offset, outcome)
                break
            started = time.perf_counter()
            finished(position, task(shared, item))
            self._spent_here_s += (time.perf_counter() - started) * (len(items) > 1)
        return [results[position] for position in range(len(items))]
