"""An `ellipsoid` offer in a program.

With a weight w in [0, 1], the hull of the anchor a and (ellipsoid ∩ bounds) is
x − a = w · (e − a) + Eξ with ‖ξ‖ ≤ w, and w · (lower − Ga) ≤ G(x − a) ≤ w · (upper − Ga).
"""

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.conic import ConicProgram
from tieline.shared.interconnection import Interconnection
from tieline.shared.linear import Term
from tieline.shared.offer import EllipsoidOffer
from tieline.shared.offer_block import WORTH_NOTING, OfferBlock, matrix


class EllipsoidArrays:
    """An offer's set in scaled coordinates, as changes from the anchor."""

    def __init__(self, offer: EllipsoidOffer, block: OfferBlock) -> None:
        boundary, b = block.boundary, offer.b
        slots, size, scale, self.forms = boundary.slots, boundary.size, boundary.scale, boundary.forms
        form_scale = np.r_[scale, np.ones(len(boundary.islands))]
        at_anchor = block.anchor @ self.forms.T
        self.lower, self.upper = (matrix(e, slots, len(self.forms)) * form_scale - at_anchor for e in (b.lower, b.upper))
        self.ramp_lower, self.ramp_upper = (
            matrix(edge, slots - 1, len(self.forms)) * form_scale - np.diff(at_anchor, axis=0)
            for edge in (b.ramp_lower, b.ramp_upper)
        )
        self.centre = matrix([ellipsoid.e for ellipsoid in offer.ellipsoids], slots, size) * scale - block.anchor
        self.axes = np.array([matrix(ellipsoid.E, size, size) for ellipsoid in offer.ellipsoids]) * scale[:, None]


class EllipsoidBlock(OfferBlock):
    def __init__(
        self, program: ConicProgram, offer: EllipsoidOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._conic, self._set = program, EllipsoidArrays(offer, self)
        slots, size = self.change.shape
        weight = program.add_columns((slots if offer.hull == "slot" else 1,), 0.0, 1.0)
        self._weight = np.broadcast_to(weight, slots)
        self._planes = [
            (matrix(planes.slope, len(planes.intercept), size) / self.boundary.scale, np.array(planes.intercept))
            for planes in offer.cost
        ]
        if size:
            self._add_ellipsoids()
            self._add_bounds()
        if priced:
            cost = program.add_columns((slots,), cost=1.0)
            for slot, (slope, intercept) in enumerate(self._planes):
                program.add_rows(len(slope), [(1.0, cost[slot]), (-slope, self.change[slot])], intercept, np.inf)

    def _add_ellipsoids(self) -> None:
        program, (slots, size) = self._conic, self.change.shape
        direction = program.add_columns((slots, size))
        self._cones = program.add_cones(self._weight, direction)
        terms: list[Term] = [
            (-1.0, self.change.reshape(-1, 1)),
            (self._set.centre.reshape(-1, 1), np.repeat(self._weight, size)[:, None]),
            (self._set.axes.reshape(-1, size), np.repeat(direction, size, axis=0)),
        ]
        program.add_rows(self.change.size, terms, 0.0, 0.0)

    def _add_bounds(self) -> None:
        program, forms, slots = self._conic, self._set.forms, self.boundary.slots
        self._bound_rows, count = {}, len(forms)
        value: Term = (np.tile(forms, (slots, 1)), np.repeat(self.change, count, axis=0))
        weight = np.repeat(self._weight, count)[:, None]
        for name, edge, limits in (("lower", self._set.lower, (0.0, np.inf)), ("upper", self._set.upper, (-np.inf, 0.0))):
            rows = program.add_rows(edge.size, [value, (-edge.reshape(-1, 1), weight)], *limits)
            self._bound_rows[f"the {name} bound on"] = rows.reshape(edge.shape)
        step = np.tile(forms, (slots - 1, 1))
        terms: list[Term] = [(step, np.repeat(self.change[1:], count, axis=0)), (-step, np.repeat(self.change[:-1], count, axis=0))]
        rows = program.add_rows(len(step), terms, self._set.ramp_lower.ravel(), self._set.ramp_upper.ravel())
        self._bound_rows["the ramp bound on"] = rows.reshape(slots - 1, count)

    def cost_per_hour(self) -> Floats:
        change = self.program.value[self.change]
        return np.array([(slope @ x + intercept).max() for (slope, intercept), x in zip(self._planes, change, strict=True)])

    def binding(self) -> dict[str, list[int]]:
        if not self.boundary.size:
            return {}
        radius_mw = np.maximum(np.linalg.norm(self._set.axes, axis=(1, 2)), 1.0)
        found = {"the ellipsoid": np.flatnonzero(self._conic.cone_dual[self._cones] / radius_mw > WORTH_NOTING)}
        for kind, rows in self._bound_rows.items():
            binds, skipped = np.abs(self.program.dual[rows]) > WORTH_NOTING, self.boundary.slots - len(rows)
            for form, name in enumerate(self.boundary.form_names()):
                found[f"{kind} the {name}"] = np.flatnonzero(binds[:, form]) + skipped
        return {name: slots.tolist() for name, slots in found.items() if slots.size}

    def export_band_mw(self) -> tuple[Floats, Floats]:
        ties, radius = slice(0, len(self.boundary.ties)), np.linalg.norm(self._set.axes, axis=2)
        low = np.maximum(self._set.lower[:, ties], (self._set.centre - radius)[:, ties])
        high = np.minimum(self._set.upper[:, ties], (self._set.centre + radius)[:, ties])
        return self.anchor[:, ties] + np.minimum(low, 0.0), self.anchor[:, ties] + np.maximum(high, 0.0)
