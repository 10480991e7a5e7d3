"""What a study's outages and series say about its ties, which is public."""

from typing import Any

import numpy as np

from tieline.services.inputs.day.network import Day
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.model.grid import Grid
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import Findings


def tie_states(grid: Grid, day: Day, slots: int) -> dict[str, dict[str, Any]]:
    """The fields of a `TieState` for each tie that has anything special in this horizon."""
    states, region = {}, np.array(grid.buses.region)
    for prefix, kind, lines in (("ac", "branch", grid.branches), ("dc", "dc", grid.dc_lines)):
        for row in np.flatnonzero(region[lines.from_bus] != region[lines.to_bus]):
            id, usual = lines.id[row], (lines.min_mw[row], lines.max_mw[row])
            given = {
                q.removeprefix(f"{kind}_"): c[id]
                for q, c in day.series.items()
                if q.startswith(kind) and id in c
            }
            if "rating_mw" in given:
                given |= {"min_mw": -given["rating_mw"], "max_mw": given["rating_mw"]}
            low, high = (
                np.full(slots, given.get(key, mw))
                for key, mw in zip(("min_mw", "max_mw"), usual, strict=True)
            )
            out = np.zeros(slots, bool)
            for outage in (outage for outage in day.outages if (outage.kind, outage.id) == (kind, id)):
                during = slice(outage.first_slot, outage.end_slot)
                if (limit_mw := outage.limit_mw) is None:
                    out[during] = True
                else:
                    low[during], high[during] = (mw[during].clip(-limit_mw, limit_mw) for mw in (low, high))
            state = {
                "out_slots": (np.flatnonzero(out) + 1).tolist(),
                "min_mw": _changes(low, usual[0]),
                "max_mw": _changes(high, usual[1]),
            } | {
                key: values.tolist()
                for key, values in given.items()
                if key.endswith(("cost_per_mwh", "shift_deg"))
            }
            for key in ("initial_mw", "following_mw") if kind == "dc" else ():
                state[key] = day.figures.get(f"dc_{key}", {}).get(id)
            if state := {key: value for key, value in state.items() if value not in (None, [])}:
                states[f"{prefix}-{id}"] = state
    return states


def with_figures(ties: list[dict[str, Any]], day: Day, source: str, found: Findings) -> list[dict[str, Any]]:
    """The fields of each `Tie`, with the range of its phase shifter, or its loss and its ramp."""
    for tie in ties:
        kind, id = tie["id"].split("-", 1)
        of = "branch" if kind == "ac" else "dc"
        given = {
            q.partition("_")[2]: by[id] for q, by in day.figures.items() if q.startswith(of) and id in by
        }
        tie |= {key: given[key] for key in ("min_shift_deg", "max_shift_deg", "loss_factor") if key in given}
        rate = given.get("ramp_mw_per_minute", np.inf)
        by_slot = any(q.startswith(f"{of}_ramp") and id in columns for q, columns in day.series.items())
        if by_slot or given.get("ramp_down_mw_per_minute", rate) != rate:
            found.add(source, [f"tie {tie['id']}: a tie has one ramp, for both ways and for all slots"])
        elif rate < np.inf:
            tie["ramp_mw_per_hour"] = 60 * rate
    return ties


def _changes(limit_mw: Floats, usual_mw: float) -> list[float | None] | None:
    """None stands for the tie's own limit."""
    if (limit_mw == usual_mw).all():
        return None
    return [None if mw == usual_mw else mw for mw in limit_mw.clip(-UNLIMITED_MW, UNLIMITED_MW).tolist()]
