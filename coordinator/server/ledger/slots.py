"""Reads from the database what the ledger must agree with, slot by slot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from tieline.coordinator.ledger.slots import ByName, Slot
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.ledger import SlotPrices
from tieline.shared.ledger.entries import by_span
from tieline.shared.ledger.meters import mean_mw
from tieline.shared.ledger.terms import Terms, contracting
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Booked, Reading
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.storage.ledger import AT_A_TIME, ArchivedTerms
from tieline.shared.timeline.in_force import InForce, Standing
from tieline.shared.timeline.layers import gaps, pieces, slot_length

Interval = tuple[datetime, datetime]


@dataclass(frozen=True)
class HeldSlot:
    slot: Slot
    entries: list[Booked]  # that touch it
    is_exempt: bool  # from the rule on energy: it was settled before the ledger, or its contracts are lost
    is_frozen: bool  # its horizon was removed after it was operated, so nothing can be checked or booked
    is_partial: bool  # a restore has lost a round or some entries, which the regions may yet give back


class _Run(NamedTuple):
    span: Interval
    terms: Terms
    standing: Standing | None


class SlotReader:
    def __init__(self, store: CoordinatorStore) -> None:
        self._store, self._in_force = store, InForce(store, archived=True)
        self._terms = lru_cache(maxsize=16)(self._read_terms)

    def terms_of(self, stored: StoredHorizon | ArchivedTerms) -> Terms:
        is_part = self._store.slots.is_orphaned_part(stored.id)
        return self._terms(stored.interconnection, stored.number or 0, stored.live, is_part)

    def in_parts(
        self,
        start: datetime,
        end: datetime,
        now: datetime,
        beneath: Terms | None = None,
        is_final: bool = False,
    ) -> Iterator[list[HeldSlot]]:
        """As `read` gives them, a week at a time, so that no posting grows with the range."""
        low: datetime | None = start
        while low and low < end:
            high = min(low + AT_A_TIME, end)
            if slots := self.read(low, high, now, beneath=beneath, is_final=is_final):
                yield slots
            low = max(high, slots[-1].slot.end) if slots else self._store.ledger.next_announced(high)

    def read(
        self,
        start: datetime,
        end: datetime,
        now: datetime,
        on_top: Standing | None = None,
        beneath: Terms | None = None,
        is_final: bool = False,
    ) -> list[HeldSlot]:
        """The whole slots that touch a range, wherever a horizon was announced.

        `on_top` is a round that is about to come into force, and `beneath` a horizon that is being removed.
        """
        store = self._store
        with store.transaction():
            terms = self._announced(start, end) + ([beneath] if beneath else [])
            if not terms:
                return []
            wide = min(each.horizon.start for each in terms), max(each.horizon.end for each in terms)
            rounds = ([on_top] if on_top else []) + self._in_force.rounds(*wide)
            runs = [run for run in _runs(terms, rounds, *wide) if run.span[0] < end and run.span[1] > start]
            if not (spans := [run.span for run in runs]):
                return []
            touched = spans[0][0], spans[-1][1]
            entries = by_span(store.ledger.entries_touching(*touched), spans)
            readings = {key: by_span(own, spans) for key, own in store.ledger.readings(*touched).items()}
            prices, frozen = store.slots.prices(*touched), store.slots.frozen(*touched)
            kept = [
                (each.start, each.end, self._terms(each.interconnection, 0, True, False))
                for each in store.slots.begun_contracts(*touched)
            ]
            booked, in_force = store.ledger.rounds(*touched), {each.round for each in rounds}
            lost = [
                (b.start, b.end) for b in booked if b.round not in in_force and not store.was_removed(b.round)
            ]
        with_entries = {each.round for each in booked} | {on_top and on_top.round}
        migrated, found = [(each.start, each.end) for each in booked if each.migrated], []
        for number, (span, newest, standing) in enumerate(runs):
            covering = [each for each in rounds if each.horizon.start <= span[0] < each.horizon.end]
            contracts = next((own for low, high, own in kept if low <= span[0] < high), None) or contracting(
                terms, span[0], covering[-1].number if covering else None
            )
            has_begun, held = span[0] <= now, entries[number]
            own_readings = {key: own[number] for key, own in readings.items()}
            slot = Slot(
                *span,
                newest,
                contracts or newest,
                _flows_at(standing, span[0]),
                is_past=has_begun and (newest.is_live or is_final),
                round_price_per_mwh=_price_at(prices, span[0], held),
                readings_mw=_means(own_readings, span, newest.agreed),
            )
            is_partial = (
                bool(sum(each.amount_cents for each in held))
                or _overlaps(lost, span)
                or any(each.round not in with_entries for each in covering)
            )
            is_exempt = _overlaps(migrated, span) or contracts is None
            found.append(HeldSlot(slot, held, is_exempt, _overlaps(frozen, span), is_partial))
        return found

    def _announced(self, start: datetime, end: datetime) -> list[Terms]:
        """The newest first."""
        terms = [self.terms_of(each) for each in self._store.horizons.between(start, end)]
        terms += map(self.terms_of, self._store.ledger.archived_terms(start, end))
        return sorted(terms, key=lambda each: -each.number)

    def _read_terms(self, sha256: str, number: int, is_live: bool, is_part: bool) -> Terms:
        return Terms(self._store.bodies.read(Interconnection, sha256), number, is_live, is_part)


def _runs(
    terms: Sequence[Terms], rounds: Sequence[Standing], start: datetime, end: datetime
) -> Iterator[_Run]:
    """In order, the runs of time that lie in one slot of the newest terms and of the schedule in force."""
    for announced in pieces(terms, start, end):
        traded = pieces(rounds, announced.start, announced.end)
        parts: list[tuple[Interval, Standing | None]] = [
            ((each.start, each.end), each.layer) for each in traded
        ]
        parts += [(gap, None) for gap in gaps(traded, announced.start, announced.end)]
        for span, standing in sorted(parts, key=lambda part: part[0]):
            yield _Run(span, announced.layer, standing)


def _flows_at(standing: Standing | None, time: datetime) -> ByName:
    if standing is None:
        return {}
    slot = (time - standing.horizon.start) // slot_length(standing.horizon)
    return {tie: mw[slot] for tie, mw in standing.schedule.flow_mw.items()}


def _price_at(prices: Sequence[SlotPrices], time: datetime, held: Sequence[Booked]) -> float | None:
    """A round that was migrated or recovered has left only the prices of its entries."""
    for each in prices:
        slot = (time - each.start) // slot_length(each.horizon)
        if 0 <= slot < len(each.per_mwh) and each.per_mwh[slot] is not None:
            return each.per_mwh[slot]
    traded = [each for each in held if each.kind == "energy" and each.price is not None]
    last = [each for each in traded if each.number == max(other.number for other in traded)]
    return sum(abs(e.mwh) * (e.price or 0) for e in last) / sum(abs(e.mwh) for e in last) if last else None


def _means(
    readings: dict[tuple[str, str], list[Reading]], span: Interval, agreed: Interconnection
) -> dict[str, ByName]:
    """Only a tie's own two ends can read it."""
    found: dict[str, ByName] = {}
    for tie in agreed.ties:
        for region in (tie.from_region, tie.to_region):
            if (mw := mean_mw(readings.get((tie.id, region), ()), *span)) is not None:
                found.setdefault(tie.id, {})[region] = round(mw, 6)
    return found


def _overlaps(spans: Sequence[Interval], span: Interval) -> bool:
    return any(start < span[1] and end > span[0] for start, end in spans)
