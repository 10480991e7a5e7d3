"""What rounds in shadow mode would have done. Each starts from the contracts, so a slot's last one counts."""

from datetime import datetime

from tieline.shared.controls.views import ShadowReport, ShadowSlot, WouldGet
from tieline.shared.storage.store import Store
from tieline.shared.timeline.layers import pieces, slot_length


def shadow_report(store: Store, start: datetime, end: datetime) -> ShadowReport:
    """Of the slots that start in the range."""
    rounds, slots, totals = store.controls.shadow_rounds(start, end), [], dict[str, WouldGet]()
    wide = [time for each in rounds for time in (each.horizon.start, each.horizon.end)]
    for piece in pieces(rounds, min(wide), max(wide)) if rounds else ():
        if not start <= piece.start < end:
            continue
        own, slot = piece.layer, piece.slot
        share = (piece.end - piece.start) / slot_length(own.horizon)
        regions = {
            region: WouldGet(
                payment_cents=round(share * cents[slot]),
                gain_cents=round(share * own.gain_cents[region][slot]),
            )
            for region, cents in own.payment_cents.items()
        }
        flow_mw = {tie: mw[slot] for tie, mw in own.flow_mw.items()}
        slots.append(
            ShadowSlot(start=piece.start, end=piece.end, round=own.round, flow_mw=flow_mw, regions=regions)
        )
        for region, amounts in regions.items():
            before = totals.get(region, WouldGet())
            totals[region] = WouldGet(**{name: cents + getattr(before, name) for name, cents in amounts})
    currency = " and ".join(sorted({each.currency for each in rounds if each.currency})) or None
    return ShadowReport(currency=currency, slots=slots, totals=totals)
