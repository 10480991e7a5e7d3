"""Five European grids spliced together, as in the paper's tests. R1 has seven ties, as it has there."""

from pathlib import Path

from tieline.study.examples.pglib import Link, hubs, pglib_grid, write_spliced

CASES = {
    "R1": "case1354_pegase",
    "R2": "case1888_rte",
    "R3": "case1951_rte",
    "R4": "case2383wp_k",
    "R5": "case2869_pegase",
}
_AC_TIES = (("R1", "R2"), ("R1", "R2"), ("R1", "R3"), ("R1", "R3"), ("R1", "R4"), ("R2", "R3"), ("R4", "R5"))
_DC_TIES = (("R1", "R4"), ("R1", "R5"), ("R2", "R5"), ("R3", "R4"))


def write_europe5_study(folder: Path) -> None:
    grids = {region: pglib_grid(case, region) for region, case in CASES.items()}
    spare = {region: iter(hubs(grid, 7)) for region, grid in grids.items()}
    links = [
        Link((start, next(spare[start])), (end, next(spare[end])), rating_mw, reactance_pu)
        for ties, rating_mw, reactance_pu in ((_AC_TIES, 1_500.0, 0.02), (_DC_TIES, 1_000.0, None))
        for start, end in ties
    ]
    write_spliced(folder, grids, links, 0.9, list(CASES.values()))
