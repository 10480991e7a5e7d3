"""The ledger between real services, with every amount worked out by hand."""

import shutil
import sqlite3
import zipfile
from contextlib import closing
from datetime import timedelta

import pytest
from pytest import approx

from tests.support.cluster import tieline, until
from tests.support.relay import let_through
from tests.support.wind_and_coal import BUYER, HOUR, SELLER, TIE, rows_of, table
from tieline.services.aggregation.settings import OfferSettings
from tieline.shared.messages.protocol import Refusal
from tieline.shared.storage.state import database_file


def about(values):
    return approx(values, abs=0.25)


def dates(pair):
    return "--from", pair.span[0].date(), "--to", pair.span[0].date()


def verifies(pair):
    return all("verifies" in tieline("verify", local.folder) for local in pair.parties.values())


def test_an_hour_that_an_outage_cuts_is_refunded(pair, tmp_path):
    pair.trade()
    assert pair.paid(BUYER) == about([-2000] * 4)

    pair.cut(1)
    second = pair.trade()

    assert pair.paid(BUYER) == about([-2000, 0, -2000, -2000]) and pair.paid(BUYER)[1] == 0
    pair.command(BUYER, "ledger", *dates(pair), "--out", tmp_path / "ledger.csv")
    rows = [row for row in rows_of(tmp_path / "ledger.csv") if row["round"] == second.id]
    assert {(row["region"], row["currency"]) for row in rows} == {(BUYER, "EUR")}
    assert {row["kind"]: [float(row[key] or 0) for key in ("mwh", "price", "amount")] for row in rows} == {
        "refund": about([100, 40, 4000]),
        "rent-refund": about([0, 0, -2000]),
    }
    total = pair.operators[BUYER].settlement(*pair.span).totals[BUYER]
    assert (total.payment_cents, total.gain_cents) == (round(100 * sum(pair.paid(BUYER))), None)
    assert "refund,currency" in pair.command(BUYER, "settlement", "--round", second.id)
    assert verifies(pair)


def test_an_outage_for_which_no_round_comes_is_refunded_as_its_slot_begins(pair):
    pair.trade()
    pair.cut(0, limit_mw=25)
    assert pair.paid() == about([2000] * 4)

    pair.set_clock(pair.times[0] + timedelta(minutes=5))

    until(lambda: pair.paid() == about([500, 2000, 2000, 2000]), "the refund")
    assert verifies(pair)


def test_the_benefits_sum_to_the_true_saving_when_the_wind_fails(pair, tmp_path):
    pair.trade()
    pair.forecast(SELLER, Wind=[300, 300, 0, 0])
    pair.trade()

    # It buys back the 30 MW that its gas cannot make, and then 120 MW more, all at the price of coal.
    assert pair.paid() == about([2000, 2000, -4000, -4000])
    assert [(e.mwh, e.price) for e in pair.ledger() if (e.kind, e.region) == ("buy-back", SELLER)] == [
        about((-30, 40))
    ] * 2
    benefits = {}
    for region in (SELLER, BUYER):
        pair.command(region, "benefit", *dates(pair), "--out", tmp_path / "benefit.csv")
        benefits[region] = [float(row["benefit"]) for row in rows_of(tmp_path / "benefit.csv")]
    assert benefits == {SELLER: about([2000, 2000, -500, -500]), BUYER: about([2000] * 4)}
    assert "no sum" in pair.command(None, "settlement", *dates(pair))
    assert verifies(pair)


def test_a_new_contract_takes_its_energy_out_of_the_ledger(pair):
    pair.trade()

    pair.contract([30.0, 0.0, 0.0, -10.0])

    assert pair.paid() == about([1400, 2000, 2000, 2200]) and verifies(pair)
    assert "new-contracts" in [warning.code for warning in pair.operator.warnings()]

    result = pair.operator.result(pair.trade().id)

    # The 100 MW that were traded lie on the new contracts, as far as the tie goes. The rest is traded anew.
    assert list(result.base.schedule.flow_mw.values()) == [pytest.approx([100, 100, 100, 90], abs=0.01)]
    assert pair.paid() == about([1400, 2000, 2000, 2200]) and verifies(pair)
    assert "new-contracts" not in [warning.code for warning in pair.operator.warnings()]

    pair.set_clock(pair.times[0] + timedelta(minutes=5))
    pair.contract([0.0, 50.0, 0.0, 0.0])  # which is too late for the slot that has begun
    assert pair.paid() == about([1400, 1000, 2000, 2000]) and verifies(pair)


def test_the_inbox_takes_meters_and_sets_a_bad_file_aside(pair):
    pair.trade()
    pair.set_clock(pair.span[1])
    inbox = pair.regions[SELLER].folder / "inbox"

    (inbox / "Meters June.csv").write_text(table(pair.times, **{TIE: [90, "", 100, 100]}))
    (inbox / "meter-2.csv").write_text(table(pair.times, **{TIE: [90, "n/a", 100, 100]}))
    pair.meter(BUYER, {0: 90, 1: 90})
    with pytest.raises(Refusal, match="rows are 180 minutes apart"):
        pair.meter(BUYER, {0: 90, 3: 90})

    until(lambda: pair.paid() == about([1800, 2000, 2000, 2000]), "the deviation")
    until(lambda: list(inbox.glob("rejected/*meter-2.csv")), "the bad file to be set aside")
    (faults,) = inbox.glob("rejected/*.faults.txt")
    assert "meter-2.csv, row 3, column 'ac-1'" in faults.read_text()


def test_removing_a_day_to_come_refunds_it(pair):
    horizon = pair.trade().horizon

    pair.operator.remove_horizon(horizon, force=True)

    assert pair.paid() == [0] * 4


def test_a_month_is_metered_corrected_countersigned_and_closed(pair, tmp_path):
    number = pair.new_period()
    period, out = dates(pair), ("--out", tmp_path)
    pair.trade()
    (meters := tmp_path / "meters.csv").write_text(table(pair.times, **{TIE: [100, 90, 100, 100]}))
    assert "is not over, so it cannot have been metered" in pair.command(SELLER, "meter", meters, status=2)
    assert "The period is not over" in pair.command(None, "close", *period, status=1)
    pair.set_clock(pair.span[0] + timedelta(days=1))

    assert "4 are new" in pair.command(SELLER, "meter", meters)
    assert "0 are new" in pair.command(SELLER, "meter", meters)
    assert pair.paid() == about([2000] * 4)  # one end's word sets no payment
    said = pair.command(None, "close", *period, status=1)
    assert (
        "Region 2 has given no reading of tie ac-1 for 4 slots" in said and "1 has not countersigned" in said
    )

    assert [each.start for each in pair.meter(BUYER, {0: 100.5, 1: 80, 2: 100, 3: 100}).disputes] == [
        pair.times[1]
    ]
    assert pair.paid() == about([2005, 1700, 2000, 2000])
    for client in (pair.operator, *pair.operators.values()):
        until(lambda c=client: "meters-differ" in [each.code for each in c.warnings()], "the warning")
    assert "receives 7,705" in pair.command(SELLER, "countersign", *period)

    before = pair.ledger()
    assert pair.meter(BUYER, {1: 90}).disputes == []
    assert pair.paid() == about([2005, 1800, 2000, 2000]) and set(before) < set(pair.ledger())
    pair.command(BUYER, "countersign", *period)
    assert "1 has had entries added since" in pair.command(None, "close", *period, status=1)
    pair.command(SELLER, "countersign", *period)
    assert "can be closed" in pair.command(None, "close", *period, "--check")
    assert "Region 2 pays 7,805.00 EUR to region 1" in pair.command(None, "close", *period, *out)

    pair.command(BUYER, "invoice", "--out", own := tmp_path / "own")
    assert sorted(path.name for path in own.iterdir()) == [
        f"invoice-{number}-2.csv",
        f"invoice-{number}-2.html",
    ]
    assert all(path.read_text() == (tmp_path / path.name).read_text() for path in own.iterdir())
    amounts = {row["kind"]: float(row["amount"]) for row in rows_of(own / f"invoice-{number}-2.csv")}
    assert amounts == about({"energy": -16_000, "rent": 8_000, "deviation": 195})
    assert "is closed up to" in pair.command(None, "close", *period, status=1)

    # A correction goes into the next period, which nobody countersigns.
    for region in (SELLER, BUYER):
        pair.meter(region, {3: 50})
    assert pair.operator.invoice_csv(number, BUYER) == (own / f"invoice-{number}-2.csv").read_text()
    day = pair.now.date()
    pair.set_clock(pair.now + timedelta(days=11) - HOUR)
    assert "The agreed time ends" in pair.command(None, "close", "--from", day, "--to", day, status=1)
    pair.set_clock(pair.now + HOUR)
    assert "Region 1 pays 1,000.00 EUR to region 2" in pair.command(
        None, "close", "--from", day, "--to", day, *out
    )
    assert [(row["part"], row["kind"]) for row in rows_of(tmp_path / f"invoice-{number + 1}-1.csv")] == [
        ("correction", "deviation")
    ]
    assert verifies(pair)


def test_the_archive_leaves_the_ledger_open_to_corrections_and_keeps_the_audit(pair, tmp_path):
    round_id, own = pair.trade().id, pair.operators[SELLER]
    benefit = own.benefit(*pair.span)
    pair.set_clock(pair.span[1] + timedelta(days=9))
    for client in (pair.operator, *pair.operators.values()):
        assert client.archive(days=8)
    assert own.benefit(*pair.span) == benefit and benefit.total.benefit_cents == approx(800_000, abs=100)

    for region in (SELLER, BUYER):
        pair.meter(region, {0: 90})

    assert pair.paid() == about([1800, 2000, 2000, 2000])
    assert "ledger" in tieline("verify", pair.coordinator.folder, round_id)
    pair.command(SELLER, "package", round_id, "--out", tmp_path / "package.zip")


@pytest.mark.parametrize("party", ["coordinator", "region:2"])
def test_a_restored_party_gets_back_its_entries_and_readings_and_books_nothing_twice(pair, party, tmp_path):
    local = pair.parties[party]
    tieline("backup", local.folder, tmp_path / "backup.db")
    pair.trade()
    pair.cut(1)
    pair.trade()
    pair.set_clock(pair.span[1])
    for region in (SELLER, BUYER):
        pair.meter(region, {0: 95})
    before = pair.ledger()

    pair.restore(local, tmp_path / "backup.db")

    pair.assert_one_timeline(*pair.span)
    until(lambda: len(pair.operator.ledger(*pair.span).entries) >= len(before), "the entries to come back")
    assert pair.ledger() == before and pair.meter(BUYER, {0: 95}).changed == 0 and verifies(pair)
    assert pair.operators[BUYER].benefit(*pair.span).total.benefit_cents == approx(610_000, abs=100)


def test_entries_that_were_lost_before_their_region_had_them_are_made_up(pair, tmp_path):
    tieline("backup", pair.coordinator.folder, tmp_path / "backup.db")
    relay = pair.relays[BUYER]
    relay.rule_between_rounds = lambda request, forward: None if "ledger" in request.path else forward()
    pair.trade()
    pair.kill(pair.coordinator)
    relay.rule_between_rounds = let_through

    pair.restore(pair.coordinator, tmp_path / "backup.db")

    until(lambda: pair.paid(BUYER) == about([-2000] * 4), "the buyer's entries")
    assert pair.paid() == about([2000] * 4) and verifies(pair)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (
            "UPDATE ledger_entries SET cents = cents + 1 WHERE rowid = (SELECT max(rowid) FROM"
            " ledger_entries)",
            "sum to 0.01",
        ),
        (
            "DELETE FROM ledger_entries WHERE kind LIKE '%refund'",
            "has entries for 100.000 MWh, and 0.000 MWh are in force",
        ),
        ("UPDATE ledger_entries SET cents = 0 WHERE kind = 'rent-refund'", "as it was paid"),
        ("UPDATE ledger_entries SET cents = 0 WHERE kind = 'rent'", "and its entries sum to"),
        (
            "UPDATE ledger_documents SET seal = (SELECT min(seal) FROM ledger_documents)",
            "not the one that was signed",
        ),
        (
            "DELETE FROM ledger_documents WHERE rowid = (SELECT max(rowid) FROM ledger_documents)",
            "has been taken out",
        ),
    ],
)
def test_verify_finds_a_changed_ledger(refunded, tmp_path, change, fault):
    shutil.copytree(refunded, folder := tmp_path / "copy")
    with closing(sqlite3.connect(database_file(folder))) as database, database:
        database.execute(change)

    said = tieline("verify", folder, status=1)

    assert fault in said


@pytest.fixture(scope="module")
def refunded(running_pair, tmp_path_factory):
    """A copy of the coordinator's folder."""
    pair, folder = running_pair, tmp_path_factory.mktemp("refunded") / "coordinator"
    pair.reset()
    pair.set_clock(pair.now + timedelta(days=2))
    pair.new_day()
    pair.trade()
    pair.cut(1)
    pair.trade()
    shutil.copytree(pair.coordinator.folder, folder, ignore=shutil.ignore_patterns("tieline.db*"))
    tieline("backup", pair.coordinator.folder, database_file(folder))
    return folder


def test_with_default_offers_the_ledger_verifies_and_an_auditor_builds_an_offer_again(pair, tmp_path):
    default = OfferSettings(patterns=16)
    pair.forecast(BUYER, default, Coal=[400] * 4)
    pair.forecast(SELLER, default, Wind=[300] * 4)
    pair.trade()
    pair.cut(3, limit_mw=50)
    pair.forecast(SELLER, default, Wind=[299, 298, 0, 300])
    round_id, card = pair.trade().id, pair.regions[SELLER].folder / "card.json"

    # Coal at 40 and gas at 70 are offered at their bands' edges, which are within 5% of those.
    assert pair.paid() == approx([2000, 2000, -4000, 1000], rel=0.1) != about([2000, 2000, -4000, 1000])
    benefits = [own.benefit(*pair.span).total.benefit_cents for own in pair.operators.values()]
    assert sum(benefits) / 100 == approx(4000 + 4000 + 1500 + 2000, abs=1) and verifies(pair)

    pair.command(SELLER, "package", round_id, "--out", package := tmp_path / "package.zip")

    said = tieline("offer", "audit", package, "--card", card, "--workers", 1)
    assert "signed it in this round" in said and "the same offer at the same prices" in said
    other = pair.regions[BUYER].folder / "card.json"
    assert "not signed with a trusted key" in tieline(
        "offer", "audit", package, "--card", other, "--workers", 1, status=1
    )
    with zipfile.ZipFile(package) as sound, zipfile.ZipFile(changed := tmp_path / "changed.zip", "w") as copy:
        for name in sound.namelist():
            copy.writestr(
                name, sound.read(name).replace(b"70.0", b"80.0") if "inputs" in name else sound.read(name)
            )
    assert "not the inputs that it commits to" in tieline("offer", "audit", changed, "--workers", 1, status=1)


def test_an_offer_that_took_over_earlier_samples_is_built_again_too(pair, tmp_path):
    pair.trade()
    pair.forecast(SELLER, Wind=[299, 298, 300, 300])

    pair.command(SELLER, "package", pair.trade().id, "--out", package := tmp_path / "package.zip")

    assert "the same offer at the same prices" in tieline("offer", "audit", package, "--workers", 1)
