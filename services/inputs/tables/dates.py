"""Reads one date and time in any usual spelling."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone

from tieline.services.inputs.tables.sheet import Cell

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
# Only abbreviations that mean one thing worldwide: CST, IST and BST do not.
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_OFFSET_HOURS |= {"eet": 2, "eest": 3, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_OFFSET_HOURS |= {"aest": 10, "aedt": 11, "jst": 9, "kst": 9}
_CLOCK = re.compile(
    r"(?:^|(?<=[ t_,]))(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?\(?(?P<zone>[a-z]{1,4})?\)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?\)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class EndOfDay(ValueError):
    """24:00, which shows that a table labels its slots by their ends."""


def moment(cell: Cell, day_first: bool, default_day: date | None = None) -> datetime:
    """Aware only if the cell gives its offset. Of an interval, the start. Raises ValueError."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).lower().replace("−", "-").split())
    text = re.split(r" [-–] (?=\d.*:)|(?<=[z\d])/(?=\d{4}-\d\d-\d\dt)", text)[0]
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
    if re.fullmatch(r"1\d{9}(000)?(\.0)?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC)
    if re.fullmatch(r"\d{8}([t ]?\d{4}(\d\d)?(z|[+-]\d{4})?)?(\.0)?", text):
        digits = text.removesuffix(".0").upper()
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:].lstrip('T ') or '00'}")
    clock = _CLOCK.search(text)
    day_text = (text[: clock.start()] if clock else text).strip(" t_,")
    day = default_day if default_day and clock and not day_text else _day(day_text, day_first)
    midnight = datetime(day.year, day.month, day.day)
    return _at(midnight, clock) if clock else midnight


def _at(midnight: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if (hour, minute) == (24, 0):
        raise EndOfDay
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = round(float((clock["second"] or "0").replace(",", ".")))
    if seconds > 60 or (clock["zone"] and clock["zone"] not in _OFFSET_HOURS):
        raise ValueError
    local = midnight.replace(hour=hour, minute=minute) + timedelta(seconds=seconds)
    if offset := re.fullmatch(r"([+-])(\d\d?):?(\d\d)?", clock["offset"] or ""):
        if offset[1] == "-" and int(offset[2]) > 12:
            raise ValueError
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return local.replace(tzinfo=timezone(shift if offset[1] == "+" else -shift))
    if clock["zone"]:
        return local.replace(tzinfo=timezone(timedelta(hours=_OFFSET_HOURS[clock["zone"]])))
    return local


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
