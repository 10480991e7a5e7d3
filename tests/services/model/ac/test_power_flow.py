"""One region's power flow and its tangent, against a full power flow of the whole grid."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from tests.support.ac_study import BRANCHES, BUSES, UNITS, AcStudy, changed
from tieline.services.model.ac import tangent
from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import RATINGS, VOLTAGES
from tieline.services.model.ac.linearised import linearised
from tieline.services.model.ac.operating_point import solved
from tieline.services.model.ac.ratings import room
from tieline.services.model.components.phase_shifters import SHIFT
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.frame import FAR_VOLTAGE
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.errors import SolverError
from tieline.study.load import load_study

SHIFTER = 'network = "linear-ac"\nbranches = "branches.csv"\n'
# By region: its buses, its units, and the far ends of its two ties.
PARTS = {"1": (slice(0, 3), [0, 2], [3, 5]), "2": (slice(3, 6), [3, 5], [1, 2])}


def model_of(folder, region="1", system=None, with_shifter=False):
    folder.mkdir(exist_ok=True)
    (folder / "branches.csv").write_text("id,min_shift_deg,max_shift_deg\n3,-10,10\n")
    study = load_study((system or AcStudy()).write(folder, *[SHIFTER] * with_shifter))
    return RegionModel(study.regions[region], study.interconnection)


def controls_for(model, flows):
    """Those by which the region sees a power flow of the whole grid."""
    _, units, far = PARTS[model.data.id]
    control_mw, agreed = np.zeros((2, model.size)), model.interconnection.ac.voltage_pu
    far_pu = [agreed[region][bus] for region, bus in model.boundary.reactive.far_ends()]
    for row, flow in zip(control_mw, flows, strict=True):
        row[model.columns[OUTPUT]] = flow.given_mw[units]
        row[model.ties] = flow.middle[6:].real * model.boundary.export_sign
        row[model.columns[FAR_VOLTAGE]] = 1_000 * (flow.voltage_pu[far] - far_pu)
    return control_mw


def whole_flows(system, export_mw, **shift):
    output_mw = {"Coal": 90 + export_mw, "Hydro": 10, "Gas": 180 - export_mw, "Peaker": 20}
    return [system.flow(output_mw, export_mw, slot, **shift) for slot in (0, 1)]


def around(model, control_mw):
    ac = replace(model.data.ac, point=solved(model, control_mw))
    return RegionModel(replace(model.data, ac=ac), model.interconnection)


def values(model, name, control_mw, slot=0):
    """Of each family of that name: (values, bounds) × (below, above) × things."""
    at = Points(model.period_at(slot), control_mw[[slot]], np.array([slot]))
    families = [model.limits[number] for number in model.limits_at(slot)]
    return [
        np.reshape([each.values(at)[0], each.high[slot]], (2, 2, -1))
        for each in families
        if each.name == name
    ]


@pytest.mark.parametrize("region", ["1", "2"])
@pytest.mark.parametrize(("export_mw", "hydro_at_limit"), [(0, 0), (170, 1)])
def test_a_region_alone_finds_the_voltages_of_the_whole_grid(tmp_path, region, export_mw, hydro_at_limit):
    model, flows = model_of(tmp_path, region), whole_flows(AcStudy(), export_mw)

    point = solved(model, controls_for(model, flows))

    expected_pu = [flow.voltage_pu[PARTS[region][0]] for flow in flows]
    assert point.voltage_pu[:, :3] == pytest.approx(np.array(expected_pu), abs=1e-6)
    assert (flows[1].voltage_pu[2] < 1.009) == hydro_at_limit
    assert region == "2" or point.at_limit[1, 2] == hydro_at_limit


def test_the_rows_err_only_to_second_order_even_through_a_phase_shifter(tmp_path):
    system = AcStudy(units=changed(UNITS, 1, 5, 200))
    model = model_of(tmp_path, system=system, with_shifter=True)

    def state(step):
        shift_deg = 3 + 2 * step
        flows = whole_flows(system, 60 + 30 * step, shift_deg=np.eye(8)[2] * shift_deg)
        control_mw = controls_for(model, flows)
        control_mw[:, model.columns[SHIFT]] = np.radians(shift_deg) * 100 / 0.12
        return flows[0], control_mw

    linear = around(model, state(0)[1])

    def errors(step):
        flow, control_mw = state(step)
        voltage_pu = values(linear, VOLTAGES, control_mw)[0][0, 1] / 1_000
        forward_mw = values(linear, RATINGS, control_mw)[0][0, 1, :3]
        return np.abs(voltage_pu - flow.voltage_pu[:3]).max(), np.abs(forward_mw - flow.middle[:3].real).max()

    assert abs(state(1)[0].voltage_pu[1] - state(0)[0].voltage_pu[1]) > 2e-3
    assert errors(0) == pytest.approx((0, 0), abs=2e-3)
    assert errors(1)[0] < 5e-4 and errors(1)[1] < 2
    assert errors(0.5)[0] < errors(1)[0] / 2.5


def test_a_unit_that_reaches_its_reactive_limit_lets_the_voltage_fall(tmp_path):
    system = AcStudy(units=changed(UNITS, 1, 5, 20))
    model = model_of(tmp_path, system=system)
    before, after = whole_flows(system, 40), whole_flows(system, 130)
    assert before[0].voltage_pu[2] == pytest.approx(1.01) and after[0].voltage_pu[2] < 1.007

    found = values(around(model, controls_for(model, before)), VOLTAGES, controls_for(model, after))

    lowest_pu = min(-value[0, 2] for value, most in found if np.isfinite(most[0, 2])) / 1_000
    assert found[0][0, 1, 2] == pytest.approx(1_010)
    assert after[0].voltage_pu[2] < lowest_pu < 1.009


def test_the_rows_that_a_dispatch_writes_out_are_those_that_a_proof_evaluates(tmp_path):
    model = model_of(tmp_path, with_shifter=True)
    model = RegionModel(linearised(model.data, model.interconnection), model.interconnection)
    control_mw = np.random.default_rng(1).normal(0, 50, (3, model.size))
    for limits in model.limits:
        slots = np.repeat(limits.period.slots, 3)
        by_control, _, offset = limits.coefficients(np.arange(limits.count), slots)
        found = limits.values(Points(limits.period, control_mw, slots))
        assert found == pytest.approx(control_mw @ by_control.T + offset, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_rating_in_mva_allows_the_flows_that_a_search_over_angles_finds(tmp_path, seed):
    model, random = model_of(tmp_path, "2"), np.random.default_rng(seed)
    circuit = Circuit(model.data, model.interconnection)
    voltage_pu, rating_mva = random.uniform(0.97, 1.04, circuit.size), random.uniform(90, 250, 5)
    circuit.impedance_pu[0] = 0.01 - 0.1j  # a series capacitor

    most_mw = room(circuit, voltage_pu, rating_mva).most_mw

    behind = voltage_pu[circuit.start] / circuit.tap * np.exp(1j * np.linspace(-1, 1, 40_001)[:, None])
    ahead = voltage_pu[circuit.end]
    through = 100 * np.conj((behind - ahead) / circuit.impedance_pu)
    mva = [
        abs(s * pu * through - 50j * circuit.charging_pu * abs(pu) ** 2)
        for s, pu in ((1, behind), (-1, ahead))
    ]
    flow_mw = np.where(np.maximum(*mva) <= rating_mva, ((behind + ahead) / 2 * through).real, np.nan)
    assert most_mw == pytest.approx(np.array([np.nanmax(-flow_mw, 0), np.nanmax(flow_mw, 0)]), abs=0.1)


def test_a_power_flow_with_no_solution_names_its_slot(tmp_path):
    # Bus 12 can draw its reactive load in the first slot, but not 15% more.
    system = AcStudy(buses=changed(BUSES, 1, 3, 300), branches=changed(BRANCHES, 0, 5, 0))
    model = model_of(tmp_path, system=system)
    with pytest.raises(SolverError, match=r"region 1: the AC power flow .* not converge in slot 2;"):
        linearised(model.data, model.interconnection)


def test_a_tangent_goes_with_its_operating_point(tmp_path):
    model = model_of(tmp_path)
    gc.collect()
    before = len(tangent._kept)
    linear = RegionModel(linearised(model.data, model.interconnection), model.interconnection)
    assert len(tangent._kept) == before + 3
    del linear
    gc.collect()
    assert len(tangent._kept) == before
