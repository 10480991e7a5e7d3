"""Inside the regions: what a dispatch puts on each branch, and what power is worth at each bus."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tieline.services.model.components.demand import CONSUMPTION
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.dispatcher import Operated
from tieline.services.model.grid import Demand
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.coupling import Coupling
from tieline.shared.ties.limits import export_signs, flows_mw

# With its whole boundary held, a region's prices could be anything. With this much play they are set by the
# limits that bind near its dispatch.
PLAY_MW = 10.0


def branch_flows_mw(operated: Operated) -> Floats:
    """Slots × the region's branches."""
    model, control_mw = operated.model, operated.operation.dispatch.control_mw
    flow_mw = np.zeros((model.slots, len(model.data.grid.branches.id)))
    for period in model.periods:
        flow_mw[period.slots] = Points(period, control_mw[period.slots], period.slots).flow_mw
    return flow_mw


def nodal_prices(operated: Operated, prices: Prices) -> Floats:
    """Slots × buses: the cost of a MWh more load, if the region may trade a little at a round's prices."""
    program, boundary = LinearProgram(), operated.model.boundary
    block, probes = _probed(program, operated.model)
    point = operated.operation.point * boundary.scale
    near = block.boundary.reshape(-1, 1)
    program.add_rows(len(near), [(1.0, near)], point.ravel() - PLAY_MW, point.ravel() + PLAY_MW)
    program.set_cost(block.boundary, -boundary.price_array(prices) / boundary.scale)
    if not solve([block]):
        raise SolverError(f"region {block.model.data.id} lost a dispatch that it had found")
    return program.dual[probes]


def whole_system_prices(operated: Mapping[str, Operated], held: Schedule | None = None) -> dict[str, Floats]:
    """By region, slots × buses: the cost of a MWh more load to the whole system.

    With `held`, each region's net export and each DC tie's flow stay as in that schedule.
    """
    program, public = LinearProgram(), next(iter(operated.values())).model.interconnection
    probed = {region: _probed(program, each.model) for region, each in operated.items()}
    blocks = [block for block, _ in probed.values()]
    coupling = Coupling(program, public, {block.model.data.id: block.model.boundary for block in blocks})
    for block in blocks:
        coupling.join(block.model.boundary, block.boundary)
    if held:
        is_dc = np.array([tie.kind == "dc" for tie in public.ties], bool)
        flow_mw = flows_mw(held, public.ties, public.horizon.slots)
        price = 2 * max(block.model.dearest_per_mwh for block in blocks)
        for weight in np.vstack([export_signs(public), np.eye(len(is_dc))[is_dc]]):
            miss, mw = program.add_columns((len(flow_mw), 2), 0.0, np.inf, price), flow_mw @ weight
            program.add_rows(len(mw), [(weight, coupling.flow), ([-1.0, 1.0], miss)], mw, mw)
    if not coupling.solve(lambda: solve(blocks)):
        raise SolverError("HiGHS lost a dispatch of the whole system that it had found")
    return {region: program.dual[probes] for region, (_, probes) in probed.items()}


def _probed(program: LinearProgram, model: RegionModel) -> tuple[DispatchBlock, Indices]:
    """Adds a demand at each bus, and rows that hold those at zero. Their duals count every kind of limit."""
    data, buses = model.data, model.data.grid.buses.id
    probes = tuple(Demand("", bus, 0.0, 0.0) for bus in buses)
    block = DispatchBlock(
        program, RegionModel(replace(data, demands=(*data.demands, *probes)), model.interconnection)
    )
    columns = block.control[:, block.model.indices(CONSUMPTION)[-len(buses) :]]
    program.set_bounds(columns, -np.inf, np.inf)
    return block, program.add_rows(columns.size, [(1.0, columns.reshape(-1, 1))], 0.0, 0.0).reshape(
        columns.shape
    )
