"""The typed client of the coordinator's operator."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Literal

from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.agreements.terms import Agreement
from tieline.coordinator.server.views import (
    HorizonStatus,
    RegionContact,
    RoundRequest,
    RoundStatus,
    TieOutage,
)
from tieline.shared.http.client import RecordsClient, poll
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import CloseRequest, Closing
from tieline.shared.offers.registry import Offer, parse_offer
from tieline.shared.solvers.conic import Solver


class CoordinatorClient(RecordsClient[HorizonStatus, RoundStatus]):
    _horizon_model, _round_model = HorizonStatus, RoundStatus

    def regions(self) -> list[RegionContact]:
        return self._ask(list[RegionContact], "GET", "/v1/regions")

    def add_horizon(self, interconnection: Interconnection) -> HorizonStatus:
        return self._ask(HorizonStatus, "POST", "/v1/horizons", interconnection)

    def close_period(self, request: CloseRequest) -> Closing:
        """The answer says whether it was closed, and what is missing."""
        return self._ask(Closing, "POST", "/v1/periods", request)

    def add_outage(self, outage: TieOutage) -> list[HorizonStatus]:
        """The horizons that take the place of those that it touches."""
        return self._ask(list[HorizonStatus], "POST", "/v1/outages", outage)

    def agreements(self) -> list[Agreement]:
        """The parties and ties, and each change of them, in order."""
        return self._ask(list[Agreement], "GET", "/v1/agreements")

    def add_agreement(self, start: datetime, terms: Interconnection) -> list[HorizonStatus]:
        """Its regions and ties hold from the slot at `start` on. Returns the horizons announced anew."""
        agreement = Agreement(start=start, interconnection=terms)
        return self._ask(list[HorizonStatus], "POST", "/v1/agreements", agreement)

    def start_round(
        self,
        horizon_id: str | None = None,
        *,
        refine: int = 0,
        solver: Solver = "auto",
        round_id: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> RoundStatus:
        """By default for the horizon added last. With a `round_id`, a repeat starts no second round.

        `start` and `end` keep it to the slots that start between them.
        """
        request = RoundRequest(
            horizon=horizon_id, id=round_id, refine=refine, solver=solver, start=start, end=end
        )
        return self._ask(RoundStatus, "POST", "/v1/rounds", request)

    def wait_for_round(
        self,
        round_id: str,
        timeout_seconds: float = math.inf,
        on_status: Callable[[RoundStatus], None] = lambda _: None,
    ) -> RoundStatus:
        """Until it is decided, and every region that can be reached has stored the decision."""

        def is_over(status: RoundStatus) -> bool:
            on_status(status)
            return status.state in ("done", "resending")

        return poll(lambda: self.round(round_id), is_over, timeout_seconds, f"round {round_id}")

    def result(self, round_id: str) -> RoundResult:
        return self._ask(RoundResult, "GET", f"/v1/rounds/{round_id}/result")

    def interconnection(self, round_id: str) -> Interconnection:
        return self._ask(Interconnection, "GET", f"/v1/rounds/{round_id}/interconnection")

    def schedule_file(self, horizon_id: str, suffix: Literal["csv", "json", "xml"]) -> str:
        """What is in force in the horizon's slots, as that kind of file."""
        return self._send("GET", f"/v1/horizons/{horizon_id}/schedule.{suffix}").decode()

    def round_file(self, round_id: str, suffix: Literal["csv", "json", "xml"]) -> str:
        """What is in force in the round's slots. As XML, that is a revision of its whole day."""
        return self._send("GET", f"/v1/rounds/{round_id}/schedule.{suffix}").decode()

    def offer(self, round_id: str, region: str, exchange: int | None = None) -> Offer:
        """The region's last offer in the round, or its last up to an exchange."""
        return parse_offer(
            self._send("GET", f"/v1/rounds/{round_id}/offer", region=region, exchange=exchange)
        )

    def offers(self, round_id: str) -> dict[str, Offer]:
        """The offers in which the round's schedule was cleared."""
        result = self.result(round_id)
        exchange = max((each.number for each in result.exchanges if each.adopted), default=None)
        return {region: self.offer(round_id, region, exchange) for region in result.confirmations}
