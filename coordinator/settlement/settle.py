"""Turns a round's result into one statement a region. docs/contracts.md states the rules.

Arrays are regions × slots. It reads nothing but the result, so that anyone who has that can recheck it.
"""

import numpy as np

from tieline.coordinator.rounds.result import Base, RoundResult
from tieline.coordinator.rounds.standing import net_export_mw
from tieline.coordinator.settlement.cents import Cents, divided, over_slots, rounded
from tieline.coordinator.settlement.costs import cost_by_slot, tie_cost
from tieline.coordinator.settlement.value import values
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.settlement import Statement


def settle(interconnection: Interconnection, result: RoundResult) -> dict[str, Statement]:
    """For each region that the round commits."""
    regions, horizon = result.committed, interconnection.horizon
    base, schedule = result.base.schedule if result.base else interconnection.reference, result.schedule
    if not regions or base is None or schedule is None:
        return {}
    traded_mwh = horizon.slot_hours * np.array(
        [
            net_export_mw(interconnection, schedule, r) - net_export_mw(interconnection, base, r)
            for r in regions
        ]
    )
    energy, congestion, cost = np.zeros((3, *traded_mwh.shape), np.int64)
    if result.status == "traded":
        energy, congestion, cost = _trade_cents(interconnection, result, base, np.abs(traded_mwh))
    help_paid = _help_cents(result.base, regions, horizon.slots)
    adjustment = _adjustment_cents(
        energy + congestion - cost, [interconnection.saving_shares.get(region) for region in regions]
    )
    return {
        region: Statement(
            region=region,
            traded_mwh=(traded_mwh[row].round(6) + 0.0).tolist(),
            energy_cents=energy[row].tolist(),
            congestion_cents=congestion[row].tolist(),
            help_cents=help_paid[row].tolist(),
            adjustment_cents=adjustment[row].tolist(),
            cost_change_cents=(cost + help_paid)[row].tolist(),
        )
        for row, region in enumerate(regions)
    }


def _trade_cents(
    interconnection: Interconnection, result: RoundResult, base: Schedule, volume_mwh: Floats
) -> tuple[Cents, Cents, Cents]:
    """The energy, the congestion rent and the change in cost."""
    assert result.clearing is not None
    regions, schedule = result.committed, result.clearing.schedule
    energy, rent = (
        100 * np.array([part[region] for region in regions])
        for part in values(interconnection, result.clearing, base)
    )
    energy_cents = np.rint(energy).astype(np.int64)
    rent_cents = [
        rounded(each, -int(paid)) for each, paid in zip(rent.T, energy_cents.sum(axis=0), strict=True)
    ]
    in_base = result.base.confirmations if result.base else {}
    cost = 100 * np.array(
        [
            cost_by_slot(result.confirmations[region], mwh)
            - cost_by_slot(in_base.get(region), mwh)
            + tie_cost(interconnection, schedule, region)
            - tie_cost(interconnection, base, region)
            for region, mwh in zip(regions, volume_mwh, strict=True)
        ]
    )
    totals = rounded(cost.sum(axis=1), -round(100 * (result.confirmed_saving or 0.0)))
    cost_cents = [rounded(each, int(total)) for each, total in zip(cost, totals, strict=True)]
    return energy_cents, np.array(rent_cents).T, np.array(cost_cents)


def _help_cents(base: Base | None, regions: list[str], slots: int) -> Cents:
    """A helper gets what the base costs it in the slots in which it helps, from those that fall short."""
    cents = np.zeros((len(regions), slots), np.int64)
    if base is None:
        return cents
    short_mw = np.abs([base.shortfall_mw.get(region, [0.0] * slots) for region in regions])
    for region, given_mw in base.help_mw.items():
        help_mw = np.abs(given_mw) * short_mw.any(axis=0)
        cost = cost_by_slot(base.confirmations[region], help_mw) - cost_by_slot(
            base.before.get(region), help_mw
        )
        cents[regions.index(region)] = np.rint(100 * cost * (help_mw > 0))
    for slot in np.flatnonzero(cents.any(axis=0)):
        cents[:, slot] += divided(-int(cents[:, slot].sum()), short_mw[:, slot])
    return cents


def _adjustment_cents(gain: Cents, shares: list[float | None]) -> Cents:
    """Brings the gains over the horizon to the agreed shares or, with none, makes every loser whole."""
    total = gain.sum(axis=1)
    if any(share is not None for share in shares):
        wanted = divided(int(total.sum()), [share or 0.0 for share in shares])
    else:
        wanted = divided(int(total.sum()), np.maximum(total, 0))
    return over_slots(wanted - total, np.maximum(gain.sum(axis=0), 0))
