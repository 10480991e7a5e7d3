"""The base of a round: contracts, shortfalls, stale references, and what is in force."""

import numpy as np
import pytest
from pytest import approx

from tests.support.hand_rounds import money, plain, run, system
from tests.support.systems import random_study, settings, tie
from tieline.coordinator.rounds.exchange import InForce
from tieline.coordinator.rounds.verdict import verdict
from tieline.services.region import Region
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.limits import export_signs, flows_mw
from tieline.study.central import central, stand_alone
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally

LINK = [tie("link", "N0", "S0", 50)]


def flows(*mw):
    return Schedule(flow_mw={"link": list(mw)}, angle_rad={"N": {}, "S": {}})


def pair(north=20, south=45, south_mw=(80, 70), south_max_mw=200, **terms):
    regions = [plain("N", [40, 40], north), plain("S", south_mw, south, south_max_mw)]
    return system(regions, [tie("link", "N0", "S0", 50, 0.1)] if terms.pop("ac", False) else LINK, **terms)


def test_the_saving_counts_from_the_contracts():
    result = run(pair(ac=True, contracts=Contracts(net_export_mw={"N": [30, -10], "S": [-30, 10]})))

    assert result.base.schedule.flow_mw["link"] == approx([30, -10], abs=0.01)
    assert result.schedule.flow_mw["link"] == approx([50, 50], abs=0.01)
    assert result.confirmed_saving == approx((20 + 60) * 25, abs=0.1)
    assert (result.base.shortfall_mw, result.succeeded) == ({}, True)


def test_a_dc_tie_keeps_its_own_contract_beside_an_ac_tie():
    regions = [plain("N", [40], 20), plain("S", [80], 45)]
    contracts = Contracts(net_export_mw={"N": [10], "S": [-10]}, dc_flow_mw={"link": [25]})
    result = run(system(regions, [*LINK, tie("line", "N0", "S0", 20, 0.1)], contracts=contracts))

    assert result.base.schedule.flow_mw == {"link": approx([25], abs=0.01), "line": approx([-15], abs=0.01)}


@pytest.mark.parametrize(("helper_per_mwh", "paid_per_mwh"), [(60, 1000), (1e5, 1.5e5)])
def test_a_region_that_falls_short_gets_the_least_help_at_the_terms_price(helper_per_mwh, paid_per_mwh):
    result = run(pair(north=helper_per_mwh, south_mw=(80, 50), south_max_mw=60, ac=True))

    assert result.base.schedule.flow_mw["link"] == approx([20, 0], abs=0.01)
    assert result.base.shortfall_mw == {"S": approx([20, 0], abs=0.01)}
    assert result.base.help_mw == {"N": approx([20, 0], abs=0.01)}
    assert "Region S cannot keep its contract: a shortfall of 20.00 MW in slot 1" in verdict(result)[1]
    assert money(result, "help") == approx({"N": 20 * paid_per_mwh, "S": -20 * paid_per_mwh}, rel=1e-3)


def test_a_contract_is_kept_however_dear_that_is():
    result = run(pair(south=5e5, ac=True))

    assert result.base.schedule.flow_mw["link"] == approx([0, 0], abs=0.01)
    assert result.base.shortfall_mw == {}


def test_the_cheapest_neighbour_helps_a_region_with_too_much_power():
    regions = [plain("N", [10], 20, min_mw=25), plain("S", [80], 45), plain("W", [80], 30)]
    result = run(system(regions, [tie("ns", "N0", "S0", 50, 0.1), tie("nw", "N0", "W0", 50, 0.1)]))

    assert result.base.shortfall_mw == {"N": approx([-15], abs=0.01)}
    assert result.base.help_mw == {"S": approx([-15], abs=0.01)}


def test_the_base_stands_if_nothing_is_cheaper():
    result = run(pair(south=20))

    assert (result.status, result.confirmed_saving, result.succeeded) == ("base", 0, True)
    assert result.schedule == result.base.schedule
    assert result.committed == ["N", "S"]
    assert money(result, "payment") == {"N": 0, "S": 0}


def test_the_base_stands_after_a_refusal_which_is_no_success():
    def refuse_trade(part, answer):
        return answer.model_copy(update={"accepted": part.flow_mw["link"][0] < 1, "reason": "no"})

    result = run(pair(), answer=refuse_trade)

    assert (result.status, result.succeeded) == ("base", False)
    assert result.schedule.flow_mw["link"] == approx([0, 0], abs=0.01)


def test_a_refused_base_commits_nobody():
    result = run(pair(), answer=lambda _, answer: answer.model_copy(update={"accepted": False}))

    assert (result.status, result.committed, result.settlement) == ("failed", [], {})
    assert result.reason.startswith("the base was not confirmed: region N refused")


def test_a_reference_that_cannot_be_bettered_is_not_called_a_trade():
    result = run(pair(reference=flows(50, 50)))

    assert (result.status, result.succeeded, result.settlement) == ("reference", False, {})
    assert result.reason == "the offers hold nothing cheaper than the reference"


def test_a_reference_that_a_region_cannot_deliver_is_read_as_contracts():
    made = pair(south_max_mw=60, reference=flows(5, 30))
    result = run(made)

    assert (result.status, result.absent, result.base.stale) == ("traded", {}, ["S"])
    assert result.base.schedule.flow_mw["link"] == approx([20, 30], abs=0.01)
    assert result.base.shortfall_mw == {"S": approx([15, 0], abs=0.01)}
    assert result.confirmed_saving == approx((30 + 20) * 25, abs=0.1)
    (cause,) = Region(made.regions["S"], made.interconnection).why_undeliverable(
        made.interconnection.part(flows(5, 30), "S")
    )
    assert "slot 1" in cause and "15.00 MW" in cause


def test_what_is_in_force_is_replaced_only_by_something_cheaper_and_is_settled_against():
    kept = run(pair(), InForce(flows(50, 50)))
    bettered = run(pair(), InForce(flows(50, 10)))

    assert (kept.status, kept.schedule, kept.committed) == ("reference", flows(50, 50), [])
    assert kept.reason == "the offers hold nothing cheaper than the schedule in force"
    assert bettered.confirmed_saving == approx(40 * 25, abs=0.1)
    assert bettered.settlement["N"].traded_mwh == approx([0, 40], abs=0.01)


def test_what_is_in_force_gives_way_to_something_dearer_when_a_region_cannot_deliver_it():
    # North has lost most of its unit, and can spare only 20 of the 50 MW in force.
    made = system([plain("N", [40, 40], 20, max_mw=60), plain("S", [80, 70], 45)], LINK)
    result = run(made, InForce(flows(50, 10)))

    assert result.base.stale == ["N"]
    assert result.base.shortfall_mw == {"N": approx([30, 0], abs=0.01)}
    assert result.schedule.flow_mw["link"] == approx([20, 20], abs=0.01)
    assert money(result, "help") == approx({"N": -30 * 45, "S": 30 * 45}, abs=0.2)


@pytest.mark.parametrize("seed", [0, 4])
def test_on_a_meshed_grid_the_base_keeps_the_contracts_and_is_not_dear(seed):
    made = with_contracts(random_study(seed), "zero")
    public = made.interconnection
    done = solve_locally(made, public, dict.fromkeys(made.regions, settings("blend")))

    base_mw = flows_mw(done.result.base.schedule, public.ties, public.horizon.slots)
    assert np.abs(base_mw @ export_signs(public).T).max() < 0.01
    assert np.abs(base_mw[:, [each.kind == "dc" for each in public.ties]]).max() < 0.01
    alone, best = stand_alone(made).cost, central(made).cost
    base_cost = sum(own.cost for own in done.dispatches.values()) + done.result.confirmed_saving
    assert alone - 0.1 <= base_cost <= alone + 0.05 * (alone - best)
