"""The units' cost curves inside a linear program."""

import numpy as np

from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import LinearProgram, Term

CURVE_SEGMENTS = 10


class CostCurves:
    """A straight curve is a cost on the output. Any other is a chain of segments, filled from the cheapest.

    Chords lie above a quadratic curve; `sharpen` moves their corners to the solution until the gap closes.
    """

    def __init__(self, program: LinearProgram, model: RegionModel, output: Indices, slots: Indices) -> None:
        self._program, self._model, self._output = program, model, output
        self._low, self._high = model.low_mw[slots, model.units], model.high_mw[slots, model.units]
        curved = model.cost_quadratic > 0
        kinked = (np.ptp(model.cost_slope, axis=1) > 0) & ~curved
        self.slope = np.where(curved | kinked, 0.0, model.cost_slope[:, 0])  # borne by the output itself
        program.set_cost(output, self.slope)
        self._curved = np.flatnonzero(curved)
        if kinked.any():
            units = np.flatnonzero(kinked)
            self._fill(self._chain(units, model.cost_slope.shape[1])[0], units, self._kinks(units))
        if curved.any():
            self._segments, self._links = self._chain(self._curved, CURVE_SEGMENTS)
            low, high = self._low[:, self._curved], self._high[:, self._curved]
            self._fill(self._segments, self._curved, np.linspace(low, high, CURVE_SEGMENTS + 1)[1:-1])

    def _kinks(self, units: Indices) -> Floats:
        """Where each piece takes over from all flatter ones: kinks × 1 × units."""
        slope, intercept = self._model.cost_slope[units], self._model.cost_intercept[units]
        rise = slope[:, :, None] - slope[:, None, :]
        meet = (intercept[:, None, :] - intercept[:, :, None]) / np.where(rise > 0, rise, 1.0)
        return np.sort(np.where(rise > 0, meet, -np.inf).max(axis=2), axis=1).T[1:, None, :]

    def _chain(self, units: Indices, count: int) -> tuple[Indices, Indices]:
        """output − Σ segments = the unit's minimum"""
        output, low = self._output[:, units], self._low[:, units].ravel()
        segments = self._program.add_columns((count, *output.shape), 0.0, 0.0)
        terms: list[Term] = [(1.0, output.reshape(-1, 1)), (-1.0, segments.reshape(count, -1).T)]
        return segments, self._program.add_rows(output.size, terms, low, low).reshape(output.shape)

    def _fill(self, segments: Indices, units: Indices, inner_corners_mw: Floats) -> None:
        low, high = self._low[None, :, units], self._high[None, :, units]
        corners_mw = np.concatenate([low, np.clip(inner_corners_mw, low, high), high])
        width_mw = np.diff(corners_mw, axis=0)
        width_mw[width_mw < 1e-9] = 0.0
        middle_mw = corners_mw[:-1] + width_mw / 2
        slope, intercept = self._model.cost_slope[units], self._model.cost_intercept[units]
        piece = (middle_mw[..., None] * slope + intercept).argmax(axis=-1)
        marginal = slope[np.arange(len(units)), piece] + 2 * self._model.cost_quadratic[units] * middle_mw
        self._program.set_bounds(segments, 0.0, width_mw)
        self._program.set_cost(segments, marginal)

    def gap_per_hour(self) -> float:
        """The most by which the solution's true cost can exceed the true optimum, by Lagrangian duality."""
        if not self._curved.size:
            return 0.0
        units, model = self._curved, self._model
        output_mw, best_mw = self._program.value[self._output[:, units]], self._best_response_mw()
        excess = model.unit_cost_per_hour(output_mw, units) - model.unit_cost_per_hour(best_mw, units)
        return float(np.sum(excess - self._price() * (output_mw - best_mw)))

    def sharpen(self) -> None:
        if (units := self._curved).size:
            output_mw, best_mw = self._program.value[self._output[:, units]], self._best_response_mw()
            range_mw = (self._high - self._low)[:, units] + 1e-9
            # The solution stays a corner, so no step can lose what the last one found.
            near_mw = np.maximum(np.abs(output_mw - best_mw), 1e-6 * range_mw)
            away_mw = np.geomspace(near_mw, range_mw, CURVE_SEGMENTS // 2)[:-1]
            corners_mw = np.concatenate([output_mw - away_mw[::-1], output_mw[None], output_mw + away_mw])
            self._fill(self._segments, units, corners_mw)

    def _price(self) -> Floats:
        return -self._program.dual[self._links]

    def _best_response_mw(self) -> Floats:
        units, model = self._curved, self._model
        free_mw = (self._price() - model.cost_slope[units, 0]) / (2 * model.cost_quadratic[units])
        return np.clip(free_mw, self._low[:, units], self._high[:, units])
