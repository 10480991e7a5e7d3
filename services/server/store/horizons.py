"""A region's horizons, each with the state of its offer."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import overlapping
from tieline.shared.storage.horizons import FAMILY, Horizons, StoredHorizon

BuildState = Literal["waiting", "queued", "building", "ready", "failed"]

_UNBUILT = "FROM horizons INDEXED BY unbuilt WHERE state IN ('queued', 'building')"
_UNCHECKED = "FROM horizons INDEXED BY unchecked WHERE unchecked"


class RegionHorizon(StoredHorizon):
    upload: Sha256 | None  # the last that its operator sent for it
    revision: int
    updated_at: datetime
    state: BuildState
    error: str | None
    offer: Sha256 | None
    recipe: Sha256 | None  # from which the offer was built
    asked_recipe: str | None  # names the first that was tried
    build_seconds: float | None
    needed: bool  # a round has asked for its offer
    unchecked: int  # changes since its last review

    @property
    def is_to_retry(self) -> bool:
        return self.state == "failed" and self.asked_recipe is None


@dataclass(frozen=True)
class Build:
    """How one ended."""

    state: Literal["waiting", "ready", "failed"]
    asked_recipe: str | None  # None: it failed for a cause of ours, so no data are to blame
    offer: Body | None = None  # a horizon that has begun is ready without one
    recipe: Body | None = None
    error: str | None = None


class RegionHorizons(Horizons[RegionHorizon]):
    _IS_OPERATORS = "upload NOT NULL"

    def put(self, agreed: Interconnection, revision: int, **columns: int | str | None) -> str:
        """With no offer, until one has been built for it. `columns` are other fields of its record."""
        columns |= dict.fromkeys(("error", "offer", "recipe", "asked_recipe", "build_seconds"))
        key, now = (agreed.horizon_digest(), agreed.digest()), clock.now().isoformat()
        pending = "FROM pending WHERE horizon = ? AND interconnection_digest = ?"
        with self.db.transaction():
            if number := self.db.value(f"SELECT number {pending}", *key):
                columns["number"] = number
                self.db.run(f"DELETE {pending}", *key)
            horizon_id = self._write(agreed, {}, **columns, state="queued", revision=revision, updated_at=now)
            self.mark_unchecked(agreed.horizon.start, agreed.horizon.end)
        return horizon_id

    def renumber(self, horizon_id: str, number: int) -> None:
        self.db.update("horizons", horizon_id, number=number)

    def is_current(self, stored: RegionHorizon) -> bool:
        """Whether it has been neither replaced nor removed since it was read."""
        now = self.find(stored.id)
        return now is not None and (now.revision, now.updated_at) == (stored.revision, stored.updated_at)

    def mark_unchecked(self, start: datetime, end: datetime) -> None:
        """Something has changed in this range, so the horizons that share or touch it are reviewed."""
        sql = (
            "UPDATE horizons SET unchecked = unchecked + 1 WHERE part_of IS NULL"
            f" AND {overlapping('horizons')}"
        )
        self.db.run(sql, start.timestamp(), end.timestamp() + 1e-3)

    def is_checked(self, start: datetime, end: datetime) -> bool:
        """Whether the dispatch from which these slots start, and that within them, are up to date."""
        return not self.db.value(
            f"SELECT 1 {_UNCHECKED} AND ends >= ? AND starts < ?", start.timestamp(), end.timestamp()
        )

    def next_to_review(self) -> RegionHorizon | None:
        """One that has changed, or in which slots that could not be delivered have begun."""
        begun = "SELECT horizon_id FROM shortfalls s CROSS JOIN horizons h ON h.id = horizon_id"
        sql = f"SELECT id {_UNCHECKED} UNION ALL {begun} WHERE live AND s.starts < ?"
        return self.db.first(
            self.record,
            f"SELECT * FROM horizons WHERE id IN ({sql}) ORDER BY starts",
            clock.now().timestamp(),
        )

    def mark_reviewed(self, stored: RegionHorizon) -> bool:
        """Changes since it was read still count. False if it is gone."""
        sql = "UPDATE horizons SET unchecked = max(unchecked - ?, 0) WHERE id = ?"
        return bool(self.db.run(sql, stored.unchecked, stored.id))

    def with_offers_to_renew(self, whole_id: str) -> list[RegionHorizon]:
        """The horizon and its parts to come, but for those whose offer a round has used."""
        return self._all(
            f"SELECT * FROM horizons h WHERE id IN ({FAMILY}) AND (id = ?1 OR NOT live OR starts > ?2)"
            " AND (state != 'ready' OR NOT EXISTS (SELECT 1 FROM rounds WHERE rounds.horizon = h.id))",
            *(whole_id, clock.now().timestamp()),
        )

    def without_offer(self) -> list[RegionHorizon]:
        """Those whose build came to nothing: whole ones that are not over, and parts that have not begun."""
        return self._all(
            "SELECT * FROM horizons WHERE ends > ?1 AND state IN ('waiting', 'failed')"
            " AND (part_of IS NULL OR starts > ?1) ORDER BY starts",
            clock.now().timestamp(),
        )

    def mark_needed(self, horizon_id: str) -> None:
        self.db.update("horizons", horizon_id, needed=True)

    def mark_ready(self, horizon_id: str) -> None:
        """Of a part that needs no offer any more."""
        self.db.update("horizons", horizon_id, state="ready")

    def withdraw_offer(self, horizon_id: str) -> None:
        self.db.run(
            "UPDATE horizons SET revision = revision + 1, state = 'queued', offer = NULL, error = NULL,"
            " recipe = NULL, asked_recipe = NULL WHERE id = ?",
            horizon_id,
        )

    def withdraw_offers(self) -> None:
        """After a change to the region's own files, no offer built from the old ones is proved any more.

        That of a horizon which is over can still be read, and is built anew if a round asks for it.
        """
        self.db.run("UPDATE horizons SET revision = revision + 1, asked_recipe = NULL")
        self.db.run(
            "UPDATE horizons SET state = 'queued', offer = NULL, error = NULL, recipe = NULL,"
            " unchecked = part_of IS NULL WHERE ends > ?",
            clock.now().timestamp(),
        )

    def count_unbuilt(self) -> int:
        return self.db.value(f"SELECT count(*) {_UNBUILT}")

    def begin_next_build(self) -> RegionHorizon | None:
        """One builder runs, so a horizon still marked as building was cut off by a stop."""
        with self.db.transaction():
            for stored in self._all(f"SELECT * {_UNBUILT} ORDER BY needed DESC, starts"):
                if self.is_checked(stored.start, stored.end):
                    self.db.update("horizons", stored.id, state="building")
                    return stored
        return None

    def finish_build(self, stored: RegionHorizon, build: Build, seconds: float) -> None:
        bodies = Bodies(self.db)
        with self.db.transaction():
            if self.is_current(stored):
                self.db.update(
                    "horizons",
                    stored.id,
                    state=build.state,
                    asked_recipe=build.asked_recipe,
                    offer=build.offer and bodies.keep(build.offer),
                    recipe=build.recipe and bodies.keep(build.recipe),
                    error=build.error,
                    build_seconds=seconds,
                    needed=False,
                )
            bodies.drop_unused()
