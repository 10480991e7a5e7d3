"""One slot of an `ellipsoid` or `box` offer as arrays, to test and to draw many points at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import SolverError
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.tolerances import TOLERANCE_MW

_WALK_STEPS_A_DIMENSION = 15


def between(along: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """For each row, the range of s with low ≤ s · along ≤ high in every column."""
    along = np.where(np.abs(along) < 1e-12, 1e-12, along)
    first, second = low / along, high / along
    return (
        np.minimum(first, second).max(axis=1, initial=-np.inf),
        np.maximum(first, second).min(axis=1, initial=np.inf),
    )


def _in_ball(start: Floats, along: Floats) -> tuple[Floats, Floats]:
    """For each row, the range of s with ‖start + s · along‖ ≤ 1. It is reversed where there is none."""
    square = np.maximum((along * along).sum(axis=1), 1e-24)
    middle = -(start * along).sum(axis=1) / square
    left = 1 - ((start + middle[:, None] * along) ** 2).sum(axis=1)
    half = np.sign(left) * np.sqrt(np.abs(left) / square)
    return middle - half, middle + half


@dataclass(frozen=True)
class BoxSet:
    """centre + axes · ξ with each |ξ| ≤ 1, in scaled changes from the anchor."""

    centre: Floats
    axes: Floats

    def stretch(self, change: Floats) -> tuple[Floats, Floats]:
        """For each change d, the range of s for which s · d lies in the set, to `TOLERANCE_MW`."""
        lengths = np.linalg.norm(self.axes, axis=0)
        edges, lengths = self.axes[:, lengths > 1e-9] / lengths[lengths > 1e-9], lengths[lengths > 1e-9]
        inverse = np.linalg.pinv(edges)
        forms = np.vstack([inverse, np.eye(len(edges)) - edges @ inverse])
        half = np.r_[lengths, np.zeros(len(edges))] + TOLERANCE_MW
        return between(change @ forms.T, forms @ self.centre - half, forms @ self.centre + half)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return self.centre + random.uniform(-1, 1, (count, self.axes.shape[1])) @ self.axes.T


@dataclass(frozen=True)
class EllipsoidSet:
    """centre + axes · ξ with ‖ξ‖ ≤ 1, within lower ≤ forms · x ≤ upper, in scaled changes from the anchor."""

    centre: Floats
    axes: Floats
    forms: Floats
    lower: Floats
    upper: Floats

    def stretch(self, change: Floats) -> tuple[Floats, Floats]:
        """For each change d, the range of s for which s · d lies in the set, to `TOLERANCE_MW`."""
        basis, radii, _ = np.linalg.svd(self.axes)
        whitening = basis / (radii + TOLERANCE_MW)
        ball = _in_ball(-self.centre[None] @ whitening, change @ whitening)
        bounds = between(change @ self.forms.T, self.lower - TOLERANCE_MW, self.upper + TOLERANCE_MW)
        return np.maximum(ball[0], bounds[0]), np.minimum(ball[1], bounds[1])

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Uniform in the limit: each point ends a hit-and-run walk of its own."""
        rows, at = self.forms @ self.axes, self.forms @ self.centre
        low, high = self.lower - at - TOLERANCE_MW / 2, self.upper - at + TOLERANCE_MW / 2
        here = np.tile(self._deepest(rows, low, high), (count, 1))
        # Steps are short across narrow bounds, or a walk in a thin set would hardly move.
        narrow = rows / (high - low)[:, None] * 2
        steps = np.linalg.inv(np.linalg.cholesky(np.eye(rows.shape[1]) + narrow.T @ narrow))
        for _ in range(_WALK_STEPS_A_DIMENSION * rows.shape[1]):
            along, value = random.normal(size=here.shape) @ steps, here @ rows.T
            ball, bounds = _in_ball(here, along), between(along @ rows.T, low - value, high - value)
            back, ahead = np.maximum(ball[0], bounds[0]), np.minimum(ball[1], bounds[1])
            here += np.where(ahead > back, back + (ahead - back) * random.random(count), 0.0)[:, None] * along
        return self.centre + here @ self.axes.T

    @staticmethod
    def _deepest(rows: Floats, low: Floats, high: Floats) -> Floats:
        """The ξ that lies farthest inside the ball and the bounds."""
        if (low < 0).all() and (high > 0).all():
            return np.zeros(rows.shape[1])
        program, half = ConicProgram("clarabel"), (high - low)[:, None] / 2
        point, reach = program.add_columns((1, rows.shape[1])), program.add_columns((1,), cost=1.0)
        program.add_cones(reach, point)
        middle = (high + low) / 2 / half[:, 0]
        program.add_rows(len(rows), [(rows / half, point), (-1.0, reach)], -np.inf, middle)
        program.add_rows(len(rows), [(rows / half, point), (1.0, reach)], middle, np.inf)
        if not program.solve():
            raise SolverError("no point lies within both an ellipsoid and its bounds")
        return program.value[point[0]]


@dataclass(frozen=True)
class VertexSet:
    """The convex hull of some scaled changes from the anchor."""

    vertices: Floats

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Uniform on simplices of vertices, which are drawn at random."""
        corners = min(self.vertices.shape[1] + 1, 6)
        chosen = self.vertices[random.integers(len(self.vertices), size=(count, corners))]
        return np.einsum("kc,kcx->kx", random.dirichlet(np.ones(corners), count), chosen)


SlotSet = BoxSet | EllipsoidSet | VertexSet


def stretches(sets: Sequence[BoxSet | EllipsoidSet], change: Floats) -> tuple[Floats, Floats]:
    """A change d lies in the hull of the anchor and a set if s · d lies in the set for some s ≥ 1."""
    least, most = np.transpose([shape.stretch(change[:, t]) for t, shape in enumerate(sets)], (1, 2, 0))
    return np.maximum(least, 1.0), most


def at_anchor(change: Floats) -> Mask:
    return np.abs(change).max(axis=2, initial=0.0) <= TOLERANCE_MW
