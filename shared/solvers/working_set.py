"""Solves a large linear program again as rows are added, with only the part of it that is near the optimum.

A pivot costs as much as its program has entries, yet a few more rows move little of a solution. So the solver
gets the tight rows and the cheap columns, and others as they break or pay. The optimum is that of the whole.

Columns and rows are both *variables* here, the columns first, and each counts from where it started. As many
as there are columns are independent: they are the u of a `Substitution`, and the solver's columns.
"""

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import AT_HIGH, AT_LOW, BASIC, Basis, largest_entries
from tieline.shared.solvers.parts import Found, solve_stale_parts
from tieline.shared.solvers.problem import ConicProblem
from tieline.shared.solvers.substitution import Substitution

# Of the columns: those at a bound that would cost least to move, and the most that enter in one step.
CHEAP_SHARE, PAYING_SHARE = 0.15, 0.05
# A row may stay broken, at this multiple of the dearest column's whole cost, until the set has grown. Without
# that a set could have no solution, and on its way to prove so HiGHS can enter an endless loop.
BREACH_COST = 10.0
LEAST_BREACH = 1e-3  # of a row's largest entry: a smaller one costs less in proportion
SHORT_ROW = 150  # entries. Such a row has few ways to be kept, so all its columns come with it
BROKEN = MISPRICED = 2e-7  # twice HiGHS's own tolerances
IDLE_STEPS = 2  # after which a slack row or a dear column leaves the set. One that is needed again stays


class WorkingSet:
    def __init__(self, whole: ConicProblem, optimum: Found) -> None:
        self._size = size = len(whole.cost)
        self._first_rows, self._later_rows = whole.matrix, sp.csr_array((0, size))
        self._status = status = np.concatenate(optimum.basis)
        self._start = np.r_[optimum.value, whole.matrix @ optimum.value]
        low, high = np.hstack([whole.column_bounds, whole.row_bounds])
        self._room = np.array([low, high]) - self._start
        is_fixed = (low == high) & (status != BASIC)
        self._room[0, (status == AT_LOW) | is_fixed] = self._room[1, (status == AT_HIGH) | is_fixed] = 0.0

        tight = np.flatnonzero(status[size:] != BASIC)
        may_go = (status[:size] == BASIC) & np.isinf(whole.column_bounds).any(axis=0)
        self._change = change = Substitution(whole.matrix[tight], may_go)
        self._column = np.where(change.row_in_place < 0, np.arange(size), size + tight[change.row_in_place])
        self._cost = change.over_u(sp.csr_array(whole.cost[None])).toarray()[0]
        is_boxed = np.isfinite(whole.column_bounds).all(axis=0)
        at_most = np.abs(whole.cost[is_boxed]) * np.ptp(whole.column_bounds[:, is_boxed], axis=0)
        self._breach_cost = BREACH_COST * at_most.max(initial=1.0)
        # The variables that have been written as rows over u so far, and those rows.
        self._row, self._matrix = size + tight[change.rows_left], change.left
        self._u, self._stale = np.zeros(size), np.zeros(size, bool)
        self._dual = np.r_[np.zeros(size), optimum.dual]
        self._dual[self._column] = self._cost - self._dual[self._row] @ self._matrix
        self._step = 0
        self._until = np.zeros(len(status))  # the step before which each variable is in the set
        self._breach_price = np.zeros(len(status))  # of each row that is left broken; negative if above
        self._take(self._row)
        self._take(self._column[status[self._column] == BASIC])
        self._take(self._cheapest())
        self.is_optimal = True

    def add_rows(self, matrix: sp.csr_array, bounds: Floats) -> None:
        start, first = matrix @ self._start[: self._size], len(self._start)
        self._later_rows = sp.vstack([self._later_rows, matrix], format="csr")
        self._start, self._room = np.r_[self._start, start], np.hstack([self._room, bounds - start])
        self._status = np.r_[self._status, np.full(len(start), BASIC)]
        self._dual, self._until, self._breach_price = (
            np.r_[each, 0 * start] for each in (self._dual, self._until, self._breach_price)
        )
        self._watch(np.arange(first, len(self._start)), IDLE_STEPS)

    def step(self) -> tuple[Floats, Floats] | None:
        """Values and duals, which are the optimum's once `is_optimal`. None if it cannot tell them."""
        if not self._solve():
            self.is_optimal = False
            return None
        x = self._change.x(self._u)
        moved, (low, high) = np.r_[x, self._first_rows @ x, self._later_rows @ x], self._room
        is_out, is_column = self._until <= self._step, np.zeros(len(moved), bool)
        is_column[self._column] = True
        price = self._dual[self._column] = self._cost - self._dual[self._row] @ self._matrix
        pays = (high[self._column] > 0) & (price < -MISPRICED) | (low[self._column] < 0) & (price > MISPRICED)
        pays &= is_out[self._column]
        broken = np.flatnonzero(is_out & ~is_column & ((moved < low - BROKEN) | (moved > high + BROKEN)))
        is_settled = not (pays.any() or broken.size)
        self.is_optimal = is_settled and not self._breach_price.any()
        if is_settled and not self.is_optimal:
            return None
        self._stale |= pays  # also those that wait, since they may enter as cheap ones
        pays = np.flatnonzero(pays)
        pays = pays[np.argsort(-np.abs(price[pays]), kind="stable")[: 1 + int(PAYING_SHARE * self._size)]]

        is_used = (self._status == BASIC) == is_column
        is_used[self._column[self._u != 0]] = True
        self._step += 1
        self._take(np.flatnonzero(is_used))
        self._take(self._column[pays], np.inf)
        self._take(self._cheapest(), 1)
        self._watch(broken, np.inf)
        return self._start[: self._size] + x, self._dual[self._size :].copy()

    def basis(self) -> Basis:
        """Of the whole, at the last step."""
        return Basis(*np.split(np.where(self._breach_price, BASIC, self._status), [self._size]))

    def _solve(self) -> bool:
        is_in = self._until > self._step
        places, rows = np.flatnonzero(is_in[self._column]), np.flatnonzero(is_in[self._row])
        column, row, own = self._column[places], self._row[rows], slice(len(places))
        matrix = self._matrix[rows][:, places]
        broken, price = self._breaches(matrix, row, self._u[places])
        breaches = sp.csr_array((np.sign(price), (broken, np.arange(len(broken)))), (len(rows), len(broken)))
        problem = ConicProblem(
            np.r_[self._cost[places], np.abs(price)],
            np.hstack([self._room[:, column], np.repeat([[0.0], [np.inf]], len(broken), axis=1)]),
            sp.hstack([matrix, breaches], format="csr"),
            self._room[:, row],
            [],
        )
        statuses = np.r_[self._status[column], np.where(self._breach_price[row[broken]], BASIC, AT_LOW)]
        found = Found(self._u[places], self._dual[row], basis=Basis(statuses, self._status[row]))
        found.stale = np.r_[self._stale[places], self._breach_price[row[broken]] == 0]
        found.extend(len(problem.cost), len(rows))
        if not solve_stale_parts(problem, found, "highs"):
            return False
        self._u[places], self._dual[row], self._stale[:] = found.value[own], found.dual, False
        self._status[column], self._status[row] = found.basis.columns[own], found.basis.rows
        self._breach_price[row[broken]] = price * (found.basis.columns[len(places) :] == BASIC)
        return True

    def _breaches(self, matrix: sp.csr_array, row: Indices, u: Floats) -> tuple[Indices, Floats]:
        """The positions of the rows that `u` breaks, and a `_breach_price` for each."""
        value, price = matrix @ u, self._breach_price[row]
        missing = value.clip(*self._room[:, row]) - value
        new = np.flatnonzero((np.abs(missing) > BROKEN) & (price == 0))
        least = LEAST_BREACH * largest_entries(matrix[new])
        price[new] = np.sign(missing[new]) * self._breach_cost / np.maximum(np.abs(missing[new]), least)
        return np.flatnonzero(price), price[price != 0]

    def _take(self, variables: Indices, steps: float = IDLE_STEPS) -> None:
        self._until[variables] = np.maximum(self._until[variables], self._step + steps)

    def _cheapest(self) -> Indices:
        """Of the independent variables that can move. Those that cost nothing are many, and much alike."""
        movable = self._column[self._room[:, self._column].any(axis=0)]
        movable = movable[np.abs(self._dual[movable]) > MISPRICED]
        count = int(CHEAP_SHARE * self._size)
        if count >= len(movable):
            return movable
        return movable[np.argpartition(np.abs(self._dual[movable]), count)[:count]]

    def _watch(self, variables: Indices, steps: float) -> None:
        """They must be in order."""
        if not len(variables):
            return
        over_u = self._change.over_u(self._over_x(variables))
        is_new = ~np.isin(variables, self._row, kind="table")
        self._row = np.r_[self._row, variables[is_new]]
        self._matrix = sp.vstack([self._matrix, over_u[np.flatnonzero(is_new)]], format="csr")
        self._take(variables, steps)
        counts = np.diff(over_u.indptr)
        own = self._column[over_u.indices[np.repeat(counts <= SHORT_ROW, counts)]]
        self._take(own[self._room[:, own].any(axis=0)])
        self._stale[over_u.indices] = True

    def _over_x(self, variables: Indices) -> sp.csr_array:
        ends = np.cumsum([self._size, self._first_rows.shape[0]])
        columns, first, later = np.split(variables, np.searchsorted(variables, ends))
        units = sp.eye_array(self._size, format="csr")[columns]
        return sp.vstack(
            [units, self._first_rows[first - ends[0]], self._later_rows[later - ends[1]]], format="csr"
        )
