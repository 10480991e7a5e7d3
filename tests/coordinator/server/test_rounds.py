"""Rounds in which nothing goes wrong, and what the wire shows of them."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, until
from tieline.services.aggregation.settings import OfferSettings
from tieline.shared.messages.protocol import Refusal


def test_a_round_trades_and_each_operator_gets_the_dispatch_that_delivers_it(cluster, day):
    horizon_id = day.horizon_digest()
    cost_before = sum(operator.dispatch(horizon_id).cost for operator in cluster.operators.values())

    status = cluster.run_round(day)

    result = cluster.operator.result(status.id)
    assert (status.state, status.outcome, status.absent) == ("done", "traded", {})
    cluster.assert_all_agree(status.id)
    cost_after = 0.0
    for region, operator in cluster.operators.items():
        dispatch = operator.dispatch(horizon_id)
        cost_after += dispatch.cost
        assert set(dispatch.output_mw) == set(grid.UNITS[region])
        for slot, shape in enumerate(grid.SHAPE):
            export_mw = sum(
                result.schedule.flow_mw[tie.id][slot] * (1 if tie.from_region == region else -1)
                for tie in day.ties_of(region)
            )
            output_mw = sum(unit[slot] for unit in dispatch.output_mw.values())
            assert output_mw - export_mw == approx(grid.LOAD_MW[region] * shape, abs=0.01)
    assert result.confirmed_saving == approx(cost_before - cost_after, abs=0.01)
    assert result.confirmed_saving > 1_000


def test_the_traffic_of_a_round_holds_nothing_private_and_one_read_of_each_offer(cluster, day):
    horizon_id = day.horizon_digest()
    cluster.operators["2"].upload(
        cluster.upload("2", day, offer=OfferSettings(template="ellipsoid", patterns=8, planes=8))
    )
    cluster.operators["2"].wait_for_offer(horizon_id, PATIENCE_SECONDS)

    status = cluster.run_round(day)

    assert status.outcome == "traded"
    for region, relay in cluster.relays.items():
        calls = [(request, reply) for request, reply in relay.traffic if status.id in request.path]
        assert [request.step for request, reply in calls if reply.status != 202] == [
            "offer",
            "proposal",
            "decision",
        ]
        text = "\n".join(
            f"{request} {request.body.decode()} {reply.headers} {reply.content.decode()}"
            for request, reply in calls
        )
        assert "Hidden" not in text
        numbers = {
            abs(float(found))
            for found in re.findall(r"(?<=[\[,:\"])-?\d+\.?\d*(?:e-?\d{1,2})?(?=[\],}\"])", text)
        }
        assert len(numbers) > 50
        private = [
            *grid.INNER_BUS.values(),
            grid.UNIT_MIN_MW,
            grid.UNIT_MAX_MW,
            grid.LINE_RATING_MW,
            *(load_mw * shape for load_mw in grid.LOAD_MW.values() for shape in grid.SHAPE),
            cluster.operators[region].dispatch(horizon_id).cost,
        ]
        if region != "2":  # a hyperplane's slope is a marginal cost, as docs/deployment.md warns
            offer = json.loads(calls[0][1].content)
            own = {abs(value) for slot in offer["slots"] for value in slot["cost"]}
            assert not [cost for cost in grid.COST_PER_MWH[region] if any(abs(cost - n) < 1e-3 for n in own)]
        assert not [value for value in private if any(abs(value - number) < 1e-3 for number in numbers)]
        foreign = [tie.id for tie in day.ties if tie not in day.ties_of(region)]
        assert foreign and not [tie for tie in foreign if f'"{tie}"' in text]


def test_the_preview_is_the_offer_that_the_coordinator_receives(cluster, day):
    status = cluster.run_round(day)

    previews = {
        region: operator.offer(day.horizon_digest()) for region, operator in cluster.operators.items()
    }
    assert cluster.operator.offers(status.id) == previews


def test_refinement_never_loses_saving_and_bounds_the_gap(cluster, day):
    status = cluster.run_round(day, refine=2)

    savings = [exchange.saving for exchange in status.exchanges]
    assert len(savings) == 3 and savings == sorted(savings) and savings[0] > 0
    assert cluster.operator.result(status.id).gap_bound is not None
    assert cluster.operators["1"].round(status.id).refinements == 2
    cluster.assert_all_agree(status.id)


def test_two_rounds_started_at_once_on_one_horizon_run_in_turn(cluster, day):
    with ThreadPoolExecutor(2) as pool:
        statuses = list(pool.map(lambda _: cluster.run_round(day), range(2)))

    newest, oldest = cluster.operator.rounds(day.horizon_digest())
    assert [status.outcome for status in statuses] in (["traded", "reference"], ["reference", "traded"])
    assert newest.round_in_force == oldest.id and "nothing cheaper" in newest.reason
    for region, operator in cluster.operators.items():
        assert operator.schedule(day.horizon_digest()).round == oldest.id
        assert operator.round(newest.id).opened_at > oldest.decided_at, region
    cluster.assert_all_agree(oldest.id)
    cluster.assert_all_agree(newest.id)


def test_two_rounds_started_at_once_on_two_horizons_run_side_by_side(cluster, day):
    other, waiting = cluster.prepare(), set()

    def meet(request, forward):
        waiting.add(request.path.split("/")[3])
        if request.step == "offer":
            until(lambda: len(waiting) >= 2, "the other round")
        return forward()

    cluster.relays["1"].rule = meet
    with ThreadPoolExecutor(2) as pool:
        statuses = list(pool.map(cluster.run_round, [day, other]))

    for status in statuses:
        assert (status.outcome, status.absent) == ("traded", {})
        assert cluster.operators["1"].schedule(status.horizon).round == status.id
        cluster.assert_all_agree(status.id)


def test_a_named_round_is_started_once(cluster, day):
    for _ in range(2):
        cluster.operator.start_round(day.horizon_digest(), round_id="named-once")

    assert [status.id for status in cluster.operator.rounds(day.horizon_digest())] == ["named-once"]
    with pytest.raises(Refusal, match="exists, with other settings"):
        cluster.operator.start_round(day.horizon_digest(), round_id="named-once", refine=1)
    cluster.operator.wait_for_round("named-once", PATIENCE_SECONDS)


def test_a_horizon_with_no_reference_trades(cluster):
    day = cluster.next_day()
    day = cluster.prepare(day.for_horizon(day.horizon, None))
    with pytest.raises(Refusal, match="no reference"):
        cluster.operators["1"].schedule(day.horizon_digest())

    status = cluster.run_round(day)

    assert status.outcome == "traded"
    assert cluster.operator.result(status.id).confirmed_saving > 1_000
    cluster.assert_all_agree(status.id)
