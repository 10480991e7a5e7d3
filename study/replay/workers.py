"""Where days are replayed: in this process, in local ones, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tieline.shared.dask_cluster import DaskCluster
from tieline.shared.errors import SolverError
from tieline.shared.executor import open_executor, usable_cores
from tieline.shared.runtime.workers import Workers
from tieline.study.replay.day import job as jobs
from tieline.study.replay.day.job import Job, Outcome, failed, replay_day

MOST_ON_A_CLUSTER = 128  # runs at a time
DAY_SECONDS = 24 * 3600.0  # after which a day's solver is stopped
LOG_FILE = "solver.log"


@dataclass(frozen=True)
class DayWorkers:
    at_a_time: int
    replay: Callable[[Job], Outcome]  # waits, and may be called from that many threads


@contextmanager
def open_workers(
    runs: int, workers: int | None, dask_address: str | None, folder: Path
) -> Iterator[DayWorkers]:
    """A day whose worker is lost goes to another. Leaving the block stops the days that are under way."""
    workers = workers or usable_cores()
    if dask_address:
        with DaskCluster(dask_address) as cluster:
            yield DayWorkers(min(runs, MOST_ON_A_CLUSTER), lambda job: _on_cluster(cluster, job))
    elif min(runs, workers) > 1:
        with closing(Workers(workers, jobs.__name__, "replay", "error", folder / LOG_FILE)) as processes:
            yield DayWorkers(min(runs, workers), lambda job: _in_process(processes, job))
    else:
        with ExitStack() as stack:
            yield DayWorkers(1, _Here(workers, stack).replay)


def _on_cluster(cluster: DaskCluster, job: Job) -> Outcome:
    """A cluster that is gone ends the replay, and is no fault of the day."""
    from distributed import KilledWorker

    try:
        return cluster.result_of(cluster.submit(replay_day, job))
    except SolverError as error:
        if isinstance(error.__context__, KilledWorker):
            return failed(job.date, error)
        raise


def _in_process(processes: Workers, job: Job) -> Outcome:
    try:
        return processes.run(replay_day.__name__, job, timeout_seconds=DAY_SECONDS)
    except SolverError as error:
        return failed(job.date, error)


class _Here:
    """The days of a single run follow each other, so the workers share each day's offers instead."""

    def __init__(self, workers: int, stack: ExitStack) -> None:
        self._workers, self._stack = workers, stack
        self._executor: Executor | None = None

    def replay(self, job: Job) -> Outcome:
        for _ in range(2):
            self._executor = self._executor or self._stack.enter_context(
                open_executor(self._workers, preload="tieline.services.aggregation.hull.build")
            )
            outcome = replay_day(job, self._executor)
            if not (self._executor and _is_broken(self._executor)):
                return outcome
            self._stack.close()
            self._executor = None
        return failed(job.date, SolverError("a worker process died twice, perhaps for lack of memory"))


def _is_broken(executor: Executor) -> bool:
    try:
        executor.submit(int).result()
    except RuntimeError:  # as a `BrokenExecutor` is
        return True
    return False
