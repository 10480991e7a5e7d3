"""A slot's limits as rows over z = (controls, moves after each outage). Only bounds change by slot."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.patterns import Patterns
from tieline.services.model.dispatch import Moves, moves_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices

ALL_UNITS_MOVE_UP_TO = 80  # in a larger region, only the units that some pattern moves


class Limits:
    """low ≤ rows · z ≤ high and equalities · z = equal_to.

    The rows are, in order: each inner control; each slow unit again, without bounds, for its ramps; each
    move; each output after a move; and the flows and angles watched so far.
    """

    def __init__(self, model: RegionModel, anchor: Anchor, patterns: Patterns) -> None:
        self.model = model
        self._choose_movers(anchor, patterns)
        inner, slots, units = model.ties.start, model.slots, model.slow_units
        self.slow = slice(inner, inner + len(units))
        self._unit = np.concatenate([np.zeros(0, int), *self.movers])
        identity = sp.eye_array(self.size, format="csr")
        moves = identity[model.size :]
        self.sparse_rows = sp.vstack(
            [identity[:inner], identity[units], moves, moves + identity[self._unit]], "csr"
        )
        pairs = list(zip(model.states, self.movers, strict=True))
        reach_mw = np.tile(np.concatenate([state.reach_mw[movers] for state, movers in pairs]), (slots, 1))
        after_mw = np.concatenate(
            [np.array(s.output_limits_mw(slice(None)))[:, :, m] for s, m in pairs], axis=2
        )
        lost = np.concatenate([movers == state.lost_unit for state, movers in pairs])
        after_mw[0][:, lost], after_mw[1][:, lost] = -np.inf, np.inf  # an equality holds these at zero
        free = np.full((slots, len(units)), np.inf)
        self.low = np.hstack([model.low_mw[:, :inner], -free, -reach_mw, after_mw[0]])
        self.high = np.hstack([model.high_mw[:, :inner], free, reach_mw, after_mw[1]])
        self.dense_rows = np.zeros((0, self.size))
        self.watched: list[tuple[int, int]] = []  # (state, index) of each dense row

        islands = -model.balance[model.tied_islands][:, model.ties]
        self.forms = np.zeros(
            (len(model.boundary.ties) + len(islands), self.size)
        )  # what the bounds b apply to
        self.forms[:, model.ties] = np.vstack([np.eye(islands.shape[1]), islands])
        # For each slow unit, which of the tied islands it lies in, if any.
        self.slow_island = (model.tied_islands[:, None] == model.unit_island[units]).astype(float)
        self.to_boundary = np.hstack(
            [model.to_boundary, np.zeros((model.boundary.size, self.size - model.size))]
        )
        self._set_equalities()
        self.watch({(state, index) for _, state, index in patterns.watchlist})

    def _choose_movers(self, anchor: Anchor, patterns: Patterns) -> None:
        model, slots = self.model, np.arange(self.model.slots)
        dispatches = [(anchor.operation.dispatch.control_mw, anchor.operation.dispatch.moves)]
        dispatches += list(zip(patterns.control_mw, patterns.moves, strict=True))
        moved = np.zeros((len(model.states), model.unit_count), bool)
        for control_mw, moves in dispatches:
            for (_, number), (units, _) in moves.items():
                moved[number, units] = True
            for number, state in enumerate(model.states):
                if state.lost_unit is not None:
                    moved[number] |= state.plain_move_mw(control_mw, slots).any(axis=0)
                    moved[number, state.lost_unit] = True
        if model.unit_count <= ALL_UNITS_MOVE_UP_TO:
            moved[moved.any(axis=1)] = True
        self.movers = [np.flatnonzero(row) for row in moved]
        edges = model.size + np.cumsum([0, *moved.sum(axis=1)])
        self.move_columns = [np.arange(start, end) for start, end in pairwise(edges)]
        self.size = int(edges[-1])

    def _set_equalities(self) -> None:
        model = self.model
        rows = [np.hstack([model.balance, np.zeros((len(model.balance), self.size - model.size))])]
        equal_to = [model.island_load_mw]
        for number, state in enumerate(model.states):
            columns, movers = self.move_columns[number], self.movers[number]
            members = model.balance[:, movers]
            balance = np.zeros((len(members), self.size))
            balance[:, columns] = members
            rows.append(balance[members.any(axis=1)])
            equal_to.append(np.zeros((model.slots, len(rows[-1]))))
            if state.lost_unit is not None:
                rows.append(
                    np.isin(np.arange(self.size), [state.lost_unit, *columns[movers == state.lost_unit]])[
                        None
                    ]
                )
                equal_to.append(np.zeros((model.slots, 1)))
            if state.splits:
                row, offset = self._watched_rows(number, np.array([state.lost_branch]))
                rows.append(row)
                equal_to.append(-offset)
        self.equalities, self.equal_to = np.vstack(rows), np.hstack(equal_to)

    def _watched_rows(self, number: int, indices: Indices) -> tuple[Floats, Floats]:
        by_control, by_move, offset = self.model.states[number].rows(indices, np.arange(self.model.slots))
        rows = np.zeros((len(indices), self.size))
        rows[:, : self.model.size], rows[:, self.move_columns[number]] = (
            by_control,
            by_move[:, self.movers[number]],
        )
        return rows, offset

    def watch(self, wanted: set[tuple[int, int]]) -> bool:
        """Appends a row for each (state, index) that is new. True if there was any."""
        states = self.model.states
        new = sorted(
            entry for entry in wanted - set(self.watched) if entry[1] != states[entry[0]].lost_branch
        )
        for number in sorted({number for number, _ in new}):
            indices = np.array([index for state, index in new if state == number])
            rows, offset = self._watched_rows(number, indices)
            self.dense_rows = np.vstack([self.dense_rows, rows])
            self.low = np.hstack([self.low, states[number].low[indices] - offset])
            self.high = np.hstack([self.high, states[number].high[indices] - offset])
        self.watched += new
        return bool(new)

    def matrix(self) -> sp.csr_array:
        return sp.vstack([self.sparse_rows, sp.csr_array(self.dense_rows)], "csr")

    def values(self, z: Floats) -> Floats:
        """Of every row, for any array whose last axis is z."""
        flat = z.reshape(-1, self.size)
        values = np.hstack([(self.sparse_rows @ flat.T).T, flat @ self.dense_rows.T])
        return values.reshape(*z.shape[:-1], -1)

    def lift(self, control_mw: Floats, moves: Moves) -> Floats:
        """A dispatch of the whole horizon as z."""
        slots, parts = np.arange(self.model.slots), [control_mw]
        for number, movers in enumerate(self.movers):
            if len(movers):
                parts.append(moves_mw(self.model, number, control_mw, slots, [moves] * len(slots))[:, movers])
        return np.hstack(parts)

    def range_mw(self) -> Floats:
        """How far each inner control and each move can go, in each slot. The exports' entries are zero."""
        model = self.model
        span_mw = np.zeros((model.slots, self.size))
        span_mw[:, : model.ties.start] = (model.high_mw - model.low_mw)[:, : model.ties.start]
        first = self.slow.stop
        reach_mw = self.high[:, first : first + len(self._unit)]
        span_mw[:, model.size :] = np.minimum(reach_mw, span_mw[:, self._unit])
        for state, movers, columns in zip(model.states, self.movers, self.move_columns, strict=True):
            lost = columns[movers == state.lost_unit]
            span_mw[:, lost] = span_mw[:, movers[movers == state.lost_unit]]
        return span_mw
