"""The course of a round, whatever carries its messages: gather, clear, confirm, refine, settle."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from tieline.coordinator.clearing.absence import Held, held_by_absence
from tieline.coordinator.clearing.aim import clear_aim
from tieline.coordinator.clearing.base import clear_base
from tieline.coordinator.clearing.bound import least_cost_change
from tieline.coordinator.clearing.clear import clear_market
from tieline.coordinator.clearing.program import Market
from tieline.coordinator.clearing.result import Clearing
from tieline.coordinator.ledger.costs import confirmed_cost, total_cost
from tieline.coordinator.ledger.offered import with_standing_costs
from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.rounds import commitment, emergency, standing
from tieline.coordinator.rounds.answers import NoAnswer, Regions, as_confirmation, refusals
from tieline.coordinator.rounds.restraints import Restraints, breaking, reachable
from tieline.coordinator.rounds.result import Base, Exchange, RoundResult, Status, Withdrawal
from tieline.coordinator.rounds.standing import InForce as InForce
from tieline.coordinator.rounds.verdict import base_name
from tieline.coordinator.rounds.withdrawal import withdrawal
from tieline.shared.arrays import Mask
from tieline.shared.controls.limits import TradeLimit
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.executor import Tasks
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Guidance, Schedule
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.registry import Offer
from tieline.shared.solvers.conic import Solver
from tieline.shared.solvers.parts import THREAD_SAFE_SOLVERS
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW

LEAST_SAVING = 0.01  # a cent: less cannot be settled


def run_round(
    interconnection: Interconnection,
    regions: Regions,
    *,
    refine: int = 0,
    solver: Solver = "auto",
    on_exchange: Callable[[Exchange], None] = lambda _: None,
    in_force: InForce | None = None,
    executor: Executor | None = None,
    restraints: Restraints | None = None,
) -> RoundResult:
    """One exchange, another if units are to be committed, and `refine` more.

    The schedule returned is the best that every region confirmed.
    An `executor` clears the base while this process clears the schedule, which takes longer.
    A thread gains less, in Python.
    """
    state = _Round(interconnection, regions, solver, in_force, executor)
    state.restraints = restraints or Restraints()
    state.first_offers = state.take(regions.offers(), interconnection.region_ids)
    is_emergency = bool(emergency.short_slots(state.offers))
    if state.has_outlooks and is_emergency:  # the base gives the help, so units must be started before it
        with suppress(InfeasibleError, SolverError):
            state.ask_for_commitments()
    on_exchange(state.exchange(1))
    if state.has_outlooks and state.start and not is_emergency:  # that exchange is now the fallback
        on_exchange(state.exchange(2, state.ask_for_commitments))
        if not state.exchanges[-1].adopted:  # the regions' latest offers do not hold the best schedule
            refine = 0
    for _ in range(refine):
        if not state.ask_for_better_offers(len(state.exchanges)):
            break
        on_exchange(state.exchange(len(state.exchanges) + 1))
    result = state.priced_result()
    return result.model_copy(update={"settlement": settle(interconnection, result)})


@dataclass(frozen=True)
class _Start:
    """What a round is measured against. Costs here and below count from the regions' own baselines."""

    schedule: Schedule
    base: Base | None  # None: the reference
    cost: float  # as confirmed, so a promised saving errs only as the offers do at the schedule


@dataclass(frozen=True)
class _Trial:
    clearing: Clearing
    confirmations: dict[str, Confirmation]
    promised_cost: float
    cost: float


class _RegionsLeft(Exception):
    """Some fell silent, so the exchange starts again without them."""


@dataclass
class _Round:
    interconnection: Interconnection
    regions: Regions
    solver: Solver
    in_force: InForce | None
    executor: Executor | None
    offers: dict[str, Offer] = field(default_factory=dict)
    first_offers: dict[str, Offer] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    held: Held = field(default_factory=Held)
    stale: list[str] = field(default_factory=list)
    withdrawal: Withdrawal | None = None
    restraints: Restraints = field(default_factory=Restraints)
    limits: list[TradeLimit] = field(default_factory=list)  # its own, as far as the offers can keep them
    broken: list[tuple[TradeLimit, Mask]] = field(default_factory=list)  # by what stands, each in some slots
    exchanges: list[Exchange] = field(default_factory=list)
    start: _Start | None = None
    best: _Trial | None = None
    last: _Trial | None = None
    beside_base: Future[Clearing] | None = None  # the exchange's own clearing, if it is done already
    least_cost: float | None = None
    clear_seconds: float = 0.0
    expected: dict[str, commitment.Expected] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.standing = standing.standing_schedule(self.interconnection, self.in_force)

    def take(self, answers: Mapping[str, Offer | NoAnswer], asked: list[str]) -> dict[str, Offer]:
        """Keeps the sound offers. A region with none, now or earlier, is absent."""
        sound = {}
        for region in asked:
            answer = answers[region]
            if isinstance(answer, NoAnswer):
                reason = answer.reason
            elif faults := offer_faults(answer, self.interconnection, region):
                reason = f"bad offer: {'; '.join(faults)}"
            else:
                sound[region] = answer
                continue
            if region not in self.offers:
                self.absent[region] = reason
        self.offers |= sound
        return sound

    def ask_for_better_offers(self, exchange: int) -> bool:
        if self.last is None or self.start is None:
            return False
        schedule, prices = (
            (self.best.clearing if self.best else self.start).schedule,
            self.last.clearing.prices,
        )
        guidance = {
            region: Guidance(
                exchange=exchange,
                schedule=self.interconnection.part(schedule, region),
                prices=prices[region],
                recommitted=self.offers[region].lump_cost is not None,
            )
            for region in self.offers
        }
        refined = self.take(self.regions.refine(guidance), list(guidance))
        if not self.absent and refined.keys() == self.offers.keys():
            bound = least_cost_change(self.interconnection, refined, prices)
            self.least_cost = max((b for b in (bound, self.least_cost) if b is not None), default=None)
        return bool(refined)

    @property
    def has_outlooks(self) -> bool:
        return any(offer.outlook for offer in self.offers.values())

    def ask_for_commitments(self) -> None:
        public, first, for_help = self.interconnection, self.first_offers, self.start is None
        self._leave_out_the_stopped()
        with self._clearing() as market:
            aim = clear_aim(market)
        guidance = commitment.guidance_for(public, aim, for_help)
        if not (second := self.take(self.regions.refine(guidance), list(guidance))):
            raise InfeasibleError("no region made an offer for another commitment")
        for region, offer in second.items():
            self.expected[region] = (
                commitment.UNCAPPED
                if for_help
                else commitment.expected_lump(public, aim, first[region], offer)
            )

    def exchange(self, number: int, prepare: Callable[[], None] = lambda: None) -> Exchange:
        trial, refused = None, ""
        try:
            prepare()
            trial = self.last = self._trial(number)
            refused = refusals(trial.confirmations)
            note = refused or self._why_not_better(trial) or self._why_not_paid(trial)
        except (InfeasibleError, SolverError) as error:
            note = str(error)
        if not note:
            self.best = trial
        start = self.start
        self.exchanges.append(
            Exchange(
                number=number,
                promised_saving=start.cost - trial.promised_cost if start and trial else None,
                confirmed_saving=start.cost - trial.cost if start and trial and not refused else None,
                adopted=not note,
                saving=start.cost - (self.best or start).cost if start else 0.0 if self.standing else None,
                gap_bound=self._gap_bound(),
                note=note,
            )
        )
        return self.exchanges[-1]

    def _trial(self, number: int) -> _Trial:
        self.beside_base = None
        try:
            self.start = self.start or self._find_start(number)
            with self._clearing() as market:
                clearing = self.beside_base.result() if self.beside_base else self._trade(market)
            trial = self._confirmed(number, clearing)
            if self._price_bands() and trial.cost >= self.start.cost + LEAST_SAVING:
                # Leaning made trades that the bands' edges cannot show to pay.
                with self._clearing() as market:
                    clearing = self._trade(replace(market, leans=False))
                trial = self._confirmed(number, clearing)
        except _RegionsLeft:
            self.start = None
            return self._trial(number)
        return trial

    def _trade(self, market: Market) -> Clearing:
        market = replace(market, base=self.start.schedule if self.start else None)
        if (base := self.start and self.start.base) and base.short_slots:
            return emergency.clear_beside_help(market, base)
        return clear_market(market)

    def _price_bands(self) -> dict[str, float]:
        return {region: offer.price_band for region, offer in self.offers.items() if offer.price_band}

    def _confirmed(self, number: int, clearing: Clearing) -> _Trial:
        public, answers = self.interconnection, self._confirm(number, clearing.schedule)
        clearing = emergency.promised_in_money(clearing, answers, emergency.short_slots(self.offers))
        clearing = commitment.with_lump_costs(clearing, self.offers, self.expected)
        promised = total_cost(public, clearing.schedule, clearing.promised_cost_change)
        return _Trial(clearing, answers, promised, confirmed_cost(public, clearing.schedule, answers))

    def _find_start(self, number: int) -> _Start:
        """What stands, if every region can deliver it. Otherwise the base of the contracts."""
        public, schedule = self.interconnection, self.standing
        self._leave_out_the_stopped()
        self._find_limits()
        answers: dict[str, Confirmation] = {}
        if schedule and self.in_force:
            answers = self._confirm(number, schedule)
            self.stale = [region for region, answer in answers.items() if not answer.accepted]
        elif schedule:
            self.stale = [
                r for r, offer in self.offers.items() if not standing.holds_reference(public, offer)
            ]
        if schedule:  # one in trouble may be able to keep it, but only by giving something up
            self.stale += [
                region for region in emergency.short_slots(self.offers) if region not in self.stale
            ]
        if schedule is None or self.stale or self.broken:
            base = self._cleared_base(number, {r: answer for r, answer in answers.items() if answer.accepted})
        elif self.in_force:
            base = Base(schedule=schedule, kind="in force", confirmations=answers)
        else:
            return _Start(schedule, None, total_cost(public, schedule, dict.fromkeys(self.offers, 0.0)))
        return _Start(base.schedule, base, confirmed_cost(public, base.schedule, base.confirmations))

    def _find_limits(self) -> None:
        if self.restraints.limits:
            public = self.interconnection
            with self._clearing() as market:
                self.limits = reachable(replace(market, limits=()), self.restraints)
            contracts = standing.standing_contracts(public, self.in_force)
            self.broken = breaking(public, self.limits, self.standing, contracts)

    def _leave_out_the_stopped(self) -> None:
        public = self.interconnection
        if not self.absent:
            return
        if self.standing is None:
            self.held = held_by_absence(
                public, self.absent, standing.standing_contracts(public, self.in_force)
            )
            self.offers = {r: offer for r, offer in self.offers.items() if r not in self.held.regions}
        if not any(tie.from_region in self.offers and tie.to_region in self.offers for tie in public.ties):
            missing = "; ".join(f"region {region}: {reason}" for region, reason in self.absent.items())
            raise InfeasibleError(f"offers are missing ({missing})")

    def _cleared_base(self, number: int, before: dict[str, Confirmation]) -> Base:
        public = self.interconnection
        contracts = standing.standing_contracts(public, self.in_force)
        short = emergency.short_slots(self.offers)
        with self._clearing() as market, ThreadPoolExecutor(1) as thread:
            if self.solver in THREAD_SAFE_SOLVERS and not short and not public.ac:  # or it needs the base
                self.beside_base = thread.submit(clear_market, market)
            try:
                clearing = Tasks(self.executor if self.beside_base else None).apart(
                    clear_base, market, contracts
                )
            except InfeasibleError:
                self.withdrawal = withdrawal(public, self.offers, contracts)
                raise
        answers = self._confirm(number, clearing.schedule)
        if refused := refusals(answers):
            raise InfeasibleError(f"the base was not confirmed: {refused}")
        unable = {
            # Offers are built around the horizon's own terms, so their anchors say nothing of later ones.
            region: np.full(public.horizon.slots, region in self.stale)
            if self.in_force
            else standing.misses_by_itself(public, offer, contracts)
            for region, offer in self.offers.items()
        }
        capped = [(limit.region, slots) for limit, slots in self.broken if limit.kind == "cap"]
        for region, slots in capped:  # it buys back what its own cap takes back
            unable[region] = unable[region] | slots
        unable = emergency.at_fault(public, clearing.schedule, contracts, unable, short)
        shortfall_mw, help_mw, dc_mw = standing.departures(public, clearing.schedule, contracts, unable)
        base = Base(
            schedule=clearing.schedule,
            kind="cleared",
            confirmations=answers,
            stale=self.stale,
            capped=list(dict(capped)),
            before=before,
            shortfall_mw=shortfall_mw,
            help_mw=help_mw,
            dc_shortfall_mw=dc_mw,
            short_slots=short,
            winding_down={r: offer.winding_down for r, offer in self.offers.items() if offer.winding_down},
            causes=standing.causes(clearing.binding, shortfall_mw | dc_mw, unable),
            offered_cost=clearing.offered_cost,
        )
        return commitment.with_starts_for_help(base, self.offers)

    @contextmanager
    def _clearing(self) -> Iterator[Market]:
        public, started = self.interconnection, time.perf_counter()
        try:
            with threadpool_limits(1):  # idle BLAS threads spin, on the cores that the solvers need
                agreed = public.model_copy(update={"reference": self.standing})
                yield Market(agreed, self.offers, self.solver, self.held, limits=self.limits)
        finally:
            self.clear_seconds += time.perf_counter() - started

    def _confirm(self, number: int, schedule: Schedule) -> dict[str, Confirmation]:
        def parts(whole: Schedule) -> dict[str, Schedule]:
            return {region: self.interconnection.part(whole, region) for region in self.offers}

        base = self.start and self.start.base
        answers = self.regions.confirm(number, parts(schedule), parts(base.schedule) if base else {})
        silent = {region: answer.reason for region, answer in answers.items() if isinstance(answer, NoAnswer)}
        # The others can still trade. Later, their offers are refined around these regions' parts.
        if silent and number == 1:
            self.absent |= {region: f"no confirmation: {reason}" for region, reason in silent.items()}
            self.offers = {region: offer for region, offer in self.offers.items() if region not in silent}
            raise _RegionsLeft
        return {region: as_confirmation(region, answers[region]) for region in self.offers}

    def _why_not_better(self, trial: _Trial) -> str:
        assert self.start is not None
        if self.best:
            more = trial.cost - self.best.cost
            if trial.clearing.lump_cost and not self.best.clearing.lump_cost and trial.cost < self.start.cost:
                new, old = (
                    commitment.likely_overstatement(
                        each.clearing, self.start.base, self.offers, self.expected
                    )
                    for each in (trial, self.best)
                )
                more -= max(new - old, 0.0)
            return f"it costs {more:.2f} more than the schedule before" if more > 0 else ""
        saving, before_mw = self.start.cost - trial.cost, self.start.schedule.flow_mw
        moves = any(
            np.abs(np.subtract(flow_mw, before_mw[tie])).max() > CONTRACT_TOLERANCE_MW
            for tie, flow_mw in trial.clearing.schedule.flow_mw.items()
        )
        if moves and saving <= -LEAST_SAVING:
            return f"the confirmed total is {-saving:.2f} worse than {base_name(self.start.base)}"
        return (
            ""
            if moves and saving >= LEAST_SAVING
            else f"the offers hold nothing cheaper than {base_name(self.start.base)}"
        )

    def _why_not_paid(self, trial: _Trial) -> str:
        if trial.clearing.covered_lump_cost == trial.clearing.lump_cost:
            return ""
        return commitment.why_not_paid(self.interconnection, replace(self, best=trial).priced_result())

    def _gap_bound(self) -> float | None:
        if self.least_cost is None or self.start is None:
            return None
        return max(0.0, (self.best or self.start).cost - self.least_cost)

    def _outcome(self) -> tuple[Status, Schedule | None, str]:
        base, note = self.start and self.start.base, self.exchanges[-1].note
        if self.best:
            return "traded", self.best.clearing.schedule, ""
        # A base cleared beside a part of a schedule in force is no reason to replace that.
        if base and base.kind == "cleared" and (self.stale or self.broken or not self.in_force):
            return "base", base.schedule, note
        if self.stale:
            note += f"; and region {', '.join(self.stale)} cannot deliver the schedule that stands"
        stands = self.in_force.schedule if self.in_force else self.standing
        return "reference" if stands else "failed", stands, note

    def priced_result(self) -> RoundResult:
        held = self.standing if self.in_force else None
        return with_standing_costs(self.interconnection, self.result(), self.first_offers, held)

    def result(self) -> RoundResult:
        (status, schedule, reason), start, shown = self._outcome(), self.start, self.best or self.last
        return RoundResult(
            status=status,
            reason=reason,
            schedule=schedule,
            clearing=shown.clearing if shown else None,
            confirmations=shown.confirmations if shown else {},
            promised_saving=start.cost - shown.promised_cost if start and shown else None,
            confirmed_saving=self.exchanges[-1].saving,
            gap_bound=self._gap_bound(),
            absent=self.absent,
            exchanges=self.exchanges,
            clear_seconds=self.clear_seconds,
            base=start.base if start else None,
            keep_contracts=self.held.regions,
            withdrawal=None if start else self.withdrawal,
            price_bands=self._price_bands(),
        )
