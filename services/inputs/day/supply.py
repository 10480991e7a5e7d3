"""Notes the outages and the commitment under which a part of the grid cannot balance, whatever flows in it.

Such data are taken, and the region asks for help. The model finds the shortfall, but it knows no files.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tieline.services.inputs.day.commitment import committable
from tieline.services.inputs.day.network import Day
from tieline.services.inputs.day.outages import PlannedOutage
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.grid.topology import island_labels, named_buses
from tieline.shared.arrays import OPEN, Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.shared.wording import slot_ranges, slot_with_time


@dataclass(frozen=True)
class _View:
    """Which of the day's troubles count, and how far a part of the grid reaches."""

    across_ties: bool  # False: it ends at the ties, which give or take up to their limits
    outages: bool = True
    commitment: bool = True


@dataclass(frozen=True)
class _Balance:
    """In one slot. But for `part`, each has the figure of its part of the grid for every bus."""

    part: Indices
    load_mw: Floats
    least_mw: Floats  # that its units, stores, demands and ties can give
    most_mw: Floats

    def fails(self, is_short: bool) -> Mask:
        gap_mw = self.load_mw - self.most_mw if is_short else self.least_mw - self.load_mw
        return gap_mw > TOLERANCE_MW


def check_supply(
    network: NamedGrid,
    day: Day,
    load_mw: Floats,
    shedding: Collection[str],
    agreed: Interconnection,
    found: Findings,
) -> None:
    """For inputs that have passed all other checks. `shedding` holds the regions that may shed load."""
    if not (day.outages or "unit_on" in day.series or agreed.tie_states):
        return
    check = _Check(network, day, load_mw, shedding, agreed)
    failures: dict[tuple[str, int, bool], tuple[str, list[int]]] = {}
    for slot in range(agreed.horizon.slots):
        for across_ties in (False, True)[: len(set(network.grid.buses.region))]:
            causes = list(check.causes(slot, _View(across_ties)))
            for key, cause in causes:
                failures.setdefault(key, (cause, []))[1].append(slot)
            if causes:
                break
    for (source, _, _), (cause, (_, *others)) in failures.items():
        likewise = f"; likewise in {slot_ranges(others, agreed.horizon)}" if others else ""
        found.notes.append(f"{source}: {cause}{likewise}")


class _Check:
    def __init__(
        self,
        network: NamedGrid,
        day: Day,
        load_mw: Floats,
        shedding: Collection[str],
        agreed: Interconnection,
    ) -> None:
        self._network, self._day, self._load_mw, self._agreed = network, day, load_mw, agreed
        grid = self._grid = network.grid
        self._region = np.array(grid.buses.region)
        self._may_shed = np.isin(self._region, list(shedding))
        self._units = {name: row for row, name in enumerate(grid.units.name)}
        self._committable = committable(network.case)
        ids = [*(("branch", id) for id in grid.branches.id), *(("dc", id) for id in grid.dc_lines.id)]
        self._lines = {id: row for row, id in enumerate(ids)}
        self._start = np.r_[grid.branches.from_bus, grid.dc_lines.from_bus]
        self._end = np.r_[grid.branches.to_bus, grid.dc_lines.to_bus]
        self._tie_ends = [
            (tie, network.position[bus], sign, agreed.flow_limits_mw(tie))
            for tie in agreed.ties
            for region, bus, sign in ((tie.from_region, tie.from_bus, -1), (tie.to_region, tie.to_bus, 1))
            if network.region_of(bus) == region
        ]
        self._spans = [(outage, outage.slots(agreed.horizon)) for outage in day.planned]

    def causes(self, slot: int, view: _View) -> Iterator[tuple[tuple[str, int, bool], str]]:
        """Each with what tells it from others: its file, the first bus of its part, and its direction."""
        balance = self._balance(slot, view)
        for is_short in (True, False):
            for label in np.unique(balance.part[balance.fails(is_short)]):
                inside = balance.part == label
                bus = int(inside.argmax())
                failing = [
                    self._balance(slot, replace(view, **spared)).fails(is_short)[bus]
                    for spared in ({"outages": False}, {"commitment": False})
                ]
                blamed = self._blame(slot, inside, is_short, *failing)
                if blamed:
                    source, what = blamed
                    yield (source, bus, is_short), f"{what}, {self._figures(slot, balance, inside, is_short)}"

    def _blame(
        self, slot: int, inside: Mask, is_short: bool, without_outages: bool, with_all_on: bool
    ) -> tuple[str, str] | None:
        """The flags say whether the part would still fail."""
        rows = [outage for outage, slots in self._spans if slot in slots and self._touches(outage, inside)]
        if not without_outages and rows:
            names = listing(f"{'DC line' if o.kind == 'dc' else o.kind} {o.id}" for o in rows)
            others = "".join(f" and {outage.where}" for outage in rows[1:4])
            too = (
                f" and the units that are on in {self._day.source['unit_on']}"
                if is_short and not with_all_on
                else ""
            )
            return rows[0].where + others, f"with the outage of {names}{too}"
        if not without_outages:
            ties = [
                t.id for t, bus, _, _ in self._tie_ends if inside[bus] and t.id in self._agreed.tie_states
            ]
            return "the interconnection", f"with the tie_states of {listing(ties)}"
        columns = self._day.series.get("unit_on", {})
        is_committed = any(inside[self._grid.units.bus[self._units[name]]] for name in columns)
        if is_committed and not (is_short and with_all_on):
            return self._day.source["unit_on"], "with the units that are on"
        return None

    def _touches(self, outage: PlannedOutage, inside: Mask) -> bool:
        if outage.kind == "unit":
            return bool(inside[self._grid.units.bus[self._units[outage.id]]])
        if outage.kind == "store":
            return any(
                s.name == outage.id and inside[self._network.position[s.bus]] for s in self._network.stores
            )
        row = self._lines[outage.kind, outage.id]
        return bool(inside[self._start[row]] != inside[self._end[row]])

    def _figures(self, slot: int, balance: _Balance, inside: Mask, is_short: bool) -> str:
        bus, regions = inside.argmax(), list(dict.fromkeys(self._region[inside].tolist()))
        part = f"the island of {named_buses(self._grid, inside)}"
        if (inside == np.isin(self._region, regions)).all():
            part = f"region {regions[0]}" if len(regions) == 1 else f"the grid of regions {listing(regions)}"
        text = (
            f"{part} has {balance.load_mw[bus]:zg} MW of load in {slot_with_time(self._agreed.horizon, slot)}"
        )
        if not is_short:
            return (
                f"{text}, but must take at least {balance.least_mw[bus]:zg} MW, even with all that can leave"
            )
        if balance.most_mw[bus] == 0:
            return f"{text} and no supply, so that load is stranded"
        return f"{text}, but its units, stores and ties can give at most {balance.most_mw[bus]:zg} MW"

    def _balance(self, slot: int, view: _View) -> _Balance:
        size, units = len(self._region), self._grid.units
        active = [outage for outage, slots in self._spans if view.outages and slot in slots]
        closed = view.across_ties | (self._region[self._start] == self._region[self._end])
        for outage in active:
            if outage.kind in ("branch", "dc") and outage.limit_mw is None:
                closed[self._lines[outage.kind, outage.id]] = False
        least_mw, most_mw = (
            np.bincount(units.bus, mw, size) * 1.0 for mw in self._outputs(slot, view, active)
        )
        for bus, low_mw, high_mw in self._other_sources(slot, view, active):
            least_mw[bus] += low_mw
            most_mw[bus] += high_mw
        most_mw += self._may_shed * np.maximum(self._load_mw[slot], 0)
        part = island_labels(size, self._start[closed], self._end[closed])
        by_bus_mw = (self._load_mw[slot], least_mw, most_mw)
        return _Balance(part, *(np.bincount(part, mw).astype(float)[part] for mw in by_bus_mw))

    def _outputs(self, slot: int, view: _View, active: list[PlannedOutage]) -> tuple[Floats, Floats]:
        units, series = self._grid.units, self._day.series
        low_mw, high_mw, on = units.min_mw.copy(), units.max_mw.copy(), np.ones(len(units.name))
        by_slot: dict[str, Floats] = {"unit_min_mw": low_mw, "unit_max_mw": high_mw}
        on[[row for name, row in self._units.items() if name in self._committable]] = OPEN
        if view.commitment:
            by_slot["unit_on"] = on
        for quantity, values in by_slot.items():
            for name, column in series.get(quantity, {}).items():
                values[self._units[name]] = column[slot]
        caps = [(name, mw[slot]) for name, mw in self._day.available_mw.items()]
        for outage in (outage for outage in active if outage.kind == "unit"):
            caps.append((outage.id, outage.limit_mw or 0.0))
            on[self._units[outage.id]] *= outage.limit_mw is not None
        for name, mw in caps:
            high_mw[self._units[name]] = min(high_mw[self._units[name]], mw)
        low_mw = np.where(on == OPEN, np.minimum(low_mw, 0.0), low_mw)
        return np.where(on, np.minimum(low_mw, high_mw), 0.0), np.where(on, high_mw, 0.0)

    def _other_sources(
        self, slot: int, view: _View, active: list[PlannedOutage]
    ) -> Iterator[tuple[int, float, float]]:
        """The bus of each store, demand and tie, and the least and the most that it can give."""

        def now(quantity: str, name: str, usual_mw: float) -> float:
            column = self._day.series.get(quantity, {}).get(name)
            return usual_mw if column is None else float(column[slot])

        position = self._network.position
        for store in self._network.stores:
            left_mw = [o.limit_mw or 0.0 for o in active if (o.kind, o.id) == ("store", store.name)]
            charge_mw = min([now("store_charge_mw", store.name, store.charge_mw), *left_mw])
            discharge_mw = min([now("store_discharge_mw", store.name, store.discharge_mw), *left_mw])
            yield position[store.bus], -charge_mw, discharge_mw
        for demand in self._network.demands:
            most_mw = now("demand_max_mw", demand.name, demand.max_mw)
            yield position[demand.bus], -most_mw, -now("demand_min_mw", demand.name, demand.min_mw)
        for outputs in self._grid.dc_lines.further_outputs or ():
            yield from ((position[bus], -np.inf, np.inf) for bus in outputs)
        for tie, bus, sign, by_slot in () if view.across_ties else self._tie_ends:
            limits_mw = [mw[slot] for mw in by_slot] if view.outages else tie.limits_mw
            low_mw, high_mw = sorted(sign * mw for mw in limits_mw)
            yield bus, min(low_mw, 0.0), high_mw  # a DC tie's losses may use up what it must bring
