"""The regional model and the central optimum, against a second model and by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support import oracle
from tests.support.systems import by_hand, random_study, region, study, tie
from tieline.services.model import dispatch as dispatch_module
from tieline.services.model.data import Security
from tieline.services.model.diagnosis import explain_infeasibility
from tieline.services.model.grid import Cost
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.solvers import linear
from tieline.study.central import central, stand_alone, with_flows


@pytest.mark.parametrize("seed", range(8))
def test_central_optimum_equals_that_of_a_plain_angle_model(seed, monkeypatch):
    system = random_study(seed)
    expected = approx(oracle.cheapest(system), rel=1e-6)
    assert central(system).cost == expected
    monkeypatch.setattr(dispatch_module, "CORRECT_APART_FROM_CONTROLS", 0)  # as in a large region
    assert central(system).cost == expected


@pytest.mark.parametrize(
    ("seed", "change"),
    [
        (3, {"branches": ()}),
        (5, {"units": ()}),
        (2, {"redispatch_minutes": 600}),
        (4, {"angle_change_rad": np.inf}),
        (7, {"renewable_redispatch_mw": np.inf}),
    ],
)
def test_each_security_setting_binds_in_one_of_those_systems(seed, change):
    system = random_study(seed)
    eased = {
        name: replace(data, security=replace(data.security, **change))
        for name, data in system.regions.items()
    }
    assert central(replace(system, regions=eased)).cost < central(system).cost - 10


def test_central_and_stand_alone_by_hand():
    best = central(by_hand())
    assert best.schedule.flow_mw["link"] == approx([50, 30])
    assert best.cost == approx(20 * (90 + 70) + 45 * 30)
    assert stand_alone(by_hand()).cost == approx(20 * 80 + 45 * 110)
    assert with_flows(by_hand(), {"link": [10, -20]}).cost == approx(20 * (50 + 20) + 45 * (70 + 50))


def test_flows_that_no_dispatch_gives_are_named():
    with pytest.raises(InfeasibleError, match=r"tie link in slot 2 \(by up to 15.00 MW\)"):
        with_flows(by_hand(), {"link": [10, 45]})


def test_reserves_are_bought_from_the_cheapest_that_has_room():
    # The cheap unit would run flat out. Holding back 1 MW on it costs 30 − 20 + 1; the other asks 15.
    units = [(0, 0, 100, 0.6, Cost((20.0,)), 1, 0), (0, 0, 100, 2, Cost((30.0,)), 15, 0)]
    system = study([region("A", [[125]], units, reserves=(0.08, 0))], [])
    part = system.interconnection.part(central(system).schedule, "A")

    dispatch = Region(system.regions["A"], system.interconnection).deliver(part).dispatch

    assert dispatch.output_mw == {"A-unit0": approx([94]), "A-unit1": approx([31])}
    assert dispatch.reserve_up_mw == {"A-unit0": approx([6]), "A-unit1": approx([4])}
    assert dispatch.cost == approx(20 * 94 + 30 * 31 + 6 + 15 * 4)


def test_after_an_outage_the_remaining_line_and_the_redispatch_limit_the_cheap_unit():
    # One of two lines is lost. The other carries 60 MW in an emergency, and the dear unit adds 10 in time.
    units = [(0, 0, 200, np.inf, Cost((10.0,)), 0, 0), (1, 0, 200, 1, Cost((50.0,)), 0, 0)]
    data = region("A", [[0, 100]], units, [(0, 1, 1e3, 0, 50)] * 2, security=Security(branches=("A-line0",)))
    assert central(study([data], [])).cost == approx(10 * 70 + 50 * 30)


def test_a_region_that_cannot_serve_its_load_is_told_where_and_by_how_much():
    system = by_hand(south_load_mw=(80, 162, 170, 30))
    [line] = explain_infeasibility(system.regions["S"], system.interconnection)
    assert "region S, slots 2-3: the balance of supply and load (too little supply)" in line
    assert "20.00 MW (at 2030-01-01T02:00Z)" in line
    assert explain_infeasibility(system.regions["N"], system.interconnection) == []
    with pytest.raises(InfeasibleError, match="slots 2-3"):
        central(system)


def test_a_line_or_a_ramp_at_fault_is_named():
    units = [(0, 0, 200, 0.5, Cost((10.0,)), 0, 0)]
    narrow = study([region("A", [[0, 70]], units, [(0, 1, 1e3, 0, 50)])], [])
    slow = study([region("A", [[20], [75]], units)], [])
    assert (
        "branch A-line0 (bus A0 to A1) is missed by up to 20.00 MW"
        in explain_infeasibility(narrow.regions["A"], narrow.interconnection)[0]
    )
    assert (
        "slot 2: the ramp of unit A-unit0 is missed by up to 25.00 MW"
        in explain_infeasibility(slow.regions["A"], slow.interconnection)[0]
    )


def test_regions_that_both_need_to_import_are_told_the_tie_and_the_slot():
    short = [
        region(name, [[10], [load]], [(0, 0, 50, np.inf, Cost(), 0, 0)])
        for name, load in (("N", 60), ("S", 55))
    ]
    with pytest.raises(InfeasibleError, match=r"conflict on tie link in slot 2 \(by up to 15.00 MW\)"):
        central(study(short, [tie("link", "N0", "S0", 50)]))


def test_a_solver_that_runs_out_of_time_is_not_a_result(monkeypatch):
    system = random_study(0)
    monkeypatch.setattr(linear, "TIME_LIMIT_SECONDS", 0.0)
    with pytest.raises(SolverError, match="Time limit"):
        central(system)


def test_the_factorisation_is_kept_between_horizons_until_the_topology_changes():
    system = random_study(0)
    data = system.regions["A"]
    first = RegionModel(data, system.interconnection).periods[0].network
    lines = replace(data.grid.branches, susceptance_mw_per_rad=2 * data.grid.branches.susceptance_mw_per_rad)
    assert (
        RegionModel(replace(data, load_mw=0.9 * data.load_mw), system.interconnection).periods[0].network
        is first
    )
    assert (
        RegionModel(replace(data, grid=replace(data.grid, branches=lines)), system.interconnection)
        .periods[0]
        .network
        is not first
    )
