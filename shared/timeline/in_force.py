"""What a party's database holds to be in force. The last round wins, and a reference holds where none ran."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from tieline.shared.messages.controls import is_manual
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Notice, Span, Timeline, TimelineSlot
from tieline.shared.messages.wire import digest
from tieline.shared.storage.horizons import StoredReference
from tieline.shared.storage.schedules import part_digest
from tieline.shared.storage.store import Store
from tieline.shared.timeline.layers import Piece, gaps, is_whole, pieces, resampled

# A tie's flow has the key (tie,), and a terminal's angle (region, bus).
SeriesKey = tuple[str, ...]
# The linearised AC model adds (VOLTAGE, region, bus), (REACTIVE, tie, "") and (ALLOWANCE, region, "").
VOLTAGE, REACTIVE, ALLOWANCE = "voltage", "reactive", "allowance"


@dataclass
class Standing:
    """A round's schedule or a horizon's reference, which is read only if some of it shows."""

    horizon: Horizon
    horizon_id: str
    read: Callable[[], Schedule]
    round: str | None = None  # None: it is a reference
    number: int = 0
    digests: Mapping[str, str] = field(default_factory=dict)  # by region that the round binds
    _schedule: Schedule | None = None

    @property
    def is_manual(self) -> bool:
        """Then `round` names an order, and no round."""
        return is_manual(self.round)

    @property
    def schedule(self) -> Schedule:
        # Not a cached_property: on Python 3.11 its lock would deadlock with the store's.
        self._schedule = self._schedule or self.read()
        return self._schedule


Pieces = list[Piece[Standing]]


@dataclass(frozen=True)
class InForce:
    store: Store
    region: str | None = None  # None: at the coordinator
    archived: bool = False  # with the layers whose rounds and horizons have gone to the archive

    def rounds(self, start: datetime, end: datetime) -> list[Standing]:
        """Those that put a schedule in force in the range, and the manual schedules, the last first."""
        read = partial(self.store.bodies.read, Schedule)
        decided = [
            Standing(
                each.horizon,
                each.horizon_id,
                partial(read, each.schedule),
                each.round,
                each.number,
                each.digests,
            )
            for each in self.store.schedules.between(start, end, self.archived)
        ]
        return sorted([*decided, *self._manual(start, end)], key=lambda each: -each.number)

    def traded(self, start: datetime, end: datetime) -> Pieces:
        return pieces(self.rounds(start, end), start, end)

    def pieces(self, start: datetime, end: datetime) -> Pieces:
        with self.store.transaction():
            return pieces(self._layers(start, end), start, end)

    def timeline(self, start: datetime, end: datetime, warnings: Sequence[Notice] = ()) -> Timeline:
        with self.store.transaction():
            touched = [layer.horizon for layer in self._layers(start, end)]
            wide = min([start, *(h.start for h in touched)]), max([end, *(h.end for h in touched)])
            found = [piece for piece in self.pieces(*wide) if piece.end > start and piece.start < end]
            slots = [
                TimelineSlot(
                    start=piece.start,
                    end=piece.end,
                    round=piece.layer.round,
                    horizon=piece.layer.horizon_id,
                    flow_mw={tie: mw[piece.slot] for tie, mw in piece.layer.schedule.flow_mw.items()},
                )
                for piece in found
            ]
            digests = self._digests(start, end)
        return Timeline(
            start=start,
            end=end,
            slots=slots,
            gaps=[Span(start=low, end=high) for low, high in gaps(found, start, end)],
            digests=digests,
            warnings=[n for n in warnings if not n.span or (n.span.end > start and n.span.start < end)],
        )

    def _manual(self, start: datetime, end: datetime) -> Iterator[Standing]:
        """A region acts only on those that it has signed, whatever the coordinator says."""
        controls, region = self.store.controls, self.region
        for order_id, number, run in controls.runs(start, end):
            if region is None or (region in run.parts and region in controls.agreeing(order_id)):
                digests = {r: part_digest(part) for r, part in run.parts.items() if region in (None, r)}
                schedule = run.parts[region] if region else run.schedule
                yield Standing(run.horizon, run.within, schedule.model_copy, order_id, number, digests)

    def _layers(self, start: datetime, end: datetime) -> Iterator[Standing]:
        yield from self.rounds(start, end)
        references = [each for each in self.store.horizons.between(start, end) if each.has_reference]
        if self.archived:
            references += self.store.schedules.archived_references(start, end)
        for each in references:
            yield Standing(each.horizon, each.id, partial(self._reference, each))

    def _reference(self, stored: StoredReference) -> Schedule:
        agreed = self.store.interconnection(stored)
        assert agreed.reference
        return agreed.part(agreed.reference, self.region) if self.region else agreed.reference

    def _digests(self, start: datetime, end: datetime) -> dict[str, str]:
        """A round that a region missed leaves its ties alone, so each goes by the rounds that bind it."""
        bound: dict[str, list[Standing]] = defaultdict(list)
        for layer in self.rounds(start, end):
            for region in layer.digests:
                bound[region].append(layer)
        return {
            region: digest(
                [
                    [piece.start.isoformat(), piece.slot, piece.layer.round, piece.layer.digests[region]]
                    for piece in pieces(layers, start, end)
                ]
            )
            for region, layers in sorted(bound.items())
        }


def series_of(schedule: Schedule) -> dict[SeriesKey, list[float]]:
    angles: dict[SeriesKey, list[float]] = {
        (region, bus): rad for region, own in schedule.angle_rad.items() for bus, rad in own.items()
    }
    series: dict[SeriesKey, list[float]] = {**{(tie,): mw for tie, mw in schedule.flow_mw.items()}, **angles}
    series |= {(VOLTAGE, r, bus): pu for r, own in schedule.voltage_pu.items() for bus, pu in own.items()}
    series |= {(ALLOWANCE, region, ""): pu for region, pu in schedule.allowance_pu.items()}
    return series | {(REACTIVE, tie, ""): mvar for tie, mvar in schedule.reactive_mvar.items()}


def schedule_of(series: dict[SeriesKey, list[float]]) -> Schedule:
    angle_rad: dict[str, dict[str, list[float]]] = defaultdict(dict)
    voltage_pu: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for key, values in series.items():
        if len(key) == 2:
            angle_rad[key[0]][key[1]] = values
        elif len(key) == 3 and key[0] == VOLTAGE:
            voltage_pu[key[1]][key[2]] = values
    mvar, pu = (
        {k[1]: v for k, v in series.items() if k[::2] == (kind, "")} for kind in (REACTIVE, ALLOWANCE)
    )
    flow_mw = {key[0]: values for key, values in series.items() if len(key) == 1}
    return Schedule(
        flow_mw=flow_mw, angle_rad=angle_rad, voltage_pu=voltage_pu, reactive_mvar=mvar, allowance_pu=pu
    )


def series_on(found: Pieces, horizon: Horizon) -> dict[SeriesKey, list[float]]:
    return resampled(found, horizon, lambda layer: series_of(layer.schedule))


def schedule_on(found: Pieces, horizon: Horizon) -> Schedule | None:
    """The flows and angles that are in force in every slot of `horizon`. None if some slot has none."""
    if gaps(found, horizon.start, horizon.end):
        return None
    schedule = schedule_of({k: v for k, v in series_on(found, horizon).items() if is_whole({k: v})})
    regions = [region for piece in found for region in piece.layer.schedule.angle_rad]
    return schedule.model_copy(update={"angle_rad": {r: schedule.angle_rad.get(r, {}) for r in regions}})
