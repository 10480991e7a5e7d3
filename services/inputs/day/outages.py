"""Planned outages and deratings: read in clock time, and then laid on a horizon's slots."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.grid.lines import MERGED, Lines
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.data import Outage
from tieline.shared.messages.interconnection import Horizon, Interconnection, Tie
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.records import Layout, heading_key, read_records
from tieline.shared.tables.time.instants import read_instants
from tieline.shared.tables.time.times import label
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.shared.wording import slot_ranges

Kind = Literal["unit", "branch", "dc"]

TIE_OUTAGE_IS_PUBLIC = (
    "a tie's outage is public, and belongs in the interconnection that all parties upload: "
    "`tieline interconnection day FILE --outages TABLE` adds it"
)
OUTAGES = Layout(
    {"kind": "text", "id": "text", "start": "time", "end": "time", "limit_mw": "number"},
    required=("kind", "id", "start", "end"),
    aliases={"name": "id", "from": "start", "to": "end", "until": "end"},
    unused=("reason", "region"),
)
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("unit", "generator", "gen"), "unit"),
    **dict.fromkeys(("branch", "line", "transformer", "ac"), "branch"),
    **dict.fromkeys(("dc", "dc_line", "dcline", "hvdc"), "dc"),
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
        return {key: getattr(self, key) for key in OUTAGES.columns}

    def slots(self, horizon: Horizon) -> range:
        """Those that start in [start, end)."""
        times = horizon.times()
        first = sum(time < self.start for time in times) if self.start else 0
        return range(first, sum(time < self.end for time in times) if self.end else len(times))


def read_outages(
    folder: Path, settings: InputSettings, found: Findings, need_zone: bool
) -> list[PlannedOutage]:
    """With their ids as typed."""
    outages = []
    for file in settings.outages:
        with found.gathering():
            table = read_records(folder, file, OUTAGES, settings, found)
            columns = [table.columns["start"], table.columns["end"]]
            times = read_instants(table.sheet, columns, settings, found, need_zone=need_zone)
            for record, start, end in zip(table.rows, *times, strict=True):
                values, where = record.values, record.place(table.sheet.source)
                if (kind := _KINDS.get(heading_key(values.get("kind", "")))) is None:
                    hint = "; a tie is a branch or a dc, and a store's limits are series"
                    found.add(
                        where, [f"kind must be unit, branch or dc, not {values.get('kind', '')!r}{hint}"]
                    )
                elif record.readable and ("start" in values, "end" in values) == (bool(start), bool(end)):
                    outages.append(
                        PlannedOutage(kind, values.get("id", ""), start, end, values.get("limit_mw"), where)
                    )
    return outages


def checked_outages(
    outages: Iterable[PlannedOutage], network: NamedGrid, agreed: Interconnection | None, found: Findings
) -> tuple[PlannedOutage, ...]:
    """Those of the network's own equipment, by its own ids.

    A study, which has nothing `agreed` yet, keeps its ties' too. A region's row about a tie must match
    the interconnection, which is what counts.
    """
    ties = agreed.ties if agreed else []
    lines = {"branch": Lines(network, "ac", ties), "dc": Lines(network, "dc", ties)}
    names: dict[str, Names] = {"unit": network.unit_names()} | {k: v.names for k, v in lines.items()}
    units, kept, unused = set(network.grid.units.name), [], []
    for outage in outages:
        kind, id = outage.kind, names[outage.kind].find(outage.id)
        faults = list(_own_faults(outage))
        if id is None:
            others = [other for other in names if names[other].find(outage.id) and not outage.id.isdecimal()]
            faults.append(
                f"{outage.id!r} is of the kind {others[0]}, not {kind}"
                if others
                else names[kind].unknown(outage.id)
            )
        elif not faults:
            outage = replace(outage, id=id, limit_mw=outage.limit_mw or None)
            role = ("inner" if id in units else "out of service") if kind == "unit" else lines[kind].role(id)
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


def _own_faults(outage: PlannedOutage) -> Iterator[str]:
    if outage.start and outage.end and outage.end <= outage.start:
        when = "before it starts" if outage.end < outage.start else "as it starts"
        yield (
            f"the outage of {outage.kind} {outage.id} ends at {label(outage.end)}, "
            f"{when} at {label(outage.start)}"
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
            f"{lines.describe(outage.id)} is {what} in {slot_ranges(slots)} here, but not in the "
            f"interconnection; {TIE_OUTAGE_IS_PUBLIC}"
        )


def by_slot(outages: Sequence[PlannedOutage], horizon: Horizon, found: Findings) -> tuple[Outage, ...]:
    """Those that hold in some slot."""
    spans = [(outage, outage.slots(horizon)) for outage in outages]
    found.notes += [
        f"{outage.where}: no slot starts during this outage, so it has no effect"
        for outage, slots in spans
        if not slots and 0 < slots.start < horizon.slots
    ]
    if spans and not any(slots for _, slots in spans):
        found.notes.append(
            f"{outages[0].where.rpartition(', row ')[0] or 'outages'}: no outage falls in the horizon that "
            f"starts at {label(horizon.start)}"
        )
    return tuple(Outage(o.kind, o.id, slots.start, slots.stop, o.limit_mw) for o, slots in spans if slots)
