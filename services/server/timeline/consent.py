"""Horizons that the coordinator announces. A change of ties or parties waits for the operator's consent."""

import sqlite3
from dataclasses import dataclass

import numpy as np

from tieline.services.server.store.database import RegionStore
from tieline.services.server.views import PendingHorizon
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.messages.sync import Announcement
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime.logs import log
from tieline.shared.storage.store import now
from tieline.shared.timeline.layers import check_schedulable, span_of


@dataclass(frozen=True)
class Announcements:
    store: RegionStore
    own: Interconnection  # the folder's
    accepts: bool  # False: every whole horizon waits for consent

    def take(self, announced: list[Announcement]) -> list[str]:
        """Returns the horizons whose interconnection it has yet to be sent."""
        store, unread = self.store, []
        with store.transaction():
            for each in sorted(announced, key=lambda each: (each.part_of is not None, each.number)):
                if not self._knows(each) and not self._takes(each):
                    unread.append(each.horizon)
            listed = {each.horizon for each in announced}
            unused = "part_of NOT NULL AND upload IS NULL AND id NOT IN (SELECT horizon FROM rounds)"
            for table, key, condition in (("pending", "horizon", "true"), ("horizons", "id", unused)):
                for row in store.rows(f"SELECT {key} FROM {table} WHERE {condition}"):
                    if row[0] not in listed:
                        store.run(f"DELETE FROM {table} WHERE {key} = ?", row[0])
        return unread

    def pending(self) -> list[PendingHorizon]:
        return [self._described(row) for row in self.store.rows("SELECT * FROM pending ORDER BY number")]

    def consent(self, horizon_id: str) -> None:
        """To that horizon, and to its ties and parties in any other."""
        store = self.store
        with store.transaction():
            if not (found := store.rows("SELECT * FROM pending WHERE horizon = ?", horizon_id)):
                raise Refusal(404, "unknown-horizon", f"no horizon {horizon_id} waits for consent")
            store.run(
                "INSERT OR IGNORE INTO consents VALUES (?, ?)", found[0]["interconnection_digest"], now()
            )
            for row in store.rows("SELECT * FROM pending"):
                agreed = store.interconnection(row)
                if row["horizon"] == horizon_id or self._is_agreed(agreed):
                    self._adopt(agreed, row["number"], None)
        log("consent given", horizon=horizon_id)

    def notices(self) -> list[Notice]:
        return [
            Notice(
                code="needs-consent",
                text=f"The coordinator has announced horizon {each.id[:12]}: {'; '.join(each.changes)}",
                advice=f"If that is agreed, run `tieline region consent DIR {each.id[:12]}`."
                " Until then the region takes no part in its rounds.",
                span=span_of(each.horizon),
            )
            for each in self.pending()
        ]

    def _knows(self, announced: Announcement) -> bool:
        """Also true of one that the region has no use for."""
        store, key = self.store, (announced.horizon, announced.interconnection_digest)
        row, parent = store.find_horizon(announced.horizon), store.find_horizon(announced.part_of)
        if row and row["interconnection_digest"] == key[1]:
            if row["number"] != announced.number:
                store.run("UPDATE horizons SET number = ? WHERE id = ?", announced.number, row["id"])
                store.run(
                    "UPDATE horizons SET unchecked = unchecked + 1 WHERE part_of IS NULL AND ends > ?"
                    " AND starts < ? AND ? IS NULL",
                    *(row["starts"], row["ends"], row["part_of"]),
                )
            store.run("DELETE FROM pending WHERE horizon = ?", row["id"])
            return True
        if announced.part_of and parent and parent["interconnection_digest"] != key[1]:
            return True
        is_pending = store.value(
            "SELECT 1 FROM pending WHERE (horizon, interconnection_digest) = (?, ?)", *key
        )
        return bool(is_pending) or store.was_removed(announced.part_of or announced.horizon)

    def _takes(self, announced: Announcement) -> bool:
        """False if it came without its interconnection."""
        store, agreed = self.store, announced.interconnection
        if agreed is None:
            return False
        if (agreed.horizon_digest(), agreed.digest()) != (
            announced.horizon,
            announced.interconnection_digest,
        ):
            raise Refusal(422, "invalid", f"horizon {announced.horizon} is not the one that came with it")
        check_schedulable(agreed.horizon)
        if announced.part_of:
            if (parent := store.find_horizon(announced.part_of)) and _lies_within(
                agreed, store.interconnection(parent)
            ):
                self._adopt(agreed, announced.number, announced.part_of)
        elif self._is_agreed(agreed) and not store.value(
            "SELECT upload FROM horizons WHERE id = ?", announced.horizon
        ):
            self._adopt(agreed, announced.number, None)
        else:
            values = (announced.horizon, store.keep(Body.of(agreed)), agreed.digest(), announced.number)
            store.run("REPLACE INTO pending VALUES (?, ?, ?, ?)", *values)
        return True

    def _adopt(self, agreed: Interconnection, number: int, part_of: str | None) -> None:
        row = self.store.find_horizon(agreed.horizon_digest())
        self.store.put_horizon(agreed, row["revision"] + 1 if row else 0, number=number, part_of=part_of)
        log("horizon announced", horizon=agreed.horizon_digest())

    def _is_agreed(self, agreed: Interconnection) -> bool:
        sql = "SELECT 1 FROM consents WHERE interconnection_digest = ?"
        is_known = agreed.digest() == self.own.digest() or self.store.value(sql, agreed.digest())
        return self.accepts and bool(is_known) and not _loosened(agreed)

    def _described(self, row: sqlite3.Row) -> PendingHorizon:
        agreed, held = self.store.interconnection(row), self.store.find_horizon(row["horizon"])
        found = changes(self.store.interconnection(held) if held else self.own, agreed) + _loosened(agreed)
        return PendingHorizon(
            id=row["horizon"], horizon=agreed.horizon, changes=found or ["nothing has changed"]
        )


def changes(old: Interconnection, new: Interconnection) -> list[str]:
    """In the ties, the parties and their terms."""
    found = []
    for kind, key in (("region", "regions"), ("tie", "ties")):
        before, after = ({each.id: dict(each) for each in getattr(agreed, key)} for agreed in (old, new))
        found += [f"{kind} {name} is new" for name in after if name not in before]
        found += [f"{kind} {name} is gone" for name in before if name not in after]
        found += [
            f"{kind} {name}: {field} changes from {_shown(before[name][field])} to {_shown(value)}"
            for name, fields in after.items()
            for field, value in fields.items()
            if name in before and before[name][field] != value
        ]
    listed = {"regions", "ties", "horizon", "reference", "tie_states", "contracts"}
    found += [f"{key} have changed" for key, value in new if key not in listed and getattr(old, key) != value]
    return found or ["the ties or parties are listed in another order"] * (old.digest() != new.digest())


def _loosened(agreed: Interconnection) -> list[str]:
    """An outage or a derating only narrows what was agreed. A wider limit or another cost does not."""
    found = []
    for tie in agreed.ties:
        state, (low_mw, high_mw), on = (
            agreed.state_of(tie),
            agreed.flow_limits_mw(tie),
            agreed.in_service(tie),
        )
        if np.any(on & ((low_mw < tie.limits_mw[0]) | (high_mw > tie.limits_mw[1]))):
            found.append(f"tie {tie.id} has wider limits in some slots")
        if state.cost_per_mwh or state.reverse_cost_per_mwh:
            found.append(f"tie {tie.id} has other costs in some slots")
    return found


def _lies_within(part: Interconnection, whole: Interconnection) -> bool:
    """Whether a part has the terms to which the region consented in the whole."""
    if not whole.horizon.start <= part.horizon.start < part.horizon.end <= whole.horizon.end:
        return False
    expected = whole.for_horizon(part.horizon, None)
    return part.digest() == whole.digest() and all(
        (part.state_of(tie).series(), part.state_of(tie).out_slots)
        == (expected.state_of(tie).series(), expected.state_of(tie).out_slots)
        for tie in whole.ties
    )


def _shown(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
