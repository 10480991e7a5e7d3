"""Looks for a move that makes one outage safe for a dispatch as it stands.

In a large region most outages can be corrected so, and then need no columns in the dispatch's own program.
"""

import numpy as np

from tieline.services.model.region_model import RegionModel
from tieline.services.model.states import BROKEN_MW, NEW_ROWS_A_SLOT, State
from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import LinearProgram


class Corrector:
    """One small program for one outage. It keeps its rows and its basis from call to call."""

    def __init__(self, model: RegionModel, state: State) -> None:
        self._model, self._state, self._program = model, state, LinearProgram()
        self._move = self._program.add_columns((2, model.unit_count), 0.0, 0.0, 1.0)  # rises, then falls
        members = model.balance[:, model.units]
        self._program.add_rows(len(members), [(members, self._move[0]), (-members, self._move[1])], 0.0, 0.0)
        self.watched: Indices = np.zeros(0, int)
        self._rows: Indices = np.zeros(0, np.int32)

    def move_mw(self, slot: int, control_mw: Floats, flow_mw: Floats) -> Floats | None:
        """The smallest such move, for one slot's controls and intact flows. None if there is none."""
        program, state = self._program, self._state
        low, high = (limit - control_mw[self._model.units] for limit in state.output_limits_mw(slot))
        low, high = np.maximum(low, -state.reach_mw), np.minimum(high, state.reach_mw)
        low = np.minimum(low, high)
        program.set_bounds(self._move, np.maximum([low, -high], 0.0), np.maximum([high, -low], 0.0))
        unmoved = state.watched(flow_mw[None])[0]
        while True:
            room = (limit[self.watched] - unmoved[self.watched] for limit in (state.low, state.high))
            program.set_row_bounds(self._rows, *room)
            if not program.solve():
                return None
            move_mw = program.value[self._move[0]] - program.value[self._move[1]]
            values = state.watched(flow_mw[None], move_mw[None])[0]
            excess = np.maximum(values - state.high, state.low - values)
            excess[self.watched] = 0.0
            if not (over := np.flatnonzero(excess > BROKEN_MW)).size:
                return move_mw
            worst = over[np.argsort(-excess[over])[:NEW_ROWS_A_SLOT]]
            _, by_move, _ = state.rows(worst, np.array([slot]))
            rows = program.add_rows(
                len(worst), [(by_move, self._move[0]), (-by_move, self._move[1])], 0.0, 0.0
            )
            self.watched, self._rows = np.r_[self.watched, worst], np.r_[self._rows, rows]
