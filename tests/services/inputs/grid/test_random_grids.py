"""Seeded random grids, each written by its format's own tool, whose flows and optimum we must match."""

import json
import lzma
from dataclasses import replace

import numpy as np
import pandas as pd
import pypowsybl
import pypsa
import pytest
from pypower.api import ppoption, rundcopf
from pypower.savecase import savecase
from pytest import approx

from tests.services.inputs.grid.grids import cost, optimum, random_powsybl, sketch, with_settings
from tests.support.small_study import DATA, power_flow_mw, whole_grid
from tieline.services.inputs.case import Case
from tieline.services.inputs.formats import read_case

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning",
    "ignore::DeprecationWarning",
    "ignore::PendingDeprecationWarning",
    "error::RuntimeWarning:tieline",
)
RECORDED = json.loads(lzma.decompress((DATA / "pandapower_random.json.xz").read_bytes()))


def flows_for(case: Case, injection_mw: dict[str, float]) -> dict[str, float]:
    """Through the case's branches, for what each bus puts into them."""
    buses = [replace(bus, load_mw=-injection_mw.get(bus.id, 0.0), shunt_mw=0.0) for bus in case.buses]
    return power_flow_mw(whole_grid(Case("", buses, case.branches)), {})


@pytest.mark.parametrize("seed", range(8))
def test_matpower_against_pypower(tmp_path, seed):
    grid = sketch(seed)
    draw, chance, buses = grid.draw, grid.chance, range(grid.size)
    case = {
        "version": "2",
        "baseMVA": draw(50, 200),
        "bus": [
            [7 * i + 3, 2 + (i == 0), grid.load_mw[i], 0, draw(0, 3), 0, grid.area(i), 1, 0, 230, 1, 1.1, 0.9]
            for i in buses
        ],
        "gen": [[7 * i + 3, 0, 0, 0, 0, 1, 100, 1, grid.max_mw[i], draw(-5, 20), *[0] * 11] for i in buses],
        "gencost": [[2, 0, 0, 3, draw(0.001, 0.03), grid.cost[i], draw(0, 99)] for i in buses],
        "branch": [
            [
                *(7 * a + 3, 7 * b + 3, 0, draw(0.05, 0.2), 0, mw * chance(0.8), 0, 0),
                *(draw(0.9, 1.1) * chance(0.3), draw(-2, 2) * chance(0.3), row != grid.size, -360, 360),
            ]
            for row, ((a, b), mw) in enumerate(zip(grid.ends, grid.rating_mw, strict=True))
        ],
    }
    case |= {table: np.array(case[table], float) for table in ("bus", "gen", "gencost", "branch")}
    savecase(str(path := tmp_path / "grid.mat"), dict(case))
    solved = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    output_mw = {f"gen-{row}": mw for row, mw in enumerate(solved["gen"][:, 1], 1)}
    flow_mw = {str(row): line[13] for row, line in enumerate(solved["branch"], 1) if line[10]}

    assert solved["success"]
    assert power_flow_mw(whole_grid(read_case(path)), output_mw) == approx(flow_mw, abs=1e-5)
    assert cost(path) == approx(solved["f"], rel=1e-6)


@pytest.mark.parametrize("seed", range(len(RECORDED)))
def test_pandapower_against_its_recorded_answers(tmp_path, seed):
    answers = RECORDED[seed]
    (path := tmp_path / "net.json").write_text(answers["network"])
    flow_mw = flows_for(read_case(path), answers["injection_mw"])

    assert {id: flow_mw.get(id, 0) for id in answers["flow_mw"]} == approx(answers["flow_mw"], abs=1e-5)
    assert cost(path) == approx(answers["optimum"], rel=1e-6)


def random_pypsa(seed):
    grid, n, slots = sketch(seed), pypsa.Network(), 4
    draw, chance = grid.draw, grid.chance
    hours = (2.0, 0.5, 1.0)[seed % 3]
    n.set_snapshots(pd.date_range("2030-03-04", periods=slots, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings = n.snapshot_weightings * hours

    def by_slot(low, high):
        return grid.rng.uniform(low, high, slots).round(3) if chance(0.6) else draw(low, high)

    def anywhere():
        return f"b{grid.rng.integers(grid.size)}"

    buses = [f"b{i}" for i in range(grid.size)]
    n.add("Bus", buses, v_nom=220, country=[("NA", "ZA")[grid.area(i) - 1] for i in range(grid.size)])
    for row, ((a, b), mw) in enumerate(zip(grid.ends, grid.rating_mw, strict=True)):
        common = {"bus0": buses[a], "bus1": buses[b], "s_nom": mw, "s_max_pu": by_slot(0.7, 1.2)}
        if chance(0.3):
            taps = {"tap_ratio": draw(0.9, 1.1), "phase_shift": draw(-1, 1)}
            n.add("Transformer", f"t{row}", x=draw(0.05, 0.15), **taps, **common)
        else:
            n.add("Line", f"l{row}", x=draw(20, 80), **common)
    for i, bus in enumerate(buses):
        n.add("Load", bus, bus=bus, p_set=grid.load_mw[i] * by_slot(0.6, 1.2))
        unit = (1.0, 1e-3)[chance(0.3)]
        ramps = {"ramp_limit_up": draw(0.1, 0.3), "ramp_limit_down": draw(0.3, 0.5)} if i % 2 == 0 else {}
        n.add(
            "Generator", bus, bus=bus, sign=unit, p_nom=grid.max_mw[i] / unit, p_min_pu=by_slot(0, 0.08),
            marginal_cost=grid.cost[i] * unit * by_slot(0.6, 1.4), p_init=grid.load_mw[i] / unit, **ramps,
        )  # fmt: skip
    n.add("Generator", "wind", bus=anywhere(), p_nom=90, p_max_pu=grid.rng.random(slots))
    n.add("Generator", "contract", bus=anywhere(), p_nom=30, marginal_cost=70, p_set=[np.nan, 12, 3, np.nan])
    n.add("Generator", "smelter", bus=anywhere(), sign=-1, p_nom=40, marginal_cost=-by_slot(20, 80))
    n.add(
        "StorageUnit", "lake", bus=anywhere(), p_nom=draw(20, 60), max_hours=draw(1, 3), inflow=by_slot(0, 9),
        efficiency_store=draw(0.8, 1), efficiency_dispatch=draw(0.8, 1), state_of_charge_initial=draw(0, 20),
        marginal_cost=by_slot(0, 4), p_max_pu=by_slot(0.5, 1), p_min_pu=-by_slot(0.5, 1),
    )  # fmt: skip
    n.add("Link", "cable", bus0=buses[0], bus1=buses[-1], p_nom=50, p_max_pu=by_slot(0.5, 1),
          marginal_cost=by_slot(0, 5), efficiency=draw(0.9, 1))  # fmt: skip
    n.add("Link", "both ways", bus0=buses[-2], bus1=buses[1], p_nom=25, p_min_pu=-by_slot(0.3, 1),
          marginal_cost=by_slot(0, 3))  # fmt: skip
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=60, e_initial=30, e_min_pu=0.1, marginal_cost=draw(0, 9))
    n.add("Link", "charger", bus0=(bus := anywhere()), bus1="cells", p_nom=20, efficiency=0.85)
    n.add("Link", "inverter", bus0="cells", bus1=bus, p_nom=25, efficiency=0.95)
    return n


@pytest.mark.parametrize("seed", range(2))
def test_pypsa(tmp_path, seed):
    n = random_pypsa(seed)
    path = tmp_path / ("folder", "network.nc")[seed % 2]
    (n.export_to_netcdf if path.suffix else n.export_to_csv_folder)(path)
    assert n.optimize(solver_name="highs", log_to_console=False) == ("ok", "optimal")
    branches = pd.concat([n.lines, n.transformers])
    flow_mw = pd.concat([n.lines_t.p0.iloc[0], n.transformers_t.p0.iloc[0]])
    injection_mw = (
        flow_mw.groupby(branches.bus0).sum().sub(flow_mw.groupby(branches.bus1).sum(), fill_value=0)
    )

    assert flows_for(read_case(path), dict(injection_mw)) == approx(dict(flow_mw), abs=1e-5)
    assert cost(path) == approx(n.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "seed"), [(form, seed) for form in ("raw", "16", "100") for seed in range(2)]
)
def test_raw_and_cgmes_against_powsybl(tmp_path, form, seed):
    """PowSyBl finds no optimum, so its load flows give the rows of one."""
    grid = sketch(seed + len(form))
    n = random_powsybl(grid)

    def flows_with(output_mw):
        n.update_generators(id=[f"G{i}" for i in range(grid.size)], target_p=list(output_mw))
        pypowsybl.loadflow.run_dc(n, pypowsybl.loadflow.Parameters(distributed_slack=False))
        return n.get_branches().p1[[f"L{row}" for row in range(len(grid.ends))]].to_numpy()

    moves_mw = np.eye(grid.size) - np.eye(grid.size)[0]
    shares = np.array([flows_with(grid.load_mw + move_mw) for move_mw in moves_mw]).T
    if form == "raw":
        n.save(path := tmp_path / "grid.raw", "PSS/E")
    else:
        exported = n.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": form})
        (path := tmp_path / "grid.zip").write_bytes(exported.getvalue())
    case = read_case(path)
    index = {unit.bus: list(grid.max_mw).index(approx(unit.max_mw)) for unit in case.units}
    units = "name,cost_per_mwh\n" + "".join(f"{u.name},{grid.cost[index[u.bus]]}\n" for u in case.units)
    regions = "bus,region\n" + "".join(f"{bus},{grid.area(i)}\n" for bus, i in index.items())
    move_mw = grid.rng.uniform(-30, 30, grid.size) @ moves_mw
    flow_mw = flows_for(case, {bus: move_mw[i] for bus, i in index.items()})

    assert sorted(map(abs, flow_mw.values())) == approx(sorted(abs(shares @ move_mw)), abs=1e-4)
    assert cost(with_settings(path, units=units, bus_regions=regions)) == approx(
        optimum(grid, shares, grid.rating_mw), rel=1e-6
    )
