"""A round as two parties signed it, handed to the one that has lost it and checked there."""

from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import KeyLookup, Subject, parties_of
from tieline.shared.messages.protocol import Body, Decision, region_party
from tieline.shared.messages.sync import RoundRecord, SignedCall
from tieline.shared.storage.audit import Audit, Evidence
from tieline.shared.storage.rounds import StoredCall
from tieline.shared.storage.schedules import part_digest
from tieline.shared.storage.store import Store


def round_record(store: Store, round_id: str, region: str, decision: Decision | None) -> RoundRecord:
    """It holds nothing that was said to any other region."""
    with store.transaction():
        stored = store.rounds.get(round_id)
        horizon = store.horizons.find(stored.horizon_id)
        calls = [
            c for c in store.calls.of_round(round_id) if region_party(region) in parties_of(c.request_token)
        ]
        return RoundRecord(
            round=round_id,
            interconnection=store.interconnection(stored),
            part_of=horizon.part_of if horizon else None,
            calls=[
                SignedCall(
                    at_seconds=call.at_seconds,
                    request_seal=call.request_token,
                    request=call.request.content().decode(errors="replace"),
                    reply_seal=call.reply_token,
                    reply=call.reply.content().decode(errors="replace"),
                )
                for call in calls
            ],
            decision=decision,
        )


def checked_evidence(record: RoundRecord, region: str, keys: KeyLookup) -> Evidence:
    """Raises TielineError unless both parties signed every call, and the region accepted what was decided."""
    audit = Audit(Subject.of(record.round, record.interconnection), keys)
    audit.read(_stored_calls(record))
    if audit.faults or audit.evidence.keys() != {region}:
        raise TielineError(f"the record of round {record.round} is not as both parties signed it")
    evidence, decided = audit.evidence[region], record.decision and record.decision.schedule
    if decided and part_digest(decided) not in {part_digest(p.schedule) for p, _ in evidence.accepted}:
        raise TielineError(f"region {region} never accepted the schedule in the record of {record.round}")
    return evidence


def keep_calls(store: Store, record: RoundRecord) -> None:
    held = store.calls.request_tokens(record.round)
    for call in _stored_calls(record):
        if call.request_token not in held:
            store.calls.add(record.round, call)


def _stored_calls(record: RoundRecord) -> list[StoredCall]:
    return [
        StoredCall(
            c.at_seconds, c.request_seal, Body.of(c.request.encode()), c.reply_seal, Body.of(c.reply.encode())
        )
        for c in record.calls
    ]
