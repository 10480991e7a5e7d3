"""A `blend` offer in a program. Most of its limits enter only as they break: few of them ever bind."""

from itertools import chain, compress

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.blend.message import BlendOffer, RunningSums, SparseRow
from tieline.shared.offers.block import WORTH_NOTING, Description, OfferBlock, matrix
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Entries, Term
from tieline.shared.tolerances import BROKEN_MW

FIRST_ROWS_A_SLOT, NEW_ROWS_A_SLOT = 5, 10
BROKEN = 1e-8  # of a row scaled so that its largest entry is one


class _LazyRows:
    """entries · x ≤ limit, for one slot"""

    def __init__(self, entries: Entries, limit: list[float]) -> None:
        self._row_of_entry = np.repeat(np.arange(len(limit)), entries.counts)
        largest = np.ones(len(limit))
        np.maximum.at(largest, self._row_of_entry, np.abs(entries.values))
        self._entries = entries._replace(values=entries.values / largest[self._row_of_entry])
        self._limit = limit / largest
        self._row = np.full(len(limit), -1)  # in the program; −1 while left out

    def worst(self, program: Program) -> Indices:
        """Of the rows left out that the solution breaks."""
        parts = self._entries.values * program.value[self._entries.columns]
        excess = np.bincount(self._row_of_entry, parts, len(self._limit)) - self._limit
        broken = np.flatnonzero((excess > BROKEN) & (self._row < 0))
        return broken[np.argsort(-excess[broken])[:NEW_ROWS_A_SLOT]]

    def add_broken(self, program: Program) -> bool:
        return self._add(program, self.worst(program))

    def add_tightest(self, program: Program) -> None:
        """With no limit at all, a first solution is so far off that it is a poor start for the next."""
        self._add(program, np.argsort(self._limit)[:FIRST_ROWS_A_SLOT])

    def _add(self, program: Program, rows: Indices) -> bool:
        if rows.size:
            chosen = np.bincount(rows, minlength=len(self._limit)) > 0
            (values, columns, counts), own = self._entries, chosen[self._row_of_entry]
            entries = Entries(100 * values[own], columns[own], counts[chosen])
            self._row[chosen] = program.add_entries(entries, -np.inf, 100 * self._limit[chosen])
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


class BlendBlock(OfferBlock):
    def __init__(
        self, program: Program, offer: BlendOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._offer = offer
        ties, angles = len(self.boundary.ties), len(self.boundary.angles)
        scale = self.boundary.scale[ties:, None]
        self._weights: list[Indices] = []
        self._limits: list[_LazyRows] = []
        self._links: list[_LazyRows] = []
        previous: Indices = np.zeros(0, np.int32)
        for number, slot in enumerate(offer.slots):
            patterns, by_export = len(slot.cost), offer.export_rows(slot)
            balances = len(by_export.balance_by_export)
            balance_by_export = matrix(by_export.balance_by_export, balances, ties)
            angle_by_export = matrix(by_export.angle_by_export, angles, ties) * scale
            weight = program.add_columns((patterns,), 0.0, 1.0, slot.cost if priced else 0.0)
            export, angle = self.change[number, :ties], self.change[number, ties:]
            members = np.repeat(np.eye(len(slot.mixes)), slot.mixes, axis=1)
            program.add_rows(len(members), [(members, weight)], -np.inf, 1.0)
            terms: list[Term] = [
                (matrix(slot.balance_by_pattern, balances, patterns), weight),
                (-balance_by_export, export),
            ]
            program.add_rows(balances, terms, 0.0, 0.0)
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
            self._links.append(_link_rows(slot.links, np.r_[previous, weight]))
            self._weights.append(previous := weight)
        self._sums = _Sums(program, [slot.sums for slot in offer.slots if slot.sums], self._weights)

    def add_broken_rows(self) -> bool:
        return sum(rows.add_broken(self.program) for rows in self._limits) > 0

    def broken_steps(self) -> Mask:
        ramps = np.array([rows.worst(self.program).size > 0 for rows in self._links[1:]], bool)
        return ramps | self._sums.are_broken()

    def add_ramps(self, steps: Mask) -> None:
        if steps.all():
            self._sums.add()
        for rows in compress(self._links[1:], steps):
            rows.add_broken(self.program)

    def cost_per_hour(self) -> Floats:
        pairs = zip(self._offer.slots, self._weights, strict=True)
        return np.array([slot.anchor_cost + self.program.value[weight] @ slot.cost for slot, weight in pairs])

    def binding(self) -> dict[str, list[int]]:
        found = {
            name: [slot for slot, rows in enumerate(by_slot) if rows.binds(self.program)]
            for name, by_slot in (("an inner limit", self._limits), ("a ramp", self._links))
        }
        found["stored energy"] = self._sums.binding_slots()
        return {name: slots for name, slots in found.items() if slots}

    def describe(self, slot: int) -> Description:
        part = self._offer.slots[slot]
        limits = len(part.limit) + len(part.links)
        return Description(f"mixes of {len(part.cost)} sampled dispatches, under {limits} limits", None, [])

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        """The ties are free within their capacities, but for an island's only tie."""
        boundary, ties = self.boundary, len(self.boundary.ties)
        low, high = boundary.low_export_mw.copy(), boundary.high_export_mw.copy()
        for slot, part in enumerate(self._offer.slots):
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
