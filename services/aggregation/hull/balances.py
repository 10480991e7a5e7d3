"""A slot's equalities, such as each island's balance before and after a contingency, as an offer has them."""

from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.hull.patterns import Patterns
from tieline.services.model.limits import NO_ROWS
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats

NEGLIGIBLE = 1e-8  # of an entry: it is a share of a MW, and mostly 0 or ±1
NEGLIGIBLE_MW = 1e-5  # what solvers leave of an equality that every pattern keeps by itself


class Balances(NamedTuple):
    """by_pattern · μ = by_export · Δp, and zero_by_pattern · μ = 0"""

    by_pattern: Floats
    by_export: Floats  # independent rows
    zero_by_pattern: Floats


def balances_of(model: RegionModel, patterns: Patterns) -> Balances:
    ties, count = len(model.boundary.ties), len(patterns.source)
    kept, others = np.zeros((0, count + ties)), [np.zeros(count)]
    for family in model.limits_at(patterns.slot):
        limits = model.limits[family]
        if not limits.equalities.size:
            continue
        by_control, by_recourse, _ = limits.coefficients(limits.equalities, NO_ROWS)
        by_pattern = patterns.change_mw @ by_control.T
        if limits.recourse is not None:
            by_pattern += (
                patterns.change(patterns.recourse_mw(family), limits.recourse.controls) @ by_recourse.T
            )
        for row in np.hstack([by_pattern.T, 0.0 - by_control[:, model.ties].round(10)]):
            left = row - np.linalg.lstsq(kept[:, count:].T, row[count:])[0] @ kept
            if np.abs(left[count:]).max() > NEGLIGIBLE:
                kept = np.vstack([kept, row])
            else:
                others.append(left[:count])
    # Their singular vectors say the same in the fewest rows, none of which stands for one contingency.
    _, sizes_mw, axes = np.linalg.svd(others, full_matrices=False)
    return Balances(kept[:, :count], kept[:, count:], (sizes_mw[:, None] * axes)[sizes_mw > NEGLIGIBLE_MW])
