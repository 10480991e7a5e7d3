"""Starts a service by forking a process that has its libraries loaded: importing is most of a start."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

from tieline.cli.main import main
from tieline.study.demo_parties import LocalParty

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        __name__,
        "tieline.coordinator.server.app",
        "tieline.services.server.app",
        "tieline.shared.service.serve",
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
    main()
