"""The typed client of a region's operator."""

import math
from collections.abc import Callable

from tieline.services.server.views import Commitment, HorizonStatus, RoundStatus, Upload
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import TielineError
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer, parse_offer
from tieline.shared.service.client import RecordsClient, poll


class RegionClient(RecordsClient[HorizonStatus, RoundStatus]):
    _horizon_model, _round_model = HorizonStatus, RoundStatus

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
        return self._ask(Interconnection, "GET", f"/v1/horizons/{horizon_id}/interconnection")

    def offer(self, horizon_id: str) -> Offer:
        return parse_offer(self._send("GET", f"/v1/horizons/{horizon_id}/offer"))

    def schedule(self, horizon_id: str) -> Commitment:
        return self._ask(Commitment, "GET", f"/v1/horizons/{horizon_id}/schedule")

    def dispatch(self, horizon_id: str) -> UnitDispatch:
        return self._ask(UnitDispatch, "GET", f"/v1/horizons/{horizon_id}/dispatch")
