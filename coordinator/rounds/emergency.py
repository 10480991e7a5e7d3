"""A round with a region in trouble. The base gives the help, and no price of a shortfall enters the trade."""

from collections.abc import Mapping

import numpy as np

from tieline.coordinator.clearing.program import ClearingProgram, Market
from tieline.coordinator.clearing.result import Clearing
from tieline.coordinator.ledger.costs import cost_by_slot
from tieline.coordinator.rounds.result import Base
from tieline.coordinator.rounds.standing import net_export_mw
from tieline.shared.arrays import Indices, Mask
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Confirmation, Prices, Schedule
from tieline.shared.offers.block import OfferBlock
from tieline.shared.offers.registry import Offer
from tieline.shared.shortfall import RESERVE_PRICE_PER_MWH
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.contracts import contract_arrays
from tieline.shared.tolerances import TOLERANCE_MW

# A price above this is taken for a shortfall's, of which a distant tie may see only a small share.
ORDINARY_PER_MWH = RESERVE_PRICE_PER_MWH / 50


def short_slots(offers: Mapping[str, Offer]) -> dict[str, list[int]]:
    return {region: offer.short_slots for region, offer in offers.items() if offer.short_slots}


def slot_mask(slots: list[int], count: int) -> Mask:
    return np.isin(np.arange(1, count + 1), slots)


def at_fault(
    public: Interconnection,
    base: Schedule,
    contracts: Contracts,
    unable: Mapping[str, Mask],
    short: Mapping[str, list[int]],
) -> dict[str, Mask]:
    """`unable`, with the regions in trouble. One of them is a helper where it gives way to another."""
    slots, wanted_mw = public.horizon.slots, contract_arrays(public, contracts).net_export_mw
    is_short = {region: slot_mask(short.get(region, []), slots) for region in unable}
    takes = {
        r: wanted_mw[:, public.region_ids.index(r)] - net_export_mw(public, base, r) > CONTRACT_TOLERANCE_MW
        for r in unable
    }
    is_helped = np.any([takes[r] & (unable[r] | is_short[r]) for r in unable], axis=0)
    return {r: np.where(is_short[r], takes[r] | ~is_helped, unable[r]) for r in unable}


def clear_beside_help(market: Market, base: Base) -> Clearing:
    """Where a shortfall would set a region's price, it stays at the base, and only the others trade."""
    slots = market.interconnection.horizon.slots
    held = {region: slot_mask(base.confirmations[region].short_slots, slots) for region in base.short_slots}

    def attempt(play_mw: float) -> Clearing | None:
        program = _HoldingProgram(market, play_mw, base.schedule, held)
        return program.clearing() if program.solve() else None

    while True:
        clearing = market.cleared(attempt)
        steep = {region: _is_steep(clearing.prices[region], slots) & ~held[region] for region in held}
        if not np.any(list(steep.values())):
            return clearing
        held = {region: held[region] | steep[region] for region in held}


def promised_in_money(
    clearing: Clearing, answers: Mapping[str, Confirmation], short: Mapping[str, list[int]]
) -> Clearing:
    """In the slots in which an offer prices a shortfall, its promise is taken to be what was confirmed."""
    promised = dict(clearing.promised_cost_change)
    for region, slots in short.items():
        offered = np.array(clearing.offered_cost[region])
        confirmed = cost_by_slot(answers[region], np.ones(len(offered)))
        promised[region] = float(np.where(slot_mask(slots, len(offered)), confirmed, offered).sum())
    return clearing.model_copy(update={"promised_cost_change": promised})


def _is_steep(prices: Prices, slots: int) -> Mask:
    by_tie = np.reshape(list(prices.export_per_mwh.values()), (-1, slots))
    return (np.abs(by_tie) > ORDINARY_PER_MWH).any(axis=0)


class _HoldingProgram(ClearingProgram):
    """In a held slot the ties meet a constant, so that the offer behind it has no say in any price."""

    def __init__(self, market: Market, play_mw: float, base: Schedule, held: Mapping[str, Mask]) -> None:
        self._base, self._held = base, held
        super().__init__(market, play_mw)

    def _joined(self, region: str, block: OfferBlock) -> Indices:
        held, boundary = self._held.get(region), block.boundary
        if held is None or not held.any():
            return block.change
        change = (boundary.point(self._base) * boundary.scale - block.anchor)[held]
        columns, near = block.change.copy(), change.ravel()
        columns[held] = self.program.add_columns(change.shape, change, change)
        self.program.add_rows(
            near.size, [(1.0, block.change[held].reshape(-1, 1))], near - TOLERANCE_MW, near + TOLERANCE_MW
        )
        return columns
