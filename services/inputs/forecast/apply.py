"""The region's data that follow from its folder and a forecast. No file is read."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Case
from tieline.services.inputs.day.outages import TIE_OUTAGE_IS_PUBLIC, PlannedOutage
from tieline.services.inputs.day.series import Series, column_names
from tieline.services.inputs.day.window import covering_slots
from tieline.services.inputs.folder import RegionFolder, RegionSettings, checked_data
from tieline.services.inputs.forecast.stated import Columns, Forecast, InForce
from tieline.services.inputs.grid.build import NamedGrid, build_grid
from tieline.services.inputs.grid.equipment import TABLES
from tieline.services.inputs.grid.lines import Lines
from tieline.services.inputs.grid.stores import check_stores_and_demands
from tieline.services.model.data import Outage, RegionData
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.records import Records, as_records

SOURCE = "forecast"


def forecast_data(folder: RegionFolder, horizon: Horizon, forecast: Forecast) -> RegionData:
    """Raises InputError with every fault. A contingency of something already out of service lapses."""
    day = ForecastDay(folder, horizon, Findings())
    day.change_equipment(forecast)
    return day.data(forecast, day.series(forecast), day.planned(forecast))


class ForecastDay:
    """A region's folder, as a forecast changes it step by step. Faults gather until `data` raises them."""

    def __init__(self, folder: RegionFolder, horizon: Horizon, found: Findings) -> None:
        self._folder, self._horizon, self._found = folder, horizon, found
        self._read_for = folder.read_for or folder.interconnection.horizon
        self.agreed: Interconnection = folder.interconnection
        if self.agreed.horizon != horizon:
            self.agreed = self.agreed.for_horizon(horizon, None)
        self._ties = self.agreed.ties_of(folder.data.id)
        self.case: Case = replace(folder.network.case.copy(), source=SOURCE, origins={})
        self._own = {bus.id: folder.data.id for bus in self.case.buses if bus.id in folder.network.position}
        if horizon.start != self._read_for.start:  # the folder's outputs were those of another time
            for unit in self.case.units:
                unit.initial_mw = None
        self.network: NamedGrid = folder.network

    def change_equipment(self, forecast: Forecast, tables: Iterable[tuple[str, Records]] = ()) -> None:
        """`tables` come first, each with its kind."""
        case, found = self.case, self._found
        for kind, records in tables:
            TABLES[kind].apply(case, records.sheet.source, records.rows, found)
        for kind, table in TABLES.items():
            source = f"{SOURCE}: {kind}"
            table.apply(case, source, as_records(getattr(forecast, kind), table.layout, source, found), found)
        self._set_edges(forecast)
        check_stores_and_demands(case, found)
        units = {unit.name: unit for unit in case.units}
        for name in self._meant("units_out", self.unit_names(), forecast.units_out):
            units[name].in_service = False
        self._open_lines(forecast)
        keep = [tie.bus_in(self._folder.data.id) for tie in self._ties]
        self.network = build_grid(case, self._own, self._folder.settings, found, keep)

    def _set_edges(self, forecast: Forecast) -> None:
        case, in_force = self.case, forecast.in_force or InForce()
        initial_mw = in_force.initial_mw | self._by_name("initial_mw", self.unit_names(), forecast.initial_mw)
        for unit in case.units:
            unit.initial_mw = initial_mw.get(unit.name, unit.initial_mw)
        for key in ("initial_mwh", "final_mwh"):
            given, held = (
                self._by_name(key, self.store_names(), getattr(forecast, key)),
                getattr(in_force, key),
            )
            for i, store in enumerate(case.stores):
                if store.name in given:
                    case.stores[i] = replace(store, **{key: given[store.name]})
                elif store.name in held:
                    case.stores[i] = replace(
                        store, **{key: min(max(held[store.name], 0.0), store.energy_mwh)}
                    )

    def unit_names(self) -> Names:
        return Names("unit", (unit.name for unit in self.case.units if unit.bus in self._own))

    def store_names(self) -> Names:
        return Names("store", [*(s.name for s in self.case.stores if s.bus in self._own), *self.case.idle])

    def _open_lines(self, forecast: Forecast) -> None:
        ac, dc = (Lines(self._folder.network, kind, self._ties) for kind in ("ac", "dc"))
        opened: list[tuple[str, Lines, Lines, list[Any]]] = [
            ("branches_out", ac, dc, self.case.branches),
            ("dc_lines_out", dc, ac, self.case.dc_lines),
        ]
        always_out = {tie.id for tie in self._ties if not self.agreed.in_service(tie).any()}
        for key, lines, others, equipment in opened:
            for typed in getattr(forecast, key):
                is_other = not (lines.names.find(typed) or typed.isdecimal()) and others.names.find(typed)
                kind, fault = others if is_other else lines, ""
                if (id := kind.names.find(typed)) is None:
                    fault = lines.names.unknown(typed)
                elif kind.role(id) == "tie":
                    fault = f"{kind.describe(id)} joins two regions: {TIE_OUTAGE_IS_PUBLIC}"
                    fault *= not always_out.intersection(kind.ties(id))
                elif is_other:
                    fault = f"{typed} is a {kind.names.kind}, not a {lines.names.kind}"
                elif kind.role(id) == "outside the region":
                    fault = f"{kind.describe(id)} is not inside the region"
                else:
                    next(line for line in equipment if line.id == id).in_service = False
                self._found.add(SOURCE, [f"{key}: {fault}"] * bool(fault))

    def series(self, forecast: Forecast, read: Series | None = None) -> Series:
        """The forecast's own, with those `read` from tables. A quantity that neither has is the folder's."""
        series, region, own = read or Series(), self._folder.data.id, self._folder.series
        given: dict[str, tuple[str, Columns]] = {
            "load": ("load_mw", {} if forecast.load_mw is None else {region: forecast.load_mw}),
            "bus_load": ("bus_load_mw", forecast.bus_load_mw),
            "available": ("available_mw", forecast.available_mw),
        }
        for quantity, columns in forecast.quantities().items():
            given[quantity] = ("commitment" if quantity == "unit_on" else f"series.{quantity}", columns)
        if forecast.commitment is not None and "unit_on" in forecast.series:
            self._found.add(SOURCE, ["give commitment or series.unit_on, not both"])
        settings, regions = self._folder.settings, Names("region", [region])
        for kind, (key, columns) in given.items():
            names = column_names(kind, settings, self.network, regions, self._ties)
            names = self.unit_names() if names.kind == "unit" else names
            series.columns(kind).update(self._columns(key, names, columns))
            if columns or not read:
                series.source[kind] = f"{SOURCE}: {key}" if kind == "unit_on" else SOURCE
        if foreign := [bus for bus in series.bus_load if bus not in self._own and forecast.bus_load_mw]:
            fault = f"bus_load_mw: these buses are not the region's, or not in service: {listing(foreign)}"
            self._found.add(SOURCE, [fault])
        missing = [
            u for u in self.network.grid.units.name if u in own.available and u not in series.available
        ]
        if missing and series.complete:
            fault = f"available_mw: these renewable units are missing: {listing(missing)}"
            self._found.add(series.source.get("available", SOURCE), [fault])
        if not read:
            self._add_own_quantities(series)
        return series

    def _add_own_quantities(self, series: Series) -> None:
        own, slots = self._folder.series, covering_slots(self._read_for, self._horizon)
        for quantity in [q for q, columns in own.by_slot.items() if columns and q not in series.by_slot]:
            if slots is None:
                key = "commitment" if quantity == "unit_on" else f"series.{quantity}"
                fault = f"{key} is missing, and {own.source[quantity]} was read for another horizon"
                self._found.add(SOURCE, [fault])
            else:
                series.by_slot[quantity] = {name: v[slots] for name, v in own.by_slot[quantity].items()}
                series.source[quantity] = own.source[quantity]

    def planned(self, forecast: Forecast) -> list[PlannedOutage]:
        if forecast.outages is None:
            return list(self._folder.planned)
        return [
            PlannedOutage(**dict(outage), where=f"{SOURCE}: outages[{number}]")
            for number, outage in enumerate(forecast.outages, 1)
        ]

    def data(self, forecast: Forecast, series: Series, planned: list[PlannedOutage]) -> RegionData:
        folder, found, network = self._folder, self._found, self.network
        following_mw = self._by_name("following_mw", self.unit_names(), forecast.following_mw)
        following_mw = (forecast.in_force or InForce()).following_mw | following_mw
        settings = self.settings(forecast)
        data = checked_data(network, folder.data.id, self.agreed, series, planned, settings, SOURCE, found)
        following_mw = {unit: following_mw[unit] for unit in data.grid.units.name if unit in following_mw}
        next_outages = tuple(self._starting_next(planned, following_mw))
        data = replace(data, following_mw=following_mw, outages=data.outages + next_outages)
        if folder.uncertainty:  # the margins follow this horizon's topology
            data = folder.uncertainty.applied(data, self.agreed, found)
            found.raise_faults()
        return data

    def _starting_next(self, planned: list[PlannedOutage], units: Collection[str]) -> Iterator[Outage]:
        """A unit that trips just after the last slot need not ramp down for that."""
        slots, names = self._horizon.slots, self.unit_names()
        longer = self._horizon.model_copy(update={"slots": slots + 1})
        for outage in planned:
            name = names.find(outage.id) if outage.kind == "unit" else None
            if name and name in units and outage.slots(longer) == range(slots, slots + 1):
                yield Outage("unit", name, slots, slots + 1, outage.limit_mw or None)

    def settings(self, forecast: Forecast) -> RegionSettings:
        own, standing = self._folder.settings, self._folder.data.security
        branches_out = {branch.id for branch in self.case.branches if not branch.in_service}
        security = {
            "branches": [id for id in standing.branches if id not in branches_out],
            "units": [name for name in standing.units if name in self.network.grid.units.name],
        }
        for key in security:
            if (listed := getattr(forecast, f"security_{key}")) is not None:
                security[key] = listed
        reserves, slots = {}, covering_slots(self._read_for, self._horizon)
        for key in ("up_mw", "down_mw"):
            usual = getattr(own.reserves, key)
            usual = [usual[slot] for slot in slots] if slots and len(usual) > 1 else usual
            reserves[key] = getattr(forecast, f"reserve_{key}") or usual
        return own.model_copy(
            update={
                "security": own.security.model_copy(update=security),
                "reserves": own.reserves.model_copy(update=reserves),
                "shedding_price_per_mwh": forecast.shedding_price_per_mwh or own.shedding_price_per_mwh,
            }
        )

    def _meant(self, key: str, names: Names, typed: Iterable[str]) -> set[str]:
        self._found.add(SOURCE, (f"{key}: {names.unknown(name)}" for name in typed if not names.find(name)))
        return {id for name in typed if (id := names.find(name))}

    def _by_name(self, key: str, names: Names, given: Mapping[str, Any]) -> dict[str, Any]:
        if len(self._meant(key, names, given)) < sum(bool(names.find(name)) for name in given):
            self._found.add(SOURCE, [f"{key}: a {names.kind} is given twice, in two spellings"])
        return {id: value for name, value in given.items() if (id := names.find(name))}

    def _columns(self, key: str, names: Names, given: Mapping[str, list[float]]) -> dict[str, Floats]:
        known, slots = self._by_name(key, names, given), self._horizon.slots
        short = {id: len(values) for id, values in known.items() if len(values) != slots}
        self._found.add(
            SOURCE, (f"{key}: {names.kind} {id} has {n} values for {slots} slots" for id, n in short.items())
        )
        return {id: np.full(slots, np.nan) if id in short else np.array(v, float) for id, v in known.items()}
