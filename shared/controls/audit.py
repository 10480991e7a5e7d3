"""Rechecks that each manual schedule is in force, and paid, as its parties signed it."""

from collections.abc import Iterator
from datetime import datetime

from tieline.shared.messages.controls import Ruling
from tieline.shared.storage.store import Store


def manual_faults(store: Store, start: datetime, end: datetime) -> Iterator[str]:
    """The documents' own signatures are checked with the rest of the ledger's."""
    in_force = {each.order.id: each for each in store.controls.rulings(start, end) if each.since}
    for order_id, ruling in in_force.items():
        order, answers = ruling.order, store.controls.agreeing(order_id)
        for region in store.controls.holders(order_id):
            if region not in answers:
                yield f"{order_id} is in force, and region {region} has not signed it"
        if set(ruling.signed) != set(order.parties):
            yield f"{order_id} is in force without the signature of every party"
        yield from _entry_faults(store, ruling)
    for each in store.controls.runs(start, end):
        if each.order not in in_force or each.run not in in_force[each.order].runs:
            yield f"the timeline holds other flows for {each.order} than were signed"


def _entry_faults(store: Store, ruling: Ruling) -> Iterator[str]:
    order = ruling.order
    for each in store.ledger.entries_of_round(order.id):
        is_as_signed = each.price == round(order.price_per_mwh, 6) and each.region in (
            order.region,
            order.counterpart,
        )
        if each.kind == "manual" and not is_as_signed:
            yield f"an entry of {order.id} for region {each.region} is not at the price that was signed"
