"""Who can still trade when a region is absent and no schedule is in force.

Flows in a mesh of AC ties depend on every grid in it. So the regions in a mesh with an absent one keep
their contracts, and nobody knows the flows between them. The flow on a DC tie, or on an AC tie that is in no
mesh, follows from the contracts: it is held there, and the regions beyond it trade.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Contracts, Interconnection, Tie
from tieline.shared.ties.contracts import contract_arrays
from tieline.shared.ties.limits import export_signs, flow_limits


@dataclass(frozen=True)
class Held:
    """What takes no part in a clearing."""

    regions: list[str] = field(default_factory=list)  # present, but in a mesh with an absent one
    flow_mw: dict[str, Floats] = field(default_factory=dict)  # by tie
    unknown_ties: list[str] = field(default_factory=list)


def held_by_absence(interconnection: Interconnection, absent: Collection[str], contracts: Contracts) -> Held:
    if not absent:
        return Held()
    regions, ties = interconnection.region_ids, interconnection.ties
    ends = np.array([[regions.index(t.from_region), regions.index(t.to_region)] for t in ties], int)
    ends = ends.reshape(-1, 2)
    is_ac = np.array([tie.kind == "ac" and interconnection.in_service(tie).any() for tie in ties], bool)
    net_export_mw, flow_mw = contract_arrays(interconnection, contracts)
    over_ac_mw = net_export_mw - flow_mw @ export_signs(interconnection).T

    in_mesh = is_ac.copy()
    for tie in np.flatnonzero(is_ac):
        side = _groups(len(regions), ends[is_ac & (np.arange(len(ties)) != tie)])
        if side[ends[tie, 0]] != side[ends[tie, 1]]:
            in_mesh[tie], flow_mw[:, tie] = False, over_ac_mw[:, side == side[ends[tie, 0]]].sum(axis=1)

    mesh, stopped = _groups(len(regions), ends[in_mesh]), np.isin(regions, list(absent))
    limits = [
        np.isin(np.arange(len(ties)), limit.flows % len(ties)) for limit in flow_limits(interconnection)
    ]
    while True:
        stopped = np.isin(mesh, mesh[stopped])
        is_held = _with_fellows(stopped[ends].any(axis=1), in_mesh, limits)
        if stopped[ends[is_held & in_mesh]].all():
            break
        stopped[ends[is_held & in_mesh]] = True

    return Held(
        [region for region, stops in zip(regions, stopped, strict=True) if stops and region not in absent],
        {
            ties[j].id: _within_limits(interconnection, ties[j], flow_mw[:, j])
            for j in np.flatnonzero(is_held & ~in_mesh)
        },
        [ties[j].id for j in np.flatnonzero(is_held & in_mesh)],
    )


def _within_limits(interconnection: Interconnection, tie: Tie, contract_mw: Floats) -> Floats:
    """The flow that follows a contract as fast as the tie's ramp allows, within its capacity."""
    step_mw = (tie.ramp_mw_per_hour or np.inf) * interconnection.horizon.slot_hours
    before_mw, flows_mw = interconnection.state_of(tie).initial_mw, []
    for mw, low_mw, high_mw in zip(contract_mw, *interconnection.flow_limits_mw(tie), strict=True):
        reached_mw = mw if before_mw is None else np.clip(mw, before_mw - step_mw, before_mw + step_mw)
        flows_mw.append(before_mw := float(np.clip(reached_mw, low_mw, high_mw)))
    return np.array(flows_mw)


def _groups(regions: int, links: Indices) -> Indices:
    graph = sp.coo_array((np.ones(len(links)), links.T), shape=(regions, regions))
    return connected_components(graph, directed=False)[1]


def _with_fellows(is_held: Mask, in_mesh: Mask, limits: list[Mask]) -> Mask:
    """A limit on an unknown flow cannot be checked, so the other ties in it are held too."""
    return np.any([is_held, *(members for members in limits if (members & is_held & in_mesh).any())], axis=0)
