"""The one seam through which work runs in parallel: any `concurrent.futures.Executor`."""

import gc
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from tieline.shared.dask_cluster import DaskCluster
from tieline.shared.errors import SolverError

EARLY_WORKERS = 4  # the others start when there is work for them

Result = TypeVar("Result")


@contextmanager
def open_executor(
    workers: int | None = None, dask_address: str | None = None, preload: str | None = None
) -> Iterator[Executor | None]:
    """A Dask cluster by its scheduler's address, or local processes: one a core unless told otherwise.

    With one worker there is no executor, and the work runs in the calling process. With `preload`, local
    processes start at once with that module: as forks where that is safe, which saves each its imports.
    """
    if dask_address:
        with DaskCluster(dask_address) as cluster:
            yield cluster
    elif (workers := workers or usable_cores()) == 1:
        yield None
    else:
        forks = preload and sys.platform == "linux" and threading.active_count() == 1
        if preload and forks:
            with collecting_nothing():
                _import(preload)
                gc.freeze()  # in a fork, a collection would copy the modules' pages
        context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, context, _follow_parent)
        try:
            if preload:
                for _ in range(min(workers, EARLY_WORKERS)):
                    pool.submit(_import, preload)
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def collecting_nothing() -> Iterator[None]:
    """For making many objects that all stay, among which a collection would find no garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _import(module: str) -> None:
    importlib.import_module(module)


def usable_cores() -> int:
    """Within the process's affinity and its container's CPU quota."""
    from loky import cpu_count  # slow to import

    return int(cpu_count())


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def wait() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def runs(count: int, length: int) -> list[range]:
    """Cuts range(count) into runs. A fixed length keeps a result from depending on the number of workers."""
    return [range(first, min(first + length, count)) for first in range(0, count, length)]


def _on_one_thread(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    """More BLAS threads would fight over the cores, and would make sums depend on their number."""
    with threadpool_limits(1):
        return function(*arguments)


@dataclass(frozen=True)
class Tasks:
    """Runs independent calls, and reports progress as a fraction between `start` and `end`."""

    executor: Executor | None = None
    progress: Callable[[float], None] | None = None
    start: float = 0.0
    end: float = 1.0

    def stage(self, start: float, end: float) -> "Tasks":
        span = self.end - self.start
        return Tasks(self.executor, self.progress, self.start + start * span, self.start + end * span)

    def map(self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]) -> list[Result]:
        return self._map(self.executor if len(calls) > 1 else None, function, calls)

    def apart(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """One call in a worker, if there is any, for a caller whose other threads have work of their own."""
        return self._map(self.executor, function, [arguments])[0]

    def _map(
        self, pool: Executor | None, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        futures = [pool.submit(_on_one_thread, function, arguments) for arguments in calls] if pool else []
        result_of = pool.result_of if isinstance(pool, DaskCluster) else Future.result
        results = []
        try:
            for number, arguments in enumerate(calls):
                results.append(result_of(futures[number]) if pool else _on_one_thread(function, arguments))
                if self.progress:
                    self.progress(self.start + (self.end - self.start) * (number + 1) / len(calls))
        except BrokenExecutor:
            raise SolverError("a worker process died, perhaps for lack of memory") from None
        finally:
            for future in futures:
                future.cancel()
        return results
