"""The losses' equation inside a linear program.

Tangents from below make the supply cover the losses. Where power is worth less than nothing, that alone
would let a dispatch burn it, so a tangent from above then caps the supply, and follows the solution.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.tolerances import BROKEN_MW

TIE_BREAK_PER_MWH = 1e-3  # where power is free, a dispatch still supplies no more than is lost
# A surplus costs more than burning can earn, in high prices. The others are in the dearest control's cost:
# a deficit, and a surplus beyond the allowance, which is dearer than a missed contract.
SURPLUS_PRICE, DEFICIT_PRICE, BEYOND_PRICE = 1.5, 3.0, 1e3
MOST_MOVES = 12  # of one cap in one solve: each gains less than the last
# Among many controls that cost nearly the same, tangents alone would wander for hundreds of solves. So after
# this many, moving a control has a price: this share of the high price at first, and more each time.
FREE_TANGENTS, FIRST_DRAG, DRAG_GROWTH, MOST_DRAG = 12, 1e-4, 1.6, 0.05
WATCHED_TANGENTS = 8  # the last free ones, in which it is seen which controls move


class Rules(NamedTuple):
    may_miss: bool = False  # by the allowance, which is for delivering what an offer holds
    is_capped: bool = True
    must_hold: bool = True  # if not, a solution that burns power still counts
    price_per_mwh: float = TIE_BREAK_PER_MWH
    beyond_price: float = BEYOND_PRICE


class _Drag:
    """A price on moving. Only the controls that have moved get its rows, since most never do."""

    def __init__(self, program: LinearProgram, control: Indices, high_price_per_mwh: float) -> None:
        self._program, self._control, self._price = program, control, high_price_per_mwh
        self._tries = np.zeros(len(control), int)
        self._last_mw: Floats = np.zeros(control.shape)
        self._has_moved, self._has_rows = np.zeros((2, *control.shape), bool)
        self._parts: list[tuple[Mask, DistancePenalty]] = []

    def release(self) -> None:
        self._tries[:], self._has_moved[:] = 0, False
        for _, penalty in self._parts:
            penalty.shape(np.inf, 0.0)

    def tighten(self, steps: Mask, control_mw: Floats) -> None:
        """After one more tangent in each of `steps`."""
        self._tries += steps
        late = self._tries - FREE_TANGENTS
        self._has_moved |= (np.abs(control_mw - self._last_mw) > BROKEN_MW) & (late > -WATCHED_TANGENTS)[
            :, None
        ]
        self._last_mw = control_mw
        if (new := self._has_moved & ~self._has_rows & (late > 0)[:, None]).any():
            self._parts.append((new, DistancePenalty(self._program, self._control[new])))
            self._has_rows |= new
        share = np.minimum(FIRST_DRAG * DRAG_GROWTH ** late.clip(0, 50), MOST_DRAG) * (late > 0)
        for own, penalty in self._parts if late.max() > 0 else ():
            penalty.aim(control_mw[own])
            penalty.shape(np.inf, self._price * share[np.nonzero(own)[0], None])


class LossRows:
    """For a block's slots. Its arrays are those × zones. With no losses it does nothing."""

    def __init__(self, program: LinearProgram, model: RegionModel, control: Indices, slots: Indices) -> None:
        self._program, self._model, self._control, self._slots = program, model, control, slots
        self._is_checked = model.losses is not None and not model.holds_losses
        self.rules = Rules()
        if model.losses is None:
            return
        self._losses, shape = model.losses, (len(slots), len(model.loss_controls))
        self._deficit, self._surplus, self._beyond = program.add_columns((3, *shape), 0.0, 0.0)
        self._cap, self._moves = np.full(shape, -1, np.int32), np.zeros(shape, int)
        self._is_seeded = False
        self._mean_mw: Floats | None = None  # of this solve's flows, the later ones weighing more
        self._drag = _Drag(program, control[:, model.inner], model.high_price_per_mwh)

    @contextmanager
    def under(self, rules: Rules) -> Iterator[None]:
        before, self.rules = self.rules, rules
        try:
            yield
        finally:
            self.rules = before

    def estimate(self) -> None:
        """For a convex cost, even of a model that holds its losses. A price takes the place of the caps."""
        if (model := self._model).losses:
            earns = -(model.costs.slope[:, model.inner] * model.supply_sign[:, None])[self._slots]
            price = max(float(earns.max(initial=0.0)), 0.0) + TIE_BREAK_PER_MWH
            self._is_checked, self.rules = True, Rules(is_capped=False, price_per_mwh=price)
            low_mw = model.floor_mw[np.ix_(self._slots, model.loss_controls)]
            self._program.set_bounds(self._control[:, model.loss_controls], low_mw, np.inf)

    def linearise(self, control_mw: Floats, keeps_surplus: bool = False) -> None:
        """To first order around a dispatch of the whole horizon. That is quick, and serves for samples."""
        if not self._is_checked:
            return
        self._is_checked = False
        self._program.set_bounds(self._control[:, self._losses.controls], -np.inf, np.inf)
        every = np.ones(self._cap.shape, bool)
        for steps, _, rows, level in self._tangents(every, self._flow_mw(control_mw[self._slots])):
            level = (rows * control_mw[self._slots[steps]]).sum(axis=1) if keeps_surplus else level
            self._program.add_rows(len(rows), [(rows, self._control[steps])], level, level)

    def begin(self) -> None:
        """Before each solve. The tangents from below stay true, but the caps were for another solution."""
        if not self._is_checked:
            return
        program, model = self._program, self._model
        if not self._is_seeded and (flow_mw := model.data.loss_flow_mw) is not None:
            self._is_seeded = True
            self._cover(np.ones(self._cap.shape, bool), flow_mw[self._slots])
        program.set_row_bounds(self._cap[self._cap >= 0], -np.inf, np.inf)
        self._cap[:], self._moves[:] = -1, 0
        self._mean_mw = None
        self._drag.release()
        program.set_cost(self._control[:, self._losses.controls], self.rules.price_per_mwh)
        for columns, most_mw, price in (
            (self._deficit, self._play_mw, DEFICIT_PRICE * model.dearest_per_mwh),
            (self._surplus, self._play_mw, SURPLUS_PRICE * model.high_price_per_mwh),
            (self._beyond, np.inf, self.rules.beyond_price * model.dearest_per_mwh),
        ):
            program.set_bounds(columns, 0.0, most_mw)
            program.set_cost(columns, price)

    def add_broken(self, control_mw: Floats, is_settled: bool) -> None:
        """A cap waits until the solution keeps all other limits: an early one would hold it back."""
        if not self._is_checked:
            return
        value, precision_mw, flow_mw = (
            self._program.value,
            self._losses.precision_mw,
            self._flow_mw(control_mw),
        )
        surplus_mw = self._surplus_mw(control_mw, flow_mw)
        if (short := surplus_mw + value[self._deficit] < -precision_mw).any():
            self._cover(short, flow_mw)
            # The solutions zigzag around the optimum, which their mean comes nearer to.
            if self._mean_mw is None:
                self._mean_mw = flow_mw
            else:
                self._mean_mw = (self._mean_mw + flow_mw) / 2
                self._cover(short, self._mean_mw)
            if self.rules.is_capped:  # not where the objective itself is wanted, as a bound or a plane
                self._drag.tighten(short.any(axis=1), control_mw[:, self._model.inner])
        elif is_settled and self.rules.is_capped:
            paid_mw = value[self._surplus] + value[self._beyond]
            # What it pays for beyond its true surplus is the distance from where the cap touches.
            is_off = np.where(self._cap < 0, surplus_mw, paid_mw - surplus_mw.clip(0)) > precision_mw
            self._move_caps(is_off & (self._moves < MOST_MOVES), flow_mw)

    def hold(self) -> bool:
        """False if the settled solution still burns power."""
        if not (self._is_checked and self.rules.is_capped and self.rules.must_hold):
            return True
        control_mw = self._program.value[self._control]
        surplus_mw = self._surplus_mw(control_mw, self._flow_mw(control_mw))
        return bool((surplus_mw <= self._play_mw + self._losses.precision_mw).all())

    @property
    def _play_mw(self) -> Floats:
        """How far the supply may miss, at a price."""
        return self._losses.allowance_mw if self.rules.may_miss else 2 * self._losses.precision_mw

    def _surplus_mw(self, control_mw: Floats, flow_mw: Floats) -> Floats:
        return self._losses.surplus_mw(control_mw, flow_mw, self._slots)

    def _flow_mw(self, control_mw: Floats) -> Floats:
        return self._model.line_flow_mw(control_mw, self._slots)

    def _tangents(self, where: Mask, flow_mw: Floats) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
        number = self._model.period_number[self._slots]
        for period in np.unique(number[where.any(axis=1)]).tolist():
            steps, zones = np.nonzero(where & (number == period)[:, None])
            at = self._model.periods[period], self._slots[steps], zones, flow_mw[steps]
            yield steps, zones, *self._losses.tangents(*at)

    def _cover(self, where: Mask, flow_mw: Floats) -> None:
        for steps, zones, rows, level in self._tangents(where, flow_mw):
            terms: list[Term] = [(rows, self._control[steps]), (1.0, self._deficit[steps, zones, None])]
            self._program.add_rows(len(rows), terms, level, np.inf)

    def _move_caps(self, where: Mask, flow_mw: Floats) -> None:
        if (old := self._cap[where & (self._cap >= 0)]).size:
            self._program.set_row_bounds(old, -np.inf, np.inf)
        self._moves += where
        for steps, zones, rows, level in self._tangents(where, flow_mw):
            paid = np.column_stack([self._surplus[steps, zones], self._beyond[steps, zones]])
            terms: list[Term] = [(rows, self._control[steps]), (-1.0, paid)]
            self._cap[steps, zones] = self._program.add_rows(len(rows), terms, -np.inf, level)
