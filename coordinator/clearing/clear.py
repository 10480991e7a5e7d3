"""Clearing: the cheapest schedule inside all offers (the paper's section V)."""

from collections.abc import Mapping

from tieline.coordinator.clearing.program import ClearingProgram, Market
from tieline.coordinator.clearing.result import Clearing
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.registry import Offer
from tieline.shared.solvers.conic import Solver


def clear(interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver = "auto") -> Clearing:
    """A region with no offer is held at the reference."""
    return clear_market(Market(interconnection, offers, solver))


def clear_market(market: Market) -> Clearing:
    def attempt(play_mw: float) -> Clearing | None:
        program = ClearingProgram(market, play_mw)
        return program.clearing() if program.solve() else None

    return market.cleared(attempt)
