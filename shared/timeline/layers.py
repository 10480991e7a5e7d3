"""Series for overlapping horizons, laid over each other so that the first to cover a moment holds there."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Generic, Protocol, TypeVar

import numpy as np

from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.timeline import Span

MOMENT = timedelta(microseconds=1)  # the shortest time
LAST_YEAR = 9000  # that any message names

Key = TypeVar("Key")
Interval = tuple[datetime, datetime]


class Layer(Protocol):
    @property
    def horizon(self) -> Horizon: ...


AnyLayer = TypeVar("AnyLayer", bound=Layer)


@dataclass(frozen=True)
class Piece(Generic[AnyLayer]):
    """One slot of a layer, or what shows of it."""

    start: datetime
    end: datetime
    layer: AnyLayer
    slot: int


def check_schedulable(horizon: Horizon) -> None:
    """Raises InputError for slots that cannot be laid beside those of other horizons."""
    if (
        slot_length(horizon) < timedelta(seconds=1)
        or slot_length(horizon) * horizon.slots != horizon.end - horizon.start
    ):
        raise InputError(
            f"horizon: a slot of {horizon.slot_minutes:g} minutes is not a whole number of seconds"
        )
    if horizon.end.year > LAST_YEAR:
        raise InputError(f"horizon: it must end by the year {LAST_YEAR}")


def slot_length(horizon: Horizon) -> timedelta:
    return timedelta(minutes=horizon.slot_minutes)


def slots_between(horizon: Horizon, start: datetime | None, end: datetime | None = None) -> range:
    """The slots that start in [start, end)."""

    def first_from(time: datetime) -> int:
        return min(max(-((horizon.start - time) // slot_length(horizon)), 0), horizon.slots)

    return range(first_from(start) if start else 0, first_from(end) if end else horizon.slots)


def cut_horizon(horizon: Horizon, slots: range) -> Horizon:
    start = horizon.start + slots.start * slot_length(horizon)
    return Horizon(start=start, slot_minutes=horizon.slot_minutes, slots=len(slots))


def span_of(horizon: Horizon) -> Span:
    return Span(start=horizon.start, end=horizon.end)


def stretches(
    layers: Iterable[AnyLayer], start: datetime, end: datetime
) -> list[tuple[datetime, datetime, AnyLayer]]:
    """In order of time, where each layer shows within [start, end)."""
    free, shown = [(start, end)], []
    for layer in layers:
        first, last, still_free = layer.horizon.start, layer.horizon.end, []
        for low, high in free:
            if max(low, first) < min(high, last):
                shown.append((max(low, first), min(high, last), layer))
            still_free += [(a, b) for a, b in ((low, min(high, first)), (max(low, last), high)) if a < b]
        if not (free := still_free):
            break
    return sorted(shown, key=lambda stretch: stretch[0])


def pieces(layers: Iterable[AnyLayer], start: datetime, end: datetime) -> list[Piece[AnyLayer]]:
    return [piece for stretch in stretches(layers, start, end) for piece in _by_slot(*stretch)]


def _by_slot(start: datetime, end: datetime, layer: AnyLayer) -> Iterator[Piece[AnyLayer]]:
    origin, length = layer.horizon.start, slot_length(layer.horizon)
    for slot in range((start - origin) // length, slots_between(layer.horizon, None, end).stop):
        yield Piece(max(start, origin + slot * length), min(end, origin + (slot + 1) * length), layer, slot)


def gaps(found: Sequence[Piece], start: datetime, end: datetime) -> list[Interval]:
    edges = [start, *(time for piece in found for time in (piece.start, piece.end)), end]
    return [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]


def resampled(
    found: Iterable[Piece[AnyLayer]],
    horizon: Horizon,
    series_of: Callable[[AnyLayer], Mapping[Key, Sequence[float]]],
) -> dict[Key, list[float]]:
    """Each series' mean over each slot of `horizon`, and NaN in a slot that it does not wholly cover."""
    length = slot_length(horizon)
    total: dict[Key, np.ndarray] = {}
    covered: dict[Key, np.ndarray] = {}
    series: dict[int, Mapping[Key, Sequence[float]]] = {}
    for piece in found:
        if id(piece.layer) not in series:
            series[id(piece.layer)] = series_of(piece.layer)
        for part in _by_slot(max(piece.start, horizon.start), min(piece.end, horizon.end), _Grid(horizon)):
            share = (part.end - part.start) / length
            for key, values in series[id(piece.layer)].items():
                if key not in total:
                    total[key], covered[key] = np.zeros((2, horizon.slots))
                total[key][part.slot] += share * values[piece.slot]
                covered[key][part.slot] += share
    return {key: np.where(np.isclose(covered[key], 1.0), total[key], np.nan).tolist() for key in total}


def is_whole(series: Mapping[Key, Sequence[float]]) -> bool:
    return not any(np.isnan(values).any() for values in series.values())


@dataclass(frozen=True)
class _Grid:
    horizon: Horizon
