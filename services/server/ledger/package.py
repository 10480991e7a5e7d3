"""Gathers what an auditor needs of one round from a region's database."""

from tieline.services.audit.package import SentOffer, package
from tieline.services.server.store import RegionStore
from tieline.shared.messages.protocol import Refusal
from tieline.shared.offers.registry import parse_offer


def audit_package(store: RegionStore, round_id: str) -> bytes:
    """It holds the region's private data."""
    with store.transaction():
        inputs, calls = (
            store.offer_inputs.of_round(store.rounds.get(round_id).id),
            store.calls.of_round(round_id),
        )
    sent = {call.reply.sha256: call for call in calls if call.reply.sha256 in inputs}
    if not sent:
        fault = f"round {round_id} has no offer with its inputs here, as after a restore or an upgrade"
        raise Refusal(409, "no-inputs", fault)
    offers = [
        SentOffer(call.reply_token, call.reply.content(), inputs[name].content())
        for name, call in sent.items()
    ]
    return package(round_id, parse_offer(offers[0].offer).region, offers)
