"""The zonal markets, against sums by hand, a second power flow and a second dispatch."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import tieline
from tests.support import one_bus, oracle, small_study
from tests.support.systems import random_day, region, study, tie
from tieline.services.model.data import Security
from tieline.services.model.grid import Cost
from tieline.services.model.region_model import RegionModel
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import TieGroup
from tieline.study.central import central
from tieline.study.compare.zonal import baselines
from tieline.study.compare.zonal.capacity import Capacities
from tieline.study.compare.zonal.practice import Practice
from tieline.study.compare.zonal.shifts import Shifts
from tieline.study.load import load_study


def unit(bus, price, max_mw=600):
    return bus, 0, max_mw, np.inf, Cost((float(price),)), 0, 0


def triangle():
    """Each needs 200 MW. Tie ab carries a third of A's net export less B's, and at most 100 MW."""
    regions = [
        region(name, [[200]], [unit(0, price)]) for name, price in zip("ABC", (10, 50, 40), strict=True)
    ]
    ties = [tie("ab", "A0", "B0", 100, 0.1), tie("ac", "A0", "C0", 999, 0.1), tie("cb", "C0", "B0", 999, 0.1)]
    return study(regions, ties)


def chain():
    """A's units, at 10 and 30, are as large as each other. The cheap one is behind a line of 100 MW."""
    inland = region("A", [[0, 0]], [unit(0, 10), unit(1, 30)], [(0, 1, 1000, 0, 100)])
    return study([inland, region("B", [[400]], [unit(0, 20)])], [tie("ab", "A1", "B0", 300, 0.1)])


def models_of(whole):
    return {name: RegionModel(data, whole.interconnection) for name, data in whole.regions.items()}


def test_with_one_bus_a_zone_flow_based_is_the_optimum():
    found = baselines(triangle())["flow-based"]

    assert found.market_net_export_mw[0] == approx([250, -50, -200])
    assert (found.market_cost, found.cost, found.countertrade_mwh) == approx((12_000, 12_000, 0), abs=1e-3)


def test_ntc_overloads_a_mesh_and_pays_for_the_countertrade():
    # The optimum's flows give 100 MW from A to B, 150 from A to C, and nothing from C to B. The market then
    # puts 350/3 MW on ab, and 25 MW must move from A to B's own unit.
    found = baselines(triangle())["ntc"]

    assert found.market_net_export_mw[0] == approx([250, -100, -150])
    assert (found.market_cost, found.cost, found.countertrade_mwh) == approx((11_500, 12_500, 25), abs=1e-3)
    assert found.operated.schedule.flow_mw["ab"] == approx([100])


@pytest.mark.parametrize(
    ("practice", "ab_mw"),
    [({"reliability_margin": 0.1}, 90), ({"reliability_margin": 0.5, "min_margin": 0.7}, 70)],
)
def test_margins_set_what_the_market_may_put_on_a_tie(practice, ab_mw):
    found = baselines(triangle(), practice=Practice(**practice))["flow-based"]

    export_mw = (200 + 3 * ab_mw) / 2
    assert found.operated.schedule.flow_mw["ab"] == approx([ab_mw])
    assert found.cost == approx(10 * (200 + export_mw) + 50 * (400 - export_mw))


def test_a_group_of_ties_limits_the_market():
    whole, group = triangle(), TieGroup(ties={"ab": 1, "ac": 1}, max_mw=120)
    whole = replace(whole, interconnection=whole.interconnection.replaced(tie_groups={"west": group}))

    assert baselines(whole)["flow-based"].market_net_export_mw[0, 0] == approx(120)


@pytest.mark.parametrize("method", ["ntc", "flow-based"])
@pytest.mark.parametrize(
    ("practice", "export_mw"),
    [
        ({}, 100),
        # Half of an export is on the line. With 50 MW there for no trade, 70 MW of margin allow 140.
        ({"min_margin": 0.7}, 140),
        ({"ptdf_threshold": 0.6}, 300),
    ],
)
def test_an_inner_line_limits_trade_by_its_zonal_ptdf(method, practice, export_mw):
    found = baselines(chain(), [method], practice=Practice(**practice))[method]

    assert found.market_net_export_mw[0, 0] == approx(export_mw)
    assert found.market_cost == approx(10 * export_mw + 20 * (400 - export_mw))
    # B's unit is cheaper than A's second, so the redispatch across the border is the better one.
    assert (found.cost, found.countertrade_mwh) == approx((7_000, export_mw - 100), abs=1e-3)


def test_a_region_keeps_its_trade_where_its_own_redispatch_is_cheaper():
    # A's cheap unit is behind a line of 100 MW, but its other is still cheaper than B's.
    inland = region("A", [[0, 0]], [unit(0, 10), unit(1, 15)], [(0, 1, 1000, 0, 100)])
    whole = study([inland, region("B", [[400]], [unit(0, 20)])], [tie("ab", "A1", "B0", 300, 0.1)])

    for found in baselines(whole).values():
        assert (found.market_cost, found.cost, found.countertrade_mwh) == approx((5_000, 6_000, 0), abs=1e-3)


def test_a_contingency_limits_the_market():
    # If one of two lines is lost, the other may carry 120 MW, and no unit has time to move.
    units = [(0, 0, 600, 1.0, Cost((10.0,)), 0, 0)]
    security = Security(branches=("A-line0",), redispatch_minutes=0)
    inland = region("A", [[0, 0]], units, [(0, 1, 1000, 0, 100)] * 2, security=security)
    whole = study([inland, region("B", [[400]], [unit(0, 20)])], [tie("ab", "A1", "B0", 300, 0.1)])

    for found in baselines(whole).values():
        assert (found.market_net_export_mw[0, 0], found.countertrade_mwh) == approx((120, 0), abs=1e-4)


def test_a_capacity_yields_where_no_market_clears_within_it():
    whole = study(
        [region("A", [[0]], [unit(0, 10)]), region("B", [[195]], [unit(0, 20, 100)])],
        [tie("ab", "A0", "B0", 100, 0.1)],
    )

    for found in baselines(whole, practice=Practice(reliability_margin=0.2)).values():
        assert found.cost == approx(95 * 10 + 100 * 20)


def test_the_ptdfs_are_those_of_a_power_flow(tmp_path):
    whole = load_study(small_study.study(tmp_path)).lossless()
    models, grid = models_of(whole), whole.network.grid
    shifts = Shifts(models, whole.interconnection, 0)
    before = {"Coal": 202, "Wind Süd": 0, "Gas": 100, "Peaker": 0}
    after = {"Coal": 203, "Wind Süd": 0, "Gas": 99.4, "Peaker": -0.4}  # by their ranges, 300 and 200 MW

    for link, dc_mw in ((0, {}), (1, {}), (2, {"1": 1.0})):
        flows = small_study.power_flow_mw(grid, after, dc_mw), small_study.power_flow_mw(grid, before)
        inner = [m.periods[0].flow_change_mw(shifts.control_mw[r])[link] for r, m in models.items()]
        expected = [flows[0][id] - flows[1][id] for id in "12345678"]
        assert np.r_[*inner, shifts.tie_mw[link, :2]] == approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_on_random_days_the_grid_carries_what_is_costed(seed):
    whole = random_day(seed)
    base = central(whole)
    capacities = Capacities(whole.interconnection, base, Practice())

    for domain in capacities.flow_based + capacities.ntc:
        assert (capacities.base_trade_mw[domain.slots] @ domain.by_link.T <= domain.most_mw + 1e-2).all()
    found = baselines(whole, base=base)
    assert all(each.market_cost - 0.1 <= base.cost <= each.cost + 0.1 for each in found.values())
    one = found[("ntc", "flow-based")[seed % 2]]
    assert oracle.cheapest(whole, one.operated.schedule.flow_mw) == approx(one.cost, rel=2e-4)


def test_the_market_decides_which_units_run_and_admm_does_not(tmp_path):
    # Region 2 can import all of its 200 MW, if its unit stops. Alone, that starts for 500 and runs at 50.
    units = "name,committable,min_mw,start_cost,initial_mw\ngen-2,1,150,500,0\n"
    grid = one_bus.case([10, 50], [(1, 2, 0.1, 250, 0)])
    study = tieline.load_study(one_bus.study(tmp_path, grid, 'units = "units.csv"', units=units))

    costs = tieline.compare(study, ["ntc", "flow-based", "admm cold"])["cost"]
    narrow = baselines(study._whole, practice=Practice(reliability_margin=0.6))["ntc"]

    with_unit = 500 + 3 * (250 * 10 + 150 * 50)
    assert costs.tolist() == approx([36_500, 12_000, 12_000, with_unit, 12_000], rel=1e-3)
    assert (narrow.market_cost, narrow.cost) == approx((with_unit, with_unit))


def test_a_market_is_blind_to_losses_but_pays_for_them(tmp_path):
    # The tie loses f² / 2,000, half at each end. The market fills it, and the optimum stops where
    # 10 (1 + f / 2,000) = 10.5 (1 − f / 2,000).
    grid = one_bus.case([10, 10.5], [(1, 2, 0.1, 100, 0)]).replace("1 2 0 0.1", "1 2 0.05 0.1")
    study, best_mw = tieline.load_study(one_bus.study(tmp_path, grid)), 2_000 / 41

    def cost(flow_mw):
        return 3 * (10 * (200 + flow_mw) + 10.5 * (200 - flow_mw) + 20.5 * flow_mw**2 / 4_000)

    lossy, plain = (
        tieline.compare(study, ["ntc", "flow-based"], lossless=off)["cost"] for off in (False, True)
    )

    # Region 2 had better supply all the losses, which leaves f + f² / 4,000 = 100.
    kept_mw = 2_000 * (1.1**0.5 - 1)
    assert lossy.tolist() == approx([cost(0), cost(kept_mw), cost(kept_mw), cost(best_mw)], abs=0.3)
    assert plain.tolist() == approx([12_300, 12_150, 12_150, 12_150])


def test_regions_with_no_tie_have_nothing_to_trade():
    whole = study([region(name, [[50]], [unit(0, 10)]) for name in "AB"], [])

    assert [each.cost for each in baselines(whole).values()] == approx([1000, 1000])


def test_compare_gives_both_rows_and_records_their_parameters(tmp_path):
    ties = [(1, 2, 0.1, 100, 0), (1, 3, 0.1, 999, 0), (3, 2, 0.1, 999, 0)]
    folder = one_bus.study(tmp_path / "study", one_bus.case([10, 50, 40], ties))
    options = ["--method", "flow-based", "--reliability-margin", 0.1, "--workers", 1, "--out", tmp_path]

    one_bus.run("compare", folder, *options)
    table = tieline.compare(tieline.load_study(folder), ["ntc", "flow-based"])

    written = json.loads((tmp_path / "compare.json").read_text())
    assert [row["cost"] / 3 for row in written["rows"]] == approx([20_000, 12_600, 12_000])
    assert written["practice"]["reliability_margin"] == 0.1
    assert table["saving_captured_percent"].tolist() == approx([0, 93.75, 100, 100])
    assert "redispatch adds 3,000.00" in table.loc["ntc", "note"]
    with pytest.raises(InputError, match="min_margin"):
        tieline.compare(tieline.load_study(folder), "ntc", practice={"min_margin": 70})
