"""The coordinator's database. All of its SQL is here, or in `shared/storage`."""

from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.store.agreements import Agreements, Outages
from tieline.coordinator.server.store.decisions import Decisions
from tieline.coordinator.server.store.horizons import CoordinatorHorizons
from tieline.coordinator.server.store.ledger import LedgerSlots
from tieline.coordinator.server.store.rounds import CoordinatorRound, CoordinatorRounds, Offers
from tieline.coordinator.server.store.schema import SCHEMA
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision
from tieline.shared.storage.controls import ShadowRound
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.storage.store import HasInterconnection, Store


class CoordinatorStore(Store):
    schema = SCHEMA
    dated_tables: ClassVar = {"outages": "ends"}
    horizons: CoordinatorHorizons
    rounds: CoordinatorRounds

    def __init__(self, folder: Path, *, create: bool = True, archive: Path | None = None) -> None:
        super().__init__(folder, create=create, archive=archive)
        self.horizons = CoordinatorHorizons(self.db, StoredHorizon)
        self.rounds = CoordinatorRounds(self.db, CoordinatorRound)
        self.offers, self.decisions = Offers(self.db), Decisions(self.db)
        self.agreements, self.outages = Agreements(self.db), Outages(self.db)
        self.slots = LedgerSlots(self.db)

    def has_round(self, round_id: str) -> bool:
        """Or has had."""
        return bool(self.rounds.find(round_id)) or self.was_removed(round_id)

    def open_interconnections(self) -> list[Interconnection]:
        """One for each set of parties that has an open horizon, or a decision still to hear."""
        found: dict[str, HasInterconnection] = {r.interconnection_digest: r for r in self.rounds.unheard()}
        found |= {each.interconnection_digest: each for each in self.horizons.open()}
        return [self.interconnection(each) for each in found.values()]

    def decide(self, round_id: str, result: RoundResult, decisions: Mapping[str, Decision]) -> None:
        """The commit point: before it no region may act on a proposal, and after it the outcome is final."""
        with self.transaction():
            if (stored := self.rounds.get(round_id)).outcome:
                return
            self.rounds.set_result(round_id, result)
            for region, decision in decisions.items():
                self.decisions.put(round_id, region, decision, delivered=False)
            if result.schedule and result.outcome == "shadow":
                agreed, own = self.interconnection(stored), result.settlement
                shadow = ShadowRound(
                    round=round_id,
                    horizon=agreed.horizon,
                    currency=agreed.currency,
                    flow_mw=result.schedule.flow_mw,
                    payment_cents={region: own[region].payment_cents for region in own},
                    gain_cents={region: own[region].gain_cents for region in own},
                )
                self.controls.add_shadow_round(stored.number, shadow)
            if result.schedule and (parts := {r: d.schedule for r, d in decisions.items() if d.schedule}):
                agreed, statements = self.interconnection(stored), result.settlement.values()
                self.schedules.put(round_id, stored.number, agreed, result.schedule, parts, statements)
