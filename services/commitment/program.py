"""A region's dispatch with its commitment open: a state u, a start v and a stop w for each unit and slot."""

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.commitment.fleet import Fleet
from tieline.services.model.dispatch import DispatchBlock, Recourses
from tieline.services.model.limits import Headroom, Recourse
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.solvers.linear import LinearProgram

# Of a start or a stop that breaks a minimum time, in hours of the dearest unit at full output. Only a slot
# that the operator has pinned allows one.
OVERRULING_HOURS = 1_000.0


class CommitmentBlock(DispatchBlock):
    """The model lets an undecided unit give anything up to its maximum. These rows tie that to its state."""

    def __init__(self, program: LinearProgram, model: RegionModel, fleet: Fleet | None = None) -> None:
        self.fleet = fleet = fleet or Fleet.of(model)
        self.program, shape = program, fleet.given.shape
        self.on = program.add_columns(shape, *fleet.on_range)
        self._position = np.full(model.size, -1)  # of each control, among the fleet's units
        self._position[fleet.controls] = np.arange(len(fleet.names))
        super().__init__(program, model)
        if not fleet.names:
            return
        self.output = self.control[:, fleet.controls]
        self.start = program.add_columns(shape, 0.0, fleet.given != 0, fleet.start_cost / model.slot_hours)
        self.stop = program.add_columns(shape, 0.0, fleet.given != 1, fleet.stop_cost / model.slot_hours)
        self._add_switching()
        self._add_minimum_times(self.start, fleet.up_slots, state=1)
        self._add_minimum_times(self.stop, fleet.down_slots, state=0)
        self._add_outputs()
        self._add_costs()
        # The model's own check of the reserves would count units that are off.
        reserves = [family for family, limits in enumerate(model.limits) if isinstance(limits, Headroom)]
        self.watch({(slot, n, 0) for n in reserves for slot in model.limits[n].period.slots.tolist()})

    def _rows(
        self, where: Mask | bool, terms: list[tuple[ArrayLike, Indices]], low: ArrayLike, high: ArrayLike
    ) -> None:
        """One for each unit and slot in `where`."""
        kept = np.broadcast_to(where, terms[0][1].shape)

        def picked(values: ArrayLike) -> Floats:
            return np.broadcast_to(values, kept.shape)[kept]

        own = [(picked(weight)[:, None], columns[kept][:, None]) for weight, columns in terms]
        self.program.add_rows(int(kept.sum()), own, picked(low), picked(high))

    @property
    def _is_later(self) -> Floats:
        return 1.0 * (np.arange(self.model.slots) > 0)[:, None]

    def _add_switching(self) -> None:
        """u(t) − u(t−1) = v(t) − w(t)"""
        fleet, later = self.fleet, self._is_later
        terms: list[tuple[ArrayLike, Indices]] = [(1.0, self.on), (-later, np.roll(self.on, 1, axis=0))]
        first = (1 - later) * fleet.was_on
        self._rows(True, [*terms, (-1.0, self.start), (1.0, self.stop)], first, first)
        # What runs afterwards must start then, unless it is on already.
        then = np.where(fleet.after_mw == 0, fleet.stop_cost[-1], -fleet.start_cost[-1])
        self.program.set_cost(self.on[-1], np.isfinite(fleet.after_mw) * then / self.model.slot_hours)

    def _add_minimum_times(self, switch: Indices, least_slots: Indices, state: int) -> None:
        """Σ v over the last `least_slots` ≤ u, and likewise Σ w ≤ 1 − u. A contrary pin ends the wait."""
        fleet, slots = self.fleet, self.model.slots
        is_contrary, counts = fleet.given == 1 - state, np.ones(self.on.shape, bool)
        terms: list[tuple[ArrayLike, Indices]] = [(1.0 - 2 * state, self.on)]
        for age in range(min(least_slots.max(), slots)):
            counts = counts & (age < least_slots) & (np.arange(slots) >= age)[:, None]
            counts &= ~np.roll(is_contrary, age, axis=0) | (age == 0)
            terms.append((1.0 * counts, np.roll(switch, age, axis=0)))
        price = OVERRULING_HOURS * self.model.dearest_per_mwh * np.abs(fleet.high_mw).max()
        overruled = np.zeros_like(self.on)
        overruled[is_contrary] = self.program.add_columns((int(is_contrary.sum()),), 0.0, 1.0, price)
        self._rows(True, [*terms, (-1.0 * is_contrary, overruled)], -np.inf, 1.0 - state)

    def _add_outputs(self) -> None:
        """low · u ≤ p ≤ high · u, and a start or a stop has its own step in place of the ramp"""
        fleet, steps, later = self.fleet, self.fleet.steps, self._is_later
        output, on, high_mw = self.output, self.on, fleet.high_mw
        self._rows(True, [(1.0, output), (-fleet.low_mw, on)], 0.0, np.inf)
        first_mw, last_mw = (np.maximum(high_mw - mw, 0.0) for mw in (steps.start_mw[:-1], steps.stop_mw[1:]))
        self._rows(True, [(1.0, output), (-high_mw, on), (first_mw, self.start)], -np.inf, 0.0)
        stops_next = np.roll(self.stop, -1, axis=0)
        self._rows(
            (last_mw > 0) & (later[::-1] > 0),
            [(1.0, output), (-high_mw, on), (last_mw, stops_next)],
            -np.inf,
            0.0,
        )

        before_mw, is_known = (
            (1 - later) * np.nan_to_num(fleet.before_mw),
            (later > 0) | np.isfinite(fleet.before_mw),
        )
        span_mw = np.fmax(np.abs(high_mw).max(axis=0), fleet.before_mw) + np.abs(fleet.low_mw).max(axis=0)
        for way, ramp, jump, switch in (
            (1.0, steps.rise_mw, steps.start_mw, self.start),
            (-1.0, steps.fall_mw, steps.stop_mw, self.stop),
        ):
            ramp_mw, jump_mw = np.minimum(ramp[:-1], span_mw), np.minimum(jump[:-1], span_mw)
            step: list[tuple[ArrayLike, Indices]] = [
                (way, output),
                (-way * later, np.roll(output, 1, axis=0)),
            ]
            terms = [*step, (ramp_mw - jump_mw, switch)]
            self._rows(is_known & (ramp_mw != jump_mw), terms, -np.inf, ramp_mw + way * before_mw)
        self._add_last_step(span_mw)

    def _add_last_step(self, span_mw: Floats) -> None:
        """Into the output that is in force afterwards."""
        after_mw, output, on = self.fleet.after_mw, self.output[-1], self.on[-1]
        rise_mw, fall_mw, start_mw, stop_mw = (np.minimum(mw[-1], 2 * span_mw) for mw in self.fleet.steps)
        self._rows(after_mw == 0, [(1.0, output)], -np.inf, stop_mw)
        runs = np.isfinite(after_mw) & (after_mw != 0)
        self._rows(runs, [(1.0, output)], -np.inf, after_mw + fall_mw)
        self._rows(runs, [(1.0, output), (rise_mw - start_mw, on)], after_mw - start_mw, np.inf)

    def _add_costs(self) -> None:
        """cost ≥ slope · p + intercept · u for each piece, which is the tightest form for a fraction of u"""
        costs, cost = self.fleet.costs, self.program.add_columns(self.on.shape, cost=1.0)
        self.program.set_cost(self.output, 0.0)
        for piece in range(costs.slope.shape[2]):
            slope, intercept = costs.slope[..., piece], costs.intercept[..., piece]
            is_same = (costs.slope[..., :piece] == slope[..., None]) & (
                costs.intercept[..., :piece] == intercept[..., None]
            )
            self._rows(
                ~is_same.any(axis=2), [(1.0, cost), (-slope, self.output), (-intercept, self.on)], 0.0, np.inf
            )

    def _open(self, step: int, family: int, recourse: Recourse) -> None:
        """low · u ≤ p + Σ sign · move ≤ high · u, and each move ≤ its reach · u"""
        super()._open(step, family, recourse)
        fleet, (signs, moves, _) = self.fleet, self.opened[step, family]
        low_mw, high_mw = recourse.low_mw[step], recourse.high_mw[step]
        own = (self._position[recourse.controls] >= 0) & (low_mw < high_mw)  # not the unit that is lost
        unit = self._position[recourse.controls[own]]
        on, moved = self.on[step, unit], list(zip(signs.tolist(), moves[:, own], strict=True))
        terms: list[tuple[ArrayLike, Indices]] = [(1.0, self.control[step, recourse.controls[own]]), *moved]
        self._rows(np.isfinite(high_mw[own]), [*terms, (-fleet.high_mw[step, unit], on)], -np.inf, 0.0)
        self._rows(np.isfinite(low_mw[own]), [*terms, (-fleet.low_mw[step, unit], on)], 0.0, np.inf)
        for sign, move in moved:
            reach_mw = (recourse.rise_mw if sign > 0 else recourse.fall_mw)[own]
            is_short = reach_mw < fleet.high_mw[step, unit] - fleet.low_mw[step, unit]
            self._rows(is_short, [(1.0, move), (-reach_mw, on)], -np.inf, 0.0)

    def _check(self, family: int, steps: Indices, at: Points, known: Recourses) -> None:
        """A guessed redispatch may count on units that are off, so the program must find its own."""
        limits = self.model.limits[family]
        if limits.needs_search and limits.recourse and self.fleet.names:
            guessed = steps[limits.guess(at.control_mw, steps).any(axis=1)].tolist()
            for step in (step for step in guessed if (step, family) not in self.opened):
                self._open(step, family, limits.recourse)
        super()._check(family, steps, at, known)

    def _correct_apart(
        self, family: int, recourse: Recourse, slot: int, control_mw: Floats, unaided: Floats
    ) -> bool:
        return not self.fleet.names and super()._correct_apart(family, recourse, slot, control_mw, unaided)
