"""A `temporal` offer in a program: a Cartesian product of one polytope a slot."""

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import WORTH_NOTING, Description, Membership, PlanesBlock, matrix
from tieline.shared.offers.point_hull import FACETS_UP_TO, Hull
from tieline.shared.offers.slot_sets import VertexSet
from tieline.shared.offers.temporal.message import TemporalOffer
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary
from tieline.shared.tolerances import TOLERANCE_MW


def vertex_sets(offer: TemporalOffer, boundary: Boundary) -> list[VertexSet]:
    """The anchor comes first in each."""
    return [
        VertexSet((matrix([anchor, *vertices], 1 + len(vertices), boundary.size) - anchor) * boundary.scale)
        for vertices, anchor in zip(offer.vertices, offer.anchor, strict=True)
    ]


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

    slot_sets = staticmethod(vertex_sets)

    def membership(self) -> Membership | None:
        hulls = [Hull(shape.vertices) for shape in self._sets]

        def test(points: Floats) -> tuple[Mask, Mask]:
            change = points - self.anchor
            inside = np.transpose([hull.holds(change[:, t], TOLERANCE_MW) for t, hull in enumerate(hulls)])
            return inside, np.all(inside, axis=1)

        return test if max(hull.rank for hull in hulls) <= FACETS_UP_TO else None

    def describe(self, slot: int) -> Description:
        count = len(self._sets[slot].vertices) - 1
        return Description(f"the hull of {count} vertices", None, [self._cost_note(slot)])
