"""A round under caps and orders. They hold as far as any schedule inside the offers keeps them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.coordinator.clearing.base import clear_base
from tieline.coordinator.clearing.limits import LimitRows, including
from tieline.coordinator.clearing.program import ClearingProgram, Market
from tieline.shared.arrays import Floats, Mask
from tieline.shared.controls.limits import TradeLimit
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.contracts import contract_arrays, implied_contracts
from tieline.shared.ties.limits import capacity_mw, export_signs
from tieline.shared.ties.transport import carried_flows_mw
from tieline.shared.tolerances import TOLERANCE_MW

TAKING_BACK, GOING_FURTHER = 1.0, 3.0  # what a MW of change counts, toward a contract and otherwise


@dataclass(frozen=True)
class Restraints:
    limits: list[TradeLimit] = field(default_factory=list)
    contracts: Contracts = field(default_factory=Contracts)  # as announced, with no trade in them


def reachable(market: Market, restraints: Restraints) -> list[TradeLimit]:
    """The limits, each widened by the least that the offers need. An absent region's ties are held anyway."""
    limits = [limit for limit in restraints.limits if limit.region in market.offers]
    if any(limit.is_on_mesh for limit in limits):
        # Or a cap on one tie would make the neighbours redispatch against loop flows that no trade causes.
        flow_mw = known_flows(market.interconnection, clear_base(market, restraints.contracts).schedule)
        limits = [including(limit, flow_mw) if limit.is_on_mesh else limit for limit in limits]
    for play_mw in (0.0, TOLERANCE_MW / 2) if limits else ():
        program = ClearingProgram(market, play_mw, priced=False)
        rows = LimitRows(program.program, program.coupling.flow, limits, soft=True)
        try:
            if program.solve():
                return rows.widened()
        except SolverError:
            if play_mw:
                raise
    return limits  # with no schedule at all, the clearing says why


def breaking(
    public: Interconnection, limits: Sequence[TradeLimit], standing: Schedule | None, contracts: Contracts
) -> list[tuple[TradeLimit, Mask]]:
    """The limits that what stands breaks, each with the slots. With no whole schedule, it is `contracts`."""
    if not limits:
        return []
    if standing:
        flow_mw = known_flows(public, standing)
    else:
        flow_mw = carried_flows_mw(public, contract_arrays(public, contracts))
    found = [(limit, limit.broken(flow_mw)) for limit in limits if standing or not limit.is_on_mesh]
    return [(limit, slots) for limit, slots in found if slots.any()]


def known_flows(public: Interconnection, schedule: Schedule) -> Floats:
    """Slots × ties, with NaN for a tie that it omits."""
    unknown = [np.nan] * public.horizon.slots
    return np.array([schedule.flow_mw.get(tie.id, unknown) for tie in public.ties], float).T


def aimed_within(part: Interconnection, restraints: Restraints) -> Interconnection | None:
    """If its reference breaks a limit: the horizon with what the limits leave of that as its contracts.

    An offer reaches only so far from where it is built. The round still starts from that reference, and
    settles against it.
    """
    by_contracts = replace(restraints, limits=[each for each in restraints.limits if not each.is_on_mesh])
    if not (part.reference and breaking(part, by_contracts.limits, part.reference, Contracts())):
        return None
    left = taken_back(part, known_flows(part, part.reference), by_contracts)
    return part.replaced(reference=None, contracts=implied_contracts(part, left))


def taken_back(public: Interconnection, flow_mw: Floats, restraints: Restraints) -> Schedule:
    """Flows near these that keep the limits, if flows went where they were sent."""
    program, (low_mw, high_mw) = LinearProgram(), capacity_mw(public, public.ties)
    flow = program.add_columns(flow_mw.shape, np.minimum(low_mw, flow_mw), np.maximum(high_mw, flow_mw))
    LimitRows(program, flow, restraints.limits, soft=True)
    is_dc = np.array([tie.kind == "dc" for tie in public.ties], bool)
    weights = np.vstack([export_signs(public), np.eye(len(is_dc))[is_dc]])
    agreed = contract_arrays(public, restraints.contracts)
    contract_mw = np.hstack([agreed.net_export_mw, agreed.dc_flow_mw[:, is_dc]])
    for weight, own_mw in zip(weights, contract_mw.T, strict=True):
        now_mw = flow_mw @ weight
        traded_mw = now_mw - own_mw
        back = program.add_columns((len(now_mw), 1), 0.0, np.abs(traded_mw)[:, None], TAKING_BACK)
        further = program.add_columns((len(now_mw), 2), 0.0, np.inf, GOING_FURTHER)
        toward = np.where(traded_mw < 0, -1.0, 1.0)[:, None]
        program.add_rows(
            len(now_mw), [(weight, flow), (toward, back), ([1.0, -1.0], further)], now_mw, now_mw
        )
    if not program.solve():
        raise SolverError("HiGHS found no flows under the caps, though those in force would do")
    flows = zip(public.ties, program.value[flow].T, strict=True)
    return Schedule(flow_mw={tie.id: mw.tolist() for tie, mw in flows}, angle_rad={})
