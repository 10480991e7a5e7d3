"""Caps and orders as limits on the ties' flows, stated once for the clearing and for the warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.controls.ties import is_meshed
from tieline.shared.messages.controls import Cap, Order
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.timeline.layers import slot_length


@dataclass(frozen=True)
class TradeLimit:
    """low_mw ≤ weights · flows ≤ high_mw in each slot. They are infinite where it does not hold."""

    kind: Literal["cap", "manual"]
    owner: str  # the region, or the order
    name: str  # as said of its owner
    region: str  # on whose ties it lies
    weights: Floats  # by tie
    low_mw: Floats
    high_mw: Floats
    is_on_mesh: bool = False  # so the loop flows of the contracts alone may pass it

    @property
    def holds(self) -> Mask:
        return np.isfinite(self.low_mw) | np.isfinite(self.high_mw)

    def value_mw(self, flow_mw: Floats) -> Floats:
        """Of slots × ties, in which a flow that is not known is NaN."""
        return flow_mw[:, self.weights != 0] @ self.weights[self.weights != 0]

    def broken(self, flow_mw: Floats) -> Mask:
        mw = self.value_mw(flow_mw)
        return (mw < self.low_mw - CONTRACT_TOLERANCE_MW) | (mw > self.high_mw + CONTRACT_TOLERANCE_MW)

    def only_in(self, slots: Mask) -> "TradeLimit":
        low_mw, high_mw = np.where(slots, self.low_mw, -np.inf), np.where(slots, self.high_mw, np.inf)
        return replace(self, low_mw=low_mw, high_mw=high_mw)


def trade_limits(
    agreed: Interconnection, contract_mw: Floats, caps: Sequence[Cap], orders: Sequence[Order]
) -> list[TradeLimit]:
    """`contract_mw` is slots × ties, and `orders` are those in force, the last first.

    An order replaces earlier ones on the same thing, and its parties' caps yield to it: they signed it.
    """
    limits, newer = list[TradeLimit](), list[Order]()
    for order in orders:
        if limit := _of_order(agreed, order):
            limits.append(limit.only_in(~_touched(agreed, [n for n in newer if _replaces(n, order)])))
        newer.append(order)
    for cap in caps:
        for limit in _of_cap(agreed, contract_mw, cap):
            ordered = [
                each.holds & (each.low_mw == each.high_mw)
                for each in limits
                if each.kind == "manual" and (each.weights * limit.weights).any()
            ]
            limits.append(limit.only_in(~np.any([np.zeros(agreed.horizon.slots, bool), *ordered], axis=0)))
    return [limit for limit in limits if limit.holds.any()]


def touched(horizon: Horizon, start: datetime | None, end: datetime | None) -> Mask:
    length = slot_length(horizon)
    return np.array([not (start and t + length <= start) and not (end and t >= end) for t in horizon.times()])


def order_weights(agreed: Interconnection, order: Order) -> Floats:
    """By tie: what it sets is weights · flows."""
    return np.array(
        [t.id == order.tie if order.tie else t.export_sign(order.region) for t in agreed.ties], float
    )


def _touched(agreed: Interconnection, orders: Sequence[Order]) -> Mask:
    nowhere = np.zeros(agreed.horizon.slots, bool)
    return np.any([nowhere, *(touched(agreed.horizon, each.start, each.end) for each in orders)], axis=0)


def _replaces(newer: Order, older: Order) -> bool:
    if newer.tie and older.tie:
        return newer.tie == older.tie
    if older.tie:
        return {older.region, older.counterpart} <= set(newer.parties)
    return older.region in (newer.region, newer.counterpart)


def _of_order(agreed: Interconnection, order: Order) -> TradeLimit | None:
    """None if its tie or its region has left."""
    if not (weights := order_weights(agreed, order)).any():
        return None
    low_mw, high_mw = (np.full(agreed.horizon.slots, mw) for mw in order.range_mw)
    name = "this manual schedule" if order.kind == "schedule" else "this curtailment"
    limit = TradeLimit("manual", order.id, name, order.region, weights, low_mw, high_mw)
    return limit.only_in(_touched(agreed, [order]))


def _of_cap(agreed: Interconnection, contract_mw: Floats, cap: Cap) -> Iterator[TradeLimit]:
    signs = np.array([tie.export_sign(cap.region) for tie in agreed.ties])
    name = "its suspension" if cap.suspends else f"its cap on tie {cap.tie}" if cap.tie else "its cap"
    rows = [] if cap.tie else [(signs, False)]
    rows += [
        (signs * [each is tie for each in agreed.ties], is_meshed(agreed, tie))
        for tie in agreed.ties_of(cap.region)
        if tie.id == cap.tie or (cap.suspends and tie.kind == "dc")
    ]
    in_mw, out_mw = (np.inf if mw is None else mw for mw in (cap.import_mw, cap.export_mw))
    for weights, is_on_mesh in rows:
        if weights.any():
            mw = contract_mw @ weights * (not is_on_mesh)
            limit = TradeLimit(
                "cap", cap.region, name, cap.region, weights, mw - in_mw, mw + out_mw, is_on_mesh
            )
            yield limit.only_in(touched(agreed.horizon, cap.start, cap.end))
