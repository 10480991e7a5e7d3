"""Schemathesis on both OpenAPI specifications, as the caller that each route is for."""

import re
from contextlib import ExitStack

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import CHECKS, load_all_checks

from tests.support.cluster import PATIENCE_SECONDS, until
from tieline.shared.http.peers import ROUTES, ROUTES_BETWEEN_ROUNDS
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.identity.seals import BETWEEN_ROUNDS, SEAL_HEADER, Subject
from tieline.shared.messages.protocol import COORDINATOR, Body

EXAMPLES = 8  # a route, of valid and of invalid requests each
KINDS = {route: kind for kind, route in (ROUTES | ROUTES_BETWEEN_ROUNDS).items()}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.mark.parametrize(("target", "peer"), [("region:3", COORDINATOR), (COORDINATOR, "region:3")])
def test_no_request_gets_a_server_error(cluster, day, tmp_path, stack, target, peer):
    decided = cluster.run_round(day).id
    cluster.operator.add_horizon(cluster.next_day())  # with no forecasts, so that rounds on it end at once
    keyring = cluster.keyrings[peer]
    (trusted := tmp_path / "server.pem").write_text(cluster.keyrings[target].card.certificate)
    certificate = str(KeyFolder(cluster.parties[peer].folder).tls_file(keyring.card))
    with cluster.http(target) as http:
        schema = schemathesis.openapi.from_dict(http.get("/openapi.json").json())
    load_all_checks()
    checks = CHECKS.get_by_names(
        ["not_a_server_error", "status_code_conformance", "response_schema_conformance"]
    )
    statuses = {}
    # A connection each, since a certificate belongs to one, and a handshake costs more than most requests.
    peers, operators = (stack.enter_context(requests.Session()) for _ in range(2))

    def as_operator(request):
        request.headers["Authorization"] = f"Bearer {cluster.keyrings[target].tokens['operator']}"
        return request

    def as_peer(request):
        found = re.search(r"/rounds/([A-Za-z0-9][A-Za-z0-9_-]{0,63})/(\w+)", request.path_url)
        if kind := KINDS.get((request.method, found[2] if found else request.path_url)):
            content = request.body.encode() if isinstance(request.body, str) else request.body or b""
            subject = Subject.of(found[1], day) if found else BETWEEN_ROUNDS
            request.headers[SEAL_HEADER] = keyring.seal(kind, target, subject, Body.of(content)).token
        return request

    def fuzz(operation, mode):
        is_peers = "operator" not in operation.definition.raw["tags"]
        caller = {"auth": as_operator, "session": operators}
        if is_peers:
            caller = {"auth": as_peer, "cert": certificate, "session": peers}

        @settings(
            max_examples=EXAMPLES,
            deadline=None,
            derandomize=True,
            database=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(case=operation.as_strategy(generation_mode=mode), existing=st.booleans())
        def send(case, existing):
            if existing and case.method != "DELETE":  # or nearly every request would end at a 404
                known = {
                    "round_id": "fuzzed" if target != COORDINATOR else decided,
                    "horizon_id": day.horizon_digest(),
                }
                case.path_parameters = {
                    name: known.get(name, drawn) for name, drawn in (case.path_parameters or {}).items()
                }
            if operation.path in ("/v1/caps", "/v1/suspension") and isinstance(case.body, dict):
                case.body["start"] = case.body.get("start") or "8000-01-01T00:00Z"  # or each starts rounds
            response = case.call(
                base_url=cluster.urls[target], verify=str(trusted), timeout=PATIENCE_SECONDS, **caller
            )
            statuses.setdefault(operation.label, set()).add(response.status_code)
            case.validate_response(response, checks=checks)

        send()

    def lift_its_caps():  # or they would hold in the tests that share these services
        own = cluster.operators["3"]
        for cap in own.controls().caps:
            own.lift(cap.id)

    stack.callback(lift_its_caps)
    operations = [found.ok() for found in schema.get_all_operations()]
    for operation in operations:
        fuzz(operation, GenerationMode.POSITIVE)
        if "{" in operation.path or operation.method != "get":
            fuzz(operation, GenerationMode.NEGATIVE)

    assert len(statuses) == len(operations) > 10
    assert [label for label, seen in statuses.items() if seen <= {401, 403}] == []
    until(
        lambda: all(status.outcome for status in cluster.operator.rounds(limit=200)),
        "the rounds that it started",
    )
