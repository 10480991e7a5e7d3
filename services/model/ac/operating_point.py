"""Finds the point around which a region's AC model is linearised, and what its limits must tolerate.

The point is the region's dispatch for what stands, which must stay deliverable. The tolerance on voltages
counts from its dispatch with no trade, so that round after round cannot add it up.
"""

from dataclasses import replace

import numpy as np

from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import OperatingPoint
from tieline.services.model.ac.power_flow import power_flow
from tieline.services.model.ac.rows import given_rows
from tieline.services.model.ac.tolerated import ROUNDING_MW, opposite_mw, tolerated
from tieline.services.model.bands import DECIMALS_MW
from tieline.services.model.components.phase_shifters import SHIFT
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher, Operation
from tieline.services.model.emergency import beyond_all_help
from tieline.services.model.frame import FAR_VOLTAGE
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.ties.reactive import MW_PER_PU
from tieline.shared.tolerances import TOLERANCE_MW

BETTER_PU = 1e-3  # in all, or the solver's own choice stays
IDLE_SHARE = 1e-3  # a unit with no output makes up losses only if no other can
ROOM_MW = 0.5  # beside a tolerated overload, so that the region's loop flows need not be guessed exactly


def with_operating_point(data: RegionData, interconnection: Interconnection) -> RegionData:
    """Raises InfeasibleError if the region has no dispatch at all, and SolverError."""
    assert data.ac is not None
    untraded = interconnection.replaced(reference=None, contracts=interconnection.contracts or Contracts())
    point, excess_pu, overload_mw = _around(data, untraded)
    excess_pu, overload_mw = (
        excess_pu + data.ac.voltage_tolerance_pu,
        overload_mw + ROOM_MW * (overload_mw > ROUNDING_MW),
    )
    if interconnection.reference:
        point, standing_pu, overload_mw = _around(data, interconnection)
        excess_pu = np.maximum(excess_pu, standing_pu)
    return replace(data, ac=replace(data.ac, point=point, excess_pu=excess_pu, overload_mw=overload_mw))


def _around(data: RegionData, public: Interconnection) -> tuple[OperatingPoint, Floats, Floats]:
    """The point of the DC model's baseline, and what must be tolerated there."""
    assert data.ac is not None
    model = RegionModel(data, public)
    try:
        operation = Dispatcher(model).baseline()
    except InfeasibleError:
        if (giving_way := beyond_all_help(model)) is None:
            raise
        model, operation = giving_way, Dispatcher(giving_way).baseline()
    point = _better_point(model, operation)
    around = RegionModel(replace(model.data, ac=replace(data.ac, point=point)), public)
    return point, *tolerated(around, operation)


def _better_point(model: RegionModel, operation: Operation) -> OperatingPoint:
    """Where free energy is curtailed, the solver chose the place at random, and voltages depend on it.

    A voltage first rises with a nearby output and then falls, so no tangent shows the other end. In each
    slot, this takes whichever of two opposite choices leaves less excess.
    """
    ac, control_mw = model.data.ac, operation.dispatch.control_mw
    first, other_mw = solved(model, control_mw), opposite_mw(model, operation)
    if ac is None or np.allclose(other_mw, control_mw, rtol=0, atol=TOLERANCE_MW):
        return first
    try:
        other = solved(model, other_mw)
    except SolverError:
        return first
    own_pu = np.array([point.voltage_pu[:, : len(ac.min_pu)] for point in (first, other)])
    first_pu, other_pu = np.maximum(own_pu - ac.max_pu, ac.min_pu - own_pu).clip(0.0).sum(axis=2)
    is_better = (other_pu < first_pu - BETTER_PU)[:, None]
    return OperatingPoint(*(np.where(is_better, vars(other)[key], kept) for key, kept in vars(first).items()))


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
        return np.bincount(circuit.island.ravel(), values.ravel())[circuit.island]

    # Where no unit has room, all buses share alike. An open tie's far end is an island by itself.
    is_own = np.hstack([np.ones((model.slots, circuit.own)), ~circuit.closed[:, circuit.inner :]])
    share = np.where(by_island(share) > 0, share, is_own)
    shift_rad = branches.shift_rad + turned_mw / branches.susceptance_mw_per_rad
    return power_flow(circuit, (given_rows(model) @ control_mw.T).T, shift_rad, share / by_island(share))
