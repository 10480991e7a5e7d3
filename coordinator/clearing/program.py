"""All offers and the ties in one program."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from tieline.coordinator.clearing.absence import Held
from tieline.coordinator.clearing.limits import LimitRows
from tieline.coordinator.clearing.result import Band, BindingLimit, Clearing
from tieline.shared.arrays import Floats, Indices
from tieline.shared.controls.limits import TradeLimit
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.block import WORTH_NOTING, OfferBlock
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer
from tieline.shared.solvers.conic import Program, Solver
from tieline.shared.ties.contracts import contract_arrays
from tieline.shared.ties.coupling import Coupling, LooseCoupling
from tieline.shared.ties.limits import flows_mw
from tieline.shared.tolerances import TOLERANCE_MW

TIE_BREAK_PER_MWH = WORTH_NOTING / 10


@dataclass(frozen=True)
class Market:
    """What is to be cleared. A region with no offer stays at the reference or, with none, as `held` says."""

    interconnection: Interconnection
    offers: Mapping[str, Offer]
    solver: Solver = "auto"
    held: Held = field(default_factory=Held)
    leans: bool = True  # toward trades between price bands that are worth nothing at the bands' edges
    limits: Sequence[TradeLimit] = ()  # the operators' caps and orders
    base: Schedule | None = None  # whose allowances a trade keeps. With none, they are as small as can be

    def cleared(self, attempt: Callable[[float], Clearing | None]) -> Clearing:
        """`attempt` takes the MW by which the two ends of a tie may differ."""
        with suppress(SolverError):
            if clearing := attempt(0.0):
                return clearing
        # Offers that touch in only one point leave a solver no interior, and rounding may part them.
        if clearing := attempt(TOLERANCE_MW / 2):
            return clearing
        raise InfeasibleError(self._conflicts())

    def hold(self, program: Program, coupling: Coupling) -> None:
        for column, tie in enumerate(self.interconnection.ties):
            if (flow_mw := self.held.flow_mw.get(tie.id)) is not None:
                program.add_rows(len(flow_mw), [(1.0, coupling.flow[:, [column]])], flow_mw, flow_mw)

    def _conflicts(self) -> str:
        program, interconnection = program_for(self.offers.values(), self.solver), self.interconnection
        blocks = [offer_block(program, o, interconnection, priced=False) for o in self.offers.values()]
        ends = [(block.boundary, block.point) for block in blocks]
        loose = LooseCoupling(program, interconnection, ends, 1.0)
        self.hold(program, loose.coupling)
        if not loose.coupling.solve(lambda: solve_within(program, blocks)):
            return "no common schedule exists: an offer contains no schedule at all"
        return f"no common schedule exists: the offers conflict on {loose.conflicts(program.value)}"


class ClearingProgram:
    def __init__(self, market: Market, play_mw: float, priced: bool = True) -> None:
        self._market, interconnection = market, market.interconnection
        self.program = program = program_for(market.offers.values(), market.solver)
        self._blocks = {
            region: offer_block(program, offer, interconnection, priced)
            for region, offer in market.offers.items()
        }
        for block in self._blocks.values() if priced and not market.leans else ():
            block.stop_leaning()
        boundaries = {region: block.boundary for region, block in self._blocks.items()}
        self.coupling = Coupling(program, interconnection, boundaries)
        if market.base:
            self.coupling.voltages.keep_allowances(market.base)
        self._price_rows = {
            region: self.coupling.join(block.boundary, self._joined(region, block), block.anchor, play_mw)
            for region, block in self._blocks.items()
        }
        market.hold(program, self.coupling)
        self._limit_rows = LimitRows(program, self.coupling.flow, market.limits, play_mw)
        self._discourage_idle_flows()

    def _joined(self, region: str, block: OfferBlock) -> Indices:
        """The columns that the ties meet."""
        return block.change

    def _discourage_idle_flows(self) -> None:
        """Of equally cheap schedules the nearest to the agreed wins, or a DC tie may swing for nothing."""
        public, flow = self._market.interconnection, self.coupling.flow
        usual_mw = (
            flows_mw(public.reference, public.ties, public.horizon.slots)
            if public.reference
            else contract_arrays(public).dc_flow_mw
        ).ravel()
        away = self.program.add_columns((flow.size, 2), 0.0, np.inf, TIE_BREAK_PER_MWH)
        self.program.add_rows(
            flow.size, [(1.0, flow.reshape(-1, 1)), ([-1.0, 1.0], away)], usual_mw, usual_mw
        )

    def solve(self) -> bool:
        return self.coupling.solve(lambda: solve_within(self.program, list(self._blocks.values())))

    def clearing(self) -> Clearing:
        """Of the last solution."""
        program, interconnection, blocks = self.program, self._market.interconnection, self._blocks
        schedule = self.coupling.schedule(program.value)
        if faults := interconnection.physics_faults(schedule):
            raise SolverError(f"the solver's schedule is too inexact: {faults[0]}")
        schedule = self._known_part(schedule)
        hours = interconnection.horizon.slot_hours
        return Clearing(
            schedule=schedule,
            prices={
                region: block.boundary.prices(
                    program.dual[self._price_rows[region]] * block.boundary.scale + 0.0
                )
                for region, block in blocks.items()
            },
            binding=self.binding(),
            bands=self._bands(schedule),
            promised_cost_change={
                region: float(block.cost_per_hour().sum() * hours) for region, block in blocks.items()
            },
            offered_cost={
                region: (block.cost_per_hour() * hours).tolist() for region, block in blocks.items()
            },
            islands={region: offer.islands for region, offer in self._market.offers.items()},
            at_edges=not self._market.leans,
            inexact_slots=(np.flatnonzero(program.inexact(self.coupling.flow).any(axis=1)) + 1).tolist(),
        )

    def _known_part(self, schedule: Schedule) -> Schedule:
        if not (unknown := self._market.held.unknown_ties):
            return schedule
        regions = [region for region in schedule.angle_rad if region in self._blocks]
        return schedule.only((tie for tie in schedule.flow_mw if tie not in unknown), regions)

    def binding(self) -> list[BindingLimit]:
        groups = self._market.interconnection.tie_groups
        of_ties = [
            BindingLimit(kind="group" if owner in groups else "tie", owner=owner, limit=limit, slots=slots)
            for owner, limit, slots in self.coupling.binding(WORTH_NOTING)
        ]
        of_ties += self._limit_rows.binding()
        return of_ties + [
            BindingLimit(kind="offer", owner=region, limit=name, slots=[slot + 1 for slot in slots])
            for region, block in self._blocks.items()
            for name, slots in block.binding().items()
        ]

    def _bands(self, schedule: Schedule) -> dict[str, Band]:
        offered: dict[str, list[Floats]] = {tie: [] for tie in schedule.flow_mw}
        for block in self._blocks.values():
            band_mw = block.flow_band_mw()
            for column, tie in enumerate(block.boundary.ties):
                offered[tie.id].append(band_mw[:, :, column])
        return {tie: _band(np.array(schedule.flow_mw[tie]), ends) for tie, ends in offered.items()}


def _band(flow_mw: Floats, ends: list[Floats]) -> Band:
    low, high = (np.max(ends, axis=0)[0], np.min(ends, axis=0)[1]) if len(ends) == 2 else (flow_mw, flow_mw)
    # A side with no limit at all is shown at the schedule's own extreme.
    low, high = (
        np.where(np.isfinite(low), low, flow_mw.min()),
        np.where(np.isfinite(high), high, flow_mw.max()),
    )
    return Band(min_mw=np.minimum(low, flow_mw).tolist(), max_mw=np.maximum(high, flow_mw).tolist())
