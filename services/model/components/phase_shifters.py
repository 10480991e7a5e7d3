"""Phase shifters within the region, whose angles the dispatch chooses. They stay put after a contingency."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.by_slot import by_slot, outages
from tieline.services.model.controls import Controls
from tieline.services.model.frame import Frame
from tieline.services.model.network import incidence
from tieline.services.model.quantities import Quantity, Values
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats

SHIFT = "phase shift"
_ANGLE = Values("plain", lambda degrees: np.abs(degrees) <= 180, "between -180 and 180 degrees")
QUANTITIES = (
    Quantity("branch_min_shift_deg", _ANGLE, adds_column=True),
    Quantity("branch_max_shift_deg", _ANGLE, adds_column=True),
)


def controls(topology: Topology) -> Iterator[Controls]:
    """y = b (shift − the case's shift), so that the branch carries b (θ_from − θ_to − the case's shift) − y

    To the rest of the grid, that is y injected at the from-bus and drawn at the to-bus.
    """
    data, branches, buses = topology.data, topology.data.grid.branches, len(topology.bus_position)
    given = {id for q in QUANTITIES for part in (data.figures, data.series) for id in part.get(q.name, ())}
    which = np.flatnonzero([id in given for id in branches.id])
    ids, usual_deg = [branches.id[branch] for branch in which], np.degrees(branches.shift_rad[which])
    in_service = outages(data, "branch", branches.id)[0][:, which]
    edges_rad = np.radians([by_slot(data, q.name, ids, usual_deg) - usual_deg for q in QUANTITIES])
    edges_mw = edges_rad * branches.susceptance_mw_per_rad[which] * in_service
    yield Controls(
        SHIFT,
        ids,
        incidence(branches.from_bus[which], buses) - incidence(branches.to_bus[which], buses),
        edges_mw.min(axis=0),
        edges_mw.max(axis=0),
        flow=-incidence(which, len(branches.id)),
    )


def shift_deg(frame: Frame, control_mw: Floats) -> Floats:
    """Slots × the shifters."""
    branches = frame.data.grid.branches
    which = [branches.id.index(id) for id in frame.declared[SHIFT].of]
    turned_rad = control_mw[:, frame.columns[SHIFT]] / branches.susceptance_mw_per_rad[which]
    return np.degrees(branches.shift_rad[which] + turned_rad)
