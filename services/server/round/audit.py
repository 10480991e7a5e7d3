"""Rechecks a round from a region's database."""

from tieline.services.server.store import RegionStore
from tieline.shared.identity.seals import KeyLookup, Subject
from tieline.shared.storage.audit import Audit


def audit_round(store: RegionStore, round_id: str, keys: KeyLookup) -> Audit:
    stored = store.rounds.get(round_id)
    interconnection = store.interconnection(stored) if stored.interconnection else None
    audit = Audit(Subject.of(round_id, interconnection) if interconnection else stored.subject, keys)
    audit.read(store.calls.of_round(round_id))
    if not stored.outcome:
        audit.faults.append(f"round {round_id} is not decided yet")
        return audit
    decision, region = (
        store.rounds.decision(round_id),
        next(iter(audit.evidence), "itself"),
    )  # its calls are all its own
    audit.check_decision(region, decision)
    if interconnection and decision.schedule:
        audit.check_part(interconnection, region, decision.schedule)
    if interconnection and (statement := decision.statement):
        faults = statement.faults(interconnection.horizon.slots)
        if statement.region != region:
            faults.append(f"it is that of region {statement.region}")
        audit.check(
            "its statement is sealed with the decision",
            [f"statement: {f}" for f in faults],
        )
    return audit
