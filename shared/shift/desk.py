"""Answers a shift's questions from a party's database. It reads only the slots that are asked for.

No transaction spans an answer: wording a week of slots must not hold up a round.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, lru_cache

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Refusal
from tieline.shared.runtime import clock
from tieline.shared.shift.account import Account
from tieline.shared.shift.change import flows_before, forced_by_ties, tie_changes
from tieline.shared.shift.flows import TieLimits, net_export_mw
from tieline.shared.shift.views import Cause, RoundChange, Shift, SlotFlows, SlotReason, TieFlow
from tieline.shared.shift.why import NO_ROUND, SlotFacts, sentence
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.storage.store import Store
from tieline.shared.timeline.in_force import InForce, Standing
from tieline.shared.timeline.layers import MOMENT, pieces, slot_length

USUAL_RANGE = timedelta(days=1)
LONGEST_RANGE = timedelta(days=8)
ROUNDS_SEARCHED = 500  # of one horizon: a round for each five minutes of a day, with retries
ACCOUNTS_KEPT = 32
IN_SHADOW = "It ran in shadow mode: none of this is in force, and nothing is owed."


@dataclass(frozen=True)
class _Round:
    id: str
    horizon: Horizon


class Desk:
    def __init__(self, store: Store, region: str | None, account: Callable[[str], Account | None]) -> None:
        """`account` takes a decided round's id, and gives None if the party knows nothing of its slots."""
        self._store, self._region, self._in_force = store, region, InForce(store, region)
        # A name may come again after a removal or a restore, and is then another horizon's or decision's.
        self._account = lru_cache(ACCOUNTS_KEPT)(lambda round_id, *_: account(round_id))

    def reasons(self, start: datetime | None, end: datetime | None) -> list[SlotReason]:
        """For each slot that the range touches. By default, for the next day's worth."""
        now = clock.now()
        start = start or (None if end else self._next_slot_from(now)) or now
        end = end or start + USUAL_RANGE
        if not start < end <= start + LONGEST_RANGE:
            raise Refusal(
                422, "invalid", f"the end must lie after the start, by {LONGEST_RANGE.days} days at most"
            )
        return [reason for reason, _ in self._slots(start, end)]

    def shift(self) -> Shift:
        now = clock.now()
        present = self._flows_at(now)
        start = self._next_slot_from(present.end if present else now)
        following = self._flows_at(start) if start else None
        return Shift(now=now, present=present, following=following, last_round=self._last_change())

    def _next_slot_from(self, time: datetime) -> datetime | None:
        """That time if a horizon holds it, or else the start of the next."""
        coming = (each for each in self._store.horizons.not_over() if each.end > time)
        return min((max(each.start, time) for each in coming), default=None)

    def _flows_at(self, time: datetime) -> SlotFlows | None:
        for reason, ties in self._slots(time, time + MOMENT):
            ends = dict.fromkeys(end for tie in ties for end in (tie.from_region, tie.to_region))
            net_mw = {each: net_export_mw(ties, each) for each in ([self._region] if self._region else ends)}
            return SlotFlows(
                start=reason.start, end=reason.end, ties=ties, net_export_mw=net_mw, why=reason.text
            )
        return None

    def _slots(self, start: datetime, end: datetime) -> Iterator[tuple[SlotReason, list[TieFlow]]]:
        store = self._store
        wholes = store.horizons.between(start, end)
        rounds, held = list(self._rounds(wholes)), self._in_force.pieces(start, end)
        limits = cache(lambda id: TieLimits(store.interconnection(store.horizons.get(id)), self._region))
        accounts = cache(self._account_of)
        for piece in pieces(wholes, start, end):
            horizon, time = piece.layer.horizon, piece.start
            # Where a manual schedule begins within a slot, the slot goes by that.
            standing = next(
                (each for each in reversed(held) if each.start < piece.end and each.end > time), None
            )
            flow_mw = (
                {t: mw[standing.slot] for t, mw in standing.layer.schedule.flow_mw.items()}
                if standing
                else {}
            )
            ties = limits(piece.layer.id).flows(piece.slot, flow_mw)
            covering = (accounts(each.id) for each in rounds if each.horizon.start <= time < each.horizon.end)
            account, causes = next(filter(None, covering), None), [NO_ROUND]
            if standing and standing.layer.is_manual:
                causes = [
                    Cause(kind="manual", about=standing.layer.round, text="a manual schedule is in force")
                ]
            elif account:
                slot = (time - account.agreed.horizon.start) // slot_length(account.agreed.horizon)
                causes = SlotFacts(account, slot, ties, self._region).causes()
            first = horizon.start + piece.slot * slot_length(horizon)
            yield (
                SlotReason(
                    start=first,
                    end=first + slot_length(horizon),
                    round=account.round if account else None,
                    causes=causes,
                    text=sentence(causes, bool(account and account.agreed.shadow)),
                ),
                ties,
            )

    def _rounds(self, wholes: list[StoredHorizon]) -> Iterator[_Round]:
        """The decided ones, the last first."""
        for whole in wholes:
            for each in self._store.rounds.newest(whole.id, ROUNDS_SEARCHED):
                if each.outcome and (stored := self._store.horizons.find(each.horizon_id)):
                    yield _Round(each.id, stored.horizon)

    def _account_of(self, round_id: str) -> Account | None:
        return self._account(round_id, self._store.rounds.get(round_id).model_dump_json())

    def _last_change(self) -> RoundChange | None:
        last = self._store.rounds.last_decided()
        if not (last and (account := self._account_of(last.id))):
            return None
        agreed, horizon = account.agreed, account.agreed.horizon
        layers = self._in_force.rounds(horizon.start, horizon.end)
        changes, forced = [], []
        if own := next((each for each in layers if each.round == last.id), None):
            earlier = [each for each in layers if each.number < own.number]
            if reference := agreed.reference:
                earlier.append(Standing(horizon, last.horizon_id, lambda: reference))
            before = flows_before(own, earlier)
            changes, forced = tie_changes(own, before), list(forced_by_ties(agreed, before))
        return RoundChange(
            start=horizon.start,
            end=horizon.end,
            round=last.id,
            title=f"T{account.title[1:]}",
            outcome=account.outcome,
            reasons=[*([IN_SHADOW] if agreed.shadow else []), *forced, *account.reasons],
            ties=changes,
        )
