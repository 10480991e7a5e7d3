"""How a round ended, in sentences."""

import numpy as np

from tieline.coordinator.rounds.result import Base, RoundResult
from tieline.shared.ledger.money import money
from tieline.shared.wording import slot_ranges

_OWNERS = {"tie": "Tie", "group": "Group", "offer": "Region", "cap": "Region", "manual": "Order"}


def verdict(result: RoundResult) -> list[str]:
    stays = "stays at the reference" if result.base is None else "is absent, and keeps what was agreed"
    held = stays if result.committed else "took no part"
    lines = [*(f"Region {region} {held}: {reason}" for region, reason in result.absent.items())]
    lines += warnings(result)
    if result.status == "failed":
        return [*lines, f"There is no schedule: {result.reason}"]
    if result.status == "reference":
        return [*lines, f"Nothing was traded: {result.reason}"]
    if result.status == "base":
        return [*lines, f"Nothing was traded, and the base stands: {result.reason}"]
    count = len(result.exchanges)
    lines.append(
        f"Every region taking part confirmed the schedule, after {count} exchange{'s' * (count > 1)}."
    )
    if result.recommitted:
        lines.append(f"These regions run other units than they would alone: {', '.join(result.recommitted)}.")
    elif count > 1 and not result.exchanges[-1].adopted:
        lines.append(f"The last exchange changed nothing: {result.exchanges[-1].note}.")
    if result.confirmed_saving is not None and result.price_bands:
        lines.append(
            f"Saving over {base_name(result.base)}: at least {result.confirmed_saving:,.2f}. "
            "That is a floor, since the regions confirm their costs in price bands."
        )
    elif result.confirmed_saving is not None:
        lines.append(
            f"Saving over {base_name(result.base)}: {result.confirmed_saving:,.2f} confirmed, "
            f"{result.promised_saving:,.2f} promised."
        )
    if result.gap_bound is not None:
        lines.append(f"No schedule saves more than {result.gap_bound:,.2f} beyond this one.")
    return lines


def gains(result: RoundResult) -> list[str]:
    lines = []
    for region, own in result.settlement.items():
        paid = sum(own.payment_cents)
        gain, payment, cost = (
            money(cents, grouped=True)
            for cents in (sum(own.gain_cents), abs(paid), sum(own.cost_change_cents))
        )
        verb = "pays" if paid < 0 else "receives"
        lines.append(f"Region {region} gains {gain}: it {verb} {payment}, and its cost changes by {cost}.")
    return lines


def base_name(base: Base | None) -> str:
    if base is None:
        return "the reference"
    return "the base" if base.kind == "cleared" else "the schedule in force"


def warnings(result: RoundResult) -> list[str]:
    """What an operator must know besides the outcome and who was absent."""
    lines = [
        f"Region {region} keeps its contracts: its AC flows depend on the grid of an absent region."
        for region in result.keep_contracts
    ]
    lines += [
        f"Region {region} fails to deliver {_extent(mw)}, {_direction(mw)}. A neighbour cannot do without"
        " that, so it is taken out of what was agreed."
        for region, mw in result.withdrawn_mw.items()
        if any(mw)
    ]
    if result.shadow:
        lines.append("This is shadow mode: nothing comes into force, and nothing is owed.")
    if result.base:
        lines += _departures(result.base)
    if result.status == "traded" and result.clearing and (inexact := result.clearing.inexact_slots):
        where = slot_ranges(slot - 1 for slot in inexact)
        lines.append(f"The solver missed its tolerance in {where}, so the prices there are approximate.")
    return lines


def _departures(base: Base) -> list[str]:
    blocked = {slot - 1 for cause in base.causes for slot in cause.slots}
    return [
        *(
            f"Region {region} cannot get by without help in {slot_ranges(slot - 1 for slot in slots)}."
            for region, slots in base.short_slots.items()
        ),
        *(
            f"Region {region} stays in trouble in {slot_ranges(slot - 1 for slot in answer.short_slots)}."
            for region, answer in base.confirmations.items()
            if answer.short_slots
        ),
        *(
            f"Region {region} can no longer deliver the schedule that stood, so that was read as contracts."
            for region in base.stale
        ),
        *(
            f"{_OWNERS[cause.kind]} {cause.owner} cannot carry the contracts"
            f" in {slot_ranges(slot - 1 for slot in cause.slots)}: {cause.limit} binds."
            for cause in base.causes
        ),
        *(
            f"Region {region} takes back {_extent(mw)}, to keep within its own cap."
            if region in base.capped
            else f"Region {region} cannot keep its contract: a shortfall of {_extent(mw)}, {_direction(mw)}."
            for region, mw in _in_slots(base.shortfall_mw, blocked, False).items()
        ),
        *(
            f"Region {region} helps with {_extent(mw)}."
            for region, mw in _in_slots(base.help_mw, blocked, False).items()
        ),
        *(
            f"So region {region} exports {way} than its contract, by {_extent(mw)}."
            for way, departures in (("less", base.shortfall_mw), ("more", base.help_mw))
            for region, mw in _in_slots(departures, blocked, True).items()
        ),
        *(
            f"Tie {tie} cannot keep its contract: it departs by {_extent(mw)}."
            for tie, mw in base.dc_shortfall_mw.items()
        ),
    ]


def _in_slots(by_region: dict[str, list[float]], slots: set[int], inside: bool) -> dict[str, list[float]]:
    kept = {
        region: [mw * ((slot in slots) == inside) for slot, mw in enumerate(series)]
        for region, series in by_region.items()
    }
    return {region: series for region, series in kept.items() if any(series)}


def _extent(mw: list[float]) -> str:
    slots = np.flatnonzero(mw).tolist()
    sizes_mw = np.abs(mw)[slots].round(2)
    return f"{'up to ' * (len(set(sizes_mw)) > 1)}{sizes_mw.max():,.2f} MW in {slot_ranges(slots)}"


def _direction(short_mw: list[float]) -> str:
    if min(short_mw) >= 0:
        return "where it has too little power"
    return "where it has too much power" if max(short_mw) <= 0 else "with too much power or too little"
