"""From an operator's request to an order that the parties can sign."""

import secrets
from collections.abc import Iterator
from datetime import datetime, timedelta

from tieline.shared.controls.ties import carrying, ends_of, is_meshed
from tieline.shared.controls.views import OrderRequest
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.messages.controls import Order
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock
from tieline.shared.storage.store import Store
from tieline.shared.timeline.layers import gaps, pieces, slot_length

MAX_OPEN = 100  # caps, or orders, of one author
MINUTE = timedelta(minutes=1)


def next_minute() -> datetime:
    now = clock.now()
    whole = now.replace(second=0, microsecond=0)
    return whole if whole == now else whole + MINUTE


def drafted(store: Store, request: OrderRequest, proposer: str | None) -> Order:
    """Raises InputError or Refusal. Call it in a transaction."""
    now = next_minute()
    start, end = max(request.start or now, now), request.end
    if end <= start:
        raise InputError("the end must lie after the start, and after the present minute")
    found = pieces(store.horizons.between(start, end), start, end)
    if missing := gaps(found, start, end):
        raise InputError(f"no horizon is announced from {Span(start=missing[0][0], end=missing[0][1])}")
    if sum(each.order.proposer == proposer for each in store.controls.orders(now)) >= MAX_OPEN:
        raise Refusal(409, "limit", f"{MAX_OPEN} manual schedules of this party are not over yet")
    first, last = (piece.layer.horizon.times()[piece.slot] for piece in (found[0], found[-1]))
    agreed = store.interconnection(found[0].layer)
    region, counterpart = _between(agreed, request, proposer)
    order = Order(
        **request.model_dump(exclude={"start", "end", "region", "counterpart"}),
        start=max(first, now),
        end=last + slot_length(found[-1].layer.horizon),
        nonce=secrets.token_hex(4),
        region=region,
        counterpart=counterpart,
        proposer=proposer,
        parties=_parties(agreed, region, counterpart, request.tie) or [region, counterpart],
    )
    if faults := order_faults(store, order):
        raise InputError(faults)
    return order


def order_faults(store: Store, order: Order) -> list[str]:
    """Against the terms of each horizon that it touches."""
    wholes = store.horizons.holding(order.start, order.end)
    return list(dict.fromkeys(f for whole in wholes for f in _faults(store.interconnection(whole), order)))


def _between(agreed: Interconnection, request: OrderRequest, proposer: str | None) -> tuple[str, str]:
    if request.tie:
        by_id = {tie.id: tie for tie in agreed.ties}
        if request.tie not in by_id:
            raise InputError(f"there is no tie {request.tie!r}{did_you_mean(request.tie, by_id)}")
        return by_id[request.tie].from_region, by_id[request.tie].to_region
    if not ((region := request.region or proposer) and request.counterpart):
        raise InputError("name the region whose net export it sets")
    for name in (region, request.counterpart):
        if name not in agreed.region_ids:
            raise InputError(f"there is no region {name!r}{did_you_mean(name, agreed.region_ids)}")
    return region, request.counterpart


def _parties(agreed: Interconnection, region: str, counterpart: str, tie_id: str | None) -> list[str]:
    if tie_id is None:
        return ends_of(carrying(agreed, region, counterpart))
    ends = region, counterpart
    return ends_of([t for t in agreed.ties if t.id == tie_id and (t.from_region, t.to_region) == ends])


def _faults(agreed: Interconnection, order: Order) -> Iterator[str]:
    parties = _parties(agreed, order.region, order.counterpart, order.tie)
    if agreed.shadow:
        yield "the terms say shadow mode for those slots, in which nothing comes into force"
    elif order.region == order.counterpart:
        yield "it needs two different regions"
    elif not (parties or order.tie):
        yield f"no AC path joins regions {order.region} and {order.counterpart}: name a DC tie instead"
    elif parties != order.parties:
        yield "the ties or parties are not the same in all of those slots: enter one for each stretch"
    elif order.proposer not in (None, *parties):
        yield f"it moves no tie of region {order.proposer}, which therefore cannot propose it"
    elif any(tie.id == order.tie and is_meshed(agreed, tie) for tie in agreed.ties):
        yield (
            f"tie {order.tie} lies in a mesh, so its flow follows from the grids: set a region's net export"
            " against another's instead, or have the coordinator derate the tie"
        )
