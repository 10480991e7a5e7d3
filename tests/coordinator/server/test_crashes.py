"""kill -9 of the coordinator, and of a region, at every step of a round."""

import threading

import psutil
import pytest

from tests.support.cluster import PATIENCE_SECONDS, until, workers_of
from tests.support.relay import let_through
from tieline.shared.messages.protocol import COORDINATOR, region_of

STEPS = ["offer", "proposal", "guidance", "decision"]


@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize(
    ("party", "step"),
    [(party, step) for n, step in enumerate(STEPS) for party in (COORDINATOR, f"region:{1 + n % 3}")],
)
def test_all_parties_agree_after_a_kill_and_a_restart(cluster, day, party, step, moment):
    """Before: the request is lost, and a region stays down. After: the answer is lost, and it is back."""
    victim, killed = cluster.parties[party], threading.Event()
    back_at_once = party != COORDINATOR and moment == "after"

    def strike(request, forward):
        if request.step != step or "/crash-" not in request.path or killed.is_set():
            return forward()
        if moment == "after" and (reply := forward()).status == 202:
            return reply
        cluster.kill(victim)
        if back_at_once:
            cluster.restart(victim)
        killed.set()
        return None

    cluster.relays["1" if party == COORDINATOR else region_of(party)].rule = strike
    round_id = f"crash-{region_of(party)}-{step}-{moment}"
    cluster.operator.start_round(day.horizon_digest(), refine=int(step == "guidance"), round_id=round_id)
    assert killed.wait(PATIENCE_SECONDS)
    if party != COORDINATOR:
        cluster.operator.wait_for_round(round_id, PATIENCE_SECONDS)
    if not back_at_once:
        cluster.restart(victim)

    cluster.assert_all_agree(round_id)
    status = cluster.operator.round(round_id)
    assert status.outcome == ("reference" if party == COORDINATOR and step != "decision" else "traded")
    missed_it = party != COORDINATOR and moment == "before" and step in ("offer", "proposal")
    assert list(status.absent) == [region_of(party)] * missed_it


def test_a_queued_round_survives_the_coordinator_and_its_workers_do_not(cluster, day):
    reached, release = threading.Event(), threading.Event()

    def hold(request, forward):
        reached.set()
        release.wait(PATIENCE_SECONDS)
        return forward()

    cluster.relays["1"].rule = hold
    running, queued = (cluster.operator.start_round(day.horizon_digest()).id for _ in range(2))
    assert reached.wait(PATIENCE_SECONDS)
    workers = psutil.Process(cluster.coordinator.process.pid).children(recursive=True)

    cluster.kill(cluster.coordinator)
    release.set()

    assert workers
    until(lambda: not any(map(_is_alive, workers)), "the workers to end")
    cluster.restart(cluster.coordinator)
    assert cluster.operator.wait_for_round(queued, PATIENCE_SECONDS).outcome == "traded"
    assert "stopped before it had decided" in cluster.operator.round(running).reason
    cluster.assert_all_agree(running)


def test_an_acknowledged_upload_is_built_after_a_kill(cluster):
    region, operator, day = cluster.regions["3"], cluster.operators["3"], cluster.next_day()
    workers = workers_of(region.process.pid)
    for worker in workers:
        worker.suspend()
    assert operator.upload(cluster.upload("3", day)).state in ("queued", "building")

    cluster.kill(region)
    for worker in filter(_is_alive, workers):
        worker.kill()
    cluster.restart(region)

    assert operator.wait_for_offer(day.horizon_digest(), PATIENCE_SECONDS).revision == 1


def test_a_region_in_doubt_asks_the_coordinator_for_the_decision(cluster, day):
    operator = cluster.operators["2"]
    cluster.relays["2"].rule = lambda request, forward: None if request.step == "decision" else forward()
    status = cluster.run_round(day)
    held = operator.schedule(status.horizon)
    assert (status.state, list(status.undelivered)) == ("resending", ["2"])
    assert (held.round, held.rounds_in_doubt) == (None, [status.id])

    cluster.restart(cluster.regions["2"])

    until(lambda: operator.schedule(status.horizon).round == status.id, "the region's own inquiry")
    cluster.relays["2"].rule = let_through
    cluster.assert_all_agree(status.id)


def test_a_solver_that_dies_costs_one_round_and_no_more(cluster, day):
    def kill_the_workers(request, forward):
        if request.step == "proposal":
            for worker in workers_of(cluster.coordinator.process.pid):
                worker.kill()
        return forward()

    cluster.relays["1"].rule = kill_the_workers
    status = cluster.run_round(day)
    cluster.relays["1"].rule = let_through

    assert status.outcome == "reference" and "ended early" in status.reason
    cluster.assert_all_agree(status.id)
    assert cluster.run_round(day).outcome == "traded"


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
