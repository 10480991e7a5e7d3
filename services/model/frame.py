"""All components' controls as one vector y a slot, in terms of which they state their limits and links."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tieline.services.model.bands import Bands
from tieline.services.model.controls import Controls, Costs, Slots, UpDown
from tieline.services.model.period import Period, Points
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Indices

EXPORT, DRIFT = "export", "angle drift"  # the controls that make the boundary
TERMINAL_VOLTAGE, FAR_VOLTAGE = "scheduled voltage", "voltage beyond tie"  # and those that the AC model adds
ALLOWANCE = "allowance"
VOLTAGE_CONTROLS = (TERMINAL_VOLTAGE, FAR_VOLTAGE, ALLOWANCE)
# Stands in for a limit that is missing, so that no program is unbounded. No grid comes near a terawatt.
FAR_MW = 1e6


class Frame:
    """The exports on the ties come last. All controls before them are `inner`."""

    def __init__(self, topology: Topology, declared: Sequence[Controls], bands: Bands | None = None) -> None:
        """With `bands`, its costs are changes from their dispatch, at banded prices."""
        self.bands = bands
        self.topology, self.data, self.interconnection = topology, topology.data, topology.interconnection
        self.slots, self.slot_hours, self.boundary = topology.slots, topology.slot_hours, topology.boundary
        self.declared, self.columns, self.size = {each.name: each for each in declared}, {}, 0
        for each in declared:
            self.columns[each.name] = slice(self.size, self.size + len(each.of))
            self.size += len(each.of)
        self.ties: slice = self.columns[EXPORT]
        self.inner = slice(0, self.ties.start)

        # Each control's own range, of which reserves and corrective redispatch may use all.
        self.floor_mw = np.hstack([each.low_mw for each in declared])
        self.ceiling_mw = np.hstack([each.high_mw for each in declared])
        for edge in (self.floor_mw, self.ceiling_mw):
            edge[:, self.inner] = edge[:, self.inner].clip(-FAR_MW, FAR_MW)
        self.costs = self._costs(bands)
        self.injection: sp.csr_array = sp.hstack([each.injection for each in declared], "csr")
        branches = len(self.data.grid.branches.id)
        flow = sp.hstack(
            [sp.csr_array((branches, len(c.of))) if c.flow is None else c.flow for c in declared]
        )
        self.voltages = np.array(
            [i for name in VOLTAGE_CONTROLS if name in self.columns for i in self.indices(name)], int
        )
        self.periods = [
            Period(
                topology,
                slots,
                network,
                self.injection,
                self.columns[DRIFT],
                sp.csr_array(flow),
                self.voltages,
            )
            for slots, network in topology.networks
        ]
        self.period_number = np.zeros(self.slots, int)
        for number, period in enumerate(self.periods):
            self.period_number[period.slots] = number

    def _costs(self, bands: Bands | None) -> Costs:
        """They are banded in the region's own currency, or a moving rate would sweep the edges over them."""
        parts = [each.costs or Costs.straight(np.zeros(each.low_mw.shape)) for each in self.declared.values()]
        costs = Costs.joined(parts)
        if bands:
            range_mw = np.clip([self.floor_mw, self.ceiling_mw], -FAR_MW, FAR_MW)
            useful_mw = range_mw.copy()
            useful_mw[..., self.inner] = self.useful_mw
            costs = bands.costs(costs, range_mw, useful_mw)
        return costs.converted(self.topology.exchange_rate)

    @cached_property
    def offered_costs(self) -> Costs:
        """An upper bound on the true costs, or on their changes."""
        return self._costs(self.bands.at_edges()) if self.bands and self.bands.reach < 1 else self.costs

    def recourse_price(self, own_price: Floats, slot: int) -> Floats:
        """Of one more MW, in the interconnection's currency."""
        price = self.bands.edges(own_price)[1] if self.bands else own_price
        return price * self.topology.exchange_rate[slot]

    @cached_property
    def useful_mw(self) -> tuple[Floats, Floats]:
        """The inner controls' own ranges, less what neither the region nor its ties could take.

        It sets scales, so that a limit which is missing or a placeholder does not. It limits nothing.
        """
        edges_mw = np.abs([self.floor_mw, self.ceiling_mw]).max(axis=(0, 1))
        peak_mw = np.abs(self.data.load_mw).sum(axis=1).max()
        ties_mw = np.where(edges_mw[self.ties] < FAR_MW, edges_mw[self.ties], peak_mw).sum()
        most_mw = max(2 * (peak_mw + ties_mw), 100.0)
        low_mw, high_mw = self.floor_mw[:, self.inner], self.ceiling_mw[:, self.inner]
        idle_mw = np.clip(0.0, low_mw, high_mw)
        return np.maximum(low_mw, idle_mw - most_mw), np.minimum(high_mw, idle_mw + most_mw)

    def period_at(self, slot: int) -> Period:
        return self.periods[self.period_number[slot]]

    def indices(self, name: str) -> Indices:
        return np.arange(self.size)[self.columns[name]]

    def control_name(self, control: int) -> str:
        name, columns = next(pair for pair in self.columns.items() if control < pair[1].stop)
        return f"the {name} of {self.declared[name].of[control - columns.start]}"

    def gathered(self, part: Callable[[Controls], UpDown]) -> tuple[Floats, Floats]:
        """Of all controls: up, then down."""
        up, down = (
            np.hstack([np.broadcast_to(getattr(part(c), way), len(c.of)) for c in self.declared.values()])
            for way in ("up", "down")
        )
        return up.astype(float), down.astype(float)

    def line_flow_mw(self, control_mw: Floats, slots: Slots = slice(None)) -> Floats:
        """On the branches and then out on the ties. The rows are as for `boundary_point`."""
        which = np.broadcast_to(np.arange(self.slots)[slots], len(control_mw))
        flow_mw = np.empty((len(which), len(self.data.grid.branches.id)))
        for number in np.unique(self.period_number[which]).tolist():
            rows = self.period_number[which] == number
            flow_mw[rows] = Points(self.periods[number], control_mw[rows], which[rows]).flow_mw
        return np.hstack([flow_mw, control_mw[:, self.ties]])

    def boundary_point(self, control_mw: Floats, slots: Slots = slice(None)) -> Floats:
        """x for each row of controls. The rows have one slot each, or all the same."""
        which = np.broadcast_to(np.arange(self.slots)[slots], control_mw.shape[:-1])
        point = np.empty((*which.shape, self.boundary.size))
        for number, period in enumerate(self.periods):
            rows = self.period_number[which] == number
            point[rows] = control_mw[rows] @ period.to_boundary.T + period.boundary_offset[which[rows]]
        return point
