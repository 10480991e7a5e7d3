"""The region's own dispatch over time: what it promised in a round, or worked out since from newer data."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter
from typing import Any

import numpy as np

from tieline.services.inputs.day.window import Edges
from tieline.services.server.store import RegionStore
from tieline.services.server.store.plans import StoredPlan
from tieline.services.server.views import Measurement
from tieline.services.unit_dispatch import BySlot, PlannedOutage, UnitDispatch
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.timeline.layers import MOMENT, Piece, gaps, pieces, resampled, slot_length

EDGE_DECIMALS = 6  # of a MW or MWh: a solver's noise must not pass for a change, nor for a unit that is on
_ONLY_WHERE_USED = ("shed_mw", "short_mw", "charged_while_discharging_mw")


@dataclass
class Plan:
    store: RegionStore
    stored: StoredPlan
    _dispatch: UnitDispatch | None = None

    @property
    def horizon(self) -> Horizon:
        return self.stored.horizon

    @property
    def rounds(self) -> list[str | None]:
        return self.stored.rounds

    @property
    def dispatch(self) -> UnitDispatch:
        # Not a cached_property: on Python 3.11 its lock would deadlock with the store's.
        if self._dispatch is None:
            self._dispatch = self.store.bodies.read(UnitDispatch, self.stored.dispatch)
        return self._dispatch

    def cost_per_hour(self) -> list[float]:
        """A dispatch stored by version 1 has only its total."""
        slots = self.horizon.slots
        by_slot = self.dispatch.cost_by_slot or [self.dispatch.cost / slots] * slots
        return [cost / self.horizon.slot_hours for cost in by_slot]


@dataclass(frozen=True)
class Plans:
    store: RegionStore

    def pieces(self, start: datetime, end: datetime) -> list[Piece[Plan]]:
        return pieces((Plan(self.store, each) for each in self.store.plans.between(start, end)), start, end)

    def dispatch(self, horizon: Horizon) -> UnitDispatch | None:
        """On the slots of `horizon`. None if some have none. A unit that a plan lacks gives nothing there."""
        found = self.pieces(horizon.start, horizon.end)
        if gaps(found, horizon.start, horizon.end):
            return None
        plans = {piece.layer.stored.id: piece.layer for piece in found}
        if len(plans) == 1 and found[0].layer.horizon == horizon:
            return found[0].layer.dispatch

        def stitched(series: Callable[[Plan], BySlot]) -> BySlot:
            names = dict.fromkeys(name for plan in plans.values() for name in series(plan))
            return resampled(
                found, horizon, lambda plan: dict.fromkeys(names, [0.0] * plan.horizon.slots) | series(plan)
            )

        def marked(slots_of: Callable[[UnitDispatch], dict[Any, list[int]]]) -> dict[Any, list[int]]:
            shares = stitched(lambda plan: _as_series(slots_of(plan.dispatch), plan.horizon.slots))
            return {key: (np.flatnonzero(share) + 1).tolist() for key, share in shares.items() if any(share)}

        fields: dict[str, Any] = {
            name: stitched(attrgetter(f"dispatch.{name}"))
            for name, field in UnitDispatch.model_fields.items()
            if field.annotation == BySlot
        }
        for name in _ONLY_WHERE_USED:
            fields[name] = {key: mw for key, mw in fields[name].items() if any(mw)}
        levels = [self.levels_mwh(start + slot_length(horizon)) for start in horizon.times()]
        fields["stored_mwh"] = {
            name: [at_end.get(name, 0.0) for at_end in levels] for name in fields["stored_mwh"]
        }
        fields |= {name: marked(attrgetter(name)) for name in ("off_slots", "binding_interfaces")}
        for name in ("starts", "starts_alone"):
            fields[name] = _starts(found, horizon, name)
        fields["searches"] = list(dict.fromkeys(s for plan in plans.values() for s in plan.dispatch.searches))
        outages = marked(_outage_slots)
        cost = np.array(stitched(lambda plan: {"": plan.cost_per_hour()})[""]) * horizon.slot_hours
        return UnitDispatch(
            **fields,
            outages=[
                PlannedOutage(kind=k, id=id, limit_mw=mw, slots=slots)
                for (k, id, mw), slots in outages.items()
            ],
            cost=cost.sum(),
            cost_by_slot=cost.tolist(),
        )

    def levels_mwh(self, time: datetime) -> dict[str, float]:
        """The planned energy in each store."""
        if not (before := self._at(time - MOMENT)):
            return {}
        plan, length = before.layer, slot_length(before.layer.horizon)
        slot_start = plan.horizon.start + before.slot * length
        at_end = {name: mwh[before.slot] for name, mwh in plan.dispatch.stored_mwh.items()}
        if (share := (time - slot_start) / length) == 1 or not at_end:
            return at_end
        at_start = at_end | self.levels_mwh(slot_start)
        return {name: at_start[name] + share * (mwh - at_start[name]) for name, mwh in at_end.items()}

    def edges(self, horizon: Horizon) -> Edges:
        """What a dispatch of `horizon` starts from, and what it must lead into."""
        before, after = self._at(horizon.start - MOMENT), self._at(horizon.end)
        initial_mw = _outputs_mw(before) if before else {}
        initial_mwh = self.levels_mwh(horizon.start)
        for measured in self._measurements_for(horizon, before):
            assert measured.at
            slot_before = slot_length(before.layer.horizon if before else horizon)
            if measured.at >= horizon.start - slot_before:  # an older output has moved on with the plan
                initial_mw |= measured.output_mw
            then_mwh, planned_mwh = self.levels_mwh(measured.at), self.levels_mwh(horizon.start)
            initial_mwh |= {
                name: mwh
                + (planned_mwh[name] - then_mwh[name] if name in then_mwh.keys() & planned_mwh else 0)
                for name, mwh in measured.stored_mwh.items()
            }
        # A reference binds nobody to a dispatch, so only a round's is led into.
        after = after if after and after.layer.stored.number else None
        following = (_outputs_mw(after), self.levels_mwh(horizon.end)) if after else ({}, {})
        flows = (
            {id: mw[piece.slot] for id, mw in piece.layer.dispatch.dc_flow_mw.items()} if piece else {}
            for piece in (before, after)
        )
        return Edges(*map(_rounded, (initial_mw, initial_mwh, *following, *flows)))

    def _measurements_for(self, horizon: Horizon, before: Piece[Plan] | None) -> list[Measurement]:
        """Those that the plan before the horizon does not start from already, the oldest first."""
        since = before.layer.horizon.start + MOMENT if before else horizon.start - slot_length(horizon)
        return self.store.day.measurements(since, horizon.start)

    def _at(self, time: datetime) -> Piece[Plan] | None:
        return next(iter(self.pieces(time, time + MOMENT)), None)


def _starts(found: list[Piece[Plan]], horizon: Horizon, field: str) -> dict[str, list[int]]:
    """A plan that no round has changed has the starts that it would have alone."""
    starts: dict[str, list[int]] = {}
    for piece in found if any(getattr(piece.layer.dispatch, field) for piece in found) else ():
        own, slot = piece.layer.dispatch, (piece.start - horizon.start) // slot_length(horizon) + 1
        is_first = piece.start == piece.layer.horizon.start + piece.slot * slot_length(piece.layer.horizon)
        for unit, slots in (getattr(own, field) or own.starts).items():
            starts.setdefault(unit, []).extend([slot] if is_first and piece.slot + 1 in slots else [])
    return starts


def _as_series(numbers: dict[Any, list[int]], slots: int) -> BySlot:
    return {key: np.isin(np.arange(1, slots + 1), own).astype(float).tolist() for key, own in numbers.items()}


def _outage_slots(dispatch: UnitDispatch) -> dict[tuple[str, str, float | None], list[int]]:
    slots: dict[tuple[str, str, float | None], list[int]] = {}
    for outage in dispatch.outages:
        slots.setdefault((outage.kind, outage.id, outage.limit_mw), []).extend(outage.slots)
    return slots


def _outputs_mw(piece: Piece[Plan]) -> dict[str, float]:
    return {name: mw[piece.slot] for name, mw in piece.layer.dispatch.output_mw.items()}


def _rounded(figures: dict[str, float]) -> dict[str, float]:
    return {name: round(value, EDGE_DECIMALS) + 0.0 for name, value in figures.items()}
