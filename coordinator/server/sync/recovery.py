"""Takes back from the regions the rounds that the coordinator has lost, trusting its own signature."""

from collections.abc import Mapping

from tieline.coordinator.server.store.database import CoordinatorStore
from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import KeyLookup
from tieline.shared.messages.protocol import Decision
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.sync import Report, RoundRecord
from tieline.shared.runtime.logs import warn
from tieline.shared.storage.store import now
from tieline.shared.timeline.in_force import schedule_of, series_of
from tieline.shared.timeline.records import checked_evidence, keep_calls


class Recovery:
    """Call each method in a transaction, which also guards the promises."""

    def __init__(self, store: CoordinatorStore, keys: KeyLookup) -> None:
        self._store, self._keys = store, keys
        # By round and region: those in doubt about a round that was lost, with what they accepted in it.
        self._promises: dict[tuple[str, str], tuple[RoundRecord, list[Schedule]]] = {}

    def wanted(self, region: str, report: Report) -> list[str]:
        store = self._store
        bound = "SELECT 1 FROM decisions WHERE round = ? AND region = ? AND traded"
        known = "SELECT 1 FROM rounds WHERE id = ? AND cause != 'recovered'"
        lost = [entry.round for entry in report.entries if not store.value(bound, entry.round, region)]
        lost += [
            round_id
            for round_id in report.in_doubt
            if not (
                store.value(known, round_id)
                or store.decision(round_id, region)
                or (round_id, region) in self._promises
            )
        ]
        return [round_id for round_id in lost if not store.was_removed(round_id)]

    def take(self, region: str, record: RoundRecord) -> None:
        evidence = checked_evidence(record, region, self._keys)
        if not evidence.decisions:
            self._promises[record.round, region] = record, [each.schedule for each, _ in evidence.accepted]
            return
        decision = evidence.decisions[0]
        if self._store.value(
            "SELECT 1 FROM schedules s JOIN rounds r ON r.id = round WHERE round = ? AND result NOT NULL",
            record.round,
        ):
            raise TielineError(f"round {record.round} has been decided otherwise")
        if decision.schedule:
            self._add(record, region, decision, delivered=True)
            warn("recovered a round that was missing", round=record.round, region=region)

    def end_doubts(self, reports: Mapping[str, Report]) -> bool:
        """Tells those in doubt what their neighbours were told. True if there is a decision to deliver."""
        ended = False
        for (round_id, region), (record, accepted) in list(self._promises.items()):
            if not reports.keys() >= set(record.interconnection.region_ids):
                continue
            told = {
                r for r, report in reports.items() if round_id in [entry.round for entry in report.entries]
            }
            decisions = self._decisions(round_id)
            if not told <= decisions.keys():
                continue
            known_mw = {
                t: mw
                for each in decisions.values()
                if each.schedule
                for t, mw in each.schedule.flow_mw.items()
            }
            fitting = [
                part
                for part in accepted
                if (shared := known_mw.keys() & part.flow_mw)
                and all(part.flow_mw[t] == known_mw[t] for t in shared)
            ]
            ties = {tie.id for tie in record.interconnection.ties_of(region)}
            if known_mw and not ties & known_mw.keys():
                continue  # a neighbour's doubt must end first
            number = max((each.number for each in decisions.values()), default=0) or self._store.next_number(
                "rounds", "number"
            )
            part = fitting[-1] if fitting else None
            self._add(
                record,
                region,
                Decision(number=number, outcome="traded" if part else "failed", schedule=part),
                delivered=False,
            )
            del self._promises[round_id, region]
            ended = True
        return ended

    def _decisions(self, round_id: str) -> dict[str, Decision]:
        rows = self._store.rows("SELECT region FROM decisions WHERE round = ?", round_id)
        return {row[0]: found for row in rows if (found := self._store.region_decision(round_id, row[0]))}

    def _add(self, record: RoundRecord, region: str, decision: Decision, delivered: bool) -> None:
        store, agreed = self._store, record.interconnection
        if not store.value("SELECT 1 FROM rounds WHERE id = ? AND cause = 'recovered'", record.round):
            # A backup may hold the round as queued or running, and it has been ended since with no trade.
            store.run("DELETE FROM rounds WHERE id = ?", record.round)
            part_of = record.part_of if store.find_horizon(record.part_of) else None
            horizon_id = agreed.horizon_digest()
            if not store.find_horizon(horizon_id):
                store.add_lesser_horizon(agreed, part_of, decision.number)
            store.add_round(
                record.round,
                agreed,
                number=decision.number,
                whole=part_of or horizon_id,
                decided_at=now(),
                outcome="failed",
                reason="it was lost before any region heard of it",
                cause="recovered",
            )
        keep_calls(store, record)
        store.add_decision(record.round, region, decision, delivered)
        decisions = self._decisions(record.round)
        if parts := {r: each.schedule for r, each in decisions.items() if each.schedule}:
            whole = schedule_of(
                {key: values for part in parts.values() for key, values in series_of(part).items()}
            )
            statements = [each.statement for each in decisions.values() if each.statement]
            store.put_in_force(record.round, decision.number, agreed, whole, parts, statements)
            store.run("UPDATE rounds SET outcome = 'traded', reason = '' WHERE id = ?", record.round)
