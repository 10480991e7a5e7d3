"""What can be computed only with all regions' data in one place: the optimum, and the stand-alone schedule."""

from dataclasses import dataclass

import numpy as np

from tieline.services.model.diagnosis import explain_infeasibility
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Indices
from tieline.shared.coupling import Coupling
from tieline.shared.errors import InfeasibleError
from tieline.shared.interconnection import Interconnection
from tieline.shared.linear import LinearProgram
from tieline.shared.schedule import Schedule
from tieline.study.model import Study

MIN_EXCHANGE_PENALTY_PER_MWH = 1_000.0


@dataclass(frozen=True)
class Optimum:
    cost: float  # over the horizon
    cost_by_region: dict[str, float]
    schedule: Schedule


def central(study: Study) -> Optimum:
    """The cheapest dispatch of the whole system."""
    return _WholeSystem(study).optimum()


def stand_alone(study: Study) -> Optimum:
    """The cheapest dispatch with no net exports and idle DC ties, or as near to that as the limits allow."""
    system = _WholeSystem(study)
    for block in system.blocks.values():
        system.discourage(block.export)
    for index, tie in enumerate(study.interconnection.ties):
        if tie.kind == "dc":
            system.discourage(system.coupling.flow[:, [index]])
    return system.optimum()


def with_reference(study: Study) -> Interconnection:
    """The study's interconnection, with the stand-alone schedule as its reference unless it says otherwise."""
    interconnection = study.interconnection
    if interconnection.reference is not None or not study.wants_reference:
        return interconnection
    return interconnection.for_horizon(interconnection.horizon, stand_alone(study).schedule)


class _WholeSystem:
    def __init__(self, study: Study) -> None:
        self._study, self._program = study, LinearProgram()
        self.blocks = {
            region: DispatchBlock(self._program, RegionModel(data, study.interconnection))
            for region, data in study.regions.items()
        }
        boundaries = {region: block.model.boundary for region, block in self.blocks.items()}
        self.coupling = Coupling(self._program, study.interconnection, boundaries)
        for region, block in self.blocks.items():
            self.coupling.join(boundaries[region], block.boundary)

    def discourage(self, columns: Indices) -> None:
        """Penalises the sum of each row of `columns` for being other than zero."""
        dearest = max(block.model.dearest_per_mwh for block in self.blocks.values())
        penalty = max(MIN_EXCHANGE_PENALTY_PER_MWH, 2 * dearest)
        excess = self._program.add_columns((len(columns), 2), 0.0, np.inf, penalty)
        self._program.add_rows(len(columns), [(1.0, columns), ([-1.0, 1.0], excess)], 0.0, 0.0)

    def optimum(self) -> Optimum:
        study = self._study
        if not solve(list(self.blocks.values())):
            causes = [
                line
                for data in study.regions.values()
                for line in explain_infeasibility(data, study.interconnection)
            ]
            raise InfeasibleError("\n".join(causes or self._conflicts()))
        costs = {
            region: float(
                block.model.cost_per_hour(block.dispatch().control_mw).sum() * block.model.slot_hours
            )
            for region, block in self.blocks.items()
        }
        return Optimum(sum(costs.values()), costs, self.coupling.schedule(self._program.value))

    def _conflicts(self) -> list[str]:
        return ["no schedule exists: each region can operate with some tie flows, but no flows suit them all"]
