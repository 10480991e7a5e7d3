"""Puts offers into programs, and asks whether a schedule lies inside one."""

from collections.abc import Iterable, Sequence
from pkgutil import resolve_name
from typing import Any

import numpy as np

from tieline.shared.arrays import Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.block import OfferBlock
from tieline.shared.offers.message import OfferHeader, PlanesOffer
from tieline.shared.offers.pieces.block import PiecesBlock
from tieline.shared.offers.pieces.message import PiecesOffer
from tieline.shared.offers.registry import TEMPLATES, Offer
from tieline.shared.offers.slot_sets import SlotSet
from tieline.shared.offers.windows import Windows, nested_windows
from tieline.shared.solvers.conic import ConicProgram, Program, Solver, check_solver, new_program
from tieline.shared.ties.boundary import Boundary
from tieline.shared.tolerances import TOLERANCE_MW


def _block_class(offer: OfferHeader) -> Any:
    return PiecesBlock if isinstance(offer, PiecesOffer) else resolve_name(TEMPLATES[offer.template].block)


def has_cones(offer: Offer) -> bool:
    return _block_class(offer).has_cones


def check_solver_for(templates: Iterable[str], solver: Solver) -> None:
    check_solver(solver, any(resolve_name(TEMPLATES[name].block).has_cones for name in templates))


def program_for(offers: Iterable[Offer], solver: Solver = "auto") -> ConicProgram:
    return new_program(solver, has_cones=any(map(has_cones, offers)))


def offer_block(
    program: Program, offer: Offer, interconnection: Interconnection, priced: bool = True
) -> OfferBlock:
    return _block_class(offer)(program, offer, interconnection, priced)


def slot_sets(offer: PlanesOffer, boundary: Boundary) -> Sequence[SlotSet]:
    return _block_class(offer).slot_sets(offer, boundary)


def solve_within(program: Program, blocks: Sequence[OfferBlock]) -> bool:
    """Solves `program` within every row of its offers. False if it has no solution."""
    windows: Windows | None = None
    in_parts = program if isinstance(program, ConicProgram) and program.resumes_parts else None
    while program.solve():
        if windows is None and _add_within_slots(blocks):  # slots are far quicker to solve apart
            continue
        if in_parts and windows:
            in_parts.narrow()
        added = windows is not None and _add_within_slots(blocks)
        broken = np.sum([block.broken_steps() for block in blocks], axis=0)
        if np.any(broken):
            windows = windows or Windows(nested_windows(broken) if in_parts else [])
            if in_parts:
                in_parts.narrow()
            _add_ramps(program, blocks, broken > 0, windows)
        elif not added and program.is_optimal:
            if in_parts:
                in_parts.widen()
            return True
    return False


def _add_within_slots(blocks: Sequence[OfferBlock]) -> bool:
    return sum(block.add_broken_rows() for block in blocks) > 0


def _add_ramps(program: Program, blocks: Sequence[OfferBlock], steps: Mask, windows: Windows) -> None:
    while True:
        rows = program.row_count
        for block in blocks:
            block.add_ramps(windows.within(steps))
        if not windows.lengthen_after(program.row_count - rows):
            return


def contains(offer: Offer, interconnection: Interconnection, part: Schedule) -> bool:
    """Whether a region's part of a schedule lies in its offer and its ties' capacities, to `TOLERANCE_MW`."""
    if interconnection.shape_faults(part, offer.region):
        return False
    program = program_for([offer])
    block = offer_block(program, offer, interconnection, priced=not has_cones(offer))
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
    if not has_cones(offer):  # the cheapest way to deliver it is the quickest to find
        change = point - block.anchor
        program.set_bounds(block.change, change - TOLERANCE_MW, change + TOLERANCE_MW)
        return solve_within(program, [block])
    # For a cone solver, the distance to the offer is better posed than bare feasibility. A cleared
    # schedule lies on the offer's edge, so some distance is free: that gives the optimum an interior.
    distance = program.add_columns((boundary.slots, 1), TOLERANCE_MW / 2, np.inf, 1.0)
    columns, slack = block.point.reshape(-1, 1), np.repeat(distance, boundary.size, axis=0)
    program.add_rows(point.size, [(1.0, columns), (1.0, slack)], point.ravel(), np.inf)
    program.add_rows(point.size, [(1.0, columns), (-1.0, slack)], -np.inf, point.ravel())
    return solve_within(program, [block]) and bool(program.value[distance].max() <= TOLERANCE_MW)
