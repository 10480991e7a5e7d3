"""The states in which a region must stay within limits: intact, and after each listed outage.

A state watches every branch's flow and, after an outage, every bus's change of angle if that is limited.
Both are linear in the controls y and in the move δ that the units make after the outage. Losing branch k
acts like a transfer between its ends, so the intact factorisation serves: f' = f + LODF · f_k.
"""

from typing import TYPE_CHECKING

import numpy as np

from tieline.shared.arrays import Floats, Indices

if TYPE_CHECKING:
    from tieline.services.model.region_model import RegionModel

BROKEN_MW = 1e-6
NEW_ROWS_A_SLOT = 8  # neighbouring branches break together, and relieving the worst often relieves the rest
MW_PER_RAD = 1_000.0  # brings watched angles to the scale of watched flows
_SPLITS_BELOW = 1e-9  # a branch that carries all of a transfer between its ends is the only path


class State:
    def __init__(
        self, model: "RegionModel", lost_branch: int | None = None, lost_unit: int | None = None
    ) -> None:
        self._model, self.lost_branch, self.lost_unit = model, lost_branch, lost_unit
        self.is_outage = lost_branch is not None or lost_unit is not None
        self._branch_count = len(model.data.grid.branches.id)
        self.watches_angles = self.is_outage and np.isfinite(model.data.security.angle_change_rad)
        self.splits = False
        self.spread: Floats | None = None  # the change of each watched value per MW on the lost branch
        self._set_limits()
        if lost_branch is not None:
            self._lose(lost_branch)

    def _set_limits(self) -> None:
        model, data = self._model, self._model.data
        branches, security = data.grid.branches, data.security
        low, high = (
            (-branches.emergency_mw, branches.emergency_mw)
            if self.is_outage
            else (branches.min_mw, branches.max_mw)
        )
        below, above = (
            0.0 if margin is None else margin for margin in (data.margin_below_mw, data.margin_above_mw)
        )
        angles = np.full(
            len(data.grid.buses.id) * self.watches_angles, MW_PER_RAD * security.angle_change_rad
        )
        self.low, self.high = np.r_[low + below, -angles], np.r_[high - above, angles]

        ramp = data.grid.units.ramp_mw_per_minute
        self.reach_mw = np.where(
            np.isfinite(ramp), np.nan_to_num(ramp, posinf=0.0) * security.redispatch_minutes, np.inf
        )
        self.reach_mw[model.renewable] = np.minimum(
            self.reach_mw[model.renewable], security.renewable_redispatch_mw
        )
        if self.lost_unit is not None:
            self.reach_mw[self.lost_unit] = np.inf

    def _lose(self, branch: int) -> None:
        network = self._model.network
        angles_rad = network.angles_rad(network.ends[[branch]].toarray())
        transfer = network.flows_mw(angles_rad)[0]
        self.splits = abs(1 - transfer[branch]) < _SPLITS_BELOW
        # Each part of a split island balances exactly when the intact branch would carry nothing.
        self.low[branch], self.high[branch] = (0.0, 0.0) if self.splits else (-np.inf, np.inf)
        if not self.splits:
            watched = np.r_[transfer, MW_PER_RAD * angles_rad[0]] if self.watches_angles else transfer
            self.spread = watched / (1 - transfer[branch])

    @property
    def name(self) -> str:
        grid = self._model.data.grid
        if self.lost_branch is not None:
            return f"the loss of branch {grid.branches.id[self.lost_branch]}"
        return (
            "the intact grid"
            if self.lost_unit is None
            else f"the loss of unit {grid.units.name[self.lost_unit]}"
        )

    def watched_name(self, index: int) -> str:
        grid = self._model.data.grid
        if index >= self._branch_count:
            return f"the change of angle at bus {grid.buses.id[index - self._branch_count]}"
        if index == self.lost_branch:
            return "the balance of the part that is cut off"
        ends = (grid.buses.id[bus[index]] for bus in (grid.branches.from_bus, grid.branches.to_bus))
        return f"the limit of branch {grid.branches.id[index]} (bus {' to '.join(ends)})"

    def output_limits_mw(self, slots: Indices | slice | int) -> tuple[Floats, Floats]:
        """The range of each unit in this state."""
        low, high = (
            limit[slots, self._model.units].copy() for limit in (self._model.low_mw, self._model.high_mw)
        )
        if self.lost_unit is not None:
            low[..., self.lost_unit] = high[..., self.lost_unit] = 0.0
        return low, high

    def watched(self, intact_flow_mw: Floats, move_mw: Floats | None = None) -> Floats:
        """The watched values for each row of flows and moves. It is linear, so it serves for changes too."""
        model, values = self._model, intact_flow_mw
        if self.watches_angles:
            values = np.hstack([values, np.zeros((len(values), len(self.low) - self._branch_count))])
        if move_mw is not None and (moved := np.flatnonzero(move_mw.any(axis=1))).size:
            control_mw = np.zeros((len(moved), model.size))
            control_mw[:, model.units] = move_mw[moved]
            angles_rad, values = model.angle_change_rad(control_mw), values.copy()
            values[moved, : self._branch_count] += model.network.flows_mw(angles_rad)
            if self.watches_angles:
                values[moved, self._branch_count :] = MW_PER_RAD * angles_rad
        if self.spread is not None:
            values = values + values[:, self.lost_branch, None] * self.spread
        return values

    def rows(self, watched: Indices, slots: Indices) -> tuple[Floats, Floats, Floats]:
        """value = by_control · y + by_move · δ + offset, with one row of offsets for each of `slots`."""
        model, is_flow = self._model, watched < self._branch_count
        by_control, offset = np.zeros((len(watched), model.size)), np.zeros((len(slots), len(watched)))
        by_control[is_flow] = model.flow_rows(watched[is_flow])
        offset[:, is_flow] = model.idle_flow_mw[np.ix_(slots, watched[is_flow])]
        if self.spread is not None:
            by_control += self.spread[watched, None] * model.flow_rows(np.array([self.lost_branch]))
            offset += model.idle_flow_mw[slots, self.lost_branch, None] * self.spread[watched]
        by_move = by_control[:, model.units].copy()
        if not is_flow.all():
            by_move[~is_flow] += (
                MW_PER_RAD * model.angle_rows(watched[~is_flow] - self._branch_count)[:, model.units]
            )
        return by_control, by_move, offset

    def plain_move_mw(self, control_mw: Floats, slots: Indices) -> Floats:
        """A move found without optimising: none for a branch; for a unit, its island's roomiest take over.

        It keeps the units' limits, and so falls short of balance where they leave too little room.
        """
        output_mw = control_mw[:, self._model.units]
        if self.lost_unit is None:
            return np.zeros(output_mw.shape)
        low, high = self.output_limits_mw(slots)
        lost_mw = output_mw[:, self.lost_unit, None]
        room = np.clip(np.where(lost_mw > 0, high - output_mw, output_mw - low), 0.0, self.reach_mw)
        room *= self._model.unit_island == self._model.unit_island[self.lost_unit]
        room[:, self.lost_unit] = 0.0
        ranked = -np.sort(-room, axis=1)
        needed = np.cumsum(ranked, axis=1) - ranked <= 2 * np.abs(lost_mw)
        room *= room >= np.where(needed, ranked, np.inf).min(axis=1, keepdims=True)
        move_mw = room * np.clip(lost_mw / np.maximum(room.sum(axis=1, keepdims=True), 1e-12), -1.0, 1.0)
        move_mw[:, self.lost_unit] = -lost_mw[:, 0]
        return move_mw


def states_of(model: "RegionModel") -> list[State]:
    grid, security = model.data.grid, model.data.security
    return [
        State(model),
        *(State(model, lost_branch=grid.branches.id.index(branch)) for branch in security.branches),
        *(State(model, lost_unit=grid.units.name.index(unit)) for unit in security.units),
    ]
