"""The dispatched case, against PYPOWER's AC power flow of the case from which the region was read."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case14, ppoption, rundcpf, runpf
from pytest import approx
from scipy.io import loadmat, savemat

from tieline.services.dispatched_case import DispatchedSlot
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.formats import read_case
from tieline.services.region import Region
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
AGREED = {
    "regions": [{"id": "own"}, {"id": "other"}],
    "ties": [
        {
            "id": "link",
            "kind": "dc",
            "from_region": "other",
            "from_bus": "99",
            "to_region": "own",
            "to_bus": "9",
        }
        | {"min_mw": -50, "max_mw": 50, "loss_factor": 0.1}
    ],
    "horizon": {"start": "2030-01-01T00:00Z", "slot_minutes": 60, "slots": 2},
}
FLOW_MW = [30.0, -20.0]


def power_flow(content, solve=runpf):
    mpc = loadmat(io.BytesIO(content), simplify_cells=True)["mpc"]
    tables = {key: np.array(mpc[key], float, ndmin=2) for key in ("bus", "gen", "branch")}
    solved, converged = solve({"version": "2", "baseMVA": float(mpc["baseMVA"]), **tables}, QUIET)
    assert converged
    return solved


def dispatched(folder, source, losses="true", **tables):
    savemat(folder / "grid.mat", {"mpc": source})
    (folder / "interconnection.json").write_text(Interconnection.model_validate(AGREED).model_dump_json())
    tables["load"] = "time,load\n2030-01-01T00:00Z,259\n2030-01-01T01:00Z,310.8\n"
    for key, text in tables.items():
        (folder / f"{key}.csv").write_text(text)
    keys = "".join(f'{key} = "{key}.csv"\n' for key in tables)
    (folder / "region.toml").write_text(f'region = "own"\ncase = "grid.mat"\nlosses = {losses}\n{keys}')
    own = load_region(folder)
    part = Schedule(flow_mw={"link": FLOW_MW}, angle_rad={"own": {}})
    dispatch = Region(own.data, own.interconnection).dispatch_for(part)
    return [
        DispatchedSlot(own.network, own.data, own.interconnection, dispatch, slot, {"link": mw})
        for slot, mw in enumerate(FLOW_MW)
    ]


# PYPOWER still uses numpy's matrix class.
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


@pytest.mark.parametrize("base_mva", [100.0, 50.0])
def test_its_ac_flow_is_that_of_the_source_case_with_the_dispatch_put_in_by_hand(tmp_path, base_mva):
    outages = "kind,id,start,end\nbranch,5,2030-01-01T01:00Z,\nunit,gen-3,2030-01-01T01:00Z,\n"
    slots = dispatched(tmp_path, case14() | {"baseMVA": base_mva}, outages=outages)

    for slot, scale, import_mw in zip(slots, (1.0, 1.2), (27.0, -20.0), strict=True):
        by_hand = case14() | {"baseMVA": base_mva}
        by_hand["bus"][:, 2:4] *= scale
        by_hand["bus"][8, 2] -= import_mw
        by_hand["gen"][:, 1] = [slot.dispatch.output_mw[f"gen-{n}"][slot.slot] for n in range(1, 6)]
        by_hand["branch"][4, 10] = by_hand["gen"][2, 7] = slot.slot == 0
        expected, converged = runpf(by_hand, QUIET)

        solved = power_flow(slot.case("").as_mat())

        assert converged and slot.imbalance_mw() == approx(0, abs=1e-4)
        assert solved["bus"][:, 7:9] == approx(expected["bus"][:, 7:9], abs=1e-5)
        assert solved["branch"][:, 13:17] == approx(expected["branch"][:, 13:17], abs=1e-3)
        assert solved["gen"][0, 1] > by_hand["gen"][0, 1] + 1  # the losses
        assert replace(slot, flow_mw={"link": 0.0}).imbalance_mw() == approx(-import_mw, abs=1e-4)


def test_stores_demands_dc_lines_and_merged_buses_balance_and_the_text_reads_back(tmp_path):
    source = case14() | {"dcline": np.array([[1, 14, 1, 0, 0, 0, 0, 1, 1, 5, 8, 0, 0, 0, 0, 0, 0]], float)}
    source["branch"][17, [2, 3, 5, 6, 7]] = 0  # a coupler, which merges buses 10 and 11
    source["branch"][15, [2, 3]] = 0  # and a rated jumper
    storage = "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,final_mwh\nO'Pond,11,9,9,20,12,0\n"
    demands = "name,bus,max_mw,value_per_mwh\nMill,11,7,900\n"
    slot = dispatched(tmp_path, source, losses="false", storage=storage, demands=demands)[1]
    case = slot.case("a title\nmpc.baseMVA = 1;")

    assert power_flow(case.as_mat(), rundcpf)["gen"][:, 1] == approx(case.tables["gen"][:, 1], abs=1e-4)
    assert power_flow(case.as_mat())["bus"][:, 2:4].sum(axis=0) == approx([310.8 + 7, 1.2 * 73.5])
    (tmp_path / "slot.m").write_text(case.as_m())
    read = read_case(tmp_path / "slot.m")
    fixed_mw = {unit.name: unit.max_mw for unit in read.units[5:]}
    assert fixed_mw["O'Pond"] == approx(9, abs=1e-4) and fixed_mw["tie link"] == -20
    assert fixed_mw["DC line 1, to"] == -fixed_mw["DC line 1, from"] >= 5 - 1e-6
    assert [bus.load_mw for bus in read.buses] == approx(case.tables["bus"][:, 2])
