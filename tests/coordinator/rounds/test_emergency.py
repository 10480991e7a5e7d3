"""Rounds with a region in trouble, on the default offer. Amounts are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.hand_rounds import plain, system
from tests.support.systems import random_study, region, tie
from tieline.coordinator.ledger.trades import round_entries
from tieline.coordinator.rounds.recheck import result_faults
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.data import Outage, Security
from tieline.services.model.grid import Cost
from tieline.services.region import Region
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.ledger_terms import LedgerTerms
from tieline.study.central import with_reference
from tieline.study.local_round import solve_locally

LINK = tie("link", "N0", "S0", 100, 0.1)


def about(values, within=0.02):
    return pytest.approx(values, abs=within)


def solved(made, price_band=0.0, template="hull"):
    settings = OfferSettings(template=template, patterns=24, price_band=price_band)
    done = solve_locally(made, with_reference(made), dict.fromkeys(made.regions, settings))
    assert done.result.succeeded, done.result.reason
    assert result_faults(done.interconnection, done.result) == []
    return done


def booked(done, region, *kinds):
    """By slot: the MWh, then the amounts."""
    times, entries = done.interconnection.horizon.times(), round_entries(done.interconnection, done.result)
    own = [each for each in entries if each.region == region and each.kind in kinds]
    return (
        [sum(each.mwh for each in own if each.start == time) for time in times],
        [sum(each.amount_cents for each in own if each.start == time) / 100 for time in times],
    )


def tripped(data, *slots):
    return replace(data, outages=tuple(Outage("unit", data.grid.units.name[0], t, t + 1) for t in slots))


def short_mw(done):
    return {name: own.short_mw for name, own in done.dispatches.items() if own.short_mw}


@pytest.mark.parametrize(("template", "band"), [("hull", 0.0), ("hull", 0.05), ("blend", 0.05)])
def test_a_trip_gets_all_that_the_tie_carries_and_other_slots_trade(template, band):
    north, south = plain("N", [50] * 3, 20, 300), tripped(plain("S", [200, 200, 60], 45, 400), 1, 2)

    done = solved(system([north, south], [LINK]), band, template)

    assert done.result.schedule.flow_mw["link"] == about([100, 100, 60])
    assert short_mw(done) == {"S": {"load": about([0, 100, 0])}}
    mwh, amounts = booked(done, "S", "emergency")
    assert (mwh, amounts) == (about([0, -100, -60]), about([0, -100_000, -60_000], 10))
    # Only the first slot is traded. No shortfall's price shows in an amount, a saving or a price.
    assert booked(done, "S", "energy", "wheeling", "rent", "adjustment")[1] == about([-3250, 0, 0], 150)
    assert done.true_saving == about(2500, 1)
    assert [done.result.confirmed_saving, done.result.promised_saving] == about(
        [2500] * 2, 350 if band else 5
    )
    assert max(max(np.abs(own.export_per_mwh["link"])) for own in done.result.clearing.prices.values()) < 50
    assert done.dispatches["S"].cost == about(4500, 1)


def test_a_helper_keeps_its_reserve_and_load_comes_before_reserve():
    north = replace(plain("N", [50], 20, 100), reserve_up_mw=np.array([20.0]))
    south = replace(plain("S", [120], 45, 100), reserve_up_mw=np.array([25.0]))

    done = solved(system([north, south], [LINK]))

    assert done.result.schedule.flow_mw["link"] == about([30])
    assert short_mw(done) == {"S": {"up reserve": about([15])}}
    assert done.dispatches["N"].reserve_up_mw == {"N-unit0": about([20])}


def test_a_region_short_of_reserve_gives_up_no_more_for_a_neighbours_load():
    north = replace(plain("N", [90], 20, 100), reserve_up_mw=np.array([18.0]))

    done = solved(system([north, plain("S", [120], 45, 100)], [LINK]))

    assert done.result.schedule.flow_mw["link"] == about([0])
    assert short_mw(done) == {"N": {"up reserve": about([8])}, "S": {"load": about([20])}}


def test_reserve_that_no_import_can_give_does_not_stop_trade():
    slow = region("S", [[150]], [(0, 0, 400, 1.2, Cost((45.0,)), 0, 0)])

    done = solved(system([plain("N", [50], 20, 300), replace(slow, reserve_up_mw=np.array([20.0]))], [LINK]))

    assert short_mw(done) == {"S": {"up reserve": about([8])}}
    assert (booked(done, "S", "energy")[0], booked(done, "S", "emergency")[0]) == (about([-100]), [0])
    assert done.result.confirmed_saving == about(2500, 1)


def test_a_surplus_is_taken_as_far_as_the_neighbour_can_go_down():
    done = solved(system([plain("N", [50], 20, 300, min_mw=130), plain("S", [100], 45, min_mw=40)], [LINK]))

    assert short_mw(done) == {"N": {"surplus": about([20])}}
    assert booked(done, "N", "emergency") == (about([60]), about([-60_000], 10))


def test_help_restores_security_after_a_contingency():
    units = [(0, 0, 200, np.inf, Cost((45.0,)), 0, 0), (0, 0, 30, np.inf, Cost((50.0,)), 0, 0)]
    south = region("S", [[150]], units, security=Security(units=("S-unit0",)))

    done = solved(system([plain("N", [50], 20, 300), south], [LINK]))

    assert done.result.schedule.flow_mw["link"] == about([100])
    assert short_mw(done) == {"S": {"supply after a contingency": about([20])}}


def test_a_seller_takes_its_sale_back_at_cost_and_only_the_rest_is_help():
    sold = Contracts(net_export_mw={"N": [40.0], "S": [-40.0]})
    terms = LedgerTerms(help_factor=2, help_floor_per_mwh=60)

    done = solved(
        system([plain("N", [50], 90, 20), plain("S", [100], 45)], [LINK], contracts=sold, ledger=terms)
    )

    assert booked(done, "N", "help") == (about([-40]), about([-1800], 1))
    assert booked(done, "N", "emergency") == (about([-30]), about([-2700], 1))


def test_the_others_trade_while_one_stays_short():
    regions = [plain("N", [50], 20, 400), tripped(plain("S", [200], 45), 0), plain("E", [100], 60)]

    done = solved(system(regions, [LINK, tie("east", "N0", "E0", 70, 0.1)]))

    assert done.result.schedule.flow_mw == {"link": about([100]), "east": about([70])}
    assert booked(done, "E", "energy", "wheeling", "rent", "adjustment", "emergency")[1] == about([-2800], 1)
    assert booked(done, "S", "energy", "wheeling", "rent", "adjustment")[1] == [0]


def test_the_base_does_not_pay_any_price_to_lessen_the_help_by_a_little():
    units = [(0, 1000, 1000, np.inf, Cost((45.0,)), 0, 0), (0, 0, 8, np.inf, Cost((5000.0,)), 0, 0)]
    regions = [plain("N", [50], 20, 3000), region("S", [[2000]], units)]

    done = solved(system(regions, [tie("link", "N0", "S0", 1500, 0.1)], contracts=Contracts()))

    assert done.result.base.schedule.flow_mw["link"] == about([1000])
    assert done.true_saving == about(0, 5)


def selling_at_midnight(*outages, flow_mw, buyer_mw=200):
    """The seller's unit gives 140 MW before the first slot, and falls by 30 MW a slot at most."""
    north = region("N", [[50]] * 4, [(0, 0, 300, 0.5, Cost((20.0,)), 0, 0)])
    north = replace(north, initial_mw={"N-unit0": 140.0}, initial_flow_mw={"link": flow_mw}, outages=outages)
    return solved(system([north, plain("S", [buyer_mw] * 4, 45, 400)], [LINK], contracts=Contracts()))


def test_a_trade_that_runs_into_the_day_winds_down_at_ordinary_prices():
    done = selling_at_midnight(flow_mw=90.0)

    assert (done.result.base.winding_down, booked(done, "N", "emergency")[1]) == ({"N": [1, 2]}, [0] * 4)
    assert booked(done, "N", "help") == (about([60, 30, 0, 0]), about([2700, 1350, 0, 0], 1))
    assert done.result.schedule.flow_mw["link"] == about([100] * 4)


def test_what_the_buyer_cannot_take_of_it_is_named_and_the_rest_is_traded():
    done = selling_at_midnight(flow_mw=90.0, buyer_mw=50)

    assert short_mw(done) == {"N": {"surplus": about([10, 0, 0, 0])}}
    assert booked(done, "N", "emergency")[1] == [0] * 4
    assert done.result.schedule.flow_mw["link"] == about([50] * 4)


def test_only_a_trip_beside_it_is_an_emergency_as_is_a_surplus_that_no_trade_explains():
    with_trip = selling_at_midnight(Outage("unit", "N-unit0", 3, 4), flow_mw=90.0)

    assert booked(with_trip, "N", "emergency")[0] == about([0, 0, 0, -50])
    assert booked(selling_at_midnight(flow_mw=0.0), "N", "emergency")[0] == about([60, 30, 0, 0])


def test_feigning_a_trip_costs_more_than_trading():
    north, south = plain("N", [50], 20, 300), plain("S", [200], 45, 400)

    honest, feigned = (solved(system([north, own], [LINK]), 0.05) for own in (south, tripped(south, 0)))

    assert feigned.result.schedule.flow_mw["link"] == about(honest.result.schedule.flow_mw["link"])
    assert sum(feigned.result.settlement["S"].payment_cents) < 10 * sum(
        honest.result.settlement["S"].payment_cents
    )


def test_a_region_that_can_get_by_says_nothing_of_trouble():
    made = system([plain("N", [50], 20, 60), plain("S", [100], 45)], [LINK])
    sold = made.interconnection.replaced(contracts=Contracts(net_export_mw={"N": [40.0], "S": [-40.0]}))

    offer = Region(made.regions["N"], sold).build_offer(OfferSettings(patterns=8))

    assert "short_slots" not in offer.model_dump_json()


@pytest.mark.parametrize("seed", [1])
def test_in_a_mesh_help_lessens_the_shortfall_and_no_other_region_has_one(seed):
    made = random_study(seed)
    public, data = with_reference(made), made.regions["A"]
    out = tuple(Outage("unit", name, 1, 3) for name in data.grid.units.name[:8])
    made = replace(made, interconnection=public, regions=made.regions | {"A": replace(data, outages=out)})
    alone = Region(made.regions["A"], public).needs_mw(public.part(public.reference, "A"))

    done = solved(made, 0.05)

    left = short_mw(done)
    assert left.keys() <= {"A"}
    assert sum(left.get("A", {}).get("load", [0])) < sum(alone["load"]) / 2
    assert max(map(abs, booked(done, "B", "energy", "wheeling", "rent", "adjustment")[1])) < 20_000
