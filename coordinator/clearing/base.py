"""The base: the cheapest schedule inside all offers that keeps the contracts, or comes as near as it can."""

from contextlib import suppress

import numpy as np

from tieline.coordinator.clearing.program import ClearingProgram, Market
from tieline.coordinator.clearing.result import BindingLimit, Clearing
from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.contracts import contract_arrays
from tieline.shared.ties.limits import export_signs
from tieline.shared.tolerances import TOLERANCE_MW

# Dearer than nearly all energy, yet no trouble for a cone solver. The base does not depend on it: where a
# contract is missed at this price, the least miss is found with no regard to cost.
MISS_PRICE_PER_MWH = 1e4
# Where some miss is unavoidable, its last MW can take a vast redispatch, which trade would then "save". So
# the miss may be larger by this share, where that saves more than this price at each end.
FURTHER_MISS, FURTHER_MISS_PRICE_PER_MWH = 0.01, 1e3


def clear_base(market: Market, contracts: Contracts) -> Clearing:
    """Where it misses a contract, its `binding` holds the limits that keep it from coming nearer.

    In the slots in which a region is in trouble, it departs as far as that helps.
    """
    short_slots = [slot for offer in market.offers.values() for slot in offer.short_slots]
    is_help = np.isin(np.arange(1, market.interconnection.horizon.slots + 1), short_slots)

    def attempt(play_mw: float) -> Clearing | None:
        first = _BaseProgram(market, contracts, play_mw)
        if not first.solve():
            return None
        if first.missed_mw().max() <= TOLERANCE_MW:
            return first.clearing()
        if (first.missed_mw() * ~is_help).max() <= TOLERANCE_MW:
            helped = first.clearing()
            first.cap_misses((1 + FURTHER_MISS) * first.missed_mw() + TOLERANCE_MW, is_help)
            with suppress(SolverError):  # with losses, any redispatch lessens the help by a little
                helped = first.clearing() if first.solve() else helped
            return helped.model_copy(update={"binding": []})
        nearest = _BaseProgram(market, contracts, play_mw, priced=False)
        nearest.keep_flows(first, is_help)
        if not nearest.solve():
            raise SolverError("the solver lost a base that it had just found")
        least_mw, causes = nearest.missed_mw(), {"binding": nearest.causes()}
        # A cap at the very least leaves a cone solver no interior.
        for room_mw in (TOLERANCE_MW, 4 * TOLERANCE_MW):
            capped = _BaseProgram(market, contracts, play_mw)
            capped.cap_misses((1 + FURTHER_MISS) * least_mw + room_mw, (least_mw > TOLERANCE_MW) & ~is_help)
            with suppress(SolverError):
                if capped.solve():
                    return capped.clearing().model_copy(update=causes)
        if (first.missed_mw() - least_mw).sum() <= TOLERANCE_MW:
            return first.clearing().model_copy(update=causes)
        raise SolverError("the solver could not price the base that is nearest to the contracts")

    return market.cleared(attempt)


class _BaseProgram(ClearingProgram):
    """net export, or DC flow = contract + above − below"""

    def __init__(self, market: Market, contracts: Contracts, play_mw: float, priced: bool = True) -> None:
        super().__init__(market, play_mw, priced)
        public, flow = market.interconnection, self.coupling.flow
        net_export_mw, dc_flow_mw = contract_arrays(public, contracts)
        takes_part = np.isin(public.region_ids, list(market.offers))
        is_dc = np.array([tie.kind == "dc" for tie in public.ties], bool)
        weights = np.vstack([export_signs(public)[takes_part], np.eye(len(is_dc))[is_dc]])
        wanted_mw = np.hstack([net_export_mw[:, takes_part], dc_flow_mw[:, is_dc]])
        self._miss = self.program.add_columns((*wanted_mw.shape, 2), 0.0, np.inf, MISS_PRICE_PER_MWH)
        for weight, mw, miss in zip(weights, wanted_mw.T, self._miss.swapaxes(0, 1), strict=True):
            terms: list[Term] = [(weight[weight != 0], flow[:, weight != 0]), ([-1.0, 1.0], miss)]
            self.program.add_rows(len(mw), terms, mw, mw)

    def missed_mw(self) -> Floats:
        """In each slot, summed over the contracts."""
        return self.program.value[self._miss].sum(axis=(1, 2))

    def keep_flows(self, solved: "_BaseProgram", slots: Mask) -> None:
        if slots.any():
            mw, flow = solved.program.value[solved.coupling.flow[slots]].ravel(), self.coupling.flow[slots]
            self.program.add_rows(
                mw.size, [(1.0, flow.reshape(-1, 1))], mw - TOLERANCE_MW / 4, mw + TOLERANCE_MW / 4
            )

    def causes(self) -> list[BindingLimit]:
        """The limits on which the miss alone depends, once solved."""
        every = np.arange(self.program.column_count)
        self.program.set_cost(np.setdiff1d(every, self._miss), 0.0)
        return self.binding() if self.program.solve() else []

    def cap_misses(self, most_mw: Floats, is_unavoidable: Mask) -> None:
        self.program.set_cost(self._miss[is_unavoidable], FURTHER_MISS_PRICE_PER_MWH)
        self.program.add_rows(len(most_mw), [(1.0, self._miss.reshape(len(most_mw), -1))], -np.inf, most_mw)
