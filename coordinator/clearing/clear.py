"""Clearing: the cheapest schedule inside all offers (the paper's section V)."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from tieline.coordinator.result import Band, BindingLimit, Clearing
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.geometry.coupling import Coupling, LooseCoupling
from tieline.shared.geometry.offer_block import WORTH_NOTING, OfferBlock
from tieline.shared.geometry.programs import offer_block, program_for, solve_within
from tieline.shared.interconnection import TOLERANCE_MW, Interconnection
from tieline.shared.offer import Offer
from tieline.shared.schedule import Schedule
from tieline.shared.solvers.conic import Program, Solver

TIE_BREAK_PER_MWH = WORTH_NOTING / 10


def clear(interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver = "auto") -> Clearing:
    """A region with no offer is held at the reference."""
    with suppress(SolverError):
        if clearing := _clear(interconnection, offers, solver, play_mw=0.0):
            return clearing
    # Offers that touch in only one point leave a solver no interior, and rounding may part them.
    if clearing := _clear(interconnection, offers, solver, play_mw=TOLERANCE_MW / 2):
        return clearing
    raise InfeasibleError(_conflicts(interconnection, offers, solver))


def _clear(
    interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver, play_mw: float
) -> Clearing | None:
    program = program_for(offers.values(), solver)
    blocks = {region: offer_block(program, offer, interconnection) for region, offer in offers.items()}
    coupling = Coupling(
        program, interconnection, {region: block.boundary for region, block in blocks.items()}
    )
    price_rows = {
        region: coupling.join(block.boundary, block.change, block.anchor, play_mw)
        for region, block in blocks.items()
    }
    _discourage_idle_flows(program, coupling, interconnection)
    if not solve_within(program, list(blocks.values())):
        return None
    schedule = coupling.schedule(program.value)
    if faults := interconnection.physics_faults(schedule):
        raise SolverError(f"the solver's schedule is too inexact: {faults[0]}")

    full = np.abs(program.dual[coupling.capacity_row]) > WORTH_NOTING
    binding = [
        BindingLimit(
            kind="tie", owner=tie.id, limit="its capacity", slots=(np.flatnonzero(slots) + 1).tolist()
        )
        for tie, slots in zip(interconnection.ties, full.T, strict=True)
        if slots.any()
    ]
    binding += [
        BindingLimit(kind="offer", owner=region, limit=name, slots=[slot + 1 for slot in slots])
        for region, block in blocks.items()
        for name, slots in block.binding().items()
    ]
    hours = interconnection.horizon.slot_hours
    return Clearing(
        schedule=schedule,
        prices={
            r: b.boundary.prices(program.dual[price_rows[r]] * b.boundary.scale + 0.0)
            for r, b in blocks.items()
        },
        binding=binding,
        bands=_bands(interconnection, blocks, schedule),
        promised_cost_change={
            region: float(block.cost_per_hour().sum() * hours) for region, block in blocks.items()
        },
    )


def _discourage_idle_flows(program: Program, coupling: Coupling, interconnection: Interconnection) -> None:
    """Of equally cheap schedules the one nearest the reference wins, or a DC tie may swing for nothing."""
    reference, flow = interconnection.reference, coupling.flow
    usual_mw = (
        np.transpose([reference.flow_mw[tie.id] for tie in interconnection.ties]).ravel()
        if reference
        else 0.0
    )
    away = program.add_columns((flow.size, 2), 0.0, np.inf, TIE_BREAK_PER_MWH)
    program.add_rows(flow.size, [(1.0, flow.reshape(-1, 1)), ([-1.0, 1.0], away)], usual_mw, usual_mw)


def _conflicts(interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver) -> str:
    program = program_for(offers.values(), solver)
    blocks = [offer_block(program, offer, interconnection, priced=False) for offer in offers.values()]
    loose = LooseCoupling(program, interconnection, [(block.boundary, block.point) for block in blocks], 1.0)
    if not solve_within(program, blocks):
        return "no common schedule exists: an offer contains no schedule at all"
    return f"no common schedule exists: the offers conflict on {loose.conflicts(program.value)}"


def _bands(
    interconnection: Interconnection, blocks: Mapping[str, OfferBlock], schedule: Schedule
) -> dict[str, Band]:
    offered: dict[str, list] = {tie.id: [] for tie in interconnection.ties}
    for block in blocks.values():
        flow_mw = block.flow_band_mw()
        for column, tie in enumerate(block.boundary.ties):
            offered[tie.id].append(flow_mw[:, :, column])
    bands = {}
    for name, ends in offered.items():
        flow_mw = np.array(schedule.flow_mw[name])
        low, high = (
            (np.max(ends, axis=0)[0], np.min(ends, axis=0)[1]) if len(ends) == 2 else (flow_mw, flow_mw)
        )
        # A side with no limit at all is shown at the schedule's own extreme.
        low, high = (
            np.where(np.isfinite(low), low, flow_mw.min()),
            np.where(np.isfinite(high), high, flow_mw.max()),
        )
        bands[name] = Band(
            min_mw=np.minimum(low, flow_mw).tolist(), max_mw=np.maximum(high, flow_mw).tolist()
        )
    return bands
