"""Times on a party's clock."""

import random
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tieline.cli.party import moment, times
from tieline.shared.errors import InputError
from tieline.shared.local_time import as_typed, local, local_span, name_of, names_by_offset, use_zone
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.timeline import Timetable
from tieline.shared.runtime.zone_note import use_and_note_zone, use_noted_zone
from tieline.shared.wording import slot_ranges, slots_of

LONG_DAY = Horizon(start="2030-10-26T22:00Z", slot_minutes=60, slots=25)  # in Berlin


@pytest.mark.parametrize(
    ("zone", "text"),
    [
        (None, "2030-10-26T22:00Z"),
        ("UTC", "2030-10-26 22:00 UTC"),
        ("Europe/Berlin", "2030-10-27 00:00 CEST"),
        ("Asia/Kathmandu", "2030-10-27 03:45 UTC+05:45"),
        ("America/Sao_Paulo", "2030-10-26 19:00 UTC-03"),
        ("Nowhere/Known", "2030-10-26 22:00 UTC"),
    ],
)
def test_a_time_names_its_zone(zone, text):
    use_zone(zone)
    assert local(LONG_DAY.start) == text


def test_the_day_on_which_the_clocks_go_back():
    use_zone("Europe/Berlin")
    starts = LONG_DAY.times()

    assert name_of(LONG_DAY) == "2030-10-27"
    assert local_span(starts[2], starts[3]) == "2030-10-27 02:00 CEST to 02:00 CET"
    assert local_span(starts[23], LONG_DAY.end) == "2030-10-27 22:00 to 24:00 CET"
    assert names_by_offset(starts[0]) == {120: "CEST", 60: "CET"}
    with slots_of(LONG_DAY):
        assert slot_ranges([0, 3, 4]) == "the slots 2030-10-27 00:00–01:00 CEST, 02:00–04:00 CET"
    use_zone("Europe/London")
    assert name_of(LONG_DAY) == "2030-10-26 23:00 BST to 2030-10-27 23:00 GMT"


def test_a_study_keeps_its_slots_numbers():
    with slots_of(LONG_DAY):
        assert slot_ranges([0, 3, 4]) == "slots 1, 4-5"


def test_a_time_in_a_command_reads_back_as_the_same_moment():
    draw = random.Random(0)
    for zone in ("UTC", "Europe/Berlin", "Australia/Lord_Howe", "America/St_Johns"):
        use_zone(zone)
        moments = [
            datetime(2030, 1, 1, tzinfo=UTC) + draw.randrange(10**8) * timedelta(seconds=1) for _ in range(50)
        ]
        for each in [*moments, *LONG_DAY.times()]:
            assert datetime.fromisoformat(as_typed(each)) == each


def test_a_command_without_its_service_takes_the_zone_that_the_service_had(tmp_path):
    (tmp_path / "state").mkdir()
    use_noted_zone(tmp_path)
    assert local(LONG_DAY.start).endswith("UTC")
    use_and_note_zone(tmp_path, "Europe/Berlin")
    use_zone(None)

    use_noted_zone(tmp_path)

    assert local(LONG_DAY.start).endswith("CEST")


def test_a_typed_time_is_in_the_partys_zone_but_a_billing_date_is_in_the_timetables():
    told = Timetable(now=LONG_DAY.start, time_zone="Europe/Berlin", gates=[], own_zone="Europe/London")
    client = SimpleNamespace(timetable=lambda: told)

    assert moment(client, "--at", "14:00") == datetime(2030, 10, 26, 13, tzinfo=UTC)
    assert moment(client, "--from", "2030-10-27") == LONG_DAY.start + timedelta(hours=1)
    assert times(client, "2030-10-27", "2030-10-27", shared=True) == (LONG_DAY.start, LONG_DAY.end)
    with pytest.raises(InputError, match="needs an offset"):
        moment(client, "--at", "2030-10-27 01:30")
