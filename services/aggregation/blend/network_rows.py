"""The flows and angles, intact and after each outage, that some mix could take to their limits."""

from collections.abc import Callable

import numpy as np

from tieline.services.aggregation.blend.mixes import Mixes
from tieline.services.aggregation.blend.rows import NOISE_MW, Domain, Rows
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices


def network_rows(model: RegionModel, mixes: Mixes, domain: Domain, moves_mw: Callable[[int], Floats]) -> Rows:
    """`moves_mw` gives the move in a state, for each row of `mixes.control_mw`."""
    screen, blocks = _Screen(model, mixes, domain), []
    for number, state in enumerate(model.states):
        near, values = screen.after_outage(number, moves_mw(number)) if state.is_outage else screen.intact()
        moves = np.abs(values[:-1]).max(axis=0, initial=0.0) > 1e-10
        for sign, limit in ((1.0, state.high[near]), (-1.0, -state.low[near])):
            table = np.column_stack([sign * values[:-1].T, np.maximum(limit - sign * values[-1], 0.0)])
            blocks.append(domain.that_could_bind(Rows(table[moves & np.isfinite(limit)], len(mixes.source))))
    table = np.vstack([block.table for block in blocks])
    distinct = np.unique(np.round(table, 7) + 0.0, axis=0, return_index=True)[1]  # lines run in parallel
    return Rows(table[np.sort(distinct)], len(mixes.source))


class _Screen:
    """Finds the watched values that crude bounds leave in doubt.

    They come with a row for each pattern, then one for each export, and last their value at the anchor.
    """

    def __init__(self, model: RegionModel, mixes: Mixes, domain: Domain) -> None:
        self._model, self._mixes = model, mixes
        controls = [mixes.change(mixes.control_mw), np.eye(model.size)[model.ties], mixes.control_mw[0]]
        self._flow_mw = flow_mw = model.flow_change_mw(np.vstack(controls))
        flow_mw[-1] += model.idle_flow_mw[mixes.slot]
        by_pattern, by_export = np.split(np.abs(flow_mw[:-1]), [len(mixes.source)])
        farthest_mw = np.minimum(np.abs(domain.export_change_mw).max(axis=0), 1e12)
        reach_mw = mixes.most(by_pattern.T) + farthest_mw @ by_export
        self._range_mw = np.array([flow_mw[-1] - reach_mw, flow_mw[-1] + reach_mw])

    def intact(self) -> tuple[Indices, Floats]:
        state = self._model.states[0]
        near = np.flatnonzero((self._range_mw[0] < state.low) | (self._range_mw[1] > state.high))
        return near, self._flow_mw[:, near]

    def after_outage(self, number: int, move_mw: Floats) -> tuple[Indices, Floats]:
        """The offer holds the intact flows within their limits, so only the outage's effect is in doubt."""
        model, mixes, flow_mw, state = self._model, self._mixes, self._flow_mw, self._model.states[number]
        within_mw = np.clip(self._range_mw, model.states[0].low, model.states[0].high)
        least, most = np.pad(within_mw, [(0, 0), (0, len(state.low) - flow_mw.shape[1])])
        if state.spread is not None:
            shifted = np.outer([least[state.lost_branch], most[state.lost_branch]], state.spread)
            least, most = least + shifted.min(axis=0), most + shifted.max(axis=0)
        moved: Floats = np.zeros((1, len(least)))
        if move_mw.any():
            moved = state.watched(np.zeros((len(move_mw), flow_mw.shape[1])), move_mw)
        least, most = least + moved.min(axis=0), most + moved.max(axis=0)
        doubtful = (least < state.low - NOISE_MW) | (most > state.high + NOISE_MW)
        near = np.flatnonzero(doubtful & (np.arange(len(least)) != state.lost_branch))  # that is a balance

        is_flow = near < flow_mw.shape[1]
        values = flow_mw[:, near * is_flow] * is_flow
        if state.spread is not None:
            values += flow_mw[:, state.lost_branch, None] * state.spread[near]
        if move_mw.any():  # all the units that move are in one mix
            carries = np.flatnonzero(mixes.members[:, model.units][:, move_mw.any(axis=0)].any(axis=1))
            values[carries] += moved[:, near][mixes.source[carries]] - moved[0, near]
            values[-1] += moved[0, near]
        return near, values
