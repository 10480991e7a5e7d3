"""The terms of ties that a study's whole grid gives, and that real parties would have to agree on."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from tieline.services.inputs.grid.topology import island_labels
from tieline.services.model.grid import Grid
from tieline.shared.messages.interconnection import Tie

SHARE_DECIMALS = 9  # a smaller share is the solver's noise


def dc_costs(grid: Grid) -> dict[str, dict[str, float]]:
    """By the name that each DC line has if it is a tie, those of its costs that say anything."""
    lines, costs = grid.dc_lines, {}
    for row, id in enumerate(lines.id):
        forward = 0.0 if lines.cost_per_mwh is None else float(lines.cost_per_mwh[row])
        reverse = forward if lines.reverse_cost_per_mwh is None else float(lines.reverse_cost_per_mwh[row])
        costs[f"dc-{id}"] = {"cost_per_mwh": forward}
        if reverse != forward:
            costs[f"dc-{id}"]["reverse_cost_per_mwh"] = reverse
    return costs


def emergency_ratings_mw(grid: Grid) -> dict[str, float]:
    """Likewise for each branch that may carry more after a contingency."""
    lines = grid.branches
    return {
        f"ac-{id}": float(mw)
        for id, mw, low, high in zip(lines.id, lines.emergency_mw, lines.min_mw, lines.max_mw, strict=True)
        if max(-low, high) < mw < math.inf
    }


def outage_shares(grid: Grid, ties: Sequence[Tie], lost: str) -> dict[str, float] | None:
    """The line outage distribution factors of the other AC ties. None if no AC path is left.

    They are the flows that 1 MW gives, sent between the lost tie's ends through the grid without it.
    """
    lines, buses = grid.branches, len(grid.buses.id)
    tie = next(tie for tie in ties if tie.id == lost)
    source, sink = grid.buses.id.index(tie.from_bus), grid.buses.id.index(tie.to_bus)
    kept = np.flatnonzero([f"ac-{id}" != lost for id in lines.id])
    start, end, susceptance = lines.from_bus[kept], lines.to_bus[kept], lines.susceptance_mw_per_rad[kept]
    island = island_labels(buses, start, end)
    if island[source] != island[sink]:
        return None
    entries = np.repeat([1.0, -1.0], len(kept)), (np.tile(np.arange(len(kept)), 2), np.r_[start, end])
    free = np.flatnonzero((island == island[sink]) & (np.arange(buses) != sink))
    incidence = sp.csc_array(entries, shape=(len(kept), buses))[:, free]
    to_flow = sp.diags_array(susceptance) @ incidence
    flow = to_flow @ np.atleast_1d(spsolve(sp.csc_array(incidence.T @ to_flow), 1.0 * (free == source)))
    shares = {
        f"ac-{lines.id[row]}": round(float(mw), SHARE_DECIMALS) for row, mw in zip(kept, flow, strict=True)
    }
    return {tie.id: shares[tie.id] for tie in ties if shares.get(tie.id)}
