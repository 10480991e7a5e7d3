"""What each region of a study has of a round, at its true costs."""

from collections.abc import Callable, Mapping

from tieline.coordinator.ledger.payments import base_schedule
from tieline.coordinator.rounds.result import RoundResult
from tieline.services.model.data import RegionData
from tieline.services.no_trade import cost_with_ties, dispatch_alone
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.ledger.benefit import Benefit
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule


def benefits(
    regions: Mapping[str, RegionData],
    public: Interconnection,
    result: RoundResult,
    dispatch_for: Callable[[str, Schedule], UnitDispatch | None],
) -> dict[str, Benefit]:
    """Of the regions that the round commits. `dispatch_for` takes a region and its part of a schedule."""
    base, found = base_schedule(public, result), {}
    departs = {*result.base.shortfall_mw, *result.base.help_mw} if result.base else set()

    def cost(region: str, schedule: Schedule) -> float:
        own = dispatch_for(region, part := public.part(schedule, region))
        assert own, "every region that a round commits has confirmed its schedule and its base"
        return float(cost_with_ties(public, part, region, own).sum())

    for region, statement in result.settlement.items():
        assert base and result.schedule
        alone = (
            float(dispatch_alone(regions[region], public, public.part(base, region))[1].sum())
            if region in departs
            else cost(region, base)
        )
        found[region] = Benefit.of(sum(statement.payment_cents), cost(region, result.schedule), alone)
    return found
