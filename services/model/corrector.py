"""Looks for a recourse that keeps one family of limits for a dispatch as it stands.

In a large region most contingencies can be corrected so, and then need no columns in the dispatch's program.
"""

import numpy as np

from tieline.services.model.limits import NO_ROWS, Limits, Recourse
from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.tolerances import BROKEN_MW

NEW_ROWS_A_SLOT = 8  # neighbouring branches break together, and relieving the worst often relieves the rest


class Corrector:
    """One small program for one family. It keeps its rows and its basis from call to call."""

    def __init__(self, limits: Limits, recourse: Recourse) -> None:
        self._limits, self._recourse, self._program = limits, recourse, LinearProgram()
        self._rise_and_fall = self._program.add_columns((2, len(recourse.controls)), 0.0, 0.0, 1.0)
        self._watched, self._rows = NO_ROWS, np.zeros(0, np.int32)
        self._watch(limits.equalities)
        self._last: tuple[Floats, Floats] | None = None  # an amount, and its effect

    def amounts_mw(self, slot: int, control_mw: Floats, unaided: Floats) -> Floats | None:
        """A small recourse, given one slot's controls and rows without any. None if there is none."""
        program, limits = self._program, self._limits
        low, high = self._recourse.range_mw(control_mw, slot)
        if self._last:  # the next dispatch is often so alike that it serves again
            amount_mw, effect = self._last
            is_in_range = ((low <= amount_mw) & (amount_mw <= high)).all()
            if is_in_range and limits.excess(unaided + effect, slot).max() <= BROKEN_MW:
                return amount_mw
        program.set_bounds(self._rise_and_fall, np.maximum([low, -high], 0.0), np.maximum([high, -low], 0.0))
        while True:
            room = (edge[slot, self._watched] - unaided[self._watched] for edge in (limits.low, limits.high))
            program.set_row_bounds(self._rows, *room)
            if not program.solve():
                return None
            amount_mw = np.subtract(*program.value[self._rise_and_fall])
            effect = limits.effect(amount_mw[None])[0]
            excess = limits.excess(unaided + effect, slot)
            excess[self._watched] = 0.0
            if not (over := np.flatnonzero(excess > BROKEN_MW)).size:
                self._last = amount_mw, effect
                return amount_mw
            self._watch(over[np.argsort(-excess[over])[:NEW_ROWS_A_SLOT]])

    def _watch(self, wanted: Indices) -> None:
        by_recourse, (rise, fall) = (
            self._limits.coefficients(wanted, NO_ROWS).by_recourse,
            self._rise_and_fall,
        )
        rows = self._program.add_rows(len(wanted), [(by_recourse, rise), (-by_recourse, fall)], 0.0, 0.0)
        self._watched, self._rows = np.r_[self._watched, wanted], np.r_[self._rows, rows]
