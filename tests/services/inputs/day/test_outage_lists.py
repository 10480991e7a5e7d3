"""Lists of outages as operators keep and publish them. Coal has 400 MW, and the slots start at 0, 1 and 2."""

import numpy as np
import pytest

from tests.support.real_day import by_slot
from tests.support.small_study import faults, study
from tieline.services.model.by_slot import outages
from tieline.study.load import load_study

STORE = "name,bus,charge_mw,discharge_mw,energy_mwh\nCell,12,20,20,40\n"
KEYS = 'outages = "o.csv"\nstorage = "s.csv"\ntime_zone = "UTC"\nshedding_price_per_mwh = 900\n'
ALL = np.inf


def at(clock):
    return f"2030-03-04 {clock}"


def left_mw(folder, table, kind="unit", name="Coal"):
    data = load_study(study(folder, KEYS, o=table, s=STORE)).regions["1"]
    return outages(data, kind, [name])[1][:, 0].tolist()


LISTS = {
    "inside a slot": (f"kind,id,start,end\nunit,Coal,{at('00:59')},{at('01:01')}\n", [0, 0, ALL]),
    "between two starts": (f"id,start,end,limit_mw\nCoal,{at('01:10')},{at('01:20')},70\n", [ALL, 70, ALL]),
    "of no length": (f"kind,id,start,end\nunit,Coal,{at('01:30')},{at('01:30')}\n", [ALL] * 3),
    "withdrawn": (
        f"unit,from,to,limit_mw,State\nCoal,{at('00:00')},,50,WITHDRAWN\nCoal,{at('02:00')},,90,approved\n",
        [ALL, ALL, 90],
    ),
    "a flag": (f"id,start,end,canceled\nCoal,,{at('01:00')},False\nCoal,,,True\n", [0, ALL, ALL]),
    "revised": (
        f"outage id,version,id,start,end,limit_mw\n7,2,Coal,{at('01:00')},{at('02:00')},120\n"
        f"7,1,Coal,{at('00:00')},,60\n8,1,Coal,{at('02:00')},,300\n",
        [ALL, 120, 300],
    ),
    "revised away": (
        f"mrid,revision,id,start,end,status\na,1,Coal,{at('00:00')},,A05\na,2,Coal,{at('00:00')},,A09\n",
        [ALL] * 3,
    ),
    "taken away, and adding up": (
        f"id,start,end,Unavailable capacity (MW)\nCoal,{at('00:00')},{at('02:00')},100\n"
        f"Coal,{at('01:00')},,50\n",
        [300, 250, 350],
    ),
    "one after the other in a slot": (
        f"id,start,end,reduction_mw\nCoal,,{at('01:30')},100\nCoal,{at('01:30')},,150\n",
        [300, 250, 250],
    ),
    "daily reports": (
        "Publish Time,Outage MRID,Resource Name,Resource ID,Curtailment Start Time,Curtailment End Time,"
        f"Curtailment MW,Resource PMAX MW\n2030-03-02,1,Big works,Coal,{at('00:00')},,80,390\n"
        f"2030-03-03,1,Big works,Coal,{at('00:00')},{at('02:00')},80,390\n2030-03-03,2,Far,FAR_1,,,5,9\n",
        [310, 310, ALL],
    ),
    "an actual end": (
        "Resource Name,Resource Unit Code,Available MW Maximum,Available MW During Outage,"
        "Actual Outage Start,Planned End Date,Actual End Date\n"
        f"WORKS,Coal,400,210,{at('00:00')},{at('01:00')},{at('01:45')}\n",
        [210, 210, ALL],
    ),
    "one unit of a plant": (
        "mrid,production_resource_name,production_resource_psr_name,nominal_power,avail_qty,start,end\n"
        f"x,Coal,Block B,150,20,{at('01:00')},\n",
        [ALL, 270, 270],
    ),
    "dates and times apart": (
        "Unit,Start date,Start time,End date,End time,Available MW\n"
        "Coal,2030-03-04,01:15,2030-03-04,02:00,33\n",
        [ALL, 33, ALL],
    ),
    "a market message": (
        "mrid,revisionNumber,publishTime,affectedUnit,eventStatus,normalCapacity,availableCapacity,"
        "unavailableCapacity,eventStartTime,eventEndTime,relatedInformation\n"
        "m,1,2030-03-01T10:00Z,Coal,Active,400,0,400,2030-03-04T00:00Z,2030-03-05T00:00Z,leak\n"
        "m,2,2030-03-02T10:00Z,Coal,Active,400,180,220,2030-03-04T02:00Z,2030-03-05T00:00Z,mended\n",
        [ALL, ALL, 180],
    ),
    "a profile within an outage": (
        "InstanceCode,StartOutage(UTC),EndOutage(UTC),StartTimeSeries(UTC),EndTimeSeries(UTC),UnitName,"
        f"AvailableCapacity[MW]\nz,{at('00:00')},{at('02:00')},{at('00:00')},{at('01:00')},Coal,20\n"
        f"z,{at('00:00')},{at('02:00')},{at('01:00')},{at('02:00')},Coal,90\n",
        [20, 90, ALL],
    ),
    "a period": (
        "Status,Unavailability period (CET/CEST),Unit Name,Installed (MW),Available (MW)\n"
        "Active,2030-03-04 02:00 - 2030-03-04 03:00,Coal,400,55\n",
        [ALL, 55, ALL],
    ),
}


@pytest.mark.parametrize(("table", "expected"), LISTS.values(), ids=LISTS)
def test_what_remains_in_each_slot(tmp_path, table, expected):
    assert left_mw(tmp_path, table) == expected


@pytest.mark.parametrize(
    "end",
    [
        "NaT",
        "nan",
        "None",
        "NULL",
        "open",
        "31.12.9999",
        "9999-12-31T23:59:59-08:00",
        "2262-04-11 23:47:16.854775807",
    ],
)
def test_an_open_end(tmp_path, end):
    assert left_mw(tmp_path, f"kind,id,start,end,limit_mw\nunit,Coal,{at('01:00')},{end},NaN\n") == [
        ALL,
        0,
        0,
    ]


@pytest.mark.parametrize("kind", ["unit", "battery", ""])
def test_a_store_may_be_out(tmp_path, kind):
    table = f"kind,id,start,end,limit_mw\n{kind},cell,{at('01:00')},{at('02:00')},5\n"

    assert left_mw(tmp_path, table, "store", "Cell") == [ALL, 5, ALL]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,start,end,status\nCoal,,,maybe\n", "row 2: status must say whether the outage holds"),
        ("id,start,end,limt_mw\nCoal,,,5\n", "unknown heading 'limt_mw'; did you mean 'limit_mw'?"),
        ("id,start,end\n1,,\n", "'1' may be a branch or a dc; give its kind"),
        ("mrid,Resource Name,start,end,Derate (kW)\n1,Coal,,,5\n", "unknown heading 'Derate (kW)'"),
        (
            "mrid,Resource Name,start,end\n1,COAL_U1,,\n",
            "the grid has none of its equipment, such as COAL_U1",
        ),
        ("id,start,end,reduction_mw\nCoal,,,-5\n", "row 2: the reduction of unit Coal must not be negative"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, table, message):
    assert message in faults(study(tmp_path, KEYS, o=table, s=STORE))


@pytest.mark.parametrize(
    "table",
    [
        by_slot({"Peaker": ["1.0000002", "-0.0", "9.9999999e-1"]}),
        by_slot({"Peaker": ["1", "3e-9", "True"]}),
        "Generator;2030-03-04 00:00;2030-03-04 01:00;2030-03-04 02:00\nGas;1;1;1\nPeaker;1;-0,0;1,0\n",
        ",2030-03-04 00:00:00,2030-03-04 01:00:00,2030-03-04 02:00:00\nPeaker,1,0,1\n",
        "Unit,2030-03-04 00:00,2030-03-04 01:00,2030-03-04 02:00,\nPeaker,1,0,1,\n",
    ],
)
def test_a_commitment_as_a_solver_writes_it(tmp_path, table):
    loaded = load_study(study(tmp_path, 'commitment = "c.csv"\ntime_zone = "UTC"', c=table))

    assert loaded.regions["2"].series["unit_on"]["Peaker"].tolist() == [1, 0, 1]


def test_a_fractional_commitment_is_refused(tmp_path):
    table = by_slot({"Peaker": [1, 0.98, 1]})

    assert "must be 1 or 0, not '0.98'" in faults(study(tmp_path, 'commitment = "c.csv"', c=table))
