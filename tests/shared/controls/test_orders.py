"""Orders and caps as a region's database holds them, with no service running."""

from datetime import timedelta
from itertools import permutations

import pytest

from tests.support import grid
from tests.support.region_day import RegionDay
from tieline.services.server.store import RegionStore
from tieline.shared.controls.audit import manual_faults
from tieline.shared.controls.orders import drafted
from tieline.shared.controls.views import OrderRequest
from tieline.shared.errors import InputError
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.controls import Cap, Endorsement, ManualSlots, Ruling
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Schedule
from tieline.shared.timeline.in_force import InForce
from tieline.study.demo import split_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of region 1 of three in a ring, each two joined by an AC and a DC tie."""
    path = tmp_path_factory.mktemp("ring")
    return split_study(grid.write_study(path / "study"), path / "parties")[1]["region:1"]


@pytest.fixture
def region(folder, tmp_path):
    day = RegionDay(folder, tmp_path)
    day.announce()
    return day


def draft(region, proposer="1", minutes=(30, 61), **typed):
    start, end = (region.horizon.start + timedelta(minutes=each) for each in minutes)
    return drafted(
        region.store, OrderRequest(mw=10, price_per_mwh=30, start=start, end=end, **typed), proposer
    )


def in_force(region, order):
    part = Schedule(flow_mw={"dc-1": [10, 10]}, angle_rad={})
    run = ManualSlots(horizon=region.slots(0, 2), within="0" * 64, schedule=part, parts={"1": part})
    return Ruling(
        region="1",
        order=order,
        state="in-force",
        signed=order.parties,
        since=order.start,
        number=7,
        runs=[run],
    )


def take(store, *documents):
    for each in documents:
        store.ledger.add(each, Body.of(each), "a seal", delivered=True)


def test_an_order_takes_the_slots_that_it_touches_and_the_regions_whose_ties_it_moves(region):
    by_cable, in_ring = draft(region, tie="dc-1"), draft(region, counterpart="2")

    assert (by_cable.start, by_cable.end) == (region.slots(0, 2).start, region.slots(0, 2).end)
    assert (by_cable.parties, in_ring.parties) == (["1", "2"], ["1", "2", "3"])


@pytest.mark.parametrize(
    ("typed", "fault"),
    [
        ({"tie": "ac-10"}, "lies in a mesh"),
        ({"tie": "dc-2"}, "moves no tie of region 1"),
        ({"tie": "DC-1"}, "did you mean 'dc-1'"),
        ({"counterpart": "1"}, "two different regions"),
        ({"counterpart": "2", "proposer": None}, "name the region"),
        ({"tie": "dc-1", "minutes": (120, 181)}, "no horizon is announced"),
        ({"tie": "dc-1", "minutes": (60, 60)}, "the end must lie after the start"),
    ],
)
def test_an_order_that_cannot_be_is_refused_with_the_cause(region, typed, fault):
    with pytest.raises(InputError, match=fault):
        draft(region, **typed)


def test_a_region_acts_on_no_order_that_it_has_not_signed_and_verify_finds_one(region):
    store, order = region.store, draft(region, tie="dc-1")

    take(store, in_force(region, order))

    assert InForce(store, "1").traded(*ALWAYS) == []
    assert list(manual_faults(store, *ALWAYS)) == [f"{order.id} is in force, and region 1 has not signed it"]

    take(store, Endorsement(region="1", order=order, agrees=True))

    assert [piece.layer.round for piece in InForce(store, "1").traded(*ALWAYS)] == [order.id] * 2
    assert list(manual_faults(store, *ALWAYS)) == []
    store.db.run("UPDATE manual_runs SET body = replace(body, '10.0', '11.0')")
    assert "other flows" in next(manual_faults(store, *ALWAYS))


def test_after_a_restore_the_documents_may_come_back_in_any_order(region, tmp_path):
    order, cap = draft(region, tie="dc-1"), Cap(id="0" * 8, region="1", export_mw=5)
    proposed = Ruling(region="1", order=order, state="proposed", signed=["1"])
    documents = Endorsement(region="1", order=order, agrees=True), proposed, in_force(region, order)

    for number, some in enumerate(permutations(documents)):
        (state := tmp_path / str(number)).mkdir()
        caps = [cap, cap.model_copy(update={"lifted": True})]
        take(store := RegionStore(state), *some, *(caps[::-1] if number % 2 else caps))

        assert store.controls.in_force(*ALWAYS) == [order] and store.controls.caps(*ALWAYS) == []


def test_the_rest_of_a_slot_has_the_folders_figures_for_that_slot(region):
    slot = region.slots(1, 2)
    rest = slot.model_copy(update={"start": slot.start + timedelta(minutes=21), "slot_minutes": 39})

    load_mw = region.data(rest, region.horizon).load_mw

    assert load_mw.sum() == pytest.approx(grid.LOAD_MW["1"] * grid.SHAPE[1], abs=1e-3)
