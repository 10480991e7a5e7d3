"""The paper's running example: the IEEE 118-bus grid, with an AC tie at bus 17 and a DC tie at bus 31."""

from pathlib import Path

from tieline.study.examples.pglib import Link, hubs, pglib_grid, write_spliced

CASES = {"IEEE118": "case118_ieee", "Neighbour": "case39_epri"}  # the paper leaves the far side open


def write_ieee118_study(folder: Path) -> None:
    grids = {region: pglib_grid(case, region) for region, case in CASES.items()}
    first, second = hubs(grids["Neighbour"], 2)
    links = [
        Link(("IEEE118", "17"), ("Neighbour", first), 600.0, reactance_pu=0.03),
        Link(("IEEE118", "31"), ("Neighbour", second), 300.0),
    ]
    write_spliced(folder, grids, links, 0.85, list(CASES.values()))
