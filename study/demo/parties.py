"""Every party of an interconnection as its own process on this machine, with TLS and real keys."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tieline.shared.errors import TielineError
from tieline.shared.http.client import OperatorClient, poll
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR
from tieline.shared.runtime.settings import ENVIRONMENT_PREFIX

TIELINE = [sys.executable, "-P", "-c", "from tieline.cli.main import main; main()"]
START_SECONDS = 300
STOP_SECONDS = 30


def free_ports(count: int) -> list[int]:
    return [_reserved_port() for _ in range(count)]


def _reserved_port() -> int:
    """Leaves a closed connection on the port. Until that times out, the system gives it to nobody else."""
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        server.accept()[0].close()
        return int(server.getsockname()[1])


def introduce(folders: Mapping[str, Path], urls: Mapping[str, str]) -> None:
    """Gives each party its keys, and swaps cards between the coordinator and each region."""
    keys = {party: KeyFolder(folder) for party, folder in folders.items()}
    for party, own in keys.items():
        if not own.card_file.exists():
            own.create(party, urls[party])
    for party in keys.keys() - {COORDINATOR}:
        keys[party].trust(keys[COORDINATOR].card())
        keys[COORDINATOR].trust(keys[party].card())


@dataclass
class LocalParty:
    party: str
    folder: Path
    settings: dict[str, object] = field(default_factory=dict)  # passed as TIELINE_* variables
    process: subprocess.Popen[bytes] | None = None

    @property
    def log_file(self) -> Path:
        return self.folder / "service.log"

    def start(self, *flags: str) -> None:
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(ENVIRONMENT_PREFIX)
        }
        environment |= {
            ENVIRONMENT_PREFIX + name.upper(): str(value) for name, value in self.settings.items()
        }
        self.process = self.launch(
            [self.party.partition(":")[0], "serve", str(self.folder), *flags], environment
        )

    def launch(self, arguments: list[str], environment: dict[str, str]) -> subprocess.Popen[bytes]:
        with self.log_file.open("ab") as log:
            return subprocess.Popen(
                [*TIELINE, *arguments], stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )

    def wait_until_ready(self) -> None:
        poll(self._is_ready, bool, START_SECONDS, f"{self.party} to start")

    def _is_ready(self) -> bool:
        if self.process is None or self.process.poll() is not None:
            last = self.log_file.read_text(errors="replace").strip().rpartition("\n")[2]
            raise TielineError(f"{self.party} did not start: {last.removeprefix('error: ')}")
        try:
            with OperatorClient.from_folder(self.folder) as client:
                client.check_ready()
        except TielineError:
            return False
        return True


@contextmanager
def running(parties: Iterable[LocalParty], *flags: str) -> Iterator[None]:
    """Starts the parties side by side, and stops them all however the block ends."""
    parties = list(parties)
    try:
        for party in parties:
            party.start(*flags)
        for party in parties:
            party.wait_until_ready()
        yield
    finally:
        processes = [party.process for party in parties if party.process]
        for process in processes:
            process.terminate()
        for process in processes:
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
