"""A trip between real services, with nobody at the coordinator."""

from datetime import timedelta

from pytest import approx

from tests.support.cluster import tieline, until
from tests.support.wind_and_coal import BUYER, SELLER, TIE


def warned(pair, party, code):
    return [each for each in pair.operators[party].warnings() if each.code == code]


def flows_mw(pair):
    return [slot.flow_mw[TIE] for slot in pair.operator.timeline(*pair.span).slots]


def test_a_trip_in_the_inbox_brings_help_from_the_next_slot(pair):
    pair.forecast(
        SELLER, Wind=[50] * 4
    )  # all that it can spare is gas, which is dearer than the buyer's coal
    pair.trade()
    assert flows_mw(pair) == approx([0] * 4, abs=0.01)
    pair.set_clock(pair.times[0] + timedelta(minutes=5))
    start, end = (f"{time:%Y-%m-%dT%H:%MZ}" for time in pair.times[::3])

    (pair.regions[BUYER].folder / "inbox" / "outages.csv").write_text(
        f"kind,id,start,end\nunit,Coal,{start},{end}\nunit,Oil,{start},{end}\n"
    )

    until(lambda: warned(pair, BUYER, "helped") and not warned(pair, BUYER, "undeliverable"), "the help")
    assert flows_mw(pair) == approx([0, 100, 100, 0], abs=0.01)
    assert pair.paid(BUYER) == approx([0, -100_000, -100_000, 0], abs=5)
    assert {each.kind for each in pair.ledger() if abs(each.amount_cents) > 100} == {"emergency"}
    ((short,), (helped,)) = (warned(pair, BUYER, code) for code in ("short", "helped"))
    assert (
        f"short of supply for its load by up to 100.00 MW from {start[:10]} 01:00 to 03:00 UTC" in short.text
    )
    assert "200.00 MWh of help" in helped.text and "EUR" in helped.text
    dispatch = pair.operators[BUYER].dispatch(pair.day.horizon_digest())
    assert dispatch.short_mw == {"load": approx([0, 100, 100, 0], abs=0.01)}
    assert not {"short", "helped"} & {each.code for each in pair.operators[SELLER].warnings()}

    # The next round trades in the slot after the trip, and charges nothing again.
    pair.forecast(SELLER, Wind=[300] * 4)
    pair.trade()
    assert flows_mw(pair) == approx([0, 100, 100, 100], abs=0.01)
    assert pair.paid(BUYER) == approx([0, -100_000, -100_000, -2000], abs=5)

    # A helper that loses its wind keeps its own load, and pays for what it takes back as it was paid.
    pair.forecast(SELLER, Wind=[300, 300, 0, 300])
    pair.trade()
    assert flows_mw(pair) == approx([0, 100, 70, 100], abs=0.01)
    assert pair.paid(BUYER) == approx([0, -100_000, -70_000, -2000], abs=5)
    # With no trade it would have needed the same help, so only the last slot gains: 100 MWh at 40 less 20.
    benefits = pair.operators[BUYER].benefit(*pair.span).slots
    assert [slot.benefit_cents / 100 for slot in benefits] == approx([0, 0, 0, 2000], abs=25)
    assert all("verifies" in tieline("verify", local.folder) for local in pair.parties.values())
