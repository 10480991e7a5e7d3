"""What the ties could carry of some contracts if flows went where they were sent. It takes no grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.ties.limits import capacity_mw, export_signs, group_limits

if TYPE_CHECKING:
    from tieline.shared.messages.interconnection import Contracts, Interconnection


class ContractArrays(NamedTuple):
    net_export_mw: Floats  # slots × regions: the sum of the flows on all of a region's ties
    dc_flow_mw: Floats  # slots × ties, zero for an AC tie


def as_arrays(interconnection: Interconnection, contracts: Contracts) -> ContractArrays:
    idle = [0.0] * interconnection.horizon.slots
    by_region = [contracts.net_export_mw.get(region, idle) for region in interconnection.region_ids]
    by_tie = [contracts.dc_flow_mw.get(tie.id, idle) for tie in interconnection.ties]
    return ContractArrays(*(np.reshape(part, (-1, len(idle))).T for part in (by_region, by_tie)))


def carried_flows_mw(interconnection: Interconnection, wanted: ContractArrays) -> Floats:
    """Slots × ties, within the capacities and the groups' limits, that come nearest to the contracts.

    No flow at all is always allowed, since contracts of zero are never refused.
    """
    ties, program = interconnection.ties, LinearProgram()
    low_mw, high_mw = capacity_mw(interconnection, ties)
    if not ties:
        return low_mw
    flow = program.add_columns(low_mw.shape, np.minimum(low_mw, 0.0), np.maximum(high_mw, 0.0))
    for group in group_limits(interconnection):
        edges_mw = np.minimum(group.low_mw, 0.0), np.maximum(group.high_mw, 0.0)
        program.add_rows(len(flow), [(group.weights, flow.ravel()[group.flows])], *edges_mw)

    def draw(term: Term, target_mw: Floats, price: float) -> None:
        miss = program.add_columns((len(flow), 2), 0.0, np.inf, price)
        program.add_rows(len(flow), [term, ([1.0, -1.0], miss)], target_mw, target_mw)

    for signs, target_mw in zip(export_signs(interconnection), wanted.net_export_mw.T, strict=True):
        draw((signs[signs != 0], flow[:, signs != 0]), target_mw, 1.0)
    for index, tie in enumerate(ties):
        if tie.kind == "dc":  # dearer than the misses at its two ends, so that it keeps its own contract
            draw((1.0, flow[:, [index]]), wanted.dc_flow_mw[:, index], 3.0)
    if not program.solve():
        raise SolverError("HiGHS found no flows for the contracts, though none at all would do")
    return program.value[flow]
