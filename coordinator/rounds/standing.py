"""What stands before a round, whether the regions can still deliver it, and who falls short of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from tieline.coordinator.clearing.result import BindingLimit
from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.block import matrix
from tieline.shared.offers.hull.message import MixesOffer
from tieline.shared.offers.programs import contains
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.boundary import Boundary
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.contracts import contract_arrays, implied_contracts
from tieline.shared.tolerances import TOLERANCE_MW

ByName = dict[str, list[float]]


@dataclass(frozen=True)
class InForce:
    """What an earlier round of the same horizon has committed."""

    schedule: Schedule


def standing_schedule(interconnection: Interconnection, in_force: InForce | None) -> Schedule | None:
    """The whole schedule that holds if the round changes nothing."""
    if in_force is None:
        return interconnection.reference
    return None if interconnection.shape_faults(in_force.schedule) else in_force.schedule


def standing_contracts(interconnection: Interconnection, in_force: InForce | None) -> Contracts:
    if whole := standing_schedule(interconnection, in_force):
        return implied_contracts(interconnection, whole)
    agreed = interconnection.contracts or Contracts()
    if in_force is None:
        return agreed
    # It was traded without some regions, and they have kept their contracts.
    flow_mw = in_force.schedule.flow_mw
    return Contracts(
        net_export_mw=agreed.net_export_mw
        | {
            region: net_export_mw(interconnection, in_force.schedule, region).tolist()
            for region in interconnection.region_ids
            if all(tie.id in flow_mw for tie in interconnection.ties_of(region))
        },
        dc_flow_mw={tie.id: flow_mw[tie.id] for tie in interconnection.ties if tie.kind == "dc"},
    )


def net_export_mw(interconnection: Interconnection, schedule: Schedule, region: str) -> Floats:
    ties = interconnection.ties_of(region)
    exports_mw = (tie.export_sign(region) * np.array(schedule.flow_mw[tie.id]) for tie in ties)
    return sum(exports_mw, np.zeros(interconnection.horizon.slots))


def holds_reference(interconnection: Interconnection, offer: Offer) -> bool:
    """A region that cannot deliver the reference builds its first offer around something else."""
    assert interconnection.reference is not None
    boundary = Boundary(interconnection, offer.region, offer.islands)
    gap = matrix(offer.anchor, boundary.slots, boundary.size) - boundary.point(interconnection.reference)
    if np.abs(gap * boundary.scale).max(initial=0.0) <= 2 * TOLERANCE_MW:
        return True
    # Held at a point, an offer's losses can burn power to reach it, and nobody confirms a reference.
    if isinstance(offer, MixesOffer) and any(slot.losses for slot in offer.slots):
        return False
    return contains(offer, interconnection, interconnection.part(interconnection.reference, offer.region))


def anchor_export_mw(interconnection: Interconnection, offer: Offer) -> Floats:
    """In each slot, the net export of a region's own dispatch for its contract."""
    boundary = Boundary(interconnection, offer.region, offer.islands)
    export_mw = matrix(offer.anchor, boundary.slots, boundary.size)[:, : len(boundary.ties)]
    return boundary.flow_mw(export_mw) @ boundary.export_sign


def misses_by_itself(interconnection: Interconnection, offer: Offer, contracts: Contracts) -> Mask:
    """The slots in which even a region's own dispatch for its contract, its offer's anchor, misses it."""
    column = interconnection.region_ids.index(offer.region)
    wanted_mw = contract_arrays(interconnection, contracts).net_export_mw[:, column]
    return np.abs(anchor_export_mw(interconnection, offer) - wanted_mw) > CONTRACT_TOLERANCE_MW


def departures(
    interconnection: Interconnection, base: Schedule, contracts: Contracts, unable: Mapping[str, Mask]
) -> tuple[ByName, ByName, ByName]:
    """The shortfalls, the help and the DC ties' shortfalls of a base, as `Base` defines them.

    `unable` marks, for each region taking part, the slots in which it is known to fall short. Where the
    grid between the regions is the cause instead, those that export less than agreed fall short.
    """
    regions, wanted = list(unable), contract_arrays(interconnection, contracts)
    columns = [interconnection.region_ids.index(region) for region in regions]
    short_mw = wanted.net_export_mw.T[columns] - [net_export_mw(interconnection, base, r) for r in regions]
    departs = np.abs(short_mw) > CONTRACT_TOLERANCE_MW
    falls_short = departs & np.array(list(unable.values()))
    falls_short = np.where(falls_short.any(axis=0), falls_short, departs & (short_mw > 0))
    dc_ties = {tie.id: j for j, tie in enumerate(interconnection.ties) if tie.kind == "dc"}
    dc_short_mw = np.array([wanted.dc_flow_mw[:, j] - base.flow_mw[tie] for tie, j in dc_ties.items()])
    return (
        _named(regions, short_mw * falls_short),
        _named(regions, -short_mw * (departs & ~falls_short)),
        _named(dc_ties, dc_short_mw * (np.abs(dc_short_mw) > CONTRACT_TOLERANCE_MW)),
    )


def causes(binding: list[BindingLimit], short_mw: ByName, unable: Mapping[str, Mask]) -> list[BindingLimit]:
    """The limits that bind where a contract is missed although each region could keep its own."""
    missed = np.any([np.not_equal(mw, 0) for mw in short_mw.values()], axis=0)
    slots = set((np.flatnonzero(missed & ~np.any(list(unable.values()), axis=0)) + 1).tolist())
    return [
        limit.model_copy(update={"slots": own})
        for limit in binding
        if (own := sorted(slots & set(limit.slots)))
    ]


def _named(names: Collection[str], rows_mw: Floats) -> ByName:
    return {name: (mw.round(6) + 0.0).tolist() for name, mw in zip(names, rows_mw, strict=True) if mw.any()}
