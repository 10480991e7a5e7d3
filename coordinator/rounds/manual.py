"""What an order makes of one slot. It takes no offer, so it works while no round can.

Each region counts as one bus: its terminals' angles move together. That is exact for a DC tie, and for an AC
tie between regions with one terminal each. Elsewhere it keeps the net exports and the ties' own physics, and
the next round finds the true loop flows.
"""

from collections.abc import Mapping

import numpy as np

from tieline.shared.controls.limits import order_weights
from tieline.shared.controls.ties import NO_SHARE, ac_ties, carrying, ends_of, spread, transfer_mw
from tieline.shared.errors import InputError
from tieline.shared.messages.controls import Order
from tieline.shared.messages.interconnection import Interconnection, Tie
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.limits import end_signs
from tieline.shared.tolerances import TOLERANCE_MW

# A tie's flow has the key (tie,), and a terminal's angle (region, bus).
Values = dict[tuple[str, ...], float]


def under(
    order: Order, agreed: Interconnection, slot: int, held: Values, contract_mw: Mapping[str, float]
) -> Values | None:
    """`held` is what is in force in that slot of `agreed`. None if it stays. Raises InputError."""
    closed = [tie for tie in ac_ties(agreed) if agreed.in_service(tie)[slot]]
    before = _completed(agreed, slot, closed, held, contract_mw)
    now_mw = float(order_weights(agreed, order) @ [before[tie.id,] for tie in agreed.ties])
    change_mw = float(np.clip(now_mw, *order.range_mw)) - now_mw
    kept = _known(agreed, order, held)
    if abs(change_mw) <= CONTRACT_TOLERANCE_MW and (order.kind == "curtailment" or kept <= held.keys()):
        return None

    after, tie = dict(before), next((each for each in agreed.ties if each.id == order.tie), None)
    if tie and tie not in closed:
        after[tie.id,] += change_mw
    elif found := spread(
        closed, agreed.region_ids, transfer_mw(agreed, order.region, order.counterpart, change_mw)
    ):
        for each, mw in zip(closed, found[0].tolist(), strict=True):
            after[each.id,] += mw * (abs(mw) > NO_SHARE * abs(change_mw))
        for region, rad in zip(agreed.region_ids, found[1].tolist(), strict=True):
            for bus in agreed.terminals_of(region):
                after[region, bus] += rad
    else:
        raise InputError(f"no AC tie in service joins regions {order.region} and {order.counterpart}")

    for each in agreed.ties:
        _check(
            order, each, before[each.id,], after[each.id,], [mw[slot] for mw in agreed.flow_limits_mw(each)]
        )
    return {key: value + 0.0 for key, value in after.items() if key in kept}


def _check(order: Order, tie: Tie, before_mw: float, after_mw: float, limits_mw: list[float]) -> None:
    if after_mw != before_mw and not set(ends_of([tie])) <= set(order.parties):
        raise InputError(f"it would move tie {tie.id}, whose regions are not both parties to it")
    # One that an outage has overloaded already may stay so, if it is relieved.
    low_mw, high_mw = min(limits_mw[0], before_mw), max(limits_mw[1], before_mw)
    if not low_mw - TOLERANCE_MW <= after_mw <= high_mw + TOLERANCE_MW:
        raise InputError(
            f"tie {tie.id} would carry {after_mw:,.2f} MW, and its limits are"
            f" {limits_mw[0]:z,g} and {limits_mw[1]:z,g} MW"
        )


def _completed(
    agreed: Interconnection, slot: int, closed: list[Tie], held: Values, contract_mw: Mapping[str, float]
) -> Values:
    """A tie with nothing in force keeps to the contracts."""
    guess: Values = {(tie.id,): contract_mw.get(tie.id, 0.0) for tie in agreed.ties}
    ties = [tie for tie in closed if (tie.id,) not in held]
    signs = end_signs(ties, agreed.region_ids)[1]
    # flow = susceptance · (θ_from − θ_to) + shifted
    shift_rad = [
        np.clip(np.radians(t.shift_deg), *(rad[slot] for rad in agreed.shift_limits_rad(t))) for t in ties
    ]
    shifted_mw = -np.multiply(shift_rad, [tie.susceptance_mw_per_rad for tie in ties])
    found = spread(ties, agreed.region_ids, signs @ ([guess[tie.id,] for tie in ties] - shifted_mw))
    assert found  # those very ties carry it
    guess |= {(tie.id,): mw for tie, mw in zip(ties, (found[0] + shifted_mw).tolist(), strict=True)}
    for region, rad in zip(agreed.region_ids, found[1].tolist(), strict=True):
        guess |= {(region, bus): rad for bus in agreed.terminals_of(region)}
    return guess | held


def _known(agreed: Interconnection, order: Order, held: Values) -> set[tuple[str, ...]]:
    """What is in force afterwards: what was, and the parties' ties, but no mesh with another region."""
    parties = set(order.parties)

    def is_theirs(tie: Tie) -> bool:
        loop = carrying(agreed, tie.from_region, tie.to_region) if tie.kind == "ac" else [tie]
        return bool(parties & set(ends_of([tie]))) and (loop == [tie] or set(ends_of(loop)) <= parties)

    flows = {(tie.id,) for tie in agreed.ties if (tie.id,) in held or is_theirs(tie)}
    terminals = [(region, bus) for region in agreed.region_ids for bus in agreed.terminals_of(region)]
    others = {key for key in held if len(key) > 2}  # an order leaves all but flows and angles as they are
    return {*flows, *others, *(key for key in terminals if key in held or key[0] in parties)}
