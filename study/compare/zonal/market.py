"""A zonal market: the cheapest dispatch if each zone were a copper plate, within the capacities given."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.fleet import is_open, with_commitment
from tieline.services.commitment.program import CommitmentBlock
from tieline.services.commitment.search import Choice, choose
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.data import RegionData, Security
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Interconnection, TieState
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram, Term
from tieline.shared.ties.costs import tie_cost_per_hour
from tieline.shared.ties.coupling import Coupling
from tieline.shared.ties.limits import export_signs
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.study.compare.zonal.capacity import Domain
from tieline.study.compare.zonal.shifts import link_flows
from tieline.study.model import Study

TIE_BREAK_PER_MWH = 1e-4  # of trades that cost the same, it takes those nearest to the base case
NEW_ROWS_A_SLOT = 5
LAST_RESORT = 100.0  # times the dearest cost: a capacity yields only where no market could clear within it


class Market(NamedTuple):
    cost: float  # over the horizon, of a dispatch that the grid may not carry
    net_export_mw: Floats  # slots × regions
    output_mw: dict[str, Floats]  # by region: slots × units
    note: str | None  # if the search for a commitment was cut short


def clear_market(study: Study, domains: list[Domain], base_trade_mw: Floats) -> Market:
    public, program = _commercial(study.interconnection), LinearProgram()
    models = {region: RegionModel(_copper_plate(data), public) for region, data in study.regions.items()}
    form = CommitmentBlock if any(map(is_open, study.regions.values())) else DispatchBlock
    blocks = {region: form(program, model) for region, model in models.items()}
    coupling = Coupling(program, public, {region: model.boundary for region, model in models.items()})
    for block in blocks.values():
        coupling.join(block.model.boundary, block.boundary)
    trade = link_flows(models, coupling.flow, {r: block.control for r, block in blocks.items()})
    nearest = DistancePenalty(program, trade)
    nearest.aim(base_trade_mw)
    nearest.shape(np.inf, TIE_BREAK_PER_MWH)
    breach_price = LAST_RESORT * max(model.dearest_per_mwh for model in models.values())
    waiting = [np.isfinite(domain.most_mw) for domain in domains]
    committing, choice = [b for b in blocks.values() if isinstance(b, CommitmentBlock)], Choice()

    def add_broken(domain: Domain, left_out: Mask) -> bool:
        excess_mw = np.where(
            left_out, program.value[trade[domain.slots]] @ domain.by_link.T - domain.most_mw, 0.0
        )
        worst = np.argsort(-excess_mw, axis=1)[:, :NEW_ROWS_A_SLOT]
        step, rank = np.nonzero(np.take_along_axis(excess_mw, worst, axis=1) > TOLERANCE_MW)
        if len(row := worst[step, rank]):
            left_out[step, row] = False
            breach = program.add_columns((len(row), 1), 0.0, np.inf, breach_price)
            terms: list[Term] = [(domain.by_link[row], trade[domain.slots[step]]), (-1.0, breach)]
            program.add_rows(len(row), terms, -np.inf, domain.most_mw[step, row])
        return bool(len(row))

    def within_capacities(cleared: Callable[[], bool]) -> bool:
        while cleared():
            if not sum(map(add_broken, domains, waiting)):
                return True
        return False

    def commit() -> bool:
        nonlocal choice
        found = choose(committing, next(iter(study.offer_settings.values()), OfferSettings()))
        choice = found or choice
        return found is not None

    def attempt() -> bool:
        """The relaxation finds most of the capacities that bind, so that few searches follow."""
        for block in committing:
            program.set_bounds(block.on, *block.fleet.on_range)
        return within_capacities(lambda: solve(list(blocks.values()))) and (
            not committing or within_capacities(commit)
        )

    if not coupling.solve(attempt):
        raise SolverError("HiGHS found no zonal market, though the base case is one")
    for block in committing:
        decided = with_commitment(block.model.data, block.fleet.named(program.value[block.on]))
        models[decided.id] = RegionModel(decided, public)
    schedule = coupling.schedule(program.value)
    per_hour = sum(
        models[region].cost_per_hour(program.value[block.control]).sum()
        + tie_cost_per_hour(public, schedule, region).sum()
        for region, block in blocks.items()
    )
    return Market(
        float(per_hour) * public.horizon.slot_hours,
        program.value[coupling.flow] @ export_signs(public).T,
        {r: program.value[block.control[:, block.model.columns[OUTPUT]]] for r, block in blocks.items()},
        choice.note("The market"),
    )


def _copper_plate(data: RegionData) -> RegionData:
    """Its units, stores and reserves, and the need to replace a lost unit, with no limit on a branch."""
    branches = data.grid.branches
    unlimited = np.full(len(branches.id), np.inf)
    branches = replace(branches, min_mw=-unlimited, max_mw=unlimited, emergency_mw=unlimited)
    return replace(
        data,
        grid=replace(data.grid, branches=branches),
        security=replace(data.security, branches=(), angle_change_rad=Security.angle_change_rad),
        interfaces=(),
        losses=False,
        loss_flow_mw=None,
        ac=None,
        outages=tuple(each for each in data.outages if not (each.kind == "branch" and each.limit_mw)),
        series={name: each for name, each in data.series.items() if name != "branch_rating_mw"},
    )


def _commercial(public: Interconnection) -> Interconnection:
    """Each AC tie becomes a path for contracts, with neither a limit nor a law of flow."""
    ac = {tie.id for tie in public.ties if tie.kind == "ac"}
    ends = {"id", "from_region", "from_bus", "to_region", "to_bus"}
    return public.replaced(
        ties=[tie.model_dump(include=ends) | {"kind": "dc"} if tie.id in ac else tie for tie in public.ties],
        tie_states={
            tie: TieState(out_slots=state.out_slots) if tie in ac else state
            for tie, state in public.tie_states.items()
        },
        tie_groups={name: group for name, group in public.tie_groups.items() if ac.isdisjoint(group.ties)},
        tie_contingencies=[
            each for each in public.tie_contingencies if ac.isdisjoint([each.tie, *each.shares])
        ],
        reference=None,
        contracts=None,
        ac=None,
    )
