"""A region's database. All of its SQL is here, or in `shared/storage`."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar

from tieline.services.server.store.consents import Consents
from tieline.services.server.store.day import StoredDay
from tieline.services.server.store.horizons import RegionHorizon, RegionHorizons
from tieline.services.server.store.inbox import Feeds, InboxFiles
from tieline.services.server.store.ledger import OfferInputs, OwnCosts
from tieline.services.server.store.plans import Shortfalls, StoredPlans
from tieline.services.server.store.rounds import Answers, RegionRound, RegionRounds
from tieline.services.server.store.schema import SCHEMA
from tieline.shared.runtime import clock
from tieline.shared.storage.store import Store


class RegionStore(Store):
    schema = SCHEMA
    dated_tables: ClassVar = {"measurements": "at", "inbox": "ends"}
    horizons: RegionHorizons
    rounds: RegionRounds

    def __init__(self, folder: Path, *, create: bool = True, archive: Path | None = None) -> None:
        super().__init__(folder, create=create, archive=archive)
        self.horizons, self.consents = RegionHorizons(self.db, RegionHorizon), Consents(self.db)
        self.rounds, self.answers = RegionRounds(self.db, RegionRound), Answers(self.db)
        self.plans, self.shortfalls = StoredPlans(self.db), Shortfalls(self.db)
        self.own_costs, self.offer_inputs = OwnCosts(self.db), OfferInputs(self.db)
        self.day, self.inbox, self.feeds = StoredDay(self.db), InboxFiles(self.db), Feeds(self.db)

    def to_archive(self, age: timedelta) -> dict[str, datetime]:
        """An upload keeps a study young. A region also hears how rounds ended whose horizon it never had."""
        cutoff = clock.now() - age
        old = [each for each in self.horizons.older_than(age) if each.live or each.updated_at <= cutoff]
        return {each.id: each.start for each in old} | self.rounds.of_unknown_horizons(cutoff)
