"""Takes the parties through the week gate by gate, and notes what they held and what they operated."""

import sys
from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, timedelta

import numpy as np
from week_grid import TOLERANCE_MW, Operation, WholeGrid
from week_parties import PATIENCE_SECONDS, Memory, Parties
from week_story import CURTAILMENT_PRICE, Hold, Step, Story

from tieline.coordinator.server.views import RoundStatus, TieOutage
from tieline.services.server.views import Measurement
from tieline.shared.controls.views import OrderRequest
from tieline.shared.errors import TielineError
from tieline.shared.http.client import poll
from tieline.shared.ledger.benefit import Benefits
from tieline.shared.messages.controls import During, is_manual
from tieline.shared.messages.protocol import COORDINATOR, Refusal, region_party
from tieline.shared.messages.timeline import Timeline

FEED_LEAD = timedelta(minutes=15)  # new data come this long before a gate
BACKUP_AGE_STEPS = 3  # a restore loses the rounds of the gates since
SAME_MW = 1e-6


class Run:
    def __init__(self, story: Story, grid: WholeGrid, parties: Parties, mend_seconds: float) -> None:
        """The clock stands still for up to `mend_seconds` while the parties put something right."""
        self._story, self._grid, self._parties, self._mend_seconds = story, grid, parties, mend_seconds
        others = [region for region in parties.regions if region != story.tripped_region]
        self._victims = {
            "coordinator killed": COORDINATOR,
            "coordinator restored": COORDINATOR,
            "region killed": region_party(others[-1]),
            "region restored": region_party(others[-1]),
        }
        self.operated = grid.nothing_yet()
        self.checks = 0
        self.disagreements: list[str] = []
        self.told_short_mw: dict[int, float] = {}  # by slot of the shortage, as its region's dispatch has it
        self.rounds: dict[str, RoundStatus] = {}
        self.memory: dict[str, dict[date, Memory]] = defaultdict(dict)  # the most at any check of a day

    def play(self) -> None:
        story, parties = self._story, self._parties
        for number, step in enumerate(story.steps):
            for ahead, later in enumerate(story.steps[number + 1 : number + 1 + BACKUP_AGE_STEPS], 1):
                for incident in later.incidents:
                    if incident.endswith("restored") and (ahead == BACKUP_AGE_STEPS or not number):
                        parties.back_up(self._victims[incident])
            self.step(step)
            print(step.gate.round, self.rounds[step.gate.round].outcome, *step.incidents, file=sys.stderr)
        parties.set_clock(story.horizon.end - FEED_LEAD)
        self._operate_until(story.horizon.slots)
        self._check("the end", self._differences)

    def payment_faults(self) -> list[str]:
        hub, totals = self._parties.hub, self._parties.hub.settlement()
        faults = [f"round {id} was never settled" for id in totals.unsettled]
        for id in totals.rounds:
            if cents := sum(sum(own.payment_cents) for own in hub.statements(id).statements):
                faults.append(f"the payments of round {id} sum to {cents} cents")
        own = {
            region: client.settlement().totals.get(region) for region, client in self._parties.regions.items()
        }
        faults += [
            f"region {region} has other totals than the coordinator has for it"
            for region, amounts in own.items()
            if amounts != totals.totals.get(region)
        ]
        if cents := sum(amounts.payment_cents for amounts in own.values() if amounts):
            faults.append(f"the regions' own totals sum to {cents} cents")
        return faults

    def benefits(self) -> dict[str, Benefits]:
        horizon = self._story.horizon
        return {r: client.benefit(horizon.start, horizon.end) for r, client in self._parties.regions.items()}

    def ledger_faults(self) -> list[str]:
        """The energy is counted from the flows that were operated. The week has no contracts."""
        horizon, faults = self._story.horizon, []
        entries = self._parties.hub.ledger(horizon.start, horizon.end).entries
        slot_at = {time: slot for slot, time in enumerate(horizon.times())}
        cents = np.zeros(horizon.slots, np.int64)
        for region, client in self._parties.regions.items():
            own = [each for each in entries if each.region == region]
            if client.ledger(horizon.start, horizon.end).entries != own:
                faults.append(f"region {region} holds other entries than the coordinator has for it")
            signs = [tie.export_sign(region) for tie in self._grid.ties]
            unpaid_mwh = self.operated.tie_mw @ signs * horizon.slot_hours
            for each in own:
                unpaid_mwh[slot_at[each.start]] -= each.mwh
                cents[slot_at[each.start]] += each.amount_cents
            faults += [
                f"{horizon.labels()[slot]}: region {region} has no entries for {unpaid_mwh[slot]:.3f} MWh"
                for slot in np.flatnonzero(np.abs(unpaid_mwh) > TOLERANCE_MW)
            ]
        return faults + [
            f"{horizon.labels()[slot]}: the amounts sum to {cents[slot]} cents"
            for slot in np.flatnonzero(cents)
        ]

    def shortage_faults(self) -> list[str]:
        """The region must have had help, and have been told what remains."""
        story, grid = self._story, self._grid
        if not (short := story.truth.shortage):
            return []
        unserved_mw, help_mw = (of(self.operated, short.region) for of in (grid.unserved_mw, grid.import_mw))
        return [
            f"{story.horizon.labels()[slot]}: region {short.region} got {help_mw[slot]:.3f} MW, lacked"
            f" {unserved_mw[slot]:.3f}, and was told of {self.told_short_mw[slot]:.3f}"
            for slot in short.slots
            if min(help_mw[slot], unserved_mw[slot]) <= TOLERANCE_MW
            or abs(unserved_mw[slot] - self.told_short_mw[slot]) > TOLERANCE_MW
        ]

    def step(self, step: Step) -> None:
        parties, gate = self._parties, step.gate
        parties.set_clock(gate.closes_at - FEED_LEAD)
        if gate.kind == "intraday":
            self._operate_until(step.slots.start)
        for incident in step.incidents:
            if incident.endswith("restored"):
                parties.restore(self._victims[incident])
                self._check(incident, self._differences)
        if "trade is curtailed" in step.incidents and step.known.curtailment:
            self._curtail(step.known.curtailment)
        if "region suspends" in step.incidents and step.known.suspension:
            self._suspend(step.known.suspension)
        self._feed(step)
        parties.set_clock(gate.closes_at)
        self._wait_for(gate.round, lambda status: status.state != "queued")
        for incident in step.incidents:
            if incident.endswith("killed"):
                self._wait_for(gate.round, lambda status: status.state not in ("gathering", "clearing"))
                with parties.killed(self._victims[incident]):
                    pass
        self._wait_for(gate.round, lambda status: status.outcome is not None)
        if "coordinator killed" in step.incidents:
            self._check(gate.round, lambda: self._not_made_up(gate.round))
        self._check(
            gate.round, lambda: self._unfinished() or self._undeliverable(step) or self._differences()
        )
        self._note_shortfall(step)
        self.rounds |= {status.id: status for status in parties.hub.rounds(limit=20)}
        day = max(self._story.timetable.date_at(gate.closes_at), self._story.days[0])
        for party in parties.local:
            by_day = self.memory[party]
            by_day[day] = Memory(*map(max, by_day.get(day, Memory()), parties.memory(party)))

    def _span(self, slots: range) -> dict[str, datetime]:
        return {"start": self._story.time_of(slots.start), "end": self._story.time_of(slots.stop)}

    def _curtail(self, hold: Hold) -> None:
        """One region proposes it, and each other that it affects countersigns."""
        regions = self._parties.regions
        request = OrderRequest(
            kind="curtailment",
            tie=hold.tie,
            counterpart=hold.counterpart,
            mw=hold.mw,
            price_per_mwh=CURTAILMENT_PRICE,
            **self._span(hold.slots),
        )
        order = regions[hold.region].propose(request).manual[-1]
        for region in order.parties:
            if region != hold.region:
                poll(
                    regions[region].controls,
                    lambda own: bool(own.manual),
                    PATIENCE_SECONDS,
                    "the curtailment",
                )
                regions[region].sign(order.id)
        self._check(
            "the curtailment", lambda: self._not_held(hold) or self._unfinished() or self._differences()
        )

    def _suspend(self, hold: Hold) -> None:
        self._parties.regions[hold.region].suspend(During(**self._span(hold.slots)))
        self._check(
            "the suspension", lambda: self._not_held(hold) or self._unfinished() or self._differences()
        )

    def _not_held(self, hold: Hold) -> list[str]:
        """Before any gate, it must have changed what was in force."""
        ties = [tie for tie in self._grid.ties if hold.tie in (None, tie.id)]
        flow_mw = _flows_mw(self._parties.hub.timeline(**self._span(hold.slots)), [tie.id for tie in ties])
        most_mw = np.abs(flow_mw @ [tie.export_sign(hold.region) for tie in ties]).max(initial=0.0)
        return [f"{most_mw:.3f} MW stay in force"] if most_mw > hold.mw + TOLERANCE_MW else []

    def _note_shortfall(self, step: Step) -> None:
        if (short := step.known.shortage) and (slots := [t for t in short.slots if t in step.slots]):
            client, horizon = self._parties.regions[short.region], self._story.timetable.day(step.day)
            newest = next(each.id for each in client.horizons() if each.horizon == horizon)
            load_mw = client.dispatch(newest).short_mw.get("load", [0.0] * horizon.slots)
            self.told_short_mw |= {slot: load_mw[slot - self._story.slot_at(horizon.start)] for slot in slots}

    def _feed(self, step: Step) -> None:
        """Forecasts for each day that is being traded, the state that each region is in, and outages."""
        story, parties, grid = self._story, self._parties, self._grid
        now = step.gate.closes_at
        is_news = any(
            each in ("unit trips", "region falls short") or each.endswith("restored")
            for each in step.incidents
        )
        open_days = [
            d for d in story.days if d > step.day and story.timetable.day_ahead_gate(d).closes_at <= now
        ]
        for region, client in parties.regions.items():
            if step.gate.kind == "intraday" and step.slots.start:
                units = zip(grid.units, self.operated.output_mw[-1], strict=True)
                stores = zip(grid.stores, self.operated.stored_mwh[-1], strict=True)
                client.measure(
                    Measurement(
                        at=step.gate.start,
                        output_mw={name: mw for (r, name), mw in units if r == region},
                        stored_mwh={
                            s.name: np.clip(mwh, 0, s.energy_mwh) for (r, s), mwh in stores if r == region
                        },
                    )
                )
            for day in [step.day, *(open_days if is_news else [])]:
                parties.upload(region, day, step.known)
        if "tie goes out" in step.incidents and (outage := step.known.tie_outage):
            start, end = story.time_of(outage.slots.start), story.time_of(outage.slots.stop)
            parties.hub.add_outage(TieOutage(tie=outage.id, start=start, end=end))

    def _operate_until(self, slot: int) -> None:
        """Reads the dispatch and the flows of slots that have begun, and so can no longer change."""
        story, grid, done = self._story, self._grid, len(self.operated.output_mw)
        if slot == done:
            return
        span = story.time_of(done), story.time_of(slot)
        flows = self._parties.hub.timeline(*span).slots
        dispatch = {region: client.dispatch_slots(*span) for region, client in self._parties.regions.items()}
        for party, found in {"the coordinator": flows, **dispatch}.items():
            if len(found) != slot - done:
                raise TielineError(f"{party} has nothing to operate in some slot from {span[0]} to {span[1]}")
        slots = range(slot - done)
        self.operated += Operation(
            np.array([[dispatch[r][t].output_mw[name] for r, name in grid.units] for t in slots]),
            np.array([[dispatch[r][t].output_mw[s.name] for r, s in grid.stores] for t in slots]),
            np.array([[dispatch[r][t].stored_mwh[s.name] for r, s in grid.stores] for t in slots]),
            np.array([[each.flow_mw[tie.id] for tie in grid.ties] for each in flows]),
        )

    def _wait_for(self, round_id: str, condition: Callable[[RoundStatus], bool]) -> None:
        def is_met() -> bool:
            return any(each.id == round_id and condition(each) for each in self._parties.hub.rounds(limit=20))

        poll(is_met, bool, PATIENCE_SECONDS, f"round {round_id}")

    def _check(self, when: str, faults: Callable[[], list[str]]) -> None:
        self.checks += 1
        try:
            poll(faults, lambda found: not found, self._mend_seconds, when)
        except TielineError:
            self.disagreements += (found := [f"{when}: {fault}" for fault in faults()])
            print(*found, sep="\n", file=sys.stderr)

    def _unfinished(self) -> list[str]:
        rounds = self._parties.hub.rounds(limit=20)
        return [f"round {each.id} is {each.state}" for each in rounds if each.state != "done"]

    def _not_made_up(self, round_id: str) -> list[str]:
        last = self._parties.hub.rounds(limit=1)[0]
        is_cut_off = last.id == round_id and last.outcome != "traded" and not last.exchanges
        return ["it was cut off, and no round has followed"] if is_cut_off else []

    def _undeliverable(self, step: Step) -> list[str]:
        faults = []
        for region, client in self._parties.regions.items():
            try:
                client.dispatch_slots(step.gate.start, step.gate.end)
            except Refusal as refusal:
                faults.append(f"region {region}: {refusal}")
        return faults

    def _differences(self) -> list[str]:
        """Compares flows as well as the parties' own digests, and the past with what was operated."""
        horizon, ties = self._story.horizon, self._story.study.interconnection.ties_of
        whole, faults = self._parties.hub.timeline(horizon.start, horizon.end), []
        for region, client in self._parties.regions.items():
            own, own_ties = client.timeline(horizon.start, horizon.end), [tie.id for tie in ties(region)]
            # An order that moves none of a region's ties is not sent to it.
            if (
                [s.start for s in own.slots] != [s.start for s in whole.slots]
                or any(
                    a.round != b.round and not is_manual(b.round)
                    for a, b in zip(own.slots, whole.slots, strict=True)
                )
                or not _same(_flows_mw(own, own_ties), _flows_mw(whole, own_ties))
                or own.digests[region] != whole.digests[region]
            ):
                faults.append(f"region {region} and the coordinator hold different schedules")
        past_mw = _flows_mw(whole, [tie.id for tie in self._grid.ties])[: len(self.operated.tie_mw)]
        if not _same(past_mw, self.operated.tie_mw):
            faults.append("a slot changed after it was operated")
        return faults


def _flows_mw(timeline: Timeline, ties: list[str]) -> np.ndarray:
    return np.reshape(
        [[slot.flow_mw.get(tie, np.nan) for tie in ties] for slot in timeline.slots], (-1, len(ties))
    )


def _same(a_mw: np.ndarray, b_mw: np.ndarray) -> bool:
    return a_mw.shape == b_mw.shape and np.allclose(a_mw, b_mw, rtol=0, atol=SAME_MW)
