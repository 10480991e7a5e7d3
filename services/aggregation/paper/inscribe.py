"""The largest box or ellipsoid that an affine policy keeps within a slot's limits (section II-B).

With z = centre + ξ · axes, a limit a·z ≤ u holds over the set if a·centre + ‖axes · a‖ ≤ u, in the 1-norm
for a box and the 2-norm for an ellipsoid. The shape is diagonal or triangular, so log det is a sum of logs.
"""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.paper.polytope import NEW_ROWS_A_SLOT, Polytope
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

Shape = Literal["box", "ellipsoid"]
SLOTS_A_TASK = 6  # of `inscribe`
FIXED_MW = 1e-6
_FLAT = 1e-6  # a coordinate with less than this of its own is set by the ones before it
_THIN = 1e-4  # added to each axis inside the logarithm, since a set may have no width at all


@dataclass(frozen=True)
class Inscribed:
    centre: Floats  # z
    axes: Floats  # ξ × z
    free: Indices  # the coordinates of x that ξ moves at will; the others follow from them


def inscribe(polytope: Polytope, slots: range, shape: Shape, held: Floats | None = None) -> list[Inscribed]:
    """A box is made to hold its slot's row of `held`, a scaled boundary that can be delivered.

    Each result is checked against all of its slot's limits.
    """
    found, lines = [], set[int]()  # the lines that bind in one slot are likely to in the next
    for slot in slots:
        problem = _Problem(polytope, slot, 1 if shape == "box" else 2)
        while True:
            centre, axes = problem.solve(lines, None if held is None else held[slot])
            excess = problem.excess_mw(centre, axes)[problem.first_line :]
            broken = [row for row in np.argsort(-excess).tolist() if excess[row] > 1e-3 and row not in lines]
            if not broken:
                break
            lines.update(broken[:NEW_ROWS_A_SLOT])
        lines = {row for row in lines if excess[row] > -1.0}
        centre, axes = problem.shrunk(centre, axes)
        polytope.require(slot, float(problem.excess_mw(centre, axes).max()))
        found.append(Inscribed(centre, axes, problem.free))
    return found


def boundary_shape(polytope: Polytope, slot: int, found: Inscribed) -> tuple[Floats, Floats]:
    """The scaled e and the square E of an inscribed set."""
    axes = polytope.to_boundary @ found.axes.T
    axes = np.pad(axes, [(0, 0), (0, len(axes) - axes.shape[1])])
    return polytope.to_boundary @ found.centre + polytope.offset[slot], axes


class _Problem:
    def __init__(self, polytope: Polytope, slot: int, norm: int) -> None:
        self._where, self._norm = f"region {polytope.region}, slot {slot + 1}", norm
        self._rows, self._low, self._high = polytope.slot_rows(slot)
        self.first_line = polytope.size + polytope.first_line
        self._floor, self._to_boundary, self._offset = (
            polytope.floor[slot],
            polytope.to_boundary,
            polytope.offset[slot],
        )
        span_mw = polytope.ceiling[slot] - self._floor
        self._span_mw = np.where(span_mw > FIXED_MW, span_mw, 0.0)
        moving = self._span_mw > 0
        moving[polytope.reserves] = False  # reserves are the same over the whole set
        self._moving = np.flatnonzero(moving)
        self._equal = self._high - self._low <= FIXED_MW

        # In units of each column's span: the directions that the equalities forbid, and the boundary's own.
        scaled = self._rows[self._equal][:, self._moving].toarray() * span_mw[moving]
        scaled = scaled[scaled.any(axis=1)]
        _, sizes, basis = np.linalg.svd(scaled / np.linalg.norm(scaled, axis=1, keepdims=True), False)
        self._forbidden = basis[sizes > 1e-9]
        boundary, taken, free = polytope.to_boundary[:, moving] * span_mw[moving], self._forbidden, []
        for coordinate, row in enumerate(boundary):
            own = row - row @ taken.T @ taken
            own -= own @ taken.T @ taken
            if np.linalg.norm(own) > _FLAT * np.linalg.norm(row) + FIXED_MW:
                taken = np.vstack([taken, own / np.linalg.norm(own)])
                free.append(coordinate)
        self.free, self._whitened = np.array(free, int), taken[len(self._forbidden) :]
        self._triangle = boundary[self.free] @ self._whitened.T  # x[free] = triangle · whitened · z

    def solve(self, lines: set[int], held: Floats | None) -> tuple[Floats, Floats]:
        import cvxpy as cp  # slow to import

        count, size = len(self.free), len(self._floor)
        if not count:
            return self._floor, np.zeros((0, size))
        used = self._equal.copy()
        used[: self.first_line] = True
        used[self.first_line + np.array(sorted(lines), int)] = True
        rows = self._rows[used] @ sp.diags_array(self._span_mw)
        length = np.sqrt((rows * rows).sum(axis=1))
        at_floor, live = self._rows[used] @ self._floor, length > FIXED_MW
        low, high = ((edge[used] - at_floor)[live] / length[live] for edge in (self._low, self._high))
        rows, equal = (sp.diags_array(1 / length[live]) @ rows[live]).tocsr(), self._equal[used][live]

        centre, axes = cp.Variable(size), cp.Variable((len(self._moving), count))
        radius, shape = cp.Variable(int((~equal).sum())), self._whitened @ axes
        value, capped, floored = rows[~equal] @ centre, np.isfinite(high[~equal]), np.isfinite(low[~equal])
        limits = [
            cp.norm(rows[~equal][:, self._moving] @ axes, self._norm, axis=1) <= radius,
            (value + radius)[capped] <= high[~equal][capped],
            (value - radius)[floored] >= low[~equal][floored],
            rows[equal] @ centre == low[equal],
            self._forbidden @ axes == 0,
            centre[self._span_mw == 0] == 0,
        ]
        width = cp.Variable(count, nonneg=True)
        if self._norm == 1:
            limits.append(shape == np.linalg.inv(self._triangle) * np.diag(self._triangle) @ cp.diag(width))
        else:
            limits.append(shape[np.triu_indices(count)] == cp.diag(width)[np.triu_indices(count)])
        if held is not None:
            unit_mw, at_floor = np.diag(self._triangle), self._to_boundary @ self._floor + self._offset
            apart_mw = ((self._to_boundary * self._span_mw) @ centre + at_floor - held)[self.free]
            limits.append(cp.abs(apart_mw / unit_mw) <= width + _THIN)
        problem = cp.Problem(cp.Maximize(cp.sum(cp.log(width + _THIN))), [c for c in limits if c.size])
        # Any near answer will do, since it is shrunk and checked afterwards.
        for step in (0.99, 0.8):
            try:
                with warnings.catch_warnings(action="ignore"):
                    problem.solve(cp.CLARABEL, accept_unknown=True, max_step_fraction=step)
            except cp.SolverError:
                continue
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                break
        else:
            raise SolverError(f"{self._where}: Clarabel found no set inside the limits")
        return self._floor + self._span_mw * centre.value, self._exact(
            np.array(axes.value), np.array(width.value)
        )

    def _exact(self, axes: Floats, width: Floats) -> Floats:
        """Removes the solver's noise from the equalities, and from a box's right angles."""
        axes = axes - self._forbidden.T @ (self._forbidden @ axes)
        if self._norm == 1:
            wanted = np.linalg.solve(self._triangle, np.diag(np.diag(self._triangle) * width))
            axes += self._whitened.T @ (wanted - self._whitened @ axes)
        full = np.zeros((len(width), len(self._floor)))
        full[:, self._moving] = axes.T * self._span_mw[self._moving]
        return full

    def _radius_mw(self, axes: Floats) -> Floats:
        return (np.abs(self._rows @ axes.T) ** self._norm).sum(axis=1) ** (1 / self._norm)

    def excess_mw(self, centre: Floats, axes: Floats) -> Floats:
        value = self._rows @ centre
        return np.maximum(value - self._high, self._low - value) + self._radius_mw(axes)

    def shrunk(self, centre: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """The least shrinking, and then the least shift of the centre, that keeps every limit."""
        if self.excess_mw(centre, axes).max() <= PROOF_TOLERANCE_MW / 2:
            return centre, axes
        radius_mw = np.maximum(self._radius_mw(axes) - PROOF_TOLERANCE_MW / 2, 0.0)
        program, size, value = LinearProgram(), len(centre), self._rows @ centre
        rise, fall = program.add_columns((2, size), 0.0, np.inf, 1e-3 / (self._span_mw.sum() + 1))
        [factor] = program.add_columns((1,), 0.0, 1.0, -1.0)
        taken = np.zeros(len(value), bool)
        moved, scale = centre, 1.0
        while (new := (self.excess_mw(moved, scale * axes) > PROOF_TOLERANCE_MW / 2) & ~taken).any():
            new[: self.first_line] = ~taken[: self.first_line]
            rows, taken = self._rows[new], taken | new
            for sign, edge in ((1.0, self._high), (-1.0, self._low)):
                matrix = sp.hstack([sign * rows, -sign * rows, sp.csr_array(radius_mw[new, None])], "csr")
                program.add_matrix(matrix, -np.inf, sign * (edge - value)[new])
            if not program.solve():
                raise SolverError(f"{self._where}: no dispatch keeps the limits")
            moved, scale = centre + program.value[rise] - program.value[fall], program.value[factor]
        return moved, scale * axes
