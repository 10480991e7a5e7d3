"""Turns a round's result into one statement a region: its payments, beside the costs that it confirmed.

Arrays are regions × slots. It reads nothing but the result, so that anyone who has that can recheck it.
"""

import numpy as np

from tieline.coordinator.ledger.cents import Cents, divided, rounded
from tieline.coordinator.ledger.costs import cost_by_slot, tie_cost
from tieline.coordinator.ledger.payments import Payments, adjustment_cents, base_schedule, payments
from tieline.coordinator.rounds.result import Base, RoundResult
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.settlement import Statement, StatementFormat


def settle(
    interconnection: Interconnection, result: RoundResult, format: StatementFormat = 2
) -> dict[str, Statement]:
    """For each region that the round commits. Format 1 is for rechecking the rounds stored with it."""
    if (paid := payments(interconnection, result)) is None:
        return {}
    cost = _confirmed_cents(interconnection, result, paid)
    help_cents, adjustment = paid.help_cents, paid.adjustment_cents
    if format == 1:
        help_cents = _confirmed_help_cents(result.base, paid.regions, interconnection.horizon.slots)
        shares = [interconnection.saving_shares.get(region) for region in paid.regions]
        adjustment = adjustment_cents(paid.energy_cents + paid.rent_cents - cost, shares)
    return {
        region: Statement(
            format=format,
            region=region,
            traded_mwh=(paid.traded_mwh[row].round(6) + 0.0).tolist(),
            energy_cents=paid.energy_cents[row].tolist(),
            congestion_cents=paid.rent_cents[row].tolist(),
            help_cents=help_cents[row].tolist(),
            adjustment_cents=adjustment[row].tolist(),
            cost_change_cents=(cost + help_cents)[row].tolist(),
            currency=interconnection.currency,
        )
        for row, region in enumerate(paid.regions)
    }


def _confirmed_cents(interconnection: Interconnection, result: RoundResult, paid: Payments) -> Cents:
    """The change in cost from the base to the schedule."""
    base, schedule = base_schedule(interconnection, result), result.schedule
    if result.status != "traded" or base is None or schedule is None:
        return np.zeros(paid.traded_mwh.shape, np.int64)
    in_base = result.base.confirmations if result.base else {}
    cost = 100 * np.array(
        [
            cost_by_slot(result.confirmations[region], mwh)
            - cost_by_slot(in_base.get(region), mwh)
            + tie_cost(interconnection, schedule, region)
            - tie_cost(interconnection, base, region)
            for region, mwh in zip(paid.regions, np.abs(paid.traded_mwh), strict=True)
        ]
    )
    totals = rounded(cost.sum(axis=1), -round(100 * (result.confirmed_saving or 0.0)))
    return np.array([rounded(each, int(total)) for each, total in zip(cost, totals, strict=True)])


def _confirmed_help_cents(base: Base | None, regions: list[str], slots: int) -> Cents:
    """In format 1, a helper got what it confirmed for the base, in the slots in which it helped."""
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
