"""Phase one of a round, in a worker process: gathers offers over HTTP, clears, and collects confirmations."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from tieline.coordinator.rounds.answers import NoAnswer
from tieline.coordinator.rounds.exchange import InForce, run_round
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.round.restraining import Brief
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.errors import TielineError
from tieline.shared.http.peers import Call, Peers, run_calls
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import Kind, Subject
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Proposal, Refusal, printable, region_party
from tieline.shared.messages.schedule import Confirmation, Guidance, Schedule
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.registry import Offer, parse_offer
from tieline.shared.runtime.logs import current_round, log
from tieline.shared.versions import Protocols
from tieline.shared.wording import slots_of

Answer = TypeVar("Answer")


class Declined(NoAnswer):
    """The region was there, and said no. Asking again would change nothing."""


def negotiate(
    folder: Path,
    insecure: bool,
    settings: CoordinatorSettings,
    urls: dict[str, str | None],
    round_id: str,
    brief: Brief,
) -> RoundResult:
    """Binds nobody: only the service's decision does."""
    current_round.set(round_id)
    keyring = Keyring(folder, COORDINATOR, insecure)
    peers = Peers(keyring, urls, settings.attempts, settings.max_offer_mb, Protocols(COORDINATOR))
    with closing(CoordinatorStore(folder)) as store:
        stored = store.rounds.get(round_id)
        interconnection = store.interconnection(stored)
        regions = RemoteRegions(peers, store, settings, interconnection, stored.subject, brief.caps)
        with slots_of(interconnection.horizon):
            return run_round(
                interconnection,
                regions,
                in_force=InForce(brief.in_force) if brief.in_force else None,
                restraints=brief.restraints,
                refine=stored.refine,
                solver=stored.solver,
                on_exchange=lambda exchange: store.rounds.add_exchange(round_id, exchange),
            )


@dataclass
class RemoteRegions:
    """The `Regions` of a round, over HTTP."""

    peers: Peers
    store: CoordinatorStore
    settings: CoordinatorSettings
    interconnection: Interconnection
    subject: Subject
    caps: Mapping[str, list[str]] = field(default_factory=dict)  # by region, the ids that the round keeps to
    offer_sha256: dict[str, str] = field(default_factory=dict)  # of each region's latest sound offer

    def offers(self) -> Mapping[str, Offer | NoAnswer]:
        stored, settings = self.store.rounds.get(self.subject.round), self.settings
        # A part may have been announced only now, so its offers take as long as refined ones.
        is_part = stored.whole != stored.horizon_id
        seconds = max(settings.offer_seconds, settings.refine_seconds * is_part)
        offers = self._gather("offer-request", dict.fromkeys(self.interconnection.region_ids), seconds, 1)
        if declined := [region for region, offer in offers.items() if isinstance(offer, Declined)]:
            self.store.rounds.set_declined(self.subject.round, declined)
        return offers

    def refine(self, guidance: Mapping[str, Guidance]) -> Mapping[str, Offer | NoAnswer]:
        self.store.rounds.set_stage(self.subject.round, "refining")
        exchange = 1 + max(each.exchange for each in guidance.values())
        return self._gather("guidance", guidance, self.settings.refine_seconds, exchange)

    def confirm(
        self, exchange: int, parts: Mapping[str, Schedule], bases: Mapping[str, Schedule]
    ) -> Mapping[str, Confirmation | NoAnswer]:
        self.store.rounds.set_stage(self.subject.round, "confirming")
        proposals = {
            r: Proposal(
                offer=self.offer_sha256[r], schedule=part, base=bases.get(r), caps=self.caps.get(r, [])
            )
            for r, part in parts.items()
        }
        return self._ask("proposal", proposals, self.settings.confirm_seconds, _confirmation)

    def _gather(
        self, kind: Kind, messages: Mapping[str, BaseModel | None], deadline_seconds: float, exchange: int
    ) -> Mapping[str, Offer | NoAnswer]:
        def sound_offer(region: str, call: Call) -> Offer:
            offer = parse_offer(call.content)
            if faults := offer_faults(offer, self.interconnection, region):
                raise TielineError(f"bad offer: {'; '.join(faults)}")
            self.offer_sha256[region] = call.reply.body.sha256
            self.store.offers.add(self.subject.round, region, call.reply.body.sha256, exchange)
            return offer

        offers = self._ask(kind, messages, deadline_seconds, sound_offer)
        self.store.rounds.set_stage(self.subject.round, "clearing")
        return offers

    def _ask(
        self,
        kind: Kind,
        messages: Mapping[str, BaseModel | None],
        deadline_seconds: float,
        read: Callable[[str, Call], Answer],
    ) -> dict[str, Answer | NoAnswer]:
        calls = (
            self.peers.call(region_party(region), kind, self.subject, message, deadline_seconds)
            for region, message in messages.items()
        )
        answers: dict[str, Answer | NoAnswer] = {}
        # Answers are read once all have come, so that a large one uses up nobody else's deadline.
        for region, call in zip(messages, run_calls(_side_by_side(*calls)), strict=True):
            try:
                if isinstance(call, BaseException):
                    raise call
                self.store.calls.record(call.request, call.reply, call.at_seconds)
                answers[region] = read(region, call)
                log("region answered", region=region, kind=kind, bytes=len(call.content))
            except TielineError as error:
                said = printable(str(error))
                missing = NoAnswer(said)
                if isinstance(error, Refusal):  # "failed" is its own service's failure, which may pass
                    missing = (NoAnswer if error.code == "failed" else Declined)(f"it refused: {said}")
                answers[region] = missing
                log("region gave no answer", region=region, kind=kind, reason=missing.reason)
        return answers


async def _side_by_side(*calls: Awaitable[Call]) -> list[Call | BaseException]:
    return await asyncio.gather(*calls, return_exceptions=True)


def _confirmation(region: str, call: Call) -> Confirmation:
    try:
        confirmation = Confirmation.model_validate_json(call.content)
    except ValidationError:
        raise TielineError("its confirmation is malformed") from None
    return confirmation.model_copy(update={"reason": printable(confirmation.reason)})
