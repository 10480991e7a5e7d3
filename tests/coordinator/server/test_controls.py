"""A shift between real services, by the commands: a cap, a curtailment, a suspension, and shadow mode.

The seller's wind costs 0 and the buyer's coal 40, so a full tie of 100 MW pays the seller 20 a MWh.
"""

from datetime import timedelta

from pytest import approx

from tests.support.cluster import Speaker, refusal, tieline, until
from tests.support.wind_and_coal import BUYER, SELLER, SLOTS, TIE
from tieline.shared.messages.protocol import Body, Proposal
from tieline.shared.messages.timeline import spelled


def flows_mw(pair):
    return [slot.flow_mw[TIE] for slot in pair.operator.timeline(*pair.span).slots]


def comes_into_force(pair, mw):
    until(lambda: flows_mw(pair) == approx(mw, abs=0.01), f"flows of {mw}")
    until(lambda: all(each.state == "done" for each in pair.operator.rounds()), "the rounds to end")
    pair.assert_one_timeline(*pair.span)


def codes(client):
    return {each.code for each in client.warnings()}


def verify_all(pair):
    assert all("verifies" in tieline("verify", local.folder) for local in pair.parties.values())


def test_the_operators_hand(pair):
    backup = pair.folder / "before-controls.db"
    cap_what_is_in_force(pair)
    tieline("backup", pair.coordinator.folder, backup)
    curtail_the_present_slot(pair)
    suspend_while_the_coordinator_is_lost(pair, backup)
    lose_a_seller_that_the_buyer_needs(pair)
    trade_in_shadow_mode(pair)


def cap_what_is_in_force(pair):
    pair.trade()
    assert pair.paid() == approx([2000] * 4, abs=1)

    assert "no tie 'ac-2'; did you mean 'ac-1'" in pair.command(
        SELLER, "cap", "--mw", 5, "--tie", "ac-2", status=2
    )
    said = pair.command(SELLER, "cap", "--export-mw", 70, "--from", spelled(pair.times[2]), "--reason", "ice")

    assert "caps its exports at 70 MW in total" in said and "(ice)" in said
    comes_into_force(pair, [100, 100, 70, 70])
    assert pair.paid() == approx([2000, 2000, 2000 - 30 * 40, 2000 - 30 * 40], abs=1)  # at the buyer's cost
    assert "caps its exports" in pair.command(None, "controls")
    assert pair.operators[BUYER].controls().caps == []

    # A round that began before the cap was set does not know it.
    speaker = Speaker(pair, SELLER, "before-the-cap", pair.day)
    with speaker.http:
        offer = Body.of(speaker.ask("offer-request").content).sha256
        part = pair.operators[SELLER].schedule(pair.day.horizon_digest()).schedule
        assert refusal(speaker.ask("proposal", Proposal(offer=offer, schedule=part))) == (409, "capped")


def curtail_the_present_slot(pair):
    pair.set_clock(pair.times[0] + timedelta(minutes=14, seconds=20))
    until_two = "--tie", TIE, "--to", spelled(pair.times[1] + timedelta(minutes=1))  # it touches that slot
    too_much = pair.command(BUYER, "manual", "--mw", 150, "--price", 30, *until_two, status=1)
    assert "would carry 150.00 MW" in too_much

    said = pair.command(BUYER, "curtail", "--mw", 20, "--price", 30, *until_two)

    assert "It waits for region 1" in said and flows_mw(pair) == approx([100, 100, 70, 70], abs=0.01)
    until(lambda: "countersign" in codes(pair.operators[SELLER]), "the seller to be asked")
    assert "It is in force from" in pair.command(SELLER, "sign", said[:12])
    comes_into_force(pair, [100, 20, 20, 70, 70])
    rest = pair.operators[BUYER].timeline(*pair.span).slots[1]
    assert (rest.start, rest.end) == (pair.times[0] + timedelta(minutes=15), pair.times[1])
    booked = [(e.mwh, e.amount_cents) for e in pair.ledger() if (e.kind, e.region) == ("manual", SELLER)]
    assert booked == [(approx(-60), -180_000), (approx(-80), -240_000)]
    coal_mw = [slot.output_mw["Coal"] for slot in pair.operators[BUYER].dispatch_slots(*pair.span)]
    assert coal_mw == approx([100, 180, 180, 130, 130], abs=0.01)
    assert pair.operators[BUYER].benefit(*pair.span).unknown == []
    verify_all(pair)

    # A later round trades the cap's room again, and leaves the curtailment alone.
    pair.command(SELLER, "lift", pair.operators[SELLER].controls().caps[0].id)
    limits = pair.operator.result(pair.trade().id).clearing.binding
    assert [each.slots for each in limits if each.kind == "manual"] == [[1]]
    comes_into_force(pair, [100, 20, 20, 100, 100])


def suspend_while_the_coordinator_is_lost(pair, backup):
    pair.kill(pair.coordinator)
    assert "has not fetched it" in pair.command(BUYER, "suspend", "--from", spelled(pair.times[3]))
    pair.restart(pair.regions[BUYER])

    pair.restore(pair.coordinator, backup)

    comes_into_force(pair, [100, 20, 20, 100, 0])
    assert sum(e.mwh for e in pair.ledger() if e.region == SELLER) == approx(25 + 15 + 20 + 100, abs=0.05)
    assert "suspended" in codes(pair.operator) and "over-cap" not in codes(pair.operators[BUYER])
    verify_all(pair)
    pair.command(BUYER, "resume")
    assert "not suspended" in pair.command(BUYER, "resume", status=2)
    pair.trade()
    comes_into_force(pair, [100, 20, 20, 100, 100])
    trail = [each.what for each in pair.operators[BUYER].audit_trail() if each.outcome == "done"]
    assert [what.split("/")[2] for what in trail[:3]] == ["suspension", "suspension", "manual"]


def lose_a_seller_that_the_buyer_needs(pair):
    pair.forecast(BUYER, Coal=[400, 400, 120, 400], Oil=[250, 250, 0, 250])
    pair.forecast(SELLER, Wind=[300, 300, 0, 300])  # its gas leaves 70 MW, and the buyer needs 80

    pair.trade()

    comes_into_force(pair, [100, 20, 20, 70, 100])
    until(lambda: "short" in codes(pair.operators[BUYER]), "the buyer to be told")
    assert "shortage" in [each.cause for each in pair.operator.rounds(limit=5)]
    assert pair.operators[BUYER].dispatch(pair.day.horizon_digest()).short_mw["load"][2] == approx(
        10, abs=0.01
    )
    assert sum(e.mwh for e in pair.ledger() if (e.region, e.start) == (SELLER, pair.times[2])) == approx(
        70, abs=0.01
    )
    verify_all(pair)


def trade_in_shadow_mode(pair):
    pair.set_clock(pair.span[1])
    live, pair.interconnection = pair.interconnection, pair.interconnection.replaced(shadow=True)
    try:
        pair.new_day()
    finally:
        pair.interconnection = live

    for wind_mw in (300, 110):
        pair.forecast(SELLER, Wind=[300, 300, 300, wind_mw])
        said = pair.command(None, "round")

    assert "NOT IN FORCE" in said and "nothing is owed" in said
    until(lambda: pair.operator.rounds(limit=1)[0].state == "done", "the round to end")
    assert pair.operator.rounds(limit=1)[0].outcome == "shadow"
    for client in (pair.operator, *pair.operators.values()):
        assert client.timeline(*pair.span).slots == [] and client.controls().shadow
    assert pair.operators[SELLER].dispatch_slots(*pair.span) == []
    # The last round counts. In its last slot the tie has room, so the seller gets the buyer's price.
    would = pair.operators[SELLER].shadow(*pair.span)
    assert [slot.flow_mw[TIE] for slot in would.slots] == approx([100, 100, 100, 60], abs=0.01)
    assert would.totals.keys() == {SELLER} and would.totals[SELLER].gain_cents == approx(840_000, abs=200)
    assert sum(own.gain_cents for own in pair.operator.shadow(*pair.span).totals.values()) == approx(
        1_440_000, abs=200
    )
    assert "Would gain" in pair.command(SELLER, "benefit", "--from", spelled(pair.times[0]))
    by_hand = (
        "--tie",
        TIE,
        "--mw",
        5,
        "--price",
        1,
        "--from",
        spelled(pair.times[0]),
        "--to",
        spelled(pair.times[1]),
    )
    assert "shadow mode" in pair.command(SELLER, "manual", *by_hand, status=2)

    pair.set_clock(pair.span[1])
    for region in (SELLER, BUYER):
        pair.meter(region, dict.fromkeys(range(SLOTS), 7))
    assert pair.ledger() == []
    verify_all(pair)
