"""Mehrotra's predictor and corrector with Gondzio's further correctors, from an infeasible start.

It proves nothing: the caller checks its answer, and asks another solver whether a problem has none.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from tieline.shared.arrays import Floats
from tieline.shared.solvers.interior.form import EqualityForm
from tieline.shared.solvers.interior.normal import NormalEquations
from tieline.shared.solvers.problem import ConicProblem

MOST_STEPS, MOST_CORRECTORS, MOST_REFINEMENTS = 150, 3, 8
PATIENCE = 15  # steps that do not halve the error
ROW_TOLERANCE, PRICE_TOLERANCE, GAP_TOLERANCE = 2e-5, 1e-7, 1e-7  # the last two are relative
# A free column moves as one whose bound is this many times a usual value away. Its weight in the
# equations stops growing once it would drown the others, and no longer helps the prices to their tolerance.
FREE_REACH = 3.0
LESSER_WEIGHTS = (0.6, 0.3)  # of a correction


class _Point(NamedTuple):
    x: Floats
    y: Floats
    z: Floats  # cost − matrixᵀ · y, once that is feasible


class _Direction(NamedTuple):
    """Those of x and z are scaled, so that both start from λ."""

    x: Floats
    y: Floats
    z: Floats
    lengths: Floats  # the multiples, at most one, that keep x and then z within their cones


def interior_point(problem: ConicProblem) -> tuple[Floats, Floats, Floats] | None:
    """The best point that it came to, as `EqualityForm.answer` gives it."""
    form, best, least, mark, halved = EqualityForm(problem), None, np.inf, np.inf, 0
    with (
        threadpool_limits(1),  # the fronts are too small to gain from threads
        np.errstate(divide="raise", invalid="raise", over="raise"),
        suppress(FloatingPointError, np.linalg.LinAlgError),  # rounding may put a point beyond its cone
    ):
        for step, (point, error) in enumerate(_Method(form).points()):
            if error < least:
                best, least = point, error
            if error < mark / 2:
                mark, halved = error, step
            if error <= 1 or step >= min(MOST_STEPS, halved + PATIENCE):
                break
    return None if best is None else form.answer(*best)


class _Method:
    def __init__(self, form: EqualityForm) -> None:
        self.form, self.equations = form, NormalEquations(form.matrix, form.cell)
        self.unit = np.zeros(len(form.cost))
        self.unit[form.signed], self.unit[form.conic] = 1.0, form.cones.unit
        self.degree = self.unit.sum()
        self.usual_cost = np.median(np.abs(form.cost[form.cost != 0])) if form.cost.any() else 1.0

    def points(self) -> Iterator[tuple[_Point, float]]:
        """Each with its worst error, as a multiple of the tolerances."""
        form, point = self.form, self._start()
        usual_x = point.x @ self.unit / self.degree
        dearest = np.abs(form.unscaled_costs(form.cost)).max(initial=1.0)
        while True:
            x, y, z = point
            missed, mispriced = form.right - form.matrix @ x, form.cost - form.matrix.T @ y - z
            price = max(dearest, np.abs(y * form.row_scale).max())
            gap = max(abs(form.cost @ x - form.right @ y), x @ z) / max(np.abs(form.cost * x).sum(), price)
            errors = (
                np.abs(missed / form.row_scale).max() / ROW_TOLERANCE,
                np.abs(form.unscaled_costs(mispriced)).max() / price / PRICE_TOLERANCE,
                gap / GAP_TOLERANCE,
            )
            yield point, max(errors)
            point = _Step(self, point, missed, mispriced, usual_x).taken()

    def _start(self) -> _Point:
        """The shortest x and z that meet the rows, pushed well into their cones."""
        form, matrix = self.form, self.form.matrix
        self.equations.factorise(matrix.data)
        x, y = matrix.T @ self.equations.solve(form.right), self.equations.solve(matrix @ form.cost)
        z = form.cost - matrix.T @ y
        z[form.free] = 0.0
        for u, push in ((x, 3.0), (z, 1.0)):
            usual = np.sqrt(np.mean(u[: form.free.start] ** 2)) or 1.0
            u[: form.free.start] = self.clipped(u, 0.0, np.inf)[: form.free.start]
            u += push * usual * self.unit
        return _Point(x, y, z)

    def clipped(self, u: Floats, low: float, high: float) -> Floats:
        found = u.clip(low, high)
        found[self.form.conic] = self.form.cones.clipped(u[self.form.conic], low, high)
        return found


class _Step:
    """One factorisation, and the directions that it serves. W scales x and z alike: W⁻¹·x = W·z = λ."""

    def __init__(
        self, method: _Method, point: _Point, missed: Floats, mispriced: Floats, usual_x: float
    ) -> None:
        self._method, self._point, self._missed, self._mispriced = method, point, missed, mispriced
        self._form = form = method.form
        x, _, z = point
        self._mu, self._factor = x @ z / method.degree, np.empty(len(x))
        self._factor[form.signed] = np.sqrt(x[form.signed] / z[form.signed])
        self._factor[form.conic], self._v = form.cones.scaling(x[form.conic], z[form.conic])
        size = np.abs(x[form.free]) + usual_x
        most = size / (PRICE_TOLERANCE * method.usual_cost)
        self._factor[form.free] = np.sqrt(np.minimum((FREE_REACH * size) ** 2 / self._mu, most))
        entries = form.entries_times(self._factor, self._v)
        self._scaled = sp.csc_array((entries, form.matrix.indices, form.matrix.indptr), form.matrix.shape)
        method.equations.factorise(entries)
        self._lambda, self._scaled_mispriced = self._times_w(z), self._times_w(mispriced)
        self._harmless_miss = max(ROW_TOLERANCE / 20, np.abs(missed / form.row_scale).max() / 30)

    def taken(self) -> _Point:
        form, (x, y, z), direction = self._form, self._point, self._corrected()
        # A short step ends near some edge, and would leave the next one short too.
        primal, dual = direction.lengths * (0.9 + 0.0999 * direction.lengths.min() ** 4)
        change = self._mispriced - form.matrix.T @ direction.y
        change[form.signed], change[form.free] = (direction.z / self._factor)[form.signed], 0.0
        return _Point(x + primal * self._times_w(direction.x), y + dual * direction.y, z + dual * change)

    def _corrected(self) -> _Direction:
        method, bold = self._method, self._direction(-self._lambda, refinements=0)
        reached = self._products(bold, bold.lengths) @ method.unit / method.degree
        aim = self._mu * (reached / self._mu) ** 3
        total = self._over_lambda(aim * method.unit - self._product(bold.x, bold.z)) - self._lambda
        best = self._between(bold, self._direction(total))
        for _ in range(MOST_CORRECTORS):
            if best.lengths.min() > 0.9:
                break
            products = self._products(best, np.minimum(1.5 * best.lengths + 0.35, 1.0))
            pull = method.clipped(method.clipped(products, aim / 10, 10 * aim) - products, -10 * aim, np.inf)
            trial = self._between(best, self._direction(best.x + best.z + self._over_lambda(pull)))
            if trial.lengths.sum() < 1.01 * best.lengths.sum():
                break
            best = trial
        return best

    def _between(self, old: _Direction, new: _Direction) -> _Direction:
        """The mix that allows the longest step, for x and for z apart (Colombo and Gondzio)."""

        def longest(start: Floats, end: Floats, length: float) -> tuple[float, Floats, float]:
            found = 1.0, end, length
            for weight in LESSER_WEIGHTS:
                mix = start + weight * (end - start)
                if (length := self._length(mix)) <= found[2]:
                    break
                found = weight, mix, length
            return found

        _, x, primal = longest(old.x, new.x, new.lengths[0])
        weight, z, dual = longest(old.z, new.z, new.lengths[1])
        return _Direction(x, old.y + weight * (new.y - old.y), z, np.array([primal, dual]))

    def _direction(self, total: Floats, refinements: int = MOST_REFINEMENTS) -> _Direction:
        """Newton's, with the scaled changes of x and z adding up to `total`."""
        x, y = total - self._scaled_mispriced, np.zeros(len(self._missed))
        left = self._missed - self._scaled @ x
        y += self._method.equations.solve(left)
        x += self._scaled.T @ y
        # Conjugate gradients make up for the factors' rounding, and for their raised diagonal.
        way, last = np.zeros(len(y)), np.inf
        for _ in range(refinements):
            left = self._missed - self._scaled @ x
            if np.abs(left / self._form.row_scale).max() <= self._harmless_miss:
                break
            change = self._method.equations.solve(left)
            way, last = change + (left @ change) / last * way, left @ change
            moved = self._scaled.T @ way
            length = (left @ way) / (moved @ moved)
            x, y = x + length * moved, y + length * way
        z = total - x
        return _Direction(x, y, z, np.array([self._length(x), self._length(z)]))

    def _length(self, change: Floats) -> float:
        form, signed, conic = self._form, self._form.signed, self._form.conic
        shrinking = -(change[signed] / self._lambda[signed]).min(initial=-1.0)
        return 1 / max(shrinking, form.cones.shrinking(self._lambda[conic], change[conic]))

    def _times_w(self, u: Floats) -> Floats:
        found, conic = self._factor * u, self._form.conic
        found[conic] = self._form.cones.reflected(self._v, found[conic])
        return found

    def _products(self, direction: _Direction, lengths: Floats) -> Floats:
        """x ∘ z after such a step"""
        return self._product(self._lambda + lengths[0] * direction.x, self._lambda + lengths[1] * direction.z)

    def _product(self, u: Floats, v: Floats) -> Floats:
        found, conic = u * v, self._form.conic
        found[conic] = self._form.cones.product(u[conic], v[conic])
        return found

    def _over_lambda(self, u: Floats) -> Floats:
        found, signed, conic = np.zeros(len(u)), self._form.signed, self._form.conic
        found[signed] = u[signed] / self._lambda[signed]
        found[conic] = self._form.cones.quotient(u[conic], self._lambda[conic])
        return found
