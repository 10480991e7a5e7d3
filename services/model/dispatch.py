"""A region's dispatch as a linear program to which limits are added only as they are found broken."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.corrector import Corrector
from tieline.services.model.costs import CostCurves
from tieline.services.model.region_model import RegionModel
from tieline.services.model.states import BROKEN_MW, NEW_ROWS_A_SLOT
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.solvers.linear import LinearProgram, Term

CORRECT_APART_FROM_UNITS = 150  # with fewer, an outage's columns cost less than a program of its own
RELATIVE_GAP = 2e-8
MAX_SHARPENINGS = 40

Moves = dict[tuple[int, int], tuple[Indices, Floats]]  # (slot, state) → the units that move, and by how much
Watched = tuple[int, int, int]  # (slot, state, index of the watched value)
Watchlist = set[Watched]


class Group(NamedTuple):
    """Columns that entered a program together, with their own rows."""

    columns: Indices
    rows: Indices


@dataclass(frozen=True)
class Dispatch:
    control_mw: Floats  # slots × controls
    moves: Moves = field(default_factory=dict)  # only where the state's plain move does not do


def moves_mw(
    model: RegionModel, state: int, control_mw: Floats, slots: Indices, moves: Iterable[Moves]
) -> Floats:
    """The move after an outage for each row of controls, given with its slot and its dispatch's moves."""
    move_mw = model.states[state].plain_move_mw(control_mw, slots)
    for row, slot, known in zip(move_mw, slots.tolist(), moves, strict=False):
        if (found := known.get((slot, state))) is not None:
            row[:] = 0.0
            row[found[0]] = found[1]
    return move_mw


class DispatchBlock:
    """One region's columns and rows for a run of slots, in a program that it may share with others.

    The program's objective is the sum of the costs per hour, up to a constant.
    """

    def __init__(
        self, program: LinearProgram, model: RegionModel, slots: range | None = None, move_price: float = 0.0
    ) -> None:
        """A `move_price` makes the moves after outages as small as they can be."""
        self.program, self.model, self._move_price = program, model, move_price
        self.slots = np.array(slots or range(model.slots))
        shape = (len(self.slots), model.size)
        self.control = program.add_columns(shape, model.low_mw[self.slots], model.high_mw[self.slots])
        self.output, self.export = self.control[:, model.units], self.control[:, model.ties]
        self.ramp_mw = model.ramp_mw  # may be tightened before the first solve
        self.costs = CostCurves(program, model, self.output, self.slots)
        self.watched_row: dict[Watched, int] = {}
        self.ramp_row = np.full((len(self.slots) - 1, model.unit_count), -1, np.int32)
        self.reserves: dict[tuple[int, int], Group] = {}  # by (side, step)
        self.moves: dict[tuple[int, int], Group] = {}  # by (step, state): the rise and the fall of each unit
        self._correctors: dict[int, Corrector] = {}
        self._corrections: Moves = {}  # what they found for the last solution checked
        self._add_balance()
        self._add_boundary()
        for side in np.flatnonzero(model.reserve_price.any(axis=1)).tolist():
            for step in range(len(self.slots)):
                self.add_reserve(side, step)

    def _limit(
        self,
        steps: ArrayLike,
        name: Callable[[int], str],
        terms: Sequence[Term],
        low: ArrayLike,
        high: ArrayLike,
    ) -> Indices:
        """Adds one row for each of `steps`. Only a diagnosis calls `name`, with the row's position."""
        return self.program.add_rows(np.size(steps), terms, low, high)

    def _add_balance(self) -> None:
        model, steps = self.model, np.arange(len(self.slots))
        islands = model.network.island_count
        terms: list[Term] = [
            (np.tile(model.balance, (len(steps), 1)), np.repeat(self.control, islands, axis=0))
        ]
        load_mw = model.island_load_mw[self.slots].ravel()

        def name(row: int) -> str:
            bus = model.data.grid.buses.id[int(np.argmax(model.network.island == row % islands))]
            return "the balance of supply and load" + (f" in the island of bus {bus}" if islands > 1 else "")

        self._limit(np.repeat(steps, islands), name, terms, load_mw, load_mw)

    def _add_boundary(self) -> None:
        """`boundary` holds x times `Boundary.scale`."""
        model, ties = self.model, self.export.shape[1]
        scale = model.boundary.scale[ties:]
        angle = self.program.add_columns((len(self.slots), len(scale)))
        rows = np.tile(model.to_boundary[ties:] * scale[:, None], (len(self.slots), 1))
        offset = (model.boundary_offset[self.slots, ties:] * scale).ravel()
        terms: list[Term] = [
            (1.0, angle.reshape(-1, 1)),
            (-rows, np.repeat(self.control, len(scale), axis=0)),
        ]
        self.program.add_rows(angle.size, terms, offset, offset)
        self.boundary = np.hstack([self.export, angle])

    def add_ramps(self, steps: Indices, units: Indices) -> None:
        """|p(t+1) − p(t)| ≤ ramp"""
        names, ramp_mw = self.model.data.grid.units.name, self.ramp_mw[units]
        terms: list[Term] = [
            (1.0, self.output[steps + 1, units, None]),
            (-1.0, self.output[steps, units, None]),
        ]
        self.ramp_row[steps, units] = self._limit(
            steps + 1, lambda row: f"the ramp of unit {names[units[row]]}", terms, -ramp_mw, ramp_mw
        )

    def add_reserve(self, side: int, step: int) -> None:
        """p + r_up ≤ max, p − r_down ≥ min, 0 ≤ r ≤ ten minutes of ramp, Σ r ≥ requirement"""
        model, slot, units = self.model, self.slots[step], np.flatnonzero(self.model.reserve_limit_mw)
        held = self.program.add_columns(
            units.shape, 0.0, model.reserve_limit_mw[units], model.reserve_price[side, units]
        )
        sign, edge_mw = ((1.0, model.high_mw), (-1.0, model.low_mw))[side]
        terms: list[Term] = [(sign, self.output[step, units, None]), (1.0, held[:, None])]
        room = self.program.add_rows(len(units), terms, -np.inf, sign * edge_mw[slot, units])
        name = f"the {('up', 'down')[side]} reserve"
        need = self._limit([step], lambda _: name, [(1.0, held)], model.reserve_need_mw[side, slot], np.inf)
        self.reserves[side, step] = Group(held, np.r_[room, need])

    def _add_move(self, step: int, number: int) -> None:
        """min ≤ p + δ ≤ max, |δ| ≤ reach, Σ δ = 0 in each island"""
        model, state = self.model, self.model.states[number]
        move = self.program.add_columns((2, model.unit_count), 0.0, state.reach_mw, self._move_price)
        terms: list[Term] = [(1.0, self.output[step, :, None]), ([1.0, -1.0], move.T)]
        ranges = self.program.add_rows(model.unit_count, terms, *state.output_limits_mw(self.slots[step]))
        members = model.balance[:, model.units]
        name = f"the balance after {state.name}"
        balances = self._limit(
            [step] * len(members), lambda _: name, [(members, move[0]), (-members, move[1])], 0.0, 0.0
        )
        self.moves[step, number] = Group(move, np.r_[ranges, balances])

    def watch(self, wanted: Watchlist) -> bool:
        """Adds the limits on flows and angles in `wanted` that concern these slots and are new."""
        first, last = self.slots[[0, -1]]
        new = sorted(entry for entry in wanted if first <= entry[0] <= last and entry not in self.watched_row)
        entries = np.array(new, int).reshape(-1, 3)
        for number in np.unique(entries[:, 1]).tolist():
            slots, _, watched = entries[entries[:, 1] == number].T
            rows = self._add_watched(number, slots - first, watched)
            self.watched_row.update(zip((e for e in new if e[1] == number), rows.tolist(), strict=True))
        return bool(new)

    def _add_watched(self, number: int, steps: Indices, watched: Indices) -> Indices:
        state = self.model.states[number]
        distinct, which = np.unique(watched, return_inverse=True)
        by_control, by_move, offset = state.rows(distinct, self.slots)
        terms: list[Term] = [(by_control[which], self.control[steps])]
        if state.is_outage:
            for step in sorted(set(steps.tolist())):
                if (step, number) not in self.moves:
                    self._add_move(step, number)
            move = np.array([self.moves[step, number].columns for step in steps.tolist()])
            terms += [(by_move[which], move[:, 0]), (-by_move[which], move[:, 1])]
        after = f" after {state.name}" if state.is_outage else ""
        low, high = (limit[watched] - offset[steps, which] for limit in (state.low, state.high))
        return self._limit(steps, lambda row: state.watched_name(watched[row]) + after, terms, low, high)

    def add_broken_limits(self) -> bool:
        """Checks the program's solution against every limit left out. True if any had to be added."""
        self._corrections = {}
        model, dispatch = self.model, self.dispatch()
        control_mw, rows_before = dispatch.control_mw, self.program.row_count
        if len(self.slots) > 1:
            too_fast = np.abs(np.diff(control_mw[:, model.units], axis=0)) > self.ramp_mw + BROKEN_MW
            if (missing := too_fast & (self.ramp_row < 0)).any():
                # A step that is flattened spills into its neighbours.
                spill = missing | np.roll(missing, 1, axis=0) | np.roll(missing, -1, axis=0)
                self.add_ramps(*np.nonzero(spill & (self.ramp_row < 0)))
        room_mw = model.reserve_room_mw(control_mw, self.slots).sum(axis=2)
        for side, step in np.argwhere(room_mw < model.reserve_need_mw[:, self.slots] - BROKEN_MW).tolist():
            if (side, step) not in self.reserves:
                self.add_reserve(side, step)
        flow_mw = model.idle_flow_mw[self.slots] + model.flow_change_mw(control_mw)
        for number in range(len(model.states)):
            intact_holds = self.program.row_count == rows_before
            if number == 1 and not intact_holds:
                break  # outages are screened on a dispatch that is worth screening
            self._check_state(number, dispatch, flow_mw)
        return self.program.row_count > rows_before

    def _check_state(self, number: int, dispatch: Dispatch, flow_mw: Floats) -> None:
        state, move_mw, unbalanced = self.model.states[number], None, np.zeros(len(self.slots), bool)
        if state.is_outage:
            known = [dispatch.moves] * len(self.slots)
            move_mw = moves_mw(self.model, number, dispatch.control_mw, self.slots, known)
            unbalanced = np.abs(move_mw.sum(axis=1)) > BROKEN_MW
        values = state.watched(flow_mw, move_mw)
        excess = np.maximum(values - state.high, state.low - values)
        broken: Watchlist = set()
        for step in np.flatnonzero(unbalanced | (excess.max(axis=1, initial=0.0) > BROKEN_MW)).tolist():
            if state.is_outage and (step, number) not in self.moves:
                if self._correct_apart(number, step, dispatch.control_mw[step], flow_mw[step]):
                    continue
                self._add_move(step, number)
            over = np.flatnonzero(excess[step] > BROKEN_MW)
            worst_first = (
                (int(self.slots[step]), number, i) for i in over[np.argsort(-excess[step, over])].tolist()
            )
            broken.update([entry for entry in worst_first if entry not in self.watched_row][:NEW_ROWS_A_SLOT])
        if broken:
            self.watch(broken)

    def _correct_apart(self, number: int, step: int, control_mw: Floats, flow_mw: Floats) -> bool:
        if self.model.unit_count < CORRECT_APART_FROM_UNITS:
            return False
        if number not in self._correctors:
            self._correctors[number] = Corrector(self.model, self.model.states[number])
        slot = int(self.slots[step])
        if (move_mw := self._correctors[number].move_mw(slot, control_mw, flow_mw)) is None:
            return False
        self._corrections[slot, number] = np.flatnonzero(move_mw), move_mw[move_mw != 0]
        return True

    def dispatch(self) -> Dispatch:
        value = self.program.value
        moves = dict(self._corrections)
        for (step, number), (columns, _) in self.moves.items():
            move_mw = value[columns[0]] - value[columns[1]]
            moved = np.flatnonzero(move_mw)
            moves[int(self.slots[step]), number] = moved, move_mw[moved]
        return Dispatch(value[self.control], moves)

    def binding(self) -> Watchlist:
        """The limits on flows and angles that hold the solution back."""
        binds = self.program.dual[list(self.watched_row.values())] != 0
        return set(compress(self.watched_row, binds.tolist()))

    def ramp_prices(self) -> Floats:
        """What one more MW of a rise from each slot to the next costs each unit, per hour."""
        return np.where(self.ramp_row >= 0, -self.program.dual[self.ramp_row], 0.0)


def solve(blocks: Sequence[DispatchBlock], exact: bool = True) -> bool:
    """Solves the blocks' common program within all limits. False if there is no dispatch.

    Unless `exact`, quadratic costs stay as coarse as their chords are.
    """
    program = blocks[0].program
    for _ in range(MAX_SHARPENINGS):
        while True:
            if not program.solve():
                return False
            if not sum(block.add_broken_limits() for block in blocks):
                break
        if not exact or not (gap := sum(block.costs.gap_per_hour() for block in blocks)):
            return True
        cost = sum(np.abs(b.model.cost_per_hour(program.value[b.control], b.slots)).sum() for b in blocks)
        if gap <= RELATIVE_GAP * max(cost, 1.0):
            return True
        for block in blocks:
            block.costs.sharpen()
    raise SolverError("the quadratic costs did not converge")
