"""Each cell's share of A·Aᵀ, for an A whose entries change but keep their places."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.interior.cells import Front

MOST_ENTRIES_BY_PAIRS = 5


def square(places: Indices, size: int) -> Indices:
    """Where those rows and columns of a square matrix lie in its memory."""
    return (places + size * places[:, None]).ravel()


class CellProduct:
    """Long columns make one dense product. Short ones would only widen it, and go pair by pair."""

    def __init__(self, size: int, row: Indices, entry: Indices, lengths: Indices) -> None:
        """Column after column, the entries' rows in the cell's front, and their places among A's entries."""
        self._size, is_long = size, lengths > MOST_ENTRIES_BY_PAIRS
        in_long = is_long.repeat(lengths)
        touched, place = np.unique(row[in_long], return_inverse=True)
        self._long, self._shape = entry[in_long], (len(touched), int(is_long.sum()))
        self._in_dense = place + len(touched) * np.arange(is_long.sum()).repeat(lengths[is_long])
        self._dense_in_front = square(touched, size)

        row, entry = row[~in_long], entry[~in_long]
        partners = 1 + _counted(lengths[~is_long])  # itself, and those before it in its column
        first = np.arange(len(row)).repeat(partners)
        pairs = np.array([first, first - _counted(partners)])
        self._first, self._second = entry[pairs]
        self._pair_in_front = row[pairs].max(axis=0) + size * row[pairs].min(axis=0)

    def of(self, entries: Floats) -> Floats:
        """Its lower triangle, in a square that is stored column after column."""
        flat = np.zeros(self._size**2)
        if len(self._long):
            dense = np.zeros(self._shape[0] * self._shape[1])
            dense[self._in_dense] = entries[self._long]
            flat[self._dense_in_front] = dsyrk(1.0, dense.reshape(self._shape, order="F"), lower=1).ravel("F")
        np.add.at(flat, self._pair_in_front, entries[self._first] * entries[self._second])
        return flat


def _counted(lengths: Indices) -> Indices:
    """0, 1, 2 and so on, anew for each of the lengths."""
    return np.arange(lengths.sum()) - (np.cumsum(lengths) - lengths).repeat(lengths)


def cell_products(matrix: sp.csc_array, cell: Indices, fronts: Sequence[Front]) -> list[CellProduct]:
    numbered = sp.csc_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    numbered = numbered[:, np.argsort(cell, kind="stable")]
    local, products = np.zeros(matrix.shape[0], int), []
    for front, (first, end) in zip(fronts, pairwise([0, *np.cumsum(np.bincount(cell))]), strict=False):
        local[front.rows] = np.arange(len(front.rows))
        starts = numbered.indptr[first : end + 1]
        own = slice(starts[0], starts[-1])
        products.append(
            CellProduct(len(front.rows), local[numbered.indices[own]], numbered.data[own], np.diff(starts))
        )
    return products
