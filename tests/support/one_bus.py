"""Systems small enough to solve by hand, in which each region is one bus with one unit."""

import csv
from pathlib import Path

from typer.testing import CliRunner

from tieline.cli.main import app
from tieline.shared.messages.interconnection import Interconnection

TIMES = [f"2030-03-04T{hour:02}:00Z" for hour in range(4)]
HORIZON = {"start": TIMES[0], "slot_minutes": 60, "slots": 3}
# The control areas of 50Hertz, RTE and TenneT NL, and a made-up tie-line.
CODES = {"A": "10YDE-VE-------2", "B": "10YFR-RTE------C", "C": "10YNL----------L"}
CABLE_CODE = "10T-AA-BB-000013"


def case(costs, ac=(), dc=(), load_mw=200):
    """`ac` holds (from, to, reactance, rating, emergency rating), and `dc` (from, to, min, max)."""
    buses = range(1, len(costs) + 1)
    tables = {
        "bus": [f"{bus} {3 if bus == 1 else 2} {load_mw} 0 0 0 {bus} 1 0 230 1 1.1 0.9" for bus in buses],
        "gen": [f"{bus} 0 0 0 0 1 100 1 600 0" + " 0" * 11 for bus in buses],
        "branch": [f"{a} {b} 0 {x} 0 {mw} 0 {emergency} 0 0 1 -360 360" for a, b, x, mw, emergency in ac],
        "gencost": [f"2 0 0 2 {cost} 0" for cost in costs],
        "dcline": [f"{a} {b} 1 0 0 0 0 1 1 {low} {high} 0 0 0 0 0 0" for a, b, low, high in dc],
    }
    return "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(
        f"mpc.{name} = [\n" + "".join(f"{row};\n" for row in rows) + "];\n"
        for name, rows in tables.items()
        if rows or name == "branch"
    )


def table(columns):
    rows = zip(TIMES, *columns.values(), strict=False)
    return "\n".join(",".join(map(str, row)) for row in [("time", *columns), *rows]) + "\n"


def study(folder: Path, grid: str, keys: str = "", **tables: str) -> Path:
    """Three hours, with `tables` as <name>.csv."""
    folder.mkdir(exist_ok=True)
    horizon = f'\n[horizon]\nstart = "{TIMES[0]}"\nslots = 3\nslot_minutes = 60\n'
    files = {"grid.m": grid, "study.toml": f'case = "grid.m"\n{keys}{horizon}'}
    for name, text in (files | {f"{name}.csv": text for name, text in tables.items()}).items():
        (folder / name).write_text(text)
    return folder


def tie(id, start, end, limit_mw=100, **more):
    kind = {"kind": "dc"} if id.startswith("dc") else {"kind": "ac", "reactance_pu": 0.1}
    ends = {"from_region": start, "from_bus": "1", "to_region": end, "to_bus": "1"}
    limits = {"min_mw": -limit_mw, "max_mw": limit_mw} if limit_mw else {}
    return {"id": id} | kind | ends | limits | more


def triangle(cable=(), **more) -> Interconnection:
    """A, B and C, each two joined by 100 MW of AC, and A and B also by 50 MW of DC."""
    ties = [
        tie("ab", "A", "B"),
        tie("bc", "B", "C"),
        tie("ca", "C", "A"),
        tie("dc", "A", "B", 50, **dict(cable)),
    ]
    regions = [{"id": id, "eic": code} for id, code in CODES.items()]
    return Interconnection.model_validate({"regions": regions, "ties": ties, "horizon": HORIZON} | more)


def run(*arguments):
    """The result of a command. Its errors are raised."""
    result = CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def columns(path: Path) -> dict[str, list[float]]:
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {key: [float(row[key]) for row in rows] for key in rows[0] if key != "time"}
