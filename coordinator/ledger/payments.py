"""What a round pays. It follows from the offers and the terms: no figure of a confirmation is read here.

Arrays are regions × slots, over the regions that the round commits.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tieline.coordinator.clearing.result import Clearing
from tieline.coordinator.ledger.cents import Cents, divided, over_slots, rounded
from tieline.coordinator.ledger.costs import tie_cost
from tieline.coordinator.ledger.value import own_price_per_mwh, values
from tieline.coordinator.rounds.emergency import slot_mask
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.rounds.standing import net_export_mw
from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule


@dataclass(frozen=True)
class Payments:
    regions: list[str]
    traded_mwh: Floats  # net export beyond the base
    price_per_mwh: Floats  # of that
    energy_cents: Cents  # the change from the base, at the prices of its ties and of the angles between them
    rent_cents: Cents
    adjustment_cents: Cents
    help_mwh: Floats  # net export of the base beyond what stood before
    help_cents: Cents
    emergency_mwh: Floats  # the parts of those that do more than take a trade back, for a region in trouble
    emergency_cents: Cents


def payments(interconnection: Interconnection, result: RoundResult) -> Payments | None:
    """None if the round commits nobody."""
    regions, base, schedule = result.committed, base_schedule(interconnection, result), result.schedule
    if not regions or base is None or schedule is None:
        return None
    traded_mwh = interconnection.horizon.slot_hours * np.array(
        [
            net_export_mw(interconnection, schedule, r) - net_export_mw(interconnection, base, r)
            for r in regions
        ]
    )
    price = np.zeros(traded_mwh.shape)
    energy, rent, adjustment = np.zeros((3, *traded_mwh.shape), np.int64)
    if result.status == "traded" and (clearing := result.clearing):
        price = np.array([own_price_per_mwh(interconnection, clearing, base, r) for r in regions])
        energy, rent = trade_cents(interconnection, clearing, base, regions)
        cost = np.rint(100 * _offered_change(interconnection, result, clearing, base)).astype(np.int64)
        # What an offer asks there holds the prices of a shortfall, so it shows neither gain nor loss.
        cost = np.where(_is_short(interconnection, result), energy + rent, cost)
        shares = [interconnection.saving_shares.get(region) for region in regions]
        adjustment = adjustment_cents(energy + rent - cost, shares)
    helped = _help(interconnection, result, base)
    return Payments(regions, traded_mwh, np.nan_to_num(price), energy, rent, adjustment, *helped)


def offered_gain_cents(interconnection: Interconnection, result: RoundResult) -> dict[str, int]:
    """Of a trade, by region: its payment, less the cost on which payments rest."""
    paid, base = payments(interconnection, result), base_schedule(interconnection, result)
    assert paid and base and result.clearing
    cost = np.rint(100 * _offered_change(interconnection, result, result.clearing, base))
    gain = np.where(_is_short(interconnection, result), 0, paid.energy_cents + paid.rent_cents - cost)
    return dict(
        zip(paid.regions, (gain + paid.adjustment_cents).sum(axis=1).astype(int).tolist(), strict=True)
    )


def base_schedule(interconnection: Interconnection, result: RoundResult) -> Schedule | None:
    return result.base.schedule if result.base else interconnection.reference


def slot_prices_per_mwh(interconnection: Interconnection, result: RoundResult) -> Floats:
    """One a slot: the mean of the regions' prices. NaN where the round gives none."""
    clearing, base = result.clearing, base_schedule(interconnection, result)
    if clearing is None or base is None or not clearing.islands:
        return np.full(interconnection.horizon.slots, np.nan)
    own = [own_price_per_mwh(interconnection, clearing, base, region) for region in clearing.prices]
    return np.ma.masked_invalid(own).mean(axis=0).filled(np.nan)


def trade_cents(
    interconnection: Interconnection, clearing: Clearing, base: Schedule, regions: list[str]
) -> tuple[Cents, Cents]:
    """The energy and the congestion rent."""
    energy, rent = (
        100 * np.array([part[region] for region in regions])
        for part in values(interconnection, clearing, base)
    )
    energy_cents = np.rint(energy).astype(np.int64)
    rent_cents = [
        rounded(each, -int(paid)) for each, paid in zip(rent.T, energy_cents.sum(axis=0), strict=True)
    ]
    return energy_cents, np.array(rent_cents).T


def adjustment_cents(gain: Cents, shares: list[float | None]) -> Cents:
    """Brings the gains over the horizon to the agreed shares or, with none, makes every loser whole.

    Nobody gives more than its gain for that, should the offers show no saving in all.
    """
    total = gain.sum(axis=1)
    saving = int(total.sum())
    if any(share is not None for share in shares):
        wanted = divided(saving, [share or 0.0 for share in shares])
    else:
        wanted = divided(saving, np.maximum(total if saving >= 0 else -total, 0))
    return over_slots(wanted - total, np.maximum(gain.sum(axis=0), 0))


def _offered_change(
    interconnection: Interconnection, result: RoundResult, clearing: Clearing, base: Schedule
) -> Floats:
    """From the base to the schedule, with each region's half of its DC ties' costs."""
    regions, slots = result.committed, interconnection.horizon.slots
    ties = [
        tie_cost(interconnection, clearing.schedule, r) - tie_cost(interconnection, base, r) for r in regions
    ]
    in_base = _rows(result.base.offered_cost if result.base else {}, regions, slots)
    return _rows(clearing.offered_cost, regions, slots) - in_base + ties


def _is_short(interconnection: Interconnection, result: RoundResult) -> Mask:
    slots = result.base.short_slots if result.base else {}
    return np.array([slot_mask(slots.get(r, []), interconnection.horizon.slots) for r in result.committed])


def _help(
    interconnection: Interconnection, result: RoundResult, schedule: Schedule
) -> tuple[Floats, Cents, Floats, Cents]:
    """Those that fall short buy what they lack, at each helper's price and for no less than it offered.

    What a region in trouble takes beyond its own exchange back is at the terms' price. That part comes last.
    """
    regions, horizon, base = result.committed, interconnection.horizon, result.base
    cents = np.zeros((len(regions), horizon.slots), np.int64)
    if base is None:
        return np.zeros(cents.shape), cents, np.zeros(cents.shape), cents
    short_mwh, help_mwh = (
        horizon.slot_hours * _rows(mw, regions, horizon.slots) for mw in (base.shortfall_mw, base.help_mw)
    )
    is_cut = np.isin(np.arange(1, horizon.slots + 1), result.cut_slots)  # and refunded instead
    is_due = short_mwh.any(axis=0) & help_mwh.any(axis=0) & ~is_cut
    offered = _rows(base.offered_cost, regions, horizon.slots)
    offered -= _rows(base.offered_before, regions, horizon.slots)
    is_short, terms, dear_cents = _is_short(interconnection, result), interconnection.ledger, cents.copy()
    export_mwh = horizon.slot_hours * np.array([net_export_mw(interconnection, schedule, r) for r in regions])
    needed_mwh = is_short * is_due * (-export_mwh).clip(np.minimum(short_mwh, 0), np.maximum(short_mwh, 0))
    needed_mwh[np.array([slot_mask(base.winding_down.get(r, []), horizon.slots) for r in regions])] = 0.0
    # Help that is taken back costs what it earned, or it would pay to promise it and then fail.
    has_helped = [slot_mask(result.helped_slots.get(region, []), horizon.slots) for region in regions]
    needed_mwh = np.where(has_helped, short_mwh * is_due, needed_mwh)
    all_mwh = np.abs(short_mwh).sum(axis=0)
    share = (np.abs(needed_mwh).sum(axis=0) / np.where(all_mwh > 0, all_mwh, 1.0)).round(6)
    for row, region in enumerate(regions):
        amount = np.where(is_short[row], np.nan, offered[row])
        if result.clearing and region in result.clearing.islands:
            price = own_price_per_mwh(interconnection, result.clearing, schedule, region)
            amount = np.fmax(amount, price * help_mwh[row])
        amount, helps = np.nan_to_num(amount), is_due & (help_mwh[row] != 0)
        dear = np.maximum(terms.help_factor * amount, terms.help_floor_per_mwh * np.abs(help_mwh[row]))
        cents[row], dear_cents[row] = np.rint(100 * helps * np.array([(1 - share) * amount, share * dear]))
    for slot in np.flatnonzero(is_due):
        for part, mwh in ((cents, short_mwh - needed_mwh), (dear_cents, needed_mwh)):
            if due := -int(part[:, slot].sum()):
                part[:, slot] += divided(due, np.abs(mwh[:, slot]))
    return (help_mwh - short_mwh) * is_due, cents + dear_cents, share * help_mwh - needed_mwh, dear_cents


def _rows(by_region: Mapping[str, list[float]], regions: list[str], slots: int) -> Floats:
    return np.array([by_region.get(region, [0.0] * slots) for region in regions], float)
