"""Takes back from the regions the rounds that the coordinator has lost, trusting its own signature."""

from collections.abc import Mapping

from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import KeyLookup
from tieline.shared.messages.protocol import Decision
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.sync import Report, RoundRecord
from tieline.shared.runtime.logs import warn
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
        lost = [
            entry.round
            for entry in report.entries
            if not ((told := store.decisions.find(entry.round, region)) and told.traded)
        ]
        lost += [
            round_id
            for round_id in report.in_doubt
            if not (
                ((known := store.rounds.find(round_id)) and not known.is_recovered)
                or store.decisions.find(round_id, region)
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
        if self._store.schedules.of_round(record.round) and self._store.rounds.get(record.round).result:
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
            decisions = self._store.decisions.messages(round_id)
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
            number = (
                max((each.number for each in decisions.values()), default=0)
                or self._store.rounds.next_number()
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

    def _add(self, record: RoundRecord, region: str, decision: Decision, delivered: bool) -> None:
        store, agreed = self._store, record.interconnection
        if not ((known := store.rounds.find(record.round)) and known.is_recovered):
            part_of = record.part_of if store.horizons.find(record.part_of) else None
            if not store.horizons.find(horizon_id := agreed.horizon_digest()):
                store.horizons.add_lesser(agreed, part_of, decision.number)
                if record.part_of and not part_of:
                    store.slots.note_orphaned_part(horizon_id)
            store.rounds.add_recovered(record.round, agreed, decision.number, part_of or horizon_id)
        keep_calls(store, record)
        store.decisions.put(record.round, region, decision, delivered)
        decisions = self._store.decisions.messages(record.round)
        if parts := {r: each.schedule for r, each in decisions.items() if each.schedule}:
            whole = schedule_of(
                {key: values for part in parts.values() for key, values in series_of(part).items()}
            )
            statements = [each.statement for each in decisions.values() if each.statement]
            store.schedules.put(record.round, decision.number, agreed, whole, parts, statements)
            store.rounds.set_recovered_as_traded(record.round)
