"""Each component against a case solved by hand, and all together against the second model."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
from pytest import approx

from tests.support import oracle
from tests.support.systems import random_day, region, settings, study, tie
from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.model import components, dispatch
from tieline.services.model.data import Outage, Security
from tieline.services.model.diagnosis import explain_infeasibility
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.grid import Cost, Demand, Interface, Store
from tieline.services.model.limits import LinearLimits
from tieline.services.model.outcome import unit_dispatch
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Contracts
from tieline.study.central import central
from tieline.study.compare.admm import admm

CHEAP, DEAR = (0, 0, 100, np.inf, Cost((10.0,)), 0, 0), (0, 0, 100, np.inf, Cost((50.0,)), 0, 0)


def alone(load_mw, units=(CHEAP, DEAR), lines=(), reserves=(0, 0), security=None, **fields):
    load_mw = np.array(load_mw, float).reshape(len(load_mw), -1)
    data = replace(region("A", load_mw, units, lines, reserves=reserves, security=security), **fields)
    return data, study([data], []).interconnection


def dispatched(*args, **fields):
    model = RegionModel(*alone(*args, **fields))
    return unit_dispatch(model, Dispatcher(model).baseline())


@pytest.mark.parametrize("seed", range(4))
def test_a_real_day_costs_what_the_second_model_says(seed, monkeypatch):
    system = random_day(seed)
    expected = approx(oracle.cheapest(system), rel=1e-6)
    assert central(system).cost == expected
    monkeypatch.setattr(dispatch, "CORRECT_APART_FROM_CONTROLS", 0)
    assert central(system).cost == expected


@pytest.mark.parametrize(("seed", "name"), [(0, "A"), (0, "B"), (3, "A")])
def test_every_family_evaluates_to_the_rows_that_it_writes_out(seed, name):
    system, random = random_day(seed), np.random.default_rng(seed)
    model = RegionModel(system.regions[name], system.interconnection)
    assert len(model.periods) > 2
    for limits in model.limits:
        slots, rows = limits.period.slots, random.permutation(limits.count)
        by_control, by_recourse, offset = limits.coefficients(rows, slots)
        y, w = (random.normal(0, 30, (len(slots), part.shape[1])) for part in (by_control, by_recourse))
        at = Points(limits.period, y, slots)
        assert limits.values(at, rows) == approx(y @ by_control.T + offset, abs=1e-6), limits.name
        assert limits.values_with(at, w)[:, rows] == approx(
            y @ by_control.T + w @ by_recourse.T + offset, abs=1e-6
        )


def test_the_extremes_of_the_polytope_of_a_real_day_are_those_of_the_second_model():
    system, random = random_day(0), np.random.default_rng(0)
    model = RegionModel(system.regions["B"], system.interconnection)
    judge, polytope = oracle.Judge(model.data, model.interconnection, model.boundary), Polytope(model)
    for direction in random.normal(size=(3, model.slots, model.boundary.size)):
        point = PolytopeProgram(polytope, range(model.slots)).farthest(direction) / model.boundary.scale
        assert judge.miss_mw(point) < 1e-4 < judge.miss_mw(point + 5 * direction / model.boundary.scale)


def test_admm_reaches_the_optimum_of_a_real_day():
    system = random_day(2)
    found = admm(system, system.interconnection)
    assert found.converged
    assert found.cost == approx(central(system).cost, rel=2e-3)
    assert found.schedule.flow_mw["ac1"][2] == approx(0, abs=1e-6)


def test_a_battery_moves_cheap_energy_to_the_peak_less_its_losses():
    # 20 MW of charge stores 16 MWh, which gives 12 MW back, at 1 for each.
    found = dispatched([60, 130], stores=(Store("b", "A0", 20, 20, 50, 0, 0, 0.8, 0.75, 1.0),))
    assert found.output_mw["b"] == approx([-20, 12])
    assert found.stored_mwh["b"] == approx([16, 0])
    assert found.cost == approx(10 * 180 + 50 * 18 + 12)
    assert not found.charged_while_discharging_mw


def test_a_reservoir_spills_what_it_cannot_keep_and_ends_at_its_final_level():
    found = dispatched([60, 130], stores=(Store("lake", "A0", 0, 10, 20, 20, 20, inflow_mw=25),))
    assert found.output_mw["lake"] == approx([10, 10])
    assert found.stored_mwh["lake"][-1] == approx(20)


def test_a_store_that_burns_a_surplus_is_named():
    # 10 MW too much, and no room: c − d = 10 and c / 2 = d.
    must_run = (0, 60, 60, np.inf, Cost((10.0,)), 0, 0)
    found = dispatched([50], [must_run], stores=(Store("b", "A0", 20, 20, 5, 5, 0, 0.5),))
    assert found.charged_while_discharging_mw == {"b": approx([10])}


@pytest.mark.parametrize(("holds", "energy_mwh", "shed_mw"), [(False, 50, 20), (True, 50, 0), (True, 6, 8)])
def test_a_store_holds_reserve_only_if_told_and_as_far_as_its_energy_lasts(holds, energy_mwh, shed_mw):
    store = Store("b", "A0", 30, 30, 50, energy_mwh, energy_mwh, holds_reserve=holds, sustain_minutes=30)
    found = dispatched([100], [CHEAP], reserves=(0.2, 0), stores=(store,), shedding_price_per_mwh=11)
    assert sum(found.shed_mw.get("A0", [0])) == approx(shed_mw, abs=1e-6)
    assert found.reserve_up_mw.get("b", [0]) == approx([20 - shed_mw], abs=1e-6)


@pytest.mark.parametrize(("helps", "cheap_mw"), [(False, 10), (True, 25)])
def test_a_store_helps_after_a_contingency_only_if_told(helps, cheap_mw):
    slow = (0, 0, 100, 1.0, Cost((50.0,)), 0, 0)  # it can take over 10 MW
    store = Store("b", "A0", 30, 30, 50, 15, 15, helps_after_contingency=helps)
    found = dispatched([60], [CHEAP, slow], security=Security(units=("A-unit0",)), stores=(store,))
    assert found.output_mw["A-unit0"] == approx([cheap_mw])


def test_a_unit_starts_at_its_minimum_drops_at_once_and_costs_nothing_while_off():
    slow = (0, 40, 100, 0.25, Cost((10.0,), (7.0,)), 0, 0)  # 15 MW an hour
    found = dispatched(
        [90] * 4,
        [slow, DEAR],
        series={"unit_on": {"A-unit0": np.array([0.0, 1, 1, 1])}},
        outages=(Outage("unit", "A-unit0", 3, 4),),
    )
    assert found.output_mw["A-unit0"] == approx([0, 40, 55, 0])
    assert found.cost == approx(10 * 95 + 2 * 7 + 50 * (360 - 95))
    assert found.off_slots == {"A-unit0": [1, 4]}


def test_the_first_ramp_counts_from_the_initial_output_and_leaves_the_reserve_its_room():
    slow, none = (0, 0, 100, 0.5, Cost((10.0,)), 0, 0), (0, 0, 100, 1e-9, Cost((50.0,)), 0, 0)
    found = dispatched([100], [slow, none], reserves=(0.05, 0), initial_mw={"A-unit0": 20})
    assert found.output_mw["A-unit0"] == approx([50])
    assert found.reserve_up_mw["A-unit0"] == approx([5])


def test_demand_is_served_only_while_it_is_worth_the_price():
    found = dispatched([50, 90], demands=(Demand("mill", "A0", 30, 20.0),))
    assert found.consumption_mw["mill"] == approx([30, 10])


def test_an_interface_holds_and_is_named_where_it_binds():
    units, lines = [CHEAP, (1, *DEAR[1:])], [(0, 1, 100, 0, np.inf), (0, 1, 300, 0, np.inf)]
    west = Interface("west", {"A-line0": 2, "A-line1": 1}, max_mw=50)  # 1.25 times the transfer
    found = dispatched([[0, 30], [0, 90]], units, lines, interfaces=(west,))
    assert found.output_mw["A-unit0"] == approx([30, 40])
    assert found.interface_mw == {"west": approx([37.5, 50])}
    assert found.binding_interfaces == {"west": [2]}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (
            {"interfaces": (Interface("west", {"A-line0": 1}, max_mw=20),)},
            "slot 2: the limit of interface west is missed by up to 40.00 MW",
        ),
        (
            {"stores": (Store("b", "A0", 5, 5, 50, 0, 14),)},
            "slot 2: the stored energy of b is missed by up to 4.00 MWh",
        ),
        (
            {"initial_mw": {"A-unit0": 100}},
            "slot 1: the ramp of unit A-unit0 from its initial output is missed by up to 30.00",
        ),
        (
            {"outages": (Outage("branch", "A-line0", 1, 2),)},
            "slot 2: the balance of supply and load in the island of bus A1 (too little",
        ),
    ],
)
def test_an_infeasible_day_names_its_cause(fields, cause):
    unit = (0, 0, 100, 1.0, Cost((10.0,)), 0, 0)
    lines = explain_infeasibility(*alone([[0, 10], [0, 60]], [unit], [(0, 1, 100, 0, np.inf)], **fields))
    assert cause in lines[0]


def test_units_with_no_limits_are_ordinary_until_nothing_bounds_the_cost():
    grid = (0, -np.inf, np.inf, np.inf, Cost((30.0,), (0.0,), 0.1), 0, 0)
    assert dispatched([40], [CHEAP, grid]).output_mw["A-unit1"] == approx([-60])
    endless = [(0, -np.inf, np.inf, np.inf, Cost((price,)), 0, 0) for price in (10.0, 20.0)]
    with pytest.raises(InputError, match="the output of A-unit0 has no limit"):
        dispatched([40], endless)


def test_a_baseline_keeps_the_contracts_as_nearly_as_it_can():
    north, south = region("N", [[40], [90]], [CHEAP]), region("S", [[50], [50]], [DEAR])
    public = study([north, south], [tie("link", "N0", "S0", 50, 0.1)]).interconnection
    contracts = Contracts(net_export_mw={"N": [30, 30], "S": [-30, -30]})
    found = Dispatcher(RegionModel(north, public.replaced(contracts=contracts))).baseline()
    assert found.point[:, 0] == approx([30, 10])


@pytest.mark.parametrize("template", ["hull", "ellipsoid", "blend", "box"])
def test_a_kind_of_limit_that_a_template_cannot_prove_is_refused_by_name(template, monkeypatch):
    class Cone(LinearLimits):
        kind = "cone"

    def limits(frame, period):
        edge = np.full((frame.slots, 1), np.inf)
        yield Cone("the converter's rating", period, str, (-edge, edge), np.ones((1, frame.size)))

    monkeypatch.setattr(components, "LIMITS", (*components.LIMITS, limits))
    monkeypatch.setattr(dispatch, "KINDS", (*dispatch.KINDS, "cone"))
    north, south = region("N", [[40]], [CHEAP]), region("S", [[50]], [DEAR])
    public = study([north, south], [tie("link", "N0", "S0", 50, 0.1)]).interconnection
    with pytest.raises(InputError, match=r"cannot express the converter's rating \(cone\)"):
        Region(north, public).build_offer(settings(template))


def test_a_kind_of_link_that_the_dispatch_does_not_know_is_refused_by_name(monkeypatch):
    @dataclass
    class Starts:
        kind: ClassVar[str] = "count"
        names: tuple[str, ...] = ("the starts of unit A-unit0",)

    monkeypatch.setattr(components, "LINKS", (*components.LINKS, lambda frame: [Starts()]))
    with pytest.raises(InputError, match=r"the dispatch cannot express the starts of unit A-unit0 \(count\)"):
        dispatched([40])


@pytest.mark.parametrize(
    ("costs", "high"), [((10, 50, 9_000), 50), ((0.001, 12, 40), 40), ((0, 12, 9_000), 12)]
)
def test_the_scale_of_prices_ignores_token_costs_and_last_resorts(costs, high):
    units = [(0, 0, 100, np.inf, Cost((float(cost),)), 0, 0) for cost in costs]
    assert RegionModel(*alone([80], units)).high_price_per_mwh == high
