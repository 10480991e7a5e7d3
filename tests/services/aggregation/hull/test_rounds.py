"""Rounds of hull offers, against the optimum of a second model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.oracle import cheapest
from tests.support.systems import by_hand, random_study
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.grid import Cost, Store
from tieline.services.region import Region
from tieline.study.central import stand_alone, with_reference
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import clear_locally, solve_locally

HULL = OfferSettings(patterns=60)


@cache
def meshed():
    system = random_study(3, 2)
    return system, stand_alone(system).cost, cheapest(system)


def captured(done, alone, best):
    return (alone - sum(dispatch.cost for dispatch in done.dispatches.values())) / (alone - best)


def test_the_default_captures_the_saving_and_promises_no_more():
    system, alone, best = meshed()
    done = solve_locally(system, with_reference(system), dict.fromkeys(system.regions, HULL))
    assert {offer.template for offer in done.offers.values()} == {"hull"}
    assert 0.95 < captured(done, alone, best) < 1 + 1e-4
    for name, promised in done.result.clearing.promised_cost_change.items():
        assert done.result.confirmations[name].cost_change <= promised + 1e-3


def test_refinement_closes_the_gap():
    system, alone, best = meshed()
    few = dict.fromkeys(system.regions, OfferSettings(patterns=36, price_band=0))
    first, second = solve_locally(system, with_reference(system), few, refine=1).result.exchanges
    assert 0 <= alone - best - second.saving < (alone - best - first.saving) / 2


def test_it_trades_from_contracts_beside_other_templates():
    system, alone, best = meshed()
    system = with_contracts(system, "zero")
    settings = dict.fromkeys(system.regions, HULL) | {"A": OfferSettings(template="blend", patterns=40)}
    done = solve_locally(system, system.interconnection, settings)
    assert not done.result.base.shortfall_mw
    assert captured(done, alone, best) > 0.9


def test_past_prices_help_and_those_of_other_ties_are_ignored():
    system, alone, best = meshed()
    public, few = with_reference(system), OfferSettings(patterns=16)
    regions = {name: Region(data, public) for name, data in system.regions.items()}
    first = clear_locally(system, public, {name: each.build_offer(few) for name, each in regions.items()})
    prices = first.result.clearing.prices
    offers = {name: each.build_offer(few, past_prices=[prices[name]]) for name, each in regions.items()}
    assert captured(clear_locally(system, public, offers), alone, best) > captured(first, alone, best)
    foreign = prices["A"].model_copy(update={"export_per_mwh": {"elsewhere": [1.0, 1.0]}})
    assert regions["A"].build_offer(few, past_prices=[foreign]) == first.offers["A"]


@pytest.mark.parametrize(("price", "most_mw"), [(60, 500), (450, 1e4), (1e4, 500), (1e8, 500), (3e3, np.inf)])
def test_a_unit_that_is_never_needed_costs_no_saving(price, most_mw):
    """South buys 50 MW at 20 in place of its own at 45, and then the 30 MW that it needs."""
    system = by_hand()
    units = system.regions["S"].grid.units
    spare = {"name": "spare", "bus": units.bus[0], "max_mw": most_mw, "cost": Cost((price,))}
    spare |= {"min_mw": 0.0, "ramp_mw_per_minute": np.inf, "reserve_up_price": 0.0, "reserve_down_price": 0.0}
    more = {key: getattr(units, key) for key in spare}
    more = {k: (*v, spare[k]) if isinstance(v, tuple) else np.append(v, spare[k]) for k, v in more.items()}
    south = replace(system.regions["S"], grid=replace(system.regions["S"].grid, units=replace(units, **more)))
    system = replace(system, regions=system.regions | {"S": south})
    done = solve_locally(system, with_reference(system), dict.fromkeys(system.regions, HULL))
    assert done.true_saving == pytest.approx(80 * 25, rel=0.02)


def test_a_store_is_traded():
    """The tie has 20 MW to spare in the first slot. Only South's battery can carry them to the second."""
    system = by_hand((30, 80))
    south = replace(system.regions["S"], stores=(Store("battery", "S0", 30, 30, 40),))
    system = replace(system, regions=system.regions | {"S": south})
    done = solve_locally(system, with_reference(system), dict.fromkeys(system.regions, HULL))
    assert done.true_saving == pytest.approx(100 * 25, rel=0.01)


def test_options_imply_their_template():
    assert OfferSettings(certifier="search").template == "ellipsoid"
    with pytest.raises(ValueError, match="the template hull has no cost to fit"):
        OfferSettings(template="hull", cost_fit="least-squares")
    with pytest.raises(ValueError, match="no template 'hul'"):
        OfferSettings(template="hul")
