"""Solves A·Aᵀ·y = r for an A whose entries change but keep their places: a multifrontal Cholesky method.

Each front is a small dense matrix for LAPACK. The factors of all fronts of one height in the tree of
mergers are kept as two sparse matrices, so that a solve takes a few products however many fronts there are.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.interior.cells import Front, fronts_of
from tieline.shared.solvers.interior.products import cell_products, square

# Near an optimum rows come close to dependent. Each diagonal entry is raised by the first share that helps.
RAISED_DIAGONAL = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)


class _Level:
    """The fronts of one height. With L·Lᵀ their pivots' block, it holds L⁻¹, and the rows of L below."""

    def __init__(self, fronts: Sequence[Front], first: int, position: Indices) -> None:
        counts = [len(front.pivots) for front in fronts]
        self.span, self.later = slice(first, first + sum(counts)), slice(first + sum(counts), None)
        self.inverse, self.inverses = _side_by_side(
            [position[front.pivots][_triangle(len(front.pivots))[1]] - first for front in fronts],
            np.concatenate([np.arange(count, 0, -1) for count in counts]),
            sum(counts),
        )
        self.below, self.belows = _side_by_side(
            [np.tile(position[front.border] - self.span.stop, len(front.pivots)) for front in fronts],
            np.repeat([len(front.border) for front in fronts], counts),
            len(position) - self.span.stop,
        )
        self.inverse_t, self.below_t = self.inverse.T, self.below.T


def _side_by_side(rows: list[Indices], lengths: Indices, height: int) -> tuple[sp.csc_array, list[Floats]]:
    """From the rows of each block's entries and all columns' lengths: the matrix, and a view of each."""
    starts = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    matrix = sp.csc_array((np.zeros(starts[-1]), np.concatenate(rows), starts), (height, len(lengths)))
    return matrix, np.split(matrix.data, np.cumsum([len(each) for each in rows])[:-1])


@lru_cache(maxsize=256)
def _triangle(size: int) -> tuple[Indices, Indices]:
    """Column after column, where the entries of a square's lower triangle lie in memory, and their rows."""
    column, row = np.triu_indices(size)
    return row + size * column, row


class NormalEquations:
    def __init__(self, matrix: sp.csc_array, cell: Indices) -> None:
        """`cell` has each column's."""
        fronts, by_height = fronts_of(matrix.tocsr(), cell), defaultdict(list)
        heights: list[int] = []
        for number, front in enumerate(fronts):
            heights.append(max((heights[child] + 1 for child in front.children), default=0))
            by_height[heights[-1]].append(number)
        self._order = np.concatenate([fronts[n].pivots for level in by_height.values() for n in level])
        self._position = position = np.argsort(self._order).astype(np.int32)
        # In the order of elimination, a child's lower triangle lands in its parent's.
        self._fronts = fronts = [f._replace(border=f.border[np.argsort(position[f.border])]) for f in fronts]
        self._levels: list[_Level] = []
        self._factors: dict[int, tuple[Floats, Floats]] = {}
        for numbers in by_height.values():
            first = self._levels[-1].span.stop if self._levels else 0
            self._levels.append(level := _Level([fronts[n] for n in numbers], first, position))
            self._factors.update(zip(numbers, zip(level.inverses, level.belows, strict=True), strict=True))
        self._rows = matrix.indices
        self._products = cell_products(matrix, cell, fronts)
        local = np.zeros(matrix.shape[0], int)
        self._places: dict[int, Indices] = {}  # of each child's border in its parent
        for front in fronts:
            local[front.rows] = np.arange(len(front.rows))
            self._places |= {child: local[fronts[child].border] for child in front.children}

    def factorise(self, entries: Floats) -> None:
        """`entries` are the matrix's, in its order. Raises `LinAlgError` if its rows are dependent."""
        diagonal = np.bincount(self._rows, entries * entries)
        left: dict[int, Floats] = {}  # what each front passes on to its parent
        for number, (pivots, border, children) in enumerate(self._fronts):
            count, size = len(pivots), len(pivots) + len(border)
            flat = np.zeros(size * size) if children else self._products[number].of(entries)
            for child in children:
                np.add.at(flat, square(self._places[child], size), left.pop(child).ravel("F"))
            front = flat.reshape((size, size), order="F")
            left[number] = front[count:, count:]
            if count:
                kept_inverse, kept_below = self._factors[number]
                inverse = _inverse_factor(front[:count, :count], diagonal[pivots])
                kept_inverse[:] = inverse.ravel("F")[_triangle(count)[0]]
                if size > count:
                    below = dtrmm(1.0, inverse, front[count:, :count], side=1, lower=1, trans_a=1)
                    kept_below[:] = below.ravel("F")
                    left[number] = dsyrk(-1.0, below, 1.0, left[number], lower=1)

    def solve(self, right: Floats) -> Floats:
        y = right[self._order]
        for level in self._levels:
            y[level.span] = level.inverse @ y[level.span]
            y[level.later] -= level.below @ y[level.span]
        for level in reversed(self._levels):
            y[level.span] = level.inverse_t @ (y[level.span] - level.below_t @ y[level.later])
        return y[self._position]


def _inverse_factor(block: Floats, diagonal: Floats) -> Floats:
    for share in RAISED_DIAGONAL:
        raised = np.array(block, order="F")
        raised.ravel("F")[:: len(diagonal) + 1] += share * diagonal
        factor, failed = dpotrf(raised, lower=1, overwrite_a=1)
        if not failed:
            return dtrtri(factor, lower=1, overwrite_c=1)[0]
    raise np.linalg.LinAlgError("the rows are dependent")
