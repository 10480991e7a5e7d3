"""Committable units in the inputs: where a commitment may be left open, and what such a unit needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.services.inputs.case import Case
from tieline.services.inputs.grid.build import NamedGrid
from tieline.shared.tables.findings import listing
from tieline.shared.tables.profiles import Profile

_ONLY_IF_COMMITTABLE = ("start_cost", "stop_cost", "min_up_hours", "min_down_hours")


def committable(case: Case) -> frozenset[str]:
    return frozenset(name for name, flag in case.figures.get("unit_committable", {}).items() if flag == 1)


def with_open_cells(profile: Profile, kind: str, case: Case) -> Profile:
    """In a commitment, a committable unit's empty cell leaves that slot to the round."""
    return replace(profile, may_be_open=committable(case)) if kind == "unit_on" else profile


def committable_faults(network: NamedGrid) -> Iterator[str]:
    units, chosen = network.grid.units, committable(network.case)
    for name, low_mw, high_mw in zip(units.name, units.min_mw, units.max_mw, strict=True):
        if name in chosen and not np.isfinite([low_mw, high_mw]).all():
            yield f"unit {name} is committable, so it needs a finite min_mw and max_mw"


def committable_notes(network: NamedGrid) -> Iterator[str]:
    figures, own = network.case.figures, set(network.grid.units.name)
    given = {name for key in _ONLY_IF_COMMITTABLE for name, n in figures.get(f"unit_{key}", {}).items() if n}
    if unused := sorted(own & given - figures.get("unit_committable", {}).keys()):
        yield (
            "these units have start costs or minimum times, which do not count, since they are not marked"
            f" committable: {listing(unused)}"
        )
