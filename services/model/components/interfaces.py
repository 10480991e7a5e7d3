"""Interfaces (flowgates): limits on weighted sums of flows in the intact grid."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.by_slot import by_slot
from tieline.services.model.frame import Frame
from tieline.services.model.limits import Limits, LinearLimits
from tieline.services.model.period import Period
from tieline.services.model.quantities import (
    LOWER_LIMIT,
    UPPER_LIMIT,
    Quantity,
)

QUANTITIES = (
    Quantity("interface_min_mw", LOWER_LIMIT, otherwise=-np.inf),
    Quantity("interface_max_mw", UPPER_LIMIT, otherwise=np.inf),
)


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    """min ≤ Σ weight · flow ≤ max. A tie's flow counts as it is at the region's own bus."""
    data, boundary, interfaces = frame.data, frame.boundary, frame.data.interfaces
    if not interfaces:
        return
    names, branch = [each.name for each in interfaces], {b: i for i, b in enumerate(data.grid.branches.id)}
    by_flow, by_control = np.zeros((len(names), len(branch))), np.zeros((len(names), frame.size))
    for row, interface in enumerate(interfaces):
        by_flow[row, [branch[line] for line in interface.branches]] = list(interface.branches.values())
        by_control[row, frame.ties] = boundary.export_sign * [
            interface.ties.get(t.id, 0) for t in boundary.ties
        ]
    bounds = (
        by_slot(data, "interface_min_mw", names, [each.min_mw for each in interfaces]),
        by_slot(data, "interface_max_mw", names, [each.max_mw for each in interfaces]),
    )
    family = LinearLimits(
        "the interfaces",
        period,
        lambda row: f"the limit of interface {names[row]}",
        bounds,
        by_control,
        sp.csr_array(by_flow),
    )
    family.shown_as = names
    yield family
