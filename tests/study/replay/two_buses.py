"""Days that can be worked out by hand. North has wind and coal at 20, South gas at 45, and the tie 50 MW."""

import csv
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2032, 2, 26, tzinfo=UTC)  # so the days cross a leap day and the end of a month
HOURS = 12  # of a slot
CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 100 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 80 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 300 0 0 0 0 0 0 0 0 0 {coal_ramp} 0 0;
1 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0 0.1 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 20 0;
2 0 0 2 0 0;
2 0 0 2 45 0;
];
mpc.gen_name = {{
'Coal';
'Wind';
'Gas';
}};
"""


def table(columns: Mapping[str, Sequence[object]], hours: float = HOURS, start: datetime = START) -> str:
    rows = (
        [f"{start + timedelta(hours=hours * slot):%Y-%m-%dT%H:%MZ}", *map(str, cells)]
        for slot, cells in enumerate(zip(*columns.values(), strict=True))
    )
    return "".join(",".join(row) + "\n" for row in [["time", *columns], *rows])


def study(
    folder: Path,
    forecast_mw: Sequence[object],
    actual_mw: Sequence[object] | None = None,
    keys: str = "",
    coal_mw_a_slot: float = 0.0,
    **tables: str,
) -> Path:
    """The wind is given by slot. Each of `tables` becomes <name>.csv."""
    folder.mkdir(exist_ok=True)
    settings = f'case = "grid.m"\navailable = "wind.csv"\n{keys}\n[offer]\npatterns = 6\nprice_band = 0\n'
    tables.setdefault("wind", table({"Wind": forecast_mw}))
    if actual_mw is not None:
        settings += '[actual]\navailable = "real_wind.csv"\n'
        tables.setdefault("real_wind", table({"Wind": actual_mw}))
    files = {"study.toml": settings, "grid.m": CASE.format(coal_ramp=coal_mw_a_slot / HOURS / 2)}
    for name, text in (files | {f"{name}.csv": text for name, text in tables.items()}).items():
        (folder / name).write_text(text)
    return folder


def cost(wind_mw: Sequence[float], export_mw: float) -> float:
    return HOURS * sum(20 * max(100 + export_mw - mw, 0) + 45 * (80 - export_mw) for mw in wind_mw)


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
