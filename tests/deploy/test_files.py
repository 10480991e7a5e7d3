"""The deployment files, as far as they can be checked with no Docker engine. tests/containers runs them."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.cluster import PATIENCE_SECONDS
from tieline.study.demo import set_up_hosts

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


def test_the_unit_may_bind_port_443_and_lets_only_its_group_through_to_the_outbox():
    unit = dict(re.findall(r"^(\w+)=(.*)", (ROOT / "deploy/tieline@.service").read_text(), re.M))

    assert unit["AmbientCapabilities"] == unit["CapabilityBoundingSet"] == "CAP_NET_BIND_SERVICE"
    assert (int(unit["StateDirectoryMode"], 8), int(unit["UMask"], 8)) == (0o710, 0o077)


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


def test_the_demos_set_up_names_each_host_and_leaves_existing_folders_alone(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    folders = set_up_hosts(tmp_path)
    with (tmp_path / "North/region.toml").open("a") as settings:
        settings.write("# edited\n")
    before = contents()

    assert set_up_hosts(tmp_path) == folders and contents() == before
    urls = {json.loads((folder / "card.json").read_text())["url"] for folder in folders.values()}
    assert urls == {f"https://{host}:8400" for host in [*REGIONS, "coordinator"]}
