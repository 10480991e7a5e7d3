"""docker-compose.yml as shipped, and what its parties hold."""

import itertools
import time

import httpx

from tests.containers.engine import Container, Project, until
from tieline.study.demo.parties import free_ports

REGIONS = ("north", "city", "south")


class Demo(Project):
    def __init__(self, built: dict[str, str]) -> None:
        self.coordinator_port, self.report_port = free_ports(2)
        self._days_later = itertools.count(2, 2)  # apart, so that no horizon starts from another
        super().__init__(
            "docker-compose.yml",
            **built,
            COORDINATOR_PORT=self.coordinator_port,
            REPORT_PORT=self.report_port,
        )

    def up(self) -> None:
        """Returns once the round's report can be opened."""
        started = time.monotonic()
        self.compose("up", "--detach")
        until(lambda: self.published("report.html"), "the report")
        self.up_seconds = time.monotonic() - started
        self.hub = self.container("coordinator")
        self.regions = [self.container(name) for name in REGIONS]
        self.north, self.city, self.south = self.regions
        self.parties = [self.hub, *self.regions]

    def published(self, name: str) -> str | None:
        try:
            reply = httpx.get(f"http://127.0.0.1:{self.report_port}/{name}", trust_env=False)
        except httpx.TransportError:
            return None
        return reply.raise_for_status().text

    def add_horizon(self) -> str:
        """One on which nothing is traded yet, with its offers built. It is short, to be quick.

        With the first round's base as its reference, a round has one proposal, and then the decision.
        """
        base = self.hub.ask("/v1/rounds/demo/result")["base"]["schedule"]
        days_later = next(self._days_later)
        (horizon,) = {party.inside("add_horizon", days_later, 2, base) for party in self.parties}

        def has_offer(region: Container) -> bool:
            status = region.ask(f"/v1/horizons/{horizon}")
            assert status["state"] != "failed", status
            return status["state"] == "ready"

        until(lambda: all(map(has_offer, self.regions)), "the offers")
        return horizon

    def region_networks(self) -> list[str]:
        return [f"{self.name}_{name}" for name in REGIONS]


def agreed_round(hub: Container, regions: list[Container], round_id: str) -> dict:
    """Waits until the round is over, and checks that all hold its outcome and the same flows in force."""
    hub.wait_for_round(round_id, "done")
    status = hub.round(round_id)
    flow_mw = hub.ask(f"/v1/rounds/{status['round_in_force'] or round_id}/result")["schedule"]["flow_mw"]
    held = set()
    for region in regions:
        own = region.ask(f"/v1/horizons/{status['horizon']}/schedule")
        assert region.round(round_id)["state"] == status["outcome"]
        assert (own["round"], own["rounds_in_doubt"]) == (status["round_in_force"], [])
        assert own["schedule"]["flow_mw"].items() <= flow_mw.items()
        held |= own["schedule"]["flow_mw"].keys()
    assert held == flow_mw.keys()
    return status
