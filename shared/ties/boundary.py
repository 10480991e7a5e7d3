"""The coordinates x in which a region describes its boundary, for one slot.

x = (export on each tie in MW, angle of each terminal in rad). A terminal is a bus at which an AC tie ends.
An island's angles can all shift together, so they are relative to its first terminal, which is left out.
An export is measured at the region's own bus, so an import on a lossy tie is less than the tie's flow.
With the linearised AC model, the coordinates of a `ReactiveBoundary` follow.
"""

from collections.abc import Sequence

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.ties.limits import capacity_mw, flows_mw, in_service
from tieline.shared.ties.reactive import ReactiveBoundary


class Boundary:
    def __init__(
        self, interconnection: Interconnection, region: str, islands: Sequence[Sequence[str]]
    ) -> None:
        """`islands` groups the region's ties by the island in which they end."""
        self.region = region
        self.slots = interconnection.horizon.slots
        self.islands = [list(island) for island in islands]
        self.ties = interconnection.ties_of(region)
        by_id = {tie.id: tie for tie in self.ties}
        self.export_sign = np.array([tie.export_sign(region) for tie in self.ties])
        terminals = [
            list(dict.fromkeys(by_id[tie].bus_in(region) for tie in island if by_id[tie].kind == "ac"))
            for island in islands
        ]
        self.angles = [(bus, buses[0]) for buses in terminals for bus in buses[1:]]  # (terminal, its origin)
        self.reactive = ReactiveBoundary(interconnection, region)
        self.real_size = len(self.ties) + len(self.angles)
        self.size = self.real_size + self.reactive.size

        self.arriving_share = np.array([1 - tie.loss_factor for tie in self.ties])

        # Slots × ties, with outages and deratings.
        edges_mw = self.export_mw(np.array(capacity_mw(interconnection, self.ties)))
        self.low_export_mw, self.high_export_mw = edges_mw.min(axis=0), edges_mw.max(axis=0)
        self.in_service = in_service(interconnection, self.ties)
        # The widest over the horizon.
        self.min_export_mw, self.max_export_mw = edges_mw.min(axis=(0, 1)), edges_mw.max(axis=(0, 1))

        # Multiplying by this brings angles to the scale of MW, for solvers and tolerances.
        stiffness = [abs(tie.susceptance_mw_per_rad) for tie in self.ties if tie.kind == "ac"]
        self.mw_per_rad = float(np.clip(np.median(stiffness), 1e2, 1e4)) if stiffness else 1.0
        self.scale = np.r_[
            np.ones(len(self.ties)), np.full(len(self.angles), self.mw_per_rad), self.reactive.scale
        ]

        net_exports = np.zeros((len(self.islands), self.size))
        for row, island in zip(net_exports, self.islands, strict=True):
            row[: len(self.ties)] = [tie.id in island for tie in self.ties]
        # What an offer's bounds apply to: each coordinate, then each island's net export.
        self.forms = np.vstack([np.eye(self.size), net_exports])

    def export_mw(self, flow_mw: Floats) -> Floats:
        """What leaves the region at these flows. The last axis runs over its ties."""
        sent_mw = flow_mw * self.export_sign
        return np.where(sent_mw < 0, sent_mw * self.arriving_share, sent_mw)

    def flow_mw(self, export_mw: Floats) -> Floats:
        """The inverse of `export_mw`."""
        return np.where(export_mw < 0, export_mw / self.arriving_share, export_mw) * self.export_sign

    def form_names(self) -> list[str]:
        return [
            *(f"export on {tie.id}" for tie in self.ties),
            *(f"angle of bus {bus} against bus {origin}" for bus, origin in self.angles),
            *self.reactive.names(),
            *(
                "net export" if len(self.islands) == 1 else f"net export on {', '.join(i)}"
                for i in self.islands
            ),
        ]

    def point(self, schedule: Schedule) -> Floats:
        """A schedule, or the region's part of one, as slots × coordinates."""
        angle_rad = schedule.angle_rad.get(self.region, {})
        columns = [
            *self.export_mw(flows_mw(schedule, self.ties, self.slots)).T,
            *(np.subtract(angle_rad[bus], angle_rad[origin]) for bus, origin in self.angles),
            *self.reactive.point(schedule).T,
        ]
        return np.array(columns).reshape(self.size, self.slots).T

    def schedule(self, point: Floats) -> Schedule:
        """The region's part that a point stands for, with each island's first terminal at angle zero."""
        angle_rad = {tie.bus_in(self.region): [0.0] * self.slots for tie in self.ties if tie.kind == "ac"}
        for column, (bus, _) in enumerate(self.angles, len(self.ties)):
            angle_rad[bus] = point[:, column].tolist()
        by_tie_mw = self.flow_mw(point[:, : len(self.ties)]).T
        flow_mw = {tie.id: mw.tolist() for tie, mw in zip(self.ties, by_tie_mw, strict=True)}
        part = Schedule(flow_mw=flow_mw, angle_rad={self.region: angle_rad})
        return self.reactive.completed(part, point[:, self.real_size :])

    def prices(self, price: Floats) -> Prices:
        """Names the columns of slots × coordinates of prices, which are per hour."""
        by_terminal, by_tie = self.reactive.named(price[:, self.real_size :])
        return Prices(
            voltage_per_pu_hour=by_terminal,
            reactive_per_mvarh=by_tie,
            export_per_mwh={tie.id: price[:, j].tolist() for j, tie in enumerate(self.ties)},
            angle_per_rad_hour={
                bus: price[:, j].tolist() for j, (bus, _) in enumerate(self.angles, len(self.ties))
            },
        )

    def price_array(self, prices: Prices) -> Floats:
        columns = [
            *(prices.export_per_mwh[tie.id] for tie in self.ties),
            *(prices.angle_per_rad_hour[bus] for bus, _ in self.angles),
            *self.reactive.unnamed(prices.voltage_per_pu_hour, prices.reactive_per_mvarh).T,
        ]
        return np.array(columns).reshape(self.size, self.slots).T
