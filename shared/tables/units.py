"""The units that headings and titles name, and what turns them into MW or a price per MWh."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from tieline.shared.tables.headings import span_minutes

# A limit is a power that may be infinite, an energy a level in MWh, and a rate a ramp in MW a minute.
Holds = Literal["power", "limit", "energy", "rate", "price", "flag", "plain"]
_NEEDED = {
    "energy": "in MWh",
    "rate": "in MW/min",
    "price": "prices per MWh",
    "flag": "1 or 0",
    "plain": "bare",
}

_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_IN_WORDS = re.compile(
    r"\b(kilo|mega|giga|tera)watt(?:[- ]?(hours?|stunden?)|s)?|\b([кмг])вт(?:[·.* ]?(ч))?", re.I
)
_LATIN = str.maketrans("KКМГ", "kkMG")
CURRENCY = r"(?:us|au?|ca?|nz)?\$|[€£¥]|(?<![^\W_])(?:euros?|eur|usd|gbp|aud|cad|chf|nok|sek|dkk|pln|cny|jpy)"
_PER = r"(?: ?/ ?|[ _](?:per|pro|je|par|each)[ _])"
_UNIT = re.compile(
    rf"(?:(?:{CURRENCY}|(?<![^\W_])(?P<cents>ct|cents?|c|p)|¢){_PER}|(?<![^\W_])per[ _])"
    r"(?P<of>[km])wh(?![^\W_])"
    r"|(?<![^\W_])(?:(?P<prefix>[kmgt]|(?<=[(\[])|(?=wh))w(?P<energy>[ ·-]?h(?:rs?)?)?"
    rf"(?:{_PER}(?P<per>(?:\d+[- ]?|quarter[- ]?|half[- ]?)?[a-z]+))?"
    r"|(?:[km]va?r|[km]va|p\.u\.?|pu|per[ -]unit|percent|thousands?|[gt]j|mmbtu))(?![^\W_])|%",
    re.I,
)
_PERIOD_MINUTES = {
    "h": 60,
    "hr": 60,
    "hour": 60,
    "stunde": 60,
    "heure": 60,
    "d": 1440,
    "day": 1440,
    "tag": 1440,
}
_LONG_PERIODS = ("min", "minute", "s", "week", "month", "year", "a", "yr", "annum")


@dataclass(frozen=True)
class Unit:
    text: str
    kind: Literal["power", "energy", "price", "other"]
    factor: float = 1.0  # to MW, MWh, or a price per MWh
    minutes: float | None = None  # over which an energy is summed, if that is said

    def scale(self, holds: Holds, slot_minutes: float | None) -> float:
        """Raises ValueError, with the rest of a sentence about the unit."""
        if holds == "rate" and re.fullmatch(r"mw ?(/|per) ?min(ute)?", self.text, re.I):
            return 1.0
        if self.kind not in (("power", "energy") if holds in ("power", "limit") else (holds,)):
            raise ValueError(f"but the values must be {_NEEDED.get(holds, 'in MW')}")
        if self.kind != "energy" or holds == "energy":
            return self.factor
        if self.minutes and slot_minutes and self.minutes != slot_minutes:
            raise ValueError(f"but the slots last {slot_minutes:g} minutes")
        if not (minutes := self.minutes or slot_minutes):
            raise ValueError("but nothing gives the length of a slot; write the values in MW")
        return self.factor * 60 / minutes


def _with_symbols(text: str) -> str:
    def symbol(found: re.Match[str]) -> str:
        prefix = (found[1] or found[3])[0].upper().translate(_LATIN)
        return f"{prefix}W{('h' if found[2] or found[4] else '')}"

    text = re.sub(r"(?<=\bin )(W|[Ww]atts?)\b", "(W)", unicodedata.normalize("NFKC", text))
    return _IN_WORDS.sub(symbol, text)


def _unit(found: re.Match[str]) -> Unit:
    text = found[0]
    part = {name: (value or "").lower() for name, value in found.groupdict().items()}
    if part["of"]:
        cents = part["cents"] or text.startswith("¢")
        return Unit(text, "price", (0.01 if cents else 1.0) / _PREFIX[part["of"]])
    if found["prefix"] is None:
        return Unit(text, "other")
    factor, per = _PREFIX[part["prefix"]], part["per"]
    minutes = _PERIOD_MINUTES.get(per) or span_minutes(per)[0]
    if per in _LONG_PERIODS:
        return Unit(text, "other")
    if not found["energy"]:
        return Unit(text, "other" if minutes and "/" in text else "power", factor)
    return Unit(text, "power", factor) if minutes == 60 else Unit(text, "energy", factor, minutes)


def split_unit(heading: str) -> tuple[str, list[Unit]]:
    """A heading without its units, and those."""
    text = _with_symbols(heading)
    units = [_unit(found) for found in _UNIT.finditer(text)]
    bare = re.sub(r"[(\[]\s*(in\s*)?[)\]]|\bin\s*$", " ", _UNIT.sub(" ", text)) if units else text
    return " ".join(bare.split()).strip(" _/,"), units


def units_in_title(title: str) -> list[Unit]:
    """Leaves out amounts, as in "a plant of 500 kW". A multiple, as in "in 1000 MW", is no unit we read."""
    text, units = _with_symbols(title), []
    for found in _UNIT.finditer(text):
        before = text[: found.start()]
        if multiple := re.search(r"(\bin |[(\[x×] ?)(1[ ,.']?0+|'000) ?$", before, re.I):
            units.append(Unit(multiple[2] + " " + found[0], "other"))
        elif not re.search(r"\d ?$", before) or re.search(r"(19|20)\d\d $|\d[-/.]\d+[-/.]\d+ $", before):
            units.append(_unit(found))
    if not units and (energy := re.search(r"\benergy (per|in each|by) (.*)", text.lower())):
        minutes = span_minutes(energy[2])[0]
        if minutes or energy[2].startswith(("slot", "interval", "period")):
            units.append(Unit("energy", "energy", minutes=minutes))
    return units
