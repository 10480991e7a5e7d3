"""Freezes a period, and gives each region its invoice."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from tieline.coordinator.ledger.corrections import unbooked_deviation_mwh
from tieline.coordinator.ledger.transfers import transfers
from tieline.coordinator.server.ledger.bookkeeper import Bookkeeper
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.ledger.documents import Documents
from tieline.shared.ledger.entries import entries_digest, totals_cents
from tieline.shared.ledger.periods import next_period
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Booked, CloseRequest, Closing, Invoice, Missing, Period
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock


@dataclass
class _Survey:
    """What the slots of a period lack, each with the starts of the slots concerned."""

    agreed: Interconnection  # the last slot's
    regions: dict[str, None] = field(default_factory=dict)
    unread: dict[tuple[str, str], list[datetime]] = field(default_factory=dict)  # by region and tie
    disputed: dict[str, list[datetime]] = field(default_factory=dict)  # by tie
    unpriced: list[datetime] = field(default_factory=list)


@dataclass(frozen=True)
class Closer:
    store: CoordinatorStore
    documents: Documents
    bookkeeper: Bookkeeper
    standing: Interconnection  # its terms hold for a period with no horizon

    def close(self, request: CloseRequest) -> Closing:
        """It closes nothing if something is missing that must not be. Raises Refusal."""
        ledger, now = self.store.ledger, clock.now()
        with self.store.transaction():
            next_period(ledger, request, now)  # before anything is booked
            self.bookkeeper.bring_up_to_date(request.start, request.end, is_final=not request.check)
            period = next_period(ledger, request, now)
            entries, survey = ledger.entries_of_period(period), self._survey(period)
            totals = dict.fromkeys(survey.regions, 0) | totals_cents(entries)
            own = {region: [each for each in entries if each.region == region] for region in totals}
            digests = {region: entries_digest(own[region]) for region in totals}
            deadline = period.end + timedelta(days=survey.agreed.ledger.countersign_days)
            unsigned = list(self._unsigned(period, digests, deadline, now))
            faults = list(self._faults(period, entries, totals, now))
            is_accepted = not unsigned or (now >= deadline and (request.anyway or not any(_gaps(survey))))
            closing = Closing(
                period=period,
                closed=is_accepted and not (faults or request.check),
                can_close=is_accepted and not faults,
                currency=next((each.currency for each in entries if each.currency), survey.agreed.currency),
                missing=[*faults, *_gaps(survey), *unsigned],
                totals_cents=totals,
                transfers=[] if sum(totals.values()) else transfers(totals),
                countersign_by=deadline,
            )
            if closing.closed:
                self._invoice(closing, digests, {each.region for each in unsigned})
        return closing

    def _invoice(self, closing: Closing, digests: dict[str, str], unsigned: set[str | None]) -> None:
        for region, cents in closing.totals_cents.items():
            invoice = Invoice(
                region=region,
                period=closing.period,
                currency=closing.currency,
                entries=digests[region],
                total_cents=cents,
                countersigned=region not in unsigned,
                transfers=[each for each in closing.transfers if region in (each.payer, each.payee)],
            )
            self.documents.issue(invoice)
        self.store.slots.replace_disputes(closing.period.opened, closing.period.end, [])

    def _survey(self, period: Period) -> _Survey:
        survey = _Survey(self.standing)
        for slots in self.bookkeeper.slots(period.start, period.end):
            for held in slots:
                slot, survey.agreed = held.slot, held.slot.terms.agreed
                survey.regions |= dict.fromkeys(survey.agreed.region_ids)
                if held.is_frozen or slot.start < period.start:
                    continue
                for key in slot.unread():
                    survey.unread.setdefault(key, []).append(slot.start)
                for dispute in slot.disputes():
                    survey.disputed.setdefault(dispute.tie, []).append(slot.start)
                if unbooked_deviation_mwh(slot, held.entries):
                    survey.unpriced.append(slot.start)
        return survey

    def _faults(
        self, period: Period, entries: Sequence[Booked], totals: dict[str, int], now: datetime
    ) -> Iterator[Missing]:
        if period.end > now:
            yield Missing(code="not-over", text=f"The period is not over until {local(period.end)}.")
        if not totals:
            yield Missing(
                code="empty",
                text=f"No horizon and no entry lies from {Span(start=period.start, end=period.end)}.",
            )
        by_slot = Counter[datetime]()
        for each in entries:
            by_slot[each.start] += each.amount_cents
        if unbalanced := [start for start, cents in by_slot.items() if cents]:
            text = f"A restore has lost entries of {_slots(unbalanced)}. Every region must be reached first."
            yield Missing(code="incomplete", text=text)
        if len(currencies := sorted({each.currency for each in entries if each.currency})) > 1:
            text = (
                f"The entries are in {' and '.join(currencies)}. End the period where the currency changed."
            )
            yield Missing(code="currency", text=text)

    def _unsigned(
        self, period: Period, digests: dict[str, str], deadline: datetime, now: datetime
    ) -> Iterator[Missing]:
        signed = self.store.ledger.countersignatures(period.start, period.end)
        time_left = f"The agreed time {'ended' if now >= deadline else 'ends'} at {local(deadline)}."
        for region, entries in digests.items():
            own = [each.entries for each in signed if each.region == region]
            if entries not in own:
                state = "has had entries added since it countersigned" if own else "has not countersigned"
                yield Missing(code="signature", text=f"Region {region} {state}. {time_left}", region=region)


def _gaps(survey: _Survey) -> Iterator[Missing]:
    for (region, tie), starts in survey.unread.items():
        text = f"Region {region} has given no reading of tie {tie} for {_slots(starts)}."
        yield Missing(code="meters", text=text, region=region)
    for tie, starts in survey.disputed.items():
        text = (
            f"The meters of tie {tie} differ by more than the tolerance in {_slots(starts)}. Their"
            " mean counts."
        )
        yield Missing(code="dispute", text=text)
    if survey.unpriced:
        text = (
            f"No round has priced the deviations of {_slots(survey.unpriced)}, and the terms give no price."
        )
        yield Missing(code="price", text=text)


def _slots(starts: Sequence[datetime]) -> str:
    first = local(min(starts))
    return f"the slot at {first}" if len(starts) == 1 else f"{len(starts):,} slots, the first at {first}"
