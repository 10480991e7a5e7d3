"""The rounds that a party knows, and the signed calls of each."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import Field

from tieline.shared.identity.seals import Sealed, Subject
from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.messages.sync import Window
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record
from tieline.shared.storage.horizons import FAMILY

OF_HORIZON = f"horizon IN (SELECT ?1 UNION ALL {FAMILY})"  # or of its parts. A region may lack the horizon


class StoredRound(Record):
    id: str
    horizon_id: str = Field(alias="horizon")
    interconnection: Sha256 | None  # None: this party is a region, and made no offer
    interconnection_digest: str
    outcome: str | None  # None: it is not decided

    @property
    def subject(self) -> Subject:
        return Subject(round=self.id, horizon=self.horizon_id, interconnection=self.interconnection_digest)


AnyRound = TypeVar("AnyRound", bound=StoredRound)


@dataclass(frozen=True)
class Rounds(Generic[AnyRound]):
    db: Database
    record: type[AnyRound]

    def find(self, round_id: str | None) -> AnyRound | None:
        return self.db.first(self.record, "SELECT * FROM rounds WHERE id = ?", round_id)

    def get(self, round_id: str) -> AnyRound:
        if found := self.find(round_id):
            return found
        if file := self.archive_of(round_id):
            raise Refusal(404, "archived", f"round {round_id} is in the archive {file}: see `tieline verify`")
        raise Refusal(404, "unknown-round", f"there is no round {round_id}")

    def newest(self, horizon_id: str | None, limit: int) -> list[AnyRound]:
        """Of all, or of a horizon and its parts."""
        sql = (
            f"SELECT * FROM rounds WHERE {OF_HORIZON if horizon_id else 'true'} ORDER BY rowid DESC LIMIT ?2"
        )
        return self._all(sql, horizon_id, limit)

    def last_decided(self) -> AnyRound | None:
        return self.db.first(self.record, "SELECT * FROM rounds WHERE outcome NOT NULL ORDER BY number DESC")

    def archive_of(self, round_id: str) -> str | None:
        """The name of the file."""
        return self.db.value("SELECT file FROM archived_rounds WHERE id = ? ORDER BY rowid DESC", round_id)

    def last_archived(self) -> str | None:
        return self.db.value("SELECT id FROM archived_rounds ORDER BY number DESC LIMIT 1")

    def removed_within(self, window: Window) -> list[str]:
        return self.db.column(
            "SELECT id FROM removed WHERE ends > ? AND +number NOT NULL"
            " UNION SELECT id FROM removed INDEXED BY removed_by_number WHERE number >= ?",
            *(window.since.timestamp(), window.since_number),
        )

    def _all(self, sql: str, *values: object) -> list[AnyRound]:
        return self.db.all(self.record, sql, *values)


@dataclass(frozen=True)
class StoredCall:
    at_seconds: float
    request_token: str
    request: Body
    reply_token: str
    reply: Body


@dataclass(frozen=True)
class Calls:
    """What two parties said to each other in a round: the evidence for `tieline verify`."""

    db: Database

    def record(self, request: Sealed, reply: Sealed, at_seconds: float) -> None:
        call = StoredCall(at_seconds, request.token, request.body, reply.token, reply.body)
        self.add(request.seal.subject.round, call)

    def add(self, round_id: str, call: StoredCall) -> None:
        keep = Bodies(self.db).keep
        with self.db.transaction():
            self.db.run(
                "INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?)",
                *(round_id, call.at_seconds, call.request_token, keep(call.request)),
                *(call.reply_token, keep(call.reply)),
            )

    def of_round(self, round_id: str) -> list[StoredCall]:
        body = Bodies(self.db).get
        return [
            StoredCall(c["at"], c["request_seal"], body(c["request"]), c["reply_seal"], body(c["reply"]))
            for c in self.db.rows("SELECT * FROM calls WHERE round = ? ORDER BY rowid", round_id)
        ]

    def request_tokens(self, round_id: str) -> set[str]:
        return set(self.db.column("SELECT request_seal FROM calls WHERE round = ?", round_id))
