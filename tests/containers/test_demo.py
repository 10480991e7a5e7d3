"""`docker compose up`, `stop` and `down`, and what each container can reach."""

import json
import time

import httpx

from tests.containers.demo import agreed_round
from tests.containers.engine import until
from tests.containers.image import size_mb
from tieline.shared.identity.keyring import pinned_context


def card_of(party):
    return json.loads(party.execute("cat", "/party/card.json"))


def test_up_becomes_healthy_trades_a_round_and_publishes_its_report(demo, built, record_property):
    record_property("The image", f"{size_mb(built['IMAGE']):.0f} MB")
    record_property("Its base", f"{size_mb(built['BASE_IMAGE']):.0f} MB")
    record_property("From `up` to the first round's report", f"{demo.up_seconds:.0f} s")
    until(lambda: all(party.is_healthy() for party in demo.parties), "health")
    status = agreed_round(demo.hub, demo.regions, "demo")

    assert (status["outcome"], status["absent"]) == ("traded", {})
    summary = json.loads(demo.published("summary.json"))
    assert summary["confirmed_saving"] > 0
    assert summary["schedule"] == demo.hub.ask("/v1/rounds/demo/result")["schedule"]
    assert all(tie in demo.published("report.html") for tie in summary["schedule"]["flow_mw"])
    assert "Round demo verifies" in demo.hub.execute("tieline", "verify", "/party", "demo")


def test_the_coordinators_port_shows_its_page_and_asks_for_the_token(demo):
    url, context = (
        f"https://127.0.0.1:{demo.coordinator_port}",
        pinned_context([card_of(demo.hub)["certificate"]]),
    )
    token = demo.hub.execute("cat", "/party/keys/operator.token")

    with httpx.Client(base_url=url, verify=context, trust_env=False, timeout=60) as client:
        assert "<html" in client.get("/").text
        assert client.get("/v1/rounds").status_code == 401
        assert client.get("/v1/rounds", headers={"Authorization": f"Bearer {token}"}).status_code == 200


def listening(container, port=8400):
    """By its name and by each of its addresses."""
    return [[host, port] for host in (container.service, *container.addresses().values())]


def test_a_region_reaches_the_coordinator_and_no_other_region(demo):
    services = {region: listening(region) for region in demo.regions}
    report = listening(demo.container("report"), 8401)  # it holds every offer

    for region, own in services.items():
        others = [address for other in services if other is not region for address in services[other]]
        until(lambda own=own: demo.hub.inside("reachable", own) == own, "the coordinator to reach it")
        until(lambda region=region: region.inside("reachable", [["coordinator", 8400]]), "the coordinator")
        assert region.inside("reachable", others + report) == []


def test_a_partys_secrets_and_grid_are_in_its_own_container_alone(demo):
    owners = {party.execute("cat", "/party/keys/operator.token"): party.service for party in demo.parties}
    horizon = demo.hub.round("demo")["horizon"]
    for region in demo.regions:
        units = region.ask(f"/v1/horizons/{horizon}/dispatch")["output_mw"]
        owners[json.dumps(max(units, key=len))] = region.service
        owners[region.execute("cat", "/party/grid.json")] = region.service
    assert len(owners) == 10

    for party in demo.parties:
        found = [bool(paths) for paths in party.inside("files_holding", list(owners))]
        assert found == [owner == party.service for owner in owners.values()], party.service

    volumes = [mount["Name"] for party in demo.parties for mount in party.inspect()["Mounts"]]
    assert volumes == [f"{demo.name}_{party.service}" for party in demo.parties]


def test_stop_ends_each_cleanly_and_a_second_up_keeps_keys_rounds_and_edits(demo, record_property):
    later_horizon = demo.add_horizon()
    cards, rounds = [card_of(party) for party in demo.parties], demo.hub.ask("/v1/rounds")
    demo.north.execute("sh", "-c", "echo '# edited' >> /party/region.toml")

    started = time.monotonic()
    demo.compose("stop")
    record_property("`stop`", f"{time.monotonic() - started:.0f} s")

    # Status 0 is a stop by its own hand: Docker kills a container that outlasts its grace period.
    for container in [*demo.parties, demo.container("report")]:
        assert container.inspect()["State"]["ExitCode"] == 0, container.service
    assert [party.events()[-1]["event"] for party in demo.parties] == ["stopped"] * 4

    demo.compose("down")
    demo.up()

    assert [card_of(party) for party in demo.parties] == cards
    assert demo.hub.ask("/v1/rounds") == rounds
    assert demo.north.execute("tail", "-1", "/party/region.toml") == "# edited"
    demo.hub.ask("/v1/rounds", {"id": "second-up", "horizon": later_horizon})
    assert agreed_round(demo.hub, demo.regions, "second-up")["outcome"] == "traded"
