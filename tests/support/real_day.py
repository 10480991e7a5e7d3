"""The small study of the input tests, with a real day's tables."""

from pathlib import Path

from tests.support.small_study import study


def by_slot(columns: dict[str, list]) -> str:
    rows = (
        f"2030-03-04T0{slot}:00Z," + ",".join(map(str, row))
        for slot, row in enumerate(zip(*columns.values(), strict=True))
    )
    return "\n".join(["time," + ",".join(columns), *rows]) + "\n"


def outages(*rows: tuple) -> str:
    """Each is kind, id, first hour, end hour and perhaps a limit."""
    lines = (
        f"{k},{id},2030-03-04T0{a}:00Z,2030-03-04T0{b}:00Z,{''.join(map(str, mw))}"
        for k, id, a, b, *mw in rows
    )
    return "\n".join(["kind,id,start,end,limit_mw", *lines]) + "\n"


STORES = "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,final_mwh,charge_efficiency,holds_reserve\n"
TABLES = {
    "commitment": by_slot({"Peaker": [0, 1, 1]}),
    "units": "name,initial_mw,ramp_down_mw_per_minute,renewable\nCoal,90,2,\nPeaker,0,,\nGas,,,no\n",
    "storage": STORES + "=Battery,12,20,25,40,10,15,90%,yes\nLake,22,0,30,500,100,0,1,\n",
    "demands": "name,bus,max_mw,value_per_mwh\nSmelter,23,15,55\n",
    "dc_lines": "id,cost_per_mwh\ndc-1,1.5\n",
    "outages": outages(
        ("unit", "Coal", 1, 2, 150),
        ("branch", 2, 2, 5),
        ("branch", 8, 0, 1),
        ("dc", 1, 1, 3, 10),
        ("unit", "Coal", 7, 8),
    ),
    "inflow": by_slot({"Lake": [1, 2, 3]}),
    "rating": by_slot({"1": [250, 1e9, 200], "ac-7": [60, 40, 60]}),
    "cost": by_slot({"Gas": [40, 45.5, 50]}),
}
KEYS = """
commitment = "commitment.csv"
units = "units.csv"
storage = "storage.csv"
demands = "demands.csv"
dc_lines = "dc_lines.csv"
outages = "outages.csv"

[series]
store_inflow_mw = "inflow.csv"
branch_rating_mw = "rating.csv"
unit_cost_per_mwh = "cost.csv"

[interfaces.exit]
branches = { 1 = 1, 3 = 1, ac-7 = 0.5 }
max_mw = 280

[interfaces.border]
branches = { 7 = 1, dc-1 = 1 }
min_mw = -70

[regions.2]
shedding_price_per_mwh = 3000
"""


def real_day(folder: Path, keys: str = "", **tables: str) -> Path:
    return study(folder, keys + KEYS, **TABLES | tables)
