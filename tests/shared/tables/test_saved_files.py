"""Tables as people save them give the same study, or a message that names the cause."""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from pytest import approx

from tests.support.small_study import AVAILABLE, CASE, FILES, LOAD, assert_same, edited, faults, study
from tieline.study.load import load_study

VALUES = ["100.5,200", "120,210.25", "90,190"]
SEMICOLONS = LOAD.replace(",", ";").replace(".", ",")


def timed(header: str, spelling: str) -> str:
    """The load table with its times spelled as `spelling`, in which {h} is the hour."""
    return f"{header},1,2\n" + "".join(
        f"{spelling.format(h=h, n=h + 1, am=h or 12)},{v}\n" for h, v in enumerate(VALUES)
    )


def assert_clean(folder: Path) -> None:
    loaded = load_study(folder)
    expected = load_study(study(folder / "clean"))
    assert loaded.interconnection == expected.interconnection
    assert_same(loaded.regions, expected.regions)


SPELLINGS = {
    "bom": LOAD.encode("utf-8-sig"),
    "utf-16-tabs": LOAD.replace(",", "\t").encode("utf-16"),
    "utf-16-unmarked": LOAD.encode("utf-16-le"),
    "title-in-gbk": ("区域负荷\n" + LOAD).encode("gbk"),
    "old-mac": LOAD.replace("\n", "\r"),
    "decimal-comma": SEMICOLONS,
    "quoted-decimal-comma": LOAD.replace("100.5", '"100,5"').replace("210.25", '"210,25"'),
    "sep-line": "sep=;\n" + SEMICOLONS,
    "title": "Load, by area\nDate:,2030-03-01\n\n" + LOAD,
    "empty-rows": LOAD.replace("\n", "\n,,\n \n"),
    "empty-columns": "".join(f",{line},\n" for line in LOAD.splitlines()),
    "spaces": LOAD.replace(",", " , "),
    "headings": LOAD.replace("time,1,2", "TIME,Area 1 (MW),2.0"),
    "unnamed-time": LOAD.replace("time", ""),
    "units-row": LOAD.replace("2\n", "2\n,MW,MW\n", 1),
    "total-row": LOAD + "Total,310.5,600.25\n",
    "row-counter": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(LOAD.splitlines())),
    "newest-first": "time,1,2\n" + "\n".join(LOAD.splitlines()[:0:-1]),
    "scientific-headings": LOAD.replace("1,2", "1E+00,2.00E+00"),
    "remarks": LOAD.replace("\n", ",checked\n").replace("checked", "Remarks", 1),
    "named-zone": timed("time (Europe/Paris)", "2030-03-04 {n}:00"),
    "exponent": LOAD.replace("100.5", "1.005E+2").replace(",120", ",１２０"),
    "offset": timed("time", "2030-03-04 {n:02}:00:00+01:00"),
    "zone-in-heading": timed("MTU (CET/CEST)", "04.03.2030 {n:02}:00 - 04.03.2030 {n:02}:59"),
    "compact": timed("time", "20300304T{h:02}0000Z"),
    "month-name": timed("time", '"Mon, Mar 4th 2030 {am}:00 AM UTC"'),
    "two-columns": timed("Datum,Uhrzeit (UTC)", "4.3.30,{h}:00"),
}
LOCAL = {
    "slashes": timed("time", "2030/3/4 {h}:00"),
    "short-month": timed("time", "04-Mar-30 {h:02}:00"),
    "cjk": timed("时间", "2030年3月4日 {h}:00"),
    "hour-ending": timed("Year,Month,Day,Hour", "2030,3,4,{n}"),
    "hour-from-0": timed("date,hour", "2030-03-04,{h}"),
    "serial": "time,1,2\n" + "".join(f"{47546 + h / 24:.8f},{v}\n" for h, v in enumerate(VALUES)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_study(tmp_path: Path, name: str) -> None:
    assert_clean(study(tmp_path, load=SPELLINGS[name]))


@pytest.mark.parametrize("name", LOCAL)
def test_local_spellings_give_the_same_study(tmp_path: Path, name: str) -> None:
    assert_clean(study(tmp_path, 'time_zone = "europe/london"', load=LOCAL[name]))


@pytest.mark.parametrize("heading", ["WIND SÜD", "Wind Su\u0308d", " Wind  Süd [MW]"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_unit_names(tmp_path: Path, heading: str, encoding: str) -> None:
    content = AVAILABLE.replace("Wind Süd", heading).encode(encoding if "\u0308" not in heading else "utf-8")
    assert_clean(study(tmp_path, available=content))


def test_another_code_page_must_be_named(tmp_path: Path) -> None:
    case, table = CASE.replace("Wind Süd", "Ветер"), AVAILABLE.replace("Wind Süd", "Ветер").encode("cp1251")

    assert "or name its code page" in faults(study(tmp_path, case=case, available=table))
    assert (
        "Ветер"
        in load_study(study(tmp_path, 'encoding = "cp1251"', case, available=table)).regions["1"].available_mw
    )


def test_a_workbook_with_several_sheets(tmp_path: Path) -> None:
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me first"
    for name, columns in (
        ("Load", {1: [100.5, 120, "90"], 2: [200, 210.25, 190]}),
        ("Wind", {"Wind Süd": [10, 55.5, 0]}),
    ):
        sheet = book.create_sheet(name)
        for row in (["A title"], [], [None, "Time", *columns]):
            sheet.append(row)
        for hour, values in enumerate(zip(*columns.values(), strict=True)):
            sheet.append([None, datetime(2030, 3, 4, hour) - timedelta(milliseconds=hour), *values])
    book.save(study(tmp_path) / "day.xlsx")
    keys = FILES.replace("load.csv", "day.xlsx").replace("available.csv", "day.xlsx#wind")
    (tmp_path / "study.toml").write_text(keys)
    assert_clean(tmp_path)

    book.copy_worksheet(book["Load"])
    book.save(tmp_path / "day.xlsx")
    assert "the sheets 'Load', 'Load Copy' could each be the table" in faults(tmp_path)


def load_only(folder: Path, table: str, keys: str = "", key: str = "load") -> Path:
    (study(folder, load=table) / "study.toml").write_text(f'case = "grid.m"\n{key} = "load.csv"\n{keys}')
    return folder


def totals_mw(folder: Path) -> list[float]:
    return load_study(folder).regions["2"].load_mw.sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("day", "minutes", "slots"),
    [((3, 31), 60, 23), ((10, 27), 60, 25), ((3, 31), 15, 92), ((10, 27), 15, 100)],
)
@pytest.mark.parametrize("layout", ["times", "reversed", "periods"])
def test_days_on_which_clocks_change(tmp_path: Path, day, minutes: int, slots: int, layout: str) -> None:
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(2030, *day, tzinfo=zone).astimezone(UTC)
    local = [(start + timedelta(minutes=minutes * slot)).astimezone(zone) for slot in range(slots)]
    rows = [
        f"{t:%d.%m.%Y}{f';{n + 1}' if layout == 'periods' else t.strftime(' %H:%M')};50;{n}"
        for n, t in enumerate(local)
    ]
    table = "\n".join(
        [
            "date;period;1;2" if layout == "periods" else "time;1;2",
            *rows[:: -1 if layout == "reversed" else 1],
        ]
    )

    horizon = load_study(load_only(tmp_path, table, 'time_zone = "Europe/Berlin"')).interconnection.horizon

    assert (horizon.start, horizon.slot_minutes, horizon.slots) == (start, minutes, slots)
    assert totals_mw(tmp_path) == approx(list(range(slots)))
    if layout != "periods":
        assert "if these are local times, set time_zone" in faults(load_only(tmp_path, table))


def test_hours_by_the_clock_on_the_short_day(tmp_path: Path) -> None:
    rows = "".join(f"2030-03-31,{hour},50,{hour}\n" for hour in range(24) if hour != 2)
    load_only(tmp_path, "date,hour,1,2\n" + rows, 'time_zone = "Europe/Berlin"')

    assert totals_mw(tmp_path) == approx([0, 1, *range(3, 24)])


def test_day_and_month_are_never_guessed(tmp_path: Path) -> None:
    def start(table: str, keys: str = "") -> str:
        return load_study(load_only(tmp_path, table, keys)).interconnection.horizon.labels()[0]

    table = timed("time", "03/04/2030 {h}:00")
    assert "either the day or the month could come first" in faults(load_only(tmp_path, table))
    assert start(table, 'date_order = "day-first"') == "2030-04-03T00:00Z"
    assert start(table, 'date_order = "month-first"') == "2030-03-04T00:00Z"
    assert start(timed("time", "03/14/2030 {h}:00")) == "2030-03-14T00:00Z"
    assert start("time,1,2\n03/04/2030 23:00,1,2\n03/05/2030 00:00,1,2") == "2030-03-04T23:00Z"


def test_the_decimal_mark_is_never_guessed(tmp_path: Path) -> None:
    table = "time;1;2\n2030-01-01;100;1.234\n"

    assert "row 2: '1.234' could be 1.234 or 1234" in faults(load_only(tmp_path, table))
    assert totals_mw(load_only(tmp_path, table, 'decimal = ","')) == approx([1234])
    assert totals_mw(load_only(tmp_path, table.replace("100", "99,5"))) == approx([1234])
    assert totals_mw(load_only(tmp_path, table.replace("100", "99.5"))) == approx([1.234])


@pytest.mark.parametrize("seed", range(12))
def test_numbers_survive_any_locale(tmp_path: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    values = rng.lognormal(7, 2, 6).round(2)
    group, decimal = [(",", "."), (".", ","), ("\u00a0", ","), ("'", "."), ("", ","), ("\u202f", ".")][
        seed % 6
    ]
    cells = [f"{value:,.2f}".translate({ord(","): group, ord("."): decimal}) for value in values]
    mark = rng.choice(list(",;\t|"))
    table = f"time{mark}2{mark}1\n" + "".join(
        f'2030-01-01T0{h}:00Z{mark}"{c}"{mark}5\n' for h, c in enumerate(cells)
    )

    assert totals_mw(load_only(tmp_path, table)) == approx(values.tolist())


def test_a_stretch_of_a_longer_table(tmp_path: Path) -> None:
    rows = "".join(
        f"2030,3,{day},{hour},50,{day * 100 + hour}\n" for day in range(1, 6) for hour in range(1, 25)
    )
    load_only(
        tmp_path, "Year,Month,Day,Period,1,2\n" + rows, "[horizon]\nstart = 2030-03-02T23:00:00\nslots = 2"
    )

    assert totals_mw(tmp_path) == approx([224, 301])


def test_load_by_bus(tmp_path: Path) -> None:
    table = "time,bus 12,13,11,22,23\n2030-01-01T00:00Z,1,2,3,4,5\n"
    west = load_study(load_only(tmp_path, table, "[reserves]\nup = 0.5", "bus_load")).regions["1"]

    assert (west.load_mw.tolist(), west.reserve_up_mw.tolist()) == (
        [[3, 1, 4]],
        [3],
    )  # bus 13 has a shunt of 2 MW
    assert "look like buses; if so, name it as bus_load" in faults(load_only(tmp_path, table))
    short = table.replace(",23", "").replace(",5", "")
    assert "have load in the case, but none is given here: 23" in faults(
        load_only(tmp_path, short, key="bus_load")
    )


FAULTS = {
    "row 3, column '1': the cell is empty": edited(LOAD, (",120", ",")),
    "row 3, column '1': '#N/A' is not a number": edited(LOAD, (",120", ",#N/A")),
    "row 3, column '1': 'inf' is not a number": edited(LOAD, (",120", ",inf")),
    "row 3, column '2': the cell is empty": edited(LOAD, (",210.25", "")),
    "row 3: '120,5' is not": edited(LOAD, ("2030-03-04T01:00Z", '"120,5"')),
    "row 3, column '1': '120,5' is not a number with the decimal mark '.'": edited(
        LOAD, (",120", ',"120,5"')
    ),
    "row 2: 4 cells under 3 headings": edited(LOAD, ("100.5", "100,5")),
    "row 4: a gap before this row; there is no row for 2030-03-04T02:00Z": edited(LOAD, ("T02", "T03")),
    "row 4: the time 2030-03-04T01:00Z repeats row 3": edited(LOAD, ("T02", "T01")),
    "comes 90 minutes after row 3, but the slots are 60": edited(LOAD, ("T02:00", "T02:30")),
    "row 4: 24:00 is the end of a slot": edited(LOAD, ("T02", "T24")),
    "row 3: this time has no offset, though others do": edited(LOAD, ("01:00Z", "01:00")),
    "its times have no offset, though another table's do": LOAD.replace("Z", ""),
    "available.csv: there is no row for 2030-03-05T00:00Z and 2 more": LOAD.replace("-04", "-05"),
    "column 3: unknown region '3'; the choices are 1, 2": edited(LOAD, ("1,2", "1,3")),
    "no load is given for region 2": edited(LOAD, ("1,2", "1,3")),
    "columns 2 and 3 are both for region 1": edited(LOAD, ("1,2", "1,1")),
    "column '2 (Mvar)' speaks of Mvar": edited(LOAD, ("1,2", "1,2 (Mvar)")),
    "the title speaks of p.u.": "Load in p.u.\n" + LOAD,
    "hour 5 could start or end at 5:00": "date,hour,1,2\n2030-03-04,5,1,2",
    "row 2: the time is empty": LOAD.replace("2\n", "2\n,5,5\n", 1),
    "the header is missing": LOAD.partition("\n")[2],
    "needs a header and at least one row": "time,1,2\n",
    "load.csv: the file is empty": "",
    "an old .xls workbook": b"\xd0\xcf\x11\xe0",
    "not a readable .xlsx workbook": b"PK\x03\x04",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(tmp_path: Path, message: str) -> None:
    assert message in faults(study(tmp_path, load=FAULTS[message]))


def test_a_time_that_clocks_skip_is_named(tmp_path: Path) -> None:
    load_only(tmp_path, timed("time", "2030-03-31 0{h}:00"), 'time_zone = "Europe/Berlin"')

    assert "row 4: clocks in Europe/Berlin skip 2030-03-31 02:00" in faults(tmp_path)


def test_a_units_table_replaces_only_what_it_fills(tmp_path: Path) -> None:
    table = (
        "Unit;Max (MW);ramp_mw_per_minute;cost_per_mwh;mw_1;cost_1;mw_2;cost_2;"
        "reserve_up_price;in_service;Notes\n"
        "coal;350,5;0;;;;;;4;;old\nGas;;;;10;100;20;300;;yes;\nPeaker;;;1;;;;;;no;\n"
    )
    regions = load_study(
        study(tmp_path, 'units = "units.csv"\n[reserves]\nup_price = 2', units=table)
    ).regions
    west, east = regions["1"].grid.units, regions["2"].grid.units

    assert (west.max_mw[0], west.ramp_mw_per_minute[0], west.cost[0].quadratic) == (350.5, math.inf, 0.01)
    assert west.reserve_up_price.tolist() == [4, 2]
    assert (east.name, east.cost[0].slopes, east.cost[0].intercepts) == (("Gas",), (20,), (-100,))


def test_faults_of_a_units_table(tmp_path: Path) -> None:
    table = "name,max_mv,cost_per_mwh,mw_1\nCaol,,1,\nGas,,x,\nGas,,1,\nPeaker,,,5\n"
    message = faults(study(tmp_path, 'units = "units.csv"', units=table))

    for fault in (
        "unknown heading 'max_mv'; did you mean 'max_mw'?",
        "row 2: unknown unit 'Caol'; did you mean 'Coal'?",
        "row 3, column 'cost_per_mwh': 'x' is not a number",
        "row 4: unit Gas is already in row 3",
        "row 5: unit Peaker: each point of its cost needs both",
    ):
        assert fault in message


def test_a_bus_to_region_table(tmp_path: Path) -> None:
    table = "Bus,Region\n11,West\n12,west\n13,=1+1\n21,East\n22,East\n23.0,East\n"
    load = LOAD.replace("1,2\n", "west,East,=1+1\n").replace("0\n", "0,9\n").replace("25\n", "25,9\n")
    study(tmp_path, 'bus_regions = "buses.csv"', load=load, buses=table)

    assert {id: r.grid.buses.id for id, r in load_study(tmp_path).regions.items()} == {
        "=1+1": ("13",),
        "East": ("21", "22", "23"),
        "West": ("11", "12"),
    }
    (tmp_path / "buses.csv").write_text(table.replace("22,East", "24,East"))
    assert "row 6: unknown bus '24'" in faults(tmp_path)
    assert "no region is given for these buses: 22" in faults(tmp_path)
