"""A Dask cluster as an executor whose losses are errors with a cause, and never a wait without end."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, wait
from typing import Any, TypeVar

from tieline.shared.errors import InputError, SolverError

CONNECT_SECONDS = 20.0
LOOK_SECONDS = 2.0  # between looks at the cluster, while a result is awaited
LOOKS_WITHOUT_WORKERS = 60  # time enough for a worker to be restarted, or an adaptive cluster to grow

Result = TypeVar("Result")


class DaskCluster(Executor):
    """Dask itself gives a lost worker's calls to another, three times, and otherwise waits for one."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a Dask cluster needs the extra: pip install 'tieline[dask]'") from None
        try:
            self._client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        self._address, self._executor = address, self._client.get_executor(pure=False)

    def submit(self, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        if self._client.status != "running":
            raise self._scheduler_lost()
        return self._executor.submit(function, *arguments, **keywords)

    def result_of(self, future: Future[Result]) -> Result:
        from distributed import KilledWorker

        looks = 0
        while not wait([future], LOOK_SECONDS).done:
            looks = 0 if self._has_workers() else looks + 1
            if looks >= LOOKS_WITHOUT_WORKERS:
                raise SolverError(
                    f"the Dask cluster at {self._address} has had no worker for {looks * LOOK_SECONDS:g} s"
                )
        try:
            return future.result()
        except KilledWorker:
            raise SolverError(
                "Dask workers died on one call after another, perhaps for lack of memory"
            ) from None
        except CancelledError:  # as Dask ends every call when its scheduler goes or restarts
            raise self._scheduler_lost() from None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._client.close()

    def _has_workers(self) -> bool:
        if self._client.status != "running":
            raise self._scheduler_lost()
        try:
            return bool(self._client.sync(self._client.scheduler.ncores, callback_timeout=CONNECT_SECONDS))
        except OSError:  # a timeout is one too
            raise self._scheduler_lost() from None

    def _scheduler_lost(self) -> SolverError:
        return SolverError(f"the Dask scheduler at {self._address} was lost, or has dropped the work")
