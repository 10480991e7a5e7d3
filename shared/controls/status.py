"""The controls as either party shows them, in sentences too."""

from collections.abc import Iterator
from datetime import datetime

from tieline.shared.controls.standing import StandingLimits
from tieline.shared.controls.views import CapStatus, Controls, OrderStatus
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.local_time import local
from tieline.shared.messages.controls import Cap, Order, Ruling
from tieline.shared.messages.protocol import Refusal, printable
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.timeline.layers import stretches


def controls(limits: StandingLimits, changed: str | None = None) -> Controls:
    store, region, now = limits.in_force.store, limits.in_force.region, clock.now()
    with store.transaction():
        shadow = list[Span]()
        for low, high, whole in stretches(store.horizons.between(now, ALWAYS[1]), now, ALWAYS[1]):
            if limits.terms_of(whole).agreed.shadow:
                shadow.append(
                    Span(start=shadow.pop().start if shadow and shadow[-1].end == low else low, end=high)
                )
        return Controls(
            shadow=shadow,
            caps=[CapStatus(**dict(cap), text=cap_text(cap)) for cap in store.controls.caps(now, ALWAYS[1])],
            manual=_orders(limits, now),
            sent=not (region and store.controls.has_unsent(region)),
            id=changed,
        )


def open_order(limits: StandingLimits, order_id: str) -> Ruling:
    """One that is still proposed. Raises Refusal."""
    found = {each.order.id: each for each in limits.in_force.store.controls.orders(clock.now())}
    if order_id not in found:
        raise Refusal(404, "unknown-order", f"there is no manual schedule {order_id}, or it is over")
    if (state := found[order_id].state) != "proposed":
        then = ": only a new one, which the parties sign, can replace it" if state == "in-force" else ""
        raise Refusal(409, "decided", f"{order_id} is {state.replace('-', ' ')}{then}")
    return found[order_id]


def notices(limits: StandingLimits, is_sending: bool = False) -> Iterator[Notice]:
    store, own, now = limits.in_force.store, limits.in_force.region, clock.now()
    with store.transaction():
        caps, orders = store.controls.caps(now, ALWAYS[1]), _orders(limits, now)
        breaches = list(limits.breaches(now)) if caps else []
        is_unsent = own and not is_sending and store.controls.has_unsent(own)
    for cap in caps:
        if cap.suspends:
            advice = f"{'Run' if own else 'Its operator runs'} `tieline region resume DIR` to trade again."
            yield Notice(code="suspended", text=cap_text(cap), advice=advice, region=cap.region, about=cap.id)
    for each in breaches:
        why = "loop flows, or " if each.limit.is_on_mesh else ""
        yield Notice(
            code="over-cap",
            text=f"The schedule in force from {each.span} takes region {each.limit.region}"
            f" beyond {each.limit.name}.",
            advice=f"A round for that starts by itself. If this stays, {why}ramps, a limit or an absent"
            " neighbour stand in the way: agree a curtailment.",
            region=each.limit.region,
            span=each.span,
            about=each.limit.name,
        )
    for order in orders:
        if order.awaits_me or (order.state == "proposed" and not own):
            yield Notice(
                code="countersign",
                text=order.text,
                advice=f"{'Run' if own else 'Each runs'} `tieline region sign DIR {order.id}`,"
                " or adds `--decline`.",
                span=Span(start=order.start, end=order.end),
                about=order.id,
            )
    if is_unsent:
        yield Notice(
            code="controls-unsent",
            text="The coordinator has not yet fetched a cap or a signature, so what is in force stays.",
            advice="It is sent as soon as the link is back. Until then, telephone the neighbours.",
        )


def cap_text(cap: Cap) -> str:
    if cap.start and cap.end:
        when = f"from {Span(start=cap.start, end=cap.end)}"
    else:
        when = f"until {local(cap.end)}" if cap.end else "until further notice"
        when = f"from {local(cap.start)} {when}" if cap.start else when
    if cap.suspends:
        return f"Region {cap.region} has suspended its trade {when}{_because(cap.reason)}."
    ways = (("exports", cap.export_mw), ("imports", cap.import_mw))
    sizes = " and ".join(f"{way} at {mw:,g} MW" for way, mw in ways if mw is not None)
    where = f"on tie {cap.tie}" if cap.tie else "in total"
    return f"Region {cap.region} caps its {sizes} {where}, {when}{_because(cap.reason)}."


def order_text(order: Order, currency: str | None) -> str:
    what = f"the net export of region {order.region}, against region {order.counterpart},"
    if order.tie:
        what = f"the flow on tie {order.tie}, from region {order.region} to region {order.counterpart},"
    does = f"A manual schedule sets {what} to {order.mw:,g} MW"
    if order.kind == "curtailment":
        does = f"A curtailment cuts {what} to at most {order.mw:,g} MW either way"
    price = " ".join(filter(None, [f"{order.price_per_mwh:,g}", currency]))
    return (
        f"{does} from {Span(start=order.start, end=order.end)}, at {price} a MWh of the change"
        f"{_because(order.reason)}."
    )


def _orders(limits: StandingLimits, now: datetime) -> list[OrderStatus]:
    store, own, found = limits.in_force.store, limits.in_force.region, []
    for ruling in store.controls.orders(now):
        order, state, note = ruling.order, ruling.state, printable(ruling.note)
        answers = store.controls.answers(order.id)
        signed = sorted({*ruling.signed, *(region for region, agrees in answers.items() if agrees)})
        if state == "proposed" and own and answers.get(own) is False:
            state, note = "declined", f"region {own} declined it"
        awaited = [region for region in order.parties if region not in signed]
        if ruling.since:
            stands = f"It is in force from {local(ruling.since)}."
        elif state == "proposed":
            stands = f"It waits for {'region ' + ', '.join(awaited) if awaited else 'the coordinator'}."
        else:
            stands = f"It is not in force: {note}."
        wholes = store.horizons.between(order.start, order.end)
        text = order_text(order, limits.terms_of(wholes[0]).agreed.currency if wholes else None)
        found.append(
            OrderStatus.of(
                order,
                **{"signed": signed, "state": state, "note": note, "since": ruling.since},
                awaits_me=state == "proposed" and own in awaited,
                text=f"{text} {stands}",
            )
        )
    return found


def _because(reason: str) -> str:
    return f" ({printable(reason)})" if reason else ""
