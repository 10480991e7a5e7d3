"""The paper's R_H as explicit matrices, for the methods that work on the polytope itself.

A slot's internal variables z are its controls, its reserves, and the units' moves after each outage.
"""

from copy import copy

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.services.model.region_model import RegionModel
from tieline.services.model.states import State
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError, SolverError
from tieline.shared.solvers.linear import LinearProgram, Term, term_matrix

PROOF_TOLERANCE_MW = 1e-4
BROKEN_MW = 1e-6
NEW_ROWS_A_SLOT = 25
_LINES_AT_ONCE = 1_000

_Rows = tuple[list[Term], Floats, Floats]  # with slots × rows of lower and upper limits


class Polytope:
    """floor ≤ z ≤ ceiling, low ≤ rows · z ≤ high, and |z(t+1) − z(t)| ≤ ramp_mw on the columns `slow`.

    The boundary, times `Boundary.scale`, is to_boundary · z + offset. Only bounds change with the slot.
    The rows from `first_line` on are flows and angles, which solvers take up only as they break.
    """

    def __init__(self, model: RegionModel) -> None:
        self.region, self.slots = model.data.id, model.slots
        limits_mw = np.array([model.low_mw, model.high_mw])
        # A control with no limit is given one beyond anything that the region could use.
        far_mw = 1.0 + np.abs(model.data.load_mw).sum(axis=1).max()
        far_mw += np.abs(np.nan_to_num(limits_mw, posinf=0, neginf=0)).max(axis=(0, 1)).sum()
        self.floor, self.ceiling = limits_mw.clip(-far_mw, far_mw)
        self._control = np.arange(model.size)
        self._output, self._span_mw = self._control[model.units], 2 * far_mw

        plain: list[_Rows] = [([(model.balance, self._control)], model.island_load_mw, model.island_load_mw)]
        for side in np.flatnonzero(model.reserve_need_mw.any(axis=1)).tolist():
            plain += self._reserve_rows(model, side)
        self.reserves = slice(model.size, self.size)
        lines: list[_Rows] = []
        for state in model.states:
            move = self._add_move(model, state, plain) if state.is_outage else None
            lines += self._line_rows(model, state, move)

        blocks = plain + lines
        self.rows = sp.vstack(
            [term_matrix(terms, low.shape[1], self.size) for terms, low, _ in blocks], "csr"
        )
        self.low = np.hstack([low for _, low, _ in blocks])
        self.high = np.hstack([high for _, _, high in blocks])
        self.first_line = sum(low.shape[1] for _, low, _ in plain)
        self.slow, self.ramp_mw = model.slow_units, model.ramp_mw[model.slow_units]
        scale = model.boundary.scale
        self.to_boundary = np.pad(model.to_boundary * scale[:, None], [(0, 0), (0, self.size - model.size)])
        self.offset = model.boundary_offset * scale

    @property
    def size(self) -> int:
        return self.floor.shape[1]

    def _add_columns(self, floor: ArrayLike, ceiling: Floats) -> Indices:
        shape = (self.slots, ceiling.shape[-1])
        self.floor = np.hstack([self.floor, np.broadcast_to(floor, shape)])
        self.ceiling = np.hstack([self.ceiling, np.broadcast_to(ceiling, shape)])
        return np.arange(self.size - shape[1], self.size)

    def _reserve_rows(self, model: RegionModel, side: int) -> list[_Rows]:
        """min ≤ p + r_up ≤ max or min ≤ p − r_down ≤ max, and Σ r ≥ requirement"""
        units, need_mw = np.flatnonzero(model.reserve_limit_mw), model.reserve_need_mw[side][:, None]
        held = self._add_columns(0.0, np.minimum(model.reserve_limit_mw[units], need_mw.max()))
        terms: list[Term] = [(1.0, units[:, None]), ((1.0, -1.0)[side], held[:, None])]
        free = np.full((self.slots, len(units)), np.inf)
        edges = (model.low_mw[:, units], free) if side else (-free, model.high_mw[:, units])
        return [(terms, edges[0], edges[1]), ([(1.0, held)], need_mw, np.full(need_mw.shape, np.inf))]

    def _add_move(self, model: RegionModel, state: State, plain: list[_Rows]) -> Indices:
        """min ≤ p + δ ≤ max, |δ| ≤ reach, Σ δ = 0 in each island"""
        low, high = state.output_limits_mw(slice(None))
        reach_mw = np.minimum(state.reach_mw, self._span_mw)
        move = self._add_columns(
            np.maximum(-reach_mw, low - self.ceiling[:, self._output]),
            np.minimum(reach_mw, high - self.floor[:, self._output]),
        )
        none = np.zeros(model.island_load_mw.shape)
        plain.append(([(1.0, self._output[:, None]), (1.0, move[:, None])], low, high))
        plain.append(([(model.balance[:, model.units], move)], none, none))
        return move

    def _line_rows(self, model: RegionModel, state: State, move: Indices | None) -> list[_Rows]:
        """Those of the state's limits that the bounds on z do not already keep."""
        limited, blocks = np.flatnonzero(np.isfinite(state.low) | np.isfinite(state.high)), []
        columns = self._control if move is None else np.r_[self._control, move]
        middle, half = ((self.ceiling + sign * self.floor)[:, columns] / 2 for sign in (1, -1))
        for first in range(0, len(limited), _LINES_AT_ONCE):
            watched = limited[first : first + _LINES_AT_ONCE]
            by_control, by_move, offset = state.rows(watched, np.arange(self.slots))
            rows = by_control if move is None else np.hstack([by_control, by_move])
            low, high = state.low[watched] - offset, state.high[watched] - offset
            centre, radius = middle @ rows.T, half @ np.abs(rows).T
            if (kept := ((centre + radius > high) | (centre - radius < low)).any(axis=0)).any():
                terms: list[Term] = [(rows[kept], columns)]
                blocks.append((terms, low[:, kept], high[:, kept]))
        return blocks

    def within(self, low_mw: Floats, high_mw: Floats) -> "Polytope":
        """The same, with the slow units held to a window in each slot."""
        narrow = copy(self)
        narrow.floor, narrow.ceiling = self.floor.copy(), self.ceiling.copy()
        narrow.floor[:, self.slow], narrow.ceiling[:, self.slow] = low_mw, high_mw
        return narrow

    def slot_rows(self, slot: int) -> tuple[sp.csr_array, Floats, Floats]:
        """All of one slot's limits as rows: first the bounds on z, then `rows`."""
        return (
            sp.vstack([sp.eye_array(self.size), self.rows], "csr"),
            np.r_[self.floor[slot], self.low[slot]],
            np.r_[self.ceiling[slot], self.high[slot]],
        )

    def require(self, slot: int, excess_mw: float) -> None:
        if not excess_mw <= PROOF_TOLERANCE_MW:  # so that NaN counts as broken
            raise ProofError(
                f"region {self.region}: the offer is not proved deliverable: "
                f"a limit is exceeded by {excess_mw:.3g} MW in slot {slot + 1}"
            )


class PolytopeProgram:
    """A run of slots of a polytope as a linear program with no cost. `point` is the scaled boundary."""

    def __init__(self, polytope: Polytope, slots: range) -> None:
        self._polytope, self._slots, self.program = polytope, np.array(slots), LinearProgram()
        program, size = self.program, len(polytope.to_boundary)
        self.z = program.add_columns(
            (len(slots), polytope.size), polytope.floor[slots], polytope.ceiling[slots]
        )
        self.point = program.add_columns((len(slots), size))
        self._taken = np.zeros(polytope.low[slots].shape, bool)
        for step, slot in enumerate(slots):
            self._take(step, np.arange(polytope.first_line))
            terms: list[Term] = [(1.0, self.point[step, :, None]), (-polytope.to_boundary, self.z[step])]
            program.add_rows(size, terms, polytope.offset[slot], polytope.offset[slot])
        slow, ramp_mw = self.z[:, polytope.slow], np.tile(polytope.ramp_mw, len(slots) - 1)
        terms = [(1.0, slow[1:].reshape(-1, 1)), (-1.0, slow[:-1].reshape(-1, 1))]
        program.add_rows(len(ramp_mw), terms, -ramp_mw, ramp_mw)

    def _take(self, step: int, rows: Indices) -> None:
        polytope, slot = self._polytope, self._slots[step]
        part = polytope.rows[rows]
        shape = (len(rows), self.program.column_count)
        shifted = sp.csr_array((part.data, self.z[step][part.indices], part.indptr), shape=shape)
        self.program.add_matrix(shifted, polytope.low[slot, rows], polytope.high[slot, rows])
        self._taken[step, rows] = True

    def solve(self) -> Floats:
        """The boundary at the optimum. Each slot's limits are checked again, apart from HiGHS."""
        polytope, slots = self._polytope, self._slots
        while True:
            if not self.program.solve():
                raise SolverError(f"region {polytope.region} has no dispatch within its limits")
            z = self.program.value[self.z]
            values = (polytope.rows @ z.T).T
            excess_mw = np.maximum(values - polytope.high[slots], polytope.low[slots] - values)
            if not (broken := (excess_mw > BROKEN_MW) & ~self._taken).any():
                break
            for step in np.flatnonzero(broken.any(axis=1)).tolist():
                rows = np.flatnonzero(broken[step])
                self._take(step, rows[np.argsort(-excess_mw[step, rows])[:NEW_ROWS_A_SLOT]])
        worst_mw = np.hstack([excess_mw, z - polytope.ceiling[slots], polytope.floor[slots] - z]).max(axis=1)
        polytope.require(int(slots[worst_mw.argmax()]), float(worst_mw.max()))
        return z @ polytope.to_boundary.T + polytope.offset[slots]

    def farthest(self, direction: Floats) -> Floats:
        """The boundary that maximises direction · x, for slots × coordinates."""
        self.program.set_cost(self.point, -direction)
        return self.solve()
