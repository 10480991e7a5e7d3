"""A `blend` offer in a program. Most of its limits enter only as they break: few of them ever bind."""

from itertools import compress

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.geometry.offer_block import WORTH_NOTING, OfferBlock, matrix
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import BlendOffer, SparseRow
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term

FIRST_ROWS_A_SLOT, NEW_ROWS_A_SLOT = 5, 10
BROKEN = 1e-8  # of a row scaled so that its largest entry is one


class _LazyRows:
    """coefficients · columns ≤ limit, for one slot"""

    def __init__(self, coefficients: Floats, columns: Indices, limit: list[float]) -> None:
        largest = np.abs(coefficients).max(axis=1, initial=1.0)
        self._coefficients, self._limit = coefficients / largest[:, None], limit / largest
        self._columns = columns
        self._row = np.full(len(limit), -1)  # in the program; −1 while left out

    def worst(self, program: Program) -> Indices:
        """Of the rows left out that the solution breaks."""
        excess = np.where(
            self._row < 0, self._coefficients @ program.value[self._columns] - self._limit, -np.inf
        )
        worst = np.argsort(-excess)[:NEW_ROWS_A_SLOT]
        return worst[excess[worst] > BROKEN]

    def add_broken(self, program: Program) -> bool:
        return self._add(program, self.worst(program))

    def add_tightest(self, program: Program) -> None:
        """With no limit at all, a first solution is so far off that it is a poor start for the next."""
        self._add(program, np.argsort(self._limit)[:FIRST_ROWS_A_SLOT])

    def _add(self, program: Program, rows: Indices) -> bool:
        if rows.size:
            terms: list[Term] = [(100 * self._coefficients[rows], self._columns)]
            self._row[rows] = program.add_rows(len(rows), terms, -np.inf, 100 * self._limit[rows])
        return bool(rows.size)

    def binds(self, program: Program) -> bool:
        return bool((np.abs(program.dual[self._row[self._row >= 0]]) > WORTH_NOTING).any())


def _link_rows(links: list[SparseRow], columns: Indices) -> _LazyRows:
    rows = np.zeros((len(links), len(columns)))
    for row, link in zip(rows, links, strict=True):
        row[link.columns] = link.entries
    floors = {number: -link.lower for number, link in enumerate(links) if link.lower is not None}
    limits = [*(link.limit for link in links), *floors.values()]
    return _LazyRows(np.vstack([rows, -rows[list(floors)]]), columns, limits)


class BlendBlock(OfferBlock):
    def __init__(
        self, program: Program, offer: BlendOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._offer = offer
        ties, angles = len(self.boundary.ties), len(self.boundary.angles)
        scale = self.boundary.scale[ties:, None]
        balances = len(offer.balance_by_export)
        balance_by_export = matrix(offer.balance_by_export, balances, ties)
        angle_by_export = matrix(offer.angle_by_export, angles, ties) * scale
        self._weights: list[Indices] = []
        self._limits: list[_LazyRows] = []
        self._links: list[_LazyRows] = []
        previous: Indices = np.zeros(0, np.int32)
        for number, slot in enumerate(offer.slots):
            patterns = len(slot.cost)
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
            rows = [
                matrix(slot.limit_by_pattern, limits, patterns),
                matrix(slot.limit_by_export, limits, ties),
            ]
            self._limits.append(_LazyRows(np.hstack(rows), np.r_[weight, export], slot.limit))
            self._limits[-1].add_tightest(program)
            self._links.append(_link_rows(slot.links, np.r_[previous, weight]))
            self._weights.append(previous := weight)

    def add_broken_rows(self) -> bool:
        return sum(rows.add_broken(self.program) for rows in self._limits) > 0

    def broken_steps(self) -> Mask:
        return np.array([rows.worst(self.program).size > 0 for rows in self._links[1:]], bool)

    def add_ramps(self, steps: Mask) -> None:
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
        return {name: slots for name, slots in found.items() if slots}

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        """The ties are free within their capacities, but for an island's only tie."""
        boundary, ties = self.boundary, len(self.boundary.ties)
        low, high = (
            np.tile(edge, (boundary.slots, 1)) for edge in (boundary.min_export_mw, boundary.max_export_mw)
        )
        for number, row in enumerate(
            matrix(self._offer.balance_by_export, len(self._offer.balance_by_export), ties)
        ):
            if np.count_nonzero(row) == 1:
                tie = int(np.flatnonzero(row)[0])
                for slot, rows in enumerate(self._offer.slots):
                    mixes = np.split(
                        np.divide(rows.balance_by_pattern[number], row[tie]), np.cumsum(rows.mixes)
                    )
                    reach = self.anchor[slot, tie] + np.sum(
                        [(m.min(initial=0), m.max(initial=0)) for m in mixes], axis=0
                    )
                    low[slot, tie], high[slot, tie] = (
                        max(low[slot, tie], reach.min()),
                        min(high[slot, tie], reach.max()),
                    )
        return low, high
