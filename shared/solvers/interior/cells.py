"""The order in which to eliminate the rows of a problem whose columns lie in cells, such as regions' slots.

A row that only one cell touches goes first. Then cells merge in pairs, and each merger eliminates the rows
that only it still touches. On a grid of regions by slots this is a nested dissection.
"""

import heapq
from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Indices

NO_CELL = -1
SMALL_FRONT = 160  # rows: up to here, a front takes more time in Python than in LAPACK


class Front(NamedTuple):
    """One step of the elimination. The first fronts are the cells, and each other joins some before it."""

    pivots: Indices  # the rows that it eliminates
    border: Indices  # the rows that it shares with later fronts
    children: tuple[int, ...]

    @property
    def rows(self) -> Indices:
        return np.concatenate([self.pivots, self.border])


def nearest_cells(matrix: sp.csc_array, cell: Indices) -> Indices:
    """Puts each column with `NO_CELL` into the cell that the fewest rows part it from. Counts from zero."""
    entries, far = matrix.tocoo(), int(cell.max()) + 1
    cell, of_row = np.where(cell == NO_CELL, far, cell), np.full(matrix.shape[0], far)
    rows, columns = entries.row, entries.col
    while len(rows):
        np.minimum.at(of_row, rows, cell[columns])
        is_open = cell[columns] == far
        rows, columns = rows[is_open], columns[is_open]
        if (of_row[rows] == far).all():
            break
        np.minimum.at(cell, columns, of_row[rows])
    return np.unique(cell, return_inverse=True)[1]


def fronts_of(matrix: sp.csr_array, cell: Indices) -> list[Front]:
    """`cell` has each column's. Every row needs an entry."""
    count = int(cell.max()) + 1
    touched = sp.csr_array((np.ones(matrix.nnz), cell[matrix.indices], matrix.indptr.copy()))
    touched.sum_duplicates()
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)  # rows, by the cells that touch them
    cells = touched.indices.tolist()
    for row, (first, end) in enumerate(pairwise(touched.indptr.tolist())):
        alike[tuple(cells[first:end])].append(row)
    return _with_fewer_small(_Merger(alike, count).fronts())


def _with_fewer_small(fronts: list[Front]) -> list[Front]:
    """A merger leaves its work to the next, while that stays small."""
    kept = dict(enumerate(fronts))
    for number, (pivots, border, children) in enumerate(fronts):
        for child in fronts[number].children:
            if kept[child].children and len(kept[child].pivots) + len(pivots) + len(border) <= SMALL_FRONT:
                taken = kept.pop(child)
                pivots = np.concatenate([taken.pivots, pivots])
                children = (*(other for other in children if other != child), *taken.children)
        kept[number] = Front(pivots, border, children)
    place = {number: position for position, number in enumerate(kept)}
    return [front._replace(children=tuple(place[c] for c in front.children)) for front in kept.values()]


class _Merger:
    """Greedy: the pair whose merger has the shortest border comes first."""

    def __init__(self, alike: dict[tuple[int, ...], list[int]], cells: int) -> None:
        self._rows = [np.array(rows, np.int32) for rows in alike.values()]  # of each bundle
        self._owners = [set(owners) for owners in alike]  # of each bundle: the open fronts that touch it
        self._borders: dict[int, set[int]] = {}  # of each open front: its bundles
        self._fronts: list[Front] = []
        self._pairs: list[tuple[int, int, int]] = []
        touched: list[set[int]] = [set() for _ in range(cells)]
        for bundle, owners in enumerate(alike):
            for owner in owners:
                touched[owner].add(bundle)
        for bundles in touched:
            self._open(bundles, ())

    def fronts(self) -> list[Front]:
        while self._pairs:
            _, *pair = heapq.heappop(self._pairs)
            if all(front in self._borders for front in pair):
                bundles = self._borders.pop(pair[0]) | self._borders.pop(pair[1])
                for bundle in bundles:
                    self._owners[bundle].difference_update(pair)
                    self._owners[bundle].add(len(self._fronts))
                self._open(bundles, tuple(pair))
        return self._fronts

    def _open(self, bundles: set[int], children: tuple[int, ...]) -> None:
        new = len(self._fronts)
        border = self._borders[new] = {bundle for bundle in bundles if len(self._owners[bundle]) > 1}
        self._fronts.append(Front(self._joined(bundles - border), self._joined(border), children))
        shared: Counter[int] = Counter()
        for bundle in border:
            owners = self._owners[bundle]
            for other in owners:
                # It counts once in place of twice, or not at all if no third front touches it.
                shared[other] += len(self._rows[bundle]) * (2 if len(owners) == 2 else 1)
        for other, saved in shared.items():
            if other < new:
                length = len(self._fronts[new].border) + len(self._fronts[other].border) - saved
                heapq.heappush(self._pairs, (length, other, new))

    def _joined(self, bundles: set[int]) -> Indices:
        return np.concatenate([np.zeros(0, np.int32), *(self._rows[bundle] for bundle in sorted(bundles))])
