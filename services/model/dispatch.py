"""A region's dispatch as a linear program to which limits are added only as they are found broken."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.corrector import NEW_ROWS_A_SLOT, Corrector
from tieline.services.model.costs import CostCurves
from tieline.services.model.limits import Recourse
from tieline.services.model.links import Ramp, RunningSum
from tieline.services.model.loss_rows import LossRows
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.tolerances import BROKEN_MW

CORRECT_APART_FROM_CONTROLS = 150  # with fewer, a recourse's columns cost less than a program of its own
RELATIVE_GAP = 2e-8  # between chords and quadratic costs: near HiGHS's own precision
MAX_SHARPENINGS = 40
KINDS = ("rows", "headroom", Ramp.kind, RunningSum.kind)  # of limits and links, which it can express

# (slot, family of limits) → the positions in its recourse that are not zero, and their amounts
Recourses = dict[tuple[int, int], tuple[Indices, Floats]]
Watched = tuple[int, int, int]  # (slot, family, row)
Watchlist = set[Watched]


class Opened(NamedTuple):
    """A recourse in a program: w = Σ sign · columns, with the rows that entered with it."""

    signs: Floats
    columns: Indices  # signs × the recourse's controls
    rows: Indices


@dataclass(frozen=True)
class Dispatch:
    control_mw: Floats  # slots × controls
    recourses: Recourses = field(default_factory=dict)  # only where the family's own guess does not do


def recourse_mw(
    model: RegionModel, family: int, control_mw: Floats, slots: Indices, recourses: Iterable[Recourses]
) -> Floats:
    """One family's w for each row of controls, given with its slot and its dispatch's recourses."""
    amount_mw = model.limits[family].guess(control_mw, slots)
    for row, slot, known in zip(amount_mw, slots.tolist(), recourses, strict=False):
        if (found := known.get((slot, family))) is not None:
            row[:] = 0.0
            row[found[0]] = found[1]
    return amount_mw


class DispatchBlock:
    """One region's columns and rows for a run of slots, in a program that it may share with others.

    The program's objective is the sum of the costs per hour, up to a constant. A run that is shorter than
    the horizon has neither the running sums nor the ramps at its ends.
    """

    def __init__(
        self,
        program: LinearProgram,
        model: RegionModel,
        slots: range | None = None,
        recourse_price: float = 0.0,
    ) -> None:
        """A `recourse_price` makes the redispatch after contingencies as small as it can be."""
        model.require_kinds("the dispatch", KINDS)
        self.program, self.model, self._recourse_price = program, model, recourse_price
        self.slots = np.array(slots or range(model.slots))
        shape = (len(self.slots), model.size)
        self.control = program.add_columns(shape, model.low_mw[self.slots], model.high_mw[self.slots])
        self.export = self.control[:, model.ties]
        self.costs = CostCurves(program, model, self.control, self.slots)
        self.watched_row: dict[Watched, int] = {}
        self.ramp_row = np.full((len(self.slots) - 1, len(model.ramps.controls)), -1, np.int32)
        self.opened: dict[tuple[int, int], Opened] = {}  # by (step, family)
        self._correctors: dict[int, Corrector] = {}
        self._corrections: Recourses = {}  # what they found for the last solution checked
        period_number = model.period_number[self.slots]
        self._periods = [np.flatnonzero(period_number == number) for number in np.unique(period_number)]
        for steps in self._periods:
            self._add_first_limits(steps)
        self._add_boundary()
        self.losses = LossRows(program, model, self.control, self.slots)
        self._sum_rows = self._add_sums() if model.sums.names and len(self.slots) == model.slots else None

    def _limit(
        self,
        steps: Indices,
        name: Callable[[int], str],
        terms: Sequence[Term],
        low: ArrayLike,
        high: ArrayLike,
        is_balance: bool = False,
    ) -> Indices:
        """Adds one row for each of `steps`. Only a diagnosis calls `name`, with the row's position."""
        return self.program.add_rows(len(steps), terms, low, high)

    def _add_first_limits(self, steps: Indices) -> None:
        """Equalities always bind, and a recourse with a price is part of the cost."""
        for family in self.model.limits_at(self.slots[steps[0]]):
            limits = self.model.limits[family]
            if limits.recourse is None and (count := len(limits.equalities)):
                self._add_rows(family, np.repeat(steps, count), np.tile(limits.equalities, len(steps)), True)
            elif limits.recourse is not None and limits.recourse.price.any():
                slots = self.slots[steps].tolist()
                self.watch({(slot, family, row) for slot in slots for row in range(limits.count)})

    def _add_boundary(self) -> None:
        """`boundary` holds x times `Boundary.scale`."""
        ties = self.export.shape[1]
        scale = self.model.boundary.scale[ties:]
        angle = self.program.add_columns((len(self.slots), len(scale)))
        for steps in self._periods:
            period = self.model.period_at(self.slots[steps[0]])
            rows = np.tile(period.to_boundary[ties:] * scale[:, None], (len(steps), 1))
            offset = (period.boundary_offset[self.slots[steps], ties:] * scale).ravel()
            terms: list[Term] = [
                (1.0, angle[steps].reshape(-1, 1)),
                (-rows, np.repeat(self.control[steps], len(scale), axis=0)),
            ]
            self.program.add_rows(len(rows), terms, offset, offset)
        self.boundary = np.hstack([self.export, angle])

    def _add_sums(self) -> Indices:
        """v(t) − v(t−1) − (step + now) · y(t) + now · y(t−1) = constant(t), with v within its bounds"""
        sums, slots = self.model.sums, self.model.slots
        value, used = self.program.add_columns(sums.low.shape, sums.low, sums.high), sums.controls
        later = np.repeat(np.arange(slots) > 0, len(sums.names))[:, None]
        now, added = (
            np.tile(part[:, used].toarray(), (slots, 1)) for part in (sums.now, sums.step + sums.now)
        )
        control, before = (
            np.repeat(np.roll(self.control[:, used], back, 0), len(sums.names), 0) for back in (0, 1)
        )
        terms: list[Term] = [
            (1.0, value.reshape(-1, 1)),
            (-1.0 * later, np.roll(value, 1, axis=0).reshape(-1, 1)),
            (-added, control),
            (now * later, before),
        ]
        constant = (sums.constant + np.outer(np.arange(slots) == 0, sums.start)).ravel()
        self._sum_columns = value
        return self.program.add_rows(value.size, terms, constant, constant).reshape(value.shape)

    def add_ramps(self, steps: Indices, which: Indices) -> None:
        """−fall ≤ y(t+1) − y(t) ≤ rise, for some positions in `model.ramps`"""
        ramps = self.model.ramps
        before, after = (self.control[steps + later, ramps.controls[which], None] for later in (0, 1))
        fall_mw, rise_mw = (mw[self.slots[steps], which] for mw in (ramps.fall_mw, ramps.rise_mw))
        self.ramp_row[steps, which] = self._limit(
            steps + 1, lambda row: ramps.names[which[row]], [(1.0, after), (-1.0, before)], -fall_mw, rise_mw
        )

    def _open(self, step: int, family: int, recourse: Recourse) -> None:
        """−fall ≤ w ≤ rise, low ≤ y + w ≤ high, and the family's equalities"""
        reach_mw = np.array([recourse.rise_mw, recourse.fall_mw])
        ways = reach_mw.any(axis=1)
        price = recourse.price + self._recourse_price * (not recourse.guess_is_best)
        signs, slot = np.array([1.0, -1.0])[ways], self.slots[step]
        columns = self.program.add_columns(reach_mw[ways].shape, 0.0, reach_mw[ways], price)
        terms: list[Term] = [(1.0, self.control[step, recourse.controls, None]), (signs, columns.T)]
        rows = self.program.add_rows(columns.shape[1], terms, recourse.low_mw[slot], recourse.high_mw[slot])
        self.opened[step, family] = Opened(signs, columns, rows)
        if (equalities := self.model.limits[family].equalities).size:
            rows = np.r_[rows, self._add_rows(family, np.full(len(equalities), step), equalities)]
            self.opened[step, family] = Opened(signs, columns, rows)

    def watch(self, wanted: Watchlist) -> bool:
        """Adds the rows in `wanted` that concern these slots and are new."""
        first, last, new = int(self.slots[0]), int(self.slots[-1]), defaultdict(list)
        for entry in sorted(e for e in wanted if first <= e[0] <= last and e not in self.watched_row):
            new[entry[1]].append(entry)
        for family, entries in sorted(new.items()):
            slots, _, rows = np.array(entries).T
            self.watched_row.update(
                zip(entries, self._add_rows(family, slots - first, rows).tolist(), strict=True)
            )
        return bool(new)

    def _add_rows(self, family: int, steps: Indices, rows: Indices, is_balance: bool = False) -> Indices:
        limits, slots = self.model.limits[family], self.slots[steps]
        distinct, which = np.unique(rows, return_inverse=True)
        by_control, by_recourse, offset = limits.coefficients(distinct, self.slots)
        terms: list[Term] = [(by_control[which], self.control[steps])]
        if limits.recourse is not None:
            for step in sorted(set(steps.tolist())):
                if (step, family) not in self.opened:
                    self._open(step, family, limits.recourse)
            columns = np.array([self.opened[step, family].columns for step in steps.tolist()])
            signs = self.opened[int(steps[0]), family].signs
            terms += [(sign * by_recourse[which], columns[:, way]) for way, sign in enumerate(signs)]
        low, high = (edge[slots, rows] - offset[steps, which] for edge in (limits.low, limits.high))
        return self._limit(steps, lambda row: limits.row_name(rows[row]), terms, low, high, is_balance)

    def add_broken_limits(self) -> bool:
        """Checks the program's solution against every limit left out. True if any had to be added."""
        self._corrections = {}
        model, dispatch, rows_before = self.model, self.dispatch(), self.program.row_count
        self._add_broken_ramps(dispatch.control_mw)
        points = [
            Points(model.period_at(self.slots[steps[0]]), dispatch.control_mw[steps], self.slots[steps])
            for steps in self._periods
        ]
        for costly in (False, True):  # a recourse is searched only for a dispatch that is worth it
            if not costly or self.program.row_count == rows_before:
                for steps, at in zip(self._periods, points, strict=True):
                    for family in model.limits_at(self.slots[steps[0]]):
                        if model.limits[family].needs_search == costly:
                            self._check(family, steps, at, dispatch.recourses)
        self.losses.add_broken(dispatch.control_mw, is_settled=self.program.row_count == rows_before)
        return self.program.row_count > rows_before

    def _add_broken_ramps(self, control_mw: Floats) -> None:
        if self.ramp_row.size:
            ramps, steps = self.model.ramps, slice(self.slots[0], self.slots[-1])
            step_mw = np.diff(control_mw[:, ramps.controls], axis=0)
            excess_mw = np.maximum(step_mw - ramps.rise_mw[steps], -step_mw - ramps.fall_mw[steps])
            if (missing := (excess_mw > BROKEN_MW) & (self.ramp_row < 0)).any():
                # A step that is flattened spills into its neighbours.
                spill = missing | np.roll(missing, 1, axis=0) | np.roll(missing, -1, axis=0)
                self.add_ramps(*np.nonzero(spill & (self.ramp_row < 0)))

    def _check(self, family: int, steps: Indices, at: Points, known: Recourses) -> None:
        limits, slots = self.model.limits[family], self.slots[steps]
        recourse = limits.recourse
        if recourse is None and len(limits.equalities) == limits.count:
            return
        values = unaided = limits.values(at)
        if recourse is not None:
            amount_mw = recourse_mw(self.model, family, at.control_mw, slots, [known] * len(slots))
            values = unaided + limits.effect(amount_mw) if amount_mw.any() else unaided
        excess, broken = limits.excess(values, slots), set()
        for point in np.flatnonzero(excess.max(axis=1, initial=0.0) > BROKEN_MW).tolist():
            step, slot = int(steps[point]), int(slots[point])
            if recourse is not None and (step, family) not in self.opened:
                if self._correct_apart(family, recourse, slot, at.control_mw[point], unaided[point]):
                    continue
                self._open(step, family, recourse)
            excess[point, limits.equalities] = 0.0  # the program has them
            over = np.flatnonzero(excess[point] > BROKEN_MW)
            worst_first = ((slot, family, row) for row in over[np.argsort(-excess[point, over])].tolist())
            broken.update([entry for entry in worst_first if entry not in self.watched_row][:NEW_ROWS_A_SLOT])
        if broken:
            self.watch(broken)

    def _correct_apart(
        self, family: int, recourse: Recourse, slot: int, control_mw: Floats, unaided: Floats
    ) -> bool:
        if recourse.guess_is_best or len(recourse.controls) < CORRECT_APART_FROM_CONTROLS:
            return False
        if family not in self._correctors:
            self._correctors[family] = Corrector(self.model.limits[family], recourse)
        if (amount_mw := self._correctors[family].amounts_mw(slot, control_mw, unaided)) is None:
            return False
        self._corrections[slot, family] = np.flatnonzero(amount_mw), amount_mw[amount_mw != 0]
        return True

    def dispatch(self) -> Dispatch:
        value, recourses = self.program.value, dict(self._corrections)
        for (step, family), (signs, columns, _) in self.opened.items():
            if self.model.limits[family].needs_search:
                amount_mw = signs @ value[columns]
                moved = np.flatnonzero(amount_mw)
                recourses[int(self.slots[step]), family] = moved, amount_mw[moved]
        return Dispatch(value[self.control], recourses)

    def binding(self) -> Watchlist:
        """The rows within a slot that hold the solution back."""
        binds = self.program.dual[list(self.watched_row.values())] != 0
        return set(compress(self.watched_row, binds.tolist()))

    def ramp_prices(self) -> Floats:
        """What one more MW of a rise from each slot to the next costs each control, per hour."""
        price = np.zeros((len(self.slots) - 1, self.model.size))
        by_ramp = np.where(self.ramp_row >= 0, -self.program.dual[self.ramp_row], 0.0)
        np.add.at(price.T, self.model.ramps.controls, by_ramp.T)
        return price

    def sum_prices(self) -> Floats:
        """What one more MW of each control in each slot costs through the running sums, per hour."""
        if self._sum_rows is None:
            return np.zeros(self.control.shape)
        sums, dual = self.model.sums, self.program.dual[self._sum_rows]
        return dual @ (sums.step + sums.now) - np.vstack([dual[1:], 0 * dual[:1]]) @ sums.now


def solve(blocks: Sequence[DispatchBlock], exact: bool = True) -> bool:
    """Solves the blocks' common program within all limits. False if there is no dispatch.

    Unless `exact`, quadratic costs stay as coarse as their chords are.
    """
    for block in blocks:
        block.losses.begin()
    return _solve(blocks, exact) and all(block.losses.hold() for block in blocks)


def _solve(blocks: Sequence[DispatchBlock], exact: bool) -> bool:
    program = blocks[0].program
    for _ in range(MAX_SHARPENINGS):
        while True:
            if not program.solve():
                return False
            if not sum(block.add_broken_limits() for block in blocks):
                break
        if not exact or not (gap := sum(block.costs.gap_per_hour() for block in blocks)):
            return True
        cost = sum(np.abs(b.model.cost_per_hour(program.value[b.control], b.slots)).sum() for b in blocks)
        if gap <= RELATIVE_GAP * max(cost, 1.0):
            return True
        for block in blocks:
            block.costs.sharpen()
    raise SolverError("the quadratic costs did not converge")
