"""What the operator has said about the region's slots: uploads and measurements."""

from dataclasses import dataclass
from datetime import datetime

from tieline.services.server.store.horizons import RegionHorizon, RegionHorizons
from tieline.services.server.views import Measurement, Upload
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Body
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, instant, overlapping


@dataclass(frozen=True)
class Day:
    db: Database
    horizons: RegionHorizons

    def put_upload(self, upload: Upload) -> str:
        """Queues a new revision, which withdraws the offer. The newest upload again changes nothing."""
        agreed, body = upload.interconnection, Body.of(upload)
        horizon_id = agreed.horizon_digest()
        with self.db.transaction():
            held, newest = self.horizons.find(horizon_id), self.uploads(agreed.horizon)[:1]
            is_repeat = [(each.id, each.upload) for each in newest] == [(horizon_id, body.sha256)]
            if not (held and is_repeat and held.state != "failed"):
                uploaded, revision = (
                    self.db.next_number("horizons", "uploaded"),
                    1 + (held.revision if held else 0),
                )
                self.horizons.put(agreed, revision, upload=Bodies(self.db).keep(body), uploaded=uploaded)
        return horizon_id

    def uploads(self, horizon: Horizon) -> list[RegionHorizon]:
        """The horizons whose uploads cover some of it, the newest first."""
        sql = (
            f"SELECT * FROM horizons WHERE +upload NOT NULL AND {overlapping('horizons')}"
            " ORDER BY +uploaded DESC"
        )
        return self.db.all(RegionHorizon, sql, horizon.start.timestamp(), horizon.end.timestamp())

    def put_measurement(self, measured: Measurement) -> None:
        assert measured.at
        self.db.run(
            "REPLACE INTO measurements VALUES (?, ?)", measured.at.timestamp(), Bodies(self.db).keep(measured)
        )

    def measurements(self, first: datetime, last: datetime) -> list[Measurement]:
        """From `first` up to and including `last`, in order."""
        sql = "SELECT body FROM measurements WHERE at >= ? AND at <= ? ORDER BY at"
        return [
            Bodies(self.db).read(Measurement, body)
            for body in self.db.column(sql, first.timestamp(), last.timestamp())
        ]

    def measurements_within(self, horizon: Horizon) -> list[Sha256]:
        sql = "SELECT body FROM measurements WHERE at > ? AND at < ? ORDER BY at"
        return self.db.column(sql, horizon.start.timestamp(), horizon.end.timestamp())

    def last_measured(self, before: datetime) -> datetime | None:
        seconds = self.db.value("SELECT max(at) FROM measurements WHERE at < ?", before.timestamp())
        return None if seconds is None else instant(seconds)
