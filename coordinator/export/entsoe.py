"""A schedule as an ENTSO-E Schedule_MarketDocument (IEC 62325-451-2, version 5.2)."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pydantic import Field

from tieline.coordinator.export.schedule import ScheduledTie, ScheduleFile
from tieline.shared.errors import InputError
from tieline.shared.interconnection import Horizon
from tieline.shared.spreadsheet import DECIMALS
from tieline.shared.wire import Message, digest

NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
MAX_ID_LENGTH = 60

# From ENTSO-E's code lists.
_CROSS_BORDER_SCHEDULE = "A30"
_PROCESS = {"day-ahead": "A01", "intraday": "A18"}
_DETAIL = "A01"
_SYSTEM_OPERATOR = "A04"
_EXTERNAL_TRADE_WITHOUT_EXPLICIT_CAPACITY = "A06"
_ACTIVE_POWER = "8716867000016"
_TIE_LINE = "A07"
_MEGAWATT = "MAW"
_FIXED_SIZE_BLOCKS = "A01"
_EIC = "A01"

Eic = Annotated[str, Field(pattern=r"^[0-9A-Z-]{16}$")]


class Header(Message):
    """What a document says beyond the schedule."""

    domain: Eic | None = None  # None: the first region's code
    sender: Eic | None = None  # None: the domain's code
    receiver: Eic | None = None
    process: Literal["day-ahead", "intraday"] = "day-ahead"
    revision: int = Field(default=1, ge=1, le=999)


def market_document_faults(schedule: ScheduleFile) -> list[str]:
    """Why the format cannot hold this schedule; empty if it can."""
    horizon = schedule.horizon
    faults = [
        f"region {region.id} has no EIC code: give it an `eic` in the study or the interconnection file"
        for region in schedule.regions
        if not region.eic
    ]
    if horizon.slot_minutes % 1 or horizon.start.second or horizon.start.microsecond:
        faults.append("an ENTSO-E schedule needs slots that start and end on whole minutes")
    return faults


def market_document(schedule: ScheduleFile, header: Header, created: datetime) -> str:
    """The format has no negative quantities, so each tie has one time series for each direction."""
    if faults := market_document_faults(schedule):
        raise InputError(faults)
    eic = {region.id: str(region.eic) for region in schedule.regions}
    domain = header.domain or eic[schedule.regions[0].id]
    ties = [tie.id for tie in schedule.ties]
    document = Element("Schedule_MarketDocument", xmlns=NAMESPACE)
    # The flows stay out of the id: a later round of the same horizon is a revision of the same document.
    _add(document, "mRID", digest([domain, header.process, schedule.horizon.labels(), ties])[:32])
    _add(document, "revisionNumber", header.revision)
    _add(document, "type", _CROSS_BORDER_SCHEDULE)
    _add(document, "process.processType", _PROCESS[header.process])
    _add(document, "process.classificationType", _DETAIL)
    for side, code in (("sender", header.sender), ("receiver", header.receiver)):
        _add(document, f"{side}_MarketParticipant.mRID", code or domain, codingScheme=_EIC)
        _add(document, f"{side}_MarketParticipant.marketRole.type", _SYSTEM_OPERATOR)
    _add(document, "createdDateTime", f"{created.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    _add_interval(document, "schedule_Time_Period.timeInterval", schedule.horizon)
    _add(document, "domain.mRID", domain, codingScheme=_EIC)
    for tie in schedule.ties:
        for sign in (1, -1):
            document.append(_time_series(tie, sign, eic, schedule.horizon, header.revision))
    indent(document)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(document, encoding="unicode")}\n'


def _time_series(
    tie: ScheduledTie, sign: int, eic: dict[str, str], horizon: Horizon, version: int
) -> Element:
    source, sink = (tie.from_region, tie.to_region)[::sign]
    series = Element("TimeSeries")
    _add(series, "mRID", _series_id(tie.id, ":forward" if sign > 0 else ":reverse"))
    _add(series, "version", version)
    _add(series, "businessType", _EXTERNAL_TRADE_WITHOUT_EXPLICIT_CAPACITY)
    _add(series, "product", _ACTIVE_POWER)
    _add(series, "objectAggregation", _TIE_LINE)
    _add(series, "in_Domain.mRID", eic[sink], codingScheme=_EIC)
    _add(series, "out_Domain.mRID", eic[source], codingScheme=_EIC)
    _add(series, "measurement_Unit.name", _MEGAWATT)
    _add(series, "curveType", _FIXED_SIZE_BLOCKS)
    period = SubElement(series, "Period")
    _add_interval(period, "timeInterval", horizon)
    _add(period, "resolution", f"PT{horizon.slot_minutes:.0f}M")
    for position, flow_mw in enumerate(tie.flow_mw, 1):
        point = SubElement(period, "Point")
        _add(point, "position", position)
        _add(point, "quantity", f"{max(sign * flow_mw, 0.0):z.{DECIMALS}f}")
    return series


def _series_id(tie: str, direction: str) -> str:
    """A name that is too long, or that XML cannot hold, is cut and kept distinct by its digest."""
    room, name = MAX_ID_LENGTH - len(direction), re.sub("[\ufffe\uffff]", "", tie)
    if name != tie or len(name) > room:
        name = f"{name[: room - 9]}~{digest(tie)[:8]}"
    return name + direction


def _add_interval(parent: Element, tag: str, horizon: Horizon) -> None:
    interval = SubElement(parent, tag)
    end = horizon.start + timedelta(minutes=horizon.slot_minutes * horizon.slots)
    for name, time in (("start", horizon.start), ("end", end)):
        _add(interval, name, f"{time:%Y-%m-%dT%H:%MZ}")


def _add(parent: Element, tag: str, value: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(value)
