"""Assembles a `blend` offer.

A mix keeps each unit's own limits, since each pattern does and the limits are convex. All other limits are
linear in the weights μ and the exports p, and are what the offer publishes.
"""

from typing import Any

import numpy as np

from tieline.services.aggregation.anchor import Anchor, header
from tieline.services.aggregation.blend.mixes import Mixes, mixes_of, outage_moves_mw
from tieline.services.aggregation.patterns import Patterns
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.aggregation.worlds import trade_reach_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.executor import Tasks
from tieline.shared.offer import BlendOffer, BlendSlot, SparseRow

ROW_SCALE = 10_000  # a row's largest entry, as a whole number, lies between half of this and this
COARSE = 0.004  # the step of an unlikely row's entries, as a part of its room
NOISE_MW = 1e-6  # what a solver leaves on a limit that is just met
SLOTS_A_TASK = 12


def blend_offer(
    model: RegionModel, anchor: Anchor, patterns: Patterns, settings: OfferSettings, tasks: Tasks
) -> BlendOffer:
    runs = [
        range(first, min(first + SLOTS_A_TASK, model.slots)) for first in range(0, model.slots, SLOTS_A_TASK)
    ]
    described = tasks.map(_describe_slots, [(model, anchor, patterns, settings, run) for run in runs])
    return BlendOffer(
        **header(model, anchor),
        balance_by_export=(0.0 - _balance_rows(model)[0][:, model.ties]).tolist(),
        angle_by_export=model.to_boundary[len(model.boundary.ties) :, model.ties].tolist(),
        slots=[slot for run in described for slot in run],
    )


def _balance_rows(model: RegionModel) -> tuple[Floats, list[int]]:
    """Rows over the controls and the moves of a state that must stay zero, and each row's state:

    the balance of each tied island, and of each part with ties that an outage would cut off.
    """
    rows, states = list(model.balance[model.tied_islands]), [0] * len(model.tied_islands)
    for number, state in enumerate(model.states):
        if state.splits:
            row = np.round(model.flow_rows(np.array([state.lost_branch]))[0])
            if np.linalg.matrix_rank(np.array([*rows, row])[:, model.ties]) > len(rows) if rows else False:
                rows.append(row)
                states.append(number)
    return np.reshape(rows, (-1, model.size)), states


def _describe_slots(
    model: RegionModel, anchor: Anchor, patterns: Patterns, settings: OfferSettings, slots: range
) -> list[BlendSlot]:
    def mixes(slot: int) -> Mixes:
        return mixes_of(
            model, anchor, patterns, slot, settings.mixes, np.random.default_rng([settings.seed, slot])
        )

    described, previous = [], mixes(slots.start - 1) if slots.start else None
    for slot in slots:
        writer = _SlotWriter(
            model, anchor, patterns, mixes(slot), np.random.default_rng([settings.seed, slot, 1])
        )
        described.append(writer.describe(previous))
        previous = writer.mixes
    return described


class _SlotWriter:
    def __init__(
        self,
        model: RegionModel,
        anchor: Anchor,
        patterns: Patterns,
        mixes: Mixes,
        random: np.random.Generator,
    ) -> None:
        self.mixes = mixes
        self._model, self._anchor, self._patterns, self._random = model, anchor, patterns, random
        self._change_mw = mixes.change(mixes.control_mw)
        self._ever_broken = {(state, index) for _, state, index in patterns.watchlist}
        edges_mw = np.array([model.boundary.min_export_mw, model.boundary.max_export_mw])
        self._export_change_mw = edges_mw - mixes.control_mw[0, model.ties]  # the least and the most
        self._slots = np.full(len(mixes.control_mw), mixes.slot)

    def describe(self, previous: Mixes | None) -> BlendSlot:
        model, mixes = self._model, self.mixes
        held_mw = self._reserves_mw()
        by_unit = model.unit_cost_per_hour(mixes.control_mw[:, model.units])
        cost = mixes.change(by_unit + np.einsum("sku,su->ku", held_mw, model.reserve_price)).sum(axis=1)
        balance_rows, states = _balance_rows(model)
        balance = balance_rows @ self._change_mw.T
        for row, state in enumerate(states):
            if state:
                balance[row] += mixes.change(self._moves_mw(state)) @ balance_rows[row, model.units]
        limits = np.vstack([self._reserve_rows(held_mw), self._network_rows(balance)])
        return BlendSlot(
            mixes=mixes.sizes,
            anchor_cost=float(self._anchor.cost_change_per_hour[mixes.slot]),
            cost=(np.ceil(cost * 1e3) / 1e3).tolist(),
            balance_by_pattern=_trimmed(balance, 6),
            angle_by_pattern=_trimmed(model.to_boundary[len(model.boundary.ties) :] @ self._change_mw.T, 10),
            **self._publish_limits(limits),
            links=self._links(previous) if previous else [],
        )

    def _moves_mw(self, state: int) -> Floats:
        return outage_moves_mw(self._model, self._anchor, self._patterns, self.mixes, state)

    def _reserves_mw(self) -> Floats:
        """What each unit holds in each pattern: all that it can, where that is free."""
        model, control_mw = self._model, self.mixes.control_mw
        room_mw = model.reserve_room_mw(control_mw, self._slots)
        if not model.reserve_price.any():
            return room_mw
        return np.where(
            model.reserve_price[:, None] == 0, room_mw, model.held_reserve_mw(control_mw, self._slots)
        )

    def _reserve_rows(self, held_mw: Floats) -> Floats:
        """Rows of (by pattern, by export, limit, whether it is likely to bind)."""
        model, mixes = self._model, self.mixes
        given_up = -np.array([mixes.change(side).sum(axis=1) for side in held_mw])
        spare_mw = np.maximum(held_mw[:, 0].sum(axis=1) - model.reserve_need_mw[:, mixes.slot], 0.0)
        rows = np.column_stack([given_up, np.zeros((2, len(model.boundary.ties))), spare_mw, np.ones(2)])
        return rows[mixes.most(given_up) > spare_mw + NOISE_MW]

    def _network_rows(self, balance: Floats) -> Floats:
        """Likewise, for each watched flow or angle that could reach its limit."""
        model, mixes = self._model, self.mixes
        flow_mw = model.flow_change_mw(
            np.vstack([self._change_mw, np.eye(model.size)[model.ties], mixes.control_mw[0]])
        )
        flow_mw[-1] += model.idle_flow_mw[mixes.slot]
        blocks, intact_range_mw = [], self._intact_range_mw(flow_mw)
        for number, state in enumerate(model.states):
            near, values = self._near_limits(number, flow_mw, intact_range_mw)
            moves = np.abs(values[:-1]).max(axis=0, initial=0.0) > 1e-10
            for sign, limit in ((1.0, state.high[near]), (-1.0, -state.low[near])):
                wanted = moves & np.isfinite(limit)
                rows = np.column_stack([sign * values[:-1].T, np.maximum(limit - sign * values[-1], 0.0)])[
                    wanted
                ]
                kept = self._that_could_bind(rows, balance)
                seen = [(number, index) in self._ever_broken for index in near[wanted][kept].tolist()]
                blocks.append(np.column_stack([rows[kept], seen]))
        rows = np.vstack(blocks)
        distinct = np.unique(np.round(rows, 7) + 0.0, axis=0, return_index=True)[1]  # lines run in parallel
        return rows[np.sort(distinct)]

    def _intact_range_mw(self, flow_mw: Floats) -> Floats:
        """Crude bounds on each flow. `flow_mw` has a row for each pattern, each export, and the anchor."""
        by_pattern, by_export = np.split(np.abs(flow_mw[:-1]), [len(self._change_mw)])
        farthest_mw = np.minimum(np.abs(self._export_change_mw).max(axis=0), 1e12)
        reach_mw = self.mixes.most(by_pattern.T) + farthest_mw @ by_export
        return np.array([flow_mw[-1] - reach_mw, flow_mw[-1] + reach_mw])

    def _near_limits(self, number: int, flow_mw: Floats, intact_range_mw: Floats) -> tuple[Indices, Floats]:
        """The watched values that crude bounds leave in doubt, with a row for each of `flow_mw`."""
        model, mixes, state = self._model, self.mixes, self._model.states[number]
        if not state.is_outage:
            near = np.flatnonzero((intact_range_mw[0] < state.low) | (intact_range_mw[1] > state.high))
            return near, flow_mw[:, near]
        # The offer holds the intact flows within their limits, so only an outage's own effect is in doubt.
        least, most = np.pad(
            np.clip(intact_range_mw, model.states[0].low, model.states[0].high),
            [(0, 0), (0, len(state.low) - flow_mw.shape[1])],
        )
        if state.spread is not None:
            shifted = np.outer([least[state.lost_branch], most[state.lost_branch]], state.spread)
            least, most = least + shifted.min(axis=0), most + shifted.max(axis=0)
        move_mw = self._moves_mw(number)
        moved: Floats = np.zeros((1, len(least)))
        if move_mw.any():
            moved = state.watched(np.zeros((len(move_mw), flow_mw.shape[1])), move_mw)
        doubtful = (least + moved.min(axis=0) < state.low - NOISE_MW) | (
            most + moved.max(axis=0) > state.high + NOISE_MW
        )
        near = np.flatnonzero(
            doubtful & (np.arange(len(least)) != state.lost_branch)
        )  # that is a balance row

        is_flow = near < flow_mw.shape[1]
        values = flow_mw[:, near * is_flow] * is_flow
        if state.spread is not None:
            values += flow_mw[:, state.lost_branch, None] * state.spread[near]
        if move_mw.any():  # all the units that move are in one mix
            carries = np.flatnonzero(mixes.members[:, model.units][:, move_mw.any(axis=0)].any(axis=1))
            values[carries] += moved[:, near][mixes.source[carries]] - moved[0, near]
            values[-1] += moved[0, near]
        return near, values

    def _that_could_bind(self, rows: Floats, balance: Floats) -> Indices:
        """Bounds each row by its mixes' extremes and the ties' capacities.

        Any multiple of an island's balance may be added to a row first, and some make the bound far tighter.
        """
        model, columns = self._model, len(self._change_mw)
        island = -model.balance[model.tied_islands][:, model.ties]
        (fall_mw, rise_mw), kept = self._export_change_mw, np.arange(len(rows))
        for quantile in (0.5, 0.0, 1.0, 0.25, 0.75):
            slope, shift = rows[kept, columns:-1], np.zeros((len(kept), len(island)))
            for number, ties in enumerate(island):
                shift[:, number] = np.sort(slope[:, ties > 0], axis=1)[:, int(quantile * (ties.sum() - 1))]
            slope = slope - shift @ island
            edge_mw = np.where(slope > 1e-10, rise_mw, np.where(slope < -1e-10, fall_mw, 0.0))
            by_mixes = self.mixes.most(rows[kept, :columns] + shift @ balance[: len(island)])
            kept = kept[by_mixes + (slope * edge_mw).sum(axis=1) > rows[kept, -1] + NOISE_MW]
        return kept

    def _publish_limits(self, rows: Floats) -> dict[str, Any]:
        """A limit that no world broke is unlikely to bind, and gets few digits, rounded to the safe side."""
        rows, columns = self._random.permutation(rows), len(self._change_mw)
        by_export, room, is_likely = rows[:, columns:-2], rows[:, -2], rows[:, -1] > 0
        floor = np.abs(by_export * trade_reach_mw(self._model)).max(axis=1, initial=0.0) / 10
        whole, scale = self._disguise(
            rows[:, :columns], np.maximum(floor, ~is_likely * room * ROW_SCALE * COARSE)
        )
        by_export, farthest_mw = by_export * scale[:, None], np.abs(self._export_change_mw).max(axis=0)
        coarse = np.where(np.isfinite(farthest_mw), np.round(by_export, 3), by_export)
        limit = room * scale - np.abs(coarse - by_export) @ np.nan_to_num(farthest_mw, posinf=0.0)
        is_coarse = ~is_likely & (limit > 0.95 * room * scale)
        return {
            "limit_by_pattern": whole.tolist(),
            "limit_by_export": _trimmed(np.where(is_coarse[:, None], coarse, by_export), 9),
            "limit": _trimmed(np.where(is_coarse, np.floor(limit), room * scale), 4),
        }

    def _links(self, previous: Mixes) -> list[SparseRow]:
        """One row for each rise or fall of a unit that could exceed its ramp."""
        model, mixes, units = self._model, self.mixes, self._model.slow_units
        now, before = self._change_mw[:, units].T, -previous.change(previous.control_mw)[:, units].T
        now, before = np.vstack([now, -now]), np.vstack([before, -before])
        step_mw = (mixes.control_mw[0] - previous.control_mw[0])[units]
        room_mw = np.maximum(np.tile(model.ramp_mw[units], 2) - np.r_[step_mw, -step_mw], 0.0)
        kept = self._random.permutation(
            np.flatnonzero(mixes.most(now) + previous.most(before) > room_mw + NOISE_MW)
        )
        whole, scale = self._disguise(np.hstack([before[kept], now[kept]]), 0.0)
        return [
            SparseRow(
                columns=np.flatnonzero(row).tolist(), entries=row[row != 0].tolist(), limit=round(limit, 4)
            )
            for row, limit in zip(whole, (room_mw[kept] * scale).tolist(), strict=True)
        ]

    def _disguise(self, by_pattern: Floats, floor: Floats | float) -> tuple[Indices, Floats]:
        """Scales each row at random, and rounds its entries up: since μ ≥ 0, that only tightens it."""
        largest = np.maximum(np.abs(by_pattern).max(axis=1, initial=1e-3), floor)
        scale = ROW_SCALE * self._random.uniform(0.5, 1.0, len(largest)) / largest
        quiet = np.where(np.abs(by_pattern) < NOISE_MW, 0.0, by_pattern)
        return np.ceil(quiet * scale[:, None]).astype(int), scale


def _trimmed(values: Floats, decimals: int) -> list[Any]:
    return (np.round(values, decimals) + 0.0).tolist()
