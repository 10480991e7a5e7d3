"""Tells the operator what an emergency leaves short, and what the help costs. Both stay with the region."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import lru_cache

from tieline.services.dispatch_results import shortfall_words
from tieline.services.server.store import RegionStore
from tieline.services.server.timeline.plans import Plans
from tieline.services.unit_dispatch import BySlot, UnitDispatch
from tieline.shared.ledger.money import money
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Sha256

KEPT_PLANS = 256


class Emergency:
    def __init__(self, store: RegionStore, region: str) -> None:
        self._store, self._region = store, region
        self.short_mw = lru_cache(maxsize=KEPT_PLANS)(self._read_short_mw)  # by the plan's dispatch

    def notices(self) -> list[Notice]:
        """Of slots that are not over."""
        now = clock.now()
        with self._store.transaction():
            ahead = Span(start=now, end=max(now, self._store.horizons.last_end() or now))
            return [*self._remaining(ahead), *self._help(ahead)]

    def _read_short_mw(self, dispatch: Sha256) -> BySlot:
        return self._store.bodies.read(UnitDispatch, dispatch).short_mw

    def _remaining(self, ahead: Span) -> Iterator[Notice]:
        by_need: dict[str, list[tuple[Span, float]]] = defaultdict(list)
        for piece in Plans(self._store).pieces(ahead.start, ahead.end):
            horizon = piece.layer.horizon
            for need, mw in self.short_mw(piece.layer.stored.dispatch).items():
                if mw[piece.slot]:
                    slot = Span(start=horizon.times()[piece.slot], end=piece.end)
                    by_need[need].append((slot, mw[piece.slot]))
        for need, slots in by_need.items():
            for span in _runs(slot for slot, _ in slots):
                most_mw = max(mw for slot, mw in slots if span.start <= slot.start < span.end)
                yield Notice(
                    code="short",
                    text=f"With the flows in force, the region is left {shortfall_words(need)}"
                    f" by up to {most_mw:,.2f} MW from {span}.",
                    advice="Take your own emergency measures. New data ask for more help by themselves.",
                    region=self._region,
                    span=span,
                    about=need,
                )

    def _help(self, ahead: Span) -> Iterator[Notice]:
        touching = self._store.ledger.entries_touching(ahead.start, ahead.end)
        entries = [each for each in touching if each.kind == "emergency" and each.end > ahead.start]
        net_cents = Counter[datetime]()
        for each in entries:
            net_cents[each.start] += each.amount_cents
        taken = [each for each in entries if net_cents[each.start] < 0]
        for span in _runs(taken):
            own = [each for each in taken if span.start <= each.start < span.end]
            cost = money(-sum(each.amount_cents for each in own), grouped=True)
            yield Notice(
                code="helped",
                text=f"The region gets {abs(sum(each.mwh for each in own)):,.2f} MWh of help from {span},"
                f" which costs {' '.join(filter(None, [cost, own[0].currency]))}.",
                advice="`tieline region ledger DIR` has each slot, as `emergency`.",
                region=self._region,
                span=span,
            )


def _runs(slots: Iterable[Span]) -> list[Span]:
    """Those that touch are joined."""
    runs: list[Span] = []
    for slot in sorted(slots, key=lambda each: each.start):
        if runs and slot.start <= runs[-1].end:
            runs[-1] = Span(start=runs[-1].start, end=max(runs[-1].end, slot.end))
        else:
            runs.append(Span(start=slot.start, end=slot.end))
    return runs
