"""Matches a name as someone typed it to the equipment or region that it means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from tieline.shared.files import did_you_mean

_INVISIBLE = re.compile(r"[\u200b\ufeff\u00ad]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\u00a0\u202f]+")
_UNIT_SUFFIX = re.compile(r"\s*(\(mw\)|\[mw\]|[ _/]mw)$")
_GARBLED = (
    '; if the name looks garbled, save the file as UTF-8, or name its code page, as encoding = "cp1251"'
)


def clean(name: object) -> str:
    """One line of composed text. A whole number loses the ".0" that a spreadsheet gives it."""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return _CONTROL.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", str(name)))).strip()


def loose(name: str) -> str:
    """The same for spellings that differ only in case, spacing, width or a trailing ".0"."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    if re.fullmatch(r"\d(\.\d+)?e\+\d\d?", key):  # a number in a spreadsheet's scientific format
        return clean(float(key))
    return re.sub(r"^0*(\d+)[.,]0+$|^0+(\d+)$", r"\1\2", key)


def ids_by_name(equipment: Collection[Any]) -> dict[str, str]:
    """Aliases for buses or branches: each name that only one of them has."""
    count = Counter(item.name for item in equipment)
    return {item.name: item.id for item in equipment if item.name and count[item.name] == 1}


class Names:
    """An exact name wins, then an alias, then a loose spelling that fits only one."""

    def __init__(self, kind: str, names: Iterable[str], aliases: Mapping[str, str] | None = None) -> None:
        self.kind = kind
        self._exact = {**(aliases or {}), **{name: name for name in names}}

    @cached_property
    def _loose(self) -> dict[str, set[str]]:
        meanings: dict[str, set[str]] = {}
        for spelling, name in self._exact.items():
            meanings.setdefault(loose(spelling), set()).add(name)
        return meanings

    def find(self, typed: object) -> str | None:
        text = clean(typed)
        for spelling in (text.removeprefix("'"), text):  # the apostrophe marks text in a spreadsheet
            if spelling in self._exact:
                return self._exact[spelling]
        key = loose(text)
        bare = _UNIT_SUFFIX.sub("", key)
        words = "region|area|zone" if self.kind == "region" else self.kind
        for spelling in (key, bare, re.sub(rf"^({words})[ _-]?", "", bare)):
            if len(meanings := self._loose.get(spelling, ())) == 1:
                return next(iter(meanings))
        return None

    def unknown(self, typed: object) -> str:
        """Why `find` found nothing."""
        text = clean(typed)
        hint = did_you_mean(text, self._exact) if len(self._exact) < 5_000 and not text.isdecimal() else ""
        if not hint and 0 < len(known := dict.fromkeys(self._exact.values())) <= 8:
            hint = f"; the choices are {', '.join(known)}"
        if not text.isascii() and not hint.endswith("?"):
            hint += _GARBLED
        return f"unknown {self.kind} {text!r}{hint}"
