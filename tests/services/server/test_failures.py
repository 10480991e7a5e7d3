"""A failure of a region's service is tried again, and never passes for a fact about its grid."""

import os
from contextlib import ExitStack

import pytest

from tests.support import grid
from tests.support.cluster import until
from tieline.services.server.round import jobs
from tieline.services.server.round.participant import Participant
from tieline.services.server.routes.app import region_app
from tieline.services.server.service import RegionService
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.errors import InfeasibleError, InputError, ProofError, SolverError
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import Subject
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal
from tieline.shared.runtime.workers import WorkerLost, Workers, is_finding
from tieline.study.demo import split_study

pytestmark = pytest.mark.service


def die(tries, times):
    with tries.open("a") as file:
        file.write("x")
    return "done" if len(tries.read_text()) > times else os._exit(1)


def fail(kind):
    raise kind("why")


def test_a_job_outlives_one_worker_and_each_failure_keeps_its_kind(tmp_path):
    workers = Workers(1, __name__, "region:1", "error", tmp_path / "log")
    try:
        assert workers.run("die", tmp_path / "once", 1, timeout_seconds=120) == "done"
        with pytest.raises(WorkerLost):
            workers.run("die", tmp_path / "not again", 1, timeout_seconds=120, repeatable=False)
        for kind in (InputError, InfeasibleError, ProofError, ZeroDivisionError):
            with pytest.raises((InputError, InfeasibleError, SolverError)) as failed:
                workers.run("fail", kind, timeout_seconds=120)
            assert is_finding(failed.value) == (kind in (InputError, InfeasibleError))
    finally:
        workers.close()


class Flaky:
    """Runs the jobs in this process, but for those that are told to fail."""

    def __init__(self):
        self.failing, self.tries = {}, []

    def run(self, job, *arguments, **_):
        self.tries.append(job)
        if job in self.failing:
            raise self.failing[job]
        return getattr(jobs, job)(*arguments)

    def warm_up(self):
        pass

    close = warm_up


@pytest.fixture
def region(tmp_path, monkeypatch):
    for module in ("round.builder", "timeline.review"):
        monkeypatch.setattr(f"tieline.services.server.{module}.LOOK_SECONDS", 0.02)
    monkeypatch.setattr("tieline.shared.runtime.backoff.FIRST_PAUSE_SECONDS", 0.02)
    _, folders = split_study(grid.write_study(tmp_path / "study", ["1", "2"]), tmp_path / "parties")
    service = RegionService(
        folders["region:1"], RegionServiceSettings(workers=1, outbox="out"), insecure=True
    )
    service.workers = Flaky()
    monkeypatch.setattr(
        "tieline.services.server.timeline.sync.TimelineSync._appeal_as_needed", lambda _: None
    )
    region_app(service)
    with ExitStack() as stack:
        stack.callback(service.store.close)
        stack.callback(service.stop)
        yield service


def codes(service):
    return {notice.code for notice in service.notices()} - {"disk-low"}


def test_a_dispatch_that_fails_is_unknown_and_not_undeliverable_until_a_retry_finds_it(region):
    agreed, outputs = region.interconnection, region.folder / "out/dispatch.csv"
    region.start()
    before = region.dispatch(region.interconnection.horizon_digest())

    region.workers.failing["dispatch"] = WorkerLost("it died")
    region.upload(
        Upload(
            interconnection=agreed,
            tables=Tables(load=[Table(text=grid.load_table(agreed.horizon, ["1"], 1.05))]),
        )
    )
    until(lambda: codes(region) == {"dispatch-failed"}, "the warning")
    with pytest.raises(Refusal, match="tries again: it died") as refused:
        region.dispatch(agreed.horizon_digest())  # the old one is not from the newest data
    until(lambda: outputs.read_text().count("no dispatch") == 3, "the outbox")
    assert refused.value.code == "no-dispatch" and region.store.shortfalls.all() == []

    region.workers.failing.clear()
    until(lambda: not codes(region), "the retry")
    assert region.dispatch(agreed.horizon_digest()) != before


def test_a_build_that_fails_is_tried_again_unless_the_data_are_to_blame(region, monkeypatch):
    horizon_id, workers = region.interconnection.horizon_digest(), region.workers
    workers.failing["build_offer"] = SolverError("it ran out of time")
    region.start()
    until(lambda: workers.tries.count("build_offer") >= 2, "a second try")

    monkeypatch.setattr(region.builder._backoff, "is_due", lambda _: False)
    keys, participant = Keyring(region.folder, COORDINATOR, insecure=True), Participant(region)

    def ask(round_id):
        request = keys.seal(
            "offer-request", "region:1", Subject.of(round_id, region.interconnection), Body.of(b"")
        )
        until(lambda: participant.offer(request), "an answer")

    with pytest.raises(Refusal, match="its service failed") as refused:
        ask("first")
    assert refused.value.code == "failed"
    assert "nothing about the grid" in next(n.advice for n in region.notices() if n.code == "no-offer")

    workers.failing["build_offer"] = InfeasibleError("the load is too high")
    with pytest.raises(Refusal, match="it has no offer"):
        ask("second")  # each round gets a try, however long the pause is
    tries = workers.tries.count("build_offer")
    with pytest.raises(Refusal, match="it has no offer"):
        ask("third")
    assert (workers.tries.count("build_offer"), region.horizon(horizon_id).error) == (
        tries,
        "the load is too high",
    )
