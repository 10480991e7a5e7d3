"""What cases keep for an AC power flow: PYPOWER must find from it the voltages that their own tool finds."""

import math

import numpy as np
import pypowsybl
import pytest
from pypower.api import case14, ppoption, runpf
from pypower.savecase import savecase
from pytest import approx

from tieline.services.inputs.formats import read_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")


def voltages_pu(case, output_mw):
    """Sorted, since not every format keeps the buses' order. The first unit balances."""
    number = {bus.id: n for n, bus in enumerate(case.buses, 1)}
    kinds = {bus.id: 1 + bus.ac.holds_voltage for bus in case.buses} | {case.units[0].bus: 3}
    tables = {
        "bus": [
            [
                number[b.id],
                kinds[b.id],
                b.load_mw,
                b.ac.load_mvar,
                b.shunt_mw,
                b.ac.shunt_mvar,
                1,
                1,
                0,
                1,
                1,
                2,
                0,
            ]
            for b in case.buses
        ],
        "gen": [
            [
                number[u.bus],
                mw,
                u.ac.output_mvar,
                999,
                -999,
                u.ac.voltage_pu,
                100,
                u.in_service,
                999,
                0,
                *[0] * 11,
            ]
            for u, mw in zip(case.units, output_mw, strict=True)
        ],
        "branch": [
            [
                *(
                    number[b.from_bus],
                    number[b.to_bus],
                    b.ac.resistance_pu,
                    b.ac.reactance_pu,
                    b.ac.charging_pu,
                ),
                *(0, 0, 0, b.ac.tap, math.degrees(b.shift_rad), b.in_service, -360, 360),
            ]
            for b in case.branches
        ],
    }
    mpc = {"version": "2", "baseMVA": 100.0} | {name: np.array(rows, float) for name, rows in tables.items()}
    solved, success = runpf(mpc, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert [100 / (b.ac.reactance_pu * b.ac.tap) for b in case.branches] == approx(
        [b.susceptance_mw_per_rad for b in case.branches]
    )
    return sorted(solved["bus"][:, 7])


def test_matpower_on_another_base(tmp_path):
    mpc = case14() | {"baseMVA": 130.0}
    savecase(str(path := tmp_path / "grid.mat"), dict(mpc))
    expected = runpf(mpc, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, 7]

    assert voltages_pu(read_case(path), mpc["gen"][:, 1]) == approx(sorted(expected), abs=1e-6)


@pytest.mark.parametrize("name", ["grid.raw", "grid.zip"])
def test_raw_and_cgmes(tmp_path, name):
    network, path = pypowsybl.network.create_ieee14(), tmp_path / name
    if name == "grid.raw":
        network.save(path, "PSS/E")
    else:
        path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    network = pypowsybl.network.load(path)
    pypowsybl.loadflow.run_ac(network, pypowsybl.loadflow.Parameters(use_reactive_limits=False))
    buses, units = network.get_buses(), network.get_generators()
    expected = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)

    assert voltages_pu(read_case(path), -units.p) == approx(sorted(expected), abs=1e-4)
