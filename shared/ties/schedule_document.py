"""Reads contracts from an ENTSO-E schedule (IEC 62325-451-2), or a Transparency Platform publication."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np

from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Contracts, Horizon, Interconnection, Tie
from tieline.shared.messages.wire import digest
from tieline.shared.ties.eic import code_faults
from tieline.shared.wording import slot_ranges

ROOT, _PUBLICATION = "Schedule_MarketDocument", "Publication_MarketDocument"
_INTERVAL = {ROOT: "schedule_Time_Period.timeInterval", _PUBLICATION: "period.timeInterval"}
MAX_ID_LENGTH = 60
MAX_QUANTITY = 1e12

# From ENTSO-E's code lists.
DC_LINK = "A09"  # an object aggregation
FIXED_SIZE_BLOCKS, _VARIABLE_SIZE_BLOCKS = "A01", "A03"
_TRADE_TOTAL, _NETTED_TOTAL, _DC_AS_RECEIVED, _DC_AS_SENT = "A05", "B63", "B67", "B68"
_NET_POSITIONS = ("B09", "B65")
_EXCHANGES = ("A03", "A06", "A30", "A66", _TRADE_TOTAL, _NETTED_TOTAL, _DC_AS_RECEIVED, _DC_AS_SENT)
# Processes whose figures come on top of an earlier document's.
_CHANGES = {"A02": "intraday incremental", "A13": "post scheduling adjustment", "A19": "intraday accumulated"}
_PUBLISHED_SCHEDULES = ("A09", "A25")  # types of document: finalised schedules, and allocation results
_TOTAL_CONTRACT, _INTRADAY_CONTRACTS = "A05", ("A07", "A14", "A15", "A16")
_UNIT_TAGS = ("measurement_Unit.name", "quantity_Measure_Unit.name", "quantity_Measurement_Unit.name")
_MW_PER_UNIT = {"MAW": 1.0, "KWT": 1e-3, "A90": 1e3}
_MWH_PER_UNIT = {"MWH": 1.0, "KWH": 1e-3, "GWH": 1e3}


def short_id(name: str, suffix: str = "") -> str:
    """A name that is too long, or that XML cannot hold, is cut and kept distinct by its digest."""
    room, kept = MAX_ID_LENGTH - len(suffix), re.sub("[\ufffe\uffff]", "", name)
    if kept != name or len(kept) > room:
        kept = f"{kept[: room - 9]}~{digest(name)[:8]}"
    return kept + suffix


class _Builder(TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise ParseError("a schedule has no DOCTYPE")  # whose entities could expand without end


def parse_document(content: bytes, source: str, roots: tuple[str, ...] = (ROOT,)) -> Element:
    """The root, with the namespace taken off every tag, since each version has its own."""
    parser = XMLParser(target=_Builder())
    try:
        parser.feed(content.lstrip(b" \t\r\n"))
        root = parser.close()
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{source}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in roots:
        raise InputError(f"{source}: this is a {root.tag}, not a {' or a '.join(roots)}")
    return root


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


@dataclass(frozen=True)
class _Flow:
    """One time series. A net position has a region at only one end."""

    business: str
    source: str | None
    sink: str | None
    dc_tie: Tie | None
    mw: Floats
    rank: Floats  # by slot: higher for a total than for its parts, and −1 outside its periods
    is_increment: bool

    @property
    def border(self) -> frozenset[str | None]:
        return frozenset((self.source, self.sink))


def document_contracts(
    content: bytes, interconnection: Interconnection, source: str
) -> tuple[Contracts, list[str]]:
    """With notes on how the document was read. They have yet to be checked against the ties."""
    root, horizon = parse_document(content, source, tuple(_INTERVAL)), interconnection.horizon
    faults, notes, flows = code_faults(interconnection.regions, interconnection.ties), list[str](), []
    try:
        _check_holds_totals(root)
        start, end = interval_of(root, _INTERVAL[root.tag])
        length = timedelta(minutes=horizon.slot_minutes)
        if outside := [
            slot for slot, time in enumerate(horizon.times()) if not start <= time <= end - length
        ]:
            raise ValueError(
                f"it runs from {start.isoformat()} to {end.isoformat()}, which leaves out "
                f"{slot_ranges(outside)} of the horizon from {horizon.labels()[0]}"
            )
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    ids = Counter(text_of(series, "mRID") for series in root.iterfind("TimeSeries"))
    faults += [f"time series {id!r} is given {count} times" for id, count in ids.items() if count > 1]
    for series in root.iterfind("TimeSeries"):
        try:
            if flow := _flow(series, interconnection, notes):
                flows.append(flow)
        except ValueError as error:
            faults.append(f"time series {text_of(series, 'mRID')!r}: {error}")
    if flows and all(flow.is_increment for flow in flows):
        faults.append("it holds only intraday contracts: give the total ones (contract type A05)")
    if faults:
        raise InputError(f"{source}: {fault}" for fault in faults[:50])
    return _summed(flows, horizon.slots), [f"{source}: {note}" for note in dict.fromkeys(notes)]


def _check_holds_totals(root: Element) -> None:
    if (process := text_of(root, "process.processType")) in _CHANGES:
        raise ValueError(
            f"its process type {process} ({_CHANGES[process]}) holds only changes to an earlier schedule, "
            "and contracts are totals: give the day's whole position (A17 or A18)"
        )
    if root.tag == _PUBLICATION and (kind := text_of(root, "type")) not in _PUBLISHED_SCHEDULES:
        raise ValueError(f"its type {kind!r} is no commercial schedule ({' or '.join(_PUBLISHED_SCHEDULES)})")


def _flow(series: Element, interconnection: Interconnection, notes: list[str]) -> _Flow | None:
    business, codes = (
        text_of(series, "businessType"),
        [text_of(series, f"{s}_Domain.mRID") for s in ("out", "in")],
    )
    source, sink = (next((r.id for r in interconnection.regions if r.eic == code), None) for code in codes)
    is_position = business in _NET_POSITIONS
    if not is_position and (codes[0] == codes[1] or not all(codes)):
        notes.append("time series within one area are not used")
        return None
    if business not in (*_EXCHANGES, *_NET_POSITIONS):
        known = ", ".join((*_EXCHANGES, *_NET_POSITIONS))
        raise ValueError(f"its business type {business!r} is no exchange or net position ({known})")
    if source == sink if is_position else None in (source, sink):
        unknown = [code for code, region in zip(codes, (source, sink), strict=True) if code and not region]
        raise ValueError(
            f"no region has the EIC {' or '.join(unknown)}; give each region its `eic`"
            if unknown
            else "a net position needs one area that it leaves or enters"
        )
    dc_tie = _dc_tie(series, interconnection, source, sink) if source and sink else None
    mw, is_covered = values_mw(series, interconnection.horizon, notes)
    if dc_tie and business == _DC_AS_RECEIVED:
        mw = mw / (1 - dc_tie.loss_factor)
    rank, contract = np.where(is_covered, _rank(series), -1), text_of(series, "contract_MarketAgreement.type")
    return _Flow(business, source, sink, dc_tie, mw, rank, contract in _INTRADAY_CONTRACTS)


def _rank(series: Element) -> int:
    """The netted total holds the operators' own exchanges too, and the total of trade only the market's."""
    if text_of(series, "businessType") == _NETTED_TOTAL:
        return 2
    is_total_contract = text_of(series, "contract_MarketAgreement.type") == _TOTAL_CONTRACT
    return int(is_total_contract or text_of(series, "businessType") == _TRADE_TOTAL)


def _dc_tie(series: Element, interconnection: Interconnection, source: str, sink: str) -> Tie | None:
    border = [tie for tie in interconnection.ties_of(source) if tie.neighbour_of(source) == sink]
    line, id = text_of(series, "connectingLine_RegisteredResource.mRID"), text_of(series, "mRID")
    for tie in border:
        if line in (tie.eic, short_id(tie.id).strip()) or id in (
            short_id(tie.id, way).strip() for way in (":forward", ":reverse")
        ):
            return tie if tie.kind == "dc" else None
    dc_ties = [tie for tie in border if tie.kind == "dc"]
    is_dc = text_of(series, "objectAggregation") == DC_LINK
    is_dc |= text_of(series, "businessType") in (_DC_AS_RECEIVED, _DC_AS_SENT)
    between = f"between regions {source} and {sink}"
    if line and dc_ties and (len(border) > 1 or dc_ties[0].eic) and (is_dc or not _is_ac(series)):
        raise ValueError(f"no tie {between} has the EIC or the name {line}; give that tie its `eic`")
    if not is_dc and (not border or dc_ties != border):
        return None
    if len(dc_ties) == 1:
        return dc_ties[0]
    if not is_dc and _rank(series):
        return None
    raise ValueError(f"there are {len(dc_ties)} DC ties {between}, and it names none of them as its line")


def _is_ac(series: Element) -> bool:
    return text_of(series, "objectAggregation") == "A10"


def _summed(flows: list[_Flow], slots: int) -> Contracts:
    """Nothing counts twice: a net position stands for a region's borders, and a total for their details."""
    sent = {flow.dc_tie for flow in flows if flow.business == _DC_AS_SENT}
    flows = [flow for flow in flows if flow.business != _DC_AS_RECEIVED or flow.dc_tie not in sent]
    highest = defaultdict[object, Floats](lambda: np.zeros(slots))  # by border, and by DC tie
    for flow in flows:
        for key in (flow.border, flow.dc_tie):
            highest[key] = np.maximum(highest[key], flow.rank)
    positioned = {end for flow in flows if None in flow.border for end in flow.border}
    net_export_mw, dc_flow_mw = (defaultdict[str, Floats](lambda: np.zeros(slots)) for _ in range(2))
    for flow in flows:
        if flow.dc_tie and flow.source:
            counted_mw = np.where(flow.rank == highest[flow.dc_tie], flow.mw, 0.0)
            dc_flow_mw[flow.dc_tie.id] += flow.dc_tie.export_sign(flow.source) * counted_mw
        for region, sign in ((flow.source, 1), (flow.sink, -1)):
            if region and (None in flow.border or region not in positioned):
                net_export_mw[region] += sign * np.where(flow.rank == highest[flow.border], flow.mw, 0.0)
    return Contracts.of(net_export_mw, dc_flow_mw)


def values_mw(series: Element, horizon: Horizon, notes: list[str]) -> tuple[Floats, Mask]:
    """The mean in each slot, which is zero outside the series' periods, and the slots that those touch."""
    unit = "".join(text_of(series, tag) for tag in _UNIT_TAGS)
    if unit not in _MW_PER_UNIT | _MWH_PER_UNIT:
        raise ValueError(f"its unit {unit!r} is none of {', '.join(_MW_PER_UNIT | _MWH_PER_UNIT)}")
    curve = text_of(series, "curveType") or FIXED_SIZE_BLOCKS
    if curve not in (FIXED_SIZE_BLOCKS, _VARIABLE_SIZE_BLOCKS):
        raise ValueError(f"its curve type {curve!r} is neither A01 nor A03, the two that are made of blocks")
    edges_hours = np.arange(horizon.slots + 1) * horizon.slot_hours
    energy_mwh, taken = np.zeros(horizon.slots), list[tuple[datetime, datetime]]()
    is_covered = np.zeros(horizon.slots, bool)
    for period in series.iterfind("Period"):
        (start, end), step = interval_of(period, "timeInterval"), _resolution(text_of(period, "resolution"))
        if any(start < other_end and other_start < end for other_start, other_end in taken):
            raise ValueError(f"two of its periods overlap at {start.isoformat()}")
        if (end - start) % step:
            raise ValueError(f"its period from {start.isoformat()} is no whole number of steps")
        taken.append((start, end))
        count, step_hours = (end - start) // step, step / timedelta(hours=1)
        position, quantity = _points(period, count, curve)
        mw = quantity * (_MW_PER_UNIT.get(unit) or _MWH_PER_UNIT[unit] / step_hours)
        hours = (start - horizon.start) / timedelta(hours=1) + np.append(position - 1, count) * step_hours
        is_covered |= np.diff(np.clip(edges_hours, hours[0], hours[-1])) > 1e-9
        # Each block's share of each slot, rather than a difference of running sums, keeps every digit.
        for first, last, block_mw in zip(hours[:-1], hours[1:], mw, strict=True):
            energy_mwh += block_mw * np.diff(np.clip(edges_hours, first, last))
        if step_hours < horizon.slot_hours and np.ptp(mw):
            notes.append("its steps are shorter than the horizon's slots, so each slot has their mean")
    if not taken:
        raise ValueError("it has no period")
    return energy_mwh / horizon.slot_hours, is_covered


def _points(period: Element, count: int, curve: str) -> tuple[Floats, Floats]:
    """The positions in order, and their quantities."""
    points: dict[int, float] = {}
    for point in period.iterfind("Point"):
        position, quantity = text_of(point, "position"), text_of(point, "quantity")
        if not re.fullmatch(r"\d{1,9}", position) or not 1 <= int(position) <= count:
            raise ValueError(f"position {position!r} is not one of the period's {count}")
        if int(position) in points:
            raise ValueError(f"position {position} is given twice")
        value = (
            float(quantity) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", quantity) else math.inf
        )
        if abs(value) > MAX_QUANTITY:
            raise ValueError(f"position {position}: the quantity {quantity!r} is no usable number")
        points[int(position)] = value
    needed = count if curve == FIXED_SIZE_BLOCKS else 1
    if missing := next((position for position in range(1, needed + 1) if position not in points), None):
        raise ValueError(f"position {missing} of {count} is missing")
    positions, quantities = np.array(sorted(points.items())).T
    return positions, quantities


def interval_of(parent: Element, tag: str) -> tuple[datetime, datetime]:
    texts = [text_of(parent, f"{tag}/{edge}") for edge in ("start", "end")]
    try:
        start, end = map(datetime.fromisoformat, texts)
        if start.tzinfo and end.tzinfo and start < end:
            return start, end
    except ValueError:
        pass
    raise ValueError(
        f"{tag} needs a start and a later end, such as 2030-01-31T23:00Z, not {' and '.join(texts)!r}"
    )


def _resolution(text: str) -> timedelta:
    found = re.fullmatch(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,6})M)?(?:(\d{1,7})S)?)?", text)
    days, hours, minutes, seconds = map(int, found.groups("0")) if found else (0, 0, 0, 0)
    if not (step := timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)):
        raise ValueError(f"its resolution {text!r} is no duration such as PT15M")
    return step
