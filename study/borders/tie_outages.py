"""Lays a table of the ties' planned outages and deratings on an interconnection's slots."""

from pathlib import Path

import numpy as np

from tieline.services.inputs.day.outages import (
    Equipment,
    Kind,
    PlannedOutage,
    by_slot,
    own_faults,
    read_outages,
)
from tieline.shared.messages.interconnection import Interconnection, TieState
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import Spelling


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
    ties = interconnection.ties
    names = Names("tie", (tie.id for tie in ties))
    max_mw = {("branch", tie.id): max(map(abs, tie.limits_mw)) for tie in ties}
    outages = read_outages(path.parent, [path.name], _Ties({"branch": names}, max_mw), spelling, found)
    for outage in outages:
        faults = own_faults(outage, "tie") if names.find(outage.id) else [names.unknown(outage.id)]
        found.add(outage.where, faults)
    found.raise_faults()
    return outages


class _Ties(Equipment):
    def find(self, kind: Kind | None, typed: str) -> list[tuple[Kind, str]]:
        """A tie's id says which it is, whatever kind its row gives."""
        return super().find("branch", typed)
