"""Times as system operators label them. Each start in UTC is worked out by hand."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.shared.tables.helpers import read, refusal, rows
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.sheet import read_sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.instants import bare_heading, read_instants

CHICAGO, BERLIN = "America/Chicago", "Europe/Berlin"


def day(header: str, prefix: str, labels: str) -> str:
    return rows(header, *(prefix + label.replace("_", " ") for label in labels.split()))


def span(first: int, last: int) -> str:
    return " ".join(map(str, range(first, last + 1)))


# A table of the hours from 06:00 UTC on 14 July 2031: its heading, two rows, and time_zone.
JULY = [
    ("Hour Ending", "2031-07-14 02:00", "2031-07-14 03:00", CHICAGO),
    ("HourEnding (CPT)", "7/14/2031 2:00 AM", "7/14/2031 3:00 AM", None),
    ("HE_EST", "2031-07-14 02:00", "2031-07-14 03:00", "America/New_York"),
    ("Timestamp (Hour Ending)", "7/14/2031 2 a.m. CDT", "7/14/2031 3 a.m. CDT", None),
    ("UTC Time at End of Hour", "7/14/2031 7:00:00 AM", "7/14/2031 8:00:00 AM", CHICAGO),
    ("GMTIntervalEnd", "07/14/2031 07:00:00", "07/14/2031 08:00:00", None),
    ("period_end", "2031-07-14T07:00Z", "2031-07-14T08:00Z", None),
    ("Zeit (Ende)", "14.07.2031 09:00", "14.07.2031 10:00", BERLIN),
    ("Load time ending", "2031-07-14T07:00Z", "2031-07-14T08:00Z", None),
    ("time", "2031-07-14 HE02", "2031-07-14 HE03", CHICAGO),
    ("date,hour", "2031-07-14,HE 2", "2031-07-14,HE 3", CHICAGO),
    ("date,Hour Beginning", "2031-07-14,1", "2031-07-14,2", CHICAGO),
    ("date,hr_end", "2031-07-14,02", "2031-07-14,03", CHICAGO),
    ("date,hour ending", "2031-07-14,0.083333", "2031-07-14,0.125", CHICAGO),
    ("date,time", "2031-07-14,08:00-09:00", "2031-07-14,09:00-10:00", BERLIN),
    ("date,hours", "2031-07-14,08 - 09", "2031-07-14,09 - 10", BERLIN),
    ("time", "2031-07-14 01:00-05:00", "2031-07-14 02:00-05:00", None),
    ("time", "2031-07-14 07:00 BST", "2031-07-14 08:00 BST", "Europe/London"),
    ("time", "2031-07-14 14:00 CST", "2031-07-14 15:00 CST", "Asia/Shanghai"),
    ("time", "2031-07-14 00:00 CST", "2031-07-14 01:00 CST", CHICAGO),
    ("time", "2031-07-14 02:00 ET", "2031-07-14 03:00 ET", None),
    ("time", "2031-07-14 01:00 America/Chicago", "2031-07-14 02:00 America/Chicago", None),
    ("time", "2031-07-14T08:00+02:00[Europe/Paris]", "2031-07-14T09:00+02:00[Europe/Paris]", None),
    ("time (Eastern Standard Time)", "2031-07-14 01:00", "2031-07-14 02:00", None),
    ("time (GMT/BST)", "2031-07-14 07:00", "2031-07-14 08:00", None),
    ("time_AEST", "2031-07-14 16:00", "2031-07-14 17:00", None),
    ("time Pacific", "2031-07-13 23:00", "2031-07-14 00:00", CHICAGO),
    ("Berlin time", "2031-07-14 08:00", "2031-07-14 09:00", CHICAGO),
    ("cet_cest_timestamp", "2031-07-14 08:00", "2031-07-14 09:00", None),
    ("time+01:00", "2031-07-14 07:00", "2031-07-14 08:00", CHICAGO),
    ("date,H.E.", "2031-07-14,0200", "2031-07-14,300", CHICAGO),
    ("time (Tokyo)", "2031-07-14 15:00", "2031-07-14 16:00", BERLIN),
    ("time (UTC+5:30)", "2031-07-14 11:30", "2031-07-14 12:30", None),
    ("time (America/Los_Angeles)", "2031-07-13 23:00", "2031-07-14 00:00", None),
    ("time (mm/dd/yyyy hh:mm)", "07/14/2031 06:00", "07/14/2031 07:00", None),
    ("time,UTC offset", "2031-07-14 01:00,-5", "2031-07-14 02:00,-5", None),
    ("Time Stamp,Time Zone", "2031-07-14 02:00,EDT", "2031-07-14 03:00,EDT", None),
    ("All Hours-Ending are Eastern Standard Time (EST)\ndate,hour", "2031-07-14,2", "2031-07-14,3", CHICAGO),
    ("Printed 2031-07-13 09:30 UTC\ntime", "2031-07-14 01:00", "2031-07-14 02:00", CHICAGO),
    ("From,2031-07-14,To,2031-07-15\ntime", "2031-07-14 01:00", "2031-07-14 02:00", CHICAGO),
    ("Period ending 31 July\ntime", "2031-07-14 01:00", "2031-07-14 02:00", CHICAGO),
    ("Datum,Anfang,Ende", "14.07.2031,08:00,09:00", "14.07.2031,09:00,10:00", BERLIN),
    (
        "Interval End,Interval Start",
        "2031-07-14 07:00,2031-07-14 06:00",
        "2031-07-14 08:00,2031-07-14 07:00",
        None,
    ),
    ("Time,Interval End", "2031-07-14 07:00,2031-07-14 07:00", "2031-07-14 08:00,2031-07-14 08:00", None),
    ("time,hour ending", "2031-07-14 02:00,2", "2031-07-14 03:00,3", CHICAGO),
    ("time,hour ending", "2031-07-14 01:00,2", "2031-07-14 02:00,3", CHICAGO),
    ("local time,time (UTC)", "2031-07-14 08:00,2031-07-14 06:00", "2031-07-14 09:00,2031-07-14 07:00", None),
    ("Publish Time,time", "2031-07-13 09:00,2031-07-14 06:00", "2031-07-13 09:00,2031-07-14 07:00", None),
    ("DateTime (UTC),ResolutionCode", "2031-07-14 06:00,PT60M", "2031-07-14 07:00,PT60M", None),
]


@pytest.mark.parametrize(("header", "first", "second", "zone"), JULY)
def test_two_hours_in_july(tmp_path, header, first, second, zone):
    found = read(tmp_path, rows(header, first, second), time_zone=zone)

    assert (found.start, found.minutes, found.values) == ("2031-07-14 06:00", 60, {"West": [1, 2]})


# Chicago's clocks change on 9 March and 2 November 2031, and Berlin's on 30 March and 26 October.
SPRING, AUTUMN = ("2031-03-09 06:00", CHICAGO), ("2031-11-02 05:00", CHICAGO)
HE = "date,hour ending"
CHANGES = [
    (day(HE, "2031-03-09,", "1 2 " + span(4, 24)), *SPRING),
    (day(HE, "2031-03-09,", "1 " + span(3, 24)), *SPRING),
    (day(HE, "2031-03-09,", span(1, 23)), *SPRING),
    (day(HE, "2031-03-09,", "1 2 3! " + span(4, 24)), *SPRING),
    (day(HE, "2031-03-09,", "1 2! " + span(3, 24)), *SPRING),
    (day(HE, "2031-03-09,", span(1, 23) + " 24! 25!"), *SPRING),
    (day("Hour Ending", "2031-03-09 ", "01:00 02:00 04:00"), *SPRING),
    (day("Hour Ending", "2031-03-09 ", "01:00 03:00 04:00"), *SPRING),
    (day(HE, "2031-11-02,", "1 2 25 " + span(3, 24)), *AUTUMN),
    (day(HE, "2031-11-02,", "1 2 " + span(2, 24)), *AUTUMN),
    (day(HE, "2031-11-02,", "1 " + span(1, 24)), *AUTUMN),
    (day(HE, "2031-11-02,", span(1, 25)), *AUTUMN),
    (day(HE, "2031-11-02,", "01 02 02X 03"), *AUTUMN),
    (day(HE, "2031-11-02,", "1 2 2* 3"), *AUTUMN),
    (day("Hour Ending", "2031-11-02 ", "01:00 02:00 02:00_DST 03:00"), *AUTUMN),
    (day("Hour Ending", "2031-11-02 ", "01:00_CDT 01:00_CST 02:00_CST"), "2031-11-02 05:00", None),
    (day("OperDay,HourEnding,DSTFlag", "2031-11-02,", "01:00,N 02:00,N 02:00,Y 03:00,N"), *AUTUMN),
    (day(HE + ",Repeated Hour Flag", "2031-11-02,", "2,TRUE 3,FALSE"), "2031-11-02 07:00", CHICAGO),
    (day("time,is_dst", "2031-11-02 ", "00:00,1 01:00,1 01:00,0 02:00,0"), *AUTUMN),
    (day("time (CET/CEST)", "30.03.2031 ", "01:00 02:00! 03:00"), "2031-03-30 00:00", None),
    (day("time", "26.10.2031 ", "01:00 2A:00 2B:00 03:00"), "2031-10-25 23:00", BERLIN),
    (
        rows(
            "MTU (CET/CEST)",
            "26/10/2031 01:00:00 - 26/10/2031 02:00:00 (CEST)",
            "26/10/2031 02:00:00 (CEST) - 26/10/2031 02:00:00 (CET)",
            "26/10/2031 02:00:00 (CET) - 26/10/2031 03:00:00",
        ),
        "2031-10-25 23:00",
        None,
    ),
    (day("time", "2031-07-14 ", "23:00 24:00"), "2031-07-15 03:00", CHICAGO),
    (day(HE, "2031-07-14,", "22:00 23:00 00:00"), "2031-07-15 02:00", CHICAGO),
]


@pytest.mark.parametrize(("table", "start", "zone"), CHANGES, ids=range(len(CHANGES)))
def test_hours_around_a_change_of_clocks_or_days(tmp_path, table, start, zone):
    found = read(tmp_path, table, time_zone=zone)
    slots = sum(not line.endswith(",") for line in table.splitlines()[1:])

    assert (found.start, found.minutes, found.values["West"]) == (start, 60, list(range(1, slots + 1)))


def test_caiso_numbers_the_repeated_hour_25_wherever_its_row_stands(tmp_path):
    found = read(tmp_path, day("OPR_DT,OPR_HR", "2031-11-02,", span(1, 25)), time_zone="America/Los_Angeles")

    assert (found.start, found.values["West"]) == ("2031-11-02 07:00", [1, 2, 25, *range(3, 25)])


def test_ercot_counts_intervals_within_the_hour(tmp_path):
    labels = " ".join(f"{h},{i},{flag}" for h, flag in ("1N", "2N", "2Y", "3N") for i in (1, 2, 3, 4))
    table = day("DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag", "11/02/2031,", labels)
    found = read(tmp_path, table, time_zone=CHICAGO)

    assert (found.start, found.minutes, found.values["West"]) == ("2031-11-02 05:00", 15, list(range(1, 17)))
    assert "read with the month first" in found.notes


@pytest.mark.parametrize("seed", range(30))
def test_any_labelling_of_any_change_gives_back_the_instants(tmp_path, seed):
    rng = random.Random(seed)
    name, month, date = rng.choice(
        [(CHICAGO, 3, 9), (CHICAGO, 11, 2), (BERLIN, 3, 30), (BERLIN, 10, 26), ("Australia/Sydney", 4, 6)]
    )
    zone, step = ZoneInfo(name), timedelta(minutes=rng.choice([5, 15, 30, 60]))
    first = datetime(2031, month, date - 1, rng.randrange(24), tzinfo=zone).astimezone(UTC)
    starts = [first + slot * step for slot in range(timedelta(hours=32) // step)]
    heading, wall = [
        ("interval start", lambda time: time.astimezone(zone)),
        ("interval ending", lambda time: time.astimezone(zone) + step),
        ("interval ending", lambda time: (time + step).astimezone(zone)),
    ][seed % 3]
    lines = [f"{wall(time):%Y-%m-%d %H:%M},{slot}" for slot, time in enumerate(starts)]

    found = read(tmp_path, "\n".join([f"{heading},West", *lines[:: rng.choice([1, -1])]]), time_zone=name)

    assert (found.start, found.values["West"]) == (f"{first:%Y-%m-%d %H:%M}", list(range(len(starts))))


REFUSED = [
    ("'npt' is not understood", day("time (NPT)", "2031-07-14 ", "01:00 02:00"), None),
    ("'npt' is not understood", day("time_NPT", "2031-07-14 ", "01:00 02:00"), None),
    ("'midpoint' is not understood", day("Interval midpoint", "2031-07-14 ", "01:30 02:30"), None),
    ("row 2: 'XYT' is no time zone", day("time", "2031-07-14 ", "01:00_XYT"), None),
    ("'dst' is not understood", day("time (no DST)", "2031-07-14 ", "01:00 02:00"), CHICAGO),
    ("row 2: 'NaN' is not a duration", day("time,duration", "2031-07-14 ", "01:00,NaN"), None),
    ("CST names several zones", day("time (CST)", "2031-01-14 ", "01:00 02:00"), None),
    ("write CET/CEST if its clocks change, or UTC+01:00", day("time (CET)", "2031-07-14 ", "01:00"), BERLIN),
    ("gives local times; set time_zone", day("time (local)", "2031-07-14 ", "01:00 02:00"), None),
    ("says that slots last 15 minutes", day("time (15 min)", "2031-07-14 ", "01:00 02:00"), None),
    (
        "row 2: 'end' does not fit the slot of 60",
        day("start,end", "2031-07-14 ", "01:00,01:15 02:00,02:15"),
        None,
    ),
    ("row 3: 'hour ending' does not fit", day("time,hour ending", "2031-07-14 ", "01:00,2 02:00,7"), BERLIN),
    ("but the column gives starts", day("start", "2031-07-14 ", "23:00 24:00"), None),
    ("row 4: 2031-07-14 has no such hour in America", day(HE, "2031-07-14,", "1 2 25 3"), CHICAGO),
    ("if clocks go back on that day, set time_zone", day(HE, "2031-11-02,", "1 2 25 3"), None),
    ("hour 25 could be the repeated hour", day(HE, "2031-11-02,", "1 9 25 10"), CHICAGO),
    ("no row for 2031-11-02T07:00Z", day(HE, "2031-11-02,", span(1, 24)), CHICAGO),
    ("clocks in America/Chicago skip 2031-03-09 02:00", day(HE, "2031-03-09,", span(1, 24)), CHICAGO),
    ("row 3: it is marked as the repeated hour", day(HE + ",DSTFlag", "2031-07-14,", "1,N 2,Y 3,N"), CHICAGO),
    ("row 3, column 'West': the cell is empty", day("time", "2031-07-14 ", "01:00 02:00! 03:00"), BERLIN),
    ("gives a slot's end, but not its length", day("interval end", "2031-07-14 ", "01:00"), None),
]


@pytest.mark.parametrize(("message", "table", "zone"), REFUSED, ids=[case[0] for case in REFUSED])
def test_what_is_not_understood_is_refused(tmp_path, message, table, zone):
    assert message in refusal(tmp_path, table, time_zone=zone)


def instants(folder, table, need_zone=False, **spelling):
    (folder / "outages.csv").write_text(table)
    sheet = read_sheet(
        folder, "outages.csv", lambda text: bare_heading(text) in ("start", "end"), may_be_empty=True
    )
    found = Findings()
    columns = read_instants(sheet, [0, 1], Spelling(**spelling), found, need_zone)
    return [time and f"{time:%m-%d %H:%M}" for column in columns for time in column], "\n".join(found.faults)


def test_a_list_of_instants_may_be_empty(tmp_path):
    assert instants(tmp_path, "start (CET),end (CET)\n") == ([], "")


def test_instants(tmp_path):
    table = "Start (EPT),end_utc\n07/04/2031 08:00,07/14/2031 24:00\n07/05/2031 8 am CDT,\n"

    assert instants(tmp_path, table) == (["07-04 12:00", "07-05 13:00", "07-15 00:00", None], "")


@pytest.mark.parametrize(
    ("message", "row", "options"),
    [
        ("either the day or the month", "07/04/2031 08:00,07/05/2031 08:00", {}),
        ("row 2: 'soon' is not a time", "soon,", {}),
        ("row 2: this time has no offset", "2031-07-04 08:00,", {"need_zone": True}),
        ("skip 2031-03-30 02:30", "2031-03-30 02:30,", {"time_zone": BERLIN}),
        ("show 2031-10-26 02:30 twice", "2031-10-26 02:30,", {"time_zone": BERLIN}),
    ],
)
def test_doubtful_instants_are_faults(tmp_path, message, row, options):
    times, faults = instants(tmp_path, f"start,end\n{row}\n", **options)

    assert times == [None, None]
    assert message in faults
