"""Rechecks a stored round offline, from its signed messages alone."""

from dataclasses import dataclass, field

from pydantic import ValidationError

from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import KeyLookup, Seal, Subject, expect, expect_reply, verified
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Body, Decision, Proposal, region_of
from tieline.shared.messages.schedule import Confirmation, Schedule
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.programs import contains
from tieline.shared.offers.registry import parse_offer
from tieline.shared.storage.rounds import StoredCall


@dataclass
class Evidence:
    """What one region and the coordinator provably said to each other."""

    offers: dict[str, Body] = field(default_factory=dict)  # by SHA-256
    accepted: list[tuple[Proposal, Confirmation]] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)


@dataclass
class Audit:
    subject: Subject
    keys: KeyLookup
    passed: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    evidence: dict[str, Evidence] = field(default_factory=dict)  # by region

    def check(self, claim: str, faults: list[str]) -> None:
        self.faults += faults
        if not faults:
            self.passed.append(claim)

    def read(self, calls: list[StoredCall]) -> None:
        faults = []
        for number, call in enumerate(calls, 1):
            try:
                self._take(call)
            except (TielineError, ValidationError) as error:
                faults.append(f"call {number}: {error}")
        self.check(f"{2 * len(calls)} signatures are genuine, were in time, and name this round", faults)

    def check_decision(self, region: str, decision: Decision) -> None:
        """`decision` is the one that this party acts on."""
        signed = self.evidence.get(region, Evidence()).decisions
        wrong = not signed or any(each != decision for each in signed)
        fault = f"region {region}: the stored decision is not the signed one"
        self.check(f"region {region} holds the signed decision: {decision.outcome}", [fault] if wrong else [])

    def check_part(self, interconnection: Interconnection, region: str, part: Schedule) -> None:
        evidence = self.evidence.get(region, Evidence())
        for proposal, _ in evidence.accepted:
            if proposal.schedule == part and proposal.offer in evidence.offers:
                offer = parse_offer(evidence.offers[proposal.offer].content())
                faults = offer_faults(offer, interconnection, region)
                if not faults and not contains(offer, interconnection, part):
                    faults = ["the schedule lies outside its offer"]
                claim = f"region {region} accepted its part, which lies inside its offer"
                self.check(claim, [f"region {region}: {fault}" for fault in faults])
                return
        self.faults.append(
            f"region {region}: no signed offer and confirmation cover its part of the schedule"
        )

    def has_signed(self, region: str, part: Schedule, answer: Confirmation) -> bool:
        """A reason is left out of the comparison, since it is stored made fit for a terminal."""
        return any(
            proposal.schedule == part and signed.model_copy(update={"reason": answer.reason}) == answer
            for proposal, signed in self.evidence.get(region, Evidence()).accepted
        )

    def _take(self, call: StoredCall) -> None:
        request = self._opened(call.request_token, call.request, call.at_seconds)
        reply = self._opened(call.reply_token, call.reply, call.at_seconds)
        expect_reply(reply, request)
        asked_by_region = request.kind == "decision-request"
        expect(request, **{"aud" if asked_by_region else "iss": COORDINATOR})
        evidence = self.evidence.setdefault(
            region_of(request.iss if asked_by_region else request.aud), Evidence()
        )
        if reply.kind == "offer":
            evidence.offers[reply.sha256] = call.reply
        elif reply.kind == "confirmation":
            try:
                confirmation = Confirmation.model_validate_json(call.reply.content())
            except ValidationError:
                return  # signed nonsense promises nothing
            if confirmation.accepted:
                evidence.accepted.append((Proposal.model_validate_json(call.request.content()), confirmation))
        else:
            body = call.reply if asked_by_region else call.request
            evidence.decisions.append(Decision.model_validate_json(body.content()))

    def _opened(self, token: str, body: Body, at_seconds: float) -> Seal:
        seal = verified(token, self.keys, body.actual_sha256(), at_seconds)
        expect(seal, **dict(self.subject))
        return seal
