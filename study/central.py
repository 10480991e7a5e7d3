"""What takes all regions' data in one place: the optimum, and the stand-alone schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.choice import decided
from tieline.services.commitment.fleet import Commitment, is_open, with_commitment
from tieline.services.commitment.program import CommitmentBlock
from tieline.services.commitment.search import Choice, choose
from tieline.services.model.ac.linearised import for_schedule
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.diagnosis import explain_infeasibility
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.dispatcher import Operated, Operation
from tieline.services.model.included_losses import has_losses, with_losses
from tieline.services.model.outcome import unit_dispatch
from tieline.services.model.region_model import RegionModel
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Indices
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.contracts import contract_arrays, implied_contracts
from tieline.shared.ties.costs import tie_cost_per_hour
from tieline.shared.ties.coupling import Coupling, LooseCoupling
from tieline.shared.ties.limits import export_signs
from tieline.shared.wording import missed_tie
from tieline.study.model import Study

MIN_EXCHANGE_PENALTY_PER_MWH = 1_000.0
FLOW_TOLERANCE_MW = 0.01
MARGINAL_LOSS = 0.1  # of a MW: as much as losses may weigh against the merit order


@dataclass(frozen=True)
class Optimum:
    cost: float  # over the horizon
    cost_by_region: dict[str, float]  # each with half of what its ties cost
    schedule: Schedule
    commitment: dict[str, Commitment] = field(default_factory=dict)  # by region, of the units that were open
    gap: float = 0.0  # proven: no commitment is cheaper by more than this share of the cost
    note: str | None = None  # if the search for that was cut short
    units: dict[str, UnitDispatch] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    operated: dict[str, Operated] = field(default_factory=dict, compare=False, repr=False, kw_only=True)


def central(study: Study) -> Optimum:
    """The cheapest dispatch of the whole system."""
    return WholeSystem(study).optimum()


def stand_alone(study: Study) -> Optimum:
    """The cheapest dispatch with no net exports and idle DC ties, or as near to that as the limits allow."""
    return WholeSystem(study).without_trade().optimum()


def counting_losses(study: Study) -> Study:
    """With what its round starts from, and the losses that the round counts, if any.

    The optima of this module are lossless for any other study.
    """
    if not _has_losses(study):
        return study
    return _with_losses(replace(study, interconnection=with_reference(study)))


def central_with_losses(study: Study) -> Optimum:
    """Even of a study that has them off."""
    regions = {id: replace(data, losses=True) for id, data in study.regions.items()}
    return central(counting_losses(replace(study, regions=regions)))


def _has_losses(study: Study) -> bool:
    return any(has_losses(data, study.interconnection) for data in study.regions.values())


def _with_losses(study: Study) -> Study:
    """An open commitment stays open. The load includes the losses of the one that its region would choose."""
    regions = {}
    for id, alone in committed_alone(study).regions.items():
        own = with_losses(alone, study.interconnection)
        regions[id] = replace(study.regions[id], load_mw=own.load_mw, loss_flow_mw=own.loss_flow_mw)
    return replace(study, regions=regions)


def _stand_alone_reference(study: Study) -> Schedule:
    """It minds the losses, or a round would claim as its saving what needs no trade.

    A load that includes losses includes those of this very schedule, which must then balance without any.
    """
    if not _has_losses(study):
        return stand_alone(study).schedule
    lossy = stand_alone(_with_losses(study))
    if not all(data.load_includes_losses for data in study.regions.values()):
        return lossy.schedule
    system = WholeSystem(study.lossless()).without_trade()
    for region, block in system.blocks.items():
        outputs = block.model.columns[OUTPUT]
        pull = DistancePenalty(system.program, block.control[:, outputs])
        pull.aim(lossy.operated[region].operation.dispatch.control_mw[:, outputs])
        pull.shape(np.inf, MARGINAL_LOSS * block.model.high_price_per_mwh)
    return system.optimum().schedule


def keeping_contracts(study: Study) -> Optimum:
    """The cheapest dispatch with the contracts' net exports and DC flows, or as near as the limits allow."""
    system, public = WholeSystem(study), study.interconnection
    wanted, flow = contract_arrays(public), system.coupling.flow
    for signs, mw in zip(export_signs(public), wanted.net_export_mw.T, strict=True):
        system.discourage(flow, signs, mw)
    for index, tie in enumerate(public.ties):
        if tie.kind == "dc":
            system.discourage(flow[:, [index]], wanted_mw=wanted.dc_flow_mw[:, index])
    return system.optimum()


def nearest_to_flows(study: Study, flow_mw: Mapping[str, ArrayLike]) -> Optimum:
    """The cheapest dispatch of the whole system among those that miss these tie flows by the fewest MW."""
    system, ties = WholeSystem(study), study.interconnection.ties
    wanted_mw = np.reshape([flow_mw[tie.id] for tie in ties], system.coupling.flow.T.shape).T
    pull = DistancePenalty(system.program, system.coupling.flow)
    pull.aim(wanted_mw)
    pull.shape(np.inf, 100 * system.penalty_per_mwh)
    return system.optimum()


def with_flows(study: Study, flow_mw: Mapping[str, ArrayLike]) -> Optimum:
    """The cheapest dispatch of the whole system that gives these tie flows, to within 0.01 MW."""
    optimum = nearest_to_flows(study, flow_mw)
    missed = [
        missed_tie(tie, miss_mw, FLOW_TOLERANCE_MW)
        for tie, mw in optimum.schedule.flow_mw.items()
        if (miss_mw := np.abs(np.subtract(mw, flow_mw[tie]))).max() > FLOW_TOLERANCE_MW
    ]
    if missed:
        raise InfeasibleError(
            f"no dispatch gives these tie flows; the nearest misses {'; '.join(missed[:10])}"
        )
    return optimum


def committed_alone(study: Study, interconnection: Interconnection | None = None) -> Study:
    """With each open commitment as its region would choose it for the reference or the contracts."""
    public, settings = interconnection or study.interconnection, study.offer_settings
    return replace(
        study, regions={r: decided(data, public, settings.get(r)) for r, data in study.regions.items()}
    )


def with_reference(study: Study) -> Interconnection:
    """The study's interconnection, with the stand-alone reference unless it has contracts or wants none.

    Reference flows that no dispatch gives are read as the contracts that they imply.
    """
    interconnection = study.interconnection
    if interconnection.reference or interconnection.contracts or not study.wants_reference:
        return interconnection
    if study.reference_flow_mw is None:
        try:
            return interconnection.replaced(reference=_stand_alone_reference(committed_alone(study)))
        except InfeasibleError:  # some region is in trouble, and the round says what help it gets
            return interconnection.replaced(contracts=Contracts())
    try:
        return interconnection.replaced(reference=with_flows(study, study.reference_flow_mw).schedule)
    except InfeasibleError:
        flows = Schedule(
            flow_mw={tie: mw.tolist() for tie, mw in study.reference_flow_mw.items()}, angle_rad={}
        )
        return interconnection.replaced(contracts=implied_contracts(interconnection, flows))


class WholeSystem:
    def __init__(self, study: Study) -> None:
        if study.interconnection.ac:  # that model is linearised for one commitment
            study = committed_alone(study)
        self._study, self.program = study, LinearProgram()
        form = CommitmentBlock if any(map(is_open, study.regions.values())) else DispatchBlock
        self._choice = Choice()
        self.blocks = {
            region: form(
                self.program, RegionModel(for_schedule(data, study.interconnection), study.interconnection)
            )
            for region, data in study.regions.items()
        }
        boundaries = {region: block.model.boundary for region, block in self.blocks.items()}
        self.coupling = Coupling(self.program, study.interconnection, boundaries)
        for region, block in self.blocks.items():
            self.coupling.join(boundaries[region], block.boundary)
        dearest = max(block.model.dearest_per_mwh for block in self.blocks.values())
        self.penalty_per_mwh = max(MIN_EXCHANGE_PENALTY_PER_MWH, 2 * dearest)

    def discourage(self, columns: Indices, weights: ArrayLike = 1.0, wanted_mw: ArrayLike = 0.0) -> None:
        """Penalises the weighted sum of each row of `columns` for being other than wanted."""
        excess = self.program.add_columns((len(columns), 2), 0.0, np.inf, self.penalty_per_mwh)
        self.program.add_rows(len(columns), [(weights, columns), ([-1.0, 1.0], excess)], wanted_mw, wanted_mw)

    def without_trade(self) -> "WholeSystem":
        for block in self.blocks.values():
            self.discourage(block.export)
        for index, tie in enumerate(self._study.interconnection.ties):
            if tie.kind == "dc":
                self.discourage(self.coupling.flow[:, [index]])
        return self

    def optimum(self) -> Optimum:
        study = self._study
        if not self.coupling.solve(self._solve):
            causes = [
                line
                for data in study.regions.values()
                for line in explain_infeasibility(data, study.interconnection)
            ]
            raise InfeasibleError("\n".join(causes or self._conflicts()))
        schedule, costs, operated = self.coupling.schedule(self.program.value), {}, {}
        on: dict[str, Commitment] = {}
        for region, block in self.blocks.items():
            block.model.require_bounded(control_mw := block.dispatch().control_mw)
            model = block.model
            if isinstance(block, CommitmentBlock) and block.fleet.names:
                on[region] = block.fleet.named(self.program.value[block.on])
                model = RegionModel(with_commitment(model.data, on[region]), study.interconnection)
            own = model.cost_per_hour(control_mw)
            ties = tie_cost_per_hour(study.interconnection, schedule, region)
            costs[region] = float((own.sum() + ties.sum()) * block.model.slot_hours)
            point = model.boundary_point(control_mw)
            operated[region] = Operated(model, Operation(block.dispatch(), point, own))
        units = {region: unit_dispatch(*each) for region, each in operated.items()}
        return Optimum(
            sum(costs.values()),
            costs,
            schedule,
            on,
            self._choice.gap,
            self._choice.note("The solver"),
            units=units,
            operated=operated,
        )

    def _solve(self) -> bool:
        """A search for a commitment has the settings of the first region."""
        if not (blocks := [block for block in self.blocks.values() if isinstance(block, CommitmentBlock)]):
            return solve(list(self.blocks.values()))
        for block in blocks:
            block.losses.estimate()
        choice = choose(blocks, next(iter(self._study.offer_settings.values()), OfferSettings()))
        self._choice = choice or Choice()
        return choice is not None

    def _conflicts(self) -> list[str]:
        """Each region can operate, so this lets the ties' ends disagree and reports where they must."""
        program, interconnection = LinearProgram(), self._study.interconnection
        blocks = [DispatchBlock(program, block.model) for block in self.blocks.values()]
        ends = [(block.model.boundary, block.boundary) for block in blocks]
        loose = LooseCoupling(program, interconnection, ends, 100 * self.penalty_per_mwh)
        where = loose.conflicts(program.value) if solve(blocks, exact=False) else "their own limits"
        return [f"no schedule exists: the regions' needs conflict on {where}"]
