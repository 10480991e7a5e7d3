"""The linearised AC model: voltages, reactive limits and ratings in MVA. The DC model's rows hold as well."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.controls import Controls
from tieline.services.model.frame import ALLOWANCE, FAR_VOLTAGE, TERMINAL_VOLTAGE, Frame
from tieline.services.model.limits import Limits
from tieline.services.model.period import Period
from tieline.services.model.topology import Topology
from tieline.shared.ties.reactive import MW_PER_PU

REACH_PU = 0.1  # how far a scheduled voltage may lie from the operating point's
MOST_ALLOWANCE_PU = 0.25  # with it, next to nothing is left of the AC limits


def controls(topology: Topology) -> Iterator[Controls]:
    """The scheduled voltages at both ends of the AC ties, less the agreed ones; and the allowance."""
    reactive, buses, ac = topology.boundary.reactive, len(topology.bus_position), topology.data.ac
    if not reactive.size:
        return
    usual_pu = np.zeros((topology.slots, len(reactive.terminals)))
    if ac and ac.point:
        terminals = [topology.bus_position[bus] for bus in reactive.terminals]
        usual_pu = ac.point.voltage_pu[:, terminals] - reactive.agreed_pu
    for name, of, at_pu, reach_pu in (
        (TERMINAL_VOLTAGE, [f"bus {bus}" for bus in reactive.terminals], usual_pu, REACH_PU),
        (FAR_VOLTAGE, [tie.id for tie in reactive.ties], 0.0, REACH_PU * reactive.in_service),
    ):
        low, high = (MW_PER_PU * np.add(at_pu, way * reach_pu) for way in (-1.0, 1.0))
        yield Controls(name, of, sp.csr_array((buses, len(of))), low, high)
    none = np.zeros((topology.slots, 1))
    yield Controls(
        ALLOWANCE, ["its AC limits"], sp.csr_array((buses, 1)), none, none + MW_PER_PU * MOST_ALLOWANCE_PU
    )


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    """Each slot has an operating point, and so a period, of its own."""
    if frame.data.ac and frame.data.ac.point:
        from tieline.services.model.ac.rows import ac_limits  # only this model needs the library

        yield from ac_limits(frame, period)
