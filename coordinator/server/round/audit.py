"""Rechecks a round from the coordinator's database."""

import json

from tieline.coordinator.rounds.recheck import Claim, result_faults, signed_claims
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.store.database import CoordinatorStore
from tieline.shared.identity.seals import KeyLookup, Subject
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision
from tieline.shared.messages.schedule import Schedule
from tieline.shared.storage.audit import Audit


def audit_round(store: CoordinatorStore, round_id: str, keys: KeyLookup) -> Audit:
    row = store.round_row(round_id)
    agreed = store.interconnection(row)
    result = None if row["cause"] == "recovered" else store.round_result(round_id)
    audit = Audit(Subject.of(round_id, agreed), keys)
    audit.read(store.calls(round_id))

    decisions = {}
    for region, is_heard in store.rows(
        "SELECT region, delivered AND fault IS NULL FROM decisions WHERE round = ?", round_id
    ):
        if decision := store.region_decision(round_id, region):
            decisions[region] = decision
            if is_heard:
                audit.check_decision(region, decision)
            if decision.schedule:
                audit.check_part(agreed, region, decision.schedule)
    audit.check("the timeline holds what was decided", _timeline_faults(store, round_id, decisions, result))
    if result is None:
        audit.passed.append("it was recovered from the regions, so there is no result to recheck")
        return audit

    audit.faults += _decision_faults(agreed, result, decisions)
    faults = result_faults(agreed, result)
    for claim in [] if faults else signed_claims(agreed, result):
        if not (audit.has_signed(*claim[:3]) or _was_signed_earlier(store, audit, claim)):
            faults.append(f"region {claim.region} did not sign a confirmation on which the result rests")
        elif claim.in_offer and claim.part not in [each.schedule for each in decisions.values()]:
            audit.check_part(agreed, claim.region, claim.part)
    if not result.committed:
        audit.check("nothing was traded", faults)
        return audit
    saving = result.confirmed_saving or 0.0
    audit.check(
        f"the flows keep the ties' limits, and the signed confirmations add up to a saving of {saving:.2f}",
        faults,
    )
    if result.settlement and not faults:
        audit.passed.append(
            "the settlement follows from them: payments sum to zero, and no region is worse off"
        )
    return audit


def _decision_faults(
    agreed: Interconnection, result: RoundResult, decisions: dict[str, Decision]
) -> list[str]:
    faults = [f"region {region} has no decision" for region in agreed.region_ids if region not in decisions]
    for region, decision in decisions.items():
        held = result.schedule if region in result.committed else None
        has_ties = held and {tie.id for tie in agreed.ties_of(region)} <= held.flow_mw.keys()
        if decision.schedule != (agreed.part(held, region) if held and has_ties else held):
            faults.append(f"region {region} was sent another schedule than the result holds")
        if decision.schedule and decision.prices != result.prices_of(region):
            faults.append(f"region {region} was sent other prices than the result holds")
        if decision.statement and decision.statement != result.settlement.get(region):
            faults.append(f"region {region} was sent another statement than the result holds")
    return faults


def _timeline_faults(
    store: CoordinatorStore, round_id: str, decisions: dict[str, Decision], result: RoundResult | None
) -> list[str]:
    sha256 = store.value("SELECT schedule FROM schedules WHERE round = ?", round_id)
    flow_mw = Schedule.model_validate_json(store.body(sha256).content()).flow_mw if sha256 else {}
    faults = [
        f"the timeline holds other flows than region {region} was sent"
        for region, decision in decisions.items()
        if decision.schedule and any(flow_mw.get(tie) != mw for tie, mw in decision.schedule.flow_mw.items())
    ]
    held = json.loads(store.value("SELECT statements FROM schedules WHERE round = ?", round_id) or "[]")
    due = result.settlement.values() if result else [d.statement for d in decisions.values() if d.statement]
    differs = {own["region"]: own for own in held} != {own.region: own.model_dump() for own in due}
    return faults + ["the totals count other statements than were decided"] * differs


def _was_signed_earlier(store: CoordinatorStore, audit: Audit, claim: Claim) -> bool:
    """A round stored by version 0.2.0 may rest on a region's earlier answer to the schedule in force."""
    sql = "SELECT round FROM schedules WHERE horizon_id = ? AND round != ?"
    for row in [] if claim.in_offer else store.rows(sql, audit.subject.horizon, audit.subject.round):
        earlier = Audit(store.subject(row[0]), audit.keys)
        earlier.read(store.calls(row[0]))
        if earlier.has_signed(*claim[:3]):
            return True
    return False
