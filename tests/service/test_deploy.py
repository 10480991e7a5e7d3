"""The deployment files, as far as they can be checked with no Docker engine."""

import graphlib
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.service.cluster import PATIENCE_SECONDS, tieline, until
from tieline.coordinator.client import CoordinatorClient
from tieline.shared.service.client import address_file
from tieline.study.demo_parties import TIELINE, free_ports

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
REGIONS = [name for name, service in SERVICES.items() if service["command"][0] == "region"]


def assert_passes(*command):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=PATIENCE_SECONDS)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_compose_files_follow_the_specification():
    files = ["docker-compose.yml", "deploy/compose.party.yml"]
    assert_passes(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", *files)


def test_the_dockerfile_passes_hadolint_and_makes_each_mount_point_for_its_user():
    assert_passes(TOOLS / "hadolint", "deploy/Dockerfile")
    owned = re.search(r"install -d -o tieline(.*?[^\\])\n", (ROOT / "deploy/Dockerfile").read_text(), re.S)[
        1
    ].split()
    assert {volume.split(":")[1] for service in SERVICES.values() for volume in service["volumes"]} <= set(
        owned
    )


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy/tieline@.service").read_text().replace("/opt/tieline/bin", str(TOOLS))
    (tmp_path / "tieline@region.service").write_text(unit)

    assert "tieline@" not in assert_passes("systemd-analyze", "verify", tmp_path / "tieline@region.service")


def test_each_region_has_its_own_volume_and_a_network_shared_only_with_the_coordinator():
    assert len(REGIONS) == 3
    for region in REGIONS:
        (network,), (volume,) = SERVICES[region]["networks"], SERVICES[region]["volumes"]
        mounts = [
            n for n, s in SERVICES.items() for v in s["volumes"] if v.split(":")[0] == volume.split(":")[0]
        ]
        assert {n for n, s in SERVICES.items() if network in s.get("networks", [])} == {region, "coordinator"}
        assert set(mounts) == {region, "set-up"} and "ports" not in SERVICES[region]
    for service in SERVICES.values():
        assert service["user"] == "10001:10001" and "--insecure" not in service["command"]


class LocalContainer:
    """A compose service as a process. Its volumes become folders, and its host name a port on loopback."""

    def __init__(self, name, service, volumes, ports):
        self._root, self._ports = volumes / f"root-of-{name}", ports
        for mount in service["volumes"]:
            volume, target = mount.split(":")[:2]
            (volumes / volume).mkdir(exist_ok=True)
            (link := self._root / target.lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(volumes / volume)
        self.environment = os.environ | {
            key: self.local(text) for key, text in service.get("environment", {}).items()
        }
        if "TIELINE_PORT" in self.environment:
            assert (self.environment["TIELINE_HOST"], self.environment["TIELINE_PORT"]) == ("0.0.0.0", "8400")
            self.environment |= {"TIELINE_HOST": "127.0.0.1", "TIELINE_PORT": str(ports[name])}

    def local(self, text):
        if text.startswith("/"):
            return f"{self._root}{text}"
        return re.sub(r"//([\w-]+):8400", lambda host: f"//127.0.0.1:{self._ports[host[1]]}", text)

    def start(self, arguments):
        return subprocess.Popen([*TIELINE, *map(self.local, arguments)], env=self.environment, cwd=self._root)

    def wait_until_healthy(self, process, check):
        assert check[:2] == ["CMD", "tieline"]
        # A check that comes too early is a process that only slows the start.
        listening = address_file(Path(self.local(check[-1])))
        until(lambda: process.poll() is not None or listening.exists(), "the service to listen")
        until(
            lambda: process.poll() is not None or self.start(check[2:]).wait() == 0, "a health check to pass"
        )
        assert process.poll() is None


def test_each_compose_service_runs_with_its_own_command_and_environment(tmp_path, capfd):
    ports = dict(zip(SERVICES, free_ports(len(SERVICES)), strict=True))
    containers = {name: LocalContainer(name, service, tmp_path, ports) for name, service in SERVICES.items()}
    order = graphlib.TopologicalSorter(
        {name: service.get("depends_on", {}) for name, service in SERVICES.items()}
    )
    order.prepare()

    with ExitStack() as stack:
        while ready := order.get_ready():
            processes = {name: containers[name].start(SERVICES[name]["command"]) for name in ready}
            for process in processes.values():
                stack.callback(process.wait)
                stack.callback(process.terminate)
            for name, process in processes.items():
                if check := SERVICES[name].get("healthcheck"):
                    containers[name].wait_until_healthy(process, check["test"])
                else:
                    assert process.wait(PATIENCE_SECONDS) == 0
            order.done(*ready)

        with CoordinatorClient.from_folder(tmp_path / "coordinator") as client:
            status = client.round("demo")
            assert client.url.startswith("https://") and (status.outcome, status.absent) == ("traded", {})
        assert containers["set-up"].start(SERVICES["set-up"]["command"]).wait() == 0  # as on a second `up`
        assert json.loads(tieline("region", "schedule", tmp_path / REGIONS[0]))["round"] == "demo"
    assert "Round demo verifies" in tieline("verify", tmp_path / "coordinator")
    assert "name no setting" not in capfd.readouterr().err
