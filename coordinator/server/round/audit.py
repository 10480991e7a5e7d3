"""Rechecks a round from the coordinator's database."""

from tieline.coordinator.rounds.recheck import Claim, result_faults, signed_claims
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.ledger.audit import check_offered_costs
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.identity.seals import KeyLookup, Subject
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision
from tieline.shared.messages.schedule import Schedule
from tieline.shared.storage.audit import Audit


def audit_round(store: CoordinatorStore, round_id: str, keys: KeyLookup) -> Audit:
    stored = store.rounds.get(round_id)
    agreed = store.interconnection(stored)
    result = None if stored.is_recovered else store.rounds.result(round_id)
    audit = Audit(Subject.of(round_id, agreed), keys)
    audit.read(store.calls.of_round(round_id))

    decisions = store.decisions.messages(round_id)
    for each in store.decisions.of_round(round_id):
        decision = decisions[each.region]
        if each.delivered and each.fault is None:
            audit.check_decision(each.region, decision)
        if decision.schedule:
            audit.check_part(agreed, each.region, decision.schedule)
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
        audit.passed.append("the settlement follows from the result, and its payments sum to zero")
        check_offered_costs(audit, agreed, result)
    return audit


def _decision_faults(
    agreed: Interconnection, result: RoundResult, decisions: dict[str, Decision]
) -> list[str]:
    faults = [f"region {region} has no decision" for region in agreed.region_ids if region not in decisions]
    for region, decision in decisions.items():
        held = result.schedule if region in result.committed else None
        if result.shadow and decision.schedule:
            faults.append(f"region {region} was sent a schedule to act on, in shadow mode")
        has_ties = held and {tie.id for tie in agreed.ties_of(region)} <= held.flow_mw.keys()
        if (decision.schedule or decision.shadow) != (
            agreed.part(held, region) if held and has_ties else held
        ):
            faults.append(f"region {region} was sent another schedule than the result holds")
        if decision.schedule and decision.prices != result.prices_of(region):
            faults.append(f"region {region} was sent other prices than the result holds")
        if decision.recommitted != (region in result.recommitted):
            faults.append(f"region {region} was told to run other units than the result holds")
        if decision.statement and decision.statement != result.settlement.get(region):
            faults.append(f"region {region} was sent another statement than the result holds")
    return faults


def _timeline_faults(
    store: CoordinatorStore, round_id: str, decisions: dict[str, Decision], result: RoundResult | None
) -> list[str]:
    held = store.schedules.of_round(round_id)
    flow_mw = store.bodies.read(Schedule, held.schedule).flow_mw if held else {}
    faults = [
        f"the timeline holds other flows than region {region} was sent"
        for region, decision in decisions.items()
        if decision.schedule and any(flow_mw.get(tie) != mw for tie, mw in decision.schedule.flow_mw.items())
    ]
    due = result.settlement.values() if result else [d.statement for d in decisions.values() if d.statement]
    due = [] if result and result.shadow else due
    if {own.region: own for own in (held.statements if held else [])} != {own.region: own for own in due}:
        faults.append("the totals count other statements than were decided")
    return faults


def _was_signed_earlier(store: CoordinatorStore, audit: Audit, claim: Claim) -> bool:
    """A round stored by version 0.2.0 may rest on a region's earlier answer to the schedule in force."""
    for other in [] if claim.in_offer else store.rounds.on_horizon(audit.subject.horizon):
        if other.id != audit.subject.round and store.schedules.of_round(other.id):
            earlier = Audit(other.subject, audit.keys)
            earlier.read(store.calls.of_round(other.id))
            if earlier.has_signed(*claim[:3]):
                return True
    return False
