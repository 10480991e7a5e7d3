"""Rechecks the ledger's rules from the coordinator's database."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from tieline.coordinator.ledger.offered import offered_cost
from tieline.coordinator.ledger.refunds import refunds
from tieline.coordinator.ledger.trades import round_entries
from tieline.coordinator.rounds.emergency import slot_mask
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.ledger.slots import HeldSlot, SlotReader
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.ledger.checks import check
from tieline.shared.ledger.entries import share_in
from tieline.shared.ledger.money import money
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Booked, Entry
from tieline.shared.offers.registry import parse_offer
from tieline.shared.storage.audit import Audit
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW

GRACE = timedelta(minutes=2)  # in which a running service books a slot that has begun
ROUNDING_CENTS = 2  # another machine's arithmetic may round each part of a payment the other way
# On an offer's edge, a solver's tolerance on each flow and angle moves its cost.
REPRICED_SHARE, REPRICED_PER_VALUE = 0.005, 0.1
_HELP = ("buy-back", "emergency")
_REFUNDS = ("refund", "rent-refund", "adjustment-refund", "remainder")


def check_rules(audit: Audit, store: CoordinatorStore, start: datetime, end: datetime, now: datetime) -> None:
    balance, energy, refunded, priced, count = list[str](), list[str](), list[str](), list[str](), 0
    for low, high in store.ledger.in_parts(start, end):
        entries = store.ledger.entries(low, high)
        balance += _balance_faults(entries)
        priced += _price_faults(entries)
    for slots in SlotReader(store).in_parts(start, end, now - GRACE):
        for held in slots:
            if not held.is_frozen:
                count += 1
                energy += _energy_faults(held)
                refunded += _refund_faults(held)
    check(audit, "in every slot the amounts sum to zero", iter(balance))
    check(
        audit,
        "each amount for energy is its MWh at its price, and a slot's deviations have one",
        iter(priced),
    )
    check(
        audit,
        f"in {count} slots, each region's energy is what is in force beyond its contract, or was metered",
        iter(energy),
    )
    check(audit, "what was cut is refunded as it was paid", iter(refunded))


def check_round(audit: Audit, store: CoordinatorStore, agreed: Interconnection, result: RoundResult) -> None:
    """That a round's entries follow from its result."""
    held = store.ledger.entries_of_round(audit.subject.round)
    if result.shadow:
        check(audit, "in shadow mode it has booked nothing", (f"it has an entry of {e.kind}" for e in held))
    elif result.committed and not any(each.migrated for each in held) and _is_of_the_ledger(result):
        due = _sums(list(round_entries(agreed, result)))
        with_cuts = {(each.start, each.region) for each in held if each.kind in _REFUNDS}
        stated = _sums([each for each in held if each.kind not in _REFUNDS])
        faults = (
            f"the {kind} of region {region} at {local(time)} does not follow from the round"
            for time, region, kind in sorted(due.keys() | stated.keys())
            if abs(due[time, region, kind] - stated[time, region, kind]) > ROUNDING_CENTS
            and not (
                kind == "rent" and (time, region) in with_cuts
            )  # which also holds that of a new contract
        )
        check(audit, "its entries in the ledger follow from its prices and offers", faults)


def check_offered_costs(audit: Audit, agreed: Interconnection, result: RoundResult) -> None:
    """Prices the schedule and the base again in the signed offers, since payments rest on those costs."""
    stated = []
    if result.status == "traded" and result.clearing:
        stated.append(("schedule", result.clearing.schedule, result.clearing.offered_cost))
    if result.base and result.base.kind == "cleared":
        stated.append(("base", result.base.schedule, result.base.offered_cost))
    faults = []
    for name, schedule, costs in stated if _is_of_the_ledger(result) else ():
        for region in result.committed:
            evidence, part = audit.evidence[region], agreed.part(schedule, region)
            # The same part may have been accepted for two commitments.
            is_second = region in (result.recommitted if name == "schedule" else result.recommitted_in_base)
            accepted = (evidence.offers[e.offer] for e, _ in evidence.accepted if e.schedule == part)
            offers = (parse_offer(body.content()) for body in accepted)
            if (offer := next((o for o in offers if (o.lump_cost is not None) == is_second), None)) is None:
                faults.append(f"region {region} accepted the {name} for another commitment")
                continue
            at_edges = bool(name == "schedule" and result.clearing and result.clearing.at_edges)
            again = offered_cost(offer, agreed, schedule, None, at_edges)
            if offer.lump_cost is not None:
                again += min(offer.lump_cost, result.covered_lump_cost(region, name == "base")) / len(again)
            if short := result.base and result.base.short_slots.get(region):  # nothing is paid by those slots
                again = np.where(slot_mask(short, len(again)), costs.get(region, 0.0), again)
            values = sum(map(len, [*part.flow_mw.values(), *part.angle_rad[region].values()]))
            allowed = 1 + REPRICED_SHARE * np.abs(again).sum() + values * REPRICED_PER_VALUE
            if abs(sum(costs.get(region, ())) - again.sum()) > allowed:
                faults.append(
                    f"the offer of region {region} asks {again.sum():.2f} for the {name}, unlike the result"
                )
    if stated and _is_of_the_ledger(result):
        audit.check("the costs that it pays by are those of the signed offers", faults)


def _is_of_the_ledger(result: RoundResult) -> bool:
    return any(own.format > 1 for own in result.settlement.values())


def _sums(entries: Sequence[Entry]) -> Counter[tuple[datetime, str, str]]:
    sums = Counter[tuple[datetime, str, str]]()
    for each in entries:
        sums[each.start, each.region, "help" if each.kind in _HELP else each.kind] += each.amount_cents
    return sums


def _balance_faults(entries: Sequence[Booked]) -> Iterator[str]:
    by_slot = Counter[datetime]()
    for each in entries:
        by_slot[each.start] += each.amount_cents
    for start, cents in by_slot.items():
        if cents:
            yield f"the amounts at {local(start)} sum to {money(cents)}"


def _price_faults(entries: Sequence[Booked]) -> Iterator[str]:
    prices = defaultdict[tuple[datetime, str], set[float | None]](set)
    for each in entries:
        if each.kind == "deviation":
            prices[each.start, each.booking].add(each.price)
        # Both the MWh and the price are given to six places.
        slack_cents = ROUNDING_CENTS + 1e-4 * (abs(each.mwh) + abs(each.price or 0))
        if each.price is not None and abs(100 * each.mwh * each.price - each.amount_cents) > slack_cents:
            yield (
                f"the {each.kind} of region {each.region} at {local(each.start)} is not its MWh at its price"
            )
    for (start, _), found in prices.items():
        if len(found - {None}) > 1:
            yield f"the deviations at {local(start)} have more than one price"


def _energy_faults(held: HeldSlot) -> Iterator[str]:
    slot = held.slot
    booked, deviated = defaultdict[str, float](float), defaultdict[str, float](float)
    for each in held.entries:
        (deviated if each.kind == "deviation" else booked)[each.region] += (
            share_in(each, *slot.span) * each.mwh
        )
    allowed_mwh = 2 * CONTRACT_TOLERANCE_MW * slot.hours

    def misses(due: dict[str, float], found: dict[str, float], what: str) -> list[str]:
        return [
            f"at {local(slot.start)} region {region} has entries for {found.get(region, 0):z.3f} MWh, and"
            f" {due.get(region, 0):z.3f} MWh {what}"
            for region in sorted(due.keys() | found.keys())
            if abs(due.get(region, 0) - found.get(region, 0)) > allowed_mwh
        ]

    # Until a round or the clock settles what an outage cuts, the entries stay as they were before it.
    if not (held.is_exempt or slot.awaits_round):
        cut = " and can be carried" if slot.is_overloaded else ""
        yield from misses(slot.beyond_contract_mwh, booked, f"are in force beyond its contract{cut}")
    if slot.price_per_mwh is not None:
        yield from misses(slot.deviation_mwh, deviated, "were metered beyond what is in force")


def _refund_faults(held: HeldSlot) -> Iterator[str]:
    """Works each booking's refunds out again, from the entries before it."""
    slot = held.slot
    for booking, number in {(each.booking, each.number) for each in held.entries if each.kind == "refund"}:
        own = [each for each in held.entries if each.booking == booking and each.kind in _REFUNDS]
        if any((each.start, each.end) != slot.span for each in own):
            continue  # the slots have been cut differently since
        change_mwh = defaultdict[str, float](float)
        for each in own:
            change_mwh[each.region] += each.mwh
        price = next((each.price for each in own if each.kind == "remainder"), None)
        earlier = [each for each in held.entries if each.number < number]
        due, stated = (
            _sums([e for e in refunds(slot.span, earlier, change_mwh, price) if e.kind in _REFUNDS]),
            _sums(own),
        )
        for key in sorted(due.keys() | stated.keys()):
            if abs(due[key] - stated[key]) > 2 * ROUNDING_CENTS * len(own):
                yield (
                    f"booking {number} does not give region {key[1]} its {key[2]} at"
                    f" {local(key[0])} as it was paid"
                )
