"""The typed client of a region's operator."""

import math
from collections.abc import Callable
from datetime import datetime

from tieline.services.server.ledger.views import Countersigned, Metered, MeterUpload
from tieline.services.server.views import (
    Commitment,
    DispatchSlot,
    HorizonStatus,
    Measurement,
    PendingHorizon,
    RoundRequest,
    RoundStatus,
    Upload,
)
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.controls.views import Controls
from tieline.shared.errors import TielineError
from tieline.shared.http.client import RecordsClient, poll
from tieline.shared.ledger.benefit import Benefits
from tieline.shared.messages.controls import CapTerms, During
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import region_of
from tieline.shared.messages.sync import AppealAnswer
from tieline.shared.messages.timeline import Span
from tieline.shared.offers.registry import Offer, parse_offer


class RegionClient(RecordsClient[HorizonStatus, RoundStatus]):
    _horizon_model, _round_model = HorizonStatus, RoundStatus

    def region(self) -> str:
        return region_of(self._ask(dict[str, str | None], "GET", "/v1/party")["party"] or "")

    def upload(self, upload: Upload) -> HorizonStatus:
        """Returns once the tables are checked and stored. The offer is built in the background."""
        return self._ask(HorizonStatus, "POST", "/v1/horizons", upload)

    def wait_for_offer(
        self,
        horizon_id: str,
        timeout_seconds: float = math.inf,
        on_status: Callable[[HorizonStatus], None] = lambda _: None,
    ) -> HorizonStatus:
        """Raises TielineError, with the cause, if no offer could be built."""

        def is_ready(status: HorizonStatus) -> bool:
            on_status(status)
            if status.error:
                raise TielineError(f"no offer could be built: {status.error}")
            return status.state == "ready"

        return poll(lambda: self.horizon(horizon_id), is_ready, timeout_seconds, "the offer")

    def interconnection(self, horizon_id: str) -> Interconnection:
        return self.horizon_interconnection(horizon_id)

    def offer(self, horizon_id: str) -> Offer:
        return parse_offer(self._send("GET", f"/v1/horizons/{horizon_id}/offer"))

    def schedule(self, horizon_id: str) -> Commitment:
        return self._ask(Commitment, "GET", f"/v1/horizons/{horizon_id}/schedule")

    def dispatch(self, horizon_id: str) -> UnitDispatch:
        return self._ask(UnitDispatch, "GET", f"/v1/horizons/{horizon_id}/dispatch")

    def dispatch_slots(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> list[DispatchSlot]:
        """The dispatch in force for any range of time, by default from now on."""
        return self._ask(list[DispatchSlot], "GET", "/v1/timeline/dispatch", start=start, end=end)

    def case(self, at: datetime | None = None, as_mat: bool = False) -> bytes:
        """The slot that holds `at`, by default now, as dispatched: a MATPOWER .m file, or a MAT-file."""
        return self._send("GET", f"/v1/timeline/case.{'mat' if as_mat else 'm'}", at=at)

    def meter(self, upload: MeterUpload) -> Metered:
        return self._ask(Metered, "POST", "/v1/meters", upload)

    def countersign(self, period: Span) -> Countersigned:
        return self._ask(Countersigned, "POST", "/v1/countersignatures", period)

    def benefit(self, start: datetime | None = None, end: datetime | None = None) -> Benefits:
        """Of the slots that start in the range, by default of all."""
        return self._ask(Benefits, "GET", "/v1/benefit", start=start, end=end)

    def cap(self, terms: CapTerms) -> Controls:
        """The answer has its `id`."""
        return self._ask(Controls, "POST", "/v1/caps", terms)

    def lift(self, cap_id: str) -> Controls:
        return self._ask(Controls, "DELETE", f"/v1/caps/{cap_id}")

    def suspend(self, period: During | None = None) -> Controls:
        return self._ask(Controls, "POST", "/v1/suspension", period or During())

    def resume(self) -> Controls:
        return self._ask(Controls, "DELETE", "/v1/suspension")

    def sign(self, order_id: str) -> Controls:
        """Countersigns a manual schedule or a curtailment."""
        return self._ask(Controls, "PUT", f"/v1/manual/{order_id}/signature")

    def measure(self, measurement: Measurement) -> Measurement:
        return self._ask(Measurement, "POST", "/v1/measurements", measurement)

    def pending_horizons(self) -> list[PendingHorizon]:
        return self._ask(list[PendingHorizon], "GET", "/v1/consents")

    def consent(self, horizon_id: str) -> HorizonStatus:
        return self._ask(HorizonStatus, "PUT", f"/v1/consents/{horizon_id}")

    def ask_for_round(self, start: datetime | None = None, end: datetime | None = None) -> list[str]:
        """The rounds that the coordinator has queued. By default for the slots that cannot be delivered."""
        return self._ask(
            AppealAnswer, "POST", "/v1/round-requests", RoundRequest(start=start, end=end)
        ).rounds
