"""The entries that bring a slot's energy to what it must be. Nothing is ever changed or taken out."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from tieline.coordinator.ledger.cents import divided, rounded
from tieline.coordinator.ledger.refunds import DUST_MW, refunds
from tieline.coordinator.ledger.slots import ByName, Slot
from tieline.shared.ledger.entries import entry, share_in
from tieline.shared.messages.ledger import Booked, Entry
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW

SMALLEST_DEVIATION_MWH = 1e-5  # above the rounding of an entry


def unbooked_mwh(slot: Slot, entries: Iterable[Entry]) -> ByName:
    """By region, what is in force beyond its contract and the ledger lacks. Empty if that is only noise."""
    scheduled = (each for each in entries if each.kind != "deviation")
    lacking = _less(slot.beyond_contract_mwh, slot, scheduled)
    return lacking if max(map(abs, lacking.values())) > CONTRACT_TOLERANCE_MW * slot.hours else {}


def unbooked_deviation_mwh(slot: Slot, entries: Iterable[Entry]) -> ByName:
    lacking = _less(slot.deviation_mwh, slot, (each for each in entries if each.kind == "deviation"))
    return lacking if max(map(abs, lacking.values())) > SMALLEST_DEVIATION_MWH else {}


def cut_entries(slot: Slot, held: Sequence[Booked], pending: Sequence[Entry] = ()) -> list[Entry]:
    """For what an outage or a new contract has changed. `pending` are a round's, still to be booked."""
    if slot.awaits_round or not (change_mwh := unbooked_mwh(slot, [*held, *pending])):
        return []
    return refunds(slot.span, held, change_mwh, slot.price_per_mwh)


def balancing_entries(slot: Slot, held: Sequence[Booked]) -> list[Entry]:
    """Where a restore lost a region's part of a booking for good, before that region had heard of it."""
    if not (lacking_cents := -sum(each.amount_cents for each in held if (each.start, each.end) == slot.span)):
        return []
    lacking_mwh = {
        region: mwh for region, mwh in unbooked_mwh(slot, held).items() if abs(mwh) > DUST_MW * slot.hours
    }
    price, entries = slot.price_per_mwh or 0.0, list[Entry]()
    for region, mwh in lacking_mwh.items():
        entries += entry(slot.span, region, "energy", round(100 * mwh * price), mwh, price)
    heard, everyone = {each.region for each in held}, slot.terms.agreed.region_ids
    regions = list(lacking_mwh) or [region for region in everyone if region not in heard] or everyone
    rest_cents = lacking_cents - sum(each.amount_cents for each in entries)
    for region, cents in zip(regions, divided(rest_cents, [1] * len(regions)), strict=True):
        entries += entry(slot.span, region, "rent", cents)
    return entries


def unbalanced_round(held: Sequence[Booked]) -> str | None:
    cents = Counter[str | None]()
    for each in held:
        cents[each.round] += each.amount_cents
    return next((round_id for round_id, total in cents.items() if total), None)


def deviation_entries(slot: Slot, held: Sequence[Booked]) -> list[Entry]:
    """At one price for all regions. With no price they wait, and the period says so before it closes."""
    change_mwh, price = unbooked_deviation_mwh(slot, held), slot.price_per_mwh
    if not change_mwh or price is None:
        return []
    moved = {region: mwh for region, mwh in change_mwh.items() if mwh}
    cents = rounded([100 * mwh * price for mwh in moved.values()], 0)
    return [
        each
        for (region, mwh), amount in zip(moved.items(), cents, strict=True)
        for each in entry(slot.span, region, "deviation", amount, mwh, price)
    ]


def _less(due_mwh: ByName, slot: Slot, entries: Iterable[Entry]) -> ByName:
    lacking = defaultdict(float, due_mwh)
    for each in entries:
        lacking[each.region] -= share_in(each, *slot.span) * each.mwh
    return dict(lacking)
