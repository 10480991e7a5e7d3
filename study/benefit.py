"""What each region of a study has of a round, at its true costs."""

from collections.abc import Callable

from tieline.coordinator.ledger.payments import base_schedule
from tieline.coordinator.rounds.result import RoundResult
from tieline.services.no_trade import cost_with_ties
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.ledger.benefit import Benefit
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule


def benefits(
    public: Interconnection,
    result: RoundResult,
    dispatch_for: Callable[[str, Schedule, bool], UnitDispatch | None],
) -> dict[str, Benefit]:
    """Of the regions that the round commits.

    `dispatch_for` takes a region, its part of a schedule, and whether it runs other units than alone.
    With no trade the base would hold. Where that departs from the contracts, its help would be paid too.
    """
    base, found = base_schedule(public, result), {}

    def cost(region: str, schedule: Schedule, recommitted: bool) -> float:
        own = dispatch_for(region, part := public.part(schedule, region), recommitted)
        assert own, "every region that a round commits has confirmed its schedule and its base"
        return float(cost_with_ties(public, part, region, own).sum())

    for region, statement in result.settlement.items():
        assert base and result.schedule
        alone = cost(region, base, region in result.recommitted_in_base) - sum(statement.help_cents) / 100
        found[region] = Benefit.of(
            sum(statement.payment_cents), cost(region, result.schedule, region in result.recommitted), alone
        )
    return found
