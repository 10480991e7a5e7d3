"""When a file counts as complete, and what files make of a forecast."""

import io
import random
import sys
import time
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import openpyxl
import pytest

from tests.support import grid
from tests.support.region_day import RegionDay
from tieline.services.server.day.day import NoForecast
from tieline.services.server.day.files import OwnFiles
from tieline.services.server.folders.arrivals import Arrivals
from tieline.services.server.folders.dropped import kind_of, read_dropped
from tieline.services.server.folders.freshness import Freshness
from tieline.services.server.store import RegionStore
from tieline.services.server.store.day import KEPT_LISTS
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Horizon
from tieline.study.demo import split_study

DAY = Horizon(start=datetime(2030, 1, 1, tzinfo=UTC), slot_minutes=60, slots=6)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inbox")
    return split_study(grid.write_study(folder / "study", ["1", "2"]), folder / "parties")[1]["region:1"]


@pytest.fixture(scope="module")
def files(path):
    return OwnFiles(path)


@pytest.fixture
def region(path, tmp_path):
    return RegionDay(path, tmp_path)


def table(name, column, by_slot):
    lines = (
        f"{DAY.start + timedelta(hours=slot):%Y-%m-%dT%H:%MZ},{value}\n" for slot, value in by_slot.items()
    )
    return name, f"time,{column}\n{''.join(lines)}"


@pytest.fixture
def read(files, tmp_path):
    def read(*content):
        name, text = table(*content)
        return read_dropped(name, text.encode(), files.folder, tmp_path)

    return read


def load_mw(region):
    return region.data(DAY).load_mw.sum(axis=1)


def seen_after(arrivals, seconds):
    with patch("time.monotonic", return_value=time.monotonic() + seconds):
        return {each.path.name: each.fault or each.content for each in arrivals.complete()}


def test_a_file_is_taken_only_once_it_is_whole(tmp_path):
    arrivals, path = Arrivals(tmp_path, 100, True, 1), tmp_path / "load.csv"
    for draft in (".load.csv", "load.csv.part", "~$load.xlsx", "LOAD.TMP"):
        (tmp_path / draft).write_text("a\n")
    path.write_text("a\n")
    assert seen_after(arrivals, 0) == seen_after(arrivals, 90) == {}

    path.write_text("a\n21")
    assert seen_after(arrivals, 110) == seen_after(arrivals, 1_000) == {}
    assert "may be cut short" in seen_after(arrivals, 1_400)["load.csv"]

    path.write_text("a\n211.7\n")
    assert seen_after(arrivals, 1_500) == {}
    assert seen_after(arrivals, 1_610) == {"load.csv": b"a\n211.7\n"}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_a_writer_that_stalls_after_a_line_end_is_waited_for(tmp_path):
    arrivals = Arrivals(tmp_path, 1, True, 1)
    with (tmp_path / "outages.csv").open("w") as file:
        print("kind,id,start,end", file=file, flush=True)
        assert seen_after(arrivals, 0) == seen_after(arrivals, 1_000) == {}
    assert list(seen_after(arrivals, 1_000)) == ["outages.csv"]


def test_half_a_workbook_is_no_workbook_and_a_whole_one_is_read(tmp_path, files):
    book, arrivals = openpyxl.Workbook(), Arrivals(tmp_path, 1, True, 1)
    for row in (["time", "load"], ["2030-01-01T00:00Z", 5], ["2030-01-01T01:00Z", 6.5]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    (tmp_path / "load.xlsx").write_bytes(content.getvalue())
    (tmp_path / "load-half.xlsx").write_bytes(content.getvalue()[:2_000])
    seen_after(arrivals, 0)

    seen = seen_after(arrivals, 20)

    assert seen["load-half.xlsx"] == "the workbook is cut short"
    assert list(read_dropped("load.xlsx", seen["load.xlsx"], files.folder, tmp_path).values[""]) == [5, 6.5]


def test_a_name_says_what_the_file_holds():
    names = [
        "LOAD 31.1.csv",
        "bus-load.csv",
        "BusLoad2.csv",
        "commitment_da.xlsx",
        "unit-max-mw.csv",
        "loading.csv",
    ]
    assert list(map(kind_of, names)) == ["load", "bus_load", "bus_load", "unit_on", "unit_max_mw", None]


@pytest.mark.parametrize("seed", range(8))
def test_each_slot_has_the_figure_of_the_last_file_with_a_row_for_it_however_they_are_batched(region, seed):
    chance, expected, dropped = random.Random(seed), {}, []
    for first, end in [(-1, 3), (3, 8), *(sorted(chance.sample(range(-1, 8), 2)) for _ in range(4))]:
        by_slot = {slot: chance.randrange(100, 300) for slot in range(first, end)}
        dropped.append(table("load.csv", "load", by_slot))
        expected |= by_slot
    batch = chance.randrange(2, 6)

    region.drop(*dropped[:batch])
    region.announce(DAY)
    region.drop(*dropped[batch:])

    assert load_mw(region) == pytest.approx([expected[slot] for slot in range(DAY.slots)])


def test_a_gap_is_named_and_never_filled_unless_its_slot_has_begun(region):
    def at(minutes):
        return patch("tieline.shared.runtime.clock.now", return_value=DAY.start + timedelta(minutes=minutes))

    region.announce(DAY)
    with at(30):
        ((_, faults),) = region.drop(table("load.csv", "load", dict.fromkeys(range(2, 6), 200))).incomplete
        with pytest.raises(NoForecast, match="no upload covers 2030-01-01T01:00Z to 2030-01-01T02:00Z"):
            load_mw(region)
    with at(90):
        assert load_mw(region) == pytest.approx([200] * 6)
    assert faults == ["no file gives the load for 2030-01-01T01:00Z"]


def test_a_series_for_some_slots_leaves_the_usual_figure_and_the_other_series(region):
    region.announce(DAY)
    region.drop(table("load.csv", "load", dict.fromkeys(range(6), 200)))
    region.drop(table("commitment.csv", "Hidden1Peak", {1: 0, 2: 0}))

    region.drop(table("unit_max_mw.csv", "hidden1base", {4: 250}))

    series, most_mw = region.data(DAY).series, grid.UNIT_MAX_MW
    assert series["unit_on"]["Hidden1Peak"].tolist() == [1, 0, 0, 1, 1, 1]
    assert series["unit_max_mw"]["Hidden1Base"].tolist() == [*[most_mw] * 4, 250, most_mw]
    assert load_mw(region) == pytest.approx([200] * 6)


def test_only_the_file_that_spoils_a_day_is_rejected_also_by_a_day_that_is_announced_later(region):
    spoiling = table("unit_min_mw.csv", "Hidden1Base", {1: 10 * grid.UNIT_MAX_MW})
    good = [table("load.csv", "load", dict.fromkeys(range(6), mw)) for mw in (200, 210)]
    region.drop(good[0], spoiling, table("load.csv", "load", {3: 220}))
    region.announce(DAY)

    assert list(region.drop().rejected) == ["0001-unit_min_mw.csv"]
    assert load_mw(region) == pytest.approx([200, 200, 200, 220, 200, 200])
    assert list(region.drop(spoiling, good[1]).rejected) == ["0003-unit_min_mw.csv"]
    assert load_mw(region) == pytest.approx([210] * 6)


def test_only_the_newest_list_of_outages_holds_and_old_ones_are_not_kept(region):
    region.announce(DAY)
    region.drop(table("load.csv", "load", dict.fromkeys(range(6), 200)))

    for mw in range(291, 299):
        region.drop(("outages.csv", f"id,start,end,limit_mw\nHidden1Base,,,{mw}\n"))

    assert [outage.limit_mw for outage in region.data(DAY).outages] == [298]
    assert region.store.db.value("SELECT count(*) FROM day WHERE starts IS NULL") == KEPT_LISTS


def test_files_that_newer_ones_hide_are_not_read_and_the_same_figures_renew_no_offer(region):
    region.announce(DAY)
    for _ in range(5):
        region.drop(table("load.csv", "load", dict.fromkeys(range(-2, 9), 200)))

    assert [each.file for each in region.store.day.about(DAY) if each.file] == ["0004-load.csv"]
    assert region.announce(DAY).revision == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("load.csv", "time,load\n2030-01-01 00:00,5\n2030-01-01 01:00,5\n", "no offset"),
        ("load.csv", "time,2\n2030-01-01T00:00Z,5\n", "no column for region 1"),
        ("load.csv", "slot,load\n1,5\n2,5\n", "load.csv"),
        ("branch_rating_mw.csv", "time,1\n2030-01-01T00:00Z,0\n", "row 2: 1 must be above zero"),
        ("outages.csv", "kind,id,start,end\nunit,Nobody,,\n", "outages.csv, row 2: .*Nobody"),
    ],
)
def test_a_bad_file_is_refused_by_its_own_name(files, tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause) as refused:
        read_dropped(name, text.encode(), files.folder, tmp_path)
    assert str(tmp_path) not in str(refused.value)


def test_the_same_forecast_again_is_no_news_and_each_unit_ages_by_itself(read, tmp_path):
    def at(hours):
        return patch("tieline.shared.runtime.clock.now", return_value=DAY.start + timedelta(hours=hours))

    base, peak = (read("available.csv", unit, {0: 50}) for unit in grid.UNITS["1"])
    with at(0):
        freshness = Freshness(RegionStore(tmp_path), {"available": 2, "outages": 4}, grid.UNITS["1"])
        freshness.note(base, b"first")
        freshness.note(peak, b"first")
    with at(3):
        freshness.note(base, b"first")
        freshness.note(peak, b"second")
        (notice,) = freshness.notices()
    with at(4.5):
        assert [each.about for each in freshness.notices()] == ["available", "outages"]
    assert "available for Hidden1Base since 2030-01-01T00:00Z" in notice.text
