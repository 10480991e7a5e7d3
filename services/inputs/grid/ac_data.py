"""A region's data for the linearised AC model, from what its case says for a power flow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.services.inputs.ac import BranchAc, BusAc, UnitAc
from tieline.services.inputs.formats.native import ac_by_equipment
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.ac.data import AcData
from tieline.services.model.data import RegionData
from tieline.services.model.grid import Grid
from tieline.shared.errors import InputError
from tieline.shared.messages.ac_terms import AcTerms
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import listing

USABLE_PU = (0.5, 1.5)  # a set voltage outside this is in kV, or a placeholder


class _Records:
    """Those of the buses, branches and units of a grid, or of a part of it."""

    def __init__(self, network: NamedGrid, grid: Grid) -> None:
        known = ac_by_equipment(network)
        self.buses: list[BusAc] = [known.get(("buses", id)) or BusAc() for id in grid.buses.id]
        self.branches: list[BranchAc] = [known.get(("branches", id)) or BranchAc() for id in grid.branches.id]
        self.units: list[UnitAc] = []
        for name, bus in zip(grid.units.name, grid.units.bus, strict=True):
            unit = known.get(("units", name)) or UnitAc(min_mvar=0.0, max_mvar=0.0)
            if not self.buses[bus].holds_voltage:
                mvar = min(max(unit.output_mvar, unit.min_mvar), unit.max_mvar)
                unit = replace(unit, min_mvar=mvar, max_mvar=mvar)
            self.units.append(unit)
        # A PyPSA bus for fuel or heat has no voltage to keep.
        carriers = {bus.id for bus in network.case.buses if bus.carrier}
        self.buses = [
            BusAc() if id in carriers else bus for id, bus in zip(grid.buses.id, self.buses, strict=True)
        ]
        self.usual_pu = [bus.voltage_pu if _is_usable(bus.voltage_pu) else 1.0 for bus in self.buses]
        for unit, bus in reversed(list(zip(self.units, grid.units.bus, strict=True))):
            if unit.min_mvar < unit.max_mvar and _is_usable(unit.voltage_pu):
                self.usual_pu[bus] = unit.voltage_pu


def with_ac_data(
    data: RegionData, network: NamedGrid, agreed: Interconnection, settings: InputSettings, source: str
) -> RegionData:
    """If the region or the interconnection asks for that model. Raises InputError with what is missing."""
    if agreed.ac and settings.network == "dc":
        raise InputError(
            f'{source}: network is "dc", but the interconnection has agreed on "linear-ac"; remove the key'
        )
    if not (agreed.ac or settings.network == "linear-ac"):
        return data
    records = _Records(network, data.grid)
    if faults := [*_missing(data, records), *_unusable(data.grid, records)]:
        raise InputError(
            f'{network.case.source}: region {data.id} cannot use network = "linear-ac": {fault}'
            for fault in faults
        )

    def column(equipment: list[Any], name: str) -> Any:
        return np.array([getattr(each, name) for each in equipment], float)

    ac = AcData(
        **{name: column(records.buses, name) for name in ("load_mvar", "shunt_mvar", "min_pu", "max_pu")},
        usual_pu=np.array(records.usual_pu),
        **{name: column(records.branches, name) for name in ("resistance_pu", "charging_pu", "tap")},
        **{name: column(records.units, name) for name in ("min_mvar", "max_mvar")},
        set_pu=column(records.units, "voltage_pu"),
        voltage_tolerance_pu=settings.voltage_tolerance_pu,
        rating_margin=settings.rating_margin,
    )
    return replace(data, ac=ac)


def _is_usable(voltage_pu: float) -> bool:
    return USABLE_PU[0] <= voltage_pu <= USABLE_PU[1]


def _missing(data: RegionData, records: _Records) -> Iterator[str]:
    """A case made for DC studies has zeros there, which would pass for a grid with no voltage to keep."""
    if records.branches and not any(each.resistance_pu or each.charging_pu for each in records.branches):
        yield "no branch has a resistance or a charging susceptance (BR_R, BR_B)"
    if not data.grid.buses.load_mw.any():
        return
    if not any(bus.load_mvar for bus in records.buses):
        yield "no bus has a reactive load (QD)"
    if records.units and not any(unit.min_mvar < unit.max_mvar for unit in records.units):
        yield "no unit holds a voltage, which takes a PV bus and a range of reactive power (QMIN, QMAX)"


def _unusable(grid: Grid, records: _Records) -> Iterator[str]:
    buses = list(zip(grid.buses.id, records.buses, strict=True))
    units = list(zip(grid.units.name, records.units, strict=True))
    for what, names in (
        (
            "these buses have no range of voltage (VMIN, VMAX)",
            [id for id, bus in buses if not (bus.min_pu <= bus.max_pu and bus.max_pu >= USABLE_PU[0])],
        ),
        (
            "these units' least reactive power exceeds their most (QMIN, QMAX)",
            [name for name, unit in units if unit.min_mvar > unit.max_mvar],
        ),
        (
            f"these units have no set voltage from {USABLE_PU[0]} to {USABLE_PU[1]} p.u. (VG)",
            [n for n, unit in units if unit.min_mvar < unit.max_mvar and not _is_usable(unit.voltage_pu)],
        ),
        (
            "these branches' tap ratios are not above zero (TAP)",
            [id for id, branch in zip(grid.branches.id, records.branches, strict=True) if branch.tap <= 0],
        ),
    ):
        if names:
            yield f"{what}: {listing(names)}"


def ac_terms(network: NamedGrid, public: Interconnection) -> AcTerms:
    """What a study's whole grid gives, and real parties would have to agree on."""
    records, grid = _Records(network, network.grid), network.grid
    usual_pu = dict(zip(grid.buses.id, records.usual_pu, strict=True))
    ties = {tie.id for tie in public.ties}
    lines = {f"ac-{id}": each for id, each in zip(grid.branches.id, records.branches, strict=True)}
    return AcTerms(
        voltage_pu={
            region: {bus: usual_pu[bus] for bus in terminals}
            for region in public.region_ids
            if (terminals := public.terminals_of(region))
        },
        charging_pu={id: line.charging_pu for id, line in lines.items() if id in ties and line.charging_pu},
        tap={id: line.tap for id, line in lines.items() if id in ties and line.tap != 1},
    )
