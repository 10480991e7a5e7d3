"""Long-lived processes for the solvers, which hold the GIL and would otherwise stall every request."""

import importlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from tieline.shared.errors import InfeasibleError, InputError, SolverError, TielineError
from tieline.shared.local_time import use_zone, zone_name
from tieline.shared.runtime.logs import log_as_json, warn
from tieline.shared.storage.faults import storage_fault

START_METHOD = "spawn"  # a fork of the service would inherit its sockets, and locks that its threads hold
LEAVE_SECONDS = 2.0  # for an idle worker to close what it has kept open

_service: Connection | None = None  # set in a worker
kept_open = ExitStack()  # in a worker: what outlives a job, and is closed when the service stops


class WorkerLost(SolverError):
    """A worker ended in the middle of a job, which says nothing about the job."""


@dataclass(frozen=True)
class _Progress:
    value: Any


@dataclass(frozen=True)
class _Done:
    value: Any


@dataclass(frozen=True)
class _Failed:
    kind: type[TielineError]
    words: str | list[str]


def is_finding(error: Exception) -> bool:
    """Whether a job has found something out about its data. Any other failure is ours, and may pass."""
    return isinstance(error, InputError | InfeasibleError) and not storage_fault(error)


def cause_of(error: Exception) -> str:
    """For the party's own operator."""
    return storage_fault(error) or str(error) or type(error).__name__


def report_progress(value: Any) -> None:
    """In a worker: hands `value` to the `on_progress` of the running job."""
    if _service:
        _service.send(_Progress(value))


class Workers:
    """Runs the functions of one module by name, so that the service itself need not import it."""

    def __init__(self, size: int, module: str, party: str, log_level: str, output: Path) -> None:
        """Whatever a worker prints may be private, so it goes to the file `output` and not to the log."""
        self._size, self._setup = size, (module, party, log_level, output)
        self._idle: list[_Worker] = []
        self._busy: list[_Worker] = []
        self._of_series: _Worker | None = None
        self._changed = threading.Condition()
        self._closed = False

    def warm_up(self) -> None:
        with self._changed:
            self._idle.append(_Worker(self._setup))

    def run(
        self,
        job: str,
        *arguments: object,
        timeout_seconds: float,
        affinity: str = "",
        in_series: bool = False,
        repeatable: bool = True,
        on_progress: Callable[[Any], None] = lambda _: None,
    ) -> Any:
        """Prefers the worker that last had this `affinity`, since it holds the warm model.

        Jobs `in_series` all wait for one worker, so that what they keep from one to the next exists once.
        A `repeatable` job whose worker is lost goes to another, once, within the same time.
        Raises InputError or InfeasibleError as the job did, and SolverError for any other failure.
        """
        deadline = time.monotonic() + timeout_seconds

        def attempt() -> _Done | _Failed:
            worker, news = self._take(affinity, in_series, deadline - time.monotonic()), None
            try:
                worker.pipe.send((job, arguments, zone_name()))
                while worker.pipe.poll(max(0.0, deadline - time.monotonic())):
                    if not isinstance(news := worker.pipe.recv(), _Progress):
                        return news
                    on_progress(news.value)
                raise SolverError(f"the solver was stopped at its limit of {timeout_seconds:g} s")
            except (EOFError, OSError):
                return _Failed(WorkerLost, "the solver's process ended early, perhaps for lack of memory")
            finally:
                self._give_back(worker, sound=isinstance(news, _Done | _Failed))

        outcome = attempt()
        if repeatable and isinstance(outcome, _Failed) and outcome.kind is WorkerLost and not self._closed:
            warn("worker lost", job=job)
            outcome = attempt()
        if isinstance(outcome, _Failed):
            raise outcome.kind(outcome.words)
        return outcome.value

    def close(self) -> None:
        with self._changed:
            self._closed = True
            used = [worker for worker in self._idle if worker.affinity]
            for worker in used:
                worker.pipe.close()
            for worker in used:
                worker.process.join(LEAVE_SECONDS)
            for worker in self._idle + self._busy:
                worker.kill()
            self._changed.notify_all()

    def _take(self, affinity: str, in_series: bool, timeout_seconds: float) -> "_Worker":
        def is_free() -> bool:
            return len(self._busy) < self._size and not (in_series and self._of_series in self._busy)

        with self._changed:
            free = self._changed.wait_for(lambda: self._closed or is_free(), timeout_seconds)
            if self._closed or not free:
                raise SolverError("the service is stopping" if self._closed else "every solver is busy")
            self._idle = [worker for worker in self._idle if worker.process.is_alive()]
            self._idle.sort(
                key=lambda each: (in_series and each is self._of_series, each.affinity == affinity)
            )
            worker = self._idle.pop() if self._idle else _Worker(self._setup)
            self._of_series = worker if in_series else self._of_series
            worker.affinity = affinity or worker.affinity
            self._busy.append(worker)
            return worker

    def _give_back(self, worker: "_Worker", sound: bool) -> None:
        with self._changed:
            self._busy.remove(worker)
            if sound:
                self._idle.append(worker)
            else:
                worker.kill()
            self._changed.notify_all()


class _Worker:
    def __init__(self, setup: tuple[str, str, str, Path]) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_work, args=(far_end, *setup))
        self.process.start()
        far_end.close()
        self.affinity = ""

    def kill(self) -> None:
        if self.process.pid and self.process.is_alive():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()  # in case it leads no group yet
        self.process.join()


def _work(service: Connection, module: str, party: str, log_level: str, output: Path) -> None:
    global _service
    _service = service
    os.setpgid(0, 0)  # a group of its own, so that any process it starts ends with it
    os.nice(5)  # requests come before solving
    threading.Thread(target=_end_with_the_service, daemon=True).start()
    log_as_json(party, log_level, os.fdopen(os.dup(sys.stderr.fileno()), "w"))
    with output.open("a") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())

    jobs = importlib.import_module(module)
    with kept_open, suppress(EOFError, OSError):
        while True:
            job, arguments, zone = service.recv()
            use_zone(zone)
            service.send(_outcome(getattr(jobs, job), arguments, output))


def _outcome(job: Callable[..., Any], arguments: tuple[object, ...], output: Path) -> _Done | _Failed:
    try:
        return _Done(job(*arguments))
    except Exception as error:
        if fault := storage_fault(error):
            return _Failed(SolverError, fault)
        if isinstance(error, InputError):
            return _Failed(InputError, error.faults)
        if isinstance(error, TielineError):
            return _Failed(InfeasibleError if isinstance(error, InfeasibleError) else SolverError, str(error))
        with suppress(OSError):
            traceback.print_exc()
        return _Failed(
            SolverError, f"an unexpected {type(error).__name__}; state/{output.name} has the details"
        )


def _end_with_the_service() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.killpg(os.getpid(), signal.SIGKILL)
