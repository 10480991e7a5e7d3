"""Contracts as arrays, and the contracts that a schedule implies."""

import numpy as np

from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.limits import export_signs, flows_mw
from tieline.shared.ties.transport import ContractArrays, as_arrays, carried_flows_mw


def contract_arrays(interconnection: Interconnection, contracts: Contracts | None = None) -> ContractArrays:
    """Of `contracts`, else of the interconnection's own, else of zero. Net exports sum to zero exactly."""
    net_export_mw, dc_flow_mw = as_arrays(
        interconnection, contracts or interconnection.contracts or Contracts()
    )
    size_mw = np.abs(net_export_mw)
    share = size_mw / np.maximum(size_mw.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return ContractArrays(net_export_mw - share * net_export_mw.sum(axis=1, keepdims=True), dc_flow_mw)


def implied_contracts(interconnection: Interconnection, schedule: Schedule) -> Contracts:
    """A whole schedule's net exports and DC flows, or the nearest that the ties can carry today."""
    flow_mw = flows_mw(schedule, interconnection.ties, interconnection.horizon.slots)
    is_dc = np.array([tie.kind == "dc" for tie in interconnection.ties], bool)
    wanted = ContractArrays(flow_mw @ export_signs(interconnection).T, flow_mw * is_dc)
    flow_mw = carried_flows_mw(interconnection, wanted)
    net_export_mw = flow_mw @ export_signs(interconnection).T
    return Contracts.of(
        dict(zip(interconnection.region_ids, net_export_mw.T, strict=True)),
        {tie.id: mw for tie, mw in zip(interconnection.ties, flow_mw.T, strict=True) if tie.kind == "dc"},
    )


def starting_from(interconnection: Interconnection, schedule: Schedule) -> Interconnection:
    """With a whole schedule as its reference or, if that breaks today's limits on ties, as its contracts."""
    if not interconnection.physics_faults(schedule):
        return interconnection.replaced(reference=schedule, contracts=None)
    return interconnection.replaced(reference=None, contracts=implied_contracts(interconnection, schedule))
