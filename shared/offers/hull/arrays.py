"""One slot of a `hull` offer as arrays, in scaled changes from the anchor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.offers.hull.message import HullSlot
from tieline.shared.tolerances import TOLERANCE_MW

MOST_SUPPORT_POINTS = 200  # a point that this many do not reach lies on the very edge


@dataclass(frozen=True)
class Pieces:
    centre: Floats  # pieces × coordinates
    loops: Floats  # coordinates × loops
    shapes: list[Floats]  # each loops × axes
    shape: Indices
    radius: Floats
    cost_per_hour: Floats
    in_plan: Mask  # pieces × plans

    @classmethod
    def read(cls, slot: HullSlot, scale: Floats) -> Self:
        in_plan = np.zeros((len(slot.cost), len(slot.plans)), bool)
        for plan, pieces in enumerate(slot.plans):
            in_plan[pieces, plan] = True
        return cls(
            np.array(slot.e, float).reshape(len(slot.cost), len(scale)) * scale,
            (np.array(slot.loops, float).reshape(len(slot.loops), len(scale)) * scale).T,
            [_triangle(axes, len(slot.loops)) for axes in slot.E],
            np.array(slot.shape, int),
            np.array(slot.radius, float),
            np.array(slot.cost, float),
            in_plan,
        )

    def axes(self, piece: int) -> Floats:
        """Coordinates × axes."""
        return self.radius[piece] * self.loops @ self.shapes[self.shape[piece]]

    def reach(self, directions: Floats) -> Floats:
        """The most of direction · x in each piece: pieces × directions. −∞ for a piece that is in no plan."""
        width = np.array([np.linalg.norm(directions @ self.loops @ axes, axis=1) for axes in self.shapes])
        most = self.centre @ directions.T + self.radius[:, None] * width[self.shape]
        return np.where(self.in_plan.any(axis=1, keepdims=True), most, -np.inf)

    def farthest(self, direction: Floats) -> Floats:
        """The point of the hull with the most of direction · x."""
        piece = int(self.reach(direction[None]).argmax())
        axes = self.axes(piece)
        along = direction @ axes
        return self.centre[piece] + axes @ along / max(float(np.linalg.norm(along)), 1e-300)

    def hold(self, changes: Floats) -> Mask:
        """For each change, whether it lies in the hull, to `TOLERANCE_MW`.

        The nearest mix of some known points is found, and the hull's farthest point toward the change is
        added, until the change is reached or a plane parts it from the hull.
        """
        from scipy.optimize import nnls  # slow to import, and a round does not need it

        inside, size = np.zeros(len(changes), bool), 1 + float(np.abs(self.centre).max())
        known = self.centre[self.in_plan.any(axis=1)]
        for number, change in enumerate(changes):
            points = known
            for _ in range(MOST_SUPPORT_POINTS):
                lifted = np.column_stack([points - change, np.full(len(points), size)])
                weight = nnls(lifted.T, np.r_[0 * change, size], maxiter=100 * len(points))[0]
                gap = change - weight @ points / weight.sum()
                if (distance := np.linalg.norm(gap)) <= TOLERANCE_MW:
                    inside[number] = True
                    break
                farthest = self.farthest(gap)
                if (change - farthest) @ gap / distance > TOLERANCE_MW:
                    break
                points = np.vstack([points, farthest])
        return inside


def _triangle(columns: list[list[float]], height: int) -> Floats:
    axes = np.zeros((height, len(columns)))
    for first, column in enumerate(columns):
        axes[first:, first] = column
    return axes
