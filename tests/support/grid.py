"""A made-up study of three small regions. All that is private has a name or number that stands out."""

from collections.abc import Sequence
from pathlib import Path

from tests.support.rounds import eic
from tieline.shared.messages.interconnection import Horizon

REGIONS = ["1", "2", "3"]
LOAD_MW = {"1": 211.731, "2": 187.377, "3": 243.913}
COST_PER_MWH = {"1": (11.137, 19.731), "2": (31.379, 43.717), "3": (57.173, 71.339)}
SHAPE = (1.0, 1.1, 0.9)
# Each region has two boundary buses, r01 and r02, and one inner bus, which holds its load.
INNER_BUS = {region: int(region) * 100_000 + 77_713 for region in REGIONS}
UNITS = {region: (f"Hidden{region}Base", f"Hidden{region}Peak") for region in REGIONS}
UNIT_MIN_MW, UNIT_MAX_MW = 17.313, 333.371
LINE_RATING_MW = 413.179


def load_table(horizon: Horizon, regions: Sequence[str], scale: float = 1.0) -> str:
    rows = [
        ",".join([label, *(f"{LOAD_MW[region] * SHAPE[slot % 3] * scale:.3f}" for region in regions)])
        for slot, label in enumerate(horizon.labels())
    ]
    return "\n".join([",".join(["time", *regions]), *rows]) + "\n"


def case_text(regions: Sequence[str] = REGIONS) -> str:
    """With more than one region, the ties too."""
    bus, gen, cost, branch, names, dc = [], [], [], [], [], []
    for region in regions:
        west, east, inner = f"{region}01", f"{region}02", INNER_BUS[region]
        for number, load_mw in ((west, 0), (east, 0), (inner, LOAD_MW[region])):
            kind = 3 if (region, number) == (regions[0], west) else 1
            bus.append(f"{number} {kind} {load_mw} 0 0 0 {region} 1 0 230 1 1.1 0.9")
        for number, name, price in zip((inner, west), UNITS[region], COST_PER_MWH[region], strict=True):
            gen.append(f"{number} 0 0 0 0 1 100 1 {UNIT_MAX_MW} {UNIT_MIN_MW}" + " 0" * 11)
            cost.append(f"2 0 0 2 {price} 0")
            names.append(f"'{name}'")
        for ends in ((west, inner), (inner, east), (west, east)):
            branch.append(f"{ends[0]} {ends[1]} 0 0.0731 0 {LINE_RATING_MW} 0 0 0 0 1 -360 360")
    for ends in {2: ["102 201"], 3: ["102 201", "202 301", "302 101"]}.get(len(regions), []):
        branch.append(f"{ends} 0 0.1 0 60 0 0 0 0 1 -360 360")
        dc.append(f"{ends} 1 0 0 0 0 1 1 -40 40 0 0 0 0 0 0")
    tables = {"bus": bus, "gen": gen, "gencost": cost, "branch": branch, "dcline": dc}
    text = "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    text += "".join(f"mpc.{key} = [\n" + ";\n".join(rows) + ";\n];\n" for key, rows in tables.items() if rows)
    return text + "mpc.gen_name = {\n" + ";\n".join(names) + ";\n};\n"


def with_codes(study: Path) -> Path:
    with (study / "study.toml").open("a") as settings:
        settings.writelines(f'[regions.{region}]\neic = "{eic(int(region))}"\n' for region in REGIONS)
    return study


def write_study(folder: Path, regions: Sequence[str] = REGIONS, offer: str = "price_band = 0\n") -> Path:
    """Its sums are worked out by hand, at the true costs."""
    folder.mkdir(parents=True)
    horizon = Horizon.model_validate({"start": "2100-01-01T00:00Z", "slot_minutes": 60, "slots": 3})
    (folder / "grid.m").write_text(case_text(regions))
    (folder / "load.csv").write_text(load_table(horizon, regions))
    (folder / "study.toml").write_text(
        'case = "grid.m"\nload = "load.csv"\n[offer]\ntemplate = "blend"\npatterns = 8\n' + offer
    )
    return folder
