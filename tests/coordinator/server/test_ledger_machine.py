"""Seeded walks through rounds, trips, outages, contracts, absences, restarts and meters.

After every step the ledger is set against a count that shares no code with it, and `verify` runs.
"""

import random
from collections import Counter
from datetime import timedelta

from pytest import approx

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, tieline, until
from tests.support.relay import let_through
from tests.support.wind_and_coal import BUYER, HOUR, SELLER, SLOTS, TIE, agreed_ledger, table
from tieline.coordinator.server.views import TieOutage
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.ledger.views import MeterUpload
from tieline.shared.messages.interconnection import Contracts


def drop_offers(request, forward):
    return None if request.step == "offer" else forward()


def assert_balanced(entries):
    cents, mwh = Counter(), Counter()
    for each in entries:
        cents[each.start, each.booking] += each.amount_cents
        mwh[each.start] += each.mwh
    assert not any(cents.values()) and list(mwh.values()) == approx([0] * len(mwh), abs=0.02)


def walk(steps, seed, check):
    """Each kind of step comes at least once, and half of them are followed by a round."""
    chance = random.Random(seed)
    trade, *others = steps
    chance.shuffle(others)
    for step in [
        trade,
        *(each for other in others for each in (other, trade)[: chance.randint(1, 2)]),
        trade,
    ]:
        step(chance)
        check(step.__name__)


class Till:
    """The seller's money in one hour: a pile of trades, each at the mean of its two ends' prices."""

    def __init__(self):
        self.trades, self.contract_mw, self.limit_mw, self.flow_mw = [], 0.0, 100.0, None
        self.price, self.read_mw, self.refunds = None, {}, []
        self.traded_on_mw = 0.0  # the contract that the last round knew

    def carried(self, mw):
        return max(-self.limit_mw, min(mw, self.limit_mw))

    def true_up(self):
        change = self.carried(self.flow_mw) - self.contract_mw - sum(mw for mw, _ in self.trades)
        for pile in (self.refunds, self.trades):
            for each in reversed(pile):
                if each[0] * change < 0 and abs(change) > 0.002:
                    back = min(abs(each[0]), abs(change)) * (1 if change > 0 else -1)
                    each[0], change = each[0] + back, change - back
                    if pile is self.trades:
                        self.refunds.append([back, each])
                    else:
                        each[1][0] += back
        self.trades.append([change, self.price])

    def money(self):
        deviation = self.deviation_mw() * (self.price or 0)
        return sum(mw * price for mw, price in self.trades) + deviation

    def deviation_mw(self):
        return sum(self.read_mw.values()) / 2 - self.carried(self.flow_mw) if len(self.read_mw) == 2 else 0.0


def test_two_regions_money_is_that_of_a_pile_of_trades(pair):
    tills, begun, history = [Till() for _ in range(SLOTS)], 0, set()

    def trade(_):
        status = pair.trade()
        result = pair.operator.result(status.id)
        if not (result.clearing and all(each.accepted for each in result.confirmations.values())):
            return
        ends = [result.clearing.prices[region].export_per_mwh[TIE] for region in (SELLER, BUYER)]
        for slot, till in enumerate(tills[begun:]):
            middle = (ends[0][slot] + ends[1][slot]) / 2
            till.price = middle if till.limit_mw else till.price
            if result.committed:
                after = result.schedule.flow_mw[TIE][slot]
                base = (
                    result.base.schedule
                    if result.base
                    else pair.operator.interconnection(status.id).reference
                ).flow_mw[TIE][slot]
                stood = till.contract_mw if till.flow_mw is None else till.flow_mw
                is_cut = till.carried(stood) != approx(stood, abs=0.002)
                if till.flow_mw is not None and till.contract_mw != till.traded_on_mw:
                    on_top = stood + till.contract_mw - till.traded_on_mw
                    stood, is_cut = till.carried(on_top), False
                till.flow_mw, till.traded_on_mw = base if is_cut else stood, till.contract_mw
                till.true_up()
                helper = 0 if result.base and SELLER in result.base.help_mw else 1
                money = (base - till.flow_mw) * ends[helper][slot] + (after - base) * middle
                if abs(after - till.flow_mw) > 0.002:
                    till.trades.append([after - till.flow_mw, money / (after - till.flow_mw)])
                till.flow_mw = after

    def wind_fails(chance):
        pair.forecast(SELLER, Wind=[chance.choice([0, 0, 90, 300]) for _ in tills])

    def coal_trips(chance):
        pair.forecast(BUYER, Coal=[chance.choice([0, 150, 400]) for _ in tills])

    def tie_is_cut(chance):
        slot, limit_mw = chance.randrange(begun, SLOTS), chance.choice([None, 35.0, 60.0])
        pair.cut(slot, limit_mw)
        till = tills[slot]
        till.limit_mw = min(till.limit_mw, limit_mw or 0.0)
        till.contract_mw = till.carried(till.contract_mw)

    def new_contract(chance):
        for till in tills[begun:]:
            till.contract_mw = till.carried(chance.choice([-20.0, 0.0, 30.0]))
        pair.contract([till.contract_mw for till in tills])

    def absence(chance):
        relay = pair.relays[chance.choice([SELLER, BUYER])]
        relay.rule = drop_offers
        assert pair.trade().absent
        relay.rule = let_through

    def restart(chance):
        local = chance.choice(list(pair.parties.values()))
        pair.kill(local)
        pair.restart(local)

    def an_hour_is_metered(chance):
        nonlocal begun
        pair.set_clock(pair.times[begun] + HOUR - timedelta(minutes=4))
        begun += 1
        corrected_reading(chance, (SELLER, BUYER))

    def corrected_reading(chance, regions=(BUYER,)):
        for region in regions if begun else ():
            till = tills[begun - 1]
            till.read_mw[region] = round(till.carried(till.flow_mw) + chance.uniform(-8, 8), 3)
            pair.meter(region, {begun - 1: till.read_mw[region]})

    def check(step):
        for slot, till in enumerate(tills):
            if slot < begun or till.carried(till.flow_mw) == approx(till.flow_mw, abs=0.002):
                till.true_up()
        entries = pair.ledger()
        assert history <= set(entries), step
        history.update(entries)
        assert_balanced(entries)
        assert pair.paid() == approx([till.money() for till in tills], abs=0.5), step
        in_force = pair.operator.timeline(*pair.span).slots
        for slot, (till, held) in enumerate(zip(tills, in_force, strict=True)):
            assert held.flow_mw[TIE] == approx(till.flow_mw, abs=0.01), step
            if slot < begun or abs(till.flow_mw) <= till.limit_mw + 0.002:
                mwh = sum(each.mwh for each in entries if (each.region, each.start) == (SELLER, held.start))
                assert mwh == approx(
                    till.carried(till.flow_mw) + till.deviation_mw() - till.contract_mw, abs=0.02
                ), step
        assert "verifies" in tieline("verify", pair.coordinator.folder, pair.operator.rounds(limit=1)[0].id)

    events = [wind_fails, coal_trips, tie_is_cut, tie_is_cut, new_contract, absence, restart]
    walk([trade, *events, an_hour_is_metered, an_hour_is_metered, corrected_reading], 2, check)
    assert {"energy", "rent", "refund", "deviation"} <= {each.kind for each in history}
    for local in pair.parties.values():
        assert "verifies" in tieline("verify", local.folder)


def test_in_a_mesh_the_energy_is_what_is_in_force_or_was_metered(cluster):
    """A study of a past day, with a reference, so that rounds and meters may come in any order."""
    today = cluster.interconnection
    day = today.for_horizon(
        today.horizon.model_copy(update={"start": today.horizon.start.replace(year=2001)}), today.reference
    )
    cluster.prepare(day)
    times, span, history = day.horizon.times(), (day.horizon.start, day.horizon.end), set()
    contract_mw, metered_mw, out = {region: [0.0] * 3 for region in grid.REGIONS}, {}, set()

    def trade(_):
        cluster.operator.wait_for_round(cluster.operator.start_round().id, PATIENCE_SECONDS)

    def unit_trips(chance):
        region = chance.choice("12")
        off = Forecast(series={"unit_on": {grid.UNITS[region][0]: [chance.choice([0, 1]), 0, 1]}})
        cluster.operators[region].upload(cluster.upload(region, day, forecast=off))

    def tie_goes_out(chance):
        slot, tie = chance.randrange(2), chance.choice(day.ties).id
        cluster.operator.add_outage(TieOutage(tie=tie, start=times[slot], end=times[slot] + HOUR))
        out.add((slot, tie))

    def new_contract(chance):
        mw = chance.choice([-15.0, 25.0])
        contract_mw.update({"1": [mw] * 3, "3": [-mw] * 3})
        newest = cluster.operator.horizon_interconnection(cluster.operator.horizons()[0].id)
        cluster.operator.add_horizon(
            newest.replaced(reference=None, contracts=Contracts(net_export_mw=contract_mw))
        )

    def absence(chance):
        relay = cluster.relays[chance.choice(grid.REGIONS)]
        relay.rule = drop_offers
        cluster.operators["1"].upload(cluster.upload("1", day, scale=0.8))
        trade(chance)
        relay.rule = let_through

    def restart(_):
        cluster.restart(cluster.coordinator)

    def meters(chance):
        ends = {
            (tie.id, r): round(chance.uniform(-40, 40), 3) for r in grid.REGIONS for tie in day.ties_of(r)
        }
        for region, own in cluster.operators.items():
            own.meter(
                MeterUpload(
                    text=table(times[2:], **{t.id: [ends[t.id, region]] for t in day.ties_of(region)})
                )
            )
        metered_mw.update({t.id: (ends[t.id, t.from_region] + ends[t.id, t.to_region]) / 2 for t in day.ties})

    def check(step):
        until(lambda: cluster.operator.rounds(limit=1)[0].state == "done", "the round to end")
        entries = agreed_ledger(cluster, *span)
        assert history <= set(entries), step
        history.update(entries)
        assert_balanced(entries)
        for slot, held in enumerate(cluster.operator.timeline(*span).slots):
            flow_mw = metered_mw if slot == 2 and metered_mw else held.flow_mw
            for region in (
                () if any(abs(flow_mw[tie]) > 0.002 for s, tie in out if s == slot) else grid.REGIONS
            ):
                net_mw = sum(
                    flow_mw[t.id] * (1 if t.from_region == region else -1) for t in day.ties_of(region)
                )
                mwh = sum(each.mwh for each in entries if (each.region, each.start) == (region, held.start))
                assert mwh == approx(net_mw - contract_mw[region][slot], abs=0.02), (step, slot, region)
        assert "verifies" in tieline(
            "verify", cluster.coordinator.folder, cluster.operator.rounds(limit=1)[0].id
        )

    walk(
        [trade, unit_trips, tie_goes_out, tie_goes_out, new_contract, absence, restart, meters, meters],
        3,
        check,
    )
    assert {"energy", "rent", "refund", "deviation"} <= {each.kind for each in history}
