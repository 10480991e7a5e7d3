"""Stores, demands, commitment, DC costs and interfaces, as cases hold them, against costs found by hand."""

import json
import math

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from tests.services.inputs.grid.grids import cost, notes, with_settings
from tests.support.small_study import assert_same
from tieline.services.inputs.folder import load_region
from tieline.study.load import load_study
from tieline.study.write.split import write_split

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "error::RuntimeWarning:tieline"
)

# In every format: a unit at 10 in the west, and in the east one at 50 and 100 MW of load. 60 MW can cross.
MATPOWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 30 0 0 0 0 1; 2 1 0 0.1 0 40 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
PLAIN = 60 * 10 + 40 * 50
DC_LINE = "mpc.dcline = [2 1 1 0 0 0 0 1 1 -20 20];"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("mpc.if.map = [4 1; 4 -2]; mpc.if.lims = [4 -Inf 45];", PLAIN + 15 * 40),
        (f"{DC_LINE} mpc.dclinecost = [2 0 0 2 3 0];", PLAIN - 20 * 40 - 20 * 3),
        (f"{DC_LINE} mpc.dclinecost = [1 0 0 3 -20 140 0 0 20 60];", PLAIN - 20 * 40 + 20 * 7),
        ("mpc.storage = [2 0 0 10 40 25 25 0.9 0.8 99 0 0 0 0 0 0 1];", PLAIN - 10 * 0.8 * 50),
        ("mpc.gen(2, 9:10) = [9999 -9999]; mpc.bus(2, 3) = 20;", 20 * 10),
        ("mpc.gen(1, 9) = Inf; mpc.gen(2, 10) = -Inf; mpc.bus(2, 3) = 20;", 60 * 10 - 40 * 50),
    ],
    ids=["interface", "dc-cost", "dc-cost-each-way", "store", "placeholders", "infinite"],
)
def test_matpower(tmp_path, more, expected):
    (tmp_path / "grid.m").write_text(MATPOWER + more)

    assert cost(tmp_path / "grid.m") == approx(expected)


def pandapower(folder, **more):
    tables = {
        "bus": [{"vn_kv": 220, "zone": "West"}, {"vn_kv": 220, "zone": "East"}],
        "impedance": [{"from_bus": 0, "to_bus": 1, "xft_pu": 0.1, "xtf_pu": 0.1, "sn_mva": 60}],
        "ext_grid": [{"bus": 0}],
        "gen": [{"bus": 1, "min_p_mw": 0, "max_p_mw": 300}],
        "load": [{"bus": 1, "p_mw": 100}],
        "poly_cost": [priced("ext_grid", 0, 10), priced("gen", 0, 50)],
    }
    net = {"version": "3.5.0"}
    for name in tables | more:
        frame = pd.DataFrame(tables.get(name, []) + more.get(name, []))
        net[name] = {"_class": "DataFrame", "_object": frame.to_json(orient="split"), "orient": "split"}
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": net}))
    return folder / "net.json"


def priced(kind, index, price):
    return {"et": kind, "element": index, "cp1_eur_per_mw": price}


FREE = {"bus": 1, "p_mw": 5, "controllable": True, "max_p_mw": 30}
CABLE = {"from_bus": 0, "to_bus": 1, "max_p_mw": 22}


@pytest.mark.parametrize(
    ("more", "expected", "note"),
    [
        ({}, PLAIN, ""),
        ({"load": [FREE | {"min_p_mw": 4}], "poly_cost": [priced("load", 1, -80)]}, PLAIN - 30 * 30, ""),
        ({"load": [FREE | {"min_p_mw": 4}], "poly_cost": [priced("load", 1, -20)]}, PLAIN + 4 * 30, ""),
        (
            {
                "load": [FREE | {"min_p_mw": 0}],
                "pwl_cost": [{"et": "load", "element": 1, "points": [[0, 12, -80], [12, 30, -20]]}],
            },
            PLAIN - 12 * 30,
            "convex curves",
        ),
        (
            {"sgen": [{"bus": 1, "p_mw": 8}], "poly_cost": [priced("sgen", 0, 70)]},
            PLAIN - 8 * 50,
            "not count",
        ),
        (
            {
                "gen": [{"bus": 1, "p_mw": 8, "scaling": 0.5, "controllable": False}],
                "poly_cost": [priced("gen", 1, 70)],
            },
            PLAIN + 4 * 20,
            "times their scaling",
        ),
        (
            {"storage": [FREE | {"min_p_mw": -30, "max_e_mwh": 40, "min_e_mwh": 4, "soc_percent": 25}]},
            PLAIN - 6 * 50,
            "keep within their energy",
        ),
        (
            {"dcline": [CABLE | {"p_mw": 0}], "poly_cost": [priced("dcline", 0, 3)]},
            PLAIN - 22 * 37,
            "p_mw of 0",
        ),
        (
            {"dcline": [CABLE | {"from_bus": 1, "to_bus": 0, "p_mw": -1, "loss_percent": 10}]},
            PLAIN + 22 * 10 - 20 * 50,
            "deliver",
        ),
    ],
    ids=[
        "plain",
        "load-served",
        "load-curtailed",
        "load-steps",
        "fixed-sgen",
        "scaled-gen",
        "store",
        "idle-dc",
        "lossy-dc",
    ],
)
def test_pandapower(tmp_path, more, expected, note):
    path = pandapower(tmp_path, **more)

    assert cost(path) == approx(expected)
    assert note in notes(path) if note else not notes(path)


@pytest.fixture
def network():
    """For three hours, in the first of which the load is only 20 MW."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-03-04", periods=3, freq="h"))
    n.add("Bus", ["west", "NA"], carrier="electricity", country=["ZA", "NA"])
    n.add("Link", "cable", bus0="west", bus1="NA", p_nom=60)
    n.add("Generator", ["coal", "None"], bus=["west", "NA"], p_nom=[200, math.inf], marginal_cost=[10, 50])
    n.add("Load", "007", bus="NA", p_set=[20, 100, 100])
    return n


DAY = 20 * 10 + 2 * PLAIN


def folder(network, tmp_path):
    network.export_to_csv_folder(tmp_path / "grid")
    return tmp_path / "grid"


def test_names_that_look_empty_or_like_numbers_stay_names(network, tmp_path):
    network.add("Generator", "1e3", bus="NA", p_nom=10, p_max_pu=[0, 0.5, 1])
    study = load_study(path := folder(network, tmp_path))

    assert study.regions["NA"].grid.units.name == ("None", "1e3")
    assert cost(path) == approx(DAY - 15 * 50)


def test_a_storage_unit_with_a_final_level_and_how_to_leave_it_out(network, tmp_path):
    network.add(
        "StorageUnit", "None", bus="NA", p_nom=30, max_hours=2, efficiency_store=0.8,
        state_of_charge_set=[np.nan, np.nan, 4],
    )  # fmt: skip
    path = folder(network, tmp_path)

    assert cost(path) == approx(DAY + 30 * 10 - 20 * 50)
    assert cost(with_settings(path, 'leave_out = ["storage"]')) == approx(DAY)


def test_what_is_left_out_stays_so_and_is_said(network, tmp_path):
    network.add("Store", "tank", bus="NA", e_nom=30, e_initial=12, e_cyclic=True)
    path, reading = folder(network, tmp_path), "starts at its initial level, and ends with at least that"

    assert cost(path) == approx(DAY - 30 * 40)
    assert reading in notes(study := with_settings(path, 'leave_out = ["cyclic_storage"]'))
    assert cost(study) == approx(DAY - 18 * 40)


def test_other_carriers_are_dispatched_but_are_not_the_regions_load(network, tmp_path):
    network.add("Bus", "homes", carrier="heat")
    network.add("Link", "pump", bus0="west", bus1="homes", p_nom=10, efficiency=3)
    network.add("Load", "warmth", bus="homes", p_set=[15, 45, 30])
    network.add("Generator", "boiler", bus="homes", p_nom=99, marginal_cost=7)
    path = folder(network, tmp_path)

    assert cost(path) == approx(DAY + 25 * 10 + 15 * 7)
    assert not load_study(path).regions["ZA"].load_mw.any()


def test_the_commitment_of_a_solved_network_and_a_piecewise_cost(network, tmp_path):
    network.generators.loc["None", "p_nom"] = 300
    network.add(
        "Generator", "gas", bus="NA", p_nom=30, p_min_pu=0.9, marginal_cost=20, stand_by_cost=100,
        committable=True,
    )  # fmt: skip
    network.add("Generator", "steps", bus="NA", p_nom=8, marginal_cost={0: 0, 0.5: 30, 1: 60})
    network.optimize(solver_name="highs", log_to_console=False)

    assert cost(folder(network, tmp_path)) == approx(network.objective)
    assert network.objective == approx(DAY + 2 * (100 - 30 * 30 - 4 * 20))


def test_a_regions_own_folder_keeps_what_the_case_held(network, tmp_path):
    network.links.loc["cable", "efficiency"] = 0.96
    network.generators.loc["coal", "ramp_limit_up"] = 0.1
    network.add("Store", "tank", bus="NA", e_nom=30, marginal_cost=2)
    study = load_study(folder(network, tmp_path))

    folders = write_split(study, study.interconnection, tmp_path / "parties")

    for id, data in study.regions.items():
        grid = folders[id] / "grid.json"
        assert json.loads(grid.read_text())["format"] == 3
        assert_same(load_region(grid.parent).data.grid, data.grid)


@pytest.mark.parametrize(("region", "bus"), [("ZA", "west"), ("NA", "NA")])
def test_an_agreed_tie_between_a_lossy_links_own_ends_decides_its_losses(network, tmp_path, region, bus):
    agreed = load_study(folder(network, tmp_path)).interconnection
    network.links.loc["cable", "efficiency"] = 0.96
    (tmp_path / "interconnection.json").write_text(agreed.model_dump_json())
    (tmp_path / "region.toml").write_text(f'region = "{region}"\ncase = "{folder(network, tmp_path).name}"')

    own = load_region(tmp_path)

    assert own.data.grid.buses.id == (bus,)
    assert any("cable loses 4.00% here, but the loss_factor of 0" in note for note in own.notes)
