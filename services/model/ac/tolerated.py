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

OVERLOAD_PRICE = 20.0  # in dearest costs: more than any likely redispatch, and less than a missed contract
OVERLOAD_WEIGHT = 1_000.0  # against a voltage
LOSS_WEIGHT = 0.1  # likewise: more than burning a MW could gain
ROUNDING_MW = 5 * TOLERANCE_MW  # so that no solver's noise leaves the region's dispatch outside


def tolerated(model: RegionModel, operation: Operation) -> AcData:
    """The model's, with what it must tolerate at the boundary point of a dispatch of the DC model."""
    overload_price = OVERLOAD_PRICE * model.dearest_per_mwh
    mended_mw = _HeldBlock(model, operation, {RATINGS: overload_price, VOLTAGES: 0.0}).solved_mw(
        operation.dispatch.control_mw, exact=True
    )
    block = _HeldBlock(model, operation, {RATINGS: OVERLOAD_WEIGHT, VOLTAGES: 1.0})
    block.move_only_what_is_free(mended_mw)
    assert model.data.ac
    control_mw = block.solved_mw(mended_mw)
    over_mw = beyond(model, control_mw, RATINGS)
    ac = replace(
        model.data.ac,
        excess_pu=(beyond(model, control_mw, VOLTAGES) + ROUNDING_MW).clip(0.0) / MW_PER_PU,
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


def opposite_mw(model: RegionModel, operation: Operation) -> Floats:
    """A dispatch of the same cost, in which the free sources lie as far to their other ends as they can."""
    block, control_mw = _HeldBlock(model, operation, {}), operation.dispatch.control_mw
    block.move_only_what_is_free(control_mw)
    tilt_mw = (control_mw[:, model.inner] - np.mean(model.useful_mw, axis=0)) * (model.supply_sign != 0)
    block.program.set_cost(
        block.control[:, model.inner], (tilt_mw / np.abs(tilt_mw).max(initial=1.0)).round(4)
    )
    return block.solved_mw(control_mw)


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

    def move_only_what_is_free(self, control_mw: Floats) -> None:
        """The others stay as in this dispatch, and no cost counts."""
        costs = self.model.costs
        stays = costs.slope.any(axis=2) | (costs.quadratic != 0)
        at_mw = control_mw[stays]
        low_mw, high_mw = self.model.low_mw[stays], self.model.high_mw[stays]
        self.program.set_bounds(
            self.control[stays], *np.clip([at_mw - BROKEN_MW, at_mw + BROKEN_MW], low_mw, high_mw)
        )
        self.program.set_cost(np.arange(self.program.column_count), 0.0)
        self.losses.rules = Rules(may_miss=True, is_capped=False, price_per_mwh=LOSS_WEIGHT)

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
                ([1.0, -1.0], self.program.add_columns((len(steps), 2), 0.0, np.inf, self._price)),
            ]
        return super()._limit(steps, name, terms, low, high, is_balance)
