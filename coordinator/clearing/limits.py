"""The operators' caps and orders as rows on the ties' flows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline.coordinator.clearing.result import BindingLimit
from tieline.shared.arrays import Floats, Indices
from tieline.shared.controls.limits import TradeLimit
from tieline.shared.offers.block import WORTH_NOTING
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.tolerances import TOLERANCE_MW

# Where not all can be kept, a cap gives way before an order, which several regions have signed.
EXCESS_PRICE_PER_MWH = {"cap": 1e3, "manual": 1e4}


class LimitRows:
    """low − play ≤ weights · flows − above + below ≤ high + play. Only `soft` ones may be passed."""

    def __init__(
        self,
        program: Program,
        flow: Indices,
        limits: Sequence[TradeLimit],
        play_mw: float = 0.0,
        soft: bool = False,
    ) -> None:
        self._program, self._limits = program, limits
        self._rows, self._excess = list[Indices](), list[Indices]()
        for limit in limits:
            slots, ties = np.flatnonzero(limit.holds), np.flatnonzero(limit.weights)
            terms: list[Term] = [(limit.weights[ties], flow[np.ix_(slots, ties)])]
            if soft:
                price = EXCESS_PRICE_PER_MWH[limit.kind]
                self._excess.append(program.add_columns((len(slots), 2), 0.0, np.inf, price))
                terms.append(([-1.0, 1.0], self._excess[-1]))
            low_mw, high_mw = limit.low_mw[slots] - play_mw, limit.high_mw[slots] + play_mw
            self._rows.append(program.add_rows(len(slots), terms, low_mw, high_mw))

    def widened(self) -> list[TradeLimit]:
        """Soft ones, as far as the solution passes them."""
        found = []
        for limit, columns in zip(self._limits, self._excess, strict=True):
            excess_mw = np.zeros((len(limit.holds), 2))
            excess_mw[limit.holds] = self._program.value[columns]
            found.append(_widened(limit, *excess_mw.T))
        return found

    def binding(self) -> list[BindingLimit]:
        slots: dict[tuple[str, str, str], set[int]] = {}
        for limit, rows in zip(self._limits, self._rows, strict=True):
            binds = np.flatnonzero(limit.holds)[np.abs(self._program.dual[rows]) > WORTH_NOTING]
            slots.setdefault((limit.kind, limit.owner, limit.name), set()).update((binds + 1).tolist())
        return [
            BindingLimit.model_validate({"kind": kind, "owner": owner, "limit": name, "slots": sorted(own)})
            for (kind, owner, name), own in slots.items()
            if own
        ]


def including(limit: TradeLimit, flow_mw: Floats) -> TradeLimit:
    """So wide that these flows, slots × ties, keep it."""
    mw = limit.value_mw(flow_mw)
    return _widened(limit, mw - limit.high_mw, limit.low_mw - mw)


def _widened(limit: TradeLimit, above_mw: Floats, below_mw: Floats) -> TradeLimit:
    """With a little room, since a limit at the very least leaves a cone solver no interior."""
    above_mw, below_mw = (
        np.where(mw > TOLERANCE_MW / 10, mw + TOLERANCE_MW, 0.0) for mw in (above_mw, below_mw)
    )
    return replace(limit, low_mw=limit.low_mw - below_mw, high_mw=limit.high_mw + above_mw)
