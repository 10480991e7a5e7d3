"""The controls' cost curves inside a linear program."""

from typing import NamedTuple

import numpy as np

from tieline.services.model.controls import Costs
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import LinearProgram, Term

CURVE_SEGMENTS = 10


class _Chain(NamedTuple):
    """control − Σ segments = its minimum. Each part but the segments is slots × some controls."""

    costs: Costs
    columns: Indices
    low_mw: Floats
    high_mw: Floats
    segments: Indices
    rows: Indices


class CostCurves:
    """A straight curve is a cost on the control. Any other is a chain of segments, filled from the cheapest.

    Chords lie above a quadratic curve; `sharpen` moves their corners to the solution until the gap closes.
    """

    def __init__(self, program: LinearProgram, model: RegionModel, control: Indices, slots: Indices) -> None:
        self._program, slope = program, model.costs.slope[slots]
        curved = (model.costs.quadratic > 0).any(axis=0)
        kinked = (slope != slope[:, :, :1]).any(axis=(0, 2)) & ~curved
        self.slope = np.where(curved | kinked, 0.0, slope[:, :, 0])  # borne by the controls themselves
        program.set_cost(control, self.slope)

        def chain(controls: Indices, count: int) -> _Chain:
            which, columns = np.ix_(slots, controls), control[:, controls]
            low_mw, segments = model.floor_mw[which], program.add_columns((count, *columns.shape), 0.0, 0.0)
            terms: list[Term] = [(1.0, columns.reshape(-1, 1)), (-1.0, segments.reshape(count, -1).T)]
            rows = program.add_rows(columns.size, terms, low_mw.ravel(), low_mw.ravel()).reshape(
                columns.shape
            )
            return _Chain(
                model.costs.of(slots, controls), columns, low_mw, model.ceiling_mw[which], segments, rows
            )

        count = 1 + np.count_nonzero(np.diff(np.sort(slope), axis=2), axis=2).max(axis=0)
        for pieces in np.unique(count[kinked]).tolist():
            own = chain(np.flatnonzero(kinked & (count == pieces)), pieces)
            self._fill(own, _distinct_kinks_mw(own.costs)[: pieces - 1])
        self._chords = chain(np.flatnonzero(curved), CURVE_SEGMENTS) if curved.any() else None
        if self._chords:
            low_mw, high_mw = (edge[np.ix_(slots, np.flatnonzero(curved))] for edge in model.useful_mw)
            self._range_mw = high_mw - low_mw + 1e-9
            self._fill(self._chords, np.linspace(low_mw, high_mw, CURVE_SEGMENTS + 1)[1:-1])

    def _fill(self, chain: _Chain, inner_corners_mw: Floats) -> None:
        low, high = chain.low_mw[None], chain.high_mw[None]
        corners_mw = np.concatenate([low, np.clip(inner_corners_mw, low, high), high])
        width_mw = np.diff(corners_mw, axis=0)
        width_mw[width_mw < 1e-9] = 0.0
        self._program.set_bounds(chain.segments, 0.0, width_mw)
        self._program.set_cost(chain.segments, chain.costs.marginal_per_mwh(corners_mw[:-1] + width_mw / 2))

    def gap_per_hour(self) -> float:
        """The most by which the solution's true cost can exceed the true optimum, by Lagrangian duality."""
        if not (chords := self._chords):
            return 0.0
        at_mw, best_mw = self._program.value[chords.columns], self._best_response_mw(chords)
        excess = chords.costs.per_hour(at_mw) - chords.costs.per_hour(best_mw)
        return float(np.sum(excess + self._program.dual[chords.rows] * (at_mw - best_mw)))

    def sharpen(self) -> None:
        if chords := self._chords:
            at_mw = self._program.value[chords.columns]
            # The solution stays a corner, so no step can lose what the last one found.
            near_mw = np.clip(
                np.abs(at_mw - self._best_response_mw(chords)), 1e-6 * self._range_mw, self._range_mw
            )
            away_mw = np.geomspace(near_mw, self._range_mw, CURVE_SEGMENTS // 2)[:-1]
            self._fill(chords, np.concatenate([at_mw - away_mw[::-1], at_mw[None], at_mw + away_mw]))

    def _best_response_mw(self, chords: _Chain) -> Floats:
        price = -self._program.dual[chords.rows]
        free_mw = (price - chords.costs.slope[:, :, 0]) / (2 * chords.costs.quadratic)
        return np.clip(free_mw, chords.low_mw, chords.high_mw)


def _distinct_kinks_mw(costs: Costs) -> Floats:
    """Pieces that repeat others give theirs last, at infinity."""
    kinks_mw = costs.kinks_mw()
    is_new = (kinks_mw > -np.inf) & (
        kinks_mw != np.concatenate([np.full_like(kinks_mw[:1], np.nan), kinks_mw[:-1]])
    )
    return np.sort(np.where(is_new, kinks_mw, np.inf), axis=0)
