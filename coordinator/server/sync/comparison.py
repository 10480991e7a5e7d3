"""Tells a region of horizons and gates, compares its timeline with the coordinator's, and mends either."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from pydantic import ValidationError

from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.sync.recovery import Recovery
from tieline.shared.errors import TielineError
from tieline.shared.http.peers import Peers, run_calls
from tieline.shared.identity.seals import BETWEEN_ROUNDS
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Unreachable, region_party
from tieline.shared.messages.sync import (
    MAX_RECORDS,
    Announcement,
    Bulletin,
    Entry,
    Report,
    RoundRecord,
    Window,
)
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import warn
from tieline.shared.timeline.layers import span_of
from tieline.shared.timeline.records import round_record

BULLETIN_SECONDS = 15
RECORD_SECONDS = 120  # with offers in it
# Rounds are compared until both have passed. Catching up on what has run keeps the settlement whole.
SINCE_END = timedelta(days=7)
SINCE_DECISION = timedelta(days=7)
LAST_DECIDED = 200  # at most so many count by their decision alone, as those of a study or a rehearsal do
HELD_RANK = 2**52  # above every horizon's number: a reference that others have traded around binds the region


@dataclass(frozen=True)
class Compared:
    at: datetime
    after_number: int  # of the last round that had been decided by then
    report: Report
    differences: list[Entry]


class Comparison:
    def __init__(self, service: Service, store: CoordinatorStore) -> None:
        self._service, self._store = service, store
        self._recovery = Recovery(store, service.keyring.past_lookup)
        self.last: dict[str, Compared] = {}  # by region
        self._regions = lru_cache(maxsize=1_000)(self._read_regions)

    def compare(self, region: str, peers: Peers) -> bool:
        """True if that has given the coordinator a decision to deliver. Raises TielineError."""
        store, window = self._store, self._window()
        after_number = last.number if (last := store.rounds.last_decided()) else 0
        before = self.last.get(region)
        told = before.differences if before else []
        unread, missing, wanted = set[str](), list[str](), list[str]()
        tried: set[str] = set()
        has_told = False
        while True:
            report = self._send(region, peers, self._bulletin(region, window, unread, missing, wanted, told))
            tried |= {*unread, *missing, *wanted}
            for record in report.records:
                self._recover(region, record)
            with store.transaction():
                own = store.schedules.entries(region, window)
                under_way = {each.round for each in store.decisions.undelivered(region) if each.fault is None}
                held = {*(entry.round for entry in report.entries), *report.removed, *under_way, *tried}
                missing = [entry.round for entry in own if entry.round not in held][:MAX_RECORDS]
                wanted = [each for each in self._recovery.wanted(region, report) if each not in tried][
                    :MAX_RECORDS
                ]
            if (unread := set(report.unread) - tried) or missing or wanted:
                continue
            found = differences(
                *([e for e in side if e.round not in under_way] for side in (own, report.entries))
            )
            if found == told or has_told:
                break
            told, has_told = found, True
        self.last[region] = Compared(clock.now(), after_number, report, found)
        with store.transaction():
            return self._recovery.end_doubts({name: each.report for name, each in list(self.last.items())})

    def _window(self) -> Window:
        since_number = int(1_000 * (time.time() - SINCE_DECISION.total_seconds()))
        since_number = max(since_number, self._store.schedules.number_from_last(LAST_DECIDED))
        return Window(since=clock.now() - SINCE_END, since_number=since_number)

    def _recover(self, region: str, record: RoundRecord) -> None:
        try:
            with self._store.transaction():
                self._recovery.take(region, record)
        except TielineError as error:
            return warn("record refused", round=record.round, region=region, error=error)
        self._service.tell(self._service.hooks.on_change, span_of(record.interconnection.horizon))

    def _bulletin(
        self,
        region: str,
        window: Window,
        unread: set[str],
        missing: list[str],
        wanted: list[str],
        told: list[Entry],
    ) -> Bulletin:
        store, timetable = self._store, self._service.timetable()
        with store.transaction():
            return Bulletin(
                window=window,
                horizons=self._announcements(region, unread),
                time_zone=timetable.time_zone,
                gates=timetable.gates,
                records=[
                    round_record(store, each, region, store.decisions.message(each, region))
                    for each in missing
                ],
                wanted=wanted,
                differences=told,
            )

    def _announcements(self, region: str, unread: set[str]) -> list[Announcement]:
        """Of the horizons that it has a part in."""
        store, announced = self._store, []
        held = store.horizons.references_held_for(region)
        for each in store.horizons.open():
            if region in self._regions(each.interconnection):
                announced.append(
                    Announcement(
                        horizon=each.id,
                        interconnection_digest=each.interconnection_digest,
                        number=HELD_RANK + held[each.id] if each.id in held else each.number or each.added,
                        part_of=each.part_of,
                        interconnection=store.interconnection(each) if each.id in unread else None,
                    )
                )
        return announced

    def _read_regions(self, sha256: str) -> list[str]:
        return self._store.bodies.read(Interconnection, sha256).region_ids

    def _send(self, region: str, peers: Peers, bulletin: Bulletin) -> Report:
        seconds = RECORD_SECONDS if bulletin.records or bulletin.wanted else BULLETIN_SECONDS
        call = run_calls(peers.call(region_party(region), "bulletin", BETWEEN_ROUNDS, bulletin, seconds))
        try:
            return Report.model_validate_json(call.content)
        except ValidationError:
            raise Unreachable("its report is malformed") from None


def differences(own: Sequence[Entry], theirs: Sequence[Entry]) -> list[Entry]:
    """The entries that are in force at some moment on one side, and not then on the other."""
    if set(own) == set(theirs):
        return []
    found: dict[Entry, None] = {}
    for start, _ in pairwise(sorted({edge for each in (*own, *theirs) for edge in (each.start, each.end)})):
        tops = [
            max(
                (each for each in side if each.start <= start < each.end),
                key=lambda each: each.number,
                default=None,
            )
            for side in (own, theirs)
        ]
        if tops[0] != tops[1]:
            found[max(filter(None, tops), key=lambda each: each.number)] = None
    return list(found)
