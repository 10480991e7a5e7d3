"""Assembles a `blend` offer.

A mix keeps each unit's own limits, since each pattern does and the limits are convex. All other limits are
linear in the weights μ and the exports p, and are what the offer publishes.
"""

from functools import partial

import numpy as np

from tieline.services.aggregation.anchor import Anchor, header
from tieline.services.aggregation.blend.disguise import limit_fields, links, trimmed
from tieline.services.aggregation.blend.mixes import Mixes, mixes_of, outage_moves_mw
from tieline.services.aggregation.blend.network_rows import network_rows
from tieline.services.aggregation.blend.rows import NOISE_MW, Domain, Rows
from tieline.services.aggregation.patterns import Patterns
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.offer import BlendOffer, BlendSlot

SLOTS_A_TASK = 12


def blend_offer(
    model: RegionModel, anchor: Anchor, patterns: Patterns, settings: OfferSettings, tasks: Tasks
) -> BlendOffer:
    calls = [(model, anchor, patterns, settings, run) for run in runs(model.slots, SLOTS_A_TASK)]
    described = tasks.map(_describe_slots, calls)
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
        current, random = mixes(slot), np.random.default_rng([settings.seed, slot, 1])
        described.append(_describe(model, anchor, patterns, previous, current, random))
        previous = current
    return described


def _describe(
    model: RegionModel,
    anchor: Anchor,
    patterns: Patterns,
    previous: Mixes | None,
    mixes: Mixes,
    random: np.random.Generator,
) -> BlendSlot:
    change_mw, held_mw, domain = (
        mixes.change(mixes.control_mw),
        _reserves_mw(model, mixes),
        Domain(model, mixes),
    )
    moves_mw = partial(outage_moves_mw, model, anchor, patterns, mixes)
    by_unit = model.unit_cost_per_hour(mixes.control_mw[:, model.units])
    cost = mixes.change(by_unit + np.einsum("sku,su->ku", held_mw, model.reserve_price)).sum(axis=1)
    balance_rows, states = _balance_rows(model)
    balance = balance_rows @ change_mw.T
    for row, state in enumerate(states):
        if state:
            balance[row] += mixes.change(moves_mw(state)) @ balance_rows[row, model.units]
    limits = np.vstack(
        [_reserve_rows(model, mixes, held_mw), network_rows(model, mixes, domain, moves_mw).table]
    )
    return BlendSlot(
        mixes=mixes.sizes,
        anchor_cost=float(anchor.cost_change_per_hour[mixes.slot]),
        cost=(np.ceil(cost * 1e3) / 1e3).tolist(),
        balance_by_pattern=trimmed(balance, 6),
        angle_by_pattern=trimmed(model.to_boundary[len(model.boundary.ties) :] @ change_mw.T, 10),
        **limit_fields(model, domain, Rows(limits, len(change_mw)), random),
        links=links(model, previous, mixes, random) if previous else [],
    )


def _reserves_mw(model: RegionModel, mixes: Mixes) -> Floats:
    """What each unit holds in each pattern: all that it can, where that is free."""
    slots = np.full(len(mixes.control_mw), mixes.slot)
    room_mw = model.reserve_room_mw(mixes.control_mw, slots)
    if not model.reserve_price.any():
        return room_mw
    return np.where(
        model.reserve_price[:, None] == 0, room_mw, model.held_reserve_mw(mixes.control_mw, slots)
    )


def _reserve_rows(model: RegionModel, mixes: Mixes, held_mw: Floats) -> Floats:
    """As `Rows.table`."""
    given_up = -np.array([mixes.change(side).sum(axis=1) for side in held_mw])
    spare_mw = np.maximum(held_mw[:, 0].sum(axis=1) - model.reserve_need_mw[:, mixes.slot], 0.0)
    rows = np.column_stack([given_up, np.zeros((2, len(model.boundary.ties))), spare_mw])
    return rows[mixes.most(given_up) > spare_mw + NOISE_MW]
