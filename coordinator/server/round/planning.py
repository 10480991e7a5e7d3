"""For which slots a round runs, and from what: it starts from whatever is in force in them."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from tieline.coordinator.rounds.result import Withdrawal
from tieline.coordinator.server.round.contracts import contract_change_mw
from tieline.coordinator.server.round.restraining import Brief, restrained
from tieline.coordinator.server.round.second import withdrawn_from
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.shared.arrays import Floats
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.identity.seals import Subject
from tieline.shared.messages.interconnection import Horizon, Interconnection, TieState
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.schedule import Schedule
from tieline.shared.runtime import clock
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.ties.contracts import contract_arrays, implied_contracts, starting_from
from tieline.shared.ties.horizons import cut
from tieline.shared.ties.transport import carried_flows_mw
from tieline.shared.timeline.in_force import (
    ALLOWANCE,
    REACTIVE,
    VOLTAGE,
    InForce,
    Pieces,
    SeriesKey,
    schedule_of,
    series_of,
    series_on,
)
from tieline.shared.timeline.layers import MOMENT, is_whole, slots_between, span_of
from tieline.shared.tolerances import TOLERANCE_MW


@dataclass(frozen=True)
class RoundPlan:
    interconnection: Interconnection
    part_of: str | None  # the horizon that was asked for, unless the round runs on that very one
    earlier: str | None  # the round of this very horizon whose schedule is in force
    standing: list[str]  # every round with a share in what is in force, the last first
    bound: list[str]  # regions that must all take part, since their ties cannot be held where they are
    brief: Brief = field(default_factory=Brief)
    withdrawal: Withdrawal | None = None  # of the round before, which found no base


@dataclass(frozen=True)
class Planner:
    store: CoordinatorStore
    lead_seconds: float
    limits: StandingLimits

    def soonest(self) -> datetime:
        return clock.now() + timedelta(seconds=self.lead_seconds)

    def plan(
        self,
        whole: StoredHorizon,
        start: datetime | None,
        end: datetime | None,
        queued: CoordinatorRound | None = None,
    ) -> RoundPlan:
        with self.store.transaction():
            plan = plan_round(self.store, whole, start, end, self.soonest())
            agreed = plan.interconnection
            if queued and (found := withdrawn_from(self.store, queued, agreed)):
                bound = agreed.region_ids if plan.standing else []
                agreed, plan = found[0], replace(plan, earlier=None, bound=bound, withdrawal=found[1])
            agreed, brief = restrained(self.limits, agreed, plan.earlier)
        if agreed is not plan.interconnection:
            is_whole_horizon = agreed.horizon_digest() == whole.id
            plan = replace(plan, part_of=None if is_whole_horizon else whole.part_of or whole.id)
        return replace(plan, interconnection=agreed, brief=brief)


def plan_round(
    store: CoordinatorStore,
    whole: StoredHorizon,
    start: datetime | None,
    end: datetime | None,
    soonest: datetime,
) -> RoundPlan:
    """For the slots of `whole` that start in [start, end), and no sooner than `soonest`. Raises Refusal."""
    agreed, in_force = store.interconnection(whole), InForce(store)
    slots = _open_slots(agreed.horizon, start, end, soonest if whole.live else None)
    part = agreed if len(slots) == agreed.horizon.slots else cut(agreed, slots.start, slots.stop)
    found = in_force.traded(part.horizon.start, part.horizon.end)
    layers, standing = (
        list({piece.layer.round: piece.layer for piece in found}.values()),
        standing_rounds(found),
    )
    if not whole.live and any(store.horizons.get(layer.horizon_id).live for layer in layers):
        raise Refusal(409, "begun", f"{span_of(part.horizon)} has been operated already, and never changes")

    joined = _with_dc_edges(part, in_force, keeps_own=slots.start == 0)
    change_mw = contract_change_mw(store, part, found)
    if (
        joined == agreed
        and not change_mw.any()
        and len(standing) == 1
        and not layers[0].is_manual
        and store.rounds.get(standing[0]).subject == Subject.of(standing[0], agreed)
        # Its offers would count from the contracts, which the units that now run may be unable to keep.
        and not any(each.recommitted for each in store.decisions.messages(standing[0]).values())
    ):
        return RoundPlan(agreed, None, standing[0], standing, [])
    planned = _from_what_stands(joined, found, change_mw) if found else joined
    bound = [
        r for r in agreed.region_ids if not planned.reference and any(r in each.digests for each in layers)
    ]
    is_whole_horizon = planned.horizon_digest() == whole.id
    return RoundPlan(planned, None if is_whole_horizon else whole.part_of or whole.id, None, standing, bound)


def standing_rounds(found: Pieces) -> list[str]:
    """The last first."""
    numbers = {str(piece.layer.round): piece.layer.number for piece in found}
    return sorted(numbers, key=numbers.__getitem__, reverse=True)


def _open_slots(
    horizon: Horizon, start: datetime | None, end: datetime | None, soonest: datetime | None
) -> range:
    if not (asked := slots_between(horizon, start, end)):
        raise Refusal(422, "invalid", f"no slot of the horizon, {span_of(horizon)}, starts in that range")
    if not (slots := range(max(asked.start, slots_between(horizon, soonest).start), asked.stop)):
        raise Refusal(
            409, "begun", "every slot that was asked for has begun or is about to, and never changes"
        )
    return slots


def _with_dc_edges(part: Interconnection, in_force: InForce, keeps_own: bool) -> Interconnection:
    """A DC tie's ramp counts from the flow in force before the slots, and into the one after them."""
    horizon, states = part.horizon, dict(part.tie_states)
    beside = {
        "initial_mw": in_force.traded(horizon.start - MOMENT, horizon.start),
        "following_mw": in_force.traded(horizon.end, horizon.end + MOMENT),
    }
    for tie in part.ties:
        known = {
            key: piece.layer.schedule.flow_mw[tie.id][piece.slot]
            for key, found in beside.items()
            for piece in found
            if tie.ramp_mw_per_hour and tie.id in piece.layer.schedule.flow_mw
        }
        if keeps_own and part.state_of(tie).initial_mw is not None:  # the operator's figure is measured
            known.pop("initial_mw", None)
        states[tie.id] = TieState.model_validate(dict(part.state_of(tie)) | known)
    free = part.replaced(tie_states=states, reference=None)
    if free.tie_states == part.tie_states:
        return part
    return starting_from(free, part.reference) if part.reference else free


def _from_what_stands(part: Interconnection, found: Pieces, change_mw: Floats) -> Interconnection:
    """With that as its reference where it is a whole schedule of these ties, and else as its contracts.

    New contracts, which are `change_mw`, come underneath it, as far as the ties can carry both.
    """
    held, own = series_on(found, part.horizon), _own_series(part)
    series = {
        key: np.where(np.isnan(held[key]), values, held[key]).tolist() if key in held else values
        for key, values in own.items()
    }
    flows: dict[SeriesKey, list[float]] = {key: values for key, values in series.items() if len(key) == 1}
    if change_mw.any():
        flows = {(t.id,): (flows[t.id,] + mw).tolist() for t, mw in zip(part.ties, change_mw.T, strict=True)}
    elif part.reference and all(
        np.allclose(mw, own[key], rtol=0, atol=TOLERANCE_MW / 10) for key, mw in flows.items()
    ):
        return part
    elif is_whole(series):
        schedule = schedule_of(series)
        return starting_from(part, schedule.only(schedule.flow_mw, part.region_ids))
    return part.replaced(reference=None, contracts=implied_contracts(part, schedule_of(flows)))


def _own_series(part: Interconnection) -> dict[SeriesKey, list[float]]:
    """The reference, or else flows that keep the contracts, whose angles nobody knows."""
    if part.reference:
        return series_of(part.reference)
    unknown = [np.nan] * part.horizon.slots
    angles: dict[SeriesKey, list[float]] = {
        (region, bus): unknown for region in part.region_ids for bus in part.terminals_of(region)
    }
    if part.ac:
        angles |= {(VOLTAGE, *terminal): unknown for terminal in angles}
        angles |= {
            (ALLOWANCE, region, ""): unknown for region in part.region_ids if part.terminals_of(region)
        }
        angles |= {(REACTIVE, tie.id, ""): unknown for tie in part.ties if tie.kind == "ac"}
    return {**series_of(contract_flows(part)), **angles}


def contract_flows(agreed: Interconnection) -> Schedule:
    """Flows that give the contracts' net exports. They need not be those of any grid."""
    flow_mw = carried_flows_mw(agreed, contract_arrays(agreed))
    return Schedule(
        flow_mw={t.id: mw.tolist() for t, mw in zip(agreed.ties, flow_mw.T, strict=True)}, angle_rad={}
    )
