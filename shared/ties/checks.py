"""The faults of an interconnection's terms, of its contracts, and of a schedule on its ties."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.public_facts import Contracts, PublicFacts, Tie, TieContingency
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties import reactive
from tieline.shared.ties.limits import SHARE_TOLERANCE, each_flow_limit, end_signs, export_signs, flows_mw
from tieline.shared.ties.transport import ContractArrays, as_arrays, carried_flows_mw
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.shared.wording import slot_ranges, slot_with_time

CONTRACT_TOLERANCE_MW = 0.01  # contracts are typed with two or three decimals, and kept to this
# The limits on each list leave their products too large, so those have limits too.
MAX_FLOWS = 600_000  # ties × slots
MAX_TERMS = 50_000  # the ties named in all groups and contingencies
MAX_TERMS_BY_SLOT = 2_000_000


def size_faults(interconnection: PublicFacts) -> Iterator[str]:
    ties, slots = len(interconnection.ties), interconnection.horizon.slots
    terms = sum(len(group.ties) for group in interconnection.tie_groups.values())
    terms += sum(len(contingency.shares) for contingency in interconnection.tie_contingencies)
    if ties * slots > MAX_FLOWS:
        yield f"{ties:,} ties in {slots:,} slots exceed the limit of {MAX_FLOWS:,} flows; shorten the horizon"
    if terms > (most := min(MAX_TERMS, MAX_TERMS_BY_SLOT // slots)):
        yield (
            f"its groups and contingencies name {terms:,} ties in all, which exceeds the limit of {most:,} "
            f"for {slots:,} slots"
        )


def term_faults(interconnection: PublicFacts) -> list[str]:
    """Of the ties' states, groups and contingencies, and of the shares of the saving."""
    known = {tie.id for tie in interconnection.ties}
    return [
        *(f"tie_states: tie {tie} is not listed" for tie in interconnection.tie_states if tie not in known),
        *(
            f"tie {t.id}: {fault}"
            for t in interconnection.ties
            for fault in _state_faults(interconnection, t)
        ),
        *_group_faults(interconnection, known),
        *_contingency_faults(interconnection, known),
        *(f"saving_shares: {fault}" for fault in _saving_share_faults(interconnection)),
        *reactive.term_faults(interconnection),
    ]


def _saving_share_faults(interconnection: PublicFacts) -> Iterator[str]:
    shares, regions = interconnection.saving_shares, interconnection.region_ids
    if not shares:
        return
    yield from (f"region {region} is not listed" for region in shares if region not in regions)
    yield from (f"region {region} has none; give it 0" for region in regions if region not in shares)
    yield from (f"region {region}'s is below zero" for region, share in shares.items() if share < 0)
    if abs(sum(shares.values()) - 1) > SHARE_TOLERANCE:
        yield f"they sum to {sum(shares.values()):g}, not 1"


def _state_faults(interconnection: PublicFacts, tie: Tie) -> list[str]:
    state, slots = interconnection.state_of(tie), interconnection.horizon.slots
    faults = [
        f"out_slots: {n} is not a slot from 1 to {slots}" for n in state.out_slots if not 0 < n <= slots
    ]
    faults += [
        f"{key} has {len(v)} values for {slots} slots" for key, v in state.series().items() if len(v) != slots
    ]
    if tie.kind == "ac":
        only_dc = ("cost_per_mwh", "reverse_cost_per_mwh", "initial_mw", "following_mw")
        faults += [f"only a DC tie has {key}" for key in only_dc if getattr(state, key) is not None]
    elif state.min_shift_deg or state.max_shift_deg:
        faults.append("only an AC tie has a phase shifter")
    if faults or (tie.kind == "ac" and tie.id not in interconnection.tie_states):
        return faults
    low_mw, high_mw = interconnection.flow_limits_mw(tie)
    if (crossed := low_mw > high_mw).any():
        faults.append(f"min_mw exceeds max_mw in {_slots(interconnection, crossed)}")
    if (crossed := np.greater(*interconnection.shift_limits_rad(tie))).any():
        faults.append(f"min_shift_deg exceeds max_shift_deg in {_slots(interconnection, crossed)}")
    if (pays := np.add(*interconnection.flow_costs_per_mwh(tie)) < 0).any():
        faults.append(
            f"cost_per_mwh and reverse_cost_per_mwh sum to less than zero in {_slots(interconnection, pays)},"
            " so it would pay to send power both ways at once"
        )
    least_mw, most_mw = min(tie.limits_mw[0], low_mw.min(), 0.0), max(tie.limits_mw[1], high_mw.max(), 0.0)
    for key, mw in (("initial_mw", state.initial_mw), ("following_mw", state.following_mw)):
        if mw is not None and not least_mw - TOLERANCE_MW <= mw <= most_mw + TOLERANCE_MW:
            faults.append(f"{key} {mw:g} lies outside its limits, {least_mw:g} to {most_mw:g} MW")
    return faults


def _group_faults(interconnection: PublicFacts, known: set[str]) -> Iterator[str]:
    for name, group in interconnection.tie_groups.items():
        where = f"tie group {name}"
        yield from (f"{where}: tie {tie} is not listed" for tie in group.ties if tie not in known)
        if group.min_mw is None and group.max_mw is None:
            yield f"{where}: give min_mw, max_mw or both"
        if group.limits_mw[0] > group.limits_mw[1]:
            yield f"{where}: min_mw {group.min_mw:g} exceeds max_mw {group.max_mw:g}"


def _contingency_faults(interconnection: PublicFacts, known: set[str]) -> Iterator[str]:
    by_id = {tie.id: tie for tie in interconnection.ties}
    counts = Counter(contingency.tie for contingency in interconnection.tie_contingencies)
    yield from (f"the loss of tie {tie} is listed {n} times" for tie, n in counts.items() if n > 1)
    for contingency in interconnection.tie_contingencies:
        where, shares = f"the loss of tie {contingency.tie}", contingency.shares
        if unknown := [tie for tie in (contingency.tie, *shares) if tie not in known]:
            yield from (f"{where}: tie {tie} is not listed" for tie in unknown)
        elif contingency.tie in shares:
            yield f"{where}: it cannot take a share of its own flow"
        elif lossy := [tie for tie, share in shares.items() if share and by_id[tie].loss_factor]:
            yield f"{where}: tie {lossy[0]} has a loss_factor, and only a lossless tie can take a share"
        elif passed := _unbounded_transit(by_id, contingency):
            yield f"{where}: give it min_mw and max_mw, since region {passed[0]} must hold for any flow on it"
        else:
            regions, signs = end_signs([by_id[tie] for tie in (contingency.tie, *shares)])
            by_region = zip(regions, signs @ [-1.0, *shares.values()], strict=True)
            if off := [f"{region}'s by {mw:+.4g}" for region, mw in by_region if abs(mw) > SHARE_TOLERANCE]:
                yield (
                    f"{where}: the shares must leave every region's net export unchanged, but each MW lost"
                    f" changes region {' and region '.join(off)} (a share counts in its own tie's direction)"
                )


def _unbounded_transit(by_id: Mapping[str, Tie], contingency: TieContingency) -> list[str]:
    """If the lost tie has no limit: the regions that its flow would cross, and that do not see that flow."""
    lost = by_id[contingency.tie]
    if np.isfinite(lost.limits_mw).all():
        return []
    taking = [by_id[tie] for tie, share in contingency.shares.items() if share]
    return [end for tie in taking for end in (tie.from_region, tie.to_region) if not lost.export_sign(end)]


def contract_faults(interconnection: PublicFacts, contracts: Contracts) -> list[str]:
    """Contracts must name what exists, sum to zero, and fit the ties, in every slot."""
    slots, dc_ties = interconnection.horizon.slots, [t.id for t in interconnection.ties if t.kind == "dc"]
    faults = []
    for kind, known, given in (
        ("region", interconnection.region_ids, contracts.net_export_mw),
        ("DC tie", dc_ties, contracts.dc_flow_mw),
    ):
        faults += [f"{kind} {name} is not listed" for name in given if name not in known]
        faults += [
            f"{kind} {n} has {len(mw)} values for {slots} slots"
            for n, mw in given.items()
            if len(mw) != slots
        ]
    if faults:
        return faults
    wanted = as_arrays(interconnection, contracts)
    if not any(part.any() for part in wanted):
        return []
    total_mw = wanted.net_export_mw.sum(axis=1)
    if (off := np.abs(total_mw) > CONTRACT_TOLERANCE_MW * (1 + 1e-6)).any():
        faults.append(
            f"the net exports sum to {total_mw[off][0]:g} MW, not zero, {_when(interconnection, off)}"
        )
    for tie, flow_mw in zip(interconnection.ties, wanted.dc_flow_mw.T, strict=True):
        low_mw, high_mw = interconnection.flow_limits_mw(tie)
        if (off := (flow_mw != 0) & _outside(flow_mw, low_mw, high_mw, CONTRACT_TOLERANCE_MW)).any():
            slot = int(off.argmax())
            faults.append(
                f"tie {tie.id} is to carry {flow_mw[slot]:g} MW {_when(interconnection, off)},"
                f" {_beyond(interconnection, tie, slot)}"
            )
    return faults or _transport_faults(interconnection, wanted)


def _transport_faults(interconnection: PublicFacts, wanted: ContractArrays) -> list[str]:
    flow_mw = carried_flows_mw(interconnection, wanted)
    is_dc = [tie.kind == "dc" for tie in interconnection.ties]
    carried_mw = np.hstack([flow_mw @ export_signs(interconnection).T, flow_mw * is_dc])
    names = [f"region {region}'s net export" for region in interconnection.region_ids]
    names += [f"the flow on tie {tie.id}" for tie in interconnection.ties]
    within = " and the limits of their groups" if interconnection.tie_groups else ""
    if any(is_dc):
        within += ", with each DC tie at its own contract,"
    return [
        f"{name} is to be {asked[off][0]:g} MW {_when(interconnection, off)},"
        f" but the ties{within} allow {carried[off][0]:zg} MW"
        for name, asked, carried in zip(names, np.hstack(wanted).T, carried_mw.T, strict=True)
        if (off := np.abs(asked - carried) > 2 * CONTRACT_TOLERANCE_MW).any()
    ]


def schedule_faults(interconnection: PublicFacts, schedule: Schedule) -> list[str]:
    flow_mw = flows_mw(schedule, interconnection.ties, interconnection.horizon.slots)
    faults = []
    for tie, mw in zip(interconnection.ties, flow_mw.T, strict=True):
        implied_mw = np.where(
            interconnection.in_service(tie), _by_angles_mw(interconnection, tie, schedule), mw
        )
        outside = _outside(mw, *interconnection.flow_limits_mw(tie), TOLERANCE_MW)
        if (off := outside | (np.abs(implied_mw - mw) > TOLERANCE_MW)).any():
            slot = int(off.argmax())
            by_angles = f"but its angles give {implied_mw[slot]:.4f} MW"
            cause = _beyond(interconnection, tie, slot) if outside[slot] else by_angles
            when = slot_ranges([slot], interconnection.horizon)
            faults.append(f"tie {tie.id} carries {mw[slot]:.4f} MW in {when}, {cause}")
    for limit in each_flow_limit(interconnection):
        excess_mw = limit.excess_mw(flow_mw)
        if (off := excess_mw > TOLERANCE_MW).any():
            faults.append(
                f"{limit.title} is exceeded by {excess_mw[off][0]:.4f} MW"
                f" in {slot_ranges(limit.slots[off][:1], interconnection.horizon)}"
            )
    return [*faults, *reactive.schedule_faults(interconnection, schedule)]


def _by_angles_mw(interconnection: PublicFacts, tie: Tie, schedule: Schedule) -> Floats:
    """With the shift, of those in its range, that comes nearest to the scheduled flow."""
    if tie.kind == "dc":
        return np.array(schedule.flow_mw[tie.id])
    needed_rad = tie.shift_rad(schedule)
    missed_rad = needed_rad - needed_rad.clip(*interconnection.shift_limits_rad(tie))
    return schedule.flow_mw[tie.id] + tie.susceptance_mw_per_rad * missed_rad


def _outside(mw: Floats, low_mw: Floats, high_mw: Floats, tolerance_mw: float) -> Mask:
    return (mw < low_mw - tolerance_mw) | (mw > high_mw + tolerance_mw)


def _beyond(interconnection: PublicFacts, tie: Tie, slot: int) -> str:
    low_mw, high_mw = (float(mw[slot]) for mw in interconnection.flow_limits_mw(tie))
    return f"outside {low_mw} to {high_mw} MW" if interconnection.in_service(tie)[slot] else "when it is out"


def _slots(interconnection: PublicFacts, marked: Mask) -> str:
    return slot_ranges(np.flatnonzero(marked).tolist(), interconnection.horizon)


def _when(interconnection: PublicFacts, marked: Mask) -> str:
    """The first marked slot, with its time, and then the others."""
    first, *others = np.flatnonzero(marked).tolist()
    likewise = f"; likewise in {slot_ranges(others, interconnection.horizon)}" if others else ""
    return f"in {slot_with_time(interconnection.horizon, first, likewise)}"
