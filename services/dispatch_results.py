"""A region's dispatch as tables and sentences. They are private, as it is."""

import csv
import io

import numpy as np

from tieline.services.commitment.starts import start_notes
from tieline.services.unit_dispatch import IN_LOAD, TOTAL, BySlot, UnitDispatch
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.spreadsheet import as_text, slots_csv
from tieline.shared.wording import slot_ranges

TABLES = (
    *("dispatch", "reserve-up", "reserve-down", "stored-energy", "charged-while-discharging", "commitment"),
    *("demand", "shedding", "shortfall", "dc-lines", "phase-shifters", "interfaces", "outages", "losses"),
)


def commitment(dispatch: UnitDispatch, slots: int) -> dict[str, list[float]]:
    """1 or 0 in each slot, for each unit that is committable or ever off."""
    numbers = np.arange(1, slots + 1)
    off_slots = {unit: list[int]() for unit in dispatch.starts} | dispatch.off_slots
    return {unit: (1.0 - np.isin(numbers, off)).tolist() for unit, off in off_slots.items()}


def dispatch_tables(horizon: Horizon, dispatch: UnitDispatch) -> dict[str, str]:
    """CSV by the names in `TABLES`. The first three are always there, the others if not empty."""
    always = {
        "dispatch": dispatch.output_mw,
        "reserve-up": dispatch.reserve_up_mw,
        "reserve-down": dispatch.reserve_down_mw,
    }
    if_any = {
        "stored-energy": dispatch.stored_mwh,
        "charged-while-discharging": dispatch.charged_while_discharging_mw,
        "demand": dispatch.consumption_mw,
        "shedding": dispatch.shed_mw,
        "shortfall": dispatch.short_mw,
        "dc-lines": dispatch.dc_flow_mw,
        "phase-shifters": dispatch.shift_deg,
        "interfaces": dispatch.interface_mw,
        "losses": dispatch.losses_mw,
    }
    shown = always | {name: columns for name, columns in if_any.items() if columns}
    tables = {name: slots_csv(horizon, columns) for name, columns in shown.items()}
    if dispatch.off_slots or dispatch.starts:
        tables["commitment"] = slots_csv(horizon, commitment(dispatch, horizon.slots), "{:.0f}".format)
    if dispatch.outages:
        tables["outages"] = _outages_csv(horizon, dispatch)
    return tables


def _outages_csv(horizon: Horizon, dispatch: UnitDispatch) -> str:
    """One row for each outage and slot."""
    text, times = io.StringIO(), horizon.labels()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "kind", "id", "limit_mw"])
    rows = ((slot, o.kind, as_text(o.id), o.limit_mw) for o in dispatch.outages for slot in o.slots)
    writer.writerows([times[slot - 1], *rest] for slot, *rest in sorted(rows, key=lambda row: row[0]))
    return text.getvalue()


def losses_sentence(horizon: Horizon, region: str, dispatch: UnitDispatch) -> str:
    total_mwh, in_load_mwh = (sum(dispatch.losses_mw[part]) * horizon.slot_hours for part in (TOTAL, IN_LOAD))
    held = f"; its load includes {in_load_mwh:,.1f} MWh" if in_load_mwh else ", on top of its load"
    return f"Region {region} loses {total_mwh:,.1f} MWh in its lines{held}."


def shortfall_words(need: str) -> str:
    if need.startswith("surplus"):
        return f"with a {need}"
    return "short of supply for its load" if need == "load" else f"short of {need}"


def shortfall_phrases(short_mw: BySlot) -> list[str]:
    return [f"{shortfall_words(need)}, by {_extent(mw)}" for need, mw in short_mw.items()]


def dispatch_warnings(horizon: Horizon, region: str, dispatch: UnitDispatch) -> list[str]:
    """What nobody should have to find in a table: shortfalls, shed load, and stores that burn power."""
    lines = [f"Region {region} is left {each}." for each in shortfall_phrases(dispatch.short_mw)]
    lines += dispatch.searches
    if dispatch.shed_mw:
        shed_mw, buses = np.sum(list(dispatch.shed_mw.values()), axis=0), list(dispatch.shed_mw)
        where = f"bus {buses[0]}" if len(buses) == 1 else f"{len(buses)} buses"
        lines.append(
            f"Region {region} sheds load: {shed_mw.sum() * horizon.slot_hours:,.2f} MWh at {where},"
            f" {_extent(shed_mw.tolist())}."
        )
    return lines + [
        f"Store {store} of region {region} charges and discharges at once, {_extent(mw)}."
        for store, mw in dispatch.charged_while_discharging_mw.items()
    ]


def dispatch_notes(horizon: Horizon, region: str, dispatch: UnitDispatch) -> list[str]:
    """The warnings, the starts that trade has changed, and the interfaces that bind."""
    return (
        dispatch_warnings(horizon, region, dispatch)
        + start_notes(region, dispatch)
        + [
            f"Interface {name} of region {region} binds in {slot_ranges(slot - 1 for slot in slots)}."
            for name, slots in dispatch.binding_interfaces.items()
        ]
    )


def _extent(mw: list[float]) -> str:
    return f"up to {max(mw):,.2f} MW in {slot_ranges(np.flatnonzero(np.round(mw, 4)).tolist())}"
