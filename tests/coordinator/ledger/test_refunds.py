"""Refunds, deviations and transfers, each worked out by hand."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
from pytest import approx

from tests.support.systems import horizon, tie
from tieline.coordinator.ledger.corrections import cut_entries, deviation_entries
from tieline.coordinator.ledger.refunds import refunds
from tieline.coordinator.ledger.slots import Slot
from tieline.coordinator.ledger.transfers import transfers
from tieline.shared.ledger.entries import entry, totals_cents
from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.interconnection import Interconnection, Party, TieState
from tieline.shared.messages.ledger import Booked

START = datetime(2030, 1, 1, tzinfo=UTC)
HOUR = START, START + timedelta(hours=1)


def booked(number, entries):
    booking = {"booking": f"{number:032x}", "number": number, "cause": "round", "round": None}
    return [Booked(**booking, **dict(each), booked_at=START, currency=None) for each in entries]


def trade(number, energy, **others):
    """`energy` gives each region's MWh and price, and `others` its amounts of other kinds."""
    entries = [
        e for r, (mwh, price) in energy.items() for e in entry(HOUR, r, "energy", 100 * mwh * price, mwh)
    ]
    entries += [e for kind, own in others.items() for r in own for e in entry(HOUR, r, kind, 100 * own[r])]
    assert not sum(each.amount_cents for each in entries)
    return booked(number, entries)


def amounts(entries, kind=None):
    return {r: c / 100 for r, c in totals_cents(e for e in entries if kind in (None, e.kind)).items()}


FIRST = trade(1, {"A": (60, 10), "B": (-60, 40)}, rent={"A": 900, "B": 900}, adjustment={"A": 60, "B": -60})
SECOND = trade(2, {"A": (40, 30), "B": (-40, 50)}, rent={"A": 400, "B": 400})


def test_the_newest_trade_is_refunded_first_with_its_rents_and_adjustments():
    back = refunds(HOUR, FIRST + SECOND, {"A": -70, "B": 70}, 999)

    assert [(e.mwh, e.price) for e in back if e.kind == "refund" and e.region == "B"] == [(40, 50), (30, 40)]
    assert amounts(back, "rent-refund") == {"A": -850, "B": -850}
    assert amounts(back, "adjustment-refund") == {"A": -30, "B": 30}


def test_cuts_in_steps_give_back_every_cent_and_no_more():
    held = FIRST + SECOND
    for number, mwh in enumerate((13.37, 41.01, 45.62), 3):
        held += booked(number, refunds(HOUR, held, {"A": -mwh, "B": mwh}, 999))

    assert amounts(held) == {"A": 0, "B": 0}


def test_what_was_refunded_and_holds_again_is_paid_as_it_was():
    held = FIRST + SECOND
    for number, mwh in enumerate((-70, 20, 50), 3):
        held += booked(number, refunds(HOUR, held, {"A": mwh, "B": -mwh}, 999))

    assert amounts(held) == amounts(FIRST + SECOND)


def test_a_region_whose_tie_is_not_cut_keeps_its_rent():
    star = trade(1, {"A": (150, 20), "B": (-100, 40), "C": (-50, 60)}, rent={"A": 2000, "B": 1000, "C": 1000})

    assert amounts(refunds(HOUR, star, {"A": -50, "C": 50}, 999)) == {"A": -2000, "C": 2000}


def test_a_sellers_newer_trade_with_another_buyer_is_left_alone():
    other = trade(2, {"A": (50, 50), "C": (-50, 60)}, rent={"A": 250, "C": 250})

    assert amounts(FIRST + refunds(HOUR, FIRST + other, {"A": -60, "B": 60}, 999)) == {"A": 0, "B": 0}


def test_a_chain_of_trades_is_refunded_at_its_two_ends():
    onward = trade(2, {"B": (60, 40), "C": (-60, 50)}, rent={"B": 300, "C": 300})

    back = refunds(HOUR, FIRST + onward, {"A": -60, "C": 60}, 999)

    assert amounts(back, "refund") == {"A": -600, "C": 3000} and not sum(amounts(back).values())


def test_a_change_that_undoes_no_trade_is_settled_at_the_slots_price():
    back = refunds(HOUR, SECOND, {"A": -50, "B": 50}, 35)

    assert amounts(back, "remainder") == {"A": -350, "B": 350}
    assert amounts(SECOND + back) == {"A": -350, "B": 350}


def test_half_an_hour_of_an_hourly_trade_is_half_of_it():
    back = refunds((START, START + timedelta(minutes=30)), SECOND, {"A": -20, "B": 20}, 999)

    assert amounts(back) == {"A": -800, "B": 800}


def slot(ties, in_force, states=None, is_past=True, **more):
    parties = [Party(id=region) for region in "ABC"]
    terms = Terms(Interconnection(regions=parties, ties=ties, horizon=horizon(1), tie_states=states or {}))
    return Slot(*HOUR, terms, terms, in_force, is_past, **more)


def test_an_outage_is_refunded_with_no_round_once_no_round_can_come():
    derated = [tie("ab", "A0", "B0", 100)], {"ab": 100}, {"ab": TieState(max_mw=[60])}

    assert cut_entries(slot(*derated, is_past=False), FIRST + SECOND) == []
    assert amounts(cut_entries(slot(*derated), FIRST + SECOND)) == {"A": -1600, "B": 1600}


def test_a_loop_flow_is_no_deviation_and_an_area_waits_for_all_of_its_meters():
    ring = [tie(name, f"{name[0].upper()}0", f"{name[1].upper()}0", 100, 0.1) for name in ("ab", "bc", "ca")]
    readings = {"ab": {"A": 24, "B": 26}, "bc": {"B": 20, "C": 20}, "ca": {"C": 20}}
    idle = dict.fromkeys(readings, 0.0)

    waiting = slot(ring, idle, round_price_per_mwh=30, readings_mw=readings)
    assert deviation_entries(waiting, []) == [] and list(waiting.unread()) == [("A", "ca")]

    whole = slot(ring, idle, round_price_per_mwh=30, readings_mw=readings | {"ca": {"C": 20, "A": 20}})
    assert amounts(deviation_entries(whole, [])) == {"A": 150, "B": -150}
    assert [each.tie for each in whole.disputes()] == ["ab"]


def test_transfers_clear_every_total():
    random = np.random.default_rng(0)
    for _ in range(50):
        cents = random.integers(-(10**9), 10**9, random.integers(1, 7))
        totals, received = dict(zip("ABCDEFG", [*cents.tolist(), -int(cents.sum())], strict=False)), Counter()
        for each in (found := transfers(totals)):
            received[each.payee] += each.amount_cents
            received[each.payer] -= each.amount_cents
        assert dict(received) == approx(totals, abs=0) and len(found) < len(totals)
