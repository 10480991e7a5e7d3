"""A day's ledger, by the rules that the coordinator books with."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from tieline.coordinator.ledger.corrections import cut_entries, deviation_entries
from tieline.coordinator.ledger.payments import slot_prices_per_mwh
from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.ledger.slots import Slot
from tieline.coordinator.ledger.trades import round_entries
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.ledger.entries import by_span, slot_spans
from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Booked, Cause, Entry
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.wire import digest


class DayLedger:
    def __init__(self, agreed: Interconnection) -> None:
        self._agreed, self._bookings = agreed, 0
        self._price_per_mwh = np.full(agreed.horizon.slots, np.nan)  # of each slot's last round
        self.entries: list[Booked] = []

    def book_round(self, name: str, part: Interconnection, result: RoundResult) -> RoundResult:
        """`part` has the slots of the round. The result is settled again if it takes earlier help back."""
        held = by_span(self.entries, slot_spans(part.horizon))
        helped = {
            region: slots
            for region in (result.base.shortfall_mw if result.base else ())
            if (slots := [n for n, own in enumerate(held, 1) if _emergency_cents(own)[region] > 0])
        }
        if helped:
            result = result.model_copy(update={"helped_slots": helped})
            result = result.model_copy(update={"settlement": settle(part, result)})
        traded = {slot for slot, own in enumerate(held) if any(each.mwh for each in own)}
        self._post("round", round_entries(part, result, traded), part.horizon.start, name)
        if result.committed or all(answer.accepted for answer in result.confirmations.values()):
            prices = slot_prices_per_mwh(part, result).round(6)
            is_known = ~np.isnan(prices)
            self._price_per_mwh[self._agreed.horizon.slots_at(part.horizon)[is_known]] = prices[is_known]
        return result

    def close(self, in_force: Schedule, metered: Schedule) -> float:
        """Books what the rounds left over, and the deviations. It gives the MWh of those that are exports."""
        agreed, terms, spans = self._agreed, Terms(self._agreed), slot_spans(self._agreed.horizon)
        cuts, deviations, deviation_mwh = list[Entry](), list[Entry](), 0.0
        for number, (span, held) in enumerate(zip(spans, by_span(self.entries, spans), strict=True)):
            price = float(self._price_per_mwh[number])
            slot = Slot(
                *span,
                terms,
                terms,
                {tie: mw[number] for tie, mw in in_force.flow_mw.items()},
                is_past=True,
                round_price_per_mwh=None if np.isnan(price) else price,
                readings_mw={
                    tie.id: dict.fromkeys((tie.from_region, tie.to_region), metered.flow_mw[tie.id][number])
                    for tie in (agreed.ties if metered is not in_force else ())
                },
            )
            cuts += cut_entries(slot, held)
            deviations += deviation_entries(slot, held)
            deviation_mwh += sum(max(mwh, 0.0) for mwh in slot.deviation_mwh.values())
        self._post("terms", cuts, agreed.horizon.end)
        self._post("meters", deviations, agreed.horizon.end)
        return deviation_mwh

    def _post(self, cause: Cause, entries: Iterable[Entry], at: datetime, round: str | None = None) -> None:
        self._bookings += 1
        booking = {
            "booking": digest([self._agreed.horizon.labels()[0], self._bookings])[:32],
            "number": self._bookings,
            "cause": cause,
            "round": round,
            "booked_at": at,
            "currency": self._agreed.currency,
        }
        self.entries += [Booked.model_validate(booking | dict(each)) for each in entries]


def _emergency_cents(entries: Iterable[Entry]) -> Counter[str]:
    cents = Counter[str]()
    for each in entries:
        if each.kind == "emergency":
            cents[each.region] += each.amount_cents
    return cents
