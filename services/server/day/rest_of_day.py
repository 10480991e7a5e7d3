"""What ties some slots to the whole of their day: energy budgets, and stores that end as they start."""

from dataclasses import replace

from tieline.services.inputs.day.table import HOLDS_FOR, DaySlice
from tieline.services.inputs.day.window import Edges
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.entries import constant
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.server.timeline.plans import EDGE_DECIMALS, Plans
from tieline.shared.messages.timeline import Span
from tieline.shared.tables.numbers import truth

_BUDGETS = [
    key for key, holds_for in HOLDS_FOR.items() if holds_for == "horizon" and key.startswith("units.")
]


def with_budgets_left(day: DaySlice, folder: RegionFolder, whole: Span, plans: Plans) -> DaySlice:
    """Each less what the unit is to give in the budget's other slots, or their share if they have no plan.

    The folder's is for each whole horizon, and an upload's for its own.
    """
    horizon, entries = day.horizon, [entry for entry in day.entries if entry.quantity not in _BUDGETS]
    for quantity in _BUDGETS:
        usual = folder.network.case.figures.get(quantity.replace("units.", "unit_"), {})
        usual = {unit: mwh for unit, mwh in usual.items() if unit not in day.merged(quantity)}
        own = constant(quantity, horizon, usual).model_copy(update={"start": whole.start, "end": whole.end})
        for entry in [*day.of(quantity), own] if usual else day.of(quantity):
            if not (entry.start <= horizon.start and horizon.end <= entry.end):
                entries.append(entry)
                continue
            pieces = plans.pieces(entry.start, horizon.start) + plans.pieces(horizon.end, entry.end)
            hours = [(piece.end - piece.start).total_seconds() / 3600 for piece in pieces]
            share = (
                (sum(hours) + horizon.slots * horizon.slot_hours)
                * 3600
                / (entry.end - entry.start).total_seconds()
            )
            left = {}
            for unit, budget_mwh in entry.values.items():
                planned = (piece.layer.dispatch.output_mw.get(unit) for piece in pieces)
                spent_mwh = sum(
                    h * mw[piece.slot] for h, piece, mw in zip(hours, pieces, planned, strict=True) if mw
                )
                mwh = share * float(budget_mwh) - spent_mwh
                mwh = max(mwh, 0.0) if float(budget_mwh) >= 0 and "max" in quantity else mwh
                left[unit] = round(min(max(mwh, -UNLIMITED_MW), UNLIMITED_MW), EDGE_DECIMALS)
            entries.append(constant(quantity, horizon, left))
    return replace(day, entries=entries)


def edges_within(edges: Edges, day: DaySlice, folder: RegionFolder, whole: Span, plans: Plans) -> Edges:
    """In some slots of a day, a cyclic store keeps to the levels of the day's plan."""
    horizon, cells = day.horizon, day.merged("storage.cyclic")
    is_cyclic = {store.name: store.cyclic for store in folder.data.stores} | {
        n: truth(c) for n, c in cells.items()
    }
    if not any(is_cyclic.values()) or (horizon.start, horizon.end) == (whole.start, whole.end):
        return edges
    first, last = (
        {
            name: round(mwh, EDGE_DECIMALS)
            for name, mwh in plans.levels_mwh(time).items()
            if is_cyclic.get(name)
        }
        for time in (whole.end, horizon.end)
    )
    return replace(edges, initial_mwh={**first, **edges.initial_mwh}, final_mwh={**last, **edges.final_mwh})
