"""A region's benefit: its payments, less the cost of its last dispatch, plus that with no trade."""

from datetime import datetime, timedelta
from itertools import groupby

from tieline.services.server.ledger.costs import SlotCosts
from tieline.services.server.service import RegionService
from tieline.shared.ledger.benefit import Benefit, Benefits, SlotBenefit
from tieline.shared.ledger.entries import by_span, share_in
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock

LOOK_SECONDS = 60
DAY = timedelta(days=1)
LOOK_BACK = timedelta(days=8)  # at a start


class OwnBenefit:
    def __init__(self, service: RegionService) -> None:
        self._service, self._store = service, service.store
        self._costs = SlotCosts(service)
        self._kept_until: datetime | None = None
        service.hooks.on_start.append(lambda: service.in_background(self._keep_the_past, LOOK_SECONDS))
        service.hooks.on_removal.append(self._store.own_costs.remove)

    def benefits(self, start: datetime, end: datetime) -> Benefits:
        """Of the slots that start in the range."""
        self._costs.work_out(start, end)
        store = self._store
        with store.transaction():
            costs = [each for each in store.own_costs.between(start, end) if each.start >= start]
            spans = [(each.start, each.end) for each in costs]
            entries = store.ledger.entries_touching(start, max([end, *(high for _, high in spans)]))
        slots, matched = [], set[int]()
        for own, span, paid in zip(costs, spans, by_span(entries, spans), strict=True):
            cents = round(sum(share_in(each, *span) * each.amount_cents for each in paid))
            matched |= set(map(id, paid))
            slots.append(
                SlotBenefit(start=span[0], end=span[1], **dict(Benefit.of(cents, own.cost, own.cost_alone)))
            )
        others = [each for each in entries if id(each) not in matched and start <= each.start < end]
        for span, alike in groupby(others, lambda each: (each.start, each.end)):
            unknown = Benefit.of(sum(each.amount_cents for each in alike), None, None)
            slots.append(SlotBenefit(start=span[0], end=span[1], **dict(unknown)))
        known = [each for each in slots if each.benefit_cents is not None]
        return Benefits(
            currency=next(
                (e.currency for e in entries if e.currency), self._service.interconnection.currency
            ),
            slots=sorted(slots, key=lambda each: each.start),
            total=Benefit(
                **{name: sum(getattr(each, name) for each in known) for name in Benefit.model_fields}
            ),
            unknown=[Span(start=each.start, end=each.end) for each in slots if each.benefit_cents is None],
        )

    def _keep_the_past(self) -> bool:
        """While its data are at hand, before the archive takes them. True if more is due."""
        now = clock.now()
        start = min(self._kept_until or now - LOOK_BACK, now)
        end = min(start + DAY, now)
        self._costs.work_out(start - DAY, end)
        self._kept_until = end
        return end < now
