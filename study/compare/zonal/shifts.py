"""What a MW more of each of the market's variables does to the whole grid: generation shift keys."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from tieline.services.model.components.dc_lines import DC_FLOW
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.grid import Branches
from tieline.services.model.network import Network
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.limits import in_service

Array = TypeVar("Array", Floats, Indices)


class Zone(NamedTuple):
    """A region, or each of its islands if it has several."""

    region: str
    island: int


class Link(NamedTuple):
    """A tie, or a DC line inside a region."""

    is_ac: bool
    ends: tuple[int, int]  # zones
    buses: tuple[int, int]  # of the whole grid


def link_flows(models: Mapping[str, RegionModel], by_tie: Array, by_control: Mapping[str, Array]) -> Array:
    """Slots × links: the ties, then each region's DC lines. It takes values, or a program's columns."""
    return np.hstack([by_tie, *(by_control[r][:, model.columns[DC_FLOW]] for r, model in models.items())])


def alike_slots(models: Mapping[str, RegionModel], public: Interconnection) -> list[Indices]:
    """The groups of slots with the same lines in service and the same shift keys."""
    parts = [np.column_stack([model.period_number, _weights(model)]) for model in models.values()]
    groups = defaultdict(list)
    for slot, state in enumerate(np.hstack([in_service(public, public.ties), *parts])):
        groups[state.tobytes()].append(slot)
    return [np.array(slots) for slots in groups.values()]


def _weights(model: RegionModel) -> Floats:
    """Slots × controls: the range of each unit that runs and is not renewable."""
    weight, units = np.zeros(model.floor_mw.shape), model.indices(OUTPUT)
    firm = units[[name not in model.data.available_mw for name in model.data.grid.units.name]]
    weight[:, firm] = model.flexibility_mw[:, firm]
    return weight


class Shifts:
    """One row for each link: a MW more of trade over it, from the zone at its start to that at its end.

    Over an AC tie that is only a contract, whose power takes every path. So the rows of a border's AC ties
    are all the same, and give its zone-to-zone PTDFs.
    """

    def __init__(self, models: Mapping[str, RegionModel], public: Interconnection, slot: int) -> None:
        self._models, self._public, self._slot = models, public, slot
        self._networks = {region: model.period_at(slot).network for region, model in models.items()}
        counts = [len(network.island) for network in self._networks.values()]
        self._first_bus = dict(zip(models, np.cumsum([0, *counts]).tolist(), strict=False))
        self._bus_count = sum(counts)
        self.zones = [
            Zone(r, i) for r, network in self._networks.items() for i in range(network.island_count)
        ]
        self.links = self._links()
        self._closed = in_service(public, public.ties)[slot]
        self.is_open = np.zeros(len(self.links), bool)
        self.is_open[: len(public.ties)] = ~self._closed

        self.sent = np.zeros((len(self.links), len(self.zones)))  # what each zone produces more
        injection_mw = np.zeros((len(self.links), self._bus_count))
        for row in np.flatnonzero(~self.is_open):
            link = self.links[row]
            np.add.at(self.sent[row], list(link.ends), [1.0, -1.0])
            if not link.is_ac:
                np.add.at(injection_mw[row], list(link.buses), [-1.0, 1.0])
        self.control_mw = {r: np.zeros((len(self.links), model.size)) for r, model in models.items()}
        for zone, sent_mw in zip(self.zones, self.sent.T, strict=True):
            if sent_mw.any():
                by_control, by_bus = self._key(zone)
                self.control_mw[zone.region] += np.outer(sent_mw, by_control)
                first = self._first_bus[zone.region]
                injection_mw[:, first : first + len(by_bus)] += np.outer(sent_mw, by_bus)

        # Links × links: a DC link carries its own trade, and the AC ties what the whole grid puts on them.
        flow_mw = np.diag(1.0 * ~self.is_open)
        ac = [row for row, link in enumerate(self.links) if link.is_ac]
        if ac:
            whole = self._whole_network(ac)
            flow_mw[:, ac] = whole.flows_mw(whole.angles_rad(injection_mw))[:, -len(ac) :]
        self.tie_mw, first = flow_mw[:, : len(public.ties)], len(public.ties)
        for region, model in models.items():
            own = [row for row, tie in enumerate(public.ties) if tie.export_sign(region)]
            self.control_mw[region][:, model.ties] = self.tie_mw[:, own] * model.boundary.export_sign
            last = first + len(model.data.grid.dc_lines.id)
            self.control_mw[region][:, model.columns[DC_FLOW]], first = flow_mw[:, first:last], last

    def _links(self) -> list[Link]:
        position = {zone: number for number, zone in enumerate(self.zones)}

        def link(is_ac: bool, *ends: tuple[str, int]) -> Link:
            start, end = (position[Zone(r, int(self._networks[r].island[bus]))] for r, bus in ends)
            start_bus, end_bus = (self._first_bus[r] + int(bus) for r, bus in ends)
            return Link(is_ac, (start, end), (start_bus, end_bus))

        def terminal(region: str, bus: str) -> tuple[str, int]:
            return region, self._models[region].topology.bus_position[bus]

        links = [
            link(
                tie.kind == "ac", terminal(tie.from_region, tie.from_bus), terminal(tie.to_region, tie.to_bus)
            )
            for tie in self._public.ties
        ]
        for region, model in self._models.items():
            lines = model.data.grid.dc_lines
            pairs = zip(lines.from_bus, lines.to_bus, strict=True)
            links += [link(False, (region, start), (region, end)) for start, end in pairs]
        return links

    def _key(self, zone: Zone) -> tuple[Floats, Floats]:
        """The shares of a MW more from a zone: by control, and by bus.

        With no firm unit, all that can move takes part. With nothing, the MW enters at the island's origin.
        """
        model = self._models[zone.region]
        inside, movable = model.period_at(self._slot).balance[zone.island], np.zeros(model.size)
        movable[model.inner] = model.flexibility_mw[self._slot]
        movable[model.columns[DC_FLOW]] = 0.0
        for weight in (_weights(model)[self._slot], movable):
            if (total := weight @ inside**2) > 0:
                return weight * inside / total, model.injection @ (weight * inside / total)
        network = self._networks[zone.region]
        return np.zeros(model.size), np.eye(1, len(network.island), network.origin[zone.island])[0]

    def _whole_network(self, ac: list[int]) -> Network:
        """Its branches are the regions', and then the AC ties. Only their susceptances count."""
        grids = {region: model.data.grid for region, model in self._models.items()}
        inner = [
            np.column_stack([grid.branches.from_bus, grid.branches.to_bus]) + self._first_bus[region]
            for region, grid in grids.items()
        ]
        ends = np.vstack([*inner, [self.links[row].buses for row in ac]]).astype(int)
        susceptance = np.concatenate(
            [
                *(grid.branches.susceptance_mw_per_rad for grid in grids.values()),
                [self._public.ties[row].susceptance_mw_per_rad for row in ac],
            ]
        )
        closed = np.concatenate([*(each.closed for each in self._networks.values()), self._closed[ac]])
        some, none = next(iter(grids.values())), np.zeros(len(ends))
        branches = Branches(("",) * len(ends), ends[:, 0], ends[:, 1], susceptance, none, none, none, none)
        buses = replace(some.buses, id=("",) * self._bus_count)
        return Network(replace(some, buses=buses, branches=branches), [], closed)
