"""Takes energy back out of a slot, as it was paid and the newest trade first."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from tieline.coordinator.ledger.cents import divided, rounded
from tieline.shared.ledger.entries import entry, share_in
from tieline.shared.messages.ledger import Booked, Entry, EntryKind

DUST_MW = 0.002  # a solver's noise, which is no trade
_ADJUSTMENTS, _RENTS = ("adjustment", "adjustment-refund"), ("rent", "wheeling", "rent-refund")


@dataclass
class _Trade:
    """What is left of one booking in a slot, by region."""

    booking: str
    mwh: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    energy_cents: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    rent_cents: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    adjustment_cents: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, each: Entry, share: float = 1.0) -> None:
        cents = self.energy_cents
        if each.kind in _ADJUSTMENTS or each.kind in _RENTS:
            cents = self.adjustment_cents if each.kind in _ADJUSTMENTS else self.rent_cents
        self.mwh[each.region] += share * each.mwh
        cents[each.region] += share * each.amount_cents


def refunds(
    span: tuple[datetime, datetime],
    held: Iterable[Booked],
    change_mwh: Mapping[str, float],
    price_per_mwh: float | None,
) -> list[Entry]:
    """Entries that change each region's energy by `change_mwh`, and whose amounts sum to zero.

    What undoes no trade is settled at `price_per_mwh`.
    """
    dust_mwh = DUST_MW * (span[1] - span[0]).total_seconds() / 3600
    left_mwh, entries, held = dict(change_mwh), list[Entry](), list(held)
    trades = _trades(span, held)
    refunded = _trades(span, (each for each in held if each.refunds)).values()
    # First what was refunded and now holds again. Then the trades between those who are cut. Last, chains of
    # trades that pass through others.
    for is_paired, candidates in ((True, refunded), (True, trades.values()), (False, trades.values())):
        for trade in candidates:
            traded = {region: mwh for region, mwh in trade.mwh.items() if abs(mwh) > dust_mwh}
            cut = {r: _share_cut(mwh, left_mwh.get(r, 0.0), dust_mwh) for r, mwh in traded.items()}
            cut = _paired(cut, traded, dust_mwh) if is_paired else cut
            if any(cut.values()):
                left_mwh |= {r: left_mwh[r] + share * traded[r] for r, share in cut.items() if share}
                for each in (undone := _undone(span, trade, cut)):
                    trades[trade.booking].add(each)
                entries += undone
    for region, mwh in left_mwh.items():
        if abs(mwh) > dust_mwh:
            entries += entry(
                span, region, "remainder", round(100 * mwh * (price_per_mwh or 0)), mwh, price_per_mwh
            )
    # The sellers' and the buyers' prices differ by the rent on what is cut, which those share.
    moved = [each for each in entries if each.mwh]
    if moved and (rent_cents := -sum(each.amount_cents for each in entries)):
        for each, cents in zip(moved, divided(rent_cents, [abs(e.mwh) for e in moved]), strict=True):
            kind: EntryKind = "rent-refund" if each.refunds else "rent"
            entries += entry(span, each.region, kind, cents, refunds=each.refunds)
    return _merged(entries)


def _trades(span: tuple[datetime, datetime], held: Iterable[Booked]) -> dict[str, _Trade]:
    """By booking, the newest first."""
    trades: dict[str, _Trade] = {}
    for each in sorted(held, key=lambda each: (each.number, each.booking)):
        if each.kind == "deviation" or not (share := share_in(each, *span)):
            continue
        booking = each.refunds or each.booking
        trades.setdefault(booking, _Trade(booking)).add(each, share)
    return dict(reversed(trades.items()))


def _share_cut(traded_mwh: float, change_mwh: float, dust_mwh: float) -> float:
    cut_mwh = -change_mwh * np.sign(traded_mwh)
    if cut_mwh <= dust_mwh:
        return 0.0
    return 1.0 if cut_mwh >= abs(traded_mwh) - dust_mwh else float(cut_mwh / abs(traded_mwh))


def _paired(cut: dict[str, float], traded_mwh: Mapping[str, float], dust_mwh: float) -> dict[str, float]:
    """No more of the sellers' energy than of the buyers', nor less."""
    sold, bought = (
        sum(share * abs(traded_mwh[r]) for r, share in cut.items() if side * traded_mwh[r] > 0)
        for side in (1, -1)
    )
    if abs(sold - bought) <= dust_mwh:
        return cut
    return {
        r: share and share * min(sold, bought) / (sold if traded_mwh[r] > 0 else bought)
        for r, share in cut.items()
    }


def _undone(span: tuple[datetime, datetime], trade: _Trade, cut: Mapping[str, float]) -> list[Entry]:
    """`cut` is the share of its energy that each region which traded gives back."""
    entries: list[Entry] = []
    # As far as all of the trade is undone, so are its rents, and the amounts of those that only carried it.
    of_all, booking = min(cut.values()), trade.booking
    for region, mwh in trade.mwh.items():
        share = cut.get(region, of_all)
        cents, price = (
            trade.energy_cents[region],
            trade.energy_cents[region] / 100 / mwh if region in cut else None,
        )
        entries += entry(span, region, "refund", round(-share * cents), -share * mwh, price, booking)
        entries += entry(
            span, region, "rent-refund", round(-of_all * trade.rent_cents[region]), refunds=booking
        )
    if adjusted := trade.adjustment_cents:
        share = float(np.average(list(cut.values()), weights=[abs(trade.mwh[region]) for region in cut]))
        back_cents = rounded([-share * cents for cents in adjusted.values()], 0)
        for region, cents in zip(adjusted, back_cents, strict=True):
            entries += entry(span, region, "adjustment-refund", cents, refunds=booking)
    return entries


def _merged(entries: list[Entry]) -> list[Entry]:
    """One entry for each region, kind and refunded booking."""
    alike: dict[tuple[str, str, str | None], Entry] = {}
    for each in entries:
        if earlier := alike.get(key := (each.region, each.kind, each.refunds)):
            sums = {
                "amount_cents": earlier.amount_cents + each.amount_cents,
                "mwh": round(earlier.mwh + each.mwh, 6),
            }
            each = earlier.model_copy(
                update=sums | {"price": each.price if earlier.price is None else earlier.price}
            )
        alike[key] = each
    return [each for each in alike.values() if each.mwh or each.amount_cents]
