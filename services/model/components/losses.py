"""The losses of the branches and the AC ties: r · f² of each DC flow f, half at each end.

The load holds those of `RegionData.loss_flow_mw`. Their change is one control ℓ in each zone, which is a
part of the region that no outage divides. It is drawn from the zone's buses in fixed shares, so that flows
and angles stay linear in the controls, and only the equation ℓ = Σ r f² − included is not.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.controls import Controls, Slots
from tieline.services.model.frame import Frame
from tieline.services.model.network import incidence
from tieline.services.model.period import Period
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.interconnection import BASE_MVA

LOSSES = "change in losses"
# No linear offer can match a square exactly. What is left goes to regulation, as an error of the load
# forecast does, and is far smaller than one: at most this share of the zone's peak load or largest tie.
ALLOWED_SHARE = 0.003
LARGEST_TIE_MW = 1_000.0  # a greater capacity is often a placeholder
SMALLEST_ZONE_MW = 10.0
PRECISION = 0.005  # of the allowance: how closely a dispatch meets its losses wherever it can
TYPICAL_TRADE = 0.3  # of a tie's capacity


def loss_by_square(topology: Topology) -> sp.csr_array:
    """Buses × lines: MW lost per MW² of flow. The lines are the branches, and then the region's ties."""
    branches, buses = topology.data.grid.branches, len(topology.bus_position)
    inner_pu = np.zeros(len(branches.id)) if branches.resistance_pu is None else branches.resistance_pu
    ties_pu = np.array([tie.resistance_pu or 0.0 for tie in topology.boundary.ties], float)
    inner = incidence(branches.from_bus, buses, inner_pu) + incidence(branches.to_bus, buses, inner_pu)
    return sp.hstack([inner, incidence(topology.tie_bus, buses, ties_pu)], "csr") / (2 * BASE_MVA)


def controls(topology: Topology) -> Iterator[Controls]:
    """−included ≤ ℓ. Each bus's share is that of the losses of the usual flows and of a typical trade."""
    if (flow_mw := topology.data.loss_flow_mw) is None or not topology.data.losses:
        return
    zones, by_square = _zones(topology), loss_by_square(topology)
    usual_mw = by_square @ ((flow_mw**2).mean(axis=0) + _trade_squares(topology) + 1.0)
    shares = zones.multiply(usual_mw).multiply(1 / (zones @ usual_mw)[:, None])
    included_mw = (zones @ by_square @ flow_mw.T**2).T
    names = [f"the zone of bus {topology.data.grid.buses.id[bus]}" for bus in zones.argmax(axis=1)]
    yield Controls(LOSSES, names, -sp.csr_array(shares.T), -included_mw, np.full(included_mw.shape, np.inf))


def _zones(topology: Topology) -> sp.csr_array:
    """Zones × buses. Those with no resistance are left out."""
    islands = np.column_stack([network.island for _, network in topology.networks])
    zone = np.unique(islands, axis=0, return_inverse=True)[1].ravel()
    members = incidence(zone, zone.max() + 1)
    return members[np.flatnonzero(members @ loss_by_square(topology).sum(axis=1))]


def _tie_size_mw(topology: Topology) -> Floats:
    boundary = topology.boundary
    return np.minimum(np.maximum(boundary.max_export_mw, -boundary.min_export_mw), LARGEST_TIE_MW)


def _trade_squares(topology: Topology) -> Floats:
    """For each line: its squared flows, summed over trades on each tie that its island's buses share."""
    network, buses = topology.whole_network, len(topology.bus_position)
    trade_mw = TYPICAL_TRADE * _tie_size_mw(topology)
    inside = network.island[topology.tie_bus, None] == network.island
    injection = inside / inside.sum(axis=1, keepdims=True) - incidence(topology.tie_bus, buses).T.toarray()
    flow_mw = network.flows_mw(network.angles_rad(trade_mw[:, None] * injection))
    return np.r_[(flow_mw**2).sum(axis=0), trade_mw**2]


class Losses:
    """|ℓ − (Σ r f² − included)| ≤ allowance in each zone. A dispatch leaves none of that unless it must."""

    def __init__(self, frame: Frame) -> None:
        topology, zones = frame.topology, _zones(frame.topology)
        self.controls: Indices = frame.indices(LOSSES)
        self.by_square: Floats = (zones @ loss_by_square(topology)).toarray()  # zones × lines
        self.included_mw: Floats = -frame.declared[LOSSES].low_mw  # slots × zones
        self._ties = frame.ties
        peak_mw = (zones @ np.abs(frame.data.load_mw).T).max(axis=1)
        tie_mw = (zones[:, topology.tie_bus].toarray() * _tie_size_mw(topology)).max(axis=1, initial=0.0)
        size_mw = np.maximum(np.maximum(peak_mw, tie_mw), SMALLEST_ZONE_MW)
        # A power of two, since an offer shows it.
        self.allowance_mw: Floats = 2.0 ** np.floor(np.log2(ALLOWED_SHARE * size_mw))
        self.precision_mw: Floats = PRECISION * self.allowance_mw

    def total_mw(self, flow_mw: Floats) -> Floats:
        """In each zone, for each row of the lines' flows."""
        return flow_mw**2 @ self.by_square.T

    def surplus_mw(self, control_mw: Floats, flow_mw: Floats, slots: Slots) -> Floats:
        """Likewise: what is supplied for losses, less what is lost."""
        return control_mw[:, self.controls] + self.included_mw[slots] - self.total_mw(flow_mw)

    def tangents(
        self, period: Period, slots: Indices, zones: Indices, flow_mw: Floats
    ) -> tuple[Floats, Floats]:
        """rows · y − level is the surplus where the lines have these flows, and more than it elsewhere."""
        slope, branches = 2 * self.by_square[zones] * flow_mw, period.idle_flow_mw.shape[1]
        rows = -period.summed_flow_rows(slope[:, :branches])
        rows[:, self._ties] -= slope[:, branches:]
        rows[np.arange(len(rows)), self.controls[zones]] += 1.0
        idle_mw = (slope[:, :branches] * period.idle_flow_mw[slots]).sum(axis=1)
        return rows, idle_mw - (slope * flow_mw).sum(axis=1) / 2 - self.included_mw[slots, zones]
