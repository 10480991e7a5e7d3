"""A DC tie's flow as forward less reverse, where its loss or its cost depends on the direction."""

from collections.abc import Callable, Sequence

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.limits import capacity_mw
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

UNRATED_MW = 1e6  # bounds a direction with no limit, or burning power might pay without end
MAX_REVERSALS = 100  # each takes a solve
WORTH_A_REVERSAL_PER_HOUR = 1e-3
_OPEN, _FORWARD, _REVERSE = 0, 1, -1


class Directions:
    """flow = forward − reverse, with both at least zero.

    Where power is worth less than nothing, a linear program sends it both ways on a lossy tie to burn it.
    No tie can, so `solve` closes one direction in each such slot.
    """

    def __init__(
        self, program: Program, interconnection: Interconnection, flow: Indices, priced: bool
    ) -> None:
        self._program, self._flow = program, flow
        costs = [np.array(interconnection.flow_costs_per_mwh(tie)) for tie in interconnection.ties]
        self._split = [j for j, tie in enumerate(interconnection.ties) if tie.loss_factor or costs[j].any()]
        ties = [interconnection.ties[j] for j in self._split]
        self._loss_factor = np.array([tie.loss_factor for tie in ties])
        low_mw, high_mw = capacity_mw(interconnection, ties)
        self._most_mw = np.clip([high_mw, -low_mw], 0.0, UNRATED_MW)  # direction × slots × ties
        self._sent = np.zeros(self._most_mw.shape, np.int32)
        if not ties:
            return
        # The capacity's own row is what binds and has the shadow price, so these bounds stay clear of it.
        self._most_mw += self._most_mw > 0
        cost = np.stack([costs[j] for j in self._split], axis=2) * priced
        self._sent = program.add_columns(self._most_mw.shape, 0.0, self._most_mw, cost)
        terms: list[Term] = [
            (1.0, flow[:, self._split].reshape(-1, 1)),
            ([-1.0, 1.0], self._sent.reshape(2, -1).T),
        ]
        program.add_rows(low_mw.size, terms, 0.0, 0.0)

    def toward(self, ties: Sequence[int], export_sign: Floats) -> Indices:
        """Slots × `ties`: the column of what is sent to a region. A tie that is not split has its flow."""
        columns = self._flow[:, ties]
        for place, (tie, sign) in enumerate(zip(ties, export_sign, strict=True)):
            if tie in self._split:
                columns[:, place] = self._sent[int(sign > 0), :, self._split.index(tie)]
        return columns

    def solve(self, attempt: Callable[[], bool]) -> bool:
        """Keeps the direction of each net flow that burns power, then tries reversing one at a time."""
        if not self._loss_factor.any():
            return attempt()
        ways = np.full(self._sent.shape[1:], _OPEN)
        if not self._attempt(ways, attempt):
            return False
        if not self._burning().any():
            return True
        least_cost = self._program.objective
        cost = self._dive(ways, attempt)
        for slot, tie in np.argwhere(ways != _OPEN)[:MAX_REVERSALS]:
            if cost <= least_cost + WORTH_A_REVERSAL_PER_HOUR:
                break
            trial = ways.copy()
            trial[slot, tie] *= -1
            found = self._dive(trial, attempt) if self._attempt(trial, attempt) else np.inf
            if found < cost - WORTH_A_REVERSAL_PER_HOUR:
                ways, cost = trial, found
        return (
            bool(np.isfinite(cost))
            and self._attempt(ways, attempt)
            and np.isfinite(self._dive(ways, attempt))
        )

    def _dive(self, ways: Indices, attempt: Callable[[], bool]) -> float:
        """From a solution, fills in `ways` until nothing burns. The cost then, or infinity."""
        while (burning := self._burning() & (ways == _OPEN)).any():
            forward_mw, reverse_mw = self._program.value[self._sent]
            net_way = np.where(forward_mw >= reverse_mw, _FORWARD, _REVERSE)
            ways[burning] = net_way[burning]
            if self._attempt(ways, attempt):
                continue
            # One of them at least must run the other way, so take the first alone.
            first = tuple(np.argwhere(burning)[0])
            ways[burning] = _OPEN
            for way in (net_way[first], -net_way[first]):
                ways[first] = way
                if self._attempt(ways, attempt):
                    break
            else:
                return np.inf
        return self._program.objective

    def _attempt(self, ways: Indices, attempt: Callable[[], bool]) -> bool:
        self._program.set_bounds(self._sent, 0.0, self._most_mw * [ways != _REVERSE, ways != _FORWARD])
        return attempt()

    def _burning(self) -> Mask:
        return self._program.value[self._sent].min(axis=0) * self._loss_factor > PROOF_TOLERANCE_MW
