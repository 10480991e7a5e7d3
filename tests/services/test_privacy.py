"""Two fleets whose costs lie in the same bands, and that dispatch alike, cannot be told apart."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.systems import by_hand, region, study, tie
from tieline.coordinator.rounds.exchange import run_round
from tieline.coordinator.rounds.verdict import verdict
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.currency import OwnCurrency
from tieline.services.model.grid import Cost, Demand, Store
from tieline.services.region import Region
from tieline.shared.offers.disclosure import disclosure
from tieline.shared.offers.registry import TEMPLATE_NAMES
from tieline.study.central import with_reference
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally

BAND = 0.05


def fleet(seed, twin):
    """Each cost lies at a place within its band that `twin` draws, and all else is drawn by `seed`.

    No two costs share a band, so the merit order is the same. North's curved unit runs flat out, and
    South's not at all, until they trade.
    """
    random, within = np.random.default_rng(seed), np.random.default_rng([seed, twin])

    def cost(band, sign=1):
        return sign * (1 + BAND) ** (band + within.uniform(0.05, 0.95))

    def curved(band):
        """Its marginal cost crosses an edge, between two steps of the grid of 4 MW."""
        first, last = (1 + BAND) ** (band + np.array([0.13, 1.9]) + within.uniform(-0.02, 0.02, 2))
        return Cost((first,), (within.uniform(0, 50),), (last - first) / 64)

    def kinked(band):
        low, high = cost(band), cost(band + 5)
        return Cost((low, high), (0.0, (low - high) * 25))

    def made(name, bands, curve, load_mw):
        costs = [
            Cost((cost(40, -1),)),
            Cost(),
            *(Cost((cost(band),)) for band in bands[:3]),
            kinked(bands[3]),
        ]
        sizes = [10, 15, *random.uniform(45, 60, 4), 32]
        units = [
            (n % 2, 0, mw, 0.7, each, 0, 0)
            for n, (mw, each) in enumerate(zip(sizes, [*costs, curved(curve)], strict=True))
        ]
        units[2] = (*units[2][:5], cost(5), 0)
        return region(name, np.outer(load_mw, [0.5, 0.5]), units, [(0, 1, 1e3, 0, 500)], reserves=(0.02, 0))

    north = made("N", [58, 61, 66, 63], 50, random.uniform(95, 130, 3))
    south = made("S", [70, 74, 84, 76], 90, random.uniform(130, 170, 3))
    south = replace(
        south,
        stores=(Store("battery", "S0", 10, 10, 15, 5, 5, 0.9, 0.9, cost(60)),),
        demands=(Demand("smelter", "S1", 20, cost(68)),),
    )
    return study([north, south], [tie("ac", "N0", "S0", 70, 0.1), tie("dc", "N1", "S1", 30)])


class Wire:
    """Keeps all that the regions send."""

    def __init__(self, system, public, settings):
        self.regions = {name: Region(data, public) for name, data in system.regions.items()}
        self.settings, self.sent = settings, []

    def kept(self, messages):
        self.sent += [message.model_dump_json() for message in messages.values()]
        return messages

    def offers(self):
        return self.kept({name: own.build_offer(self.settings) for name, own in self.regions.items()})

    def refine(self, guidance):
        return self.kept({n: self.regions[n].build_offer(self.settings, own) for n, own in guidance.items()})

    def confirm(self, exchange, parts, bases):
        band = self.settings.price_band
        return self.kept(
            {n: self.regions[n].deliver(own, band, bases.get(n)).confirmation for n, own in parts.items()}
        )


def messages_and_payments(seed, twin, template, start, band=BAND):
    system = fleet(seed, twin)
    public = (
        with_reference(fleet(seed, 0))
        if start == "reference"
        else with_contracts(system, "zero").interconnection
    )
    wire = Wire(system, public, OfferSettings(template=template, price_band=band, patterns=12, planes=12))
    result = run_round(public, wire, refine=1)
    assert result.status == "traded"
    return wire.sent, {name: own.payment_cents for name, own in result.settlement.items()}


@pytest.mark.parametrize("start", ["reference", "contracts"])
@pytest.mark.parametrize(("seed", "template"), list(enumerate([*TEMPLATE_NAMES, "hull", "hull"])))
def test_fleets_in_the_same_bands_send_the_same_and_are_paid_the_same(seed, template, start):
    assert messages_and_payments(seed, 1, template, start) == messages_and_payments(seed, 2, template, start)


def test_with_no_bands_they_are_told_apart():
    (first, paid), (second, paid_too) = (
        messages_and_payments(0, n, "hull", "reference", 0.0) for n in (1, 2)
    )
    assert not set(first) & set(second)
    assert paid != paid_too


@pytest.mark.parametrize("seed", range(3))
def test_the_confirmed_saving_is_a_floor_and_is_called_so(seed):
    system = with_contracts(fleet(seed, 1), "zero")
    done = solve_locally(
        system, system.interconnection, dict.fromkeys(system.regions, OfferSettings(patterns=24))
    )
    assert 0.8 * done.true_saving < done.result.confirmed_saving < done.true_saving
    assert any("at least" in line and "floor" in line for line in verdict(done.result))


def test_by_hand_the_edges_are_offered_and_the_true_costs_dispatched():
    """80 MWh move from 45, in the band from 44.954 to 47.201, to 20, in that from 19.613 to 20.594."""
    system = by_hand()
    done = solve_locally(system, with_reference(system), dict.fromkeys(system.regions, OfferSettings()))
    assert done.result.confirmed_saving == approx(80 * (1.05**78 - 1.05**62), abs=0.05)
    assert done.true_saving == approx(80 * 25, abs=0.05)
    assert done.dispatches["N"].cost == approx(160 * 20, abs=0.05)
    assert "each 5% wide" in " ".join(disclosure(done.offers["N"]))


@pytest.mark.parametrize(("south_cost", "saving"), [(20.9, 80 * 0.9), (20.4, 0.0)])
def test_neighbouring_bands_trade_and_one_band_does_not(south_cost, saving):
    """A second pair of units, far apart, makes the round worth something at the edges too."""
    north = region(
        "N", [[40]] * 2, [(0, 0, 80, np.inf, Cost((20.0,)), 0, 0), (0, 0, 45, np.inf, Cost((5.0,)), 0, 0)]
    )
    south = region(
        "S",
        [[45]] * 2,
        [(0, 0, 40, np.inf, Cost((south_cost,)), 0, 0), (0, 0, 9, np.inf, Cost((50.0,)), 0, 0)],
    )
    system = study([north, south], [tie("link", "N0", "S0", 100, 0.1)])
    done = solve_locally(system, with_reference(system), dict.fromkeys(system.regions, OfferSettings()))
    assert done.true_saving == approx(2 * 5 * 45 + saving, abs=0.05)


def test_costs_are_banded_before_they_are_converted():
    """At a rate of 1.02, 20 and 20.4 would lie on either side of an edge."""

    def offer(cost):
        system = by_hand()
        grid = system.regions["N"].grid
        data = replace(
            system.regions["N"], grid=replace(grid, units=replace(grid.units, cost=(Cost((cost,)),)))
        )
        data = replace(data, currency=OwnCurrency("PLN", (1.02,)))
        return Region(data, system.interconnection).build_offer(OfferSettings(patterns=8))

    assert offer(20.0) == offer(20.4) != offer(20.7)
