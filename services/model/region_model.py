"""A region's limits as linear functions of its controls (the paper's section III).

The controls y of a slot are the units' outputs, the flows on inner DC lines and the exports on the ties.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from tieline.services.model.data import RegionData
from tieline.services.model.network import incidence, network_of
from tieline.services.model.states import State, states_of
from tieline.shared.arrays import Floats, Indices
from tieline.shared.boundary import Boundary
from tieline.shared.interconnection import Interconnection

RESERVE_MINUTES = 10.0
NEGLIGIBLE = 1e-10  # distribution factors below this are rounding noise


class RegionModel:
    def __init__(self, data: RegionData, interconnection: Interconnection) -> None:
        self.data, self.interconnection = data, interconnection
        self.slots, self.slot_hours = interconnection.horizon.slots, interconnection.horizon.slot_hours
        grid, ties = data.grid, interconnection.ties_of(data.id)
        position = {bus: index for index, bus in enumerate(grid.buses.id)}
        self.tie_bus = np.array([position[tie.bus_in(data.id)] for tie in ties], int)
        self.network = network_of(grid, [position[bus] for bus in interconnection.terminals_of(data.id)])

        self.unit_count = len(grid.units.name)
        self.size = self.unit_count + len(grid.dc_lines.id) + len(ties)
        self.units, self.ties = slice(0, self.unit_count), slice(self.size - len(ties), self.size)
        self._flow_rows: dict[int, Floats] = {}  # by branch, once asked for
        self._set_network(position)
        self._set_units()
        self.states: list[State] = states_of(self)  # the intact grid first, then each listed outage

    def __reduce__(self) -> tuple[Any, ...]:
        """A factorisation cannot be pickled, so a worker builds the model again from its data."""
        return RegionModel, (self.data, self.interconnection)

    def _set_network(self, position: dict[str, int]) -> None:
        grid, network, buses = self.data.grid, self.network, len(position)
        # injection = A_units · p + A_dc · f − A_tie · p_tie − load
        self.injection = sp.hstack(
            [
                incidence(grid.units.bus, buses),
                incidence(grid.dc_lines.to_bus, buses) - incidence(grid.dc_lines.from_bus, buses),
                -incidence(self.tie_bus, buses),
            ]
        ).tocsr()
        members = incidence(network.island, network.island_count)
        self.balance = (members @ self.injection).toarray()  # balance · y = island_load_mw
        self.island_load_mw = (members @ self.data.load_mw.T).T
        self.unit_island = network.island[grid.units.bus]

        idle_rad = network.angles_rad(-self.data.load_mw - network.shift_injection_mw)
        self.idle_flow_mw = network.flows_mw(idle_rad) + network.shift_flow_mw  # with every control at zero

        ties, tie_island = self.interconnection.ties_of(self.data.id), network.island[self.tie_bus]
        self.tied_islands = np.array(list(dict.fromkeys(tie_island.tolist())), int)
        islands = [
            [tie.id for tie, i in zip(ties, tie_island, strict=True) if i == k] for k in self.tied_islands
        ]
        self.boundary = Boundary(self.interconnection, self.data.id, islands)
        self.terminal_bus = np.array([position[bus] for bus, _ in self.boundary.angles], int)
        # x = to_boundary · y + boundary_offset
        self.to_boundary = np.vstack(
            [np.eye(len(ties), self.size, self.ties.start), self.angle_rows(self.terminal_bus)]
        )
        self.boundary_offset = np.hstack([np.zeros((self.slots, len(ties))), idle_rad[:, self.terminal_bus]])

    def _set_units(self) -> None:
        grid, units, available = self.data.grid, self.data.grid.units, self.data.available_mw
        low = np.r_[units.min_mw, grid.dc_lines.min_mw, self.boundary.min_export_mw]
        high = np.r_[units.max_mw, grid.dc_lines.max_mw, self.boundary.max_export_mw]
        self.low_mw, self.high_mw = np.tile(low, (self.slots, 1)), np.tile(high, (self.slots, 1))
        self.renewable = np.array([name in available for name in units.name], bool)
        for unit in np.flatnonzero(self.renewable):
            self.high_mw[:, unit] = np.minimum(available[units.name[unit]], high[unit])
        self.low_mw = np.minimum(self.low_mw, self.high_mw)  # a renewable's minimum yields to its forecast

        span_mw = (self.high_mw.max(axis=0) - self.low_mw.min(axis=0))[self.units]
        self.ramp_mw = units.ramp_mw_per_minute * 60 * self.slot_hours
        self.slow_units = np.flatnonzero(self.ramp_mw < span_mw)  # those whose ramp can bind
        self.reserve_limit_mw = (
            np.minimum(RESERVE_MINUTES * units.ramp_mw_per_minute, span_mw) * ~self.renewable
        )
        self.reserve_need_mw = np.array([self.data.reserve_up_mw, self.data.reserve_down_mw], float)
        self.reserve_price = np.array([units.reserve_up_price, units.reserve_down_price]) * ~self.renewable

        pieces = max((len(cost.slopes) for cost in units.cost), default=1)
        padded = [np.resize(part, pieces) for cost in units.cost for part in (cost.slopes, cost.intercepts)]
        self.cost_slope, self.cost_intercept = np.reshape(padded, (-1, 2, pieces)).transpose(1, 0, 2)
        self.cost_quadratic = np.array([cost.quadratic for cost in units.cost], float)
        marginal = np.abs(self.cost_slope).max(axis=1) + 2 * self.cost_quadratic * np.abs(units.max_mw)
        self.dearest_per_mwh = max(float(marginal.max(initial=0.0)), 1.0)

    def by_control(self, by_bus: Floats) -> Floats:
        rows = (self.injection.T @ by_bus.T).T
        return np.where(np.abs(rows) > NEGLIGIBLE * np.abs(rows).max(initial=0.0), rows, 0.0)

    def flow_rows(self, branches: Indices) -> Floats:
        """Flow on each of `branches` of the intact grid, per MW of each control."""
        if new := sorted(set(branches.tolist()) - self._flow_rows.keys()):
            for branch, row in zip(new, self.network.ptdf(np.array(new)), strict=True):
                self._flow_rows[branch] = self.by_control(row)
        return np.reshape([self._flow_rows[branch] for branch in branches.tolist()], (-1, self.size))

    def angle_rows(self, buses: Indices) -> Floats:
        return self.by_control(self.network.angles_rad(incidence(buses, self.injection.shape[0]).T.toarray()))

    def angle_change_rad(self, control_mw: Floats) -> Floats:
        return self.network.angles_rad((self.injection @ control_mw.T).T)

    def flow_change_mw(self, control_mw: Floats) -> Floats:
        """The part of every branch's flow that is due to each row of controls."""
        return self.network.flows_mw(self.angle_change_rad(control_mw))

    def boundary_point(self, control_mw: Floats, slots: Indices | slice | int = slice(None)) -> Floats:
        return control_mw @ self.to_boundary.T + self.boundary_offset[slots]

    def unit_cost_per_hour(self, output_mw: Floats, units: Indices | slice = slice(None)) -> Floats:
        """The last axis of `output_mw` runs over `units`."""
        pieces = output_mw[..., None] * self.cost_slope[units] + self.cost_intercept[units]
        return self.cost_quadratic[units] * output_mw**2 + pieces.max(axis=-1)

    def reserve_room_mw(self, control_mw: Floats, slots: Indices | slice | int) -> Floats:
        """The most reserve that each unit could hold: up, then down, along a new first axis."""
        room = np.array([self.high_mw[slots] - control_mw, control_mw - self.low_mw[slots]])
        return np.clip(room[..., self.units], 0.0, self.reserve_limit_mw)

    def held_reserve_mw(self, control_mw: Floats, slots: Indices | slice) -> Floats:
        """The cheapest reserves that meet the requirement: 2 × slots × units."""
        held = self.reserve_room_mw(control_mw, slots)
        for side, price in enumerate(self.reserve_price):
            order = np.argsort(price, kind="stable")
            room = held[side][:, order]
            missing = self.reserve_need_mw[side, slots, None] - (np.cumsum(room, axis=1) - room)
            held[side][:, order] = np.where(price[order] < 0, room, np.clip(missing, 0.0, room))
        return held

    def cost_per_hour(self, control_mw: Floats, slots: Indices | slice = slice(None)) -> Floats:
        """Of energy and reserves, for each row of controls."""
        cost = self.unit_cost_per_hour(control_mw[:, self.units]).sum(axis=1)
        if self.reserve_price.any():
            cost += np.einsum("stu,su->t", self.held_reserve_mw(control_mw, slots), self.reserve_price)
        return cost
