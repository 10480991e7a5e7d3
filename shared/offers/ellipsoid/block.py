"""An `ellipsoid` offer in a program.

With a weight w in [0, 1], the hull of the anchor a and (ellipsoid ∩ bounds) is
x − a = w · (e − a) + Eξ with ‖ξ‖ ≤ w, and w · (lower − Ga) ≤ G(x − a) ≤ w · (upper − Ga).
"""

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import WORTH_NOTING, Description, Membership, PlanesBlock, matrix
from tieline.shared.offers.ellipsoid.message import EllipsoidOffer
from tieline.shared.offers.slot_sets import EllipsoidSet, at_anchor, between, stretches
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary
from tieline.shared.tolerances import BROKEN_MW, TOLERANCE_MW

NEAR = 0.25  # of a ramp bound


class EllipsoidArrays:
    """An offer's set in scaled coordinates, as changes from the anchor."""

    def __init__(self, offer: EllipsoidOffer, boundary: Boundary) -> None:
        b, anchor = offer.b, matrix(offer.anchor, boundary.slots, boundary.size) * boundary.scale
        slots, size, scale, self.forms = boundary.slots, boundary.size, boundary.scale, boundary.forms
        form_scale = np.r_[scale, np.ones(len(boundary.islands))]
        of_anchor = anchor @ self.forms.T
        self.lower, self.upper = (
            matrix(e, slots, len(self.forms)) * form_scale - of_anchor for e in (b.lower, b.upper)
        )
        self.ramp_lower, self.ramp_upper = (
            matrix(edge, slots - 1, len(self.forms)) * form_scale - np.diff(of_anchor, axis=0)
            for edge in (b.ramp_lower, b.ramp_upper)
        )
        self.centre = matrix([ellipsoid.e for ellipsoid in offer.ellipsoids], slots, size) * scale - anchor
        self.axes = (
            np.array([matrix(ellipsoid.E, size, size) for ellipsoid in offer.ellipsoids]) * scale[:, None]
        )
        self._capacity = np.array([-np.inf, np.inf])[:, None, None] * np.ones(of_anchor.shape)
        ties = slice(0, len(boundary.ties))
        self._capacity[:, :, ties] = (
            np.array([[boundary.min_export_mw], [boundary.max_export_mw]]) - anchor[:, ties]
        )

    def ramps_that_can_bind(self, in_hull: bool) -> Mask:
        """The others follow from the bounds on their two slots."""
        least, most = self.lower, self.upper
        if not in_hull:
            least, most = np.minimum(least, 0.0), np.maximum(most, 0.0)
        fall, rise = least[1:] - most[:-1], most[1:] - least[:-1]
        return np.maximum(self.ramp_lower - fall, rise - self.ramp_upper) > BROKEN_MW

    def slot_sets(self, within_ties: bool = True) -> list[EllipsoidSet]:
        """The bounds may reach past the ties' capacities, which the coordinator keeps by itself."""
        bounds = np.clip(self._capacity, self.lower, self.upper) if within_ties else (self.lower, self.upper)
        parts = zip(self.centre, self.axes, bounds[0], bounds[1], strict=True)
        return [EllipsoidSet(centre, axes, self.forms, lower, upper) for centre, axes, lower, upper in parts]


def ellipsoid_sets(offer: EllipsoidOffer, boundary: Boundary) -> list[EllipsoidSet]:
    return EllipsoidArrays(offer, boundary).slot_sets()


class EllipsoidBlock(PlanesBlock):
    has_cones = True
    slot_sets = staticmethod(ellipsoid_sets)

    def __init__(
        self, program: ConicProgram, offer: EllipsoidOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection, priced)
        self._offer, self._conic, self._set = offer, program, EllipsoidArrays(offer, self.boundary)
        slots, size = self.change.shape
        weight = program.add_columns((slots if offer.hull == "slot" else 1,), 0.0, 1.0)
        self._weight = np.broadcast_to(weight, slots)
        self._ramps_in_hull = offer.hull == "horizon"
        self._ramp_rows = np.full((2, *self._set.ramp_lower.shape), -1)  # −1 while left out
        self._can_bind = self._set.ramps_that_can_bind(self._ramps_in_hull)
        if size:
            self._add_ellipsoids()
            self._add_bounds()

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
        for name, edge, limits in (
            ("lower", self._set.lower, (0.0, np.inf)),
            ("upper", self._set.upper, (-np.inf, 0.0)),
        ):
            rows = program.add_rows(edge.size, [value, (-edge.reshape(-1, 1), weight)], *limits)
            self._bound_rows[f"the {name} bound on"] = rows.reshape(edge.shape)

    def broken_steps(self) -> Mask:
        return np.any(self._ramp_excess(1.0) > BROKEN_MW, axis=1)

    def add_ramps(self, steps: Mask) -> None:
        """A cone solver starts afresh each time, so it also gets those that may break next."""
        beside = np.pad(steps, 1)  # a step that is flattened spills into its neighbours
        self._add_ramps(
            *np.nonzero((self._ramp_excess(NEAR) > 0) & (beside[:-2] | steps | beside[2:])[:, None])
        )

    def _ramp_excess(self, share: float) -> Floats:
        """Of each ramp left out, over that share of its range."""
        step = np.diff(self.program.value[self.change], axis=0) @ self._set.forms.T
        weight = self.program.value[self._weight[0]] if self._ramps_in_hull else 1.0
        low, high = weight * self._set.ramp_lower, weight * self._set.ramp_upper
        excess = np.abs(step - (high + low) / 2) - share * (high - low) / 2
        return np.where(self._can_bind & (self._ramp_rows[0] < 0), excess, -np.inf)

    def _add_ramps(self, steps: Indices, forms: Indices) -> None:
        rows, weight = self._set.forms[forms], self._weight[0]
        terms: list[Term] = [(rows, self.change[steps + 1]), (-rows, self.change[steps])]
        for side, edges in enumerate((self._set.ramp_lower, self._set.ramp_upper)):
            edge = edges[steps, forms]
            by_weight, limit = (-edge[:, None], 0.0) if self._ramps_in_hull else (0.0, edge)
            self._ramp_rows[side, steps, forms] = self.program.add_rows(
                len(steps), [*terms, (by_weight, weight)], *((-np.inf, limit) if side else (limit, np.inf))
            )

    def binding(self) -> dict[str, list[int]]:
        if not self.boundary.size:
            return {}
        radius_mw = np.maximum(np.linalg.norm(self._set.axes, axis=(1, 2)), 1.0)
        found = {
            "the ellipsoid": np.flatnonzero(self._conic.cone_dual[self._cones] / radius_mw > WORTH_NOTING)
        }
        ramps = {"the lower ramp bound on": self._ramp_rows[0], "the upper ramp bound on": self._ramp_rows[1]}
        for kind, rows in (self._bound_rows | ramps).items():
            binds = (rows >= 0) & (np.abs(self.program.dual[rows]) > WORTH_NOTING)
            skipped = self.boundary.slots - len(rows)
            for form, name in enumerate(self.boundary.form_names()):
                found[f"{kind} the {name}"] = np.flatnonzero(binds[:, form]) + skipped
        return {name: slots.tolist() for name, slots in found.items() if slots.size}

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        size, radius = self.boundary.size, np.linalg.norm(self._set.axes, axis=2)
        return self._band_mw(
            np.maximum(self._set.lower[:, :size], self._set.centre - radius),
            np.minimum(self._set.upper[:, :size], self._set.centre + radius),
        )

    def step_band_mw(self) -> tuple[Floats, Floats]:
        ties, (fall_mw, rise_mw) = len(self.boundary.ties), super().step_band_mw()
        step_mw = np.diff(self.anchor[:, :ties], axis=0)
        return (
            np.maximum(fall_mw, step_mw + np.minimum(self._set.ramp_lower[:, :ties], 0.0)),
            np.minimum(rise_mw, step_mw + np.maximum(self._set.ramp_upper[:, :ties], 0.0)),
        )

    def describe(self, slot: int) -> Description:
        b, boundary, notes = self._offer.b, self.boundary, []
        if boundary.slots > 1:
            step = min(slot, boundary.slots - 2)
            for form, name in list(enumerate(boundary.form_names()))[boundary.size :]:
                low, high = (edge[step][form] / self.slot_hours for edge in (b.ramp_lower, b.ramp_upper))
                notes.append(f"The {name} ramps by {low:z,.1f} to {high:z,.1f} MW/h.")
        coupling = "x = e + Eξ with ‖ξ‖ ≤ 1, in MW and rad"
        return Description(coupling, self._offer.ellipsoids[slot], [*notes, self._cost_note(slot)])

    def membership(self) -> Membership:
        return self._holds

    def _holds(self, points: Floats) -> tuple[Mask, Mask]:
        arrays = self._set
        change = points - self.anchor
        least, most = stretches(arrays.slot_sets(within_ties=False), change)
        inside = (least <= most) | at_anchor(change)
        steps = (np.diff(change, axis=1) @ arrays.forms.T).reshape(len(points), -1)
        slow, fast = between(
            steps, arrays.ramp_lower.ravel() - TOLERANCE_MW, arrays.ramp_upper.ravel() + TOLERANCE_MW
        )
        if self._ramps_in_hull:
            whole = np.maximum(least.max(axis=1), slow) <= np.minimum(most.min(axis=1), fast)
            return inside, whole | at_anchor(change).all(axis=1)
        return inside, np.all(inside, axis=1) & (slow <= 1) & (fast >= 1)
