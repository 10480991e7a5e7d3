"""What a round is told of the operators' caps and orders, and where its offers should start."""

from dataclasses import dataclass, field

from tieline.coordinator.rounds.restraints import Restraints, aimed_within
from tieline.shared.controls.orders import MAX_OPEN
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.contracts import implied_contracts
from tieline.shared.timeline.layers import gaps


@dataclass(frozen=True)
class Brief:
    """What the worker that runs a round needs, beyond its horizon."""

    in_force: Schedule | None = None  # where that is not the horizon's reference or contracts
    restraints: Restraints = field(default_factory=Restraints)
    caps: dict[str, list[str]] = field(default_factory=dict)  # their ids, by region


def restrained(
    limits: StandingLimits, planned: Interconnection, earlier: str | None
) -> tuple[Interconnection, Brief]:
    """`earlier` is the round of that very horizon whose schedule is in force. Call it in a transaction."""
    store, horizon = limits.in_force.store, planned.horizon
    held = store.schedules.of_round(earlier) if earlier else None
    in_force = store.bodies.read(Schedule, held.schedule) if held else None
    caps: dict[str, list[str]] = {}
    for cap in store.controls.caps(horizon.start, horizon.end):
        caps.setdefault(cap.region, []).append(cap.id)
    # A region with more would refuse the round, and not spoil it for the others.
    caps = {region: ids[: 10 * MAX_OPEN] for region, ids in caps.items()}
    if not (found := limits.of(planned)):
        return planned, Brief(in_force, caps=caps)

    by_tie = zip(planned.ties, limits.contract_flows_mw(planned).T, strict=True)
    contracted = Schedule(flow_mw={tie.id: mw.tolist() for tie, mw in by_tie}, angle_rad={})
    restraints = Restraints(found, implied_contracts(planned, contracted))
    is_traded = not gaps(limits.in_force.traded(horizon.start, horizon.end), horizon.start, horizon.end)
    if is_traded and not in_force and (aimed := aimed_within(planned, restraints)):
        return aimed, Brief(planned.reference, restraints, caps)
    return planned, Brief(in_force, restraints, caps)
