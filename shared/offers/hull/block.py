"""A `hull` or a `blend` in a program. Most of its limits enter only as they break: few of them ever bind."""

from itertools import chain, compress, pairwise

import numpy as np
from scipy.linalg import solve_triangular

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import WORTH_NOTING, Description, OfferBlock, matrix
from tieline.shared.offers.hull.losses import LossRows
from tieline.shared.offers.hull.message import HullSlot, MixesOffer, RunningSums, SparseRow
from tieline.shared.offers.hull.ways import WayRows
from tieline.shared.offers.message import Axes
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Entries, Term, largest_entries
from tieline.shared.tolerances import BROKEN_MW

FIRST_ROWS_A_SLOT, NEW_ROWS_A_SLOT = 10, 20
BROKEN = 1e-8  # of a row scaled so that its largest entry is one
# Of the costs, in a program that is not priced. With none, its solutions would break one way after another.
GUIDING_SHARE = 1e-6
CUT_RADIUS = 0.98  # planes a little inside an ellipsoid bring a solution into it in few steps


class _LazyRows:
    """entries · x ≤ limit, for one slot"""

    def __init__(self, entries: Entries, limit: list[float]) -> None:
        self._matrix = entries.matrix(int(entries.columns.max(initial=-1)) + 1)
        largest = np.maximum(largest_entries(self._matrix), 1.0)
        self._matrix.data /= np.repeat(largest, np.diff(self._matrix.indptr))
        self._limit = limit / largest
        self._row = np.full(len(limit), -1)  # in the program; −1 while left out

    def worst(self, program: Program) -> Indices:
        """Of the rows left out that the solution breaks."""
        if not len(self._limit):
            return self._row
        excess = self._matrix @ program.value[: self._matrix.shape[1]] - self._limit
        broken = np.flatnonzero((excess > BROKEN) & (self._row < 0))
        return broken[np.argsort(-excess[broken])[:NEW_ROWS_A_SLOT]]

    def add_broken(self, program: Program) -> bool:
        return self._add(program, self.worst(program))

    def add_tightest(self, program: Program) -> None:
        """With no limit at all, a first solution is so far off that it is a poor start for the next."""
        self._add(program, np.argsort(self._limit)[:FIRST_ROWS_A_SLOT])

    def _add(self, program: Program, rows: Indices) -> bool:
        if rows.size:
            rows, starts = np.sort(rows), self._matrix.indptr
            own = np.concatenate([np.arange(starts[row], starts[row + 1]) for row in rows.tolist()])
            entries = Entries(100 * self._matrix.data[own], self._matrix.indices[own], np.diff(starts)[rows])
            self._row[rows] = program.add_entries(entries, -np.inf, 100 * self._limit[rows])
        return bool(rows.size)

    def binds(self, program: Program) -> bool:
        return bool((np.abs(program.dual[self._row[self._row >= 0]]) > WORTH_NOTING).any())


def _link_rows(links: list[SparseRow], columns: Indices) -> _LazyRows:
    floors = [(link, link.lower) for link in links if link.lower is not None]
    rows = links + [link for link, _ in floors]
    counts = np.array([len(link.columns) for link in rows], int)
    sign = np.repeat(np.where(np.arange(len(rows)) < len(links), 1.0, -1.0), counts)
    entries = Entries(
        sign * np.fromiter(chain.from_iterable(link.entries for link in rows), float),
        columns[np.fromiter(chain.from_iterable(link.columns for link in rows), int)],
        counts,
    )
    return _LazyRows(entries, [link.limit for link in links] + [-lower for _, lower in floors])


class _Sums:
    """The running sums join all slots, so they enter together, once a solution breaks one."""

    def __init__(self, program: Program, by_slot: list[RunningSums], weights: list[Indices]) -> None:
        self._program, self._by_slot, self._weights = program, by_slot, weights
        self._rows: list[Indices] = []
        self._step, self._now = (
            [
                matrix(getattr(sums, part) or np.zeros(np.shape(sums.step)), len(sums.lower), len(weight))
                for sums, weight in zip(by_slot, weights, strict=False)
            ]
            for part in ("step", "now")
        )
        # Made now, so that the rows alone are new later, and the solver can start from its last basis.
        self._totals = [program.add_columns((len(step), 1), 0.0, 0.0) for step in self._step]
        if len(by_slot) == 1:  # there is no step between slots that could bring them in
            self.add()

    def are_broken(self) -> bool:
        if self._rows or not self._by_slot:
            return False
        steps, nows = (
            [rows @ self._program.value[weight] for rows, weight in zip(part, self._weights, strict=True)]
            for part in (self._step, self._now)
        )
        values = np.cumsum(steps, axis=0) + nows
        lower, upper = np.array([(sums.lower, sums.upper) for sums in self._by_slot]).transpose(1, 0, 2)
        return bool((np.maximum(values - upper, lower - values) > BROKEN_MW).any())

    def add(self) -> None:
        before: list[Term] = []
        parts = zip(self._by_slot, self._step, self._now, self._weights, self._totals, strict=False)
        for sums, step, now, weight, total in [] if self._rows else parts:
            self._program.set_bounds(total, -np.inf, np.inf)
            self._program.add_rows(len(step), [(-1.0, total), (step, weight), *before], 0.0, 0.0)
            self._rows.append(
                self._program.add_rows(len(step), [(1.0, total), (now, weight)], sums.lower, sums.upper)
            )
            before = [(1.0, total)]

    def binding_slots(self) -> list[int]:
        dual = self._program.dual
        return [slot for slot, rows in enumerate(self._rows) if (np.abs(dual[rows]) > WORTH_NOTING).any()]


class _Plans:
    """Each plan's weight is the same in all slots. These rows enter together, once a solution breaks one."""

    def __init__(self, program: Program, slots: list[HullSlot], weights: list[Indices]) -> None:
        self._program, self._weights = program, weights
        plans = np.setdiff1d([plan for slot in slots for plan in slot.plan], [0])[:, None]
        self._members = [1.0 * (plans == (slot.plan or np.zeros(len(slot.cost)))) for slot in slots]
        self.are_in = not len(plans)

    def are_broken(self) -> bool:
        if self.are_in:
            return False
        totals = [rows @ self._program.value[w] for rows, w in zip(self._members, self._weights, strict=True)]
        return bool((np.ptp(totals, axis=0) > BROKEN / 100).any())

    def add(self) -> None:
        if self.are_in:
            return
        self.are_in = True
        for (before, old), (after, new) in pairwise(zip(self._members, self._weights, strict=True)):
            self._program.add_rows(len(before), [(-100 * before, old), (100 * after, new)], 0.0, 0.0)


class _Ellipsoid:
    """‖E⁻¹ (Δp − e)‖ ≤ 1. It is generous, so a solution seldom needs a plane to hold it in."""

    def __init__(self, shape: Axes, export: Indices) -> None:
        self._centre, self._export = np.array(shape.e), export
        self._inverse = solve_triangular(np.array(shape.E), np.eye(len(export)), lower=True)
        self.rows: list[int] = []

    def add_broken(self, program: Program) -> bool:
        within = self._inverse @ (program.value[self._export] - self._centre)
        if (radius := np.linalg.norm(within)) <= 1:
            return False
        normal = within / radius @ self._inverse
        edge = (CUT_RADIUS + normal @ self._centre) / (size := np.linalg.norm(normal))
        self.rows += program.add_rows(1, [(normal / size, self._export)], -np.inf, edge).tolist()
        return True


class HullBlock(OfferBlock):
    def __init__(
        self, program: Program, offer: MixesOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._offer = offer
        ties, angles = len(self.boundary.ties), self.boundary.size - len(self.boundary.ties)
        scale = self.boundary.scale[ties:, None]
        self._weights: list[Indices] = []
        self._limits: list[_LazyRows] = []
        self._links: list[_LazyRows] = []
        self._losses: list[list[LossRows]] = []
        previous: Indices = np.zeros(0, np.int32)
        for number, slot in enumerate(offer.slots):
            patterns, by_export = len(slot.cost), offer.export_rows(slot)
            balances = len(by_export.balance_by_export)
            balance_by_export = matrix(by_export.balance_by_export, balances, ties)
            angle_by_export = matrix(by_export.angle_by_export, angles, ties) * scale
            cost = np.multiply(slot.likely_cost or slot.cost, 1.0 if priced else GUIDING_SHARE)
            weight = program.add_columns((patterns,), 0.0, 1.0, cost)
            export, angle = self.change[number, :ties], self.change[number, ties:]
            members = np.repeat(np.eye(len(slot.mixes)), slot.mixes, axis=1)
            program.add_rows(len(members), [(members, weight)], -np.inf, 1.0)
            terms: list[Term] = [
                (matrix(slot.balance_by_pattern, balances, patterns), weight),
                (-balance_by_export, export),
            ]
            program.add_rows(balances, terms, 0.0, 0.0)
            zeros = matrix(slot.zero_by_pattern, len(slot.zero_by_pattern), patterns)
            program.add_rows(len(zeros), [(zeros, weight)], 0.0, 0.0)
            terms = [
                (matrix(slot.angle_by_pattern, angles, patterns) * scale, weight),
                (angle_by_export, export),
            ]
            program.add_rows(angles, [*terms, (-1.0, angle[:, None])], 0.0, 0.0)
            limits = len(slot.limit)
            terms = [
                (matrix(slot.limit_by_pattern, limits, patterns), weight),
                (matrix(slot.limit_by_export, limits, ties), export),
            ]
            self._limits.append(_LazyRows(Entries.of_terms(terms, limits), slot.limit))
            self._limits[-1].add_tightest(program)
            self._losses.append([LossRows(program, terms, weight, export) for terms in slot.losses])
            self._links.append(_link_rows(slot.links, np.r_[previous, weight]))
            self._weights.append(previous := weight)
        self._is_unchecked = True
        self._sums = _Sums(program, [slot.sums for slot in offer.slots if slot.sums], self._weights)
        self._plans = _Plans(program, offer.slots, self._weights)
        self._ways = WayRows(program, offer.slots, self._weights)
        self._ellipsoids = {
            number: _Ellipsoid(slot.ellipsoid, self.change[number, :ties])
            for number, slot in enumerate(offer.slots)
            if slot.ellipsoid and ties
        }

    def add_broken_rows(self) -> bool:
        added = [rows.add_broken(self.program) for rows in self._limits]
        is_first, self._is_unchecked = self._is_unchecked, False
        for slot, zones in enumerate(self._losses):
            if is_first and added[slot]:  # it is still far off, and much quicker to solve without the squares
                continue
            added[slot] |= any([rows.add_broken() for rows in zones])  # noqa: C419, for each must be asked
            if self.program.is_optimal and not added[slot]:
                added[slot] = any([rows.stop_burning() for rows in zones])  # noqa: C419
        # A solution that breaks limits is far off, and says little of the ellipsoid.
        return any(added + [e.add_broken(self.program) for t, e in self._ellipsoids.items() if not added[t]])

    def broken_steps(self) -> Mask:
        ramps = np.array([rows.worst(self.program).size > 0 for rows in self._links[1:]], bool)
        return ramps | self._ways.broken_steps() | self._sums.are_broken() | self._plans.are_broken()

    def add_ramps(self, steps: Mask) -> None:
        if steps.all():
            self._sums.add()
            self._plans.add()
        self._ways.add(steps)
        for rows in compress(self._links[1:], steps):
            rows.add_broken(self.program)

    def stop_leaning(self) -> None:
        for slot, weight in zip(self._offer.slots, self._weights, strict=True):
            self.program.set_cost(weight, slot.cost)

    def cost_per_hour(self) -> Floats:
        pairs = zip(self._offer.slots, self._weights, strict=True)
        return np.array([slot.anchor_cost + self.program.value[weight] @ slot.cost for slot, weight in pairs])

    def binding(self) -> dict[str, list[int]]:
        found = {
            name: [slot for slot, rows in enumerate(by_slot) if rows.binds(self.program)]
            for name, by_slot in (("an inner limit", self._limits), ("a ramp", self._links))
        }
        found["a ramp"] = sorted({*found["a ramp"], *self._ways.binding_slots()})
        found["stored energy"] = self._sums.binding_slots()
        found["its ellipsoid"] = [
            slot
            for slot, shape in self._ellipsoids.items()
            if (np.abs(self.program.dual[shape.rows]) > WORTH_NOTING).any()
        ]
        return {name: slots for name, slots in found.items() if slots}

    def describe(self, slot: int) -> Description:
        part = self._offer.slots[slot]
        limits = len(part.limit) + len(part.links)
        what = f"{np.count_nonzero(part.mixes)} mixes of {len(part.cost)} patterns, under {limits} bounds"
        notes = ["Cost: a hyperplane over the patterns' weights."]
        if part.ways:
            notes.append(f"Bounds on how far the mixes move from the slot before: {len(part.ways)}.")
        if part.plan:
            notes.append(f"Plans that keep one weight all day: {max(part.plan)}.")
        if not part.ellipsoid:
            return Description(what, None, notes)
        centre = np.add(self._offer.anchor[slot][: len(part.ellipsoid.e)], part.ellipsoid.e)
        shape = Axes(E=part.ellipsoid.E, e=centre.tolist())
        return Description(f"{what}. The exports lie in e + Eξ with ‖ξ‖ ≤ 1, in MW:", shape, notes)

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        """The ties are free within their capacities and the ellipsoid, but for an island's only tie."""
        boundary, ties = self.boundary, len(self.boundary.ties)
        low, high = boundary.low_export_mw.copy(), boundary.high_export_mw.copy()
        for slot, part in enumerate(self._offer.slots):
            if part.ellipsoid and ties:
                centre = self.anchor[slot, :ties] + part.ellipsoid.e
                radius = np.linalg.norm(part.ellipsoid.E, axis=1)
                low[slot], high[slot] = np.clip([centre - radius, centre + radius], low[slot], high[slot])
            balances = self._offer.export_rows(part).balance_by_export
            for row, by_pattern in zip(
                matrix(balances, len(balances), ties), part.balance_by_pattern, strict=True
            ):
                if np.count_nonzero(row) == 1:
                    tie = int(np.flatnonzero(row)[0])
                    mixes = np.split(np.divide(by_pattern, row[tie]), np.cumsum(part.mixes))
                    reach = self.anchor[slot, tie] + np.sum(
                        [(m.min(initial=0), m.max(initial=0)) for m in mixes], axis=0
                    )
                    low[slot, tie], high[slot, tie] = (
                        max(low[slot, tie], reach.min()),
                        min(high[slot, tie], reach.max()),
                    )
        return low, high
