"""Starts a service, and its workers, by forking a process that has their libraries loaded.

Importing is most of a start. The tests of the demo, of uploads and of the containers start both as users do.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

from tieline.cli.main import main
from tieline.shared.runtime import workers
from tieline.study.demo.parties import LocalParty

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        __name__,
        "loky",
        "tieline.coordinator.server.routes.app",
        "tieline.coordinator.server.round.jobs",
        "tieline.services.server.routes.app",
        "tieline.services.server.round.jobs",
        "tieline.shared.http.serve",
    ]
)


class ForkedParty(LocalParty):
    def launch(self, arguments: list[str], environment: dict[str, str]) -> "Forked":
        return Forked(arguments, environment, self.log_file)


class Forked:
    """The command `tieline`, with the methods of a `subprocess.Popen`."""

    def __init__(self, arguments: list[str], environment: dict[str, str], log_file: Path) -> None:
        self._process = FORKS.Process(target=_run, args=(arguments, environment, log_file))
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("tieline", timeout)
        return status


def _run(arguments: list[str], environment: dict[str, str], log_file: Path) -> None:
    with log_file.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["tieline", *arguments]
    gc.freeze()  # a collection would touch, and so copy, every inherited page
    workers.START_METHOD = "forkserver"
    patch("multiprocessing.util.spawnv_passfds", _fork_in_place_of).start()
    forkserver.ensure_running()
    main()


def _fork_in_place_of(_: str, command: list[str], kept_files: list[int]) -> int:
    """Runs `python -c CODE` in a fork, which is safe while the service has no threads yet."""
    patch.stopall()
    if pid := os.fork():
        return pid
    try:
        for file in set(map(int, os.listdir("/dev/fd"))) - {0, 1, 2, *kept_files}:
            with suppress(OSError):
                os.close(file)
        exec(command[-1])
    finally:
        os._exit(0)
