"""Operators' layouts, with made-up values, and the units that tables name."""

import math
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from pytest import approx

from tests.shared.tables.helpers import read, refusal
from tests.support.small_study import study
from tieline.shared.tables.names import Names
from tieline.study.load import load_study

ERCOT = """OperDay,HourEnding,WEST,EAST,TOTAL,DSTFlag
07/14/2031,23:00,10,30,40,N
07/14/2031,24:00,20,40,60,N
"""
PJM = """datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified
7/14/2031 4:00:00 AM,7/14/2031 12:00:00 AM,RFC,WEST,W,West,10,True
7/14/2031 4:00:00 AM,7/14/2031 12:00:00 AM,RFC,WEST,E,East,30,True
7/14/2031 4:00:00 AM,7/14/2031 12:00:00 AM,RTO,RTO,RTO,RTO,40,True
7/14/2031 5:00:00 AM,7/14/2031 1:00:00 AM,RFC,WEST,W,West,20,True
7/14/2031 5:00:00 AM,7/14/2031 1:00:00 AM,RFC,WEST,E,East,40,True
7/14/2031 5:00:00 AM,7/14/2031 1:00:00 AM,RTO,RTO,RTO,RTO,60,True
"""
MISO = """Load report
Published Date:,07/15/2031
Market Day,HourEnding,West MTLF (MWh),West ActualLoad (MWh),East MTLF (MWh),East ActualLoad (MWh),MISO
07/14/2031,1,10,11,30,31,40
07/14/2031,2,20,21,40,41,60
"""
MISO_ACROSS = """Cleared load
07/14/2031

,,,All Hours-Ending are Eastern Standard Time (EST)
Node,Type,Value,HE 1,HE 2
West,Loadzone,Fixed,10,20
West,Loadzone,Virtual,1,2
East,Loadzone,Fixed,30,40
East,Loadzone,Virtual,3,4
"""
NYISO = """"Time Stamp","Time Zone","Name","PTID","Integrated Load"
"11/02/2031 01:00:00","EDT","WEST",7001,10
"11/02/2031 01:00:00","EDT","EAST",7002,30
"11/02/2031 01:00:00","EST","WEST",7001,20
"11/02/2031 01:00:00","EST","EAST",7002,40
"""
CAISO = """INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,TAC_AREA_NAME,MW,GROUP
2031-11-02T09:00:00-00:00,2031-11-02T10:00:00-00:00,1,2031-11-02,25,West,20,1
2031-11-02T08:00:00-00:00,2031-11-02T09:00:00-00:00,1,2031-11-02,2,West,10,1
2031-11-02T08:00:00-00:00,2031-11-02T09:00:00-00:00,1,2031-11-02,2,East,30,2
2031-11-02T09:00:00-00:00,2031-11-02T10:00:00-00:00,1,2031-11-02,25,East,40,2
"""
AEMO = """REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE
West,2031/01/14 00:05:00,10,81.5,TRADE
West,2031/01/14 00:10:00,20,-3,TRADE
REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE
East,2031/01/14 00:05:00,30,70,TRADE
East,2031/01/14 00:10:00,40,71,TRADE
"""
AEMO_REPORT = """C,NEMP.WORLD,ACTUAL_OPERATIONAL_DEMAND_HH,AEMO,PUBLIC,2031/01/15,04:00:07
I,OPERATIONAL_DEMAND,ACTUAL,1,REGIONID,INTERVAL_DATETIME,OPERATIONAL_DEMAND,LASTCHANGED
D,OPERATIONAL_DEMAND,ACTUAL,1,West,"2031/01/14 00:30:00",10,"2031/01/14 00:30:02"
D,OPERATIONAL_DEMAND,ACTUAL,1,East,"2031/01/14 00:30:00",30,"2031/01/14 00:30:03"
D,OPERATIONAL_DEMAND,ACTUAL,1,West,"2031/01/14 01:00:00",20,"2031/01/14 01:00:02"
D,OPERATIONAL_DEMAND,ACTUAL,1,East,"2031/01/14 01:00:00",40,"2031/01/14 01:00:02"
C,"END OF REPORT",7
"""
ENTSOE = """"Time (CET/CEST)","Actual Total Load [MW] - BZN|West","Actual Total Load [MW] - BZN|East"
"30.03.2031 01:00 - 30.03.2031 02:00","10","30"
"30.03.2031 02:00 - 30.03.2031 03:00","N/A","-"
"30.03.2031 03:00 - 30.03.2031 04:00","20","40"
"""
ENTSOE_LONG = """MTU (UTC),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)
14/07/2031 00:00 - 14/07/2031 00:15,BZN|West,11,10
14/07/2031 00:15 - 14/07/2031 00:30,BZN|West,21,20
14/07/2031 00:00 - 14/07/2031 00:15,BZN|East,31,30
14/07/2031 00:15 - 14/07/2031 00:30,BZN|East,41,40
"""
SMARD = """Datum von;Datum bis;West [MWh] Originalauflösungen;East [MWh] Originalauflösungen
14.07.2031 23:45;15.07.2031 00:00;2,50;7,50
15.07.2031 00:00;15.07.2031 00:15;5,00;10,00
"""
PUBLISHED = {
    "ERCOT": (ERCOT, {"time_zone": "America/Chicago"}, "2031-07-15 03:00", 60),
    "PJM": (PJM, {}, "2031-07-14 04:00", 60),
    "MISO": (MISO, {"file": "load.csv#MTLF", "time_zone": "Etc/GMT+5"}, "2031-07-14 05:00", 60),
    "MISO across": (MISO_ACROSS, {"file": "load.csv#Fixed"}, "2031-07-14 05:00", 60),
    "NYISO": (NYISO, {"date_order": "month-first"}, "2031-11-02 05:00", 60),
    "CAISO": (CAISO, {}, "2031-11-02 08:00", 60),
    "CAISO in its zone": (CAISO, {"time_zone": "America/Los_Angeles"}, "2031-11-02 08:00", 60),
    "AEMO": (AEMO, {"time_zone": "Australia/Sydney"}, "2031-01-13 14:00", 5),
    "AEMO report": (AEMO_REPORT, {}, "2031-01-13 14:00", 30),
    "ENTSO-E": (ENTSOE, {}, "2031-03-30 00:00", 60),
    "ENTSO-E long": (ENTSOE_LONG, {"file": "load.csv#forecast"}, "2031-07-14 00:00", 15),
    "SMARD": (SMARD, {"time_zone": "Europe/Berlin"}, "2031-07-14 21:45", 15),
}


@pytest.mark.parametrize("publisher", PUBLISHED)
def test_published_layouts(tmp_path, publisher):
    table, options, start, minutes = PUBLISHED[publisher]
    found = read(tmp_path, table, **options)

    assert (found.start, found.minutes) == (start, minutes)
    assert found.values == {"West": [10, 20], "East": [30, 40]}


def test_a_long_table_gives_what_its_caller_asks_for(tmp_path):
    assert read(tmp_path, AEMO, holds="price").values == {"West": [81.5, -3], "East": [70, 71]}


def test_a_control_centre_takes_its_own_rows(tmp_path):
    own = Names("region", ["East"], {"load": "East"})
    found = read(tmp_path, NYISO.replace("Integrated ", ""), names=own, date_order="month-first")

    assert found.values == {"East": [30, 40]}
    assert "not used are the rows of WEST" in found.notes


def test_a_study_reads_a_long_table_of_energy_by_hour_ending(tmp_path):
    lines = [f"2030-03-04,{h},{area},{1000 * area * h}\n" for h in (1, 2, 3) for area in (1, 2)]
    loaded = load_study(study(tmp_path, 'time_zone = "UTC"', load="date,HE,area,kWh\n" + "".join(lines)))

    assert loaded.regions["2"].load_mw.sum(axis=1) == approx([2, 4, 6])


def test_a_workbook_stores_24_00_in_its_own_ways(tmp_path):
    for last in (timedelta(days=1), datetime(1900, 1, 1), time(0)):
        book = openpyxl.Workbook()
        book.active.append(["Date", "Hour Ending", "West forecast", "West actual"])
        book.active.append([datetime(2031, 7, 14), time(23), 10, 11])
        book.active.append([datetime(2031, 7, 14), last, 20, 21])
        book.save(tmp_path / "day.xlsx")
        found = read(tmp_path, None, file="day.xlsx#Sheet#actual")

        assert (found.start, found.values) == ("2031-07-14 22:00", {"West": [11, 21]})


def quarters(heading="West", title="", units="", cells=("6", "12")):
    first, second = (
        f'2031-07-14T00:{minute}Z,"{cell}"' for minute, cell in zip(("00", "15"), cells, strict=True)
    )
    return f"{title}\ntime,{heading}\n{units}\n{first}\n{second}\n"


@pytest.mark.parametrize(
    ("table", "first_mw"),
    [
        (quarters("West (MWh)"), 24),
        (quarters("west_mwh"), 24),
        (quarters("West [kWh/15min]"), 0.024),
        (quarters("West (MWh/h)"), 6),
        (quarters("West in GW"), 6000),
        (quarters(title="Energy in MWh per quarter hour"), 24),
        (quarters(title="Verbrauch in Megawattstunden"), 24),
        (quarters(title="Load 2031 MWh"), 24),
        (quarters(title="Load in kW"), 0.006),
        (quarters(title="Unit: Wh"), 24e-6),
        (quarters(title="Load in watts"), 6e-6),
        (quarters(title="Version 2,MWh"), 24),
        (quarters(title="Energy per 15 minutes"), 24),
        (quarters(title="A plant of 500 kW with 5% losses"), 6),
        (quarters("West (MW)", title="Energy in MWh"), 6),
        (quarters(units="UTC,MWh"), 24),
        (quarters(units=",[kW]"), 0.006),
        (quarters() + "# values in MWh", 24),
        ("time,zone,value,unit\n2031-07-14T00:00Z,West,6,GWh\n2031-07-14T00:15Z,West,12,GWh", 24_000),
    ],
)
def test_units_become_mw(tmp_path, table, first_mw):
    assert read(tmp_path, table).values["West"] == approx([first_mw, 2 * first_mw])


def test_a_unit_in_a_name_is_part_of_the_name(tmp_path):
    names = Names("unit", ["Roof 500 kW"])

    assert read(tmp_path, quarters("Roof 500 kW"), names=names).values == {"Roof 500 kW": [6, 12]}


@pytest.mark.parametrize(
    ("holds", "table", "values"),
    [
        ("price", quarters("West (EUR/MWh)"), [6, 12]),
        ("price", quarters("West [ct/kWh]"), [60, 120]),
        ("price", quarters(title="Cost per MWh"), [6, 12]),
        ("price", quarters(cells=("$1,200.50", "($3.00)")), [1200.5, -3]),
        ("price", quarters(cells=("3.25-", "4 €")), [-3.25, 4]),
        ("flag", quarters(cells=("WAHR", "off")), [1, 0]),
        ("flag", quarters(cells=("1.0", "0,00")), [1, 0]),
        ("limit", quarters(cells=("-inf", "∞")), [-math.inf, math.inf]),
    ],
)
def test_prices_flags_and_limits(tmp_path, holds, table, values):
    assert read(tmp_path, table, holds=holds).values["West"] == approx(values)


REFUSED = [
    ("speaks of $/MWh, but the values must be in MW", quarters("West ($/MWh)"), {}),
    ("speaks of MW, but the values must be prices", quarters("West (MW)"), {"holds": "price"}),
    ("must be 1 or 0, not '6'", quarters(), {"holds": "flag"}),
    ("speaks of %", quarters("West (%)"), {}),
    ("speaks of 1000 MW", quarters(title="Load in 1000 MW"), {}),
    ("speaks of MWh per day, but the slots last 15", quarters(title="MWh per day"), {}),
    ("speaks of both MW and MWh", quarters(title="MW or MWh"), {}),
    ("nothing gives the length of a slot", "time,West (MWh)\n2031-07-14T00:00Z,5", {}),
    ('as in "load.csv#Actual Total Load (MW)"', ENTSOE_LONG, {}),
    ('as in "load.csv#ActualLoad"', MISO, {}),
    ("West already has row 6 for this time; choose by 'Value'", MISO_ACROSS, {}),
    ("no heading has 'wind' in it", MISO, {"file": "load.csv#wind"}),
    ("row 5: unknown region 'Eats'; did you mean 'East'?", AEMO.replace("East", "Eats"), {}),
    ("row 6, column 'East': 'x' is not a number", AEMO.replace(",40,", ",x,"), {}),
    ("row 3: there is no row for 'East'", AEMO.rpartition("East")[0], {}),
    ("row 7: the time 2031-01-13T14:05Z repeats row 3", AEMO + AEMO.splitlines()[-1], {}),
]


@pytest.mark.parametrize(("message", "table", "options"), REFUSED, ids=[case[0] for case in REFUSED])
def test_refusals_name_the_cause(tmp_path, message, table, options):
    assert message in refusal(tmp_path, table, **options)
