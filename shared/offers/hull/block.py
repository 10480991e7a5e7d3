"""A `hull` offer in a program.

x − anchor = Σ_k μ_k e_k + L Σ_s E_s w_s, with ‖w_s‖ ≤ Σ_(k of shape s) μ_k r_k, at the cost Σ_k μ_k c_k.
Pieces of one shape need one cone between them, since scaled copies of a convex set add up to another.
The weights μ ≥ 0 of a slot are the plans' weights ω, each shared out among the plan's pieces; Σ ω = 1.
"""

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import WORTH_NOTING, Description, OfferBlock
from tieline.shared.offers.hull.arrays import Pieces
from tieline.shared.offers.hull.message import HullOffer, HullStep
from tieline.shared.offers.message import Axes
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.linear import Term

# What the weights sum to in a program. A solver's error in one then moves x by about as much, in MW.
WHOLE = 1_000.0


class HullBlock(OfferBlock):
    has_cones = True

    def __init__(
        self, program: ConicProgram, offer: HullOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._conic, self._offer = program, offer
        self._pieces = [Pieces.read(slot, self.boundary.scale) for slot in offer.slots]
        plans = program.add_columns((len(offer.slots), len(offer.slots[0].plans)))
        program.add_rows(1, [(1.0, plans[0])], WHOLE, WHOLE)
        self._cones: list[list[int]] = []
        self._weights: list[Indices] = []
        self._ramp_rows: list[Indices] = []
        for slot, (pieces, change) in enumerate(zip(self._pieces, self.change, strict=True)):
            first = program.column_count
            self._weights.append(self._add_slot(pieces, change, plans[slot], priced))
            if slot < len(offer.steps):
                self._ramp_rows.append(self._add_step(offer.steps[slot], plans[slot], plans[slot + 1]))
            elif slot + 1 < len(plans):  # one column for the whole day would be a neighbour of every slot
                program.add_rows(plans.shape[1], [([1.0, -1.0], plans[slot : slot + 2].T)], 0.0, 0.0)
            program.add_cell(np.r_[change, plans[slot], first : program.column_count])

    def _add_step(self, step: HullStep, before: Indices, after: Indices) -> Indices:
        """ω(t) = Σ π by source, ω(t+1) = Σ π by target, and Σ π · share ≤ 1 for rises and for falls"""
        program, plans = self._conic, np.arange(len(before))[:, None]
        carried = program.add_columns((len(step.source),), 0.0)
        for ends, weight in ((step.source, before), (step.target, after)):
            program.add_rows(len(plans), [(plans == ends, carried), (-1.0, weight[:, None])], 0.0, 0.0)
        shares = np.array([step.rise, step.fall])
        shares = shares[(shares > 1).any(axis=1)]
        return program.add_rows(len(shares), [(shares, carried)], -np.inf, WHOLE)

    def _add_slot(self, pieces: Pieces, change: Indices, plans: Indices, priced: bool) -> Indices:
        program = self._conic
        weight = program.add_columns(pieces.radius.shape, 0.0, np.inf, pieces.cost_per_hour * priced / WHOLE)
        loop_mw = program.add_columns(pieces.loops.shape[1:])  # each loop, times WHOLE
        terms: list[Term] = [(pieces.centre.T / WHOLE, weight), (pieces.loops / WHOLE, loop_mw)]
        program.add_rows(len(change), [*terms, (-1.0, change[:, None])], 0.0, 0.0)
        terms = [(-1.0, loop_mw[:, None])]
        self._cones.append([])
        for number, axes in enumerate(pieces.shapes):
            radius = np.where(pieces.shape == number, pieces.radius, 0.0)
            if axes.size and radius.any():
                cone = program.add_columns((1, 1 + axes.shape[1]))
                self._cones[-1] += program.add_cones(cone[:, 0], cone[:, 1:]).tolist()
                program.add_rows(1, [(radius, weight), (-WHOLE, cone[:, :1])], 0.0, 0.0)
                terms.append((WHOLE * axes, cone[0, 1:]))
        program.add_rows(len(loop_mw), terms, 0.0, 0.0)
        self._share_out(pieces, weight, plans)
        return weight

    def _share_out(self, pieces: Pieces, weight: Indices, plans: Indices) -> None:
        """Pieces that are in the same plans form a kind. One in several takes a share of each."""
        program = self._conic
        packed = np.packbits(pieces.in_plan, axis=1)  # as one value a piece, they sort faster than rows
        _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        kinds = pieces.in_plan[first]
        is_shared = kinds.sum(axis=1) != 1
        of_kind, of_plan = np.nonzero(kinds & is_shared[:, None])
        share, shared = program.add_columns(of_kind.shape, 0.0), np.flatnonzero(is_shared)[:, None]
        program.add_rows(
            len(shared), [(kind == shared, weight), (-1.0 * (of_kind == shared), share)], 0.0, 0.0
        )
        terms: list[Term] = [
            (pieces.in_plan.T & ~is_shared[kind], weight),
            (of_plan == np.arange(len(plans))[:, None], share),
            (-1.0, plans[:, None]),
        ]
        program.add_rows(len(plans), terms, 0.0, 0.0)

    def cost_per_hour(self) -> Floats:
        pairs = zip(self._pieces, self._weights, strict=True)
        return np.array(
            [self.program.value[weight] @ pieces.cost_per_hour / WHOLE for pieces, weight in pairs]
        )

    def binding(self) -> dict[str, list[int]]:
        found = {
            "the room for loop flows": [
                slot
                for slot, cones in enumerate(self._cones)
                if self._conic.cone_dual[cones].max(initial=0.0) > WORTH_NOTING * WHOLE
            ],
            "a ramp": [
                step + 1
                for step, rows in enumerate(self._ramp_rows)
                if (np.abs(self.program.dual[rows]) > WORTH_NOTING).any()
            ],
        }
        return {name: slots for name, slots in found.items() if slots}

    def describe(self, slot: int) -> Description:
        pieces, part = self._pieces[slot], self._offer.slots[slot]
        widest = max(range(len(part.cost)), key=lambda piece: np.linalg.norm(pieces.axes(piece)))
        axes = pieces.axes(widest) / self.boundary.scale[:, None]
        shape = Axes(E=axes.tolist(), e=np.add(self._offer.anchor[slot], part.e[widest]).tolist())
        weights = (
            "whose weights change within a bound" if self._offer.steps else "each with one weight all day"
        )
        notes = [
            f"The pieces belong to {len(part.plans)} plans, {weights}.",
            f"Cost: that mix of costs from {min(part.cost):z,.0f} to {max(part.cost):z,.0f} an hour.",
        ]
        coupling = f"any mix of {len(part.cost)} ellipsoids e + Eξ with ‖ξ‖ ≤ 1, in MW and rad. The widest:"
        return Description(coupling, shape, notes)

    def holds_in_slots(self, points: Floats) -> Mask:
        change = (points - self.anchor).swapaxes(0, 1)
        return np.transpose([pieces.hold(each) for pieces, each in zip(self._pieces, change, strict=True)])

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        ties = len(self.boundary.ties)
        along = np.eye(ties, self.boundary.size)
        low, high = (
            sign * np.array([pieces.reach(sign * along).max(axis=0) for pieces in self._pieces])
            for sign in (-1.0, 1.0)
        )
        return self.anchor[:, :ties] + low, self.anchor[:, :ties] + high
