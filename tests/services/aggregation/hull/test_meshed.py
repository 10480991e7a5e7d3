"""Rounds from contracts on meshed borders, against a second model of the undivided grid."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.lossy import lossy
from tests.support.oracle import cheapest
from tests.support.systems import region, study, tie
from tieline.coordinator.rounds.verdict import warnings
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.grid import Cost, Units
from tieline.shared.messages.interconnection import Contracts
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally

BUSES, UNITS, SLOTS = 8, 11, 2


def random_mesh(seed, spread, ties_a_border=4):
    """One grid of three regions. Its ratings lie just above the flows of some dispatch.

    `spread` is how far the regions' costs differ: with none, little can be saved.
    """
    random = np.random.default_rng(seed)
    ring = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)]
    inner = [(r * BUSES + a, r * BUSES + b) for r in range(3) for a, b in [*ring, (0, 3), (2, 6), (1, 5)]]
    crossing = [
        (r * BUSES + a, (r + 1) % 3 * BUSES + b)
        for r in range(3)
        for a, b in zip(*(random.choice(BUSES, ties_a_border, replace=False) for _ in range(2)), strict=True)
    ]
    ends, susceptance = np.array(inner + crossing), random.uniform(400, 2500, len(inner) + len(crossing))
    load_mw = random.uniform(20, 70, 3 * BUSES) * random.uniform(0.85, 1.0, (SLOTS, 1))
    bus, high_mw = random.integers(BUSES, size=(3, UNITS)), random.uniform(50, 110, (3, UNITS))
    injection_mw = -load_mw.reshape(SLOTS, 3, BUSES)
    for own in range(3):
        output_mw = np.outer(-injection_mw[:, own].sum(axis=1), high_mw[own] / high_mw[own].sum())
        injection_mw[:, own] += output_mw @ np.eye(BUSES)[bus[own]]
    across = np.eye(3 * BUSES)[ends[:, 0]] - np.eye(3 * BUSES)[ends[:, 1]]
    angle = injection_mw.reshape(SLOTS, -1) @ np.linalg.pinv(across.T * susceptance @ across)
    rating_mw = np.abs(angle @ across.T * susceptance).max(axis=0) * 1.2 + random.uniform(5, 60, len(ends))

    regions = []
    for own, name in enumerate("ABC"):
        slope = random.uniform(15, 45, UNITS) * (1 + spread * (own - 1))
        costs = [Cost((each,), (0.0,), random.choice([0.0, 0.05])) for each in slope]
        units = [
            (b, 0, mw, 0.7, cost, 0, 0) for b, mw, cost in zip(bus[own], high_mw[own], costs, strict=True)
        ]
        lines = [(*ends[j] % BUSES, susceptance[j], 0, rating_mw[j]) for j in own * 11 + np.arange(11)]
        regions.append(region(name, load_mw[:, own * BUSES : (own + 1) * BUSES], units, lines))
    names = [f"{name}{number}" for name in "ABC" for number in range(BUSES)]
    ties = [
        tie(f"ac{j}", names[ends[j, 0]], names[ends[j, 1]], rating_mw[j], 100 / susceptance[j])
        for j in range(len(inner), len(ends))
    ]
    return with_contracts(study(regions, ties), "zero")


def traded(system, **settings):
    return solve_locally(
        system,
        system.interconnection,
        dict.fromkeys(system.regions, OfferSettings(**{"price_band": 0} | settings)),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_saving_that_is_reported_is_one_that_the_grid_sees(seed):
    system = random_mesh(seed, spread=(0.0, 0.1, 0.4)[seed % 3])
    alone, done = cheapest(system, alone=True), traded(system)
    possible, true = alone - cheapest(system), alone - sum(own.cost for own in done.dispatches.values())
    assert done.result.status == "traded"
    assert not done.result.base.shortfall_mw
    assert cheapest(system, done.result.schedule.flow_mw) is not None
    assert true >= 0.96 * possible > 0
    assert abs(done.result.confirmed_saving - true) <= 0.03 * possible


def test_in_price_bands_it_is_a_floor():
    system = random_mesh(1, spread=0.1)
    alone, done = cheapest(system, alone=True), traded(system, price_band=0.05)
    assert 0 < done.result.confirmed_saving <= alone - sum(own.cost for own in done.dispatches.values())


def test_angles_at_many_ties_make_no_region_supply_far_more_than_it_loses():
    done = traded(lossy(random_mesh(0, spread=0.0, ties_a_border=8)), patterns=20)
    assert done.result.status == "traded"
    for own in done.dispatches.values():
        assert (np.abs(own.losses_mw["surplus"]) <= 0.015 * np.array(own.losses_mw["total"])).all()


def with_transit(line_mw=np.inf):
    """West makes energy at 20 and East at 60. Two equal paths of 100 MW cross a region with nothing in it."""
    west = region("W", [[100]], [(0, 0, 500, np.inf, Cost((20.0,)), 0, 0)])
    east = region("E", [[300]], [(0, 0, 500, np.inf, Cost((60.0,)), 0, 0)])
    lines = [(0, 1, 1e3, 0, line_mw), (2, 3, 1e3, 0, np.inf)]
    transit = region("T", [[0] * 4], [(0, 0, 0, np.inf, Cost(), 0, 0)], lines)
    none = {name: value[:0] for name, value in vars(transit.grid.units).items() if value is not None}
    transit = replace(transit, grid=replace(transit.grid, units=Units(**none)))
    ends = [("W0", "T0"), ("T1", "E0"), ("W0", "T2"), ("T3", "E0")]
    ties = [tie(f"ac{number}", *pair, 100, 0.1) for number, pair in enumerate(ends)]
    return with_contracts(study([west, transit, east], ties), "zero")


@pytest.mark.parametrize(("line_mw", "carried_mw"), [(np.inf, 200), (60, 120)])
def test_power_passes_through_a_region_with_no_units(line_mw, carried_mw):
    assert traded(with_transit(line_mw)).result.confirmed_saving == pytest.approx(40 * carried_mw, rel=1e-3)


@pytest.mark.parametrize("template", ["blend", "ellipsoid", "box", "temporal"])
def test_every_template_ends_well_there(template):
    result = traded(with_transit(60), template=template, patterns=24).result
    assert result.succeeded
    assert 0 <= result.confirmed_saving <= 40 * 120 + 0.5


@pytest.mark.parametrize(
    ("line_mw", "cause", "short_mw"),
    [
        (60, "Region T cannot carry the contracts in slot 1: an inner limit binds.", 70),
        (np.inf, "Tie ac", 15),
    ],
)
def test_a_shortfall_is_laid_at_the_door_of_what_causes_it(line_mw, cause, short_mw):
    system = with_transit(line_mw)
    if line_mw == np.inf:  # the second path then takes three quarters as much as the first, which is full
        ties = [*system.interconnection.ties[:3], tie("ac3", "T3", "E0", 100, 0.2)]
        system = replace(system, interconnection=system.interconnection.replaced(ties=ties))
    contracts = Contracts(net_export_mw={"W": [190.0], "E": [-190.0]})
    result = traded(
        replace(system, interconnection=system.interconnection.replaced(contracts=contracts))
    ).result
    assert result.base.shortfall_mw == {"W": [pytest.approx(short_mw, abs=0.02)]}
    assert warnings(result)[0].startswith(cause)
    assert not any("cannot keep its contract" in line for line in warnings(result))
