"""Messages and other large values, each stored once under its SHA-256."""

from dataclasses import dataclass
from typing import TypeVar

from pydantic import BaseModel

from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.storage.database import Database

Sha256 = str  # of a stored body
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Bodies:
    db: Database

    def keep(self, content: Body | BaseModel) -> Sha256:
        """Call it in the transaction that refers to it."""
        body = content if isinstance(content, Body) else Body.of(content)
        self.db.run("INSERT OR IGNORE INTO bodies VALUES (?, ?)", body.sha256, body.gzipped)
        return body.sha256

    def get(self, sha256: Sha256 | None) -> Body:
        gzipped = self.db.value("SELECT gzipped FROM bodies WHERE sha256 = ?", sha256)
        if sha256 is None or gzipped is None:
            raise Refusal(404, "removed", "it is no longer stored")
        return Body(sha256, gzipped)

    def read(self, model: type[Model], sha256: Sha256 | None) -> Model:
        return model.model_validate_json(self.get(sha256).content())

    def drop_unused(self) -> None:
        with self.db.transaction():
            if self.db.value("SELECT 1 FROM loose_bodies"):
                unused = "".join(
                    f" AND NOT EXISTS (SELECT 1 FROM {table} t WHERE t.{column} = loose.sha256)"
                    for table, column in self.db.references_to("bodies")
                )
                loose = f"SELECT sha256 FROM loose_bodies loose WHERE true{unused}"
                self.db.run(f"DELETE FROM bodies WHERE sha256 IN ({loose})")
                self.db.run("DELETE FROM loose_bodies")
