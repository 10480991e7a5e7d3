"""Template `blend`: convex mixes of patterns, with the tie flows left free.

A mix keeps every limit that concerns the units alone, since each pattern does and the limits are convex.
The rest are linear in the weights μ and the exports p, and are what the offer publishes.
"""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.anchor import Anchor, header
from tieline.services.aggregation.patterns import Patterns
from tieline.services.model.dispatch import Moves, moves_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.executor import Tasks
from tieline.shared.offer import BlendOffer, BlendSlot

ROW_SCALE = 10_000  # a row's largest entry, in whole numbers, lies between half of this and this
NOISE_MW = 1e-6  # what a solver leaves on a limit that is just met
SLOTS_A_TASK = 6


@dataclass(frozen=True)
class _Mix:
    """The distinct patterns of one slot. The anchor is the first."""

    slot: int
    control_mw: Floats
    moves: list[Moves]


def blend_offer(model: RegionModel, anchor: Anchor, patterns: Patterns, seed: int, tasks: Tasks) -> BlendOffer:
    mixes = [_distinct(model, anchor, patterns, slot, seed) for slot in range(model.slots)]
    balance = _balance_rows(model)
    pairs = list(zip([None, *mixes], mixes, strict=False))
    calls = [(model, anchor, balance, pairs[i : i + SLOTS_A_TASK], seed) for i in range(0, len(pairs), SLOTS_A_TASK)]
    return BlendOffer(
        **header(model, anchor),
        balance_by_export=balance[:, model.ties].tolist(),
        angle_by_export=model.to_boundary[len(model.boundary.ties) :, model.ties].tolist(),
        slots=[slot for part in tasks.map(_describe_slots, calls) for slot in part],
    )


def _distinct(model: RegionModel, anchor: Anchor, patterns: Patterns, slot: int, seed: int) -> _Mix:
    """Patterns that differ only in their exports are one pattern. Their order says nothing of the worlds."""
    control_mw = np.vstack([anchor.operation.dispatch.control_mw[slot], patterns.control_mw[:, slot]])
    moves = [anchor.operation.dispatch.moves, *patterns.moves]
    # Moves after outages suit the exports that they were made for.
    inner_mw = control_mw if len(model.states) > 1 else control_mw[:, : model.ties.start]
    first = np.unique(np.round(inner_mw, 3) + 0.0, axis=0, return_index=True)[1]
    order = np.r_[0, np.random.default_rng([seed, slot]).permutation(first[first > 0])]
    return _Mix(slot, control_mw[order], [{k: v for k, v in moves[i].items() if k[0] == slot} for i in order])


def _balance_rows(model: RegionModel) -> Floats:
    """Rows over the controls that every dispatch leaves unchanged and that involve the exports:

    the balance of each island, and of each part that an outage would cut off.
    """
    rows = [-model.balance[model.tied_islands]]
    rows += [model.flow_rows(np.array([state.lost_branch])) for state in model.states if state.splits]
    whole = np.round(np.vstack(rows)) + 0.0
    whole = whole[whole[:, model.ties].any(axis=1)]
    return whole[np.sort(np.unique(whole[:, model.ties], axis=0, return_index=True)[1])] if len(whole) else whole


def _describe_slots(
    model: RegionModel, anchor: Anchor, balance: Floats, pairs: list[tuple[_Mix | None, _Mix]], seed: int
) -> list[BlendSlot]:
    return [_describe(model, anchor, balance, previous, mix, seed) for previous, mix in pairs]


def _describe(
    model: RegionModel, anchor: Anchor, balance: Floats, previous: _Mix | None, mix: _Mix, seed: int
) -> BlendSlot:
    random, ties = np.random.default_rng([seed, mix.slot, 1]), len(model.boundary.ties)
    change_mw = mix.control_mw[1:] - mix.control_mw[0]
    inner = slice(0, model.ties.start)
    cost = model.cost_per_hour(mix.control_mw, np.full(len(mix.control_mw), mix.slot))
    limit_by_pattern, limit_by_export, limit = _limit_rows(model, mix)
    whole, scale, order = _disguise(limit_by_pattern, limit_by_export * _export_reach_mw(model, mix), random)
    link_by_pattern, link_by_previous, link = _ramp_rows(model, previous, mix)
    whole_link, link_scale, link_order = _disguise(np.hstack([link_by_pattern, link_by_previous]), None, random)
    return BlendSlot(
        anchor_cost=float(anchor.cost_change_per_hour[mix.slot]),
        cost=(np.ceil((cost[1:] - cost[0]) * 1e4) / 1e4).tolist(),
        # The exports of each pattern balance it, so they stand in for its units and their moves.
        balance_by_pattern=_trimmed(balance[:, model.ties] @ change_mw[:, model.ties].T, 8),
        angle_by_pattern=_trimmed(model.to_boundary[ties:, inner] @ change_mw[:, inner].T, 11),
        limit_by_pattern=whole.tolist(),
        limit_by_export=_trimmed((limit_by_export * scale[:, None])[order], 6),
        limit=_trimmed((limit * scale)[order], 4),
        link_by_pattern=whole_link[:, : len(change_mw)].tolist(),
        link_by_previous=whole_link[:, len(change_mw) :].tolist(),
        link=_trimmed((link * link_scale)[link_order], 4),
    )


def _trimmed(values: Floats, decimals: int) -> list:
    return (np.round(values, decimals) + 0.0).tolist()


def _disguise(by_pattern: Floats, others: Floats | None, random: np.random.Generator) -> tuple[Indices, Floats, Indices]:
    """Scales and shuffles rows, and rounds their entries up: since μ ≥ 0, that only tightens them."""
    largest = np.abs(by_pattern).max(axis=1, initial=1e-3)
    if others is not None:
        largest = np.maximum(largest, np.abs(others).max(axis=1, initial=0.0) / 10)
    scale, order = ROW_SCALE * random.uniform(0.5, 1.0, len(largest)) / largest, random.permutation(len(largest))
    quiet = np.where(np.abs(by_pattern) < NOISE_MW, 0.0, by_pattern)
    return np.ceil(quiet * scale[:, None]).astype(int)[order], scale, order


def _export_reach_mw(model: RegionModel, mix: _Mix) -> Floats:
    return np.maximum(np.ptp(mix.control_mw[:, model.ties], axis=0), 1.0)


def _limit_rows(model: RegionModel, mix: _Mix) -> tuple[Floats, Floats, Floats]:
    """by_pattern · μ + by_export · Δp ≤ limit, for each watched value that could reach its limit."""
    slots, export_mw = np.full(len(mix.control_mw), mix.slot), mix.control_mw[:, model.ties]
    flow_mw = model.idle_flow_mw[mix.slot] + model.flow_change_mw(mix.control_mw)
    flow_by_export = model.flow_change_mw(np.eye(model.size)[model.ties])
    blocks = []
    for number, state in enumerate(model.states):
        move_mw = moves_mw(model, number, mix.control_mw, slots, mix.moves) if state.is_outage else None
        values, by_export = state.watched(flow_mw, move_mw), state.watched(flow_by_export)
        by_export = np.where(np.abs(by_export) > 1e-10, by_export, 0.0)
        for sign, limit in ((1.0, state.high), (-1.0, -state.low)):
            could_bind = _could_exceed(model, export_mw, sign * values, sign * by_export, limit + NOISE_MW)
            if state.lost_branch is not None:
                could_bind = could_bind[could_bind != state.lost_branch]  # a balance row, or no limit at all
            value, slope = sign * values[:, could_bind], sign * by_export[:, could_bind]
            by_pattern = value[1:] - value[0] - (export_mw[1:] - export_mw[0]) @ slope
            blocks.append(np.vstack([by_pattern, slope, np.maximum(limit[could_bind] - value[0], 0.0)]).T)
    rows = np.vstack(blocks)
    rows = rows[np.sort(np.unique(np.round(rows, 7) + 0.0, axis=0, return_index=True)[1])]  # parallel branches
    return rows[:, : len(slots) - 1], rows[:, len(slots) - 1 : -1], rows[:, -1]


def _could_exceed(model: RegionModel, export_mw: Floats, values: Floats, by_export: Floats, limit: Floats) -> Indices:
    """The watched values that some mix, with some exports that balance it, might take past `limit`.

    Exports may leave those of the mix only by a shift that sums to zero in each island. Any constant may
    therefore be taken off an island's slopes before the ties' capacities bound what the shift adds.
    """
    boundary = model.boundary
    island = model.network.island[model.tie_bus]
    candidates = np.flatnonzero(np.isfinite(limit))
    slope = by_export[:, candidates]
    for number in model.tied_islands:
        slope[island == number] -= np.median(slope[island == number], axis=0)
    slope[np.abs(slope) < 1e-10] = 0.0
    edge_mw = np.where(slope > 0, boundary.max_export_mw[:, None], boundary.min_export_mw[:, None])
    most = (slope * np.where(slope == 0, 0.0, edge_mw)).sum(axis=0)
    return candidates[(values[:, candidates] - export_mw @ slope).max(axis=0) + most > limit[candidates]]


def _ramp_rows(model: RegionModel, previous: _Mix | None, mix: _Mix) -> tuple[Floats, Floats, Floats]:
    """by_pattern · μ + by_previous · μ_before ≤ limit, for each rise or fall that could exceed a ramp."""
    if previous is None:
        return np.zeros((0, len(mix.control_mw) - 1)), np.zeros((0, 0)), np.zeros(0)
    now, before = (np.hstack([m.control_mw[:, model.slow_units], -m.control_mw[:, model.slow_units]]) for m in (mix, previous))
    ramp_mw = np.tile(model.ramp_mw[model.slow_units], 2)
    could_bind = now.max(axis=0) - before.min(axis=0) > ramp_mw + NOISE_MW
    now, before = now[:, could_bind], before[:, could_bind]
    slack_mw = np.maximum(ramp_mw[could_bind] - (now[0] - before[0]), 0.0)
    return (now[1:] - now[0]).T, (before[0] - before[1:]).T, slack_mw
