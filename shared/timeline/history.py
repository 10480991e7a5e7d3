"""What is in force, also in slots whose rounds have gone to the archive."""

from collections.abc import Iterator
from datetime import datetime

from tieline.shared.timeline.in_force import InForce, Standing

_IN_RANGE = "WHERE ends > ?1 AND starts < ?2"


class History(InForce):
    """For reading only: an archived layer has its schedule, but no row in `rounds` or `horizons`."""

    def rounds(self, start: datetime, end: datetime) -> list[Standing]:
        sql = f"SELECT * FROM every_schedule {_IN_RANGE} ORDER BY number DESC"
        rows = self.store.rows(sql, start.timestamp(), end.timestamp())
        return [Standing(self.store, row, row["round"], self.region) for row in rows]

    def _layers(self, start: datetime, end: datetime) -> Iterator[Standing]:
        yield from super()._layers(start, end)
        sql = f"SELECT * FROM archived_references {_IN_RANGE} ORDER BY number DESC NULLS LAST, added DESC"
        for row in self.store.rows(sql, start.timestamp(), end.timestamp()):
            yield Standing(self.store, row, None, self.region)
