"""Puts offers into programs, and asks whether a schedule lies inside one."""

from collections.abc import Iterable, Sequence

import numpy as np

from tieline.shared.boundary import Boundary
from tieline.shared.geometry.blend_block import BlendBlock
from tieline.shared.geometry.ellipsoid_block import EllipsoidArrays, EllipsoidBlock
from tieline.shared.geometry.offer_block import OfferBlock
from tieline.shared.geometry.product_blocks import BoxBlock, TemporalBlock, box_sets, vertex_sets
from tieline.shared.geometry.slot_sets import SlotSet
from tieline.shared.interconnection import TOLERANCE_MW, Interconnection
from tieline.shared.offer import BlendOffer, BoxOffer, EllipsoidOffer, Offer, PlanesOffer, TemporalOffer
from tieline.shared.schedule import Schedule
from tieline.shared.solvers.conic import ConicProgram, Program, Solver, new_program


def program_for(offers: Iterable[Offer], solver: Solver = "auto") -> ConicProgram:
    return new_program(solver, has_cones=any(isinstance(offer, EllipsoidOffer) for offer in offers))


def offer_block(
    program: Program, offer: Offer, interconnection: Interconnection, priced: bool = True
) -> OfferBlock:
    if isinstance(offer, BlendOffer):
        return BlendBlock(program, offer, interconnection, priced)
    if isinstance(offer, BoxOffer):
        return BoxBlock(program, offer, interconnection, priced)
    if isinstance(offer, TemporalOffer):
        return TemporalBlock(program, offer, interconnection, priced)
    assert isinstance(program, ConicProgram)
    return EllipsoidBlock(program, offer, interconnection, priced)


def slot_sets(offer: PlanesOffer, boundary: Boundary) -> Sequence[SlotSet]:
    if isinstance(offer, EllipsoidOffer):
        return EllipsoidArrays(offer, boundary).slot_sets()
    return box_sets(offer, boundary) if isinstance(offer, BoxOffer) else vertex_sets(offer, boundary)


def solve_within(program: Program, blocks: Sequence[OfferBlock]) -> bool:
    """Solves `program` within every row of its offers. False if it has no solution."""
    joined = False
    while program.solve():
        added = sum(block.add_broken_rows() for block in blocks)
        if joined or not added:  # slots are far quicker to solve apart, so their own rows come first
            joined = True
            steps = np.any([block.broken_steps() for block in blocks], axis=0)
            if steps.any():
                for block in blocks:
                    block.add_ramps(steps)
            elif not added:
                return True
    return False


def contains(offer: Offer, interconnection: Interconnection, part: Schedule) -> bool:
    """Whether a region's part of a schedule lies in its offer and its ties' capacities, to `TOLERANCE_MW`."""
    if interconnection.shape_faults(part, offer.region):
        return False
    program = program_for([offer])
    block = offer_block(program, offer, interconnection, priced=False)
    boundary = block.boundary
    point = boundary.point(part) * boundary.scale
    export_mw = point[:, : len(boundary.ties)]
    if (
        np.maximum(export_mw - boundary.max_export_mw, boundary.min_export_mw - export_mw).max(initial=0)
        > TOLERANCE_MW
    ):
        return False
    if np.abs(point - block.anchor).max(initial=0.0) <= TOLERANCE_MW / 2:
        return True
    if np.abs(point).max() > 1e7:  # beyond any grid, and beyond what solvers take
        return False
    # The distance to the offer is a better-posed problem than a bare question of feasibility.
    distance = program.add_columns((boundary.slots, 1), 0.0, np.inf, 1.0)
    columns, slack = block.point.reshape(-1, 1), np.repeat(distance, boundary.size, axis=0)
    program.add_rows(point.size, [(1.0, columns), (1.0, slack)], point.ravel(), np.inf)
    program.add_rows(point.size, [(1.0, columns), (-1.0, slack)], -np.inf, point.ravel())
    return solve_within(program, [block]) and bool(program.value[distance].max() <= TOLERANCE_MW)
