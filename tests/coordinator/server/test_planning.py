"""What a later round starts from, and when it may replace what is in force. No service runs here."""

import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tieline.coordinator.rounds.result import untraded
from tieline.coordinator.server.agreements.outages import with_outage
from tieline.coordinator.server.ledger.slots import SlotReader
from tieline.coordinator.server.notices import contract_notices
from tieline.coordinator.server.round.decisions import beside_what_stands
from tieline.coordinator.server.round.planning import Planner
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.views import TieOutage
from tieline.services.server.timeline.consent import changes
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.schedule import Confirmation, Schedule
from tieline.shared.runtime import clock
from tieline.shared.timeline.in_force import InForce
from tieline.shared.timeline.layers import check_schedulable

ORIGIN = datetime(2030, 1, 1, tzinfo=UTC)
LINK = {"id": "link", "kind": "dc", "from_region": "a", "from_bus": "1", "to_region": "b", "to_bus": "2"}


def at(hours):
    return ORIGIN + timedelta(hours=hours)


def agreed(start, slots, minutes=60, **link):
    return Interconnection.model_validate(
        {
            "regions": [{"id": "a"}, {"id": "b"}],
            "ties": [LINK | {"min_mw": -100, "max_mw": 100} | link],
            "horizon": {"start": at(start), "slot_minutes": minutes, "slots": slots},
        }
    )


def flows(*mw):
    return Schedule(flow_mw={"link": list(mw)}, angle_rad={"a": {}, "b": {}})


class Hub:
    def __init__(self, store, clock_file):
        self.store, self.clock_file = store, clock_file

    def set_clock(self, hours):
        self.clock_file.write_text(at(hours).isoformat())

    def trade(self, day, *mw):
        name, schedule = f"round-{len(self.store.rounds.newest(None, 1_000)) + 1}", flows(*mw)
        self.store.horizons.add(day)
        self.store.rounds.add_recovered(
            name, day, number := self.store.rounds.next_number(), day.horizon_digest()
        )
        self.store.schedules.put(name, number, day, schedule, {r: day.part(schedule, r) for r in "ab"})

    def plan(self, day, start=None, end=None):
        whole = self.store.horizons.get(self.store.horizons.add(day))
        limits = StandingLimits(InForce(self.store), SlotReader(self.store).terms_of)
        return Planner(self.store, 120, limits).plan(whole, start and at(start), end and at(end))


@pytest.fixture
def hub(tmp_path):
    with closing(CoordinatorStore(tmp_path)) as store:
        hub = Hub(store, tmp_path / "clock")
        hub.set_clock(-12)
        clock.follow(hub.clock_file)
        yield hub
        clock.follow(None)


def test_a_round_leaves_out_what_has_begun_and_ramps_from_and_into_what_is_in_force(hub):
    today, tomorrow = agreed(0, 4, ramp_mw_per_hour=15), agreed(4, 2, ramp_mw_per_hour=15)
    hub.trade(today, 10, 20, 30, 40)
    hub.trade(tomorrow, 50, 60)
    hub.set_clock(0.99)  # 36 seconds before the second slot

    part = hub.plan(today).interconnection

    assert (part.horizon.start, part.reference.flow_mw) == (at(2), {"link": [30, 40]})
    assert (part.tie_states["link"].initial_mw, part.tie_states["link"].following_mw) == (20, 50)
    hub.set_clock(3.5)
    with pytest.raises(Refusal, match="has begun"):
        hub.plan(today)


def test_quarter_hours_start_from_the_hours_in_force(hub):
    hub.trade(agreed(0, 4), 10, 20, 30, 40)

    plan = hub.plan(agreed(0.5, 4, minutes=15))

    assert plan.interconnection.reference.flow_mw == {"link": [10, 10, 20, 20]}
    assert plan.part_of and plan.standing == ["round-1"]


def test_a_flow_in_force_that_a_tie_can_no_longer_carry_becomes_the_nearest_contract(hub):
    hub.trade(day := agreed(0, 3), 80, 80, 80)

    plan = hub.plan(with_outage(day, TieOutage(tie="link", start=at(1.5), end=at(2), limit_mw=25)))

    assert plan.interconnection.reference is None and plan.bound == ["a", "b"]
    assert plan.interconnection.contracts.dc_flow_mw["link"] == approx([80, 25, 80])


def contracted(day, *mw):
    net_export_mw = {"a": list(mw), "b": [-each for each in mw]}
    return day.replaced(contracts={"net_export_mw": net_export_mw, "dc_flow_mw": {"link": list(mw)}})


def test_new_contracts_come_under_the_trade_once_and_as_far_as_the_tie_carries_both(hub):
    hub.trade(first := contracted(agreed(0, 3), 10, 10, 10), 50, 90, 50)
    second = contracted(first, 30, 30, 10)

    plan = hub.plan(second)

    assert plan.interconnection.reference is None and plan.bound == ["a", "b"]
    assert plan.interconnection.contracts.dc_flow_mw["link"] == approx([30 + 40, 100, 50])
    assert [(n.code, n.span.start, n.span.end) for n in contract_notices(hub.store)] == [
        ("new-contracts", at(0), at(2))
    ]

    hub.trade(second, 70, 100, 50)
    silent, quarters = agreed(0, 3), contracted(agreed(0, 2, minutes=30), 0, 30)
    for later in (second, silent):  # the same file again, and one that says nothing of contracts
        assert not hub.plan(later).interconnection.contracts or hub.plan(later).earlier
        assert list(contract_notices(hub.store)) == []
    assert hub.plan(quarters).interconnection.contracts.dc_flow_mw["link"] == approx([40, 70])


def test_a_study_may_run_again_but_not_over_slots_that_were_operated(hub):
    hub.trade(agreed(0, 2), 10, 20)
    hub.set_clock(100)
    hub.trade(study := agreed(50, 2), 1, 2)

    assert hub.plan(study).earlier == "round-2"
    with pytest.raises(Refusal, match="operated already"):
        hub.plan(agreed(1, 3))


@pytest.mark.parametrize(
    ("now", "bound", "cause"),
    [(at(0.01), [], "before it was decided"), (at(-1), ["b"], "region b took no part")],
)
def test_a_late_trade_or_one_without_a_bound_region_replaces_nothing(now, bound, cause):
    day, yes = agreed(0, 1), Confirmation(region="a", accepted=True, cost_change=-1)
    traded = untraded(day, "", flows(5)).model_copy(update={"status": "traded", "confirmations": {"a": yes}})
    assert beside_what_stands(day, traded, ["earlier"], ["a"], at(-1)) == traded

    result = beside_what_stands(day, traded, ["earlier"], bound, now)

    assert result.committed == [] and cause in result.reason and "earlier stays in force" in result.reason


def test_a_change_of_ties_is_put_in_words():
    assert changes(agreed(0, 1), agreed(5, 2)) == []
    assert changes(agreed(0, 1), agreed(0, 1, max_mw=150)) == ["tie link: max_mw changes from 100 to 150"]


@pytest.mark.parametrize("minutes", [1e-300, 1 / 7])
def test_slots_that_fit_no_timeline_are_refused(minutes):
    with pytest.raises(InputError, match="whole number of seconds"):
        check_schedulable(agreed(0, 50, minutes).horizon)


def test_a_thread_that_waits_for_the_store_holds_up_no_reader_inside_a_transaction(hub):
    hub.trade(agreed(0, 1), 10)
    outside, inside = (InForce(hub.store).rounds(at(0), at(1))[0] for _ in range(2))
    waiting, read = threading.Event(), []
    value = hub.store.db.value
    hub.store.db.value = lambda *query: waiting.set() or value(*query)

    other = threading.Thread(target=lambda: outside.schedule, daemon=True)

    def read_in_a_transaction():
        with hub.store.transaction():
            other.start()
            waiting.wait(60)
            read.append(inside.schedule)

    (reader := threading.Thread(target=read_in_a_transaction, daemon=True)).start()
    reader.join(60)
    other.join(60)
    hub.store.db._lock = threading.RLock()  # so that a deadlock fails this test, and does not hang its end

    assert read == [flows(10)]
