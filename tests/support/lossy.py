"""Gives the test systems resistances."""

from dataclasses import replace

import numpy as np


def lossy(system, seed=0, most_pu=0.04, **fields):
    """With a random resistance on every branch and AC tie. `fields` are of each region's data."""
    random = np.random.default_rng([seed, 7])
    regions = {}
    for name, data in system.regions.items():
        lines = data.grid.branches
        lines = replace(lines, resistance_pu=random.uniform(most_pu / 8, most_pu, len(lines.id)))
        regions[name] = replace(data, grid=replace(data.grid, branches=lines), **fields)
    ties = [
        tie.model_copy(update={"resistance_pu": random.uniform(0, most_pu)}) if tie.kind == "ac" else tie
        for tie in system.interconnection.ties
    ]
    return replace(system, regions=regions, interconnection=system.interconnection.replaced(ties=ties))
