"""Changes of the parties and ties, and the ties' outages, for horizons that are announced later."""

from dataclasses import dataclass
from datetime import datetime

from tieline.coordinator.server.agreements.terms import Agreement
from tieline.coordinator.server.views import TieOutage
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies
from tieline.shared.storage.database import Database, instant


@dataclass(frozen=True)
class Agreements:
    db: Database

    def since(self, own: Interconnection) -> list[Agreement]:
        """In order. A new file in the folder replaces the changes that have come into force."""
        sql = "SELECT starts, interconnection FROM agreements WHERE folder = ? OR starts > ? ORDER BY starts"
        return [
            Agreement(start=instant(starts), interconnection=Bodies(self.db).read(Interconnection, terms))
            for starts, terms in self.db.rows(sql, own.digest(), clock.now().timestamp())
        ]

    def put(self, start: datetime, terms: Interconnection, own: Interconnection) -> None:
        """It replaces any from that time or later."""
        with self.db.transaction():
            self.db.run("DELETE FROM agreements WHERE starts >= ?", start.timestamp())
            values = (start.timestamp(), Bodies(self.db).keep(terms), own.digest())
            self.db.run("INSERT INTO agreements VALUES (?, ?, ?)", *values)


@dataclass(frozen=True)
class Outages:
    db: Database

    def add(self, outage: TieOutage) -> None:
        assert outage.end
        self.db.run("INSERT INTO outages VALUES (?, ?)", outage.end.timestamp(), outage.model_dump_json())

    def ending_after(self, time: datetime) -> list[TieOutage]:
        """As they came."""
        sql = "SELECT outage FROM outages WHERE ends > ? ORDER BY +rowid"
        return [TieOutage.model_validate_json(text) for text in self.db.column(sql, time.timestamp())]
