"""A schedule as an ENTSO-E Schedule_MarketDocument (IEC 62325-451-2, version 5.2)."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pydantic import AfterValidator, Field

from tieline.coordinator.export.schedule import ScheduledTie, ScheduleFile
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Eic, Horizon
from tieline.shared.messages.wire import MAX_SLOTS, Message, digest
from tieline.shared.spreadsheet import DECIMALS
from tieline.shared.ties.eic import code_fault, code_faults
from tieline.shared.ties.schedule_document import (
    DC_LINK,
    FIXED_SIZE_BLOCKS,
    MAX_ID_LENGTH,
    ROOT,
    interval_of,
    parse_document,
    short_id,
    text_of,
    values_mw,
)

NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
MAX_REVISION = 999

# From ENTSO-E's code lists.
_CROSS_BORDER_SCHEDULE = "A30"
_PROCESS = {"day-ahead": "A01", "intraday": "A18"}  # the second is the day's total, and no increment
_DETAIL = "A01"
_SYSTEM_OPERATOR = "A04"
_EXTERNAL_TRADE_WITHOUT_EXPLICIT_CAPACITY = "A06"
_ACTIVE_POWER = "8716867000016"
_TIE_LINE = "A07"
_MEGAWATT = "MAW"
_EIC, _GRID_MODEL = "A01", "A02"  # coding schemes


def _checked(code: str) -> str:
    if fault := code_fault(code):
        raise ValueError(fault)
    return code


CheckedEic = Annotated[Eic, AfterValidator(_checked)]


class Header(Message):
    """What a document says beyond the schedule."""

    domain: CheckedEic | None = None  # None: the first region's code
    sender: CheckedEic | None = None  # None: the domain's code
    receiver: CheckedEic | None = None
    process: Literal["day-ahead", "intraday"] | None = None  # None: the schedule's own
    # With neither, each schedule is revision 1 of a document of its own.
    revision: int | None = Field(default=None, ge=1, le=MAX_REVISION)
    id: str | None = Field(default=None, pattern=rf"^[ -~]{{1,{MAX_ID_LENGTH}}}$")


def succeeding(content: bytes, source: str, schedule: ScheduleFile) -> tuple[ScheduleFile, dict[str, object]]:
    """The schedule and the header of the revision that replaces an earlier document."""
    root = parse_document(content, source)
    try:
        whole = _within(root, schedule)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    revision = text_of(root, "revisionNumber")
    if not (revision.isdecimal() and len(revision) <= 3 and int(revision) < MAX_REVISION):
        raise InputError(f"{source}: no revision can follow {revision!r}")
    was_intraday = text_of(root, "process.processType") == _PROCESS["intraday"]
    parties = {side: text_of(root, f"{side}_MarketParticipant.mRID") for side in ("sender", "receiver")}
    header = {
        "id": text_of(root, "mRID"),
        "revision": int(revision) + 1,
        "domain": text_of(root, "domain.mRID"),
    }
    return whole, header | parties | ({"process": "intraday"} if was_intraday else {})


def _within(earlier: Element, schedule: ScheduleFile) -> ScheduleFile:
    """A revision covers the same time, so around an intraday round's slots it repeats what was sent."""
    start, end = interval_of(earlier, "schedule_Time_Period.timeInterval")
    own, length = schedule.horizon, timedelta(minutes=schedule.horizon.slot_minutes)
    if (start, end) == (own.start, own.end):
        return schedule
    if start > own.start or end < own.end or (own.start - start) % length or (end - own.end) % length:
        raise ValueError(
            f"it runs from {start:%Y-%m-%dT%H:%MZ} to {end:%Y-%m-%dT%H:%MZ}, and the schedule from "
            f"{' to '.join(_interval(own))}; a revision must cover the same time, or whole slots of it"
        )
    if (slots := (end - start) // length) > MAX_SLOTS:
        raise ValueError(f"it covers more than {MAX_SLOTS:,} slots")
    horizon, first = (
        Horizon(start=start, slot_minutes=own.slot_minutes, slots=slots),
        (own.start - start) // length,
    )
    sent = {text_of(series, "mRID"): series for series in earlier.iterfind("TimeSeries")}
    ties = []
    for tie in schedule.ties:
        ids = [short_id(tie.id, way).strip() for way in (":forward", ":reverse")]
        if not all(id in sent for id in ids):
            raise ValueError(f"it has no series for tie {tie.id}, whose other slots a revision must repeat")
        forward_mw, reverse_mw = (values_mw(sent[id], horizon, [])[0] for id in ids)
        flow_mw = forward_mw - reverse_mw
        flow_mw[first : first + own.slots] = tie.flow_mw
        ties.append(tie.model_copy(update={"flow_mw": flow_mw.tolist()}))
    return schedule.model_copy(update={"horizon": horizon, "ties": ties, "process": "intraday"})


def market_document_faults(schedule: ScheduleFile) -> list[str]:
    """Why the format cannot hold this schedule; empty if it can."""
    horizon = schedule.horizon
    faults = [
        f"region {region.id} has no EIC code: give it an `eic` in the study or the interconnection file"
        for region in schedule.regions
        if not region.eic
    ]
    faults += code_faults(schedule.regions, schedule.ties)
    if horizon.slot_minutes % 1 or horizon.start.second or horizon.start.microsecond:
        faults.append("an ENTSO-E schedule needs slots that start and end on whole minutes")
    return faults


def market_document(schedule: ScheduleFile, header: Header, created: datetime) -> str:
    """The format has no negative quantities, so each tie has one time series for each direction."""
    if faults := market_document_faults(schedule):
        raise InputError(faults)
    eic = {region.id: str(region.eic) for region in schedule.regions}
    domain = header.domain or eic[schedule.regions[0].id]
    revision, process = header.revision or 1, header.process or schedule.process
    all_series = [
        _time_series(tie, sign, eic, schedule.horizon, revision) for tie in schedule.ties for sign in (1, -1)
    ]
    # A receiver rejects an id and revision that it has seen (reason A51). Whoever counts the revisions
    # gets one id for the horizon. Otherwise nothing is known of what was sent, so the content is in the id.
    subject: list[object] = [
        domain,
        "day-ahead",  # an intraday schedule is a revision of that document
        schedule.horizon.labels(),
        [tie.id for tie in schedule.ties],
    ]
    if header.revision is None:
        subject += [
            process,
            header.sender,
            header.receiver,
            [list(series.itertext()) for series in all_series],
        ]
    document = Element(ROOT, xmlns=NAMESPACE)
    _add(document, "mRID", header.id or digest(subject)[:32])
    _add(document, "revisionNumber", revision)
    _add(document, "type", _CROSS_BORDER_SCHEDULE)
    _add(document, "process.processType", _PROCESS[process])
    _add(document, "process.classificationType", _DETAIL)
    for side, code in (("sender", header.sender), ("receiver", header.receiver)):
        _add(document, f"{side}_MarketParticipant.mRID", code or domain, codingScheme=_EIC)
        _add(document, f"{side}_MarketParticipant.marketRole.type", _SYSTEM_OPERATOR)
    _add(document, "createdDateTime", f"{created.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    _add_interval(document, "schedule_Time_Period.timeInterval", schedule.horizon)
    _add(document, "domain.mRID", domain, codingScheme=_EIC)
    document.extend(all_series)
    indent(document)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(document, encoding="unicode")}\n'


def _time_series(
    tie: ScheduledTie, sign: int, eic: dict[str, str], horizon: Horizon, version: int
) -> Element:
    source, sink = (tie.from_region, tie.to_region)[::sign]
    series = Element("TimeSeries")
    _add(series, "mRID", short_id(tie.id, ":forward" if sign > 0 else ":reverse"))
    _add(series, "version", version)
    _add(series, "businessType", _EXTERNAL_TRADE_WITHOUT_EXPLICIT_CAPACITY)
    _add(series, "product", _ACTIVE_POWER)
    _add(series, "objectAggregation", DC_LINK if tie.kind == "dc" else _TIE_LINE)
    _add(series, "in_Domain.mRID", eic[sink], codingScheme=_EIC)
    _add(series, "out_Domain.mRID", eic[source], codingScheme=_EIC)
    line, scheme = (tie.eic, _EIC) if tie.eic else (short_id(tie.id), _GRID_MODEL)
    _add(series, "connectingLine_RegisteredResource.mRID", line, codingScheme=scheme)
    _add(series, "measurement_Unit.name", _MEGAWATT)
    _add(series, "curveType", FIXED_SIZE_BLOCKS)
    period = SubElement(series, "Period")
    _add_interval(period, "timeInterval", horizon)
    _add(period, "resolution", f"PT{horizon.slot_minutes:.0f}M")
    for position, flow_mw in enumerate(tie.flow_mw, 1):
        point = SubElement(period, "Point")
        _add(point, "position", position)
        _add(point, "quantity", f"{max(sign * flow_mw, 0.0):z.{DECIMALS}f}")
    return series


def _interval(horizon: Horizon) -> tuple[str, str]:
    return f"{horizon.start:%Y-%m-%dT%H:%MZ}", f"{horizon.end:%Y-%m-%dT%H:%MZ}"


def _add_interval(parent: Element, tag: str, horizon: Horizon) -> None:
    interval = SubElement(parent, tag)
    for name, time in zip(("start", "end"), _interval(horizon), strict=True):
        _add(interval, name, time)


def _add(parent: Element, tag: str, value: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(value)
