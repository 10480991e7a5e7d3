"""Cuts a region's days into runs of slots, each with the data on which it was last dispatched."""

from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from tieline.services.server.service import RegionService
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.timeline.plans import Plan
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.wire import digest
from tieline.shared.runtime import clock
from tieline.shared.timeline.layers import Piece, cut_horizon, gaps, pieces, slots_between, stretches


@dataclass(frozen=True)
class Unplanned:
    """Slots that were traded, and whose dispatch or data a restore has lost."""

    horizon: Horizon


@dataclass(frozen=True)
class Run:
    slots: list[Piece[Plan]] | list[Piece[Unplanned]]
    whole: RegionHorizon
    basis: str  # names all that its costs follow from
    before: "Run | None"  # the one that leads into it, within a day

    @property
    def source(self) -> Plan | Unplanned:
        return self.slots[0].layer

    @property
    def horizon(self) -> Horizon:
        return self.source.horizon


def runs(service: RegionService, start: datetime, end: datetime) -> list[Run]:
    """In order, over all of each horizon that touches the range."""
    store, found = service.store, list[Run]()
    with store.transaction():
        if not (wholes := store.horizons.between(start, end)):
            return []
        wide = min(each.start for each in wholes), max(each.end for each in wholes)
        planned = [piece for piece in service.plans.pieces(*wide) if _is_current(service, piece)]
        parts: list[tuple[list[Piece[Plan]] | list[Piece[Unplanned]], RegionHorizon, object]] = []
        for slots in _adjoining(planned):
            stored = slots[0].layer.stored
            whole = store.horizons.whole_of(store.horizons.get(stored.horizon_id))
            parts.append((slots, whole, [stored.dispatch, stored.recipe]))
        for gap in gaps(planned, *wide):
            for low, high, whole in stretches(wholes, *gap):
                traded = service.in_force.traded(low, high)
                if traded and (left := slots_between(whole.horizon, traded[0].start, traded[-1].end)):
                    horizon = cut_horizon(whole.horizon, left)
                    data = [
                        horizon.labels(),
                        service.day.content(horizon),
                        [each.layer.round for each in traded],
                    ]
                    parts.append((pieces([Unplanned(horizon)], low, high), whole, data))
        for own, whole, source in sorted(parts, key=lambda part: part[0][0].start):
            horizon, last = own[0].layer.horizon, found[-1] if found else None
            before = last if last and last.slots[-1].end == horizon.start < last.whole.end else None
            # Contracts that come after a slot has begun do not hold for it.
            has_begun = whole.live and own[0].start <= clock.now()
            terms = (
                [] if has_begun else [each.id for each in store.horizons.between(horizon.start, horizon.end)]
            )
            found.append(Run(own, whole, digest([source, terms, before and before.basis]), before))
    return found


def _is_current(service: RegionService, piece: Piece[Plan]) -> bool:
    """Whether it delivers what is in force, from data that are still known."""
    in_force = service.in_force.traded(piece.start, piece.end)
    return bool(piece.layer.stored.recipe) and all(
        each.layer.round in piece.layer.rounds for each in in_force
    )


def _adjoining(planned: list[Piece[Plan]]) -> list[list[Piece[Plan]]]:
    """Slots of one plan that follow each other."""
    alike = groupby(enumerate(planned), lambda each: (each[1].layer.stored.id, each[1].slot - each[0]))
    return [[piece for _, piece in run] for _, run in alike]
