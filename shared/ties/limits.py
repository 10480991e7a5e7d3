"""Every public limit on the ties' flows, stated once for the clearing, `central` and the checks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.public_facts import PublicFacts, Tie, TieContingency
from tieline.shared.messages.schedule import Schedule

# Shares are typed with a few decimals, as thirds are. Those within this of balance are made to balance.
SHARE_TOLERANCE = 2e-3


@dataclass(frozen=True)
class FlowLimit:
    """low_mw ≤ Σ weights · flows ≤ high_mw, one row for each of `slots`."""

    owner: str  # a tie or a group
    name: str  # as said of its owner
    title: str  # with its owner
    slots: Indices
    weights: Floats  # rows × terms
    flows: Indices  # rows × terms: positions in the flattened slots × ties
    low_mw: Floats
    high_mw: Floats

    def excess_mw(self, flow_mw: Floats) -> Floats:
        """By how much slots × ties of flows break each row."""
        value_mw = (self.weights * flow_mw.ravel()[self.flows]).sum(axis=1)
        return np.maximum(value_mw - self.high_mw, self.low_mw - value_mw)


def flows_mw(schedule: Schedule, ties: Sequence[Tie], slots: int) -> Floats:
    """Slots × ties."""
    return np.array([schedule.flow_mw[tie.id] for tie in ties], float).reshape(-1, slots).T


def in_service(interconnection: PublicFacts, ties: Sequence[Tie]) -> Mask:
    """Slots × ties."""
    by_tie = np.array([interconnection.in_service(tie) for tie in ties], bool)
    return by_tie.reshape(-1, interconnection.horizon.slots).T


def capacity_mw(interconnection: PublicFacts, ties: Sequence[Tie]) -> tuple[Floats, Floats]:
    """The least and the most flow, each slots × ties."""
    by_tie = [interconnection.flow_limits_mw(tie) for tie in ties]
    low_mw, high_mw = np.reshape(by_tie, (-1, 2, interconnection.horizon.slots)).transpose(1, 2, 0)
    return low_mw, high_mw


def export_signs(interconnection: PublicFacts) -> Floats:
    """Regions × ties: net exports = flows @ signs.T"""
    return end_signs(interconnection.ties, interconnection.region_ids)[1]


def end_signs(ties: Sequence[Tie], regions: Sequence[str] = ()) -> tuple[list[str], Floats]:
    """`regions` and any others at the ends of `ties`, and their rows of `export_signs`."""
    ends = [[tie.from_region for tie in ties], [tie.to_region for tie in ties]]
    row = {region: i for i, region in enumerate(dict.fromkeys([*regions, *sorted({*ends[0], *ends[1]})]))}
    signs = np.zeros((len(row), len(ties)))
    for sign, own in zip((1.0, -1.0), ends, strict=True):
        signs[[row[region] for region in own], np.arange(len(ties))] = sign
    return list(row), signs


def emergency_mw(interconnection: PublicFacts, tie: Tie) -> tuple[Floats, Floats]:
    """The least and the most flow after a contingency. It keeps its ratio to a rating that changes."""
    low_mw, high_mw = interconnection.flow_limits_mw(tie)
    if tie.emergency_mw is None:
        return low_mw, high_mw
    rating_mw = max(abs(mw) for mw in tie.limits_mw)
    if not 0 < rating_mw < np.inf:
        return np.maximum(low_mw, -tie.emergency_mw), np.minimum(high_mw, tie.emergency_mw)
    ratio = tie.emergency_mw / rating_mw
    return np.minimum(low_mw, low_mw * ratio), np.maximum(high_mw, high_mw * ratio)


def contingency_shares(interconnection: PublicFacts, contingency: TieContingency) -> Floats:
    """Slots × ties: the change of each flow per MW on the lost tie, whose own is −1. Every region balances.

    While one of the ties named is out, the others take its share in proportion to theirs. Where they cannot,
    it keeps its share, which holds the lost tie's flow at zero.
    """
    named = [
        i for i, t in enumerate(interconnection.ties) if t.id == contingency.tie or t.id in contingency.shares
    ]
    shares = np.zeros((interconnection.horizon.slots, len(interconnection.ties)))
    shares[:, named] = _shares(interconnection, contingency, [interconnection.ties[i] for i in named])
    return shares


def _shares(interconnection: PublicFacts, contingency: TieContingency, ties: Sequence[Tie]) -> Floats:
    """As `contingency_shares`, for only the `ties` that it names."""
    _, signs = end_signs(ties)
    lost = np.array([tie.id == contingency.tie for tie in ties])
    agreed = np.array([contingency.shares.get(tie.id, 0.0) for tie in ties])

    def balanced(shares: Floats) -> Floats | None:
        """The least change that balances, with each share moving in proportion to its size."""
        weight = np.sqrt(np.abs(shares))
        change = weight * np.linalg.lstsq(signs * weight, signs @ (lost - shares))[0]
        return shares + change if np.allclose(signs @ (shares + change - lost), 0.0) else None

    closed = in_service(interconnection, ties)
    changes = np.r_[True, (closed[1:] != closed[:-1]).any(axis=1)]
    shares = [
        next((found for start in (agreed * on, agreed) if (found := balanced(start)) is not None), agreed)
        for on in closed[changes]
    ]
    return np.array(shares)[np.cumsum(changes) - 1] - lost


def flow_limits(interconnection: PublicFacts) -> list[FlowLimit]:
    """All but the capacities, which `capacity_mw` gives."""
    return list(each_flow_limit(interconnection))


def each_flow_limit(interconnection: PublicFacts) -> Iterator[FlowLimit]:
    limits = chain(_ramps(interconnection), group_limits(interconnection), _contingencies(interconnection))
    return (limit for limit in limits if len(limit.slots))


def _positions(interconnection: PublicFacts) -> dict[str, Indices]:
    """By tie, the position of its flow in each slot."""
    first = np.arange(interconnection.horizon.slots) * len(interconnection.ties)
    return {tie.id: first + index for index, tie in enumerate(interconnection.ties)}


def _ramps(interconnection: PublicFacts) -> Iterator[FlowLimit]:
    """|f_t − f_(t−1)| ≤ ramp · hours, from the initial flow and into the following one, where given."""
    slots, positions = interconnection.horizon.slots, _positions(interconnection)
    for tie in interconnection.ties:
        if tie.ramp_mw_per_hour is None:
            continue
        state, flow = interconnection.state_of(tie), positions[tie.id]
        # Step s leads into slot s, and the last one out of the horizon.
        step = np.arange(int(state.initial_mw is None), slots + int(state.following_mw is not None))
        weights = np.column_stack([step < slots, -1.0 * (step > 0)])
        flows = flow[np.clip(np.column_stack([step, step - 1]), 0, slots - 1)]
        known_mw = (step == 0) * (state.initial_mw or 0.0) - (step == slots) * (state.following_mw or 0.0)
        step_mw = _steps_mw(interconnection, tie, tie.ramp_mw_per_hour)[step]
        yield FlowLimit(
            owner=tie.id,
            name="its ramp",
            title=f"the ramp of tie {tie.id}",
            slots=np.minimum(step, slots - 1),
            weights=weights,
            flows=flows,
            low_mw=known_mw - step_mw,
            high_mw=known_mw + step_mw,
        )


def _steps_mw(interconnection: PublicFacts, tie: Tie, ramp_mw_per_hour: float) -> Floats:
    """The largest step into each slot, and after the last. It yields to a limit that it cannot reach."""
    state, ramp_mw = interconnection.state_of(tie), ramp_mw_per_hour * interconnection.horizon.slot_hours
    before, after = (
        (-np.inf, np.inf) if mw is None else (mw, mw) for mw in (state.initial_mw, state.following_mw)
    )
    steps_mw, (least_mw, most_mw) = [], before
    for low_mw, high_mw in [*zip(*interconnection.flow_limits_mw(tie), strict=True), after]:
        steps_mw.append(step_mw := max(ramp_mw, low_mw - most_mw, least_mw - high_mw))
        least_mw, most_mw = max(least_mw - step_mw, low_mw), min(most_mw + step_mw, high_mw)
    return np.array(steps_mw)


def group_limits(interconnection: PublicFacts) -> Iterator[FlowLimit]:
    """min ≤ Σ weight · f ≤ max"""
    slots, positions = interconnection.horizon.slots, _positions(interconnection)
    for name, group in interconnection.tie_groups.items():
        yield FlowLimit(
            owner=name,
            name="the limit of this group of ties",
            title=f"the limit of tie group {name}",
            slots=np.arange(slots),
            weights=np.tile(list(group.ties.values()), (slots, 1)),
            flows=np.column_stack([positions[tie] for tie in group.ties]),
            low_mw=np.full(slots, group.limits_mw[0]),
            high_mw=np.full(slots, group.limits_mw[1]),
        )


def _contingencies(interconnection: PublicFacts) -> Iterator[FlowLimit]:
    """f_j + share_j · f_lost stays within tie j's emergency limits."""
    positions, by_id = _positions(interconnection), {tie.id: tie for tie in interconnection.ties}
    for contingency in interconnection.tie_contingencies:
        lost = by_id[contingency.tie]
        ties = [
            by_id[tie] for tie in sorted({lost.id, *contingency.shares}, key=lambda tie: positions[tie][0])
        ]
        shares, can_trip = _shares(interconnection, contingency, ties), interconnection.in_service(lost)
        for tie, share in zip(ties, shares.T, strict=True):
            if tie.id not in contingency.shares:
                continue
            low_mw, high_mw = emergency_mw(interconnection, tie)
            slots = np.flatnonzero(can_trip & (share != 0) & (np.isfinite(low_mw) | np.isfinite(high_mw)))
            yield FlowLimit(
                owner=tie.id,
                name=f"its emergency rating after the loss of {lost.id}",
                title=f"the emergency rating of tie {tie.id} after the loss of {lost.id}",
                slots=slots,
                weights=np.column_stack([np.ones(len(slots)), share[slots]]),
                flows=np.column_stack([positions[tie.id], positions[lost.id]])[slots],
                low_mw=low_mw[slots],
                high_mw=high_mw[slots],
            )
