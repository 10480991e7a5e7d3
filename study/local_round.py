"""One round on this machine, with the same messages as between services."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from tieline.coordinator.ledger.costs import total_cost
from tieline.coordinator.ledger.payments import base_schedule
from tieline.coordinator.rounds.answers import NoAnswer
from tieline.coordinator.rounds.exchange import InForce, run_round
from tieline.coordinator.rounds.result import Exchange, RoundResult
from tieline.coordinator.rounds.withdrawal import after, without_withdrawn
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.fleet import is_open
from tieline.services.commitment.region import CommittingRegion
from tieline.services.model.dispatcher import Operated
from tieline.services.model.warm_start import WarmStart
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.ledger.benefit import Benefit
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Guidance, Prices, Schedule
from tieline.shared.offers.programs import check_solver_for
from tieline.shared.offers.registry import Offer, parse_offer
from tieline.shared.solvers.conic import Solver
from tieline.study.benefit import benefits
from tieline.study.model import Study
from tieline.study.traffic import wire_bytes

SMALL_BUSES, SMALL_REGIONS_AT_A_TIME = 100, 4

Progress = Callable[[str, float], None]  # a region, and the part of its offer that is built


@dataclass(frozen=True)
class LocalRound:
    interconnection: Interconnection
    result: RoundResult
    offers: dict[str, Offer]  # those behind `result.clearing`
    dispatches: dict[str, UnitDispatch]  # of `result.schedule`
    aggregate_seconds: dict[str, float]  # by region, over all exchanges
    bytes_sent: int  # compressed, both ways
    benefits: dict[str, Benefit] = field(default_factory=dict)  # of the regions that `result` commits
    true_saving: float | None = None  # over the base, at the costs that price bands hide from `result`
    warm_starts: dict[str, WarmStart | None] = field(default_factory=dict, compare=False, repr=False)
    # By region, in full: its dispatch for the schedule, and for the base.
    operated: dict[str, Operated] = field(default_factory=dict, compare=False, repr=False, kw_only=True)
    base_operated: dict[str, Operated] = field(default_factory=dict, compare=False, repr=False, kw_only=True)

    @property
    def notes(self) -> list[str]:
        """Of each search for a commitment that was cut short."""
        return [note for dispatch in self.dispatches.values() for note in dispatch.searches]


@dataclass(frozen=True)
class Earlier:
    """What earlier rounds have left to this one."""

    in_force: Schedule | None = None  # for this very horizon
    past_prices: Mapping[str, Sequence[Prices]] = field(default_factory=dict)  # by region, newest first
    warm_starts: Mapping[str, WarmStart | None] = field(default_factory=dict)


def solve_locally(
    study: Study,
    interconnection: Interconnection,
    settings: Mapping[str, OfferSettings] | None = None,
    *,
    refine: int = 0,
    solver: Solver = "auto",
    executor: Executor | None = None,
    progress: Progress | None = None,
    count_bytes: bool = True,
    earlier: Earlier | None = None,
) -> LocalRound:
    """`interconnection` is the study's, with its reference or its contracts.

    `settings` replaces the study's own. Without `count_bytes`, no message is compressed, and none counts.
    """
    settings = settings or study.offer_settings
    check_solver_for((each.template for each in settings.values()), solver)

    def run(public: Interconnection, left: Earlier | None) -> LocalRound:
        regions = _LocalRegions(study, public, settings, executor, progress, left)
        regions.counts_bytes = count_bytes
        return regions.run(refine, solver)

    first = run(interconnection, earlier)
    if not (found := first.result.withdrawal):
        return first
    second = run(
        without_withdrawn(interconnection, found.contracts), earlier and replace(earlier, in_force=None)
    )
    if not second.result.committed:
        return first
    return replace(
        second, result=after(found, second.result), bytes_sent=first.bytes_sent + second.bytes_sent
    )


def clear_locally(
    study: Study, interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver = "auto"
) -> LocalRound:
    """A round whose offers were built beforehand. A region with none is absent."""
    return _GivenOffers(study, interconnection, offers).run(0, solver)


def with_template(study: Study, template: str | None = None, **changes: object) -> dict[str, OfferSettings]:
    """The study's settings for each region, with those changes that are not None."""
    given = {key: value for key, value in {"template": template, **changes}.items() if value is not None}
    return {
        region: validated(settings.model_dump(exclude_unset=True) | given, OfferSettings, "options")
        for region, settings in study.offer_settings.items()
    }


class _LocalRegions:
    """Each region is handed its own data and the interconnection, and nothing else."""

    def __init__(
        self,
        study: Study,
        interconnection: Interconnection,
        settings: Mapping[str, OfferSettings],
        executor: Executor | None,
        progress: Progress | None,
        earlier: Earlier | None = None,
    ) -> None:
        self._earlier = earlier = earlier or Earlier()

        def region(name: str) -> CommittingRegion:
            own = settings.get(name) or study.offer_settings.get(name)
            return CommittingRegion(study.regions[name], interconnection, own, earlier.warm_starts.get(name))

        side_by_side = executor and any(map(is_open, study.regions.values()))  # each search takes one core
        with ThreadPoolExecutor(SMALL_REGIONS_AT_A_TIME) as threads:
            regions = (threads.map if side_by_side else map)(region, study.regions)
            self.by_id = dict(zip(study.regions, regions, strict=True))
        self._settings, self._executor, self._progress = settings, executor, progress
        self._are_small = all(len(data.grid.buses.id) <= SMALL_BUSES for data in study.regions.values())
        self.latest: dict[str, Offer] = {}
        self.adopted: dict[str, Offer] = {}
        self.seconds = dict.fromkeys(self.by_id, 0.0)
        self.bytes_sent, self.counts_bytes = 0, True
        self._interconnection = interconnection

    def run(self, refine: int, solver: Solver) -> LocalRound:
        public = self._interconnection
        in_force = InForce(self._earlier.in_force) if self._earlier.in_force else None
        result = run_round(
            public,
            self,
            refine=refine,
            solver=solver,
            on_exchange=self.note,
            in_force=in_force,
            executor=self._executor,
        )
        flow_mw, dispatches = result.schedule.flow_mw if result.schedule else {}, {}
        for name in self.by_id:
            is_known = all(tie.id in flow_mw for tie in public.ties_of(name))
            if result.schedule and is_known:
                dispatches[name] = self._dispatch(
                    name, public.part(result.schedule, name), name in result.recommitted
                )
        delivered = {name: dispatch for name, dispatch in dispatches.items() if dispatch}
        own = benefits(public, result, self._dispatch)
        return LocalRound(
            public,
            result,
            self.adopted or self.latest,
            delivered,
            self.seconds,
            self.bytes_sent,
            own,
            self._true_saving(result),
            {name: region.warm_start for name, region in self.by_id.items()},
            operated=self._operated(result.schedule, result.recommitted),
            base_operated=self._operated(base_schedule(public, result), result.recommitted_in_base),
        )

    def _operated(self, schedule: Schedule | None, recommitted: list[str]) -> dict[str, Operated]:
        public, found = self._interconnection, {}
        for name, region in self.by_id.items():
            if schedule and all(tie.id in schedule.flow_mw for tie in public.ties_of(name)):
                found[name] = region.deliver(
                    public.part(schedule, name), 0.0, None, name in recommitted
                ).operated
        return {name: each for name, each in found.items() if each}

    def _true_saving(self, result: RoundResult) -> float | None:
        public = self._interconnection
        base = base_schedule(public, result)
        if result.status != "traded" or not (base and result.schedule):
            return result.confirmed_saving

        def cost(schedule: Schedule, recommitted: list[str]) -> float:
            own = {r: self._dispatch(r, public.part(schedule, r), r in recommitted) for r in result.committed}
            return total_cost(public, schedule, {name: each.cost for name, each in own.items() if each})

        return cost(base, result.recommitted_in_base) - cost(result.schedule, result.recommitted)

    def offers(self) -> Mapping[str, Offer | NoAnswer]:
        return self._offers(dict.fromkeys(self.by_id))

    def _offers(self, guidance: Mapping[str, Guidance | None]) -> dict[str, Offer]:
        """A small region has too few tasks to keep the workers busy, so several such are built at a time."""
        if self._executor is None or not self._are_small:
            return {name: self._offer(name, own) for name, own in guidance.items()}
        with threadpool_limits(1), ThreadPoolExecutor(SMALL_REGIONS_AT_A_TIME) as threads:
            built = threads.map(self._build, guidance, guidance.values())
            return {name: self._receive(name, text) for name, text in zip(guidance, built, strict=True)}

    def refine(self, guidance: Mapping[str, Guidance]) -> dict[str, Offer]:
        self._count(*guidance.values())
        return self._offers(guidance)

    def confirm(
        self, exchange: int, parts: Mapping[str, Schedule], bases: Mapping[str, Schedule]
    ) -> dict[str, Confirmation]:
        answers = {
            name: self.by_id[name]
            .deliver(part, offer.price_band, bases.get(name), offer.lump_cost is not None)
            .confirmation
            for name, part in parts.items()
            for offer in [self.latest[name]]
        }
        self._count(*parts.values(), *bases.values(), *answers.values())
        return answers

    def note(self, exchange: Exchange) -> None:
        if exchange.adopted:
            self.adopted = dict(self.latest)

    def _dispatch(self, name: str, part: Schedule, recommitted: bool) -> UnitDispatch | None:
        """The very one with which the region confirmed that part, if it did."""
        return self.by_id[name].deliver(part, price_band=0.0, recommitted=recommitted).dispatch

    def _offer(self, name: str, guidance: Guidance | None) -> Offer:
        return self._receive(name, self._build(name, guidance))

    def _build(self, name: str, guidance: Guidance | None) -> str:
        started, progress = time.perf_counter(), self._progress and partial(self._progress, name)
        if progress:
            progress(0.0)
        past_prices = self._earlier.past_prices.get(name, ())
        text = (
            self.by_id[name]
            .build_offer(self._settings[name], guidance, progress, self._executor, past_prices)
            .model_dump_json()
        )
        self.seconds[name] += time.perf_counter() - started
        return text

    def _receive(self, name: str, text: str) -> Offer:
        self.bytes_sent += wire_bytes(text) if self.counts_bytes else 0
        self.latest[name] = parse_offer(text)
        return self.latest[name]

    def _count(self, *messages: BaseModel) -> None:
        if self.counts_bytes:
            self.bytes_sent += sum(wire_bytes(message.model_dump_json()) for message in messages)


class _GivenOffers(_LocalRegions):
    def __init__(self, study: Study, interconnection: Interconnection, offers: Mapping[str, Offer]) -> None:
        if second := [name for name, offer in offers.items() if offer.lump_cost is not None]:
            raise InputError(
                f"the offer of region {name} is for the commitment of an earlier round's second exchange,"
                " and cannot be cleared by itself: build its first offer"
                for name in second
            )
        super().__init__(study, interconnection, {}, None, None)
        # No second exchange can follow, so each region runs the units that it would run alone.
        self.latest = {name: offer.model_copy(update={"outlook": None}) for name, offer in offers.items()}
        self.seconds = {}

    def offers(self) -> Mapping[str, Offer | NoAnswer]:
        return {name: self.latest.get(name, NoAnswer("no offer was given")) for name in self.by_id}
