"""Times as an operator reads them: on the clock of the party's zone, with the zone named.

A process serves one party, so it has one zone. A study is no party's and has none: its times are spelled as
in its tables. Files, logs and messages between parties always hold UTC.
"""

from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Protocol
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_name: str | None = None


class Slots(Protocol):
    @property
    def start(self) -> datetime: ...

    @property
    def end(self) -> datetime: ...


def use_zone(name: str | None) -> None:
    """One that this machine's tables lack counts as UTC, which is then named as such."""
    global _name
    try:
        _name = name and ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        _name = "UTC"


def zone_name() -> str | None:
    return _name


def zone() -> tzinfo:
    return ZoneInfo(_name) if _name else UTC


def local(moment: datetime) -> str:
    """Such as 2030-10-26 11:45 CEST."""
    if _name is None:
        return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ" if moment.second else "%Y-%m-%dT%H:%MZ")
    return " ".join(_parts(moment))


def local_span(start: datetime, end: datetime, word: str = " to ") -> str:
    """It says only once what the ends share: 2030-10-26 13:00 to 15:00 CEST."""
    if _name is None:
        return f"{local(start)} to {local(end)}"
    (day, clock, name), (last_day, last_clock, last_name) = _parts(start), _parts(end)
    if last_clock == "00:00" and start < end and _parts(end - timedelta(seconds=1))[0] == day:
        last_day, last_clock = day, "24:00"
    first = f"{day} {clock}" if name == last_name else f"{day} {clock} {name}"
    last = last_clock if day == last_day else f"{last_day} {last_clock}"
    return f"{first}{word}{last} {last_name}"


def name_of(slots: Slots) -> str:
    """A horizon's name: its date if it is one whole day, and otherwise its times."""
    return _whole_day(slots) or local_span(slots.start, slots.end)


def as_typed(moment: datetime) -> str:
    """For a command to copy. The offset keeps it right when the clocks go back."""
    there = moment.astimezone(zone())
    return there.isoformat(timespec="seconds" if there.second else "minutes").replace("+00:00", "Z")


def typed_name_of(slots: Slots) -> str:
    """What `--horizon` takes for it."""
    return _whole_day(slots) or as_typed(slots.start)


def names_by_offset(around: datetime) -> dict[int, str]:
    """For a page, so that it names the zone as these sentences do. Offsets are in minutes."""
    moments = ((around + timedelta(weeks=weeks)).astimezone(zone()) for weeks in range(-26, 27))
    return {(each.utcoffset() or timedelta()) // timedelta(minutes=1): _parts(each)[2] for each in moments}


def _whole_day(slots: Slots) -> str | None:
    start, end = slots.start.astimezone(zone()), slots.end.astimezone(zone())
    is_day = start.time() == end.time() == time() and end.date() - start.date() == timedelta(days=1)
    return start.date().isoformat() if is_day else None


def _parts(moment: datetime) -> tuple[str, str, str]:
    there = moment.astimezone(zone())
    name = there.tzname() or "UTC"
    # Most zones have no letters of their own, and the tables give them as "+0545".
    name = f"UTC{name[:3]}{name[3:] and ':'}{name[3:]}" if name[0] in "+-" else name
    return there.date().isoformat(), there.strftime("%H:%M:%S" if there.second else "%H:%M"), name
