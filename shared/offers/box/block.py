"""A `box` offer in a program: a Cartesian product of one box a slot."""

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import WORTH_NOTING, Description, Membership, PlanesBlock, matrix
from tieline.shared.offers.box.message import BoxOffer
from tieline.shared.offers.slot_sets import BoxSet, at_anchor, stretches
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary


def box_sets(offer: BoxOffer, boundary: Boundary) -> list[BoxSet]:
    size, scale = boundary.size, boundary.scale
    return [
        BoxSet(np.subtract(box.e, anchor) * scale, matrix(box.E, size, size) * scale[:, None])
        for box, anchor in zip(offer.boxes, offer.anchor, strict=True)
    ]


class BoxBlock(PlanesBlock):
    """x − a = w · (e − a) + Eξ with −w ≤ ξ ≤ w ≤ 1"""

    def __init__(
        self, program: Program, offer: BoxOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection, priced)
        self._sets, size = box_sets(offer, self.boundary), self.boundary.size
        self._boxes, rows = offer.boxes, []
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

    slot_sets = staticmethod(box_sets)

    def membership(self) -> Membership:
        def test(points: Floats) -> tuple[Mask, Mask]:
            least, most = stretches(self._sets, points - self.anchor)
            inside = (least <= most) | at_anchor(points - self.anchor)
            return inside, np.all(inside, axis=1)

        return test

    def describe(self, slot: int) -> Description:
        return Description(
            "x = e + Eξ with each |ξ| ≤ 1, in MW and rad", self._boxes[slot], [self._cost_note(slot)]
        )
