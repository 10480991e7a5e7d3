"""A region's day: one table of quantities by equipment and clock time, to which every source adds.

There is one rule. For each quantity, name and slot, the figure that came last holds, and the folder's count
as the oldest. An entry may replace its whole quantity, and a statement may take back its source's earlier
ones; either does so only in its own time. A horizon is a slice of the table.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any, Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict

from tieline.services.inputs.grid.equipment import TABLES
from tieline.shared.arrays import Indices, Mask
from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon

Source = Literal["folder", "upload", "inbox"]

ALWAYS = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
REGION = ""  # the name under which a quantity of the whole region stands
LOADS = ("load", "bus_load")  # two ways to say one thing, so either replaces the other
FORECASTS = (*LOADS, "available")
# What is no figure of a slot, by what it holds for. A column of a table is a quantity such as "units.max_mw".
HOLDS_FOR = {"initial_mw": "start", "initial_mwh": "start", "following_mw": "end", "final_mwh": "end"} | {
    f"{key}.{column}": quantity.holds_for
    for key, table in TABLES.items()
    for column, quantity in table.added.items()
    if quantity.holds_for in ("start", "end", "horizon")
}


class Entry(BaseModel):
    """What one source says of one quantity, from `start` up to `end`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    quantity: str
    start: AwareDatetime
    end: AwareDatetime
    # By name. A series has a list, with None where it says nothing. Any other value holds throughout.
    values: dict[str, Any] = {}
    slot_minutes: float | None = None  # of a series
    replaces: bool = False  # also the earlier figures of the names that it lacks
    source: str = "forecast"  # for messages
    faults: list[str] = []  # why it has no figures, which matters only where nothing newer has any

    def slots(self, horizon: Horizon) -> Mask:
        """Those that start in its time."""
        return _within(horizon, self.start, self.end)

    def rows(self, horizon: Horizon, slots: Mask) -> Indices:
        """Of a series, for some of its slots. Raises InputError if one of those lies in no single row."""
        assert self.slot_minutes
        offset = (horizon.start - self.start).total_seconds() / 60
        starts = (offset + horizon.slot_minutes * np.flatnonzero(slots)) / self.slot_minutes
        rows = np.floor(starts + 1e-6).astype(int)
        if (starts + horizon.slot_minutes / self.slot_minutes > rows + 1 + 1e-6).any():
            raise InputError(
                f"{self.source}: its {self.quantity} from {local(self.start)} in slots of "
                f"{self.slot_minutes:g} minutes does not cover those of {horizon.slot_minutes:g} "
                f"from {local(horizon.start)}"
            )
        return rows

    def renamed(self, name: Callable[[str], str]) -> "Entry":
        """With another name for each file or row that it came from."""
        values = self.values
        if self.quantity == "outages":
            values = {
                key: [row | {"where": name(row["where"])} for row in rows] for key, rows in values.items()
            }
        return self.model_copy(update={"source": name(self.source), "values": values})


class Statement(BaseModel):
    """The entries that came together."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[3] = 3  # the earlier formats are those of an `Upload`
    source: Source
    start: AwareDatetime
    end: AwareDatetime
    entries: list[Entry]
    takes_back: bool = False  # what its source said earlier about its time


@dataclass(frozen=True)
class DaySlice:
    """What holds in a horizon: one entry for each series, and entries that do not overlap for the rest."""

    horizon: Horizon
    entries: list[Entry]  # the newest first
    settled: dict[str, Mask] = field(default_factory=dict)  # by quantity: where nothing older could count

    def of(self, quantity: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.quantity == quantity and not entry.faults]

    def merged(self, quantity: str) -> dict[str, Any]:
        """By name, whichever slots each holds in."""
        return {name: value for entry in self.of(quantity)[::-1] for name, value in entry.values.items()}

    def runs(self, entries: Sequence[Entry]) -> Iterator[tuple[range, list[Entry]]]:
        """Each run of slots in which the same of `entries` hold, with those."""
        holds = np.reshape([entry.slots(self.horizon) for entry in entries], (-1, self.horizon.slots))
        for slots in runs_of([column.tobytes() for column in holds.T]):
            yield slots, [entry for entry, own in zip(entries, holds, strict=True) if own[slots.start]]


def day_slice(statements: Sequence[Statement], horizon: Horizon, begun: int = 0) -> DaySlice:
    """`statements` are in the order in which they came. The first `begun` slots need no forecast."""
    cut, taken_back = _Cut(horizon), defaultdict[str, Mask](lambda: np.zeros(horizon.slots, bool))
    for statement in sorted(statements, key=lambda each: each.source != "folder")[::-1]:
        stands = ~taken_back[statement.source]
        for entry in statement.entries[::-1]:
            cut.add(entry, stands & entry.slots(horizon))
        for entry in statement.entries:
            cut.settle(entry, stands & entry.slots(horizon))
        if statement.takes_back:
            taken_back[statement.source] |= _within(horizon, statement.start, statement.end)
    return DaySlice(horizon, cut.entries(min(begun, horizon.slots - 1)), dict(cut.settled))


class _Cut:
    """Takes entries from the newest to the oldest."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon, self._times = horizon, [*horizon.times(), horizon.end]
        self.settled: dict[str, Mask] = defaultdict(self._nowhere)
        self._held: dict[str, dict[str, Mask]] = defaultdict(lambda: defaultdict(self._nowhere))
        self._series: dict[str, dict[str, np.ndarray]] = defaultdict(dict)  # of objects, to hold None
        self._sources: dict[str, dict[str, None]] = defaultdict(dict)
        self._others: list[Entry] = []
        self._lacking: list[tuple[Entry, Mask]] = []

    def _nowhere(self) -> Mask:
        return np.zeros(self._horizon.slots, bool)

    def add(self, entry: Entry, slots: Mask) -> None:
        slots = slots & ~self.settled[entry.quantity]
        match HOLDS_FOR.get(entry.quantity):  # what is said of an edge lapses if that edge moves
            case "start":
                slots = np.full(len(slots), slots[0] and entry.start == self._horizon.start)
            case "end":
                slots = np.full(len(slots), slots[-1] and entry.end == self._horizon.end)
        if not slots.any():
            return
        if entry.faults:
            self._lacking.append((entry, slots & ~self._given(entry.quantity)))
        elif entry.slot_minutes:
            self._add_series(entry, slots)
        else:
            self._add_constants(entry, slots)

    def _add_series(self, entry: Entry, slots: Mask) -> None:
        held, columns = self._held[entry.quantity], self._series[entry.quantity]
        if not (names := [name for name in entry.values if (slots & ~held[name]).any()]):
            return
        needed = slots & ~np.all([held[name] for name in names], axis=0)
        rows = entry.rows(self._horizon, needed)
        for name in names:
            given = np.full(len(slots), None)
            given[needed] = np.array(entry.values[name], object)[rows]
            if (new := np.not_equal(given, None) & ~held[name]).any():  # type: ignore[call-overload]
                columns[name] = np.where(new, given, columns.get(name))  # type: ignore[arg-type]
                held[name] |= new
                self._sources[entry.quantity][entry.source] = None

    def _add_constants(self, entry: Entry, slots: Mask) -> None:
        held, alike = self._held[entry.quantity], defaultdict[bytes, dict[str, Any]](dict)
        for name, value in entry.values.items():
            alike[(slots & ~held[name]).tobytes()][name] = value
            held[name] |= slots
        for key, values in alike.items():
            own = np.frombuffer(key, bool)
            if HOLDS_FOR.get(entry.quantity) == "horizon" and (own == entry.slots(self._horizon)).all():
                self._others.append(entry.model_copy(update={"values": values}))  # a sum keeps its own time
            else:
                self._others += self._in_slots(entry.model_copy(update={"values": values}), own)

    def settle(self, entry: Entry, slots: Mask) -> None:
        if entry.replaces:
            self.settled[entry.quantity] |= slots
        if entry.quantity in LOADS:
            given = np.any([self._nowhere(), *self._held[entry.quantity].values()], axis=0)
            self.settled[LOADS[entry.quantity == LOADS[0]]] |= slots & (given | entry.replaces)

    def _given(self, quantity: str) -> Mask:
        quantities = LOADS if quantity in LOADS else (quantity,)
        return np.any([self._nowhere(), *(own for q in quantities for own in self._held[q].values())], axis=0)

    def _in_slots(self, entry: Entry, slots: Mask) -> list[Entry]:
        return [
            entry.model_copy(update={"start": self._times[run.start], "end": self._times[run.stop]})
            for run in runs_of(slots.tolist())
            if slots[run.start]
        ]

    def entries(self, begun: int) -> list[Entry]:
        """No round can use a slot that has begun, so a forecast that starts later fills it."""
        is_past, horizon = np.arange(self._horizon.slots) < begun, self._horizon
        for quantity in FORECASTS:
            for name, column in self._series[quantity].items():
                held = self._held[quantity][name]
                column[is_past & ~held & ~self.settled[quantity]] = column[begun]
        series = [
            Entry(
                quantity=quantity,
                start=horizon.start,
                end=horizon.end,
                values={name: column.tolist() for name, column in columns.items()},
                slot_minutes=horizon.slot_minutes,
                source=", ".join(list(self._sources[quantity])[:3]),
            )
            for quantity, columns in sorted(self._series.items())
            if columns
        ]
        lacking = []
        for entry, slots in self._lacking:
            is_filled = self._given(entry.quantity)[begun:].any()
            lacking += self._in_slots(entry, slots & ~(is_past & is_filled))
        return [*self._others, *series, *lacking]


def runs_of(keys: Sequence[object]) -> Iterator[range]:
    """Of the slots whose keys are equal."""
    for _, run in groupby(range(len(keys)), keys.__getitem__):
        slots = list(run)
        yield range(slots[0], slots[-1] + 1)


def part_of(horizon: Horizon, slots: range) -> Horizon:
    start = horizon.start + timedelta(minutes=horizon.slot_minutes * slots.start)
    return horizon.model_copy(update={"start": start, "slots": len(slots)})


def _within(horizon: Horizon, start: datetime, end: datetime) -> Mask:
    length, slots = timedelta(minutes=horizon.slot_minutes), np.arange(horizon.slots)
    return (slots >= -((horizon.start - start) // length)) & (slots < -((horizon.start - end) // length))
