"""Parties are cut off or killed at a chosen step of a round, and all end with the same decision.

No step is hit by luck: while South's solvers are frozen, the round waits for South's confirmation.
"""

import secrets
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.containers.demo import agreed_round
from tests.containers.engine import CommandError, until

IDLE_CONNECTION_SECONDS = 8  # a service closes one after five, and holds a request for up to two


@pytest.fixture
def round_id():
    return f"fault-{secrets.token_hex(4)}"


def has_sent_its_promise(region, round_id):
    return any(
        (event.get("round"), event.get("status")) == (round_id, 200) and event["route"].endswith("/proposal")
        for event in region.events()
    )


@contextmanager
def held_before_the_decision(demo, round_id):
    """Starts a round. Within the block North and City have promised, and South has yet to answer."""
    horizon = demo.add_horizon()
    with demo.south.frozen("solvers"):
        demo.hub.ask("/v1/rounds", {"id": round_id, "horizon": horizon})
        for region in (demo.north, demo.city):
            until(lambda region=region: has_sent_its_promise(region, round_id), "a promise")
        until(lambda: demo.south.round(round_id)["proposals"], "South's proposal")
        yield


def assert_in_doubt(region, round_id):
    status = region.round(round_id)
    assert status["state"] == "promised"
    assert region.ask(f"/v1/horizons/{status['horizon']}")["rounds_in_doubt"] == [round_id]


def assert_all_traded(demo, round_id):
    status = agreed_round(demo.hub, demo.regions, round_id)
    assert (status["outcome"], status["absent"], status["round_in_force"]) == ("traded", {}, round_id)


@contextmanager
def decided_without_telling_north(demo, round_id):
    with ExitStack() as cut:
        with held_before_the_decision(demo, round_id):
            cut.enter_context(demo.north.cut_off())
        demo.city.wait_for_round(round_id, "traded")
        demo.south.wait_for_round(round_id, "traded")
        until(lambda: list(demo.hub.round(round_id)["undelivered"]) == ["North"], "the others' receipts")
        yield


def decision_under_way_to_north(demo, round_id, stack):
    """Leaves North's service frozen until `stack` closes, with the coordinator's call to it open."""
    (address,) = demo.north.addresses().values()
    with held_before_the_decision(demo, round_id):
        stack.enter_context(demo.north.frozen("service"))
    demo.city.wait_for_round(round_id, "traded")
    until(lambda: demo.hub.inside("is_calling", address), "the call to North")


def test_a_region_cut_off_before_it_offers_leaves_the_earlier_schedule_in_force(demo, round_id):
    with demo.north.cut_off():
        demo.hub.ask("/v1/rounds", {"id": round_id, "horizon": demo.hub.round("demo")["horizon"]})
        demo.hub.wait_for_round(round_id, "resending")
        assert demo.north.round(round_id) == {}

    status = agreed_round(demo.hub, demo.regions, round_id)
    assert (list(status["absent"]), status["round_in_force"]) == (["North"], "demo")


def test_a_region_cut_off_after_it_promises_is_in_doubt_until_it_hears(demo, round_id):
    with decided_without_telling_north(demo, round_id):
        assert_in_doubt(demo.north, round_id)

    assert_all_traded(demo, round_id)


def test_a_region_cut_off_while_the_decision_is_sent_gets_it_later(demo, round_id):
    with ExitStack() as frozen:
        decision_under_way_to_north(demo, round_id, frozen)
        with demo.north.cut_off():
            frozen.close()
            assert_in_doubt(demo.north, round_id)

    assert_all_traded(demo, round_id)


def test_a_coordinator_cut_off_before_the_offers_trades_nothing(demo, round_id):
    with demo.hub.cut_off(*demo.region_networks()):
        demo.hub.ask("/v1/rounds", {"id": round_id, "horizon": demo.hub.round("demo")["horizon"]})
        demo.hub.wait_for_round(round_id, "resending")

    status = agreed_round(demo.hub, demo.regions, round_id)
    assert (status["absent"].keys(), status["round_in_force"]) == ({"North", "City", "South"}, "demo")


def test_a_coordinator_cut_off_after_the_promises_releases_them(demo, round_id):
    with ExitStack() as cut:
        with held_before_the_decision(demo, round_id), demo.hub.frozen("service"):
            # This only saves time: a call on a connection that is still open fails after half a minute.
            time.sleep(IDLE_CONNECTION_SECONDS)
            cut.enter_context(demo.hub.cut_off(*demo.region_networks()))
        demo.hub.wait_for_round(round_id, "resending")
        demo.south.wait_for_round(round_id, "promised")
        for region in demo.regions:
            assert_in_doubt(region, round_id)

    status = agreed_round(demo.hub, demo.regions, round_id)
    assert (status["outcome"], status["round_in_force"]) == ("reference", None)


def test_a_coordinator_cut_off_while_the_decision_is_sent_delivers_it_later(demo, round_id):
    with ExitStack() as frozen:
        decision_under_way_to_north(demo, round_id, frozen)
        with demo.hub.cut_off(*demo.region_networks()):
            frozen.close()
            assert_in_doubt(demo.north, round_id)

    assert_all_traded(demo, round_id)


def test_killed_containers_come_back_with_the_promise_and_the_decision(demo, round_id):
    with decided_without_telling_north(demo, round_id):
        demo.hub.docker("kill")
        restarts = demo.north.inspect()["RestartCount"]
        with suppress(CommandError):  # the container may end before the command does
            demo.north.inside("signal_service", "SIGKILL")
        demo.hub.docker("start")  # Docker leaves a container down that its user killed
        until(lambda: demo.north.inspect()["RestartCount"] > restarts, "Docker to restart North")
        until(lambda: demo.north.is_healthy() and demo.hub.is_healthy(), "both to be back")

        assert_in_doubt(demo.north, round_id)
        assert demo.hub.round(round_id)["outcome"] == "traded"

    assert_all_traded(demo, round_id)
    assert f"Round {round_id} verifies" in demo.north.execute("tieline", "verify", "/party", round_id)
