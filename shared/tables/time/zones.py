"""Time zones as tables name them: IANA names, offsets, abbreviations and names in words."""

import re
from collections.abc import Collection
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_OFFSET_HOURS: dict[str, float] = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "sast": 2, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "brt": -3},
    **{"adt": -3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
    **{"akdt": -8, "akst": -9, "hst": -10, "nzst": 12, "nzdt": 13},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11},
}
# Abbreviations with several meanings, of which `time_zone` picks the one near it.
_MEANINGS_HOURS: dict[str, tuple[float, ...]] = {
    **{"cst": (-6, 8, 9.5), "ist": (1, 2, 5.5), "bst": (1, 6), "ast": (-4, 3)},
    **{"est": (-5, 10), "edt": (-4, 11), "pst": (-8, 8)},
}
_NEAR_HOURS = 3
_OTHER_SEASON = {"cst": "cdt", "bst": "gmt", "ast": "adt"}  # beside which the first meaning holds
_PREVAILING = {
    name: zone
    for zone, names in {
        "America/New_York": "et ept est/edt edt/est",
        "America/Chicago": "ct cpt cst/cdt cdt/cst",
        "America/Denver": "mt mpt mst/mdt mdt/mst",
        "America/Los_Angeles": "pt ppt pst/pdt pdt/pst",
        "America/Halifax": "ast/adt",
        "Europe/London": "gmt/bst bst/gmt",
        "Europe/Lisbon": "wet/west",
        "Europe/Brussels": "cet/cest cest/cet mez/mesz",
        "Europe/Athens": "eet/eest",
        "Australia/Sydney": "aet aest/aedt",
        "Pacific/Auckland": "nzt nzst/nzdt",
    }.items()
    for name in names.split()
}
# Europe's winter names, which publishers also use for clocks that change.
LOOSELY_USED = {"cet": "cet/cest", "mez": "mez/mesz", "eet": "eet/eest", "wet": "wet/west"}
_IN_WORDS = {
    r"(central|eastern|western) european( summer)?( standard)? time": lambda m: (
        f"{m[1][0]}e{('s' if m[2] else '')}t"
    ),
    r"australian (eastern|central|western) (standard|daylight) time": lambda m: f"a{m[1][0]}{m[2][0]}t",
    r"(eastern|central|mountain|pacific)(?: (standard|daylight|prevailing))?(?: savings?)? time": (
        lambda m: f"{m[1][0]}{(m[2] or 'p')[0]}t"
    ),
    r"greenwich mean time|(coordinated )?universal time|zulu": lambda m: "utc",
    r"british summer time": lambda m: "utc+1",
    r"nem time": lambda m: "aest",
}
_WORDS = re.compile("time|zulu")
_NAMES = sorted({*_OFFSET_HOURS, *_MEANINGS_HOURS, *_PREVAILING} - {"z"}, key=lambda name: (-len(name), name))
_OFFSET = r"([+-])(\d\d?)(?::?([0-5]\d))?"
_MENTION = re.compile(
    rf"(?<![^\W_])(?:(?:utc|gmt) ?{_OFFSET}|{'|'.join(_NAMES)})(?![^\W_])|(?<=[(\[]){_OFFSET}(?=[)\]])"
)
_IANA = re.compile(r"[a-z]+/[\w/+-]+")


class ZoneError(ValueError):
    """Says why a name gives no zone."""


@cache
def _iana() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


def zone_of_city(text: str) -> str | None:
    city = "/" + text.strip().replace(" ", "_")
    return min((name for name in _iana() if name.endswith(city)), default=None)


def abbreviated(text: str) -> str:
    """Lower-case text, with each zone that is named in words given its abbreviation."""
    if _WORDS.search(text):
        for words, abbreviation in _IN_WORDS.items():
            text = re.sub(rf"\b(?:{words})\b", abbreviation, text)
    return text


def split_zones(text: str) -> tuple[list[str], str]:
    """The zones that lower-case text names, and the text without them."""
    names = [name for name in _IANA.findall(text) if name in _iana()]
    for name in names:
        text = text.replace(name, " ")
    text = abbreviated(re.sub(r" ?/ ?", "/", text.replace("−", "-")))
    text = re.sub(r"([a-z]{3,4})[ _-]([a-z]{3,4})", _as_pair, text)
    return names + [found[0] for found in _MENTION.finditer(text)], _MENTION.sub(" ", text)


def _as_pair(found: re.Match[str]) -> str:
    return pair if (pair := f"{found[1]}/{found[2]}") in _PREVAILING else found[0]


def zones_in_title(title: str) -> list[str]:
    """Leaves out the zone of a single time, as in "printed 09:30 UTC", and names that are also words."""
    text = re.sub(r"\d:\d\d(:\d\d)? ?([ap]m )?\(?[a-z]+", " ", title.lower())
    text = re.sub(r"\b(?<!/)(west|wet|[ecmp]t|ist|ast)\b(?!/)", " ", text)
    text = re.sub(r"\b(est|sast|hst)\b", lambda word: word[0] if word[0].upper() in title else "", text)
    return list(dict.fromkeys(split_zones(text)[0]))


def zone_named(name: str, setting: tzinfo | None, beside: Collection[str] = ()) -> tzinfo:
    """`name` is in lower case. `beside` holds the other names of its column."""
    if offset := re.fullmatch(rf"(?:[a-z]{{1,4}} ?)?{_OFFSET}(?: ?[(\[].*)?", name):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        if hours > (14 if offset[1] == "+" else 12):
            raise ZoneError(f"{name.upper()!r} is no offset from UTC")
        return _fixed(hours if offset[1] == "+" else -hours)
    if meanings := _MEANINGS_HOURS.get(name):
        if setting:
            own = (datetime(2020, 1, 1, tzinfo=setting).utcoffset() or timedelta()) / timedelta(hours=1)
            own = {"Europe/Dublin": 1}.get(str(setting), own)
            if abs((nearest := min(meanings, key=lambda hours: abs(hours - own))) - own) <= _NEAR_HOURS:
                return _fixed(nearest)
        if _OTHER_SEASON.get(name) in beside:
            return _fixed(meanings[0])
        if name not in _OFFSET_HOURS:
            raise ZoneError(f"{name.upper()} names several zones; set time_zone to the one that is meant")
    if name in _OFFSET_HOURS:
        return _fixed(_OFFSET_HOURS[name])
    if key := _PREVAILING.get(name) or _iana().get(name):
        return ZoneInfo(key)
    raise ZoneError(f"{name.upper()!r} is no time zone that is known here; write an offset such as +01:00")


def _fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours)) if hours else UTC


def is_skipped(wall: datetime, zone: tzinfo) -> bool:
    return _fold_shift(wall, zone) > timedelta()


def is_repeated(wall: datetime, zone: tzinfo) -> bool:
    return _fold_shift(wall, zone) < timedelta()


def is_summer(wall: datetime, zone: tzinfo) -> bool:
    """By offsets, since Ireland's rules call its winter the exception."""
    winter = min(_offset(datetime(wall.year, month, 1), zone) for month in (1, 7))
    return _offset(wall, zone) > winter


def _offset(wall: datetime, zone: tzinfo) -> timedelta:
    return zone.utcoffset(wall) or timedelta()


def _fold_shift(wall: datetime, zone: tzinfo) -> timedelta:
    return _offset(wall.replace(fold=1), zone) - _offset(wall, zone)
