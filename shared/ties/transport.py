"""What the ties could carry of some contracts if flows went where they were sent. It takes no grid."""

from typing import NamedTuple

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.messages.public_facts import Contracts, PublicFacts
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.ties.limits import capacity_mw, export_signs

FLOWS_A_PROGRAM = 5_000  # slots are independent, so one small program serves a few at a time


class ContractArrays(NamedTuple):
    net_export_mw: Floats  # slots × regions: the sum of the flows on all of a region's ties
    dc_flow_mw: Floats  # slots × ties, zero for an AC tie


def as_arrays(interconnection: PublicFacts, contracts: Contracts) -> ContractArrays:
    idle = [0.0] * interconnection.horizon.slots
    by_region = [contracts.net_export_mw.get(region, idle) for region in interconnection.region_ids]
    by_tie = [contracts.dc_flow_mw.get(tie.id, idle) for tie in interconnection.ties]
    return ContractArrays(*(np.reshape(part, (-1, len(idle))).T for part in (by_region, by_tie)))


def carried_flows_mw(interconnection: PublicFacts, wanted: ContractArrays) -> Floats:
    """Slots × ties, within the capacities and the groups' limits, that come nearest to the contracts.

    No flow at all is always allowed, since contracts of zero are never refused.
    """
    ties, (low_mw, high_mw) = interconnection.ties, capacity_mw(interconnection, interconnection.ties)
    if not ties:
        return low_mw
    program, count = LinearProgram(), min(max(FLOWS_A_PROGRAM // len(ties), 1), len(low_mw))
    flow, column = program.add_columns((count, len(ties))), {tie.id: i for i, tie in enumerate(ties)}
    for group in interconnection.tie_groups.values():
        term: Term = (list(group.ties.values()), flow[:, [column[tie] for tie in group.ties]])
        program.add_rows(count, [term], min(group.limits_mw[0], 0.0), max(group.limits_mw[1], 0.0))

    def drawn(weights: Floats | float, flows: Indices, price: float) -> Indices:
        """Columns for the targets of some rows, which they miss at a price."""
        rows = len(flows)
        target, miss = program.add_columns((rows, 1)), program.add_columns((rows, 2), 0.0, np.inf, price)
        program.add_rows(rows, [(weights, flows), ([1.0, -1.0], miss), (-1.0, target)], 0.0, 0.0)
        return target

    net = np.hstack([drawn(s[s != 0], flow[:, s != 0], 1.0) for s in export_signs(interconnection)])
    is_dc = np.array([tie.kind == "dc" for tie in ties])
    # Dearer than the misses at its two ends, so that a DC tie keeps its own contract.
    dc = drawn(1.0, flow[:, is_dc].reshape(-1, 1), 3.0).reshape(count, -1)
    carried_mw = np.empty(low_mw.shape)
    for first in range(0, len(low_mw), count):
        slots = np.arange(count) + min(first, len(low_mw) - count)
        program.set_bounds(flow, np.minimum(low_mw[slots], 0.0), np.maximum(high_mw[slots], 0.0))
        for columns, target_mw in (
            (net, wanted.net_export_mw[slots]),
            (dc, wanted.dc_flow_mw[slots][:, is_dc]),
        ):
            program.set_bounds(columns, target_mw, target_mw)
        if not program.solve():
            raise SolverError("HiGHS found no flows for the contracts, though none at all would do")
        carried_mw[slots] = program.value[flow]
    return carried_mw
