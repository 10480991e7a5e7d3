"""Stores, budgets, ramps, plants on links and phase shifters as modellers write them, against PyPSA."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from tests.support.small_study import assert_same, faults
from tests.support.systems import settings
from tieline.services.inputs.folder import load_region
from tieline.study.central import central, stand_alone, with_reference
from tieline.study.load import load_study
from tieline.study.local_round import solve_locally
from tieline.study.write.split import write_split

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "error::RuntimeWarning:tieline"
)
NAN = float("nan")


def coast_and_hills():
    """Half-hour slots. The hills are a triangle with a weak side, and have the cheap unit."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2031-05-06 06:00", periods=5, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    n.add("Bus", ["h1", "h2", "h3", "c1", "c2"], v_nom=220, region=["hills"] * 3 + ["coast"] * 2)
    lines = {"h1-h2": 45, "h1-h3": 400, "h3-h2": 400, "c1-c2": 400, "h2-c1": 55}
    for name, rating in lines.items():
        n.add("Line", name, bus0=name[:2], bus1=name[3:], x=9, s_nom=rating)
    n.add("Generator", "lignite", bus="h1", p_nom=300, marginal_cost=17)
    n.add("Generator", "engine", bus="h2", p_nom=90, marginal_cost=38)
    n.add("Generator", "turbine", bus="c1", p_nom=70, marginal_cost=[52, 31, 64, 58, 49])
    n.add("Generator", "diesel", bus="c2", p_nom=400, marginal_cost=130)
    n.add("Load", "port", bus="c2", p_set=[150, 30, 60, 190, 140])
    n.add("Load", "mine", bus="h2", p_set=[20, 10, 25, 40, 30])
    return n


def stores(n):
    unit = {"bus": "c2", "p_nom": 14, "max_hours": 1.5, "efficiency_store": 0.9}
    n.add("StorageUnit", "cyclic", **unit, cyclic_state_of_charge=True, standing_loss=0.05)
    n.add("StorageUnit", "leaky", **unit, state_of_charge_initial=21, standing_loss=0.1)
    n.add("StorageUnit", "level", **unit, state_of_charge_set=[NAN, NAN, 3, NAN, 2])
    n.add("StorageUnit", "set", **unit, p_set=[-6, NAN, NAN, 2, NAN], marginal_cost_storage=4)
    n.add("StorageUnit", "pump", **unit, p_store_set=[3, NAN, NAN, NAN, NAN])
    n.add("StorageUnit", "lake", **unit, p_min_pu=0, inflow=[70, 50, 0, 0, 9], spill_cost=[2, 5, 1, 1, 1])


def tanks(n):
    n.add("Store", "endless", bus="c1", e_nom=np.inf, e_initial=4, standing_loss=0.3)
    n.add("Store", "band", bus="h3", e_nom=30, e_initial=2, e_min_pu=[0.2, 0.5, 0, 0, 0.1], marginal_cost=1)
    n.add("Store", "credit", bus="c2", e_nom=9, e_min_pu=-1, e_max_pu=[1, 0.3, 1, 1, 1])
    n.add("Store", "round", bus="c2", e_nom=8, e_min_pu=0.25, e_cyclic=True, marginal_cost_storage=3)


def budgets_and_ramps(n):
    n.add("Generator", "river", bus="c2", p_nom=50, marginal_cost=1, e_sum_max=33, ramp_limit_up=0.5)
    n.add("Generator", "take or pay", bus="h3", p_nom=20, marginal_cost=90, e_sum_min=12)
    n.add("Generator", "slow", bus="c1", p_nom=60, marginal_cost=45, ramp_limit_up=[1, 0.1, NAN, 0.2, 0.1])
    n.add("Link", "even", bus0="h3", bus1="c2", p_nom=30, ramp_limit_up=0.2, ramp_limit_down=0.2, p_init=3)
    n.add(
        "Link", "uneven", bus0="h1", bus1="c1", p_nom=20, efficiency=0.95, ramp_limit_down=[1, 0.1, 1, 1, 1]
    )


def plants(n):
    for bus in ("gas", "co2", "heat", "wood"):
        n.add("Bus", bus, carrier=bus)
    n.add("Generator", "gas field", bus="gas", p_nom_extendable=True, marginal_cost=[9, 8, 12, 14, 9])
    n.add("Store", "air", bus="co2", e_nom=np.inf, marginal_cost=-25)
    n.add("Store", "pile", bus="wood", e_nom=40, e_initial=40)
    n.add("Load", "homes", bus="heat", p_set=12)
    n.add("Generator", "boiler", bus="heat", p_nom=12, marginal_cost=40)
    burning = {"bus0": "gas", "bus2": "co2", "efficiency2": 0.2}
    n.add("Link", "hill plant", **burning, bus1="h2", p_nom=30, efficiency=0.5, ramp_limit_up=0.4)
    n.add("Link", "coast plant", **burning, bus1="c1", p_nom=50, efficiency=0.4, marginal_cost=1)
    n.add("Link", "chp", **burning, bus1="c2", bus3="heat", p_nom=60, efficiency=0.3, efficiency3=0.5)
    n.add("Link", "stove", bus0="wood", bus1="c2", p_nom=70, efficiency=0.35)


def shifters(n):
    common = {"x": 0.04, "s_nom": 60, "phase_shift_min": -1.5, "phase_shift_max": 0.7}
    n.add("Transformer", "inner", bus0="h1", bus1="h2", **common)
    n.add("Transformer", "border", bus0="c2", bus1="h3", **common)
    n.add("Transformer", "timed", bus0="c1", bus1="c2", x=0.1, s_nom=40, phase_shift=[0, 1, -2, 0, 1])


def a_line_at_zero(n):
    n.add("Line", "second", bus0="h3", bus1="c2", x=14, s_nom=50, s_max_pu=[1, 1, 0, 1, 1])


def a_slow_start(n):
    n.add(
        "Generator", "steam", bus="c2", p_nom=80, p_min_pu=0.4, marginal_cost=70, committable=True,
        up_time_before=0, ramp_limit_up=0.9, ramp_limit_start_up=0.5, ramp_limit_shut_down=0.6,
    )  # fmt: skip


def saved(n, folder):
    n.export_to_csv_folder(folder / "grid")
    return folder / "grid"


KINDS = [stores, tanks, budgets_and_ramps, plants, shifters, a_line_at_zero, a_slow_start]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: kind.__name__)
def solved(request, tmp_path_factory):
    request.param(n := coast_and_hills())
    assert n.optimize(solver_name="highs", log_to_console=False)[1] == "optimal"
    return load_study(saved(n, tmp_path_factory.mktemp("pypsa"))), n.objective


def test_the_optimum_is_pypsas(solved):
    study, objective = solved

    assert central(study).cost == approx(objective, rel=1e-7)


def test_a_regions_folder_holds_it_all(solved, tmp_path):
    study, _ = solved

    for region, folder in write_split(study, study.interconnection, tmp_path).items():
        assert_same(load_region(folder).data, study.regions[region], 1e-12)


@pytest.mark.parametrize("template", ["hull", "blend"])
def test_an_offer_carries_it(solved, template):
    study, objective = solved

    done = solve_locally(study, with_reference(study), dict.fromkeys(study.regions, settings(template)))

    assert done.result.succeeded
    total = sum(dispatch.cost for dispatch in done.dispatches.values())
    assert objective - 0.1 <= total <= objective + 0.5 * (stand_alone(study).cost - objective) + 0.1


def test_plants_on_a_shared_bus_of_fuel_are_units_and_no_ties(tmp_path):
    plants(n := coast_and_hills())

    study = load_study(saved(n, tmp_path))

    assert [tie.id for tie in study.interconnection.ties] == ["ac-h2-c1"]
    units = study.regions["hills"].grid.units
    assert dict(zip(units.name, units.max_mw, strict=True))["hill plant"] == 15


def test_a_bus_of_fuel_needs_no_carrier(tmp_path):
    n = coast_and_hills()
    n.add("Bus", "depot", region="hills")
    n.add("Generator", "oil", bus="depot", p_nom=1e4, marginal_cost=20)
    n.add("Link", ["a", "b"], bus0="depot", bus1=["h2", "c2"], p_nom=50, efficiency=0.4)

    study = load_study(saved(n, tmp_path))

    assert [tie.id for tie in study.interconnection.ties] == ["ac-h2-c1"]
    assert study.regions["coast"].grid.units.cost[-1].slopes == (50,)


def test_a_shared_fuel_that_may_run_short_is_refused(tmp_path):
    plants(n := coast_and_hills())
    n.generators.loc["gas field", "e_sum_max"] = 50
    n.generators.loc["gas field", ["p_nom_extendable", "p_nom"]] = False, 500

    assert "several regions share bus gas, and its gas may run short" in faults(saved(n, tmp_path))


def test_a_power_flow_decides_no_commitment(tmp_path):
    a_slow_start(n := coast_and_hills())
    n.lpf()

    coast = load_study(saved(n, tmp_path)).regions["coast"]
    assert coast.figures["unit_committable"] == {"steam": 1} and "unit_on" not in coast.series


@pytest.mark.parametrize("side", [0, 1])
def test_a_tap_on_either_side_gives_pypsas_admittances(tmp_path, side):
    n = coast_and_hills()
    n.add("Bus", "low", v_nom=110, region="coast")
    n.add("Transformer", "t", bus0="c2", bus1="low", r=0.01, x=0.1, s_nom=80, tap_ratio=1.08, tap_side=side)
    ac = next(b.ac for b in load_study(saved(n, tmp_path)).network.case.branches if b.id == "t")
    n.determine_network_topology()
    (part,) = n.sub_networks.obj
    part.calculate_Y()
    ends = [part.buses_o.get_loc(bus) for bus in ("c2", "low")]

    series = 100 / complex(ac.resistance_pu, ac.reactance_pu)
    assert part.Y0[-1].toarray()[0, ends] == approx([series / ac.tap**2, -series / ac.tap])
    assert part.Y1[-1].toarray()[0, ends] == approx([-series / ac.tap, series])
