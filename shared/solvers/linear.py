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

TIME_LIMIT_SECONDS = 1_800.0  # of one solve
QUICK_PIVOTS = 1_000
EQUILIBRATED, BY_LARGEST = 2, 4  # HiGHS's strategies for scaling
_STATUS = highspy.HighsModelStatus
_ENDINGS = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kModelEmpty, _STATUS.kTimeLimit)

# Part of a block of rows: coefficients and the columns that they multiply, broadcast to rows × entries.
Term = tuple[ArrayLike, ArrayLike]

_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(number) for number in range(5)], object)
AT_LOW, BASIC, AT_HIGH, AT_ZERO = range(4)


class Basis(NamedTuple):
    """The status of each column and each row."""

    columns: Indices
    rows: Indices


def flat(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """`values`, broadcast to `shape`, as one vector."""
    full = np.empty(shape)
    full[...] = values
    return full.ravel()


class Entries(NamedTuple):
    """Sparse rows, far quicker to make and to join than a matrix. A column may come twice in a row."""

    values: Floats
    columns: Indices
    counts: Indices  # in each row

    @classmethod
    def of_terms(cls, terms: Sequence[Term], rows: int) -> "Entries":
        """The rows Σ coefficient · column."""
        widths = [np.broadcast(entry, column, np.empty((rows, 1))).shape[1] for entry, column in terms]
        value, position = np.empty((rows, sum(widths))), np.empty((rows, sum(widths)), np.int32)
        for (coefficient, column), width, end in zip(terms, widths, accumulate(widths), strict=True):
            value[:, end - width : end], position[:, end - width : end] = coefficient, column
        kept = value != 0
        return cls(value[kept], position[kept], kept.sum(axis=1))

    @classmethod
    def stacked(cls, blocks: Sequence["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    def matrix(self, columns: int) -> sp.csr_array:
        starts = np.append(0, np.cumsum(self.counts)).astype(np.int32)
        matrix = sp.csr_array((self.values, self.columns, starts), shape=(len(self.counts), columns))
        matrix.sum_duplicates()
        return matrix


def term_matrix(terms: Sequence[Term], rows: int, columns: int) -> sp.csr_array:
    return Entries.of_terms(terms, rows).matrix(columns)


def largest_entries(matrix: sp.csr_array) -> Floats:
    """Of each row, without its sign. Zero if the row is empty."""
    largest, is_filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    largest[is_filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][is_filled])
    return largest


class LinearProgram:
    """Minimises cost · x within bounds on columns and rows. Index arrays keep their shapes."""

    is_optimal = True  # once solved, as a `ConicProgram` need not be

    def __init__(self, scale_by_largest: bool = False) -> None:
        """Scaling by the largest entries takes far fewer pivots where a row's entries span many decades."""
        self._highs: Any = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("threads", 1),
            ("presolve", "off"),  # it discards the basis, and costs more than it saves on dense rows
            ("simplex_dual_edge_weight_strategy", 1),  # Devex: steepest edge restarts after each change
            ("simplex_scale_strategy", BY_LARGEST if scale_by_largest else EQUILIBRATED),
        ):
            self._highs.setOptionValue(option, value)
        self.column_count = self.row_count = 0
        self._is_dense = scale_by_largest
        self._resumed: Basis | None = None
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
        return self.add_entries(Entries.of_terms(terms, count), low, high)

    def add_entries(self, entries: Entries, low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_matrix(entries.matrix(self.column_count), low, high)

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

    def keep_costs_exact(self) -> None:
        """For many short solves: HiGHS's perturbation of the costs takes a second pass to undo."""
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)

    def stated(self) -> Any:
        """A copy of the problem, as HiGHS's `HighsLp`."""
        return self._highs.getLp()

    def basis(self) -> Basis:
        found = self._highs.getBasis()
        return Basis(
            *(np.array([s.value for s in part], int) for part in (found.col_status, found.row_status))
        )

    def basis_within(self, column_bounds: Floats, row_bounds: Floats) -> Basis:
        """As `basis`, but quicker, for a caller that still has the bounds: low, then high."""
        if not self._highs.getNumNz():  # HiGHS then has no factor, and crashes if asked for its basics
            return self.basis()
        low, high = np.hstack([column_bounds, row_bounds])
        value = np.r_[self.value, self._solution.row_value]
        status = np.where(high - value < value - low, AT_HIGH, np.where(low > -np.inf, AT_LOW, AT_ZERO))
        basic = self._highs.getBasicVariables()[1]  # row r is −1 − r
        status[np.where(basic < 0, self.column_count - 1 - basic, basic)] = BASIC
        return Basis(*np.split(status, [self.column_count]))

    def start_from(self, basis: Basis) -> None:
        start = highspy.HighsBasis()
        start.col_status, start.row_status = (_BASIS_STATUSES[part].tolist() for part in basis)
        start.alien = sum((part == BASIC).sum() for part in basis) != self.row_count  # HiGHS then mends it
        self._highs.setBasis(start)  # one that it refuses only costs time

    def resume_from(self, basis: Basis) -> None:
        """From a nearby optimum, where exact costs save pivots."""
        self.keep_costs_exact()
        self.start_from(basis)
        self._resumed = basis

    def solve(self) -> bool:
        """True at an optimum, False if there is no solution. Any other ending raises."""
        # HiGHS holds its limit against a clock that adds up over all runs, and a service keeps its programs.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + TIME_LIMIT_SECONDS)
        status = self._run_dense() if self._is_dense else self._run()
        resumed, self._resumed = self._resumed, None
        if status not in _ENDINGS and resumed is not None:
            status = self._run_another_way(resumed)
        if status not in _ENDINGS:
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

    def _run_dense(self) -> highspy.HighsModelStatus:
        """Steepest edge is slow to start, but on dense rows it needs a third of the pivots in a long run."""
        status = self._run(most_pivots=QUICK_PIVOTS + self.row_count // 6)
        if status == _STATUS.kIterationLimit:
            basis = self._highs.getBasis()
            self._highs.clearSolver()  # else it keeps the pricing that it began with
            self._highs.setBasis(basis)
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 2)
            status = self._run()
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        return status

    def _run(self, most_pivots: int | None = None) -> highspy.HighsModelStatus:
        # Far more pivots than rows means that the simplex method is lost.
        most_pivots = most_pivots or 10_000 + 5 * (self.row_count + self.column_count // 4)
        self._highs.setOptionValue("simplex_iteration_limit", most_pivots)
        if (
            self._highs.run() == highspy.HighsStatus.kError
            and self._highs.getModelStatus() == _STATUS.kNotset
        ):
            # Other code has started this thread's scheduler with another number of threads. 0 accepts it.
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
        return self._highs.getModelStatus()

    def _run_another_way(self, basis: Basis) -> highspy.HighsModelStatus:
        """Where one path ends in an ill-conditioned basis, another is far shorter than a fresh start."""
        self._highs.clearSolver()
        self._highs.setOptionValue("simplex_scale_strategy", EQUILIBRATED if self._is_dense else BY_LARGEST)
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1.0)
        self.start_from(basis)
        return self._run_dense()

    def _run_afresh(self) -> highspy.HighsModelStatus:
        """A stale basis can be too ill-conditioned to finish from."""
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1.0)  # against cycling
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
