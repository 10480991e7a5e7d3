"""Flags a feed that has stopped, or that sends the same file again and again."""

import hashlib
from collections.abc import Iterator, Mapping
from datetime import timedelta

from tieline.services.inputs.day.table import Entry
from tieline.services.server.folders.dropped import KINDS
from tieline.services.server.store import RegionStore
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.local_time import local
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime import clock
from tieline.shared.tables.findings import listing

DAILY_HOURS = 26.0  # a daily file that is a little late, over a night in which the clocks go back
_FEED_OF = {"bus_load": "load", "unit_on": "commitment"}  # otherwise its kind


class Freshness:
    def __init__(self, store: RegionStore, hours: Mapping[str, float] | None, units: tuple[str, ...]) -> None:
        """A kind that `hours` names is also stale if it never comes. `units` are those in service."""
        if unknown := [kind for kind in hours or () if kind not in KINDS]:
            raise InputError(
                f"stale_hours: no file is of the kind {k!r}{did_you_mean(k, KINDS)}" for k in unknown
            )
        self._store, self._units, self._started = store, set(units), clock.now()
        self._is_expected = hours is not None
        given = dict.fromkeys(("load", "available"), DAILY_HOURS) if hours is None else hours
        self._hours = {_FEED_OF.get(kind, kind): limit for kind, limit in given.items()}

    def note(self, file: Entry, content: bytes) -> None:
        """Each unit's forecast has an age of its own, since wind and sun often come from different feeds.

        A list of outages or limits may well stay the same, but a forecast that does is no news.
        """
        feed = _FEED_OF.get(file.quantity, file.quantity)
        for name in file.values if feed == "available" else [""]:
            sha256 = hashlib.sha256(content).hexdigest()
            self._store.feeds.note(feed, name, sha256, repeat_is_news=feed not in ("load", "available"))

    def notices(self) -> Iterator[Notice]:
        for feed, hours in self._hours.items():
            last = {
                name: at
                for name, at in self._store.feeds.last_news(feed).items()
                if not name or name in self._units
            }
            if not last and self._is_expected:
                last = {"": self._started}
            cutoff = clock.now() - timedelta(hours=hours)
            if stale := {name: at for name, at in last.items() if at < cutoff}:
                whose = f" for {listing(stale)}" if any(stale) else ""
                yield Notice(
                    code="stale-data",
                    text=f"The inbox has had no new file of the kind {feed}{whose} since"
                    f" {local(min(stale.values()).replace(microsecond=0))}, so rounds use older data.",
                    advice="Check the system that writes it, and the inbox's folder rejected/.",
                    about=feed,
                )
