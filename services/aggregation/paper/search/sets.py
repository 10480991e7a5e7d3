"""The two sets that the search compares: what the region can deliver, and what it would offer.

Both are over x: the scaled boundary of all slots, one slot after another.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.paper.polytope import Polytope
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError, SolverError


def solved(problem: Any) -> bool:
    import cvxpy as cp  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # the status says the same
            problem.solve(cp.CLARABEL, accept_unknown=True)
    except cp.SolverError as error:
        raise SolverError(f"clarabel failed: {error}") from None
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return True
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return False
    raise SolverError(f"clarabel stopped without an answer: {problem.status}")


class Deliverable:
    """R_L = {C·z + d : F·z ≤ f, G·z = g}, over the whole horizon."""

    def __init__(self, polytope: Polytope) -> None:
        self.region = polytope.region
        rows, low, high = zip(*map(polytope.slot_rows, range(polytope.slots)), strict=True)
        links, link_low, link_high = polytope.link_rows(range(polytope.slots))
        matrix = sp.vstack([sp.block_diag(rows), links], "csr")
        least, most = np.concatenate([*low, link_low]), np.concatenate([*high, link_high])
        equal = least == most
        capped, floored = np.isfinite(most) & ~equal, np.isfinite(least) & ~equal
        self.F, self.f = (
            sp.vstack([matrix[capped], -matrix[floored]], "csr"),
            np.r_[most[capped], -least[floored]],
        )
        self.G, self.g = matrix[equal], most[equal]
        self.C = sp.block_diag([sp.csr_array(polytope.to_boundary)] * polytope.slots, "csr")
        self.d = polytope.offset.ravel()


class Projector:
    """The nearest point of R_L, or of its shadow on some coordinates, in the 2-norm."""

    def __init__(self, deliverable: Deliverable, coordinates: Indices) -> None:
        import cvxpy as cp

        z, miss = cp.Variable(deliverable.C.shape[1]), cp.Variable(len(coordinates))
        self._target, self._miss = cp.Parameter(len(coordinates)), miss
        limits = [
            deliverable.F @ z <= deliverable.f,
            deliverable.G @ z == deliverable.g,
            deliverable.C[coordinates] @ z + deliverable.d[coordinates] == self._target + miss,
        ]
        self._problem = cp.Problem(cp.Minimize(cp.norm(miss)), [c for c in limits if c.size])

    def nearest(self, point: Floats) -> Floats:
        self._target.value = point
        if not solved(self._problem):
            raise SolverError("the region lost a dispatch that it had just found")
        return point + np.asarray(self._miss.value)


@dataclass
class Candidate:
    """A·x ≤ b and, if there are ellipsoids, x_t = e_t + radius_t · E_t·ξ_t with ‖ξ_t‖ ≤ 1.

    The second half of A is the first half negated. Shrinking changes only `b` and `radius`.
    """

    A: Floats
    b: Floats
    e: Floats  # slots × coordinates; no slots if there are no ellipsoids
    E: Floats  # slots × coordinates × ξ
    radius: Floats

    def __post_init__(self) -> None:
        import cvxpy as cp

        size = self.A.shape[1]
        self._x, self._direction, self._b = cp.Variable(size), cp.Parameter(size), cp.Parameter(len(self.b))
        limits = [sp.csr_array(self.A) @ self._x <= self._b]
        if len(self.e):
            xi, self._radius = cp.Variable(self.e.shape), cp.Parameter(len(self.e))
            limits.append(cp.norm(xi, axis=1) <= self._radius)
            limits.append(self._x == self.e.ravel() + sp.block_diag(list(self.E)) @ cp.vec(xi, order="C"))
        self._problem = cp.Problem(cp.Maximize(self._direction @ self._x), limits)

    def farthest(self, direction: Floats) -> Floats:
        self._direction.value, self._b.value = direction / (np.abs(direction).max() or 1.0), self.b
        if len(self.e):
            self._radius.value = self.radius
        if not solved(self._problem):
            raise ProofError(
                "shrinking left no schedule in the offer; the certifier policy has no such limit"
            )
        return np.array(self._x.value)

    def gauge(self, point: Floats) -> Floats:
        """‖E_t⁻¹ (x_t − e_t)‖ for each slot: the radius at which its ellipsoid passes through the point."""
        offsets = point.reshape(self.e.shape) - self.e
        return np.linalg.norm(np.linalg.pinv(self.E, 1e-7) @ offsets[:, :, None], axis=(1, 2))
