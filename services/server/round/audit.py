"""Rechecks a round from a region's database."""

from tieline.services.server.store.database import RegionStore
from tieline.shared.identity.seals import KeyLookup, Subject
from tieline.shared.storage.audit import Audit


def audit_round(store: RegionStore, round_id: str, keys: KeyLookup) -> Audit:
    row = store.round_row(round_id)
    interconnection = store.interconnection(row) if row["interconnection"] else None
    audit = Audit(Subject.of(round_id, interconnection) if interconnection else store.subject(round_id), keys)
    audit.read(store.calls(round_id))
    if not row["outcome"]:
        audit.faults.append(f"round {round_id} is not decided yet")
        return audit
    decision, region = store.decision(row), next(iter(audit.evidence), "itself")  # its calls are all its own
    audit.check_decision(region, decision)
    if interconnection and decision.schedule:
        audit.check_part(interconnection, region, decision.schedule)
    if interconnection and (statement := decision.statement):
        faults = statement.faults(interconnection.horizon.slots)
        faults += [f"it is that of region {statement.region}"] * (statement.region != region)
        audit.check(
            "its statement is sealed with the decision, and leaves it no worse off",
            [f"statement: {f}" for f in faults],
        )
    return audit
