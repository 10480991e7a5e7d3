"""Rechecks a round from the coordinator's database."""

from tieline.coordinator.result import RoundResult
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.service.audit import Audit
from tieline.shared.service.protocol import Decision
from tieline.shared.service.seals import KeyLookup, Subject


def audit_round(store: CoordinatorStore, round_id: str, keys: KeyLookup) -> Audit:
    interconnection = store.interconnection(store.round_row(round_id))
    result = RoundResult.model_validate_json(store.result(round_id).content())
    audit = Audit(Subject.of(round_id, interconnection), keys)
    audit.read(store.calls(round_id))

    schedule, undelivered = result.schedule, store.round(round_id).undelivered
    if schedule and (misshapen := interconnection.shape_faults(schedule)):
        audit.faults += misshapen
        return audit
    if result.status == "traded" and schedule:
        audit.check(
            "the flows keep the ties' capacities and angles", interconnection.physics_faults(schedule)
        )
    else:
        differs = schedule != interconnection.reference
        audit.check(
            "nothing was traded", ["nothing was traded, but the schedule is not the reference"] * differs
        )

    cost_change = 0.0
    for region in interconnection.region_ids:
        body = store.decision(round_id, region)
        decision = Decision.model_validate_json(body.content() if body else b"")
        if region not in undelivered:
            audit.check_decision(region, decision)
        if decision.schedule:
            if (
                result.status != "traded"
                or not schedule
                or decision.schedule != interconnection.part(schedule, region)
            ):
                audit.faults.append(f"region {region} was sent another schedule than the result holds")
            cost_change += audit.check_part(interconnection, region, decision.schedule)
        elif result.status == "traded" and schedule:
            audit.check_held(interconnection, region, schedule)

    if result.status == "traded" and interconnection.reference:
        saving, stated = -cost_change, result.confirmed_saving or 0.0
        wrong = saving < 0 or abs(saving - stated) > 1e-6 * (1 + abs(saving))
        fault = f"the signed confirmations save {saving:.2f}, and the result says {stated:.2f}"
        audit.check(f"the signed confirmations add up to a saving of {saving:.2f}", [fault] * wrong)
    return audit
