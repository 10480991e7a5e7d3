"""One slot of a region's dispatch as a MATPOWER case, for an AC power flow in the operator's own tool.

The buses and branches are the model's, with whatever the source case says about them for AC. Ties, DC lines
and stores become generators with a fixed output, so that the case needs no extension and no neighbour.
"""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tieline.services.inputs.ac import BusAc, UnitAc
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.grid.topology import island_labels
from tieline.services.model.by_slot import by_slot, figures, outages
from tieline.services.model.components.units import is_on
from tieline.services.model.data import RegionData
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import BASE_MVA, Interconnection
from tieline.shared.messages.protocol import printable

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
NO_LIMIT = 99_999.0  # MW or Mvar. With infinite ranges, a power flow cannot share a bus's reactive power out
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_FURTHER_GEN_COLUMNS = 11  # of version 2
_PLAIN_BUS = BusAc()


@dataclass(frozen=True)
class MatpowerCase:
    remarks: list[str]
    tables: dict[str, Floats]  # bus, gen and branch
    names: dict[str, list[str]]  # of each table's rows

    def as_m(self) -> str:
        lines = ["function mpc = dispatched", *(f"% {printable(remark)}" for remark in self.remarks)]
        lines += ["mpc.version = '2';", f"mpc.baseMVA = {BASE_MVA:g};"]
        for key, table in self.tables.items():
            rows = ("\t" + "\t".join(f"{value:z.15g}" for value in row) + ";" for row in table)
            lines += ["%\t" + _COLUMNS[key].replace(" ", "\t"), f"mpc.{key} = [", *rows, "];"]
        for key, names in self.names.items():
            quoted = ("\t'" + printable(name).replace("'", "''") + "';" for name in names)
            lines += [f"mpc.{key}_name = {{", *quoted, "};"]
        return "\n".join(lines) + "\n"

    def as_mat(self) -> bytes:
        from scipy.io import savemat

        names = {f"{key}_name": np.array(names, object)[:, None] for key, names in self.names.items()}
        savemat(file := io.BytesIO(), {"mpc": {"version": "2", "baseMVA": BASE_MVA, **self.tables, **names}})
        return file.getvalue()


@dataclass(frozen=True)
class _Source:
    """A row of mpc.gen."""

    name: str
    bus: int  # its position
    output_mw: float
    min_mw: float
    max_mw: float
    on: bool = True
    unit: UnitAc | None = None  # None: a fixed injection, which holds no voltage


@dataclass(frozen=True)
class DispatchedSlot:
    network: NamedGrid  # as the region's folder has it
    data: RegionData  # from which the dispatch was made
    agreed: Interconnection
    dispatch: UnitDispatch
    slot: int
    flow_mw: Mapping[str, float]  # by tie

    def imbalance_mw(self) -> float:
        """Zero unless the dispatch was made from other data."""
        return sum(source.output_mw for source in self._sources()) - float(
            self._served_mw().sum() + self._demand_mw().sum() + self.dispatch.for_losses_mw(self.slot)
        )

    def case(self, title: str) -> MatpowerCase:
        grid, sources = self.data.grid, list(self._sources())
        number, members = _numbers(grid.buses.id), self._members()
        closed = outages(self.data, "branch", grid.branches.id)[0][self.slot]
        kinds = self._kinds(sources, members, closed)
        voltage_pu = np.array([(own or [(0.0, _PLAIN_BUS)])[0][1].voltage_pu for own in members])
        for source in reversed(sources):
            if source.unit and source.on and kinds[source.bus] != PQ:
                voltage_pu[source.bus] = source.unit.voltage_pu
        remarks = [
            title,
            "Ties, DC lines and stores are generators with a fixed output and no reactive power.",
        ]
        if self.dispatch.losses_mw:
            beyond_mw = self.dispatch.for_losses_mw(self.slot)
            remarks.append(f"The outputs exceed the load by {beyond_mw:.3f} MW, which is for losses.")
        if not any(branch.ac for branch in self.network.case.branches):
            remarks.append(
                "The source case has no AC data: no resistance, charging, reactive load or voltage."
            )
        tables = {
            "bus": self._bus_table(number, kinds, members, voltage_pu),
            "gen": _gen_table(sources, number, voltage_pu),
            "branch": self._branch_table(number, closed),
        }
        names = {"bus": [*grid.buses.id], "gen": [s.name for s in sources], "branch": [*grid.branches.id]}
        return MatpowerCase(remarks, tables, names)

    def _now(self, series: Mapping[str, list[float]], name: str) -> float:
        return series[name][self.slot] if name in series else 0.0

    def _position(self) -> dict[str, int]:
        """Of every bus, also of one that zero reactance has merged into another."""
        position = {id: i for i, id in enumerate(self.data.grid.buses.id)}
        leaders = self.network.grid.buses.id
        return {
            id: position[leaders[i]] for id, i in self.network.position.items() if leaders[i] in position
        } | position

    def _members(self) -> list[list[tuple[float, BusAc]]]:
        """For each bus of the model, the load and the AC data of the case's buses that it stands for."""
        position, members = self._position(), defaultdict(list)
        for bus in self.network.case.buses:
            if bus.id in position and bus.ac:
                members[position[bus.id]].append((bus.load_mw, bus.ac))
        return [members[i] for i in range(len(self.data.grid.buses.id))]

    def _served_mw(self) -> Floats:
        shed_mw = [self._now(self.dispatch.shed_mw, id) for id in self.data.grid.buses.id]
        return self.data.load_mw[self.slot] - shed_mw

    def _demand_mw(self) -> Floats:
        position, demand_mw = self._position(), np.zeros(len(self.data.grid.buses.id))
        for demand in self.data.demands:
            demand_mw[position[demand.bus]] += self._now(self.dispatch.consumption_mw, demand.name)
        return demand_mw

    def _sources(self) -> Iterator[_Source]:
        """Units come first: a power flow gives the losses to the first generator of its reference bus."""
        data, slot, units, position = self.data, self.slot, self.data.grid.units, self._position()
        ac = {unit.name: unit.ac for unit in self.network.case.units}
        on, low_mw = is_on(data)[slot], by_slot(data, "unit_min_mw", units.name, units.min_mw)[slot]
        on = on & [slot + 1 not in self.dispatch.off_slots.get(name, ()) for name in units.name]
        high_mw = np.minimum(
            by_slot(data, "unit_max_mw", units.name, units.max_mw), outages(data, "unit", units.name)[1]
        )[slot]
        for i, name in enumerate(units.name):
            most_mw = min(high_mw[i], data.available_mw[name][slot] if name in data.available_mw else np.inf)
            output_mw = self._now(self.dispatch.output_mw, name)
            yield _Source(
                name,
                units.bus[i],
                output_mw,
                min(low_mw[i], most_mw),
                most_mw,
                on[i],
                ac.get(name) or UnitAc(),
            )
        fixed = [(s.name, position[s.bus], self._now(self.dispatch.output_mw, s.name)) for s in data.stores]
        lines = data.grid.dc_lines
        loss = figures(data, "dc_loss_factor", lines.id, 0.0)
        idle_mw = (by_slot(data, "dc_idle_loss_mw", lines.id, 0.0) * outages(data, "dc", lines.id)[0])[slot]
        for i, id in enumerate(lines.id):
            mw, share = (
                self._now(self.dispatch.dc_flow_mw, id),
                1.0 if lines.efficiency is None else lines.efficiency[i],
            )
            fixed += [
                (f"DC line {id}, from", lines.from_bus[i], -mw + loss[i] * min(mw, 0.0)),
                (f"DC line {id}, to", lines.to_bus[i], share * mw - loss[i] * max(mw, 0.0) - idle_mw[i]),
            ]
            for bus, share in (lines.further_outputs[i] if lines.further_outputs else {}).items():
                fixed.append((f"DC line {id}, to {bus}", position[bus], share * mw))
        for tie in self.agreed.ties_of(data.id):
            import_mw = -tie.export_sign(data.id) * self.flow_mw[tie.id]
            arriving_mw = import_mw * (1 - tie.loss_factor * (import_mw > 0))
            fixed.append((f"tie {tie.id}", position[tie.bus_in(data.id)], arriving_mw))
        yield from (_Source(name, bus, mw, mw, mw) for name, bus, mw in fixed)

    def _kinds(
        self, sources: list[_Source], members: list[list[tuple[float, BusAc]]], closed: Mask
    ) -> Floats:
        """Each island has one reference: the case's own if a unit runs there, and else the largest unit."""
        lines, kinds = self.data.grid.branches, np.full(len(members), float(PQ))
        island = island_labels(len(members), lines.from_bus[closed], lines.to_bus[closed])
        best: dict[int, tuple[tuple[bool, bool, bool, float], int]] = {}
        for source in (each for each in sources if each.on):
            own = [ac for _, ac in members[source.bus]]
            if source.unit and (not own or any(ac.holds_voltage for ac in own)):
                kinds[source.bus] = PV
            is_usual = any(ac.is_reference for ac in own)
            rank = (bool(source.unit), is_usual, kinds[source.bus] == PV, source.max_mw), source.bus
            best[island[source.bus]] = max(rank, best.get(island[source.bus], rank))
        kinds[[bus for _, bus in best.values()]] = REFERENCE
        kinds[~np.isin(island, list(best))] = ISOLATED
        return kinds

    def _bus_table(
        self, number: Floats, kinds: Floats, members: list[list[tuple[float, BusAc]]], voltage_pu: Floats
    ) -> Floats:
        """Reactive load keeps its ratio to the active."""
        shunt_mw, demand_mw, rows = self.data.grid.buses.shunt_mw, self._demand_mw(), []
        for i, (load_mw, own) in enumerate(zip(self._served_mw() - shunt_mw, members, strict=True)):
            case_mw, ac = sum(mw for mw, _ in own), [each for _, each in own] or [_PLAIN_BUS]
            load_mvar = sum(each.load_mvar for each in ac) * (load_mw / case_mw if case_mw else 1.0)
            power = load_mw + demand_mw[i], load_mvar, shunt_mw[i], sum(each.shunt_mvar for each in ac)
            limits_pu = min(each.max_pu for each in ac), max(each.min_pu for each in ac)
            rows.append(
                [number[i], kinds[i], *power, 1, voltage_pu[i], ac[0].angle_deg, ac[0].base_kv, 1, *limits_pu]
            )
        return np.array(rows, float)

    def _branch_table(self, number: Floats, closed: Mask) -> Floats:
        data, lines, rows = self.data, self.data.grid.branches, []
        case = {branch.id: branch for branch in self.network.case.branches}
        usual_mw = np.maximum(-lines.min_mw, lines.max_mw)
        rated_mw = by_slot(data, "branch_rating_mw", lines.id, usual_mw)[self.slot]
        left_mw = outages(data, "branch", lines.id)[1][self.slot]
        for i, id in enumerate(lines.id):
            series, tap = (0.0, BASE_MVA / lines.susceptance_mw_per_rad[i], 0.0), 0.0
            # A jumper's reactance is the model's own.
            if (
                (own := case.get(id))
                and own.ac
                and own.susceptance_mw_per_rad == lines.susceptance_mw_per_rad[i]
            ):
                series = own.ac.resistance_pu, own.ac.reactance_pu, own.ac.charging_pu
                tap = own.ac.tap * (own.ac.tap != 1)
            rating_mw = min(rated_mw[i], left_mw[i]) if closed[i] else rated_mw[i]
            ratio = lines.emergency_mw[i] / usual_mw[i] if 0 < usual_mw[i] < np.inf else None
            emergency_mw = lines.emergency_mw[i] if ratio is None else ratio * rating_mw
            ratings = [mw if np.isfinite(mw) else 0.0 for mw in (rating_mw, rating_mw, emergency_mw)]
            ends = number[lines.from_bus[i]], number[lines.to_bus[i]]
            chosen = self.dispatch.shift_deg.get(id)
            shift_deg = chosen[self.slot] if chosen else np.degrees(lines.shift_rad[i])
            rows.append([*ends, *series, *ratings, tap, shift_deg, closed[i], -360, 360])
        return np.array(rows, float).reshape(-1, len(_COLUMNS["branch"].split()))


def _gen_table(sources: list[_Source], number: Floats, voltage_pu: Floats) -> Floats:
    rows = []
    for s in sources:
        reactive = (s.unit.output_mvar * s.on, s.unit.max_mvar, s.unit.min_mvar) if s.unit else (0, 0, 0)
        limits_mw = np.clip([s.max_mw, s.min_mw], -max(NO_LIMIT, -s.output_mw), max(NO_LIMIT, s.output_mw))
        reactive_mvar = np.clip(reactive, -NO_LIMIT, NO_LIMIT)
        rows.append(
            [number[s.bus], s.output_mw, *reactive_mvar, voltage_pu[s.bus], BASE_MVA, s.on, *limits_mw]
        )
    return np.pad(np.reshape(rows, (-1, len(_COLUMNS["gen"].split()))), [(0, 0), (0, _FURTHER_GEN_COLUMNS)])


def _numbers(ids: tuple[str, ...]) -> Floats:
    """A bus keeps its number. One that has none gets the next free one."""
    own = [int(id) if id.isascii() and id.isdecimal() and id[0] != "0" and len(id) < 9 else 0 for id in ids]
    return np.where(own, own, max(own) + np.cumsum(np.equal(own, 0))).astype(float)
