"""Deciding which units run, between real services."""

import threading
from datetime import timedelta

from pytest import approx

from tests.support.cluster import PATIENCE_SECONDS, tieline, until
from tests.support.relay import let_through
from tests.support.wind_and_coal import BUYER, SELLER, TIE, table
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.views import Table, Tables, Upload

COAL = {"committable": 1, "min_mw": 60, "start_cost": 3_000, "min_up_hours": 3, "min_down_hours": 6}
OIL = {"committable": 1, "min_mw": 10, "start_cost": 100}


def upload(pair, load_mw, **more):
    forecast = Forecast(units={"Coal": COAL, "Oil": OIL}, **more)
    tables = Tables(load=[Table(text=table(pair.times, load=load_mw))])
    pair.operators[BUYER].upload(Upload(interconnection=pair.day, tables=tables, forecast=forecast))


def test_a_day_is_decided_through_a_crash_kept_within_the_day_and_carried_on(pair):
    def off_slots():
        return pair.operators[BUYER].dispatch(pair.day.horizon_digest()).off_slots

    def strike(request, forward):
        reply = forward()
        if request.step != "guidance" or reply.status == 202 or killed.is_set():
            return reply
        pair.kill(pair.regions[BUYER])
        pair.restart(pair.regions[BUYER])
        killed.set()
        return None

    # Alone, the buyer would run its coal all day. It is killed as soon as it has chosen otherwise.
    killed, pair.relays[BUYER].rule = threading.Event(), strike
    upload(pair, [90] * 4, initial_mw={"Coal": 90, "Oil": 0})
    status = pair.trade()
    assert killed.wait(PATIENCE_SECONDS) and status.outcome == "traded"
    pair.relays[BUYER].rule = let_through
    pair.assert_all_agree(status.id)
    assert [slot.flow_mw[TIE] for slot in pair.operator.timeline(*pair.span).slots] == approx(
        [90] * 4, abs=0.01
    )
    assert off_slots() == {"Coal": [1, 2, 3, 4], "Oil": [1, 2, 3, 4]}

    # More load comes than the tie can bring. Coal would be cheaper, but only oil can still start.
    upload(pair, [90, 90, 190, 190], initial_mw={"Coal": 90, "Oil": 0})
    assert pair.trade().outcome == "traded"
    until(lambda: off_slots() == {"Coal": [1, 2, 3, 4], "Oil": [1, 2]}, "the quick start")
    assert not {each.code for each in pair.operators[BUYER].warnings()} & {"short", "helped"}

    # Coal has rested for four of its six hours when the next horizon begins.
    horizon = pair.day.horizon.model_copy(update={"start": pair.span[1]})
    pair.day, pair.times = pair.day.for_horizon(horizon, None), horizon.times()
    pair.span = horizon.start, horizon.end
    pair.operator.add_horizon(pair.day)
    pair.forecast(SELLER, Wind=[300] * 4)
    upload(pair, [220] * 4)
    assert pair.trade().outcome == "traded"
    until(lambda: off_slots()["Coal"] == [1, 2], "coal to start")
    assert all("verifies" in tieline("verify", local.folder) for local in pair.parties.values())
    pair.set_clock(pair.now + timedelta(days=1))
