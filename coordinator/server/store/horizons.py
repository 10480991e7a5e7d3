"""The horizons that the coordinator announces."""

import json

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.runtime import clock
from tieline.shared.storage.horizons import Horizons, StoredHorizon

OPEN_STUDIES = 31  # the last added. An older one is announced again when a round is asked for it

# The whole horizons for which a round may yet run. ?1 is now.
_OPEN = (
    "SELECT id FROM horizons WHERE part_of IS NULL AND ends > ?1"
    " UNION ALL SELECT * FROM (SELECT id FROM horizons INDEXED BY studies WHERE NOT live AND part_of IS NULL"
    f" ORDER BY added DESC LIMIT {OPEN_STUDIES})"
    " UNION ALL SELECT whole FROM rounds INDEXED BY open_rounds WHERE outcome IS NULL"
)


class CoordinatorHorizons(Horizons[StoredHorizon]):
    def add(self, agreed: Interconnection) -> str:
        """It becomes the newest, also if it was there already."""
        with self.db.transaction():
            added = self.db.next_number("horizons", "added")
            return self._write(
                agreed, {}, added=added, number=added, added_at=clock.now().isoformat(), part_of=None
            )

    def add_lesser(self, agreed: Interconnection, part_of: str | None, number: int = 0) -> str:
        """A part of another, or one that was lost. One that is there keeps its place."""
        with self.db.transaction():
            number = number or self.db.next_number("horizons", "added")
            new = {"added": number, "number": number, "added_at": clock.now().isoformat(), "part_of": part_of}
            return self._write(agreed, new)

    def open(self) -> list[StoredHorizon]:
        """Those for which a round may yet run: the whole ones that are not over, and their unused parts."""
        return self._all(
            f"SELECT * FROM horizons WHERE id IN ({_OPEN}"
            f" UNION ALL SELECT id FROM horizons h WHERE part_of IN ({_OPEN})"
            " AND NOT EXISTS (SELECT 1 FROM rounds WHERE rounds.horizon = h.id)"
            " UNION ALL SELECT horizon FROM rounds INDEXED BY open_rounds WHERE outcome IS NULL)",
            clock.now().timestamp(),
        )

    def references_held_for(self, region: str) -> dict[str, int]:
        """By open horizon whose rounds all held the region's ties at its reference, the last's number."""
        rows = self.db.rows(
            "SELECT h.id, s.number, digests FROM horizons h CROSS JOIN rounds r ON r.whole = h.id"
            f" CROSS JOIN schedules s ON s.round = r.id WHERE h.id IN ({_OPEN}) AND has_reference"
            " ORDER BY +s.number",
            clock.now().timestamp(),
        )
        bound = {whole for whole, _, digests in rows if region in json.loads(digests)}
        return {whole: number for whole, number, _ in rows if whole not in bound}
