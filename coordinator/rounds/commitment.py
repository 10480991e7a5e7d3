"""The second exchange of a round that decides which units run, and what it does to the costs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tieline.coordinator.clearing.aim import Aim
from tieline.coordinator.clearing.result import Clearing
from tieline.coordinator.ledger.payments import offered_gain_cents
from tieline.coordinator.rounds.result import Base, RoundResult
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Guidance
from tieline.shared.offers.block import matrix
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.boundary import Boundary

# An outlook is blurred and has few plans, so a lump cost may pass what it asked by this share of the value
# of the trade, beside its price band.
LEEWAY = 0.03


class Expected(NamedTuple):
    """Of a second offer's lump cost."""

    asked: float  # by the outlook, for that offer's anchor
    cap: float


UNCAPPED = Expected(np.inf, np.inf)  # for help


def guidance_for(public: Interconnection, aim: Aim, for_help: bool) -> dict[str, Guidance]:
    """For the regions that gave an outlook."""
    return {
        region: Guidance(
            exchange=1,
            schedule=public.part(aim.schedule, region),
            prices=aim.prices[region],
            commit=True,
            for_help=for_help,
        )
        for region in aim.asked
    }


def expected_lump(public: Interconnection, aim: Aim, first: Offer, second: Offer) -> Expected:
    boundary = Boundary(public, first.region, first.islands)
    price = boundary.price_array(aim.prices[first.region]) * public.horizon.slot_hours
    before, after = (matrix(offer.anchor, boundary.slots, boundary.size) for offer in (first, second))
    asked = float(aim.asked[first.region] + (price * (after - boundary.point(aim.schedule))).sum())
    worth = max(float(np.abs((price * (after - before)).sum(axis=1)).sum()), abs(asked))
    return Expected(asked, asked + LEEWAY * worth + first.price_band * abs(asked))


def likely_overstatement(
    clearing: Clearing, base: Base | None, offers: Mapping[str, Offer], expected: Mapping[str, Expected]
) -> float:
    """By how much a clearing's cost in price bands probably exceeds the true one.

    New commitments move far more money than the fallback does, so their floor lies further below the truth.
    A lump cost probably lies where in its band the outlook had it, and any other at its band's middle.
    """
    total = 0.0
    for region, costs in clearing.offered_cost.items():
        band, lump = offers[region].price_band, clearing.lump_cost.get(region)
        if lump is None:
            before = base.offered_cost.get(region, 0.0) if base else 0.0
            total += band / 2 * float(np.abs(np.subtract(costs, before)).sum())
        elif region in expected:
            total += float(np.clip(lump - expected[region].asked, 0.0, band / (1 + band) * abs(lump)))
    return total


def with_lump_costs(
    clearing: Clearing, offers: Mapping[str, Offer], expected: Mapping[str, Expected]
) -> Clearing:
    """All of each counts for the saving, but payments rest on no more than its cap."""
    lumps = {region: offer.lump_cost for region, offer in offers.items() if offer.lump_cost is not None}
    if not lumps:
        return clearing
    covered = {
        region: min(cost, expected[region].cap if region in expected else 0.0)
        for region, cost in lumps.items()
    }
    promised = {
        region: cost + lumps.get(region, 0.0) for region, cost in clearing.promised_cost_change.items()
    }
    offered = {
        region: np.add(costs, covered.get(region, 0.0) / len(costs)).tolist()
        for region, costs in clearing.offered_cost.items()
    }
    update = {"lump_cost": lumps, "covered_lump_cost": covered}
    return clearing.model_copy(update=update | {"promised_cost_change": promised, "offered_cost": offered})


def with_starts_for_help(base: Base, offers: Mapping[str, Offer]) -> Base:
    """A helper's lump cost lies in the slots in which it helps, so those that fall short pay it."""
    lumps = {region: offer.lump_cost for region, offer in offers.items() if offer.lump_cost is not None}
    offered = dict(base.offered_cost)
    for region in lumps.keys() & base.help_mw.keys():
        help_mw = np.abs(base.help_mw[region])
        offered[region] = (offered[region] + lumps[region] * help_mw / help_mw.sum()).tolist()
    return base.model_copy(update={"lump_cost": lumps, "offered_cost": offered}) if lumps else base


def why_not_paid(public: Interconnection, result: RoundResult) -> str:
    """Nobody is made to run units at a loss, so a lump cost that passes its cap can lose the trade."""
    assert result.clearing is not None
    gain_cents, covered = offered_gain_cents(public, result), result.clearing.covered_lump_cost
    return "; ".join(
        f"region {region} asks {cost - covered[region]:.2f} more for its commitment than its outlook allows"
        for region, cost in result.clearing.lump_cost.items()
        if gain_cents[region] < round(100 * (cost - covered[region]))
    )
