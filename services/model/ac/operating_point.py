"""Finds the point around which a region's AC model is linearised, and what its limits must tolerate.

The point is the region's dispatch for what stands, which must stay deliverable. The tolerance on voltages
counts from its dispatch with no trade, so that round after round cannot add it up.
"""

from dataclasses import replace

import numpy as np

from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import AcData, OperatingPoint
from tieline.services.model.ac.power_flow import Diverged, power_flow
from tieline.services.model.ac.rows import given_rows
from tieline.services.model.ac.tolerated import ROUNDING_MW, tolerated
from tieline.services.model.bands import DECIMALS_MW
from tieline.services.model.components.phase_shifters import SHIFT
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.emergency import beyond_all_help
from tieline.services.model.frame import EXPORT, FAR_VOLTAGE
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.ties.reactive import MW_PER_PU
from tieline.shared.tolerances import TOLERANCE_MW

PROBED_SHARE = 0.7  # of all possible trade: a second tangent there leaves an eighth of the worst error
IDLE_SHARE = 1e-3  # a unit with no output makes up losses only if no other can
ROOM_MW = 0.5  # beside a tolerated overload, so that the region's loop flows need not be guessed exactly


def with_operating_point(data: RegionData, interconnection: Interconnection) -> RegionData:
    """Raises InfeasibleError if the region has no dispatch at all, and SolverError."""
    assert data.ac is not None
    untraded = interconnection.replaced(reference=None, contracts=interconnection.contracts or Contracts())
    ac = _around(data, untraded)
    assert ac.excess_pu is not None
    excess_pu = ac.excess_pu + ac.voltage_tolerance_pu
    if interconnection.reference:
        known = replace(data, ac=replace(data.ac, excess_pu=excess_pu))
        return replace(data, ac=_around(known, interconnection))
    assert ac.overload_mw is not None
    overload_mw = ac.overload_mw + ROOM_MW * (ac.overload_mw > ROUNDING_MW)
    return replace(data, ac=replace(ac, excess_pu=excess_pu, overload_mw=overload_mw))


def _around(data: RegionData, public: Interconnection) -> AcData:
    """Linearised at the DC model's baseline, with what must be tolerated there."""
    assert data.ac is not None
    model = RegionModel(data, public)
    try:
        operation = Dispatcher(model).baseline()
    except InfeasibleError:
        if (giving_way := beyond_all_help(model)) is None:
            raise
        model, operation = giving_way, Dispatcher(giving_way).baseline()
    probes = tuple(_probe(model, operation.dispatch.control_mw, way) for way in (1.0, -1.0))
    ac = replace(data.ac, point=solved(model, operation.dispatch.control_mw), probes=probes)
    return tolerated(RegionModel(replace(model.data, ac=ac), public), operation)


def _probe(model: RegionModel, control_mw: Floats, way: float) -> OperatingPoint:
    """Much more export, or with a `way` of −1 much less. Units and ties move by room, not by cost."""
    units, step_mw = model.indices(OUTPUT), np.zeros(control_mw.shape)
    unit_mw = (way * (model.useful_mw[int(way > 0)][:, units] - control_mw[:, units])).clip(0.0)
    tie_mw = way * ((model.high_mw if way > 0 else model.low_mw) - control_mw)[:, model.ties]
    tie_mw = tie_mw.clip(0.0, unit_mw.sum(axis=1, keepdims=True))
    for period in model.periods:
        for island in period.balance[period.balance[:, model.ties].any(axis=1)] != 0:
            rooms_mw = unit_mw[period.slots] * island[units], tie_mw[period.slots] * island[model.ties]
            totals_mw = [mw.sum(axis=1, keepdims=True) for mw in rooms_mw]
            moved_mw = way * PROBED_SHARE * np.minimum(*totals_mw)
            for controls, mw, total in zip((units, model.indices(EXPORT)), rooms_mw, totals_mw, strict=True):
                step_mw[np.ix_(period.slots, controls)] += moved_mw * mw / np.maximum(total, TOLERANCE_MW)
    for shrinking in (0.5, 0.5, 0.0):  # the grid may collapse short of that
        try:
            return solved(model, control_mw + step_mw)
        except Diverged as error:
            step_mw[error.slots] *= shrinking
    return solved(model, control_mw + step_mw)


def solved(model: RegionModel, control_mw: Floats) -> OperatingPoint:
    """The full power flow of a dispatch. Running thermal units make up the losses, by their headroom."""
    # The true costs leave their mark on a solver's noise.
    control_mw, data = control_mw.round(DECIMALS_MW) + 0.0, model.data
    circuit, branches, shifters = (
        Circuit(data, model.interconnection),
        data.grid.branches,
        model.declared[SHIFT],
    )
    assert shifters.flow is not None
    turned_mw = -(shifters.flow @ control_mw[:, model.columns[SHIFT]].T).T
    control_mw[:, model.columns[SHIFT]] = 0.0
    if FAR_VOLTAGE in model.columns:
        circuit.set_pu[:, circuit.far] += control_mw[:, model.columns[FAR_VOLTAGE]] / MW_PER_PU

    units = model.columns[OUTPUT]
    is_thermal = [name not in data.available_mw for name in data.grid.units.name]
    room_mw = (model.useful_mw[1][:, units] - control_mw[:, units]).clip(0.0) * is_thermal
    room_mw *= np.where(control_mw[:, units] > TOLERANCE_MW, 1.0, IDLE_SHARE)
    share = np.pad((model.declared[OUTPUT].injection @ room_mw.T).T, [(0, 0), (0, len(circuit.ties))])

    def by_island(values: Floats) -> Floats:
        return np.bincount(circuit.island.ravel(), values.ravel()).astype(float)[circuit.island]

    # Where no unit has room, all buses share alike. An open tie's far end is an island by itself.
    is_own = np.hstack([np.ones((model.slots, circuit.own)), ~circuit.closed[:, circuit.inner :]])
    share = np.where(by_island(share) > 0, share, is_own)
    shift_rad = branches.shift_rad + turned_mw / branches.susceptance_mw_per_rad
    return power_flow(circuit, (given_rows(model) @ control_mw.T).T, shift_rad, share / by_island(share))
