"""What the change from the base to a schedule is worth at a clearing's prices, in each slot."""

import numpy as np

from tieline.coordinator.clearing.result import Clearing
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.boundary import Boundary
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.limits import flows_mw, in_service


def values(
    interconnection: Interconnection, clearing: Clearing, base: Schedule
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """By region: its change at its own boundary prices, and its half of its ties' rents. They sum to zero.

    A tie's rent is what its two ends pay in, less what they are paid, for its change of flow.
    """
    hours, slots = interconnection.horizon.slot_hours, interconnection.horizon.slots
    boundaries = {r: Boundary(interconnection, r, clearing.islands[r]) for r in clearing.prices}
    rent = {tie.id: np.zeros(slots) for tie in interconnection.ties}
    energy = {}
    for region, boundary in boundaries.items():
        change = boundary.point(clearing.schedule) - boundary.point(base)
        worth = boundary.price_array(clearing.prices[region]) * change * hours
        energy[region] = worth.sum(axis=1)
        for tie, paid in zip(boundary.ties, worth.T, strict=False):
            rent[tie.id] -= paid
    for tie_id, paid in _paid_for_angles(interconnection, clearing, base, boundaries).items():
        rent[tie_id] -= paid * hours
    shares: dict[str, Floats] = {region: np.zeros(slots) for region in boundaries}
    for tie in interconnection.ties:
        ends = [end for end in (tie.from_region, tie.to_region) if end in shares]
        for end in ends:
            shares[end] += rent[tie.id] / len(ends)
    return energy, shares


def own_price_per_mwh(
    interconnection: Interconnection, clearing: Clearing, base: Schedule, region: str
) -> Floats:
    """In each slot, the mean of the prices on a region's ties, by how far each moves. NaN if all are out.

    It is for a MWh of flow, so an importer's is less by a DC tie's loss.
    """
    boundary = Boundary(interconnection, region, clearing.islands[region])
    ties, slots = boundary.ties, boundary.slots
    price = boundary.price_array(clearing.prices[region])[:, : len(ties)]
    after_mw, before_mw = (flows_mw(schedule, ties, slots) for schedule in (clearing.schedule, base))
    moved_mw = np.abs(after_mw - before_mw)
    arrived_mw = np.abs(boundary.export_mw(after_mw) - boundary.export_mw(before_mw))
    stays = moved_mw.sum(axis=1, keepdims=True) <= CONTRACT_TOLERANCE_MW
    moved_mw, arrived_mw = (np.where(stays, boundary.in_service, mw) for mw in (moved_mw, arrived_mw))
    return (price * arrived_mw).sum(axis=1) / np.where(moved_mw.any(axis=1), moved_mw.sum(axis=1), np.nan)


def _paid_for_angles(
    interconnection: Interconnection, clearing: Clearing, base: Schedule, boundaries: dict[str, Boundary]
) -> dict[str, Floats]:
    """By AC tie, per hour. Without this a tie with room to spare would seem to earn or lose a rent.

    At an optimum each terminal's price is Σ ± ν · susceptance over its ties, where ν is the shadow price of a
    tie's physics. So Σ price · Δθ over the terminals is Σ ν · Δflow over the ties.
    """
    slots = interconnection.horizon.slots
    terminals = [(region, bus) for region in boundaries for bus in interconnection.terminals_of(region)]
    row = {terminal: index for index, terminal in enumerate(terminals)}
    price = np.zeros((len(terminals), slots))
    for region, boundary in boundaries.items():
        for bus, origin in boundary.angles:
            price[row[region, bus]] += clearing.prices[region].angle_per_rad_hour[bus]
            price[row[region, origin]] -= clearing.prices[region].angle_per_rad_hour[bus]
    ties = [
        t for t in interconnection.ties if t.kind == "ac" and {t.from_region, t.to_region} & set(boundaries)
    ]
    if not ties:
        return {}
    by_tie = np.zeros((len(terminals), len(ties)))
    for column, tie in enumerate(ties):
        for end in {tie.from_region, tie.to_region} & set(boundaries):
            by_tie[row[end, tie.bus_in(end)], column] = tie.export_sign(end) * tie.susceptance_mw_per_rad
    shadow_price = np.zeros((slots, len(ties)))
    topologies, topology_of_slot = np.unique(in_service(interconnection, ties), axis=0, return_inverse=True)
    for number, closed in enumerate(topologies):
        own = topology_of_slot.ravel() == number
        shadow_price[own] = np.linalg.lstsq(by_tie * closed, price[:, own])[0].T
    paid = shadow_price * (flows_mw(clearing.schedule, ties, slots) - flows_mw(base, ties, slots))
    return {tie.id: paid[:, column] for column, tie in enumerate(ties)}
