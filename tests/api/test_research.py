"""What a researcher asks of the Python interface, against sums by hand and against PyPSA."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tieline
from tests.support import one_bus
from tests.support.pair import pair
from tests.support.small_study import DATA, assert_same
from tieline.services.inputs.formats.extras import quiet

# West is a triangle of equal lines, with units at 10 and 30, and East hangs on its third corner. Line 3
# carries two thirds of the cheap unit's output and a third of the other's, and at most 120 MW.
CASE = """function mpc = corner
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
           3 1 150 0 0 0 1 1 0 230 1 1.1 0.9; 4 1 200 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 400 0; 2 0 0 0 0 1 100 1 400 0; 4 0 0 0 0 1 100 1 400 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0; 2 0 0 2 80 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360; 2 3 0 0.1 0 0 0 0 0 0 1 -360 360;
              1 3 0 0.1 0 120 0 0 0 0 1 -360 360; 3 4 0 0.1 0 90 0 0 0 0 1 -360 360];
mpc.gen_name = {'cheap'; 'middle'; 'dear'};
"""


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    (path := tmp_path_factory.mktemp("corner") / "corner.m").write_text(CASE)
    return tieline.load_study(path, offer={"template": "blend", "patterns": 40, "price_band": 0})


@pytest.fixture(scope="module")
def result(corner):
    return tieline.solve(corner, contracts="zero")


def first(frame):
    return frame.iloc[0].droplevel("region").to_dict()


def test_a_round_and_the_optimum_give_inner_flows_and_nodal_prices(corner, result):
    # A MW more at bus 3 takes 2 from the middle unit, and 1 less from the cheap one.
    for found in (result, tieline.central(corner)):
        assert first(found.dispatch_mw) == approx({"cheap": 120, "middle": 120, "dear": 110}, abs=0.05)
        assert first(found.branch_flow_mw) == approx({"1": 0, "2": 120, "3": 120}, abs=0.05)
        assert first(found.nodal_price_per_mwh) == approx({"1": 10, "2": 30, "3": 50, "4": 80}, abs=0.01)


def test_the_base_has_its_own_dispatch_flows_and_prices(corner, result):
    for base in (result.base, tieline.solve(corner).base):
        assert base.flow_mw.iloc[0, 0] == approx(0, abs=0.01)
        assert first(base.dispatch_mw) == approx({"cheap": 150, "middle": 0, "dear": 200}, abs=0.05)
        assert first(base.branch_flow_mw) == approx({"1": 50, "2": 50, "3": 100}, abs=0.05)
        assert first(base.nodal_price_per_mwh) == approx({"1": 10, "2": 10, "3": 10, "4": 80}, abs=0.01)


def test_prices_are_per_mwh_whatever_the_slots_length(tmp_path):
    prices = tieline.solve(pair(tmp_path)).nodal_price_per_mwh

    np.testing.assert_allclose(prices, [[20, 45]] * 2, atol=0.01)


def test_the_base_keeps_a_unit_that_the_round_stops(tmp_path):
    units = pd.DataFrame({"committable": 1, "min_mw": 40, "start_cost": 100, "initial_mw": 0}, ["dear"])
    study = pair(tmp_path).changed(units=units, load=None, horizon={"slots": 1})
    study = study.changed(load=study.load_mw.assign(South=45))

    result = tieline.solve(study, contracts="zero")

    assert first(result.base.dispatch_mw) == approx({"cheap": 30, "dear": 45}, abs=0.05)
    assert first(result.base.nodal_price_per_mwh) == approx({"1": 20, "2": 45}, abs=0.01)
    assert first(result.dispatch_mw) == approx({"cheap": 75, "dear": 0}, abs=0.05)
    assert first(result.nodal_price_per_mwh)["1"] == approx(20, abs=0.01)
    assert first(tieline.central(study).nodal_price_per_mwh) == approx({"1": 20, "2": 20}, abs=0.01)


def test_a_nodal_price_counts_the_losses_on_the_way(tmp_path):
    # Line 1 loses f² / 10,000, half at each end, so a MW more at its far end takes (1 + k) / (1 − k).
    grid = one_bus.case([10, 90, 90], [(1, 2, 0.1, 0, 0), (2, 3, 0.1, 50, 0)]).replace(
        "1 2 0 0.1", "1 2 0.01 0.1"
    )
    study = tieline.load_study(one_bus.study(tmp_path, grid), bus_regions={1: "A", 2: "A", 3: "B"})

    result = tieline.solve(study, price_band=0, patterns=20)

    flow_mw = first(result.branch_flow_mw)["1"]
    assert flow_mw == approx(250 + (250**2 - 200**2) / 20_000, abs=0.1)
    k = flow_mw / 10_000
    assert first(result.nodal_price_per_mwh) == approx(
        {"1": 10, "2": 10 * (1 + k) / (1 - k), "3": 90}, abs=0.03
    )


def test_saved_offers_clear_as_they_did(corner, result, tmp_path):
    result.write(tmp_path)
    edited = tmp_path / "one.txt"
    edited.write_text(result.offers["1"].to_json(), encoding="utf-8-sig")
    study = corner.changed(contracts="zero")

    again = tieline.clear(study, tieline.load_offers(study, tmp_path))

    pd.testing.assert_frame_equal(again.flow_mw, result.flow_mw)
    assert tieline.load_offers(study, edited)["1"].to_json() == result.offers["1"].to_json()
    with pytest.raises(tieline.InputError, match=r"1\.json: .*another horizon(.|\n)*contracts="):
        tieline.load_offers(corner, tmp_path)
    with pytest.raises(tieline.InputError, match="a second offer of region 1"):
        tieline.load_offers(study, edited, tmp_path / "offers")
    edited.write_text(result.offers["1"].to_json()[:-9])
    with pytest.raises(tieline.InputError, match=r"one\.txt: malformed offer"):
        tieline.load_offers(study, edited)


def test_a_seed_repeats_an_offer_and_another_changes_it(corner):
    once, again, other = (tieline.aggregate(corner, "1", seed=seed)["1"].to_json() for seed in (4, 4, 5))

    assert once == again != other
    assert tieline.solve(corner, seed=4).offers["1"].to_json() == once


def drawn(ax):
    return {patch.get_label(): patch.get_data() for patch in ax.patches}


def test_the_plots_show_the_figures(result):
    day, supply = result.offers["1"].plot().axes
    flows, prices = drawn(result.plot_flows().axes[0]), drawn(result.plot_prices("1").axes[0])

    offered, (curve,) = drawn(day)["Offered"], drawn(supply).values()
    assert (offered.baseline[0], offered.values[0]) == approx((-90, 90), abs=0.5)
    assert curve.values[curve.edges[1:] < 30] == approx(10, abs=0.01)
    assert curve.values[-1] == approx(50, abs=0.1)  # the offer is made of samples
    assert (flows["Base"].values[0], flows["Schedule"].values[0]) == approx((0, 90), abs=0.01)
    spread = prices["All buses"].baseline[0], prices["Median bus"].values[0], prices["All buses"].values[0]
    assert spread == approx((10, 30, 50), abs=0.01)
    assert result.plot_flows()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(tieline.InputError, match="no tie 'ac-9' here; they are ac-4"):
        result.plot_flows("ac-9")


def test_a_pypsa_network_in_memory_has_pypsas_own_flows_and_prices():
    pypsa, random = pytest.importorskip("pypsa"), np.random.default_rng(0)
    network, buses = pypsa.Network(name="Ring"), list("abcdef")
    network.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    network.add("Bus", buses, v_nom=380)
    ends = {"bus0": list("abcdefa"), "bus1": list("bcdefad")}
    network.add("Line", list("1234567"), **ends, x=random.uniform(5, 15, 7), s_nom=random.uniform(30, 60, 7))
    network.add("Generator", buses, bus=buses, p_nom=250, marginal_cost=random.uniform(10, 90, 6))
    load_mw = pd.DataFrame(random.uniform(40, 120, (3, 6)), network.snapshots, buses)
    network.add("Load", buses, bus=buses, p_set=load_mw)

    study = tieline.load_study(network, cut=2)
    with quiet("pypsa"), quiet("linopy"):
        network.optimize(log_to_console=False)
    network.generators["p_nom"] = 1.0
    renamed = study.changed(cut=None, bus_regions=dict(zip(buses, "NNNSSS", strict=True)))

    assert (study.name, study.regions, renamed.regions) == ("Ring", ["R1", "R2"], ["N", "S"])
    for best in map(tieline.central, (study, renamed)):
        prices, inner = (
            each.droplevel("region", axis=1) for each in (best.nodal_price_per_mwh, best.branch_flow_mw)
        )
        assert prices.std(axis=1).min() > 5
        np.testing.assert_allclose(prices[buses], network.buses_t.marginal_price[buses], atol=1e-5)
        np.testing.assert_allclose(inner, network.lines_t.p0[inner.columns], atol=1e-5)


def test_a_pandapower_network_is_read_as_its_own_json(monkeypatch):
    # pandapower needs an older pandas, so a stand-in gives what its to_json once wrote.
    path = DATA / "pandapower.json"
    net = type("pandapowerNet", (dict,), {"__module__": "pandapower.auxiliary", "name": ""})(bus=None)
    monkeypatch.setitem(sys.modules, "pandapower", SimpleNamespace(to_json=lambda _: path.read_text()))

    assert_same(tieline.load_study(net)._whole.regions, tieline.load_study(path)._whole.regions)
    with pytest.raises(tieline.InputError, match="a network of PyPSA or pandapower, not a dict"):
        tieline.load_study({"bus": Path()})
