"""Bad and oversized input over HTTP gets a refusal that names the cause."""

import json
import socket
from urllib.parse import urlsplit

import pytest

from tests.support.cluster import refusal, until
from tieline.shared.http.gate import Caller, RateLimit
from tieline.shared.identity.keyring import pinned_context
from tieline.shared.messages.protocol import COORDINATOR
from tieline.shared.messages.wire import MAX_SLOTS, MAX_TIES

JSON = {"Content-Type": "application/json"}


def with_flow(content, values):
    tie = next(iter(content["reference"]["flow_mw"]))
    return content | {
        "reference": content["reference"] | {"flow_mw": content["reference"]["flow_mw"] | {tie: values}}
    }


@pytest.mark.parametrize("target", [COORDINATOR, "region:1"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: with_flow(c, [float("nan")] * 3), "finite number"),
        (lambda c: with_flow(c, [float("-inf")] * 3), "finite number"),
        (lambda c: with_flow(c, [0.0]), "has 1 values for 3 slots"),
        (lambda c: with_flow(c, [[0.0]] * 3), "valid number"),
        (
            lambda c: c | {"horizon": c["horizon"] | {"slots": MAX_SLOTS + 1}},
            f"less than or equal to {MAX_SLOTS}",
        ),
        (lambda c: c | {"horizon": c["horizon"] | {"start": "2100-01-01T00:00"}}, "timezone"),
        (lambda c: c | {"ties": c["ties"][:1] * (MAX_TIES + 1)}, f"at most {MAX_TIES}"),
        (lambda c: c | {"format": 2}, "format"),
        (lambda c: c | {"\ud800 colour": 1}, "body"),
    ],
)
def test_a_bad_interconnection_is_refused_with_its_cause(cluster, target, spoil, cause):
    content = spoil(cluster.interconnection.model_dump(mode="json"))
    body = content if target == COORDINATOR else {"interconnection": content}

    with cluster.http(target, token_of="operator") as http:
        response = http.post("/v1/horizons", content=json.dumps(body), headers=JSON)

    assert refusal(response) == (422, "invalid")
    assert cause in " ".join(response.json()["faults"])


@pytest.mark.parametrize("content", [b"", b"{", b"\xff\xfe\xfd", b"[" * 100_000, b"9" * 10_000])
def test_a_body_that_is_not_json_is_refused(cluster, content):
    with cluster.http(COORDINATOR, token_of="operator") as http:
        assert refusal(http.post("/v1/rounds", content=content, headers=JSON)) in (
            (400, "unreadable"),
            (422, "invalid"),
        )


@pytest.mark.parametrize(
    ("flow_mw", "cause"),
    [
        ([float("nan")] * 3, "finite number"),
        ([0.0], "has 1 values for 3 slots"),
        ([0.0] * 3_000, "at most 2016"),
    ],
)
def test_a_signed_but_misshapen_proposal_is_refused(speaker, day, flow_mw, cause):
    speaker.ask("offer-request")
    part = day.part(day.reference, "1").model_dump()
    part["flow_mw"][day.ties_of("1")[0].id] = flow_mw

    response = speaker.ask("proposal", json.dumps({"offer": "0" * 64, "schedule": part}).encode())

    assert refusal(response) == (422, "invalid") and cause in response.text


@pytest.mark.parametrize(
    ("header", "body", "status"),
    [
        ("Content-Length: 5000000000", b"", b"413"),
        ("Transfer-Encoding: chunked", b"f4241\r\n" + b" " * 1_000_001 + b"\r\n", b"413"),
        ("Content-Length: 9\r\nContent-Encoding: gzip", b"", b"415"),
    ],
    ids=["declared", "chunked", "compressed"],
)
def test_a_large_body_is_refused_before_it_has_all_arrived(cluster, header, body, status):
    keyring, port = cluster.keyrings["region:1"], urlsplit(cluster.urls["region:1"]).port
    token = keyring.tokens["operator"]
    head = f"POST /v1/horizons HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n{header}"

    with pinned_context([keyring.card.certificate]).wrap_socket(
        socket.create_connection(("127.0.0.1", port), 60)
    ) as tls:
        tls.sendall(head.encode() + b"\r\n\r\n" + body)
        assert tls.recv(4_096).split()[1] == status


def test_a_caller_that_asks_too_often_is_slowed_and_no_other(cluster):
    with (
        cluster.reconfigured(cluster.coordinator, requests_per_second=1),
        cluster.http(COORDINATOR, token_of="monitor") as eager,
    ):
        refused = [response for response in (eager.get("/metrics") for _ in range(30)) if response.is_error]

        assert refusal(refused[0]) == (429, "too-fast") and refused[0].headers["Retry-After"] == "1"
        with cluster.http(COORDINATOR, certificate_of="region:1") as other:
            assert other.get("/healthz").status_code == 200
        until(lambda: eager.get("/metrics").is_success, "the allowance to return")


def test_the_rate_limit_allows_a_burst_and_then_its_rate():
    limit, caller = RateLimit(per_second=10), Caller("operator", "operator")

    assert sum(limit.admits(caller, 0.0) for _ in range(100)) == 20
    assert sum(limit.admits(caller, 0.5) for _ in range(100)) == 5
    assert sum(limit.admits(caller, 1e6) for _ in range(100)) == 20
