"""Which parties the timetable announces for a day, around a change of them."""

from datetime import date, datetime
from unittest.mock import patch

import pytest

from tieline.coordinator.server.agreements.membership import Membership
from tieline.coordinator.server.agreements.terms import Agreement, without
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal

SETTINGS = CoordinatorSettings(timetable={"time_zone": "Europe/Berlin"})
LONG_DAY = SETTINGS.timetable.day(date(2100, 10, 31))  # of 25 hours
CHAIN = Interconnection.model_validate(
    {
        "regions": [{"id": id} for id in "abc"],
        "ties": [
            {"id": a + b, "kind": "dc", "from_region": a, "from_bus": "1", "to_region": b, "to_bus": "1"}
            for a, b in ("ab", "bc")
        ],
        "horizon": {"start": "2100-01-01T00:00Z", "slot_minutes": 60, "slots": 1},
        "saving_shares": {"a": 0.1, "b": 0.3, "c": 0.6},
    }
)


def opened(folder, agreed):
    """It is never started, so it has no horizon and calls nobody."""
    (folder / "interconnection.json").write_text(agreed.model_dump_json())
    service = CoordinatorService(folder, SETTINGS, insecure=True)
    return service, Membership(service)


def parties(service):
    return [("".join(each.region_ids), each.horizon.slots) for each in service.agreed_for(LONG_DAY)]


def test_a_day_is_split_at_the_slot_from_which_a_change_holds(tmp_path):
    service, membership = opened(tmp_path, CHAIN)

    def change(start, terms):
        membership.change(Agreement(start=datetime.fromisoformat(start), interconnection=terms))

    change("2100-10-31T06:00+01:00", without(CHAIN, "c"))
    change("2100-10-31T20:00+01:00", CHAIN)
    assert parties(service) == parties(opened(tmp_path, CHAIN)[0]) == [("abc", 7), ("ab", 14), ("abc", 4)]

    change("2100-10-01T00:00+02:00", without(CHAIN, "a"))
    assert parties(service) == [("bc", 25)]
    with pytest.raises(InputError, match="no slot starts"):
        change("2100-10-31T06:30+01:00", CHAIN)
    with pytest.raises(Refusal, match="has begun"):
        change("2020-01-01T00:00Z", CHAIN)

    with patch("tieline.shared.runtime.clock.now", return_value=LONG_DAY.start):
        assert parties(opened(tmp_path, without(CHAIN, "c"))[0]) == [("ab", 25)]  # a new file in the folder


def test_the_others_keep_their_terms_when_a_region_leaves_unless_those_concern_it():
    assert without(CHAIN, "c").saving_shares == pytest.approx({"a": 0.25, "b": 0.75})
    grouped = CHAIN.replaced(tie_groups={"corridor": {"ties": {"ab": 1, "bc": 1}, "max_mw": 9}})
    with pytest.raises(InputError, match="tie group corridor also concerns"):
        without(grouped, "c")
