"""What is left of a region's overloads and voltage excesses once it has done what it can by itself.

An overload is worth a redispatch. Real power is a dear way to mend a voltage, so for that only what is free
may move. This also keeps the result from telling which of its costs are equal.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.ac.data import DELIVERED_PLAY_PU, RATINGS, TERMINALS, VOLTAGES, AcData
from tieline.services.model.bands import DECIMALS_MW
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.dispatcher import Operation
from tieline.services.model.frame import ALLOWANCE, FAR_VOLTAGE
from tieline.services.model.loss_rows import Rules
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.ties.reactive import MW_PER_PU
from tieline.shared.tolerances import BROKEN_MW, TOLERANCE_MW

# In dearest costs. The first is more than any likely redispatch, and less than a missed contract.
OVERLOAD_PRICE, VOLTAGE_PRICE = 20.0, 1.0
OVERLOAD_WEIGHT = 1_000.0  # against a voltage, where no cost counts
ROUNDING_MW = 5 * TOLERANCE_MW  # so that no solver's noise leaves the region's dispatch outside


def tolerated(model: RegionModel, operation: Operation) -> AcData:
    """The model's, with what it must tolerate at the boundary point of a dispatch of the DC model.

    If it has tolerated excesses already, they are limits like any other, and only grow where they must.
    """
    assert model.data.ac
    known_pu, dearest = model.data.ac.excess_pu, model.dearest_per_mwh
    prices = {RATINGS: OVERLOAD_PRICE * dearest, VOLTAGES: VOLTAGE_PRICE * dearest * (known_pu is not None)}
    control_mw = _HeldBlock(model, operation, prices).solved_mw(operation.dispatch.control_mw, exact=True)
    if known_pu is None:
        weights = {RATINGS: OVERLOAD_WEIGHT, VOLTAGES: 1.0}
        control_mw = _free_block(model, operation, control_mw, weights).solved_mw(control_mw)
    over_mw = beyond(model, control_mw, RATINGS)
    excess_pu = (beyond(model, control_mw, VOLTAGES) + ROUNDING_MW).clip(0.0) / MW_PER_PU
    ac = replace(
        model.data.ac,
        excess_pu=excess_pu if known_pu is None else known_pu + excess_pu,
        overload_mw=np.where(over_mw > TOLERANCE_MW, over_mw, 0.0) + ROUNDING_MW,
    )
    if not model.voltages.size:
        return ac
    # What stands was scheduled around another point, and at other forecasts.
    control_mw[:, model.voltages] = operation.dispatch.control_mw[:, model.voltages]
    apart_pu = (beyond(model, control_mw, TERMINALS) + ROUNDING_MW).clip(0.0) / MW_PER_PU
    return replace(ac, terminal_play_pu=DELIVERED_PLAY_PU + apart_pu * bool(model.interconnection.reference))


def beyond(model: RegionModel, control_mw: Floats, name: str) -> Floats:
    """Slots × (below, above) × rows: how far a dispatch lies outside the tightest limits of that name."""
    found = []
    for slot in range(model.slots):
        at = Points(model.period_at(slot), control_mw[[slot]], np.array([slot]))
        families = [each for number in model.limits_at(slot) if (each := model.limits[number]).name == name]
        found.append(
            np.max([each.values(at)[0] - each.high[slot] for each in families], axis=0).reshape(2, -1)
        )
    return np.round(found, DECIMALS_MW)


def _free_block(
    model: RegionModel, operation: Operation, control_mw: Floats, weights: dict[str, float]
) -> "_HeldBlock":
    """All that has a cost stays as in this dispatch, and so do the stores and what is supplied for losses."""
    block = _HeldBlock(model := model.following(control_mw), operation, weights)
    stays = model.costs.slope.any(axis=2) | (model.costs.quadratic != 0)
    edges_mw = np.clip([control_mw - BROKEN_MW, control_mw + BROKEN_MW], model.low_mw, model.high_mw)
    block.program.set_bounds(block.control[stays], *edges_mw[:, stays])
    block.program.set_cost(np.arange(block.program.column_count), 0.0)
    return block


class _HeldBlock(DispatchBlock):
    """It keeps an operation's boundary, and its AC limits give way at prices by their names."""

    def __init__(self, model: RegionModel, operation: Operation, prices: dict[str, float]) -> None:
        self._prices = {TERMINALS: 0.0} | prices
        self._price: float | None = None  # of the rows that are being added
        super().__init__(LinearProgram(), model)
        boundary, self.losses.rules = model.boundary, Rules(may_miss=True)  # as in a delivery
        held = slice(boundary.real_size if model.interconnection.reference else len(boundary.ties))
        at = (operation.point * boundary.scale)[:, held]
        self.program.set_bounds(self.boundary[:, held], at - BROKEN_MW, at + BROKEN_MW)
        if FAR_VOLTAGE in model.columns:
            given = np.r_[model.indices(FAR_VOLTAGE), model.indices(ALLOWANCE)]
            at = operation.dispatch.control_mw[:, given]
            self.program.set_bounds(self.control[:, given], at, at)

    def solved_mw(self, otherwise: Floats, exact: bool = False) -> Floats:
        """`otherwise` is a dispatch that it admits. With so little freedom, a solver may still lose that."""
        with suppress(SolverError):
            if solve([self], exact):
                return self.dispatch().control_mw
        return otherwise.copy()

    def _add_rows(self, family: int, steps: Indices, rows: Indices, is_balance: bool = False) -> Indices:
        self._price = self._prices.get(self.model.limits[family].name)
        added = super()._add_rows(family, steps, rows, is_balance)
        self._price = None
        return added

    def _limit(
        self,
        steps: Indices,
        name: Callable[[int], str],
        terms: Sequence[Term],
        low: ArrayLike,
        high: ArrayLike,
        is_balance: bool = False,
    ) -> Indices:
        if self._price is not None:
            terms = [
                *terms,
                (-1.0, self.program.add_columns((len(steps), 1), 0.0, np.inf, self._price)),
            ]
        return super()._limit(steps, name, terms, low, high, is_balance)
