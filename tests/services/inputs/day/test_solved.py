"""From files to costs: each part of a real day against a sum by hand, and all of them against PyPSA."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support.real_day import by_slot, outages
from tests.support.small_study import study

# Cheap (10 a MWh) – two lines of 70 MW – Local (30) and 60 MW of load – a tie of 50 MW – Dear (50).
# Dear's region takes 20, 100 and 100 MW. So the plain day costs 80·10 + 2·(110·10 + 50·50) = 8000.
CHAIN = """function mpc = chain
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 60 0 0 0 1 1 0 230 1 1.1 0.9;
3 2 100 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 200 0;
2 0 0 0 0 1 100 1 100 0;
3 0 0 0 0 1 100 1 200 0;
];
mpc.branch = [
1 2 0 0.1 0 70 0 0 0 0 1 -360 360;
1 2 0 0.1 0 70 0 0 0 0 1 -360 360;
2 3 0 0.1 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 30 0;
2 0 0 2 50 0;
];
mpc.dcline = [
1 3 0 0 0 0 0 1 1 -20 20 0 0 0 0 0 0;
];
mpc.gen_name = {
'Cheap';
'Local';
'Dear';
};
"""
STORE = "name,bus,charge_mw,discharge_mw,energy_mwh,final_mwh,charge_efficiency,discharge_efficiency,"
STORE += "cost_per_mwh\n"
BY_HAND = {
    "plain": ({}, 8000),
    # It takes the 30 MW that the tie has spare in the first slot, and gives back 81% of that.
    "battery": ({"storage": STORE + "B,3,30,40,100,0,0.9,0.9,1"}, 8000 + 30 * 10 - 24.3 * 49),
    "final level": ({"storage": STORE + "B,3,30,40,100,9,0.9,0.9,1"}, 8000 + 30 * 10 - 16.2 * 49),
    # It can keep only 6 of the 10 MWh for the dear slots.
    "inflow": (
        {"storage": STORE + "B,3,0,40,6,0,1,1,0", "store_inflow_mw": by_slot({"B": [10, 0, 0]})},
        8000 - 4 * 10 - 6 * 50,
    ),
    "commitment": (
        {"units": "name,min_mw\nLocal,40", "commitment": by_slot({"Local": [0, 1, 0]})},
        8000 + 40 * 20,
    ),
    "first ramp": ({"units": "name,initial_mw,ramp_mw_per_minute\nCheap,20,0.5"}, 8000 + 2 * 30 * 20),
    "ramp down": ({"units": "name,initial_mw,ramp_down_mw_per_minute\nDear,100,1.5"}, 8000 + 10 * 40),
    "unit out": ({"outages": outages(("unit", "Cheap", 0, 1))}, 8000 + 80 * 20),
    "branch out": ({"outages": outages(("branch", 1, 1, 2))}, 8000 + 40 * 20),
    "tie out": ({"outages": outages(("branch", "ac-3", 1, 2))}, 8000 + 50 * 40),
    "tie derated": ({"outages": outages(("branch", 3, 2, 3, 30))}, 8000 + 20 * 40),
    "rating": ({"branch_rating_mw": by_slot({"2": [70, 50, 70]})}, 8000 + 10 * 20),
    "cost": ({"unit_cost_per_mwh": by_slot({"Cheap": [10, 40, 10]})}, 8000 + 100 * 20 + 10 * 30),
    "minimum": ({"unit_min_mw": by_slot({"Dear": [15, 0, 0]})}, 8000 + 15 * 40),
    "demand": ({"demands": "name,bus,max_mw,value_per_mwh\nD,3,40,25"}, 8000 - 30 * 15),
    "shedding": ({"keys": "shedding_price_per_mwh = 45"}, 8000 - 2 * 50 * 5),
    "DC cost": ({"dc_lines": "id,in_service,cost_per_mwh\n1,yes,4"}, 8000 - 2 * 20 * 36),
    "interface": (
        {"keys": "interfaces.x = { branches = { 1 = 1, 2 = 1 }, max_mw = 100 }"},
        8000 + 2 * 10 * 20,
    ),
    # A line of no reactance takes all the flow from the one beside it, and keeps its rating.
    "jumper": ({"case": CHAIN.replace("1 2 0 0.1", "1 2 0 0", 1)}, 8000 + (10 + 40 + 40) * 20),
    "jumper as a tie": ({"case": CHAIN.replace("2 3 0 0.1", "2 3 0 0")}, 8000),
    "no limits": ({"units": "name,min_mw,max_mw\nLocal,-inf,inf"}, 8000 - (60 + 2 * 30) * 20),
}


def chain(folder, keys="", case=CHAIN, **tables):
    tables = {"load": by_slot({"1": [60] * 3, "2": [20, 100, 100]})} | tables
    listed = (f'{"series." * name.endswith(("mw", "mwh"))}{name} = "{name}.csv"\n' for name in tables)
    (study(folder, case=case, **tables) / "study.toml").write_text(
        f'case = "grid.m"\n{"".join(listed)}{keys}'
    )
    return tieline.load_study(folder)


@pytest.mark.parametrize("name", BY_HAND)
def test_the_optimum_is_the_sum_by_hand(tmp_path, name):
    tables, cost = BY_HAND[name]

    assert tieline.central(chain(tmp_path, **tables)).cost == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize("name", ["battery", "tie out", "interface", "DC cost", "jumper as a tie"])
def test_a_round_with_the_default_offer_comes_close_to_it(tmp_path, name):
    tables, cost = BY_HAND[name]

    result = tieline.solve(chain(tmp_path, **tables), patterns=24)

    assert result.status == "traded"
    assert -0.1 <= result.cost - cost <= 0.05 * result.saving


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_a_random_day_costs_what_pypsa_finds(tmp_path):
    pypsa = pytest.importorskip("pypsa")
    draw = np.random.default_rng(1).uniform
    times = pd.date_range("2030-03-04", periods=8, freq="30min", name="time")

    def frame(**ranges):
        return pd.DataFrame({name: draw(*span, len(times)) for name, span in ranges.items()}, times)

    load = frame(**{"1": (40, 90), "2": (10, 120)})
    cost, rating, inflow = (
        frame(Cheap=(5, 45), Dear=(20, 90)),
        frame(**{"1": (30, 70), "3": (20, 60)}),
        frame(Lake=(0, 9)),
    )
    on = frame(Local=(0, 1)) > 0.4
    stores = pd.DataFrame(
        {
            "bus": [3, 2],
            "charge_mw": [25, 0],
            "discharge_mw": [25, 12],
            "energy_mwh": [30, 9],
            "initial_mwh": [4, 6],
        },
        ["Battery", "Lake"],
    ).assign(charge_efficiency=0.9, discharge_efficiency=[0.95, 0.8], cost_per_mwh=[1.5, 0])
    ours = chain(tmp_path, dc_lines="id,in_service,min_mw,cost_per_mwh\n1,yes,0,3").changed(
        load=load,
        commitment=on,
        storage=stores,
        units=pd.DataFrame(
            {"min_mw": [0, 25, 0], "ramp_mw_per_minute": [0.8, 0, 0], "ramp_down_mw_per_minute": [1.5, 0, 0]},
            ["Cheap", "Local", "Dear"],
        ),
        demands=pd.DataFrame({"bus": 3, "max_mw": 15, "value_per_mwh": 48}, ["Smelter"]),
        series={"unit_cost_per_mwh": cost, "branch_rating_mw": rating, "store_inflow_mw": inflow},
    )

    theirs = pypsa.Network()
    theirs.set_snapshots(times)
    theirs.snapshot_weightings = theirs.snapshot_weightings * 0.5
    theirs.add("Bus", ["1", "2", "3"])
    for bus, region in (("2", "1"), ("3", "2")):
        theirs.add("Load", bus, bus=bus, p_set=load[region])
    for id, ends, mw in (("1", "12", rating["1"]), ("2", "12", 70), ("3", "23", rating["3"])):
        theirs.add("Line", id, bus0=ends[0], bus1=ends[1], x=0.1, s_nom=1, s_max_pu=mw)
    theirs.add("Link", "dc", bus0="1", bus1="3", p_nom=20, marginal_cost=3)
    ramps = {"ramp_limit_up": 24 / 200, "ramp_limit_down": 45 / 200}
    theirs.add("Generator", "Cheap", bus="1", p_nom=200, marginal_cost=cost.Cheap, **ramps)
    theirs.add(
        "Generator",
        "Local",
        bus="2",
        p_nom=100,
        marginal_cost=30,
        p_min_pu=0.25 * on.Local,
        p_max_pu=1.0 * on.Local,
    )
    theirs.add("Generator", "Dear", bus="3", p_nom=200, marginal_cost=cost.Dear)
    theirs.add("Generator", "Smelter", bus="3", p_nom=15, p_min_pu=-1, p_max_pu=0, marginal_cost=48)
    for name, store in stores.iterrows():
        theirs.add(
            "StorageUnit",
            name,
            bus=str(int(store.bus)),
            p_nom=store.discharge_mw,
            p_min_pu=-store.charge_mw / store.discharge_mw,
            max_hours=store.energy_mwh / store.discharge_mw,
            state_of_charge_initial=store.initial_mwh,
            efficiency_store=store.charge_efficiency,
            efficiency_dispatch=store.discharge_efficiency,
            marginal_cost=store.cost_per_mwh,
            inflow=inflow.get(name, 0.0),
        )

    assert theirs.optimize(log_to_console=False) == ("ok", "optimal")
    assert tieline.central(ours).cost == pytest.approx(theirs.objective, rel=1e-7)
