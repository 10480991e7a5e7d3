"""Horizons that the coordinator announces. A change of ties or parties waits for the operator's consent."""

from dataclasses import dataclass

import numpy as np

from tieline.services.server.store import RegionStore
from tieline.services.server.store.consents import Pending
from tieline.services.server.views import PendingHorizon
from tieline.shared.local_time import name_of
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.sync import Announcement
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime.logs import log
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
            for pending in store.consents.pending():
                if pending.horizon_id not in listed:
                    store.consents.drop_pending(pending.horizon_id)
            store.horizons.drop_unused_parts(keep=listed)
        return unread

    def pending(self) -> list[PendingHorizon]:
        return [self._described(each) for each in self.store.consents.pending()]

    def consent(self, horizon_id: str) -> None:
        """To that horizon, and to its ties and parties in any other."""
        store = self.store
        with store.transaction():
            if not (found := store.consents.find_pending(horizon_id)):
                raise Refusal(404, "unknown-horizon", f"no horizon {horizon_id} waits for consent")
            store.consents.give(found.interconnection_digest)
            for each in store.consents.pending():
                agreed = store.interconnection(each)
                if each.horizon_id == horizon_id or self._is_agreed(agreed):
                    self._adopt(agreed, each.number, None)
        log("consent given", horizon=horizon_id)

    def notices(self) -> list[Notice]:
        return [
            Notice(
                code="needs-consent",
                text=f"The coordinator has announced changes for {name_of(each.horizon)}:"
                f" {'; '.join(each.changes)}",
                # The code pins the changes that were read. A date could mean later ones by then.
                advice=f"If that is agreed, run `tieline region consent DIR {each.id[:12]}`."
                " Until then the region takes no part in its rounds.",
                span=span_of(each.horizon),
                about=each.id,
            )
            for each in self.pending()
        ]

    def _knows(self, announced: Announcement) -> bool:
        """Also true of one that the region has no use for."""
        store, terms = self.store, announced.interconnection_digest
        held, parent = store.horizons.find(announced.horizon), store.horizons.find(announced.part_of)
        if held and held.interconnection_digest == terms:
            if held.number != announced.number:
                store.horizons.renumber(held.id, announced.number)
                if not held.part_of:
                    store.horizons.mark_unchecked(held.start, held.end)
            store.consents.drop_pending(held.id)
            return True
        if parent and parent.interconnection_digest != terms:
            return True
        if (
            pending := store.consents.find_pending(announced.horizon)
        ) and pending.interconnection_digest == terms:
            return True
        return store.was_removed(announced.part_of or announced.horizon)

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
            if (parent := store.horizons.find(announced.part_of)) and _lies_within(
                agreed, store.interconnection(parent)
            ):
                self._adopt(agreed, announced.number, announced.part_of)
        elif self._is_agreed(agreed) and not (
            (held := store.horizons.find(announced.horizon)) and held.upload
        ):
            self._adopt(agreed, announced.number, None)
        else:
            store.consents.put_pending(agreed, announced.number)
        return True

    def _adopt(self, agreed: Interconnection, number: int, part_of: str | None) -> None:
        held = self.store.horizons.find(agreed.horizon_digest())
        self.store.horizons.put(agreed, held.revision + 1 if held else 0, number=number, part_of=part_of)
        log("horizon announced", horizon=agreed.horizon_digest())

    def _is_agreed(self, agreed: Interconnection) -> bool:
        is_known = agreed.digest() == self.own.digest() or self.store.consents.is_given(agreed.digest())
        return self.accepts and is_known and not _loosened(agreed)

    def _described(self, pending: Pending) -> PendingHorizon:
        agreed, held = self.store.interconnection(pending), self.store.horizons.find(pending.horizon_id)
        found = changes(self.store.interconnection(held) if held else self.own, agreed) + _loosened(agreed)
        return PendingHorizon(
            id=pending.horizon_id, horizon=agreed.horizon, changes=found or ["nothing has changed"]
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
    if old.shadow != new.shadow:
        found.append(
            "shadow mode begins" if new.shadow else "shadow mode ends, so trades will come into force"
        )
    listed = {"shadow", "regions", "ties", "horizon", "reference", "tie_states", "contracts"}
    found += [f"{key} have changed" for key, value in new if key not in listed and getattr(old, key) != value]
    if not found and old.digest() != new.digest():
        return ["the ties or parties are listed in another order"]
    return found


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
