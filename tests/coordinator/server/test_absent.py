"""Regions that are slow, down or wrong. The others still trade."""

import gzip
import json
import threading
from dataclasses import replace

import jwt
import pytest
from pytest import approx

from tests.support.cluster import PATIENCE_SECONDS
from tests.support.relay import Reply, let_through
from tieline.services.inputs.forecast.stated import Forecast
from tieline.shared.identity.seals import REPLY_TO, SEAL_HEADER, Seal
from tieline.shared.messages.protocol import COORDINATOR, Body
from tieline.shared.messages.schedule import Confirmation


def assert_traded_without(cluster, status, day, region, reason):
    result = cluster.operator.result(status.id)
    assert result.status == "traded" and result.confirmed_saving > 100
    assert list(result.absent) == [region] and reason in result.absent[region]
    for tie in day.ties_of(region):
        assert result.schedule.flow_mw[tie.id] == approx(day.reference.flow_mw[tie.id], abs=2e-3)


def signed_by(cluster, party, request, reply, content):
    """The reply with other content, properly signed."""
    asked = Seal.model_validate(
        jwt.decode(request.headers[SEAL_HEADER.lower()], options={"verify_signature": False})
    )
    sealed = cluster.keyrings[party].seal(
        REPLY_TO[asked.kind], COORDINATOR, asked.subject, Body.of(content), asked.jti
    )
    return reply.with_content(sealed.body.content(), sealed.token)


def at_step(step, change):
    def rule(request, forward):
        reply = forward()
        return change(request, reply) if request.step == step and reply.status == 200 else reply

    return rule


def test_a_region_that_is_down_is_tried_a_bounded_number_of_times(cluster, day):
    cluster.kill(cluster.regions["3"])

    status = cluster.run_round(day)

    assert_traded_without(cluster, status, day, "3", "(2 attempts)")
    assert sum(request.step == "offer" for request, _ in cluster.relays["3"].traffic) == 2
    assert [contact.region for contact in cluster.operator.regions() if contact.fault] == ["3"]
    cluster.restart(cluster.regions["3"])
    cluster.assert_all_agree(status.id)


def test_a_slow_region_is_left_at_its_deadline(cluster, day):
    over = threading.Event()

    def dawdle(request, forward):
        return None if request.step == "offer" and over.wait(PATIENCE_SECONDS) else forward()

    cluster.relays["3"].rule = dawdle
    with cluster.reconfigured(cluster.coordinator, offer_seconds=4):
        status = cluster.run_round(day)
    over.set()

    assert_traded_without(cluster, status, day, "3", "no answer within 4 s")
    cluster.assert_all_agree(status.id)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda offer: "no offer", "malformed offer"),
        (lambda offer: offer | {"anchor": [[float("nan")]]}, "finite number"),
        (lambda offer: offer | {"anchor": offer["anchor"][1:]}, "anchor must be"),
        (lambda offer: offer | {"anchor": [[0.0]] * 20_001}, "at most 20000"),
        (lambda offer: offer | {"horizon_digest": "0" * 64}, "another horizon"),
        (lambda offer: offer | {"interconnection_digest": "0" * 64}, "another interconnection"),
        (lambda offer: offer | {"region": "2"}, "from region 2"),
    ],
)
def test_a_signed_but_malformed_offer_is_named(cluster, day, spoil, reason):
    def change(request, reply):
        return signed_by(
            cluster, "region:3", request, reply, json.dumps(spoil(json.loads(reply.content))).encode()
        )

    cluster.relays["3"].rule = at_step("offer", change)
    status = cluster.run_round(day)

    assert_traded_without(cluster, status, day, "3", reason)
    cluster.assert_all_agree(status.id)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda c, request, reply: reply.with_content(reply.content + b" "), "not the one that was signed"),
        (
            lambda c, request, reply: reply.with_content(reply.content, "none"),
            "not signed with a trusted key",
        ),
        (lambda c, request, reply: signed_by(c, "region:2", request, reply, reply.content), "another sender"),
        (
            lambda c, request, reply: replace(reply, body=gzip.compress(b" " * 5_000_000)),
            "larger than the limit",
        ),
        (lambda c, request, reply: replace(reply, body=reply.body[:-9]), "not valid gzip"),
        (lambda c, request, reply: Reply(500, {}, b"<h1>Oops</h1>"), "HTTP status 500"),
    ],
)
def test_an_offer_spoilt_on_the_way_is_refused(cluster, day, change, reason):
    cluster.relays["3"].rule = at_step("offer", lambda request, reply: change(cluster, request, reply))

    assert_traded_without(cluster, cluster.run_round(day), day, "3", reason)


def test_an_offer_replayed_from_an_earlier_round_is_refused_and_that_round_stays_in_force(cluster, day):
    first = cluster.run_round(day)
    old = next(reply for request, reply in cluster.relays["3"].traffic if request.step == "offer")
    cluster.relays["3"].rule = at_step("offer", lambda request, reply: old)

    second = cluster.run_round(day)

    assert "signed for another round" in second.absent["3"]
    assert (second.outcome, second.round_in_force) == ("reference", first.id)
    assert f"round {first.id} stays in force" in second.reason
    cluster.assert_all_agree(second.id)


def test_a_region_that_falls_silent_after_offering_is_left_out(cluster, day):
    cluster.relays["3"].rule = at_step("proposal", lambda request, reply: None)

    status = cluster.run_round(day)

    assert_traded_without(cluster, status, day, "3", "no confirmation")
    cluster.assert_all_agree(status.id)


def test_a_refusal_leaves_everyone_at_the_reference(cluster, day):
    no = Confirmation(region="3", accepted=False, reason="not today\x1b[2J")
    cluster.relays["3"].rule = at_step(
        "proposal", lambda q, reply: signed_by(cluster, "region:3", q, reply, no)
    )

    status = cluster.run_round(day)

    assert (status.outcome, status.reason) == ("reference", "region 3 refused: not today [2J")
    cluster.assert_all_agree(status.id)


def test_a_region_without_the_horizon_or_with_other_ties_is_named(cluster):
    day = cluster.prepare(regions=["1", "2"])
    assert_traded_without(cluster, cluster.run_round(day), day, "3", "no forecast for this horizon")

    day = cluster.prepare(regions=["1", "2"])
    derated = day.model_copy(
        update={"ties": [*day.ties[:-1], day.ties[-1].model_copy(update={"max_mw": 30.0})]}
    )
    cluster.operators["3"].upload(cluster.upload("3", derated))
    assert_traded_without(cluster, cluster.run_round(day), day, "3", "for another interconnection")


def test_why_a_region_has_no_offer_stays_with_its_operator(cluster):
    day = cluster.prepare(regions=["1", "2"])
    too_slow = {
        "unit_ramp_mw_per_minute": [0.1] * 3,
        "unit_min_mw": [17, 300, 17],
        "unit_max_mw": [20, 330, 330],
    }
    stuck = Forecast(series={quantity: {"Hidden3Base": values} for quantity, values in too_slow.items()})
    cluster.operators["3"].upload(cluster.upload("3", day, forecast=stuck))

    status = cluster.run_round(day)

    assert_traded_without(cluster, status, day, "3", "")
    assert status.absent["3"] == "it refused: it has no offer for this horizon"
    private = cluster.operators["3"].horizon(day.horizon_digest()).error
    assert "slot" in private
    assert private.splitlines()[0] not in cluster.regions["3"].log_file.read_text()


def test_with_no_reference_an_absent_region_fails_the_round(cluster):
    day = cluster.next_day()
    day = cluster.prepare(day.for_horizon(day.horizon, None), regions=["1", "2"])

    status = cluster.run_round(day)

    assert status.outcome == "failed" and "region 3" in status.reason
    assert cluster.operators["1"].round(status.id).state == "failed"


def test_a_round_past_its_time_limit_is_stopped_and_trades_nothing(cluster, day):
    over = threading.Event()
    cluster.relays["3"].rule = at_step(
        "proposal", lambda request, reply: over.wait(PATIENCE_SECONDS) and None
    )

    with cluster.reconfigured(cluster.coordinator, round_seconds=2):
        status = cluster.run_round(day)
    over.set()

    assert status.outcome == "reference" and "limit of 2 s" in status.reason
    cluster.relays["3"].rule = let_through
    cluster.assert_all_agree(status.id)
