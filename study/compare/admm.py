"""The iterative baseline: consensus ADMM over the same regional models.

Each region minimises its cost − price · x + ½ρ‖x − z‖², where z is the schedule nearest to what all regions
last asked for, and the prices then move by ρ times the disagreement. The penalty is given to the regions'
linear programs as chords, so that each solve starts from the last one's basis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.equivalent import trade_reach_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.costs import tie_cost_per_hour
from tieline.shared.ties.coupling import Coupling
from tieline.study.model import Study
from tieline.study.traffic import wire_bytes

TOLERANCE = 1e-3  # on both residuals, as parts of a large flow and of a high price
RELAXATION = 1.3  # more than this can cycle, since the penalty is only chords
MAX_ITERATIONS = 400
CHORDS = 28  # on each side of a penalty


@dataclass(frozen=True)
class AdmmResult:
    """Until it converges, the regions' dispatches do not fit together, and `cost` means little."""

    schedule: Schedule
    cost: float  # of the regions' last dispatches, with what they disagree by valued at the prices
    iterations: int
    converged: bool
    mismatch_mw: float  # the largest gap between a region's flow on a tie and the schedule's
    bytes_sent: int


def admm(
    study: Study,
    interconnection: Interconnection,
    start: Schedule | None = None,
    prices: Mapping[str, Prices] | None = None,
    max_iterations: int = MAX_ITERATIONS,
    progress: Callable[[float], None] | None = None,
) -> AdmmResult:
    """Starts cold, from no flows and no prices, or warm, from a cleared schedule and its prices."""
    agents = [_Agent(RegionModel(data, interconnection)) for data in study.regions.values()]
    consensus: _Consensus | _LimitedConsensus = (
        _LimitedConsensus if _has_terms(interconnection) else _Consensus
    )(interconnection, agents)
    slots, edges = interconnection.horizon.slots, np.cumsum([agent.size for agent in agents])[:-1]
    target = np.hstack([a.point(start) if start else np.zeros((slots, a.size)) for a in agents])
    price = np.hstack([a.price(prices[a.id]) if prices else np.zeros((slots, a.size)) for a in agents])
    reach_mw = float(np.concatenate([[1.0], *(trade_reach_mw(agent.model) for agent in agents)]).mean())
    dearest = max(agent.model.high_price_per_mwh for agent in agents)
    stiffness, sent = 0.1 * dearest / reach_mw, 0
    for iteration in range(1, max_iterations + 1):
        parts = zip(agents, np.split(target, edges, axis=1), np.split(price, edges, axis=1), strict=True)
        asked = np.hstack([agent.respond(aim, paid, stiffness, reach_mw) for agent, aim, paid in parts])
        sent += sum(wire_bytes(str(part.round(6).tolist())) for part in (target, price, asked))
        relaxed, previous = RELAXATION * asked + (1 - RELAXATION) * target, target
        target = consensus.nearest(relaxed, price, stiffness, reach_mw)
        price = price - stiffness * (relaxed - target)
        disagreement, step = (
            float(np.sqrt(np.mean(gap**2))) if gap.size else 0.0
            for gap in (asked - target, target - previous)
        )
        if progress:
            progress(iteration / max_iterations)
        primal, dual = disagreement / reach_mw, stiffness * step / (0.3 * dearest)
        if converged := max(primal, dual) < TOLERANCE:
            break
        if iteration % 3 == 0 and max(primal, dual) > 10 * min(primal, dual):  # residual balancing
            stiffness *= 1.5 if primal > dual else 1 / 1.5
    per_hour = sum(agent.cost_per_hour() for agent in agents) + float(np.sum(price * (target - asked)))
    per_hour += sum(
        float(tie_cost_per_hour(interconnection, consensus.schedule(), a.id).sum()) for a in agents
    )
    is_flow = np.concatenate([np.arange(a.size) < len(a.model.boundary.ties) for a in agents])
    mismatch_mw = float(np.abs(asked - target)[:, is_flow].max(initial=0.0))
    return AdmmResult(
        consensus.schedule(),
        per_hour * interconnection.horizon.slot_hours,
        iteration,
        converged,
        mismatch_mw,
        sent,
    )


class _Agent:
    """One region's side. Its vectors are x · `Boundary.scale`."""

    def __init__(self, model: RegionModel) -> None:
        self.model, self.id, self.size = model, model.data.id, model.boundary.size
        self._block = DispatchBlock(LinearProgram(), model)
        self._pull = DistancePenalty(self._block.program, self._block.boundary, CHORDS)
        # An angle counts as the flow that it would drive through the region to its island's origin.
        ties, at = len(model.boundary.ties), model.topology.terminal_bus
        by_own_export = [
            model.topology.whole_network.angles_rad(-np.eye(1, len(model.topology.bus_position), bus))[0, bus]
            for bus in at
        ]
        self.weight = np.r_[
            np.ones(ties),
            np.clip(1.3 / np.abs(by_own_export * model.boundary.scale[ties:] + 1e-12), 0.02, 3.0),
        ]

    def point(self, schedule: Schedule) -> Floats:
        return self.model.boundary.point(schedule) * self.model.boundary.scale * self.weight

    def price(self, prices: Prices) -> Floats:
        return self.model.boundary.price_array(prices) / self.model.boundary.scale / self.weight

    def respond(self, target: Floats, price: Floats, stiffness: float, reach_mw: float) -> Floats:
        block = self._block
        block.program.set_cost(block.boundary, -price * self.weight)
        self._pull.aim(target / self.weight)
        self._pull.shape_quadratic(stiffness * self.weight**2, TOLERANCE * reach_mw / 2, reach_mw)
        if not solve([block], exact=False):
            raise InfeasibleError(f"region {self.id} has no dispatch")
        return block.program.value[block.boundary] * self.weight

    def cost_per_hour(self) -> float:
        return float(self.model.cost_per_hour(self._block.dispatch().control_mw).sum())


def _has_terms(interconnection: Interconnection) -> bool:
    """Whether anything binds the ties but their physics and the capacities that each region keeps itself."""
    terms = ("ramp_mw_per_hour", "loss_factor", "cost_per_mwh", "reverse_cost_per_mwh")
    return bool(
        interconnection.tie_states
        or interconnection.tie_groups
        or interconnection.tie_contingencies
        or any(getattr(tie, term) for tie in interconnection.ties for term in terms)
        or any(tie.shift_range_deg != (tie.shift_deg, tie.shift_deg) for tie in interconnection.ties)
    )


class _LimitedConsensus:
    """The nearest schedule within the ties' own limits, and at their costs, from a linear program."""

    def __init__(self, interconnection: Interconnection, agents: list[_Agent]) -> None:
        self._program, boundaries = LinearProgram(), {agent.id: agent.model.boundary for agent in agents}
        self._coupling = Coupling(self._program, interconnection, boundaries)
        points = [self._program.add_columns((interconnection.horizon.slots, agent.size)) for agent in agents]
        for boundary, point in zip(boundaries.values(), points, strict=True):
            self._coupling.join(boundary, point)
        self._points, self._weight = np.hstack(points), np.concatenate([agent.weight for agent in agents])
        self._pull = DistancePenalty(self._program, self._points, CHORDS)

    def nearest(self, points: Floats, price: Floats, stiffness: float, reach_mw: float) -> Floats:
        self._program.set_cost(self._points, price * self._weight)  # apart from the chords, so it is exact
        self._pull.aim(points / self._weight)
        self._pull.shape_quadratic(stiffness * self._weight**2, TOLERANCE * reach_mw / 2, 10 * reach_mw)
        if not self._coupling.solve(self._program.solve):
            raise InfeasibleError("no schedule keeps the limits on the ties")
        return self._program.value[self._points] * self._weight

    def schedule(self) -> Schedule:
        return self._coupling.schedule(self._program.value)


class _Consensus:
    """All regions' vectors are linear in a schedule's unknowns: DC flows, then the terminals' angles."""

    def __init__(self, interconnection: Interconnection, agents: list[_Agent]) -> None:
        self._interconnection = interconnection
        names = [tie.id for tie in interconnection.ties if tie.kind == "dc"]
        self._terminals = [
            (r, bus) for r in interconnection.region_ids for bus in interconnection.terminals_of(r)
        ]
        # The last column is the constant one.
        self._unit = dict(
            zip([*names, *self._terminals, None], np.eye(len(names) + len(self._terminals) + 1), strict=True)
        )
        self._flow = {}
        for tie in interconnection.ties:
            if tie.kind == "dc":
                self._flow[tie.id] = self._unit[tie.id]
            else:
                gap = self._unit[tie.from_region, tie.from_bus] - self._unit[tie.to_region, tie.to_bus]
                self._flow[tie.id] = tie.susceptance_mw_per_rad * (
                    gap - np.radians(tie.shift_deg) * self._unit[None]
                )
        rows = []
        for agent in agents:
            boundary = agent.model.boundary
            own = [
                sign * self._flow[tie.id]
                for sign, tie in zip(boundary.export_sign, boundary.ties, strict=True)
            ]
            own += [
                self._unit[agent.id, bus] - self._unit[agent.id, origin] for bus, origin in boundary.angles
            ]
            rows += [row * scale for row, scale in zip(own, boundary.scale * agent.weight, strict=True)]
        self._rows = np.reshape(rows, (len(rows), len(self._unit)))
        self._inverse = np.linalg.pinv(self._rows[:, :-1], rcond=1e-11)

    def nearest(self, points: Floats, price: Floats, stiffness: float, reach_mw: float) -> Floats:
        self._unknowns = np.column_stack(
            [(points - price / stiffness - self._rows[:, -1]) @ self._inverse.T, np.ones(len(points))]
        )
        return self._unknowns @ self._rows.T

    def schedule(self) -> Schedule:
        angles: dict[str, dict[str, list[float]]] = {
            region: {} for region in self._interconnection.region_ids
        }
        for region, bus in self._terminals:
            angles[region][bus] = (self._unknowns @ self._unit[region, bus]).tolist()
        return Schedule(
            flow_mw={tie: (self._unknowns @ row).tolist() for tie, row in self._flow.items()},
            angle_rad=angles,
        )
