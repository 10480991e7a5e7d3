"""The baselines `box` and `temporal` in a program. Each is a Cartesian product of one set a slot."""

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.boundary import Boundary
from tieline.shared.geometry.offer_block import WORTH_NOTING, PlanesBlock, matrix
from tieline.shared.geometry.slot_sets import BoxSet, VertexSet
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import BoxOffer, TemporalOffer
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term


def box_sets(offer: BoxOffer, boundary: Boundary) -> list[BoxSet]:
    size, scale = boundary.size, boundary.scale
    return [
        BoxSet(np.subtract(box.e, anchor) * scale, matrix(box.E, size, size) * scale[:, None])
        for box, anchor in zip(offer.boxes, offer.anchor, strict=True)
    ]


def vertex_sets(offer: TemporalOffer, boundary: Boundary) -> list[VertexSet]:
    """The anchor comes first in each."""
    return [
        VertexSet((matrix([anchor, *vertices], 1 + len(vertices), boundary.size) - anchor) * boundary.scale)
        for vertices, anchor in zip(offer.vertices, offer.anchor, strict=True)
    ]


class BoxBlock(PlanesBlock):
    """x − a = w · (e − a) + Eξ with −w ≤ ξ ≤ w ≤ 1"""

    def __init__(
        self, program: Program, offer: BoxOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection, priced)
        self._sets, size = box_sets(offer, self.boundary), self.boundary.size
        rows = []
        for change, box in zip(self.change, self._sets, strict=True):
            weight, direction = program.add_columns((1,), 0.0, 1.0), program.add_columns((size,))
            for sign in (1.0, -1.0):
                program.add_rows(size, [(sign, direction[:, None]), (-1.0, weight)], -np.inf, 0.0)
            terms: list[Term] = [
                (-1.0, change[:, None]),
                (box.centre[:, None], weight),
                (box.axes, direction),
            ]
            rows.append(program.add_rows(size, terms, 0.0, 0.0))
        self._rows = np.array(rows)

    def binding(self) -> dict[str, list[int]]:
        slots = np.flatnonzero((np.abs(self.program.dual[self._rows]) > WORTH_NOTING).any(axis=1))
        return {"the box": slots.tolist()} if slots.size else {}

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        centre = np.array([box.centre for box in self._sets])
        radius = np.array([np.abs(box.axes).sum(axis=1) for box in self._sets])
        return self._band_mw(centre - radius, centre + radius)


class TemporalBlock(PlanesBlock):
    """x − a = Σ μ · (vertex − a) with μ ≥ 0 and Σ μ = 1"""

    def __init__(
        self, program: Program, offer: TemporalOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection, priced)
        self._sets, rows = vertex_sets(offer, self.boundary), []
        for change, hull in zip(self.change, self._sets, strict=True):
            weights = program.add_columns((len(hull.vertices),), 0.0, np.inf)
            program.add_rows(1, [(1.0, weights)], 1.0, 1.0)
            terms: list[Term] = [(-1.0, change[:, None]), (hull.vertices.T, weights)]
            rows.append(program.add_rows(len(change), terms, 0.0, 0.0))
        self._rows = np.array(rows)

    def binding(self) -> dict[str, list[int]]:
        slots = np.flatnonzero((np.abs(self.program.dual[self._rows]) > WORTH_NOTING).any(axis=1))
        return {"the polytope": slots.tolist()} if slots.size else {}

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        low, high = (np.array([edge(s.vertices, axis=0) for s in self._sets]) for edge in (np.min, np.max))
        return self._band_mw(low, high)
