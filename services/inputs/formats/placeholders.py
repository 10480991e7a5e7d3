"""Figures such as 9999, which power-flow programs write where nobody gave a limit."""

import math
import re
from collections.abc import Iterable

from tieline.services.inputs.case import Case, Unit
from tieline.shared.tables.findings import listing

PLACEHOLDER_MW = 9999.0


def is_placeholder(figure: float) -> bool:
    """Four nines or more, and then only nines and zeros: 9999, 9999.9, 99990."""
    return abs(figure) >= PLACEHOLDER_MW and bool(re.fullmatch(r"9{4,}0*\.9*0*", f"{abs(figure):.4f}"))


def settle_unit_limits(case: Case, units: Iterable[Unit], any_low_minimum: bool = False) -> None:
    """A placeholder maximum is no limit. A placeholder minimum is 0, or the unit would earn by consuming.

    With `any_low_minimum`, for formats that are not made for dispatch, −10,000 and ±999 count too.
    """
    floors, ceilings = [], []
    for unit in units:
        low_mw = unit.min_mw
        too_low = -math.inf < low_mw <= -PLACEHOLDER_MW or low_mw == -unit.max_mw == -999
        if low_mw < 0 < unit.max_mw and (is_placeholder(low_mw) or (any_low_minimum and too_low)):
            if unit.in_service:
                floors.append(f"{unit.name} ({low_mw:g})")
            unit.min_mw = 0.0
        if unit.max_mw > 0 and is_placeholder(unit.max_mw):
            if unit.in_service:
                ceilings.append(f"{unit.name} ({unit.max_mw:g})")
            unit.max_mw = math.inf
    for names, limit, reading in ((floors, "min", "0"), (ceilings, "max", "no limit")):
        if names:
            case.notes.append(
                f"the {limit}imum output of these units is a placeholder, and is read as {reading} "
                f"unless a units table gives {limit}_mw: {listing(names)}"
            )


def settle_ratings(case: Case) -> None:
    """A placeholder rating is no limit."""
    unrated = []
    for branch in case.branches:
        if is_placeholder(branch.max_mw) and branch.min_mw == -branch.max_mw:
            if branch.in_service:
                unrated.append(f"{branch.id} ({branch.max_mw:g})")
            branch.min_mw, branch.max_mw = -math.inf, math.inf
        if is_placeholder(branch.emergency_mw):
            branch.emergency_mw = math.inf
    if unrated:
        case.notes.append(
            f"the rating of these branches is a placeholder, and is read as no limit: {listing(unrated)}"
        )
