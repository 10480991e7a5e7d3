"""deploy/compose.party.yml by the runbook: each party is its own project, behind its own published port."""

import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import ip_network

from tests.containers.demo import agreed_round
from tests.containers.engine import Project, run, until
from tests.support import grid
from tieline.study.demo.parties import free_ports

LINK = {"id": "link", "kind": "dc", "from_region": "1", "from_bus": "102", "to_region": "2", "to_bus": "201"}
AGREED = {
    "regions": [{"id": "1"}, {"id": "2"}],
    "ties": [LINK | {"min_mw": -50, "max_mw": 50}],
    "horizon": {"start": "2100-01-01T00:00Z", "slot_minutes": 60, "slots": 3},
    "reference": {"flow_mw": {"link": [0, 0, 0]}, "angle_rad": {}},
}


def as_root(image, folder, program, *arguments):
    """The runbook's `chown` and `cp`, which the tests' own user may have no right to run."""
    mounted = ["--rm", "--network=none", "--user=0", f"--volume={folder}:{folder}"]
    run("docker", "run", *mounted, f"--entrypoint={program}", image, *arguments)


class Party(Project):
    """The coordinator, if it has no region."""

    def __init__(self, built, folder, address, region=None):
        self.folder, self._address, self._region = folder, address, region
        self._role = "region" if region else "coordinator"
        super().__init__("deploy/compose.party.yml", **built, ROLE=self._role, FOLDER=folder, PORT=address)
        folder.mkdir()
        (folder / "interconnection.json").write_text(json.dumps(AGREED))
        if region:
            (folder / "grid.m").write_text(grid.case_text([region]))
            (folder / "service.toml").write_text("workers = 1\n")

    def tieline(self, *arguments):
        return self.compose("run", "--rm", "-T", "party", *arguments)

    def make_keys(self):
        own = ["--region", self._region, "--case", "grid.m"] if self._region else []
        agreed = ["--interconnection", "interconnection.json", "--url", f"https://{self._address}"]
        told = self.tieline(self._role, "init", "/party", *own, *agreed)
        self.fingerprint = re.search(r"fingerprint (\w+)", told)[1]

    def trust_and_start(self, others):
        for other in others:
            card = f"{other.folder.name}-card.json"
            copied = [other.folder / "card.json", self.folder / card]
            as_root(self.variables["IMAGE"], self.folder.parent, "cp", "-p", *copied)
            self.tieline("keys", "trust", "/party", card, "--fingerprint", other.fingerprint)
        self.compose("up", "--detach")
        return self.container("party")


def test_parties_in_their_own_projects_join_trade_and_back_up(built, tmp_path):
    # The host's address on Docker's own bridge: every container reaches it, and no other machine does.
    bridge = json.loads(run("docker", "network", "inspect", "bridge"))[0]["IPAM"]["Config"][0]
    host = bridge.get("Gateway") or ip_network(bridge["Subnet"])[1]  # a new engine names no gateway
    coordinator, *members = projects = [
        Party(built, tmp_path / (region or "hub"), f"{host}:{port}", region)
        for region, port in zip((None, "1", "2"), free_ports(3), strict=True)
    ]

    with ExitStack() as stack:
        owner = f"{os.getuid()}:{os.getgid()}"
        stack.callback(as_root, built["IMAGE"], tmp_path, "chown", "-R", owner, tmp_path)
        for project in projects:
            stack.enter_context(project)
        as_root(built["IMAGE"], tmp_path, "chown", "-R", "10001:10001", *tmp_path.iterdir())
        with ThreadPoolExecutor() as pool:
            list(pool.map(Party.make_keys, projects))
            trusted = [members, [coordinator], [coordinator]]
            hub, *regions = parties = list(pool.map(Party.trust_and_start, projects, trusted))
        until(lambda: all(party.is_healthy() for party in parties), "health")

        assert hub.execute("tieline", "health", "/party") == "ready"
        until(lambda: [contact["fault"] for contact in hub.ask("/v1/regions")] == [None, None], "contact")
        coordinator.compose(
            "exec", "-T", "party", "tieline", "coordinator", "round", "/party", "--id", "first"
        )

        assert agreed_round(hub, regions, "first")["outcome"] == "traded"
        # Region 1's cheaper unit has room for all that the link carries.
        flow_mw = hub.ask("/v1/rounds/first/result")["schedule"]["flow_mw"]["link"]
        assert all(40 < flow <= 50.001 for flow in flow_mw)
        assert "Wrote" in regions[0].execute("tieline", "backup", "/party", "/party/backup.db")
    assert (members[0].folder / "backup.db").stat().st_size > 0
