"""Lays a table of the ties' planned outages and deratings on an interconnection's slots."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.services.inputs.day.outages import OUTAGES, PlannedOutage, by_slot
from tieline.shared.messages.interconnection import Interconnection, TieState
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.records import read_records
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.instants import read_instants

LAYOUT = replace(OUTAGES, required=("id", "start", "end"), aliases={**OUTAGES.aliases, "tie": "id"})


def outage_states(
    interconnection: Interconnection, path: Path, spelling: Spelling, found: Findings
) -> dict[str, TieState]:
    """Its tie states, with these outages on top. Raises InputError with all that was found."""
    by_id, states = {tie.id: tie for tie in interconnection.ties}, dict(interconnection.tie_states)
    for outage in by_slot(_read(interconnection, path, spelling, found), interconnection.horizon, found):
        state, slots = dict(states.get(outage.id, TieState())), range(outage.first_slot, outage.end_slot)
        if not outage.limit_mw:
            state["out_slots"] = sorted({*state["out_slots"], *(slot + 1 for slot in slots)})
        else:
            for key, usual_mw in zip(("min_mw", "max_mw"), by_id[outage.id].limits_mw, strict=True):
                state[key] = [
                    float(np.clip(usual_mw if mw is None else mw, -outage.limit_mw, outage.limit_mw))
                    if slot in slots
                    else mw
                    for slot, mw in enumerate(state[key] or [None] * interconnection.horizon.slots)
                ]
        states[outage.id] = TieState(**state)
    return states


def _read(
    interconnection: Interconnection, path: Path, spelling: Spelling, found: Findings
) -> list[PlannedOutage]:
    table = read_records(path.parent, path.name, LAYOUT, spelling, found)
    names = Names("tie", (tie.id for tie in interconnection.ties))
    columns = [table.columns["start"], table.columns["end"]]
    times, outages = read_instants(table.sheet, columns, spelling, found, need_zone=True), []
    for record, start, end in zip(table.rows, *times, strict=True):
        typed, limit_mw = record.values.get("id", ""), record.values.get("limit_mw")
        where = record.place(table.sheet.source)
        if (tie := names.find(typed)) is None:
            found.add(where, [names.unknown(typed)])
        elif start and end and end <= start:
            found.add(where, [f"the outage of tie {tie} must end after it starts"])
        elif (limit_mw or 0) < 0:
            found.add(where, [f"limit_mw must not be negative, but is {limit_mw:g}; it holds either way"])
        else:
            outages.append(PlannedOutage("branch", tie, start, end, limit_mw, where))
    found.raise_faults()
    return outages
