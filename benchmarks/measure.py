"""Times a command, and finds the peak memory of the largest process in it. Linux only."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass

TIELINE = [sys.executable, "-c", "from tieline.cli.main import main; main()"]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    status: int
    output: str
    cpu_seconds: float


def run(command: Sequence[object], cap_gb: float | None = None, cap_seconds: int | None = None) -> Run:
    """Under a cap a command may fail; otherwise a failure ends the benchmark."""

    def limit() -> None:
        if cap_gb:
            resource.setrlimit(resource.RLIMIT_AS, (int(cap_gb * 1e9),) * 2)
        if cap_seconds:
            resource.setrlimit(resource.RLIMIT_CPU, (cap_seconds,) * 2)

    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, preexec_fn=limit)
        _, status, usage = os.wait4(process.pid, 0)  # its peak covers the workers that it waited for
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        done = Run(
            time.perf_counter() - started,
            usage.ru_maxrss * 1024 / 1e6,
            process.returncode,
            log.read(),
            usage.ru_utime + usage.ru_stime,
        )
    if done.status and not (cap_gb or cap_seconds):
        sys.exit(done.output)
    return done
