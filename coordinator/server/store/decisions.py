"""What each region is told of a round, and whether it has heard."""

from dataclasses import dataclass

from tieline.shared.messages.protocol import Decision
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record


class StoredDecision(Record):
    round: str
    region: str
    body: Sha256
    traded: bool
    delivered: bool  # or given up, and then it has a fault
    fault: str | None  # of the last try


@dataclass(frozen=True)
class Decisions:
    db: Database

    def put(self, round_id: str, region: str, decision: Decision, delivered: bool) -> None:
        self.db.run(
            "REPLACE INTO decisions (round, region, body, traded, delivered) VALUES (?, ?, ?, ?, ?)",
            *(round_id, region, Bodies(self.db).keep(decision), decision.outcome == "traded", delivered),
        )

    def find(self, round_id: str, region: str) -> StoredDecision | None:
        sql = "SELECT * FROM decisions WHERE round = ? AND region = ?"
        return self.db.first(StoredDecision, sql, round_id, region)

    def of_round(self, round_id: str) -> list[StoredDecision]:
        return self.db.all(StoredDecision, "SELECT * FROM decisions WHERE round = ?", round_id)

    def message(self, round_id: str, region: str) -> Decision | None:
        stored = self.find(round_id, region)
        return Bodies(self.db).read(Decision, stored.body) if stored else None

    def messages(self, round_id: str) -> dict[str, Decision]:
        """By region."""
        return {each.region: Bodies(self.db).read(Decision, each.body) for each in self.of_round(round_id)}

    def undelivered(self, region: str | None = None) -> list[StoredDecision]:
        """The oldest first."""
        sql = "SELECT * FROM decisions INDEXED BY undelivered WHERE NOT delivered"
        if region is None:
            return self.db.all(StoredDecision, f"{sql} ORDER BY rowid")
        return self.db.all(StoredDecision, f"{sql} AND region = ? ORDER BY rowid", region)

    def note_delivery(self, round_id: str, region: str, fault: str | None, give_up: bool = False) -> None:
        sql = "UPDATE decisions SET delivered = ?, fault = ? WHERE round = ? AND region = ?"
        self.db.run(sql, give_up or fault is None, fault, round_id, region)

    def note_unreachable(self, region: str, fault: str) -> None:
        """For all that it has yet to hear."""
        sql = "UPDATE decisions SET fault = ?2 WHERE region = ?1 AND NOT delivered AND fault IS NOT ?2"
        self.db.run(sql, region, fault)
