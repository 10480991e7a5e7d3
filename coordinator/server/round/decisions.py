"""From what a round found to what each region is told."""

from collections.abc import Sequence
from datetime import datetime

from tieline.coordinator.rounds.held_back import held_by_for
from tieline.coordinator.rounds.result import RoundResult, untraded
from tieline.shared.local_time import local
from tieline.shared.messages.controls import Order
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision


def beside_what_stands(
    agreed: Interconnection, result: RoundResult, standing: list[str], bound: list[str], now: datetime | None
) -> RoundResult:
    """The result, unless it may not replace what is in force. `now` is None for a study."""
    start, reason = agreed.horizon.start, result.reason
    if result.committed and now and now > start:
        reason = f"its first slot began at {local(start)}, before it was decided"
    elif result.committed and (missing := [r for r in bound if r not in result.committed]):
        reason = f"region {', '.join(missing)} took no part, and its ties cannot be held where they are"
    elif result.committed:
        return result
    if result.committed:
        before = result.base.schedule if result.base and result.base.kind == "in force" else None
        nothing = untraded(agreed, reason, before)
        changed = ("status", "schedule", "confirmed_saving", "gap_bound", "settlement")
        result = result.model_copy(update={name: getattr(nothing, name) for name in changed})
    if standing:
        reason = reason.replace("than the reference", "than what is in force")
        reason += f"; the schedule of round {standing[0]} stays in force"
    return result.model_copy(update={"reason": reason})


def decision_for(
    agreed: Interconnection, result: RoundResult, region: str, number: int, orders: Sequence[Order] = ()
) -> Decision:
    """A base that is committed binds a region as a trade does."""
    held_by = held_by_for(agreed, result, region, orders)
    if result.schedule and region in result.committed:
        part = agreed.part(result.schedule, region)
        return Decision(
            number=number,
            outcome="shadow" if result.shadow else "traded",
            schedule=None if result.shadow else part,
            shadow=part if result.shadow else None,
            prices=result.prices_of(region),
            recommitted=region in result.recommitted,
            statement=result.settlement.get(region),
            held_by=held_by,
            base=agreed.part(base.schedule, region)
            if (base := result.base) and base.kind == "cleared"
            else None,
        )
    return Decision(
        number=number,
        outcome="reference" if agreed.reference or result.status == "reference" else "failed",
        held_by=held_by,
    )
