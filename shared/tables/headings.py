"""What a heading or a title says about time. Each of a heading's words must be understood."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from tieline.shared.tables.time.zones import split_zones, zone_of_city

Edge = Literal["start", "end"]

_VOCABULARY = {
    "time": "time times timestamp stamp snapshot snapshots mtu zeit uhrzeit zeitstempel zeitpunkt zeitraum "
    "heure horodate horodatage hora ora tid tijd время 时间",
    "date": "date dt datum fecha дата 日期",
    "year": "year jahr",
    "month": "month monat",
    "day": "day tag",
    "hour": "hour hours hr stunde he hb",
    "minute": "minute minutes min",
    "period": "period slot interval intervals step t periode periodo intervall",
    "start": "start starts starting begin begins beginning from hb von anfang beginn début debut inicio",
    "end": "end ends ending ended to until he bis ende fin final fine fim eind einde slut slutt",
    "zone": "zone tz timezone zeitzone offset",
    "repeat": "dst repeated repeat duplicate",
    "length": "duration length resolution",
    "issued": "publish published evaluated generated created updated update changed posted issued",
    "weekday": "weekday week wochentag",
    "local": "local locale lokal ortszeit prevailing",
    "": "of the at in is last flag code oper opr operating operation delivery market mkt trade trading "
    "settlement forecast iso unix epoch number no id index de du",
}
_MEANINGS: dict[str, set[str]] = {}
for _meaning, _spellings in _VOCABULARY.items():
    for _word in _spellings.split():
        _MEANINGS.setdefault(_word, set()).add(_meaning)
_GLUED = "|".join(sorted((w for w in [*_MEANINGS, "utc", "gmt"] if len(w) > 2), key=len, reverse=True))
_GLUED_RUN = re.compile(rf"(?:{_GLUED}){{2,6}}")
# The first that a heading has is its role.
_ROLES = ("issued", "repeat", "zone", "length", "weekday", "hour", "minute", "time", "date", "day", "period")
_FORMAT = re.compile(
    r"\b(?:(?:[yja]{2,4}|m{1,3}|[dt]{1,2})[-/.]?){3}(?![a-z])|\bhh?(?:24)?:?mm(?::?ss)?\b|\biso ?8601\b"
)
_SPANS = {
    r"quarter[- ]?(?:of an )?hour\w*|viertelstund\w*": 15,
    r"half[- ]?(?:an )?hour\w*": 30,
    "hourly": 60,
}
_ENDING = re.compile(
    r"\b(?:hours?|intervals?|periods?|slots?|times?|timestamps?)[- _]?"
    r"(?:are |is )?(end(?:ing|ed)|beginning|starting)\b"
    r"(?!:? ?(?:on )?(?:\d|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec))"
    r"|\b(end|start|beginning)[- ]of[- ](?:the |each )?(?:\w+[- ])?(?:hour|interval|period|slot)"
)
_AEMO = ("settlementdate", "intervaldatetime")


@dataclass(frozen=True)
class TimeHeading:
    role: str  # one of _ROLES, year or month; empty if the heading is not about time
    edge: Edge | None = None
    zone: str = ""  # as named, in lower case
    local: bool = False
    minutes: float | None = None  # the length of a slot
    day_first: bool | None = None
    unknown: tuple[str, ...] = ()  # words that may qualify the time, and are not understood
    publisher: Literal["AEMO", "CAISO"] | None = None  # whose conventions this very heading implies


def time_role(heading: str) -> str | None:
    return time_heading(heading).role or None


@lru_cache(maxsize=4096)
def time_heading(heading: str) -> TimeHeading:
    text = unicodedata.normalize("NFKC", heading)
    if "/" not in text:
        text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text)
    text = text.lower().replace("h.e.", "he")
    text = re.sub(r"(?<=time)[ _(]+(eastern|central|mountain|pacific)\)?$", r" \1 time", text)
    text = re.sub(r"\((eastern|central|mountain|pacific)\)", r"(\1 time)", text)
    text = re.sub(r"(?<!utc)(?<!gmt)(?<=[a-z]) ?([+-]\d\d:\d\d)$", r" (\1)", text)
    zones, text = split_zones(text)
    formats = [found[0] for found in _FORMAT.finditer(text) if not found[0].isalpha() or len(found[0]) > 5]
    for spelling in formats:
        text = text.replace(spelling, " ")
    minutes, text = span_minutes(text)
    text = re.sub(r"[(\[]h[)\]]", " hour ", re.sub(r"[(\[]\d+ ?- ?\d+[)\]]", " ", text))
    for inside in re.findall(r"[(\[](.*?)[)\]]", text):
        if (
            inside.strip()
            and inside not in _MEANINGS
            and (zone := zone_of_city(inside.removesuffix(" time")))
        ):
            zones, text = [*zones, zone], text.replace(inside, " ")
    outside = _words(re.sub(r"[(\[].*[)\]]", " ", text))
    words = _words(text)
    zones += [word for word in words if word in ("utc", "gmt")]
    if len(words) == 2 and "time" in words and (city := next(filter(None, map(zone_of_city, words)), None)):
        zones, words, outside = [*zones, city], ["time"], ["time"]
    means = {meaning for word in words for meaning in _MEANINGS.get(word, ())}
    strange = [word for word in words if word not in _MEANINGS and word not in ("utc", "gmt")]
    if "dst" in words and "dst" not in outside and {"time", "date", "hour"} & means:
        means, strange = means - {"repeat"}, [*strange, "dst"]  # as in "time (no DST)"
    edges: list[Edge] = [edge for edge in ("start", "end") if edge in means]
    order = next((spelling[0] for spelling in formats if spelling[0] in "dtm"), None)
    said = TimeHeading(
        role=_role(means, outside, zones, bool(formats or minutes) and not strange),
        edge=edges[0] if len(edges) == 1 else None,
        zone=zones[0] if zones else "",
        local="local" in means or {"market", "time"} <= set(words),
        minutes=minutes,
        day_first=order != "m" if order else None,
        unknown=(*strange, *(zone for zone in zones if zone != zones[0])),
    )
    if any(word in strange for word in outside):
        # Only a first column is still read as the time, unless a word may be a zone or another edge.
        doubts = r"[a-z]{0,3}[sdp]?t|mid\w*|cent(re|er)\w*|standard|summer|winter|daylight"
        kept = [w for w in strange if w not in outside or (len(words) > 1 and re.fullmatch(doubts, w))]
        return replace(said, role="", unknown=tuple(kept))
    if "".join(words) in _AEMO:
        return replace(said, publisher="AEMO")
    return replace(said, edge="end", publisher="CAISO") if words == ["opr", "hr"] else said


def _words(text: str) -> list[str]:
    """With words that are written as one, such as INTERVALSTARTTIME, taken apart."""
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", text):
        words += _unglued(word) if word not in _MEANINGS and _GLUED_RUN.fullmatch(word) else [word]
    return words


def _unglued(word: str) -> list[str]:
    first = re.match(rf"(?:{_GLUED})(?=(?:{_GLUED})*$)", word)
    return [first[0], *_unglued(word[first.end() :])] if first else []


def _role(means: set[str], outside: list[str], zones: list[str], described: bool) -> str:
    if "zone" in means and set(outside) <= {"zone", "id", "code", "market", "mkt"}:
        return ""  # a load zone
    if "issued" in means and not (means & {"time", "date"} or {"at", "last"} & set(outside)):
        return ""  # as energy is generated
    if {"date", "time"} <= means or {"date", "hour"} <= means:
        means = means - {"hour", "minute"} | {"time"}
    if role := next((role for role in (*_ROLES, "year", "month") if role in means), None):
        return role
    alone = not outside and (described or zones[:1] in (["utc"], ["gmt"]))
    return "time" if alone or means & {"start", "end"} else ""


def span_minutes(text: str) -> tuple[float | None, str]:
    """The length of time that lower-case text names, and the text without it."""
    if found := re.search(
        r"(?<![^\W_])(?:pt)?(\d{1,4})[- ]?(min(?:ute[ns]?|s)?|m|h(?:ours?|r)?)(?![^\W_])", text
    ):
        return int(found[1]) * (60 if found[2][0] == "h" else 1), text.replace(found[0], " ")
    for words, minutes in _SPANS.items():
        if found := re.search(words, text):
            return minutes, text.replace(found[0], " ")
    return None, text


def edge_in_title(title: str) -> Edge | None:
    if not (found := _ENDING.search(title.lower())):
        return "end" if re.search(r"(\(|\bin |\bare )HE\b|(Intervall|Stunden|Perioden)ende", title) else None
    return "end" if (found[1] or found[2]).startswith("end") else "start"
