"""The ledger as a part of the coordinator's service."""

from collections.abc import Callable
from datetime import datetime, timedelta

from tieline.coordinator.server.ledger.bookkeeper import Bookkeeper
from tieline.coordinator.server.ledger.closing import Closer
from tieline.coordinator.server.ledger.sync import LedgerSync
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.ledger.disputes import dispute_notices
from tieline.shared.ledger.documents import Documents
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service

LOOK_SECONDS = 5  # between looks at the slots that have begun since
LOOK_BACK = timedelta(days=7)  # at a start. Closing a period looks at all of its slots


class LedgerKeeper:
    def __init__(
        self,
        service: Service,
        store: CoordinatorStore,
        has_all_rounds: Callable[[], list[str] | None],
        tell_regions: Callable[[], object],
    ) -> None:
        """`has_all_rounds` gives the regions, once each has given back any round that was lost here."""
        self._service, self._has_all_rounds, self._tell_regions = service, has_all_rounds, tell_regions
        documents = Documents(store.ledger, service.keyring)
        self.bookkeeper = Bookkeeper(store, documents, self._is_in_step)
        self.sync = LedgerSync(store, documents, self.bookkeeper)
        self.closer = Closer(store, documents, self.bookkeeper, service.interconnection)
        self._looked_at: datetime | None = None
        service.hooks.on_start.append(lambda: service.in_background(self._look, LOOK_SECONDS))
        service.hooks.on_change.append(self.bring_up_to_date)
        service.hooks.notices += [self.sync.notices, lambda: dispute_notices(store.slots.disputes())]

    def bring_up_to_date(self, span: Span) -> None:
        if self.bookkeeper.bring_up_to_date(span.start, span.end):
            self._tell_regions()

    def _is_in_step(self) -> bool:
        regions = self._has_all_rounds()
        return regions is not None and all(region in self.sync.agrees for region in regions)

    def _look(self) -> None:
        """A slot that begins with a schedule which an outage has cut gets no round, and is refunded now."""
        now, before = clock.now(), self._looked_at
        if before is None:
            self.bring_up_to_date(Span(start=now - LOOK_BACK, end=self._service.span(now, None).end))
        elif before < now.replace(second=0, microsecond=0):
            self.bring_up_to_date(Span(start=before, end=now + timedelta(seconds=1)))
        self._looked_at = now
        if self.bookkeeper.take_up_put_off():
            self._tell_regions()
