"""Decides which of the inbox's files enter the day's table: none may spoil a day that was sound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tieline.services.inputs.day.table import Entry, Statement
from tieline.services.server.day.day import Day, begun_slots
from tieline.services.server.folders.dropped import check_slots
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import RegionHorizon
from tieline.shared.errors import InputError
from tieline.shared.runtime.logs import log
from tieline.shared.storage.faults import storage_fault


class Received(NamedTuple):
    at_ms: int
    file: str  # empty if it is not the inbox's
    statement: Statement


@dataclass
class Verdict:
    rejected: dict[str, list[str]] = field(default_factory=dict)  # each file's faults
    incomplete: list[tuple[RegionHorizon, list[str]]] = field(default_factory=list)  # with what each lacks
    waiting: set[str] = field(default_factory=set)  # the horizons that have no sound day yet


def as_inbox_statement(entry: Entry) -> Statement:
    return Statement(source="inbox", start=entry.start, end=entry.end, entries=[entry])


class Admission:
    def __init__(self, day: Day, store: RegionStore) -> None:
        self._day, self._store = day, store
        self._is_sound: dict[tuple[str, str], bool] = {}  # of the horizons that have met the older files

    def admit(self, wholes: Sequence[RegionHorizon], new: Mapping[str, Received]) -> Verdict:
        """A file enters for all horizons, or for none. One that is announced later judges the files anew."""
        verdict, count = Verdict(), -1
        while count < len(verdict.rejected):  # a rejection may undo what another horizon needed
            count, verdict.incomplete, verdict.waiting = len(verdict.rejected), [], set()
            judged = [(whole, self._judge(whole, new, verdict)) for whole in wholes]
        with self._store.transaction():
            before = [self._day.content(whole.horizon) for whole in wholes]
            for file in verdict.rejected:
                self._store.day.remove_file(file)
            for file in new.keys() - verdict.rejected:
                self._store.day.add_file(new[file].statement, file, new[file].at_ms)
            for (whole, own), content in zip(judged, before, strict=True):
                self._renew(whole, own, content)
        self._is_sound = {_key(whole): whole.id not in verdict.waiting for whole in wholes}
        return verdict

    def _renew(self, whole: RegionHorizon, own: Statement | None, content: str) -> None:
        """What the folder adds to a day is kept with it, since its tables may move on to the next."""
        store = self._store
        if (held := store.horizons.find(whole.id)) is None:
            return
        if own and own.entries and held.revision == whole.revision:
            store.day.add(own, whole.id)
        if self._day.content(whole.horizon) != content:
            store.horizons.put(store.interconnection(held), held.revision + 1)
            log("files used", horizon=whole.id)

    def _judge(self, whole: RegionHorizon, new: Mapping[str, Received], verdict: Verdict) -> Statement | None:
        """What the folder adds, if the files give a day. Those that spoil one go into the verdict."""
        horizon, is_sound = whole.horizon, self._is_sound.get(_key(whole))
        fresh = [
            e for e in new.values() if e.statement.start < horizon.end and horizon.start < e.statement.end
        ]
        if is_sound and not fresh:
            return None
        with self._store.transaction():
            agreed = self._store.interconnection(whole)
            stored = self._store.day.about(horizon)
            known = [
                Received(each.received, each.file or "", self._day.statement(each.body)) for each in stored
            ]
        doubted = [each for each in [*(known if is_sound is None else []), *fresh] if each.file]
        for each in doubted:
            try:
                check_slots(each.statement.entries[0], horizon)
            except InputError as error:
                verdict.rejected.setdefault(each.file, error.faults)
        files = [each.file for each in doubted if each.file not in verdict.rejected]
        everything = [
            e for e in sorted([*known, *fresh], key=lambda e: e[:2]) if e.file not in verdict.rejected
        ]
        if not any(each.file for each in everything):
            return None

        def without(left_out: Sequence[str]) -> Statement | list[str]:
            statements = [each.statement for each in everything if each.file not in left_out]
            try:
                return self._day.check(agreed, statements, begun_slots(whole, horizon))
            except InputError as error:
                if storage_fault(error):
                    raise
                return error.faults

        # Files go in together, since one may make sense only with another. Failing that, one by one.
        if isinstance(together := without([]), Statement):
            return together
        first = next(
            (i for i in reversed(range(len(files))) if isinstance(without(files[i:]), Statement)), None
        )
        if first is None:
            verdict.waiting.add(whole.id)
            if any(each.statement.entries[0].slot_minutes for each in everything if each.file):
                verdict.incomplete.append((whole, together))
            return None
        for i, file in enumerate(files[first:], first):
            if isinstance(faults := without([*verdict.rejected, *files[i + 1 :]]), list):
                verdict.rejected[file] = faults
        return None  # it is judged again, without those


def _key(whole: RegionHorizon) -> tuple[str, str]:
    return whole.id, whole.interconnection
