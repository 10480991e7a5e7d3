"""Whether a region is in trouble, and what it has to give up if no help comes."""

from dataclasses import replace

import numpy as np

from tieline.services.model.components import demand, shortfall, units
from tieline.services.model.contracts import contract_rows, contracted_point
from tieline.services.model.data import RegionData
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.shortfall import LOAD_PRICE_PER_MWH
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.tolerances import BROKEN_MW, TOLERANCE_MW

Caps = dict[str, dict[str, Floats]]  # as `RegionData.shortfall_mw`
HELP_PRICE = 100.0  # in prices of load: only what nothing else can mend is left to the ties


def takes_help(model: RegionModel, standing: Floats, point: Floats) -> bool:
    """Whether a boundary point does more than keep what stands, or take some of that back."""
    return bool(_is_beyond(_exchange_mw(model, point), _exchange_mw(model, standing)).any())


def needs_mw(firm: RegionModel, standing: Floats) -> dict[str, list[float]]:
    """By need, with no help: the region keeps the exchange that stands, or less. So a seller stops selling.

    Empty if it needs none, or if giving things up does not give it a dispatch either.
    """
    caps = _Search(firm).least(_exchange_mw(firm, standing))
    return {need: np.sum(list(by_place.values()), axis=0).tolist() for need, by_place in caps.items()}


def needs_alone_mw(data: RegionData, interconnection: Interconnection) -> dict[str, list[float]]:
    return needs_mw(model := RegionModel(data, interconnection), contracted_point(model))


def in_emergency(firm: RegionModel, standing: Floats) -> RegionModel | None:
    """The model that may give up what it would have to with no help, and no more. None if that is nothing."""
    search, wanted_mw = _Search(firm), _exchange_mw(firm, standing)
    if not (caps := search.least(wanted_mw)):
        return None
    is_short = _is_short(firm, caps)
    # Those whose power it relies on may have to take that back.
    if wanted_mw[is_short].any():
        for need, by_place in search.least(wanted_mw * ~is_short[:, None]).items():
            for place, mw in by_place.items():
                own = caps.setdefault(need, {})
                own[place] = np.maximum(own.get(place, 0.0), mw * is_short)
    return _with_caps(firm, search.widened(caps))


def is_winding_down(firm: RegionModel, standing: Floats) -> Mask:
    """By slot: whether any trouble is only that its units must ramp from a trade that ran until now."""
    data, boundary, wanted_mw = firm.data, firm.boundary, _exchange_mw(firm, standing)
    flow_mw = [data.initial_flow_mw.get(tie.id, 0.0) for tie in boundary.ties]
    running_mw = _exchange_mw(firm, boundary.export_mw(np.tile(flow_mw, (firm.slots, 1))))
    ran_beyond = _is_beyond(running_mw, wanted_mw).sum(axis=1) > 0
    if not ran_beyond.any():
        return ran_beyond
    from_anywhere = RegionModel(replace(data, initial_mw={}), firm.interconnection)
    return ran_beyond & ~_is_short(firm, _Search(from_anywhere).least(wanted_mw))


def beyond_all_help(firm: RegionModel) -> RegionModel | None:
    """The model that may give up only what full ties could not make up for. None if that is nothing."""
    search = _Search(firm)
    return _with_caps(firm, search.widened(caps)) if (caps := search.least(None)) else None


def without_caps(firm: RegionModel) -> RegionModel:
    """The model that may give up anything. It is for a schedule that is settled, and never for an offer."""
    data, outputs, uses = firm.data, firm.columns[units.OUTPUT], firm.columns[demand.CONSUMPTION]

    def by_bus(columns: slice, mw: Floats) -> Floats:
        return (abs(firm.injection[:, columns]) @ np.maximum(mw[:, columns], 0.0).T).T

    def at_buses(mw: Floats) -> dict[str, Floats]:
        return {data.grid.buses.id[bus]: mw[:, bus] for bus in np.flatnonzero(mw.any(axis=0))}

    load_mw = np.maximum(data.load_mw, 0.0) + by_bus(uses, firm.floor_mw)
    output_mw = np.maximum(-data.load_mw, 0.0) + by_bus(outputs, firm.useful_mw[1])
    is_secured = any(limits.needs_search for limits in firm.limits)
    caps = {
        shortfall.UP_RESERVE: {data.id: data.reserve_up_mw} if np.any(data.reserve_up_mw) else {},
        shortfall.DOWN_RESERVE: {data.id: data.reserve_down_mw} if np.any(data.reserve_down_mw) else {},
        shortfall.SUPPLY_AFTER: at_buses(load_mw * is_secured),
        shortfall.SURPLUS_AFTER: at_buses(output_mw * is_secured),
        shortfall.LOAD: at_buses(load_mw - by_bus(firm.columns[demand.SHEDDING], firm.ceiling_mw)),
        shortfall.SURPLUS: at_buses(output_mw),
    }
    return _with_caps(firm, {need: by_place for need, by_place in caps.items() if by_place})


def _with_caps(firm: RegionModel, caps: Caps) -> RegionModel:
    return RegionModel(replace(firm.data, shortfall_mw=caps), firm.interconnection)


def _exchange_mw(model: RegionModel, point: Floats) -> Floats:
    return point[:, : len(model.boundary.ties)] @ contract_rows(model).T


def _is_beyond(at_mw: Floats, wanted_mw: Floats) -> Mask:
    beyond_mw = at_mw - at_mw.clip(np.minimum(wanted_mw, 0.0), np.maximum(wanted_mw, 0.0))
    return np.abs(beyond_mw) > CONTRACT_TOLERANCE_MW


def _is_short(model: RegionModel, caps: Caps) -> Mask:
    by_slot = (mw for by_place in caps.values() for mw in by_place.values())
    return np.any([np.zeros(model.slots), *by_slot], axis=0)


class _Search:
    """No cost of the region's own counts here, so what it finds tells nothing of them."""

    def __init__(self, firm: RegionModel) -> None:
        self.model = model = without_caps(firm)
        self._block = block = DispatchBlock(program := LinearProgram(), model)
        program.set_cost(np.arange(program.column_count), 0.0)
        for name in model.data.shortfall_mw:
            need = shortfall.NEEDS[name]
            program.set_cost(
                block.control[:, model.columns[name]], need.sign * need.price_per_mwh / LOAD_PRICE_PER_MWH
            )
        forms = contract_rows(model)
        count = model.slots * len(forms)
        terms: list[Term] = [
            (np.tile(forms, (model.slots, 1)), np.repeat(block.export, len(forms), axis=0)),
            ([1.0, -1.0], program.add_columns((count, 2), 0.0, np.inf, HELP_PRICE)),
        ]
        self._rows = program.add_rows(count, terms, 0.0, 0.0)

    def widened(self, caps: Caps) -> Caps:
        """So that the solver's tolerance loses no dispatch."""
        most = self.model.data.shortfall_mw
        return {
            need: {
                p: np.minimum(mw + 2 * TOLERANCE_MW * (mw > 0), most[need][p]) for p, mw in by_place.items()
            }
            for need, by_place in caps.items()
        }

    def least(self, wanted_mw: Floats | None) -> Caps:
        """With an exchange between `wanted_mw` and none, or else with any."""
        model, block = self.model, self._block
        if wanted_mw is None:
            block.program.set_row_bounds(self._rows, -np.inf, np.inf)
        else:
            block.program.set_row_bounds(
                self._rows, *np.sort([wanted_mw.ravel(), 0 * wanted_mw.ravel()], axis=0)
            )
        if not solve([block], exact=False):
            return {}
        used_mw = np.abs(block.dispatch().control_mw)
        used_mw *= used_mw > BROKEN_MW
        if used_mw[:, model.is_shortfall].max(initial=0.0) <= TOLERANCE_MW:
            return {}
        found = {
            need: {p: mw for p, mw in zip(places, used_mw[:, model.columns[need]].T, strict=True) if mw.any()}
            for need, places in model.data.shortfall_mw.items()
        }
        return {need: by_place for need, by_place in found.items() if by_place}
