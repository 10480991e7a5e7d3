"""Compose projects of the tests' own, and what an operator or a fault does to their containers."""

import json
import os
import secrets
import shlex
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
PATIENCE_SECONDS = 900  # only a failing test waits this long
_INSIDE = Path(__file__).with_name("inside.py").read_text()


class CommandError(Exception):
    pass


def run(
    *command: object,
    variables: dict[str, str] | None = None,
    given: str = "",
    seconds: float = PATIENCE_SECONDS,
) -> str:
    words, environment = [str(word) for word in command], os.environ | (variables or {})
    done = subprocess.run(
        words, input=given, capture_output=True, text=True, cwd=ROOT, env=environment, timeout=seconds
    )
    if done.returncode:
        raise CommandError(f"{shlex.join(words)[:200]}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def succeeds(*command: object) -> bool:
    try:
        run(*command)
    except (CommandError, FileNotFoundError):
        return False
    return True


def until(condition: Callable[[], object], what: str) -> None:
    deadline, pause_seconds = time.monotonic() + PATIENCE_SECONDS, 0.5
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_seconds)
        pause_seconds = min(1.5 * pause_seconds, 2.0)  # each look starts a process in a container


@cache
def compose_command() -> list[str]:
    if chosen := os.environ.get("COMPOSE"):
        return shlex.split(chosen)
    return ["docker", "compose"] if succeeds("docker", "compose", "version") else ["docker-compose"]


class Container:
    def __init__(self, project: str, service: str) -> None:
        self.service = service
        labels = {"project": project, "service": service, "oneoff": "False"}
        filters = [f"--filter=label=com.docker.compose.{key}={value}" for key, value in labels.items()]
        (self.id,) = run("docker", "ps", "--all", "--quiet", *filters).split()

    def docker(self, *verb: str) -> str:
        return run("docker", *verb, self.id)

    def inspect(self) -> dict:
        return json.loads(self.docker("inspect"))[0]

    def addresses(self) -> dict[str, str]:
        """By network."""
        networks = self.inspect()["NetworkSettings"]["Networks"]
        return {name: network["IPAddress"] for name, network in networks.items()}

    def is_healthy(self) -> bool:
        state = self.inspect()["State"]
        return state["Running"] and state["Health"]["Status"] == "healthy"

    def execute(self, *command: object) -> str:
        return run("docker", "exec", self.id, *command)

    def inside(self, function: str, *arguments: object):
        """Calls a function of inside.py."""
        command = ["docker", "exec", "--interactive", self.id, "python", "-ISc", _INSIDE, function]
        return json.loads(run(*command, given=json.dumps(arguments)))

    def ask(self, path: str, body: dict | None = None):
        status, answer = self.inside("ask", path, body)
        assert status < 300, answer
        return answer

    def round(self, round_id: str) -> dict:
        """Empty if the party has not heard of it."""
        status, answer = self.inside("ask", f"/v1/rounds/{round_id}")
        assert status in (200, 404), answer
        return answer if status == 200 else {}

    def wait_for_round(self, round_id: str, *states: str) -> None:
        until(lambda: self.round(round_id).get("state") in states, f"{states} at {self.service}")

    def events(self) -> list[dict]:
        """Its log. Every line must be JSON."""
        done = subprocess.run(["docker", "logs", self.id], capture_output=True, text=True, check=True)
        return [json.loads(line) for line in done.stderr.splitlines()]

    @contextmanager
    def cut_off(self, *networks: str) -> Iterator[None]:
        """From all of its networks, unless some are named."""
        networks = networks or tuple(self.addresses())
        for network in networks:
            self.docker("network", "disconnect", network)
        try:
            yield
        finally:
            for network in networks:
                self.docker("network", "connect", "--alias", self.service, network)

    @contextmanager
    def frozen(self, what: str) -> Iterator[None]:
        """Holds its "service" still, or its "solvers", while which the service keeps answering."""
        self.inside(f"signal_{what}", "SIGSTOP")
        try:
            yield
        finally:
            self.inside(f"signal_{what}", "SIGCONT")


class Project:
    """Under a name of its own, so that removing it removes nobody else's containers or volumes."""

    def __init__(self, file: str, **variables: object) -> None:
        self.name, self._file = f"tieline-test-{secrets.token_hex(4)}", file
        self.variables = {name: str(value) for name, value in variables.items()}

    def compose(self, *arguments: object, seconds: float = PATIENCE_SECONDS) -> str:
        command = [*compose_command(), "-p", self.name, "-f", self._file, *arguments]
        return run(*command, variables=self.variables, seconds=seconds)

    def container(self, service: str) -> Container:
        return Container(self.name, service)

    def __enter__(self) -> "Project":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            print(self.compose("logs", "--no-color", "--tail=20"))  # pytest shows it beside a failure
        finally:
            self.compose("down", "--volumes", "--timeout=1")
