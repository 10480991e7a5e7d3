"""Keys, seals, roles, and what a region will and will not answer."""

import hashlib
import time
from contextlib import closing

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from tests.support.cluster import PATIENCE_SECONDS, Speaker, refusal
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.identity.seals import SEAL_HEADER, Subject, sign
from tieline.shared.messages.protocol import COORDINATOR, Body, Decision, Proposal, Refusal
from tieline.shared.messages.schedule import Guidance, Prices, Schedule

OPEN = {"GET /", "GET /healthz", "GET /readyz"}
FOR_PEERS = {
    "region:1": {
        "GET /v1/rounds/{round_id}/offer",
        "POST /v1/rounds/{round_id}/proposal",
        "POST /v1/rounds/{round_id}/guidance",
        "PUT /v1/rounds/{round_id}/decision",
        "POST /v1/bulletin",
        "POST /v1/ledger/documents",
    },
    COORDINATOR: {"GET /v1/rounds/{round_id}/decision", "POST /v1/appeal"},
}


def resigned(cluster, sealed, key=None, **claims):
    keys = KeyFolder(cluster.coordinator.folder)
    key = key or load_pem_private_key(keys.signing_file(keys.card()).read_bytes(), None)
    return sign(sealed.seal.model_copy(update=claims), keys.card().fingerprint, key)


def proposal(speaker, day, more_mw=0.0):
    """The reference, with more on one DC tie."""
    part = day.part(day.reference, "1")
    tie = next(tie.id for tie in day.ties_of("1") if tie.kind == "dc")
    flow_mw = part.flow_mw | {tie: [value + more_mw for value in part.flow_mw[tie]]}
    offer = hashlib.sha256(speaker.ask("offer-request").content).hexdigest()
    return Proposal(offer=offer, schedule=Schedule(flow_mw=flow_mw, angle_rad=part.angle_rad))


def guidance(day, schedule, exchange=1):
    prices = Prices(
        export_per_mwh={tie.id: [30.0] * 3 for tie in day.ties_of("1")},
        angle_per_rad_hour={bus: [0.0] * 3 for bus in day.terminals_of("1")[1:]},
    )
    return Guidance(exchange=exchange, schedule=schedule, prices=prices)


@pytest.mark.parametrize("target", FOR_PEERS)
def test_each_role_is_refused_on_each_route_that_is_not_its_own(cluster, target):
    peer = "region:2" if target == COORDINATOR else COORDINATOR
    callers = {
        "anonymous": cluster.http(target),
        "another party's operator": cluster.http(target),
        "monitor": cluster.http(target, token_of="monitor"),
        "operator": cluster.http(target, token_of="operator"),
        "peer": cluster.http(target, certificate_of=peer),
    }
    callers["another party's operator"].headers["Authorization"] = (
        f"Bearer {cluster.keyrings[peer].tokens['operator']}"
    )
    paths = callers["anonymous"].get("/openapi.json").json()["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    own = {"monitor": {"GET /metrics"}, "operator": routes - FOR_PEERS[target], "peer": FOR_PEERS[target]}
    assert routes > FOR_PEERS[target] | OPEN
    names = {"round_id": "none", "horizon_id": "0" * 64, "number": 1, "order_id": "none", "cap_id": "none"}

    for role, client in callers.items():
        with closing(client):
            for route in routes:
                method, path = route.format(**names).split()
                response = client.request(method, path)
                code = refusal(response)[1] if response.is_error else None
                if route in OPEN | own.get(role, set()):
                    assert code not in ("forbidden", "unauthenticated"), (role, route)
                else:
                    expected = (403, "forbidden") if role in own else (401, "unauthenticated")
                    assert (response.status_code, code) == expected, (role, route)


def test_a_certificate_that_is_not_trusted_gets_no_connection(cluster):
    with (
        cluster.http("region:1", certificate_of="region:2") as neighbour,
        pytest.raises(httpx.TransportError),
    ):
        neighbour.get("/healthz")
    with pytest.raises(httpx.TransportError):
        httpx.get(cluster.urls["region:1"].replace("https", "http") + "/healthz", trust_env=False)


def test_the_coordinator_does_not_talk_to_a_server_with_another_certificate(cluster, day):
    with cluster.reconfigured(cluster.coordinator, peer_urls=f'{{"3": "{cluster.urls["region:2"]}"}}'):
        status = cluster.run_round(day)

    assert "certificate is not the trusted one" in status.absent["3"]
    cluster.assert_all_agree(status.id)


def test_a_genuine_seal_is_not_enough_without_the_certificate(cluster, speaker):
    with cluster.http("region:1") as speaker.http:
        assert refusal(speaker.ask("offer-request")) == (401, "unauthenticated")


def test_a_wrong_key_is_refused(cluster, speaker, tmp_path):
    sealed = speaker.sealed("offer-request")
    KeyFolder(tmp_path).create(COORDINATOR, "https://localhost:1")
    strangers = [
        Keyring(tmp_path, COORDINATOR),
        Keyring(tmp_path, COORDINATOR, insecure=True),
        cluster.keyrings["region:2"],
    ]

    for stranger in strangers:
        foreign = stranger.seal("offer-request", "region:1", speaker.subject, sealed.body)
        assert refusal(speaker.send(foreign)) == (401, "wrong-key")
    assert refusal(speaker.send(sealed, resigned(cluster, sealed, Ed25519PrivateKey.generate()))) == (
        401,
        "bad-signature",
    )
    assert refusal(speaker.http.get(f"/v1/rounds/{speaker.subject.round}/offer")) == (401, "unsigned")
    assert speaker.send(sealed).status_code == 200


def test_a_tampered_message_is_refused(speaker, day):
    sealed = speaker.sealed("proposal", proposal(speaker, day))

    changed = proposal(speaker, day, more_mw=1).model_dump_json().encode()

    assert refusal(speaker.send(sealed, content=changed)) == (401, "tampered")


def test_a_replayed_message_is_refused_even_after_a_crash(cluster, speaker):
    sealed = speaker.sealed("offer-request")
    assert speaker.send(sealed).status_code == 200

    assert refusal(speaker.send(sealed)) == (401, "replayed")
    cluster.kill(cluster.regions["1"])
    cluster.restart(cluster.regions["1"])
    assert refusal(speaker.send(sealed)) == (401, "replayed")


def test_an_expired_or_misdirected_message_is_refused(cluster, speaker):
    sealed, now = speaker.sealed("offer-request"), int(time.time())
    cases = [
        ({"exp": now - 1}, "expired"),
        ({"exp": now + 86_400}, "early"),
        ({"aud": "region:2"}, "misdirected"),
        ({"kind": "decision"}, "misdirected"),
        ({"iss": "region:2"}, "wrong-key"),
        ({"subject": speaker.subject.model_copy(update={"round": "another"})}, "misdirected"),
    ]

    for claims, code in cases:
        assert refusal(speaker.send(sealed, resigned(cluster, sealed, **claims))) == (401, code), claims


def test_a_round_is_bound_to_its_horizon(cluster, speaker, day):
    message = proposal(speaker, day)
    speaker.subject = Subject.of(speaker.subject.round, cluster.prepare())

    assert refusal(speaker.ask("proposal", message)) == (409, "mismatch")


def test_a_region_gets_its_own_part_of_a_decision_and_cannot_ask_as_another(cluster, day):
    status = cluster.run_round(day)

    def ask(signer):
        sealed = cluster.keyrings[signer].seal(
            "decision-request", COORDINATOR, Subject.of(status.id, day), Body.of(b"")
        )
        with cluster.http(COORDINATOR, certificate_of="region:1") as http:
            return http.get(f"/v1/rounds/{status.id}/decision", headers={SEAL_HEADER: sealed.token})

    decision = Decision.model_validate_json(ask("region:1").content)
    assert decision.schedule == day.part(cluster.operator.result(status.id).schedule, "1")
    assert refusal(ask("region:2")) == (401, "misdirected")


def test_a_region_confirms_only_inside_its_offer(speaker, day):
    assert speaker.ask("proposal", proposal(speaker, day)).json()["accepted"]

    answer = speaker.ask("proposal", proposal(speaker, day, more_mw=41)).json()

    assert answer == {
        "region": "1",
        "accepted": False,
        "cost_change": None,
        "reason": "the schedule lies outside its offer",
    }
    elsewhere = proposal(speaker, day).model_copy(update={"offer": "0" * 64})
    assert refusal(speaker.ask("proposal", elsewhere)) == (409, "unknown-offer")


def test_a_region_answers_a_bounded_number_of_proposals_and_repeats_are_free(speaker, day):
    answers = [speaker.ask("proposal", proposal(speaker, day, more_mw=step / 10)) for step in range(7)]

    assert [answer.status_code for answer in answers[:6]] == [200] * 6
    assert refusal(answers[6]) == (409, "limit")
    assert speaker.ask("proposal", proposal(speaker, day, more_mw=0.3)).content == answers[3].content


def test_a_region_joins_a_bounded_number_of_rounds(cluster, day):
    statuses = []
    for number in range(21):
        speaker = Speaker(cluster, "1", f"many-{number}", day)
        with speaker.http:
            statuses.append(speaker.ask("offer-request").status_code)

    assert statuses == [200] * 20 + [409]


def test_guidance_cannot_probe_the_model(speaker, day):
    unconfirmed = proposal(speaker, day, more_mw=1).schedule
    reference = day.part(day.reference, "1")

    assert refusal(speaker.ask("guidance", guidance(day, unconfirmed))) == (409, "not-promised")
    statuses = [speaker.ask("guidance", guidance(day, reference, n)).status_code for n in (1, 2, 3, 4)]
    assert statuses == [200, 200, 200, 409]


def test_only_a_promised_schedule_is_committed_and_only_once(cluster, speaker, day):
    message = proposal(speaker, day)
    commit, abort = (
        Decision(number=1, outcome="traded", schedule=message.schedule),
        Decision(number=1, outcome="reference"),
    )
    assert refusal(speaker.ask("decision", commit)) == (409, "not-promised")
    assert speaker.ask("proposal", message).json()["accepted"]
    with pytest.raises(Refusal, match="not decided yet"):
        cluster.operators["1"].remove_horizon(day.horizon_digest())

    assert [speaker.ask("decision", commit).json() for _ in range(2)] == [{"outcome": "traded"}] * 2
    assert refusal(speaker.ask("decision", abort)) == (409, "decided")
    assert refusal(speaker.ask("proposal", message)) == (409, "decided")


def test_new_forecasts_withdraw_the_offer_of_a_running_round(cluster, speaker, day):
    message = proposal(speaker, day)

    cluster.operators["1"].upload(cluster.upload("1", day, scale=1.05))
    cluster.operators["1"].wait_for_offer(day.horizon_digest(), PATIENCE_SECONDS)

    assert refusal(speaker.ask("proposal", message)) == (409, "withdrawn")
