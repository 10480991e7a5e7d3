"""Announced horizons that wait for the operator's consent, and the terms to which it has been given."""

from dataclasses import dataclass

from pydantic import Field

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record


class Pending(Record):
    horizon_id: str = Field(alias="horizon")
    interconnection: Sha256
    interconnection_digest: str
    number: int


@dataclass(frozen=True)
class Consents:
    db: Database

    def pending(self) -> list[Pending]:
        return self.db.all(Pending, "SELECT * FROM pending ORDER BY number")

    def find_pending(self, horizon_id: str) -> Pending | None:
        return self.db.first(Pending, "SELECT * FROM pending WHERE horizon = ?", horizon_id)

    def put_pending(self, agreed: Interconnection, number: int) -> None:
        values = (agreed.horizon_digest(), Bodies(self.db).keep(agreed), agreed.digest(), number)
        self.db.run("REPLACE INTO pending VALUES (?, ?, ?, ?)", *values)

    def drop_pending(self, horizon_id: str) -> None:
        self.db.run("DELETE FROM pending WHERE horizon = ?", horizon_id)

    def give(self, interconnection_digest: str) -> None:
        self.db.run(
            "INSERT OR IGNORE INTO consents VALUES (?, ?)", interconnection_digest, clock.now().isoformat()
        )

    def is_given(self, interconnection_digest: str) -> bool:
        return bool(
            self.db.value("SELECT 1 FROM consents WHERE interconnection_digest = ?", interconnection_digest)
        )
