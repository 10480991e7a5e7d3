"""Losses in a dispatch and in a round: by hand on two buses, and against an AC optimal power flow."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcopf, runopf
from pytest import approx
from scipy.io import savemat

from tests.support.lossy import lossy
from tests.support.systems import random_study, region, settings, study, tie
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.summary import region_summary
from tieline.services.model.each_control import EachControl
from tieline.services.model.grid import Cost
from tieline.services.model.included_losses import untraded
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.horizons import cut
from tieline.study.central import central, central_with_losses, counting_losses, with_reference
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally
from tieline.study.write.outputs import write_results
from tieline.study.write.split import write_split

LOSS_BY_SQUARE = 5e-4  # of a tie of 0.05 p.u.


def two_buses(north=20.0, south=22.0, south_mw=(0, 400), slots=1, **fields):
    """North needs 100 MW and South 200. The tie carries 150."""
    regions = [
        replace(region(name, [[mw]] * slots, [(0, *range_mw, np.inf, Cost((cost,)), 0, 0)]), **fields)
        for name, mw, range_mw, cost in (("N", 100, (0, 400), north), ("S", 200, south_mw, south))
    ]
    return study(regions, [tie("link", "N0", "S0", 150, 0.1).model_copy(update={"resistance_pu": 0.05})])


def carrying(*flow_mw, region="S"):
    return Schedule(flow_mw={"link": list(flow_mw)}, angle_rad={region: {f"{region}0": [0.0] * len(flow_mw)}})


def one_round(system, template="hull"):
    public = with_contracts(system, "zero").interconnection
    return solve_locally(system, public, dict.fromkeys(system.regions, settings(template)))


def output_mw(done, name):
    return done.dispatches[name].output_mw[f"{name}-unit0"][0]


def test_the_optimum_trades_until_the_marginal_loss_eats_the_difference():
    """20 (1 + k f) = 22 (1 − k f), since each end supplies k f² / 2."""
    flow_mw = 2 / (42 * LOSS_BY_SQUARE)
    found = central_with_losses(two_buses())
    assert found.cost == approx(6400 - 2 * flow_mw + 21 * LOSS_BY_SQUARE * flow_mw**2, abs=0.1)
    assert found.schedule.flow_mw["link"] == approx([flow_mw], abs=3)
    assert central(two_buses()).schedule.flow_mw["link"] == approx([150])


@pytest.mark.parametrize("template", ["hull", "blend", "ellipsoid", "box", "temporal"])
def test_each_end_supplies_half_and_the_saving_is_net_of_losses(template, tmp_path):
    done = one_round(two_buses(), template)
    [flow_mw] = done.result.schedule.flow_mw["link"]
    half_mw = LOSS_BY_SQUARE * flow_mw**2 / 2
    assert output_mw(done, "N") == approx(100 + flow_mw + half_mw, abs=0.005)
    assert output_mw(done, "S") == approx(200 - flow_mw + half_mw, abs=0.005)
    assert done.result.confirmed_saving == approx(2 * flow_mw - 42 * half_mw, abs=0.2)
    assert done.result.confirmed_saving > 0.97 * 95.24  # at 150 MW it would be 63.75
    assert sum(sum(own.payment_cents) for own in done.result.settlement.values()) == 0
    assert min(own.benefit_cents for own in done.benefits.values()) > 0

    write_results(tmp_path, done.interconnection, done.result, {}, done.dispatches, {})
    heading, row = (tmp_path / "losses/S.csv").read_text().splitlines()
    assert heading == "time,total,in load,surplus"
    assert [float(cell) for cell in row.split(",")[1:]] == approx([half_mw, 0, 0], abs=0.005)


def test_lossless_is_as_with_no_resistance():
    system = two_buses()
    bare = replace(
        system, interconnection=system.interconnection.replaced(ties=[tie("link", "N0", "S0", 150, 0.1)])
    )
    done, expected = one_round(system.lossless()), one_round(bare)
    assert done.result.confirmed_saving == approx(300)
    assert (done.offers["N"].slots, done.dispatches) == (expected.offers["N"].slots, expected.dispatches)


def test_a_negative_price_burns_no_power():
    """North is paid 30 for each MWh, and has 150 MW to spare once the tie is full."""
    done = one_round(two_buses(north=-30.0))
    assert done.result.schedule.flow_mw["link"] == approx([150])
    assert output_mw(done, "N") == approx(250 + LOSS_BY_SQUARE * 150**2 / 2, abs=0.005)
    assert done.result.promised_saving == approx(done.result.confirmed_saving, abs=5)


def test_a_surplus_is_not_passed_off_as_losses():
    """South cannot go below 150 MW. Of an import of 50.6 MW it loses 0.64, and of 55 MW only 0.76."""
    system = two_buses(south_mw=(150, 400))
    south = Region(system.regions["S"], system.interconnection)
    assert south.dispatch_for(carrying(50.6)).output_mw["S-unit0"] == approx([150.04], abs=0.005)
    assert south.dispatch_for(carrying(55.0)) is None
    assert "too much supply" in south.why_undeliverable(carrying(55.0))[0]


def test_help_in_an_emergency_covers_its_own_losses():
    """South lacks 60 MW, so f − k f² / 2 = 60."""
    done = one_round(two_buses(north=30.0, south_mw=(0, 140), load_includes_losses=False))
    needed_mw = (1 - np.sqrt(1 - 120 * LOSS_BY_SQUARE)) / LOSS_BY_SQUARE
    assert done.result.schedule.flow_mw["link"] == approx([needed_mw], abs=0.1)
    assert not done.dispatches["S"].short_mw


@pytest.mark.parametrize(("included", "extra_mw"), [(True, 3.6 - 0.4), (False, 3.6)])
def test_a_later_round_still_supplies_the_losses_of_the_trade_in_force(included, extra_mw):
    """The load includes South's half at the contract of 40 MW, and not that at the 120 MW traded since."""
    system = two_buses(slots=2, load_includes_losses=included)
    whole = system.interconnection.replaced(contracts=Contracts(net_export_mw={"N": [0, 40], "S": [0, -40]}))
    traded = Schedule(flow_mw={"link": [120]}, angle_rad={"N": {"N0": [0.12]}, "S": {"S0": [0]}})
    later = cut(whole, 1, 2).replaced(contracts=None, reference=traded)
    data = replace(two_buses(load_includes_losses=included).regions["S"], untraded=untraded(whole, later))
    assert Region(data, later).dispatch_for(carrying(120)).output_mw["S-unit0"] == approx(
        [80 + extra_mw], abs=0.01
    )
    assert untraded(whole, cut(whole, 1, 2)) is None


def ieee30(folder, keys=""):
    """With no ratings or reactive load, so that an AC optimum differs from a DC one by its losses alone."""
    case = case30()
    case["branch"][:, 5:8], case["branch"][:, 4], case["bus"][:, [3, 5]] = 9000, 0, 0
    case["bus"][:, 11:13] = 1.005, 0.97
    savemat(folder / "grid.mat", {"mpc": case})
    (folder / "study.toml").write_text(f'case = "grid.mat"\n{keys}')
    return case, load_study(folder)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # PYPOWER uses numpy's matrix class
def test_all_losses_cost_what_they_do_in_an_ac_optimal_power_flow(tmp_path):
    case, system = ieee30(tmp_path, "load_includes_losses = false")
    ac, dc = (solve(case, ppoption(VERBOSE=0, OUT_ALL=0)) for solve in (runopf, rundcopf))
    found = central_with_losses(system)

    assert ac["success"] and central(system).cost == approx(dc["f"], rel=1e-6)
    assert found.cost - dc["f"] == approx(ac["f"] - dc["f"], rel=0.1)
    lost_mw = sum(own.losses_mw["total"][0] for own in found.units.values())
    assert lost_mw == approx(ac["gen"][:, 1].sum() - case["bus"][:, 2].sum(), rel=0.1)
    output_mw = {name: mw[0] for own in found.units.values() for name, mw in own.output_mw.items()}
    assert [output_mw[f"gen-{n}"] for n in range(1, 7)] == approx(ac["gen"][:, 1], abs=1.0)


def test_a_split_keeps_resistances_and_settings_and_check_names_what_is_unknown(tmp_path):
    case, system = ieee30(tmp_path, "load_includes_losses = false")
    own = load_region(write_split(system, with_reference(system), tmp_path / "parties")["2"])
    rows = [int(id) - 1 for id in own.data.grid.branches.id]
    assert own.data.grid.branches.resistance_pu == approx(case["branch"][rows, 2])
    ties = own.interconnection.ties
    assert [each.resistance_pu for each in ties] == [case["branch"][int(each.id[3:]) - 1, 2] for each in ties]
    assert "  losses     all count, on top of the load" in region_summary(own.data, own.interconnection)

    older = own.interconnection.replaced(
        ties=[each.model_copy(update={"resistance_pu": None}) for each in ties]
    )
    assert any(
        "unknown, with no resistance given: tie ac-" in line for line in region_summary(own.data, older)
    )


def test_the_roots_give_the_losses_of_the_flows_themselves():
    system = counting_losses(lossy(random_study(1), 1))
    model = RegionModel(system.regions["A"], system.interconnection)
    control_mw = np.random.default_rng(0).uniform(-50, 100, (5, model.size))

    found_mw = EachControl(model, model.period_at(1)).losses_mw(control_mw, 1)

    assert found_mw.sum() > 1
    assert found_mw == approx(model.losses.total_mw(model.line_flow_mw(control_mw, 1)))
