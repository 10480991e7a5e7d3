"""A stored `hull` offer of format 1 in a program.

x − anchor = Σ_k μ_k e_k + L Σ_s E_s w_s, with ‖w_s‖ ≤ Σ_(k of shape s) μ_k r_k, at the cost Σ_k μ_k c_k.
The weights μ ≥ 0 of a slot are the plans' weights ω, each shared out among the plan's pieces; Σ ω = 1.
"""

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import Description, OfferBlock, matrix
from tieline.shared.offers.pieces.message import PiecesOffer, PiecesSlot, PiecesStep
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.linear import Term

# What the weights sum to in a program. A solver's error in one then moves x by about as much, in MW.
WHOLE = 1_000.0


class PiecesBlock(OfferBlock):
    has_cones = True

    def __init__(
        self, program: ConicProgram, offer: PiecesOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        self._conic, self._slots = program, offer.slots
        plans = program.add_columns((len(offer.slots), len(offer.slots[0].plans)))
        program.add_rows(1, [(1.0, plans[0])], WHOLE, WHOLE)
        slots = zip(offer.slots, self.change, plans, strict=True)
        self._weights = [self._add_slot(slot, change, own, priced) for slot, change, own in slots]
        for slot in range(len(plans) - 1):
            if offer.steps:
                self._add_step(offer.steps[slot], plans[slot], plans[slot + 1])
            else:
                program.add_rows(plans.shape[1], [([1.0, -1.0], plans[slot : slot + 2].T)], 0.0, 0.0)

    def _add_step(self, step: PiecesStep, before: Indices, after: Indices) -> None:
        """ω(t) = Σ π by source, ω(t+1) = Σ π by target, and Σ π · share ≤ 1 for rises and for falls"""
        program, plans = self._conic, np.arange(len(before))[:, None]
        carried = program.add_columns((len(step.source),), 0.0)
        for ends, weight in ((step.source, before), (step.target, after)):
            program.add_rows(len(plans), [(plans == ends, carried), (-1.0, weight[:, None])], 0.0, 0.0)
        shares = np.array([step.rise, step.fall])
        shares = shares[(shares > 1).any(axis=1)]
        program.add_rows(len(shares), [(shares, carried)], -np.inf, WHOLE)

    def _add_slot(self, slot: PiecesSlot, change: Indices, plans: Indices, priced: bool) -> Indices:
        program, (centre, loops, shapes) = self._conic, self._arrays(slot)
        weight = program.add_columns((len(centre),), 0.0, np.inf, np.multiply(slot.cost, priced / WHOLE))
        loop_mw = program.add_columns((len(loops),))  # each loop, times WHOLE
        terms: list[Term] = [(centre.T / WHOLE, weight), (loops.T / WHOLE, loop_mw)]
        program.add_rows(len(change), [*terms, (-1.0, change[:, None])], 0.0, 0.0)
        terms = [(-1.0, loop_mw[:, None])]
        for number, axes in enumerate(shapes):
            radius = np.where(np.equal(slot.shape, number), slot.radius, 0.0)
            if axes.size and radius.any():
                cone = program.add_columns((1, 1 + len(axes)))
                program.add_cones(cone[:, 0], cone[:, 1:])
                program.add_rows(1, [(radius, weight), (-WHOLE, cone[:, :1])], 0.0, 0.0)
                terms.append((WHOLE * axes.T, cone[0, 1:]))
        program.add_rows(len(loop_mw), terms, 0.0, 0.0)
        of_plan = np.repeat(np.arange(len(plans)), [len(pieces) for pieces in slot.plans])
        share = program.add_columns(of_plan.shape, 0.0)
        for ends, total in ((np.concatenate(slot.plans), weight), (of_plan, plans)):
            members = np.arange(len(total))[:, None] == ends
            program.add_rows(len(total), [(members, share), (-1.0, total[:, None])], 0.0, 0.0)
        return weight

    def _arrays(self, slot: PiecesSlot) -> tuple[Floats, Floats, list[Floats]]:
        """The centres and the loops as scaled rows, and each shape's axes as rows over the loops."""
        centre, loops = (matrix(rows, len(rows), self.boundary.size) for rows in (slot.e, slot.loops))
        shapes = [
            matrix([[0.0] * first + axis for first, axis in enumerate(axes)], len(axes), len(loops))
            for axes in slot.E
        ]
        return centre * self.boundary.scale, loops * self.boundary.scale, shapes

    def cost_per_hour(self) -> Floats:
        pairs = zip(self._slots, self._weights, strict=True)
        return np.array([self.program.value[weight] @ slot.cost / WHOLE for slot, weight in pairs])

    def binding(self) -> dict[str, list[int]]:
        return {}

    def describe(self, slot: int) -> Description:
        return Description(f"any mix of {len(self._slots[slot].cost)} small ellipsoids", None, [])

    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        ties, edges = len(self.boundary.ties), []
        for slot in self._slots:
            centre, loops, shapes = self._arrays(slot)
            width = np.array([np.linalg.norm(axes @ loops, axis=0) for axes in shapes])[slot.shape]
            width *= np.array(slot.radius)[:, None]
            edges.append([(centre - width).min(axis=0), (centre + width).max(axis=0)])
        low, high = (self.anchor + np.swapaxes(edges, 0, 1))[:, :, :ties]
        return low, high
