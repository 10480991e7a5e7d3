"""Reads one date and time in any usual spelling."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from tieline.shared.tables.cells import Cell
from tieline.shared.tables.time.zones import abbreviated, zone_named

_MONTHS = [
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
_CLOCK = re.compile(
    r"(?:^|(?<=[ t_,]))(?P<ending>he ?)?(?P<hour>\d\d?)(?P<mark>[ab](?=:))?"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?(?:[ap]\.? ?m|uhr)\b)|(?(ending)|(?!)))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)? ?(?P<tail>(?:[^\d:].*)?)$"
)
# What marks the hour that comes twice: True for its second passing.
MARKS = {"a": False, "b": True, "x": True, "r": True, "*": True, "dst": True}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_INTERVAL = re.compile(r" (?:[-–—~]|to|bis) (?=\d.*:)|(?<=\d)[–—~](?=\d.*:)|(?<=[z\d])/(?=\d{4}-\d\d-\d\dt)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
DAY = timedelta(days=1)


class Stamp(NamedTuple):
    """What one cell says."""

    day: date | None
    clock: timedelta | None  # since midnight, and 24:00 at most
    zone: str = ""  # as named, in lower case
    repeated: bool | None = None
    ending: bool = False  # the cell itself says so, as "HE 14" does


def plain(cell: Cell) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).lower().replace("−", "-").split())


def interval_ends(text: str) -> list[str]:
    """Both ends of an interval, or else the text alone."""
    ends = _INTERVAL.split(text, maxsplit=1)
    return ends if ":" in ends[0] else [text.replace(" - ", " ")]


def could_be_month_first(text: str) -> bool:
    return bool(re.match(r"\D*\d\d?[-/ ]\d\d?[-/ ]", text))


def moment(cell: Cell, day_first: bool) -> datetime:
    """Aware only if the cell gives its zone. Of an interval, the start. Raises ValueError."""
    read = stamp(interval_ends(plain(cell))[0], day_first)
    if not read.day:
        raise ValueError
    wall = midnight(read.day) + (read.clock or timedelta())
    return wall.replace(tzinfo=zone_named(read.zone, None)) if read.zone else wall


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day)


def stamp(text: str, day_first: bool) -> Stamp:
    """`text` is `plain`. Raises ValueError."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _split(_SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    if re.fullmatch(r"1\d{9}(000)?(\.0)?", text):
        return _split(datetime.fromtimestamp(int(text[:10]), UTC).replace(tzinfo=None), "utc")
    if compact := re.fullmatch(r"(\d{8})(?:[t ]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d{4})?)?(?:\.0)?", text):
        day, hour, minute, second, zone = compact.groups("")
        text = f"{day} {hour}:{minute or '00'}:{second or '00'}{zone}" if hour else day
    if text == "1900-01-01t00:00:00":  # how a workbook stores 24:00
        return Stamp(None, DAY)
    text = re.sub(r"(?<=[./-]\d{4} )(\d\d?)\.(\d\d)(?:\.00)?$", r"\1:\2", abbreviated(text))
    text = re.sub(r"^(\d+[-/.]\d+[-/.]\d+[ t]\d\d?)$", r"\1:00", text)
    if not (clock := _CLOCK.search(text)):
        return Stamp(_day(text.strip(" t_,"), day_first), None)
    day_text = re.sub(r"(?<![a-z])t$", "", text[: clock.start()]).strip(" _,")
    tail = clock["tail"].removeprefix("(").removeprefix("[").rstrip(")]")
    return Stamp(
        _day(day_text, day_first) if day_text else None,
        _since_midnight(clock),
        "" if tail in MARKS else tail,
        MARKS.get(clock["mark"] or tail),
        bool(clock["ending"]),
    )


def _split(wall: datetime, zone: str = "") -> Stamp:
    return Stamp(wall.date(), wall - midnight(wall), zone)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = round(float((clock["second"] or "0").replace(",", ".")))
    since = timedelta(hours=hour, minutes=minute, seconds=seconds)
    if seconds > 60 or minute > 59 or since > DAY:
        raise ValueError
    return since


@lru_cache(maxsize=1024)
def _day(text: str, day_first: bool) -> date:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日년월일]| de ", " ", _WEEKDAY.sub("", text))
    if re.fullmatch(r"\d{8}", text):
        return date.fromisoformat(text)
    if re.fullmatch(r"\d{5}", text):
        return (_SPREADSHEET_EPOCH + timedelta(days=int(text))).date()
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) != 3 or re.search(r"[^\w ,./-]", text):
        raise ValueError
    words = [part for part in parts if not part.isdecimal()]
    if words:
        months = [
            n for n, names in enumerate(_MONTHS, 1) if len(words[0]) > 2 and f" {words[0]}" in f" {names}"
        ]
        if len(words) > 1 or len(months) != 1:
            raise ValueError
        first, last = (part for part in parts if part.isdecimal())
        year, month, day = (first, months[0], last) if len(first) == 4 else (last, months[0], first)
    elif len(parts[0]) == 4:
        year, month, day = parts[0], int(parts[1]), parts[2]
    elif day_first or "." in text:  # nobody writes month.day.year
        year, month, day = parts[2], int(parts[1]), parts[0]
    else:
        year, month, day = parts[2], int(parts[0]), parts[1]
    if len(year) not in (2, 4) or not 1900 <= (full_year := int(year) + 2000 * (len(year) == 2)) <= 9000:
        raise ValueError
    return date(full_year, month, int(day))
