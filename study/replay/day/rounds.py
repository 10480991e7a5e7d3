"""A day's rounds: each starts from what is in force, is booked, and tells the regions their prices."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from tieline.coordinator.rounds.result import untraded
from tieline.services.commitment.choice import decided
from tieline.services.region import Region
from tieline.shared.errors import InfeasibleError, ProofError, SolverError
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.ties.contracts import starting_from
from tieline.shared.ties.horizons import cut_schedule
from tieline.study.central import nearest_to_flows
from tieline.study.local_round import Earlier, LocalRound, solve_locally
from tieline.study.model import Study
from tieline.study.replay.day.ledger import DayLedger
from tieline.study.replay.day.state import SystemDispatch
from tieline.study.replay.records import Options

PAST_DAYS = 4  # whose prices guide an offer, as in a region's service
DAY_AHEAD, INTRADAY = "day-ahead", "intraday"

ByName = dict[str, list[float]]


class DayRounds:
    def __init__(
        self,
        agreed: Interconnection,
        options: Options,
        past_prices: Mapping[str, Sequence[Prices]],
        executor: Executor | None,
    ) -> None:
        self._horizon, self._options, self._executor = agreed.horizon, options, executor
        # A day on which the clocks changed says nothing of this one's slots, nor this one of the next.
        self._past = {
            region: [each for each in own if _slots_of(each) == agreed.horizon.slots]
            for region, own in past_prices.items()
        }
        self._prices: dict[str, Prices] = {}  # today's, each slot's from its last round
        self.ledger = DayLedger(agreed)
        self.in_force: Schedule | None = None
        self.done: dict[str, LocalRound] = {}  # by name, in order
        self.notes: list[str] = []

    @property
    def past_prices(self) -> dict[str, list[Prices]]:
        """By region, newest first."""
        today = {region: [own] for region, own in self._prices.items()}
        return {r: [*today.get(r, []), *self._past.get(r, [])][:PAST_DAYS] for r in self._past | today}

    def run(self, study: Study) -> LocalRound:
        """For the day or some of its slots. It holds once it is kept. If it fails, what stood before does."""
        public, slots = study.interconnection, self._slots(study.interconnection.horizon)
        if self.in_force:
            public = starting_from(public, cut_schedule(self.in_force, slots.start, slots.stop))
        earlier = Earlier(
            past_prices={r: [_cut(each, slots) for each in own] for r, own in self.past_prices.items()},
            warm_starts=self.done[DAY_AHEAD].warm_starts if self.done else {},
        )
        try:
            return solve_locally(
                study,
                public,
                refine=self._options.refine,
                solver=self._options.solver,
                executor=self._executor,
                count_bytes=False,
                earlier=earlier,
            )
        except (SolverError, ProofError) as error:
            if self.in_force is None:
                raise
            return LocalRound(public, untraded(public, str(error)), {}, {}, {}, 0)

    def keep(self, name: str, done: LocalRound) -> Schedule:
        """It gives what is now in force in the round's slots. Raises InfeasibleError if nothing is."""
        public, first = done.interconnection, self._slots(done.interconnection.horizon).start
        result = self.ledger.book_round(name, public, done.result)
        self.done[name] = replace(done, result=result, offers={}, operated={}, base_operated={})
        self.notes += done.notes
        if result.committed and result.schedule and not public.shape_faults(result.schedule):
            self.in_force = spliced(self.in_force, result.schedule, first)
        if self.in_force is None:
            raise InfeasibleError(f"the {name} round found no schedule: {result.reason}")
        if not result.committed and done.dispatches.keys() != set(public.region_ids):
            self.notes.append(f"the {name} round failed, so the schedule before it stood: {result.reason}")
        for region in public.region_ids:
            if not (new := result.prices_of(region)):
                continue
            if public.horizon == self._horizon:
                self._prices[region] = new
            elif old := self._prices.get(region):
                self._prices[region] = Prices(
                    **{kind: _spliced(own, getattr(new, kind), first) for kind, own in old}
                )
        return cut_schedule(self.in_force, first, first + public.horizon.slots)

    def settled(self, name: str, study: Study) -> SystemDispatch:
        """Runs and keeps a round, and operates its schedule on the same data."""
        schedule = self.keep(name, done := self.run(study))
        if done.dispatches.keys() == study.regions.keys():
            return SystemDispatch(study, schedule, done.dispatches)
        return operate(study, schedule)

    def _slots(self, part: Horizon) -> slice:
        first = int(self._horizon.slots_at(part)[0])
        return slice(first, first + part.slots)


def operate(study: Study, schedule: Schedule) -> SystemDispatch:
    """Each region delivers its part. If one cannot, the flows deviate by as little as they can.

    Only where no flows at all would do does a region give up reserve or load. Raises InfeasibleError.
    """
    public = study.interconnection
    regions = {
        name: Region(decided(data, public, study.offer_settings[name], public.part(schedule, name)), public)
        for name, data in study.regions.items()
    }
    units = {name: region.dispatch_for(public.part(schedule, name)) for name, region in regions.items()}
    if not all(units.values()):
        try:
            return SystemDispatch.of(study, nearest_to_flows(study, schedule.flow_mw))
        except InfeasibleError:
            for name, own in units.items():
                units[name] = own or regions[name].dispatch_short_for(public.part(schedule, name))
            if not all(units.values()):
                raise
    return SystemDispatch(study, schedule, {name: own for name, own in units.items() if own})


def spliced(day: Schedule | None, part: Schedule, first: int) -> Schedule:
    """With `part` from the slot `first` on."""
    if day is None:
        return part
    return Schedule(
        flow_mw=_spliced(day.flow_mw, part.flow_mw, first),
        angle_rad={r: _spliced(own, part.angle_rad.get(r, {}), first) for r, own in day.angle_rad.items()},
        voltage_pu={r: _spliced(own, part.voltage_pu.get(r, {}), first) for r, own in day.voltage_pu.items()},
        reactive_mvar=_spliced(day.reactive_mvar, part.reactive_mvar, first),
        allowance_pu=_spliced(day.allowance_pu, part.allowance_pu, first),
    )


def _spliced(day: ByName, part: ByName, first: int) -> ByName:
    return {
        name: [*old[:first], *(new := part.get(name, [])), *old[first + len(new) :]]
        for name, old in day.items()
    }


def _cut(prices: Prices, slots: slice) -> Prices:
    return Prices(**{kind: {name: values[slots] for name, values in own.items()} for kind, own in prices})


def _slots_of(prices: Prices) -> int:
    return len(next(iter(prices.export_per_mwh.values()), []))
