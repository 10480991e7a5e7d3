"""Planned outages and deratings: read in clock time, and then laid on a horizon's slots."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

from tieline.services.inputs.day.outage_lists import COLUMNS, ListedOutage, OutageList, read_outage_list
from tieline.services.inputs.grid.build import UNLIMITED_MW, NamedGrid
from tieline.services.inputs.grid.equipment import equipment_names
from tieline.services.inputs.grid.lines import MERGED, Lines
from tieline.services.model.data import Outage
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon, Interconnection, Tie
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.records import heading_key
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.shared.wording import slot_ranges

Kind = Literal["unit", "branch", "dc", "store"]

TIE_OUTAGE_IS_PUBLIC = (
    "a tie's outage is public, and belongs in the interconnection that all parties upload: "
    "`tieline interconnection day FILE --outages TABLE` adds it"
)
LAST_YEAR = 9000  # a later end stands for none
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("unit", "generator", "gen"), "unit"),
    **dict.fromkeys(("branch", "line", "transformer", "ac"), "branch"),
    **dict.fromkeys(("dc", "dc_line", "dcline", "hvdc", "link"), "dc"),
    **dict.fromkeys(("store", "storage", "storage_unit", "battery"), "store"),
}


@dataclass(frozen=True)
class PlannedOutage:
    kind: Kind
    id: str
    start: datetime | None  # None: it has begun
    end: datetime | None  # None: until further notice
    limit_mw: float | None = None  # None: out of service
    where: str = field(default="outages", compare=False)  # the file and row, for messages

    def fields(self) -> dict[str, Any]:
        """As a row of the table has them."""
        return {key: getattr(self, key) for key in COLUMNS}

    def slots(self, horizon: Horizon) -> range:
        """Those that it overlaps."""
        length = timedelta(minutes=horizon.slot_minutes)
        first = (self.start - horizon.start) // length if self.start else 0
        end = -((horizon.start - self.end) // length) if self.end else horizon.slots
        first = min(max(first, 0), horizon.slots)
        return range(first, first if self.is_empty else min(end, horizon.slots))

    @property
    def is_empty(self) -> bool:
        return self.start is not None and self.start == self.end


@dataclass(frozen=True)
class Equipment:
    """What a list of outages may be about."""

    names: Mapping[Kind, Names]
    max_mw: Mapping[tuple[str, str], float]  # by kind and id

    @classmethod
    def of(cls, network: NamedGrid, ties: Sequence[Tie] = ()) -> "Equipment":
        case = network.case
        names: dict[Kind, Names] = {"unit": network.unit_names(), "store": equipment_names(case, "store")}
        names |= {"branch": Lines(network, "ac", ties).names, "dc": Lines(network, "dc", ties).names}
        max_mw = {("unit", unit.name): unit.max_mw for unit in case.units}
        max_mw |= {("store", store.name): store.discharge_mw for store in case.stores}
        max_mw |= {("branch", line.id): max(line.max_mw, -line.min_mw) for line in case.branches}
        max_mw |= {("dc", line.id): max(line.max_mw, -line.min_mw) for line in case.dc_lines}
        max_mw |= {("dc" if t.kind == "dc" else "branch", t.id): max(map(abs, t.limits_mw)) for t in ties}
        return cls(names, max_mw)

    def find(self, kind: Kind | None, typed: str) -> list[tuple[Kind, str]]:
        """Lists call a battery a unit. With no kind, several may have the name."""
        kinds = [k for k in self.names if kind in (k, None) or (kind, k) == ("unit", "store")]
        found = [(each, id) for each in kinds if (id := self.names[each].find(typed))]
        return found[:1] if kind else found


def read_outages(
    folder: Path,
    files: Iterable[str],
    equipment: Equipment,
    spelling: Spelling,
    found: Findings,
    need_zone: bool = True,
) -> list[PlannedOutage]:
    """Each with the MW that remain. An id that fits nothing stays as typed, for `checked_outages` to name."""
    outages: list[PlannedOutage] = []
    reductions: dict[tuple[Kind, str], list[_Reduction]] = defaultdict(list)
    for file in files:
        with found.gathering():
            listed = read_outage_list(folder, file, spelling, found, need_zone)
            for row, outage, is_part in _identified(listed, equipment, found):
                own_mw = equipment.max_mw.get((outage.kind, outage.id), math.inf)
                taken_mw, whole_mw = (
                    _taken_mw(row, is_part),
                    own_mw if is_part else row.installed_mw or own_mw,
                )
                if taken_mw is None or (outage.kind, outage.id) not in equipment.max_mw:
                    outages.append(outage)
                elif taken_mw < 0 or not whole_mw < UNLIMITED_MW:
                    needs = "must not be negative" if taken_mw < 0 else "needs a limit to be taken from"
                    found.add(row.where, [f"the reduction of {outage.kind} {outage.id} {needs}"])
                elif faults := list(own_faults(outage)):
                    found.add(row.where, faults)
                else:
                    reductions[outage.kind, outage.id].append(_Reduction(outage, taken_mw, whole_mw))
    return outages + [outage for own in reductions.values() for outage in _added_up(own)]


def _identified(
    listed: OutageList, equipment: Equipment, found: Findings
) -> Iterator[tuple[ListedOutage, PlannedOutage, bool]]:
    """With each, whether the row is about one of several units that the grid has as one."""
    unknown = []
    for row in listed.rows:
        kind, spellings = _KINDS.get(heading_key(row.kind)), (*row.names, *row.plants) or ("",)
        typed = next((name for name in spellings if equipment.find(kind, name)), spellings[0])
        meant = equipment.find(kind, typed)
        if row.kind and not kind:
            hint = "; a tie is a branch or a dc"
            found.add(row.where, [f"kind must be unit, store, branch or dc, not {row.kind!r}{hint}"])
        elif len(meant) > 1:
            found.add(row.where, [f"{typed!r} may be a {meant[0][0]} or a {meant[1][0]}; give its kind"])
        elif not meant and listed.is_published:
            unknown.append(typed)
        else:
            kind, id = meant[0] if meant else (kind or next(iter(equipment.names)), typed)
            is_part = bool(row.names) and typed not in row.names
            yield row, PlannedOutage(kind, id, row.start, row.end, row.limit_mw, row.where), is_part
    if unknown and len(unknown) == len(listed.rows):
        fault = f"the grid has none of its equipment, such as {listing(dict.fromkeys(unknown), 3)}"
        found.add(listed.source, [f"{fault}; the names must be those of the case"])
    elif unknown:
        found.notes.append(
            f"{listed.source}: not used, since the grid lacks them: {listing(dict.fromkeys(unknown))}"
        )


def _taken_mw(row: ListedOutage, is_part: bool) -> float | None:
    """None if the row is read by what remains, which of a part of a plant would say too little."""
    if row.limit_mw is not None and not is_part:
        return None
    if row.reduction_mw is None and is_part and row.installed_mw:
        return row.installed_mw - (row.limit_mw or 0.0)
    return row.reduction_mw


class _Reduction(NamedTuple):
    outage: PlannedOutage
    taken_mw: float
    whole_mw: float


def _added_up(reductions: list[_Reduction]) -> Iterator[PlannedOutage]:
    """Those of one piece of equipment, as one outage for each time in which the same ones hold."""
    steps: dict[datetime, list[int]] = defaultdict(list)
    for number, (outage, _, _) in enumerate(reductions):
        for time in filter(None, (outage.start, outage.end)):
            steps[time].append(number)
    active = {number for number, each in enumerate(reductions) if each.outage.start is None}
    for start, end in pairwise([None, *sorted(steps), None]):
        for number in steps[start] if start else ():
            active ^= {number}
        if taken_mw := sum(reductions[number].taken_mw for number in active):
            outage, _, whole_mw = reductions[max(active)]
            yield replace(outage, start=start, end=end, limit_mw=round(max(whole_mw - taken_mw, 0.0), 6))


def checked_outages(
    outages: Iterable[PlannedOutage], network: NamedGrid, agreed: Interconnection | None, found: Findings
) -> tuple[PlannedOutage, ...]:
    """Those of the network's own equipment, by its own ids.

    A study, which has nothing `agreed` yet, keeps its ties' too. A region's row about a tie must match
    the interconnection, which is what counts.
    """
    ties = agreed.ties if agreed else []
    lines = {"branch": Lines(network, "ac", ties), "dc": Lines(network, "dc", ties)}
    equipment, kept, unused = Equipment.of(network, ties), [], []
    own = {"unit": set(network.grid.units.name), "store": {store.name for store in network.stores}}
    names = equipment.names
    for outage in outages:
        kind, id = next(iter(equipment.find(outage.kind, outage.id)), (outage.kind, None))
        faults = list(own_faults(outage))
        if id is None:
            others = [other for other in names if names[other].find(outage.id) and not outage.id.isdecimal()]
            faults.append(
                f"{outage.id!r} is of the kind {others[0]}, not {kind}"
                if others
                else names[kind].unknown(outage.id)
            )
        elif not faults:
            end = None if outage.end and outage.end.year > LAST_YEAR else outage.end
            outage = replace(outage, kind=kind, id=id, end=end, limit_mw=outage.limit_mw or None)
            role = lines[kind].role(id) if kind in lines else "inner" if id in own[kind] else "out of service"
            if role == "tie" and agreed:
                faults += _tie_faults(outage, lines[kind], agreed)
            elif role in ("inner", "tie"):
                kept.append(outage)
            elif role == "merged":
                faults.append(f"{lines[kind].describe(id)} cannot be opened or derated, since {MERGED}")
            else:
                unused.append(f"{names[kind].kind} {id}")
        found.add(outage.where, faults)
    if unused:
        found.notes.append(
            "outages: not used, since these are out of service or outside the region: "
            + listing(dict.fromkeys(unused))
        )
    return tuple(kept)


def own_faults(outage: PlannedOutage, kind: str = "") -> Iterator[str]:
    if outage.start and outage.end and outage.end < outage.start:
        yield (
            f"the outage of {kind or outage.kind} {outage.id} ends at {local(outage.end)}, "
            f"before it starts at {local(outage.start)}"
        )
    if outage.limit_mw is not None and outage.limit_mw < 0:
        yield f"limit_mw must not be negative, but is {outage.limit_mw:g}; it holds either way on a line"


def _tie_faults(outage: PlannedOutage, lines: Lines, agreed: Interconnection) -> Iterator[str]:
    def missed(tie: Tie) -> list[int]:
        low_mw, high_mw = agreed.flow_limits_mw(tie)
        if outage.limit_mw is None:
            differs = agreed.in_service(tie)
        else:
            differs = (high_mw > outage.limit_mw + TOLERANCE_MW) | (-low_mw > outage.limit_mw + TOLERANCE_MW)
        return [slot for slot in outage.slots(agreed.horizon) if differs[slot]]

    candidates = [missed(tie) for tie in agreed.ties if tie.id in lines.ties(outage.id)]
    if slots := min(candidates, key=len, default=[]):
        what = "out" if outage.limit_mw is None else f"derated to {outage.limit_mw:g} MW"
        yield (
            f"{lines.describe(outage.id)} is {what} in {slot_ranges(slots, agreed.horizon)} here, "
            f"but not in the interconnection; {TIE_OUTAGE_IS_PUBLIC}"
        )


def by_slot(outages: Sequence[PlannedOutage], horizon: Horizon, found: Findings) -> tuple[Outage, ...]:
    """Those that hold in some slot."""
    spans = [(outage, outage.slots(horizon)) for outage in outages]
    found.notes += [
        f"{o.where}: this outage ends as it starts, so it has no effect" for o in outages if o.is_empty
    ]
    if spans and not any(slots for _, slots in spans):
        found.notes.append(
            f"{outages[0].where.rpartition(', row ')[0] or 'outages'}: no outage falls in the horizon that "
            f"starts at {local(horizon.start)}"
        )
    return tuple(Outage(o.kind, o.id, slots.start, slots.stop, o.limit_mw) for o, slots in spans if slots)
