"""What a round adds to overloads and voltage excesses, by a full AC power flow of the undivided grid.

python benchmarks/ac_model.py STUDY [--tolerance PU]...

Rounds start from contracts of zero, with no price bands: first on the DC model, and then on the linearised AC
model with each tolerance. Excesses count from the DC round's base, and the saving from that base's cost.
Running thermal units make up their own region's losses. The study must have no stores, demands or outages.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.services.inputs.grid.ac_data import with_ac_data
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.operating_point import solved
from tieline.services.model.components.dc_lines import DC_FLOW
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.messages.interconnection import BASE_MVA, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally, with_template
from tieline.study.model import Study

PASSES = 4  # that move the making up of losses between regions, until each keeps its net export


def undivided(study: Study) -> RegionModel:
    grid, parts = study.network.grid, study.regions.values()
    load_mw = {bus: mw for data in parts for bus, mw in zip(data.grid.buses.id, data.load_mw.T, strict=True)}
    data = replace(
        next(iter(parts)),
        id="all",
        grid=grid,
        load_mw=np.column_stack([load_mw[bus] for bus in grid.buses.id]),
        available_mw={unit: mw for data in parts for unit, mw in data.available_mw.items()},
    )
    public = Interconnection(regions=[{"id": "all"}], ties=[], horizon=study.interconnection.horizon)
    settings = InputSettings(case="-", network="linear-ac")
    return RegionModel(with_ac_data(data, study.network, public, settings, study.name), public)


def excesses(study: Study, schedule: Schedule) -> tuple[np.ndarray, np.ndarray, float]:
    """Slots × branches in percent, slots × buses in p.u., and the cost."""
    public, model = study.interconnection, undivided(study)
    own = [Region(data, public).dispatch_for(public.part(schedule, r)) for r, data in study.regions.items()]
    grid, ac, control_mw = model.data.grid, model.data.ac, np.zeros((model.slots, model.size))
    output_mw = {unit: mw for each in own for unit, mw in each.output_mw.items()}
    dc_mw = {id: mw for each in own for id, mw in each.dc_flow_mw.items()}
    dc_mw |= {tie.removeprefix("dc-"): mw for tie, mw in schedule.flow_mw.items() if tie.startswith("dc-")}
    for name, given in ((OUTPUT, output_mw), (DC_FLOW, dc_mw)):
        for column, each in zip(model.indices(name), model.declared[name].of, strict=True):
            control_mw[:, column] = given[each]

    circuit, units = Circuit(model.data, model.interconnection), model.columns[OUTPUT]
    inside = np.array([np.equal(grid.buses.region, region) for region in study.regions], float)
    leaving, home = inside @ circuit.ends, inside[:, grid.units.bus]
    wanted_mw = np.column_stack(
        [schedule.flow_mw.get(f"ac-{id}", np.zeros(model.slots)) for id in grid.branches.id]
    )
    room_mw = (model.high_mw - control_mw)[:, units] * np.where(control_mw[:, units] > 1e-3, 1.0, 1e-3)
    room_mw *= [name not in model.data.available_mw for name in grid.units.name]
    for _ in range(PASSES):
        point = solved(model, control_mw)
        lines, voltage = (
            circuit.admittances(np.arange(model.slots), point.shift_rad),
            point.voltage_pu * np.exp(1j * point.angle_rad),
        )
        sent, received = (
            BASE_MVA * voltage[:, end] * np.conj(matrix @ voltage.ravel()).reshape(model.slots, -1)
            for end, matrix in ((circuit.start, lines.at_from), (circuit.end, lines.at_to))
        )
        made_up_mw = (sent + received).real.sum(axis=1) - (point.given_mw - circuit.load_mw).sum(axis=1)
        short_mw = (wanted_mw - (sent - received).real / 2) @ leaving.T + made_up_mw[:, None] * (
            point.share @ inside.T
        )
        control_mw[:, units] += room_mw * (short_mw / (room_mw @ home.T) @ home)
    overload = 100 * np.maximum(abs(sent), abs(received)) / grid.branches.max_mw - 100
    excess_pu = np.maximum(point.voltage_pu - ac.max_pu, ac.min_pu - point.voltage_pu)
    return overload.clip(0), excess_pu.clip(0), sum(each.cost for each in own)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--tolerance", type=float, action="append")
    options = parser.parse_args()

    print("| Model | Added overload, % | Added voltage excess, p.u. | Saving |\n|---|--:|--:|--:|")
    base = None
    for tolerance_pu in [None, *(options.tolerance or [InputSettings(case="-").voltage_tolerance_pu])]:
        keys = {"network": "dc" if base is None else "linear-ac", "voltage_tolerance_pu": tolerance_pu}
        study = with_contracts(load_study(options.study, [lambda _, keys=keys: keys]), "zero")
        result = solve_locally(
            study, study.interconnection, with_template(study, price_band=0.0), count_bytes=False
        ).result
        if result.schedule is None or result.base is None:
            raise SystemExit(f"no schedule: {result.reason}")
        name = "DC" if base is None else f"Linearised AC, tolerance {tolerance_pu:g}"
        base = base or excesses(study, result.base.schedule)
        overload, excess_pu, cost = (
            np.subtract(*pair) for pair in zip(excesses(study, result.schedule), base, strict=True)
        )
        print(f"| {name} | {overload.max():.1f} | {excess_pu.max():.4f} | {-cost:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
