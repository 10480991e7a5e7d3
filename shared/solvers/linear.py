"""A linear program that grows and is re-solved from its last basis, by HiGHS."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError

TIME_LIMIT_SECONDS = 1_800.0  # of all solves of one program
_STATUS = highspy.HighsModelStatus

# Part of a block of rows: coefficients and the columns that they multiply, broadcast to rows × entries.
Term = tuple[ArrayLike, ArrayLike]

_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(number) for number in range(5)], object)
AT_LOW, BASIC = 0, 1


class Basis(NamedTuple):
    """The status of each column and each row."""

    columns: Indices
    rows: Indices


def flat(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """`values`, broadcast to `shape`, as one vector."""
    full = np.empty(shape)
    full[...] = values
    return full.ravel()


def term_matrix(terms: Sequence[Term], rows: int, columns: int) -> sp.csr_array:
    """The sparse rows Σ coefficient · column of some terms."""
    widths = [np.broadcast_shapes(np.shape(entry), np.shape(column), (rows, 1))[1] for entry, column in terms]
    value, position = np.empty((rows, sum(widths))), np.empty((rows, sum(widths)), np.int32)
    for (coefficient, column), width, end in zip(terms, widths, accumulate(widths), strict=True):
        value[:, end - width : end], position[:, end - width : end] = coefficient, column
    kept = value != 0
    starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
    matrix = sp.csr_array((value[kept], position[kept], starts), shape=(rows, columns))
    matrix.sum_duplicates()
    return matrix


class LinearProgram:
    """Minimises cost · x within bounds on columns and rows. Index arrays keep their shapes."""

    def __init__(self, scale_by_largest: bool = False) -> None:
        """Scaling by the largest entries takes far fewer pivots where a row's entries span many decades."""
        self._highs: Any = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("threads", 1),
            ("presolve", "off"),  # it discards the basis, and costs more than it saves on dense rows
            ("simplex_dual_edge_weight_strategy", 1),  # Devex: steepest edge restarts after each change
            ("time_limit", TIME_LIMIT_SECONDS),
            ("simplex_scale_strategy", 4 if scale_by_largest else 2),
        ):
            self._highs.setOptionValue(option, value)
        self.column_count = self.row_count = 0
        self._solution: Any = self._highs.getSolution()
        self._value: Floats | None = None
        self._dual: Floats | None = None

    def add_columns(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
    ) -> Indices:
        count, none = int(np.prod(shape)), np.zeros(0, np.int32)
        self._check(
            self._highs.addCols(
                count, flat(cost, shape), flat(low, shape), flat(high, shape), 0, none, none, np.zeros(0)
            )
        )
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count, dtype=np.int32).reshape(shape)

    def add_rows(self, count: int, terms: Sequence[Term], low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_matrix(term_matrix(terms, count, self.column_count), low, high)

    def add_matrix(self, matrix: sp.csr_array, low: ArrayLike, high: ArrayLike) -> Indices:
        count = matrix.shape[0]
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._check(
            self._highs.addRows(
                count, flat(low, (count,)), flat(high, (count,)), matrix.nnz, starts, columns, matrix.data
            )
        )
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count, dtype=np.int32)

    def set_bounds(self, columns: Indices, low: ArrayLike, high: ArrayLike) -> None:
        shape = columns.shape
        self._check(
            self._highs.changeColsBounds(columns.size, columns.ravel(), flat(low, shape), flat(high, shape))
        )

    def set_cost(self, columns: Indices, cost: ArrayLike) -> None:
        self._check(self._highs.changeColsCost(columns.size, columns.ravel(), flat(cost, columns.shape)))

    def set_row_bounds(self, rows: Indices, low: ArrayLike, high: ArrayLike) -> None:
        shape = rows.shape
        self._check(
            self._highs.changeRowsBounds(rows.size, rows.ravel(), flat(low, shape), flat(high, shape))
        )

    def set_coefficients(self, rows: Indices, columns: Indices, values: ArrayLike) -> None:
        for entry in zip(
            rows.ravel().tolist(), columns.ravel().tolist(), flat(values, rows.shape), strict=True
        ):
            self._highs.changeCoeff(*entry)

    def basis(self) -> Basis:
        found = self._highs.getBasis()
        return Basis(
            *(np.array([s.value for s in part], int) for part in (found.col_status, found.row_status))
        )

    def start_from(self, basis: Basis) -> None:
        start = highspy.HighsBasis()
        start.col_status, start.row_status = (_BASIS_STATUSES[part].tolist() for part in basis)
        start.alien = sum((part == BASIC).sum() for part in basis) != self.row_count  # HiGHS then mends it
        self._highs.setBasis(start)  # one that it refuses only costs time

    def solve(self) -> bool:
        """True at an optimum, False if there is no solution. Any other ending raises."""
        status = self._run()
        if status not in (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kModelEmpty, _STATUS.kTimeLimit):
            status = self._run_afresh()
        if status == _STATUS.kInfeasible:
            return False
        if status not in (_STATUS.kOptimal, _STATUS.kModelEmpty):
            raise SolverError(f"HiGHS stopped without an answer: {self._highs.modelStatusToString(status)}")
        self._solution, self._value, self._dual = self._highs.getSolution(), None, None
        return True

    @property
    def value(self) -> Floats:
        if self._value is None:
            self._value = np.array(self._solution.col_value, float)
        return self._value

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def dual(self) -> Floats:
        """For each row, the change of the optimum per unit rise of its bounds."""
        if self._dual is None:
            self._dual = np.array(self._solution.row_dual, float)
        return self._dual

    def _run(self) -> highspy.HighsModelStatus:
        # Far more pivots than rows means that the simplex method is lost.
        self._highs.setOptionValue(
            "simplex_iteration_limit", 10_000 + 5 * (self.row_count + self.column_count // 4)
        )
        self._highs.run()
        return self._highs.getModelStatus()

    def _run_afresh(self) -> highspy.HighsModelStatus:
        """A stale basis can be too ill-conditioned to finish from."""
        self._highs.setOptionValue("presolve", "on")
        for solver in ("simplex", "ipm"):
            self._highs.clearSolver()
            self._highs.setOptionValue("solver", solver)
            if (status := self._run()) in (_STATUS.kOptimal, _STATUS.kInfeasible):
                break
        self._highs.setOptionValue("solver", "choose")
        self._highs.setOptionValue("presolve", "off")
        return status

    @staticmethod
    def _check(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a number of the problem as too large or undefined")
