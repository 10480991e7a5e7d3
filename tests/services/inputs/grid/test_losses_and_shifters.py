"""DC losses, phase shifters and tables of taps in each format, against costs found by hand."""

import csv
import math

import pytest
from pytest import approx

from tests.services.inputs.grid.grids import cost, with_settings
from tests.services.inputs.grid.test_raw import raw
from tests.services.inputs.grid.test_real_day import MATPOWER, PLAIN, pandapower
from tests.support.cluster import tieline
from tests.support.small_study import faults
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.formats import read_case
from tieline.study.load import load_study
from tieline.study.write.split import write_split

ONE_REGION = "mpc.bus(2, 7) = 1;"


def matpower(folder, more):
    (folder / "grid.m").write_text(MATPOWER + more)
    return folder / "grid.m"


@pytest.mark.parametrize("regions", ["", ONE_REGION], ids=["tie", "inner"])
@pytest.mark.parametrize(("ends", "idle_price"), [("1 2", 50), ("2 1", 10)], ids=["forward", "backward"])
def test_a_dc_lines_losses_count_either_way(tmp_path, regions, ends, idle_price):
    case = matpower(tmp_path, f"{regions} mpc.dcline = [{ends} 1 0 0 0 0 1 1 -20 20 0 0 0 0 0.5 0.04];")

    assert cost(case) == approx(PLAIN + 20 * 10 - 20 * 0.96 * 50 + 0.5 * idle_price)


def test_a_ties_loss_is_a_public_term(tmp_path):
    case = matpower(tmp_path, "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 0 0 0 0 0 0.04];")

    tie = load_study(case).interconnection.ties[-1]

    assert (tie.id, tie.from_bus, tie.to_bus, tie.loss_factor) == ("dc-1", "1", "2", 0.04)


def test_raw_states_the_losses_of_its_dc_lines(tmp_path):
    converter = "1,1,30,0,0,0,230,1,1,1.5,0.5,0.006,0,0,0,'1',0"
    sections = {
        "two_terminal": f"'LCC',1,10,100,500,0,0,0,'I',0,20,1\n1,{converter}\n3,{converter}",
        "vsc": "'VSC',1,2\n1,1,1,200,1,300,1,0,80\n3,2,1,50,1,200,0.6,0,80",
    }
    (tmp_path / "grid.raw").write_text(raw(**sections))

    assert read_case(tmp_path / "grid.raw").figures == {
        "dc_loss_factor": approx({"LCC": 0.2**2 * 10 / 100, "VSC": (0.25**2 * 2 + 0.25 * 1.6) / 50}),
        "dc_idle_loss_mw": {"VSC": 0.5},
    }


@pytest.mark.parametrize("regions", ["", ONE_REGION], ids=["tie", "inner"])
def test_a_phase_shifter_moves_flow_within_its_range(tmp_path, regions):
    """The two lines are alike, and take 30 and 40 MW. Each degree moves 1,000 · π / 180 MW between them."""
    case, ranges = matpower(tmp_path, regions), "id,min_shift_deg,max_shift_deg\n"

    narrow = cost(with_settings(case, branches=f"{ranges}2,-5,0.25\n"))
    wide = cost(with_settings(case, branches=f"{ranges}2,-5,5\n"))

    assert (narrow, wide) == approx((PLAIN - 40 * 1000 * math.radians(0.25), PLAIN - 40 * 10))
    assert "has a maximum of 1 degrees" in faults(with_settings(case, branches=f"{ranges}2,2,1\n"))


def test_an_inner_shifter_stays_put_after_a_contingency(tmp_path):
    """Losing line 3 leaves 30 + 30 MW at the shift of zero, and 10 MW more with a shift that suits that."""
    third = "mpc.branch(3, :) = [1 2 0 0.1 0 99 0 0 0 0 1]; mpc.gen(:, 19) = 1e-9;"
    case, keys = matpower(tmp_path, ONE_REGION + third), "[security]\nbranches = [3]\n"

    assert cost(with_settings(case, keys)) == approx(PLAIN)
    assert cost(with_settings(case, keys, branches="id,max_shift_deg\n2,5\n")) == approx(PLAIN - 40 * 10)


TRAFO = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 60, "vn_hv_kv": 220, "vn_lv_kv": 220, "vk_percent": 10}
TRAFO |= {"vkr_percent": 0, "tap_min": -1, "tap_max": 1, "tap_neutral": 0, "tap_pos": 1}
TRAFO |= {"tap_dependency_table": True, "id_characteristic_table": 4, "tap_changer_type": "Tabular"}
STEPS = [
    {"id_characteristic": 4, "step": step, "voltage_ratio": 1, "angle_deg": 2 * step, "vk_percent": 20}
    for step in (-1, 0, 1)
]


@pytest.mark.parametrize(("side", "sign"), [("hv", 1), ("lv", -1)])
def test_pandapowers_table_of_taps(tmp_path, side, sign):
    """The impedance carries its 60 MW at 0.1 rad, and the transformer 300 MW a radian."""
    case = pandapower(tmp_path, trafo=[TRAFO | {"tap_side": side}], trafo_characteristic_table=STEPS)

    fixed, free = cost(case), cost(with_settings(case, "free_phase_shifters = true"))

    assert fixed == approx(PLAIN - 40 * min(300 * (0.1 - sign * math.radians(2)), 40))
    assert free == approx(100 * 10)


def test_a_split_folder_keeps_the_cases_voltages(tmp_path):
    study = load_study(matpower(tmp_path, ""))

    folder = write_split(study, study.interconnection, tmp_path / "out")["2"]

    assert [bus.ac.base_kv for bus in load_region(folder).network.case.buses] == [230]


def test_a_round_says_where_it_set_a_ties_phase_shifter(tmp_path):
    """At 30 and 40 MW, the shift makes up for 10 MW at 1,000 MW a radian."""
    path = with_settings(matpower(tmp_path, ""), "ties.ac-2 = { min_shift_deg = -5, max_shift_deg = 5 }")

    tieline("solve", path, "--out", tmp_path / "out")

    (row,) = csv.DictReader((tmp_path / "out/shift_deg.csv").read_text().splitlines())
    assert float(row["ac-2"]) == approx(math.degrees(0.01), abs=0.02)
