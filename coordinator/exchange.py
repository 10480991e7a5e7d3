"""The course of a round, whatever carries its messages: gather, clear, confirm, and refine if asked."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from tieline.coordinator.clearing.bound import least_cost_change
from tieline.coordinator.clearing.clear import clear
from tieline.coordinator.result import Clearing, Exchange, RoundResult
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.shared.offer_checks import offer_faults
from tieline.shared.schedule import Confirmation, Guidance, Schedule
from tieline.shared.solvers.conic import Solver

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class NoAnswer:
    """A region was down, late, or sent something unreadable."""

    reason: str


class Regions(Protocol):
    """Asks regions side by side. Each method answers for every region asked, and never raises for one."""

    def offers(self) -> Mapping[str, Offer | NoAnswer]: ...

    def confirm(
        self, exchange: int, parts: Mapping[str, Schedule]
    ) -> Mapping[str, Confirmation | NoAnswer]: ...

    def refine(self, guidance: Mapping[str, Guidance]) -> Mapping[str, Offer | NoAnswer]: ...


def run_round(
    interconnection: Interconnection,
    regions: Regions,
    *,
    refine: int = 0,
    solver: Solver = "auto",
    on_exchange: Callable[[Exchange], None] = lambda _: None,
) -> RoundResult:
    """One exchange, and `refine` more. The schedule returned is the best that every region confirmed."""
    state = _Round(interconnection, regions, solver)
    state.take(regions.offers(), interconnection.region_ids)
    for number in range(1, refine + 2):
        if number > 1 and not state.ask_for_better_offers(number - 1):
            break
        on_exchange(state.exchange(number))
    return state.result()


@dataclass(frozen=True)
class _Trial:
    clearing: Clearing
    confirmations: dict[str, Confirmation]

    @property
    def promised_cost_change(self) -> float:
        return sum(self.clearing.promised_cost_change.values())

    @property
    def cost_change(self) -> float:
        return sum(answer.cost_change or 0.0 for answer in self.confirmations.values())

    @property
    def refusals(self) -> list[str]:
        return [
            f"region {a.region} refused: {a.reason}" for a in self.confirmations.values() if not a.accepted
        ]


@dataclass
class _Round:
    interconnection: Interconnection
    regions: Regions
    solver: Solver
    offers: dict[str, Offer] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    exchanges: list[Exchange] = field(default_factory=list)
    best: _Trial | None = None
    last: _Trial | None = None
    least_cost_change: float | None = None
    clear_seconds: float = 0.0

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
        schedule = self.best.clearing.schedule if self.best else self.interconnection.reference
        if self.last is None or schedule is None:
            return False
        prices = self.last.clearing.prices
        guidance = {
            region: Guidance(
                exchange=exchange, schedule=self.interconnection.part(schedule, region), prices=prices[region]
            )
            for region in self.offers
        }
        refined = self.take(self.regions.refine(guidance), list(guidance))
        if not self.absent and refined.keys() == self.offers.keys():
            bound = least_cost_change(self.interconnection, refined, prices)
            known = [value for value in (bound, self.least_cost_change) if value is not None]
            self.least_cost_change = max(known, default=None)
        return bool(refined)

    def exchange(self, number: int) -> Exchange:
        trial, note = None, ""
        try:
            trial = self.last = self._clear_and_confirm(number)
            note = "; ".join(trial.refusals) or self._why_not_better(trial)
        except (InfeasibleError, SolverError) as error:
            note = str(error)
        if not note:
            self.best = trial
        self.exchanges.append(
            Exchange(
                number=number,
                promised_saving=self._saving(trial.promised_cost_change) if trial else None,
                confirmed_saving=self._saving(trial.cost_change) if trial and not trial.refusals else None,
                adopted=not note,
                saving=self._saving(self.best.cost_change if self.best else 0.0),
                gap_bound=self._gap_bound(),
                note=note,
            )
        )
        return self.exchanges[-1]

    def _clear_and_confirm(self, number: int) -> _Trial:
        if self.absent and (self.interconnection.reference is None or not self.offers):
            missing = "; ".join(f"region {region}: {reason}" for region, reason in self.absent.items())
            raise InfeasibleError(f"offers are missing ({missing})")
        started = time.perf_counter()
        try:
            clearing = clear(self.interconnection, self.offers, self.solver)
        finally:
            self.clear_seconds += time.perf_counter() - started
        parts = {region: self.interconnection.part(clearing.schedule, region) for region in self.offers}
        answers = self.regions.confirm(number, parts)
        silent = {region: answer.reason for region, answer in answers.items() if isinstance(answer, NoAnswer)}
        if silent and self.interconnection.reference and not self.best:
            # The others can still trade. Later it is too late: the best schedule counts on these regions.
            self.absent |= {region: f"no confirmation: {reason}" for region, reason in silent.items()}
            self.offers = {region: offer for region, offer in self.offers.items() if region not in silent}
            return self._clear_and_confirm(number)
        return _Trial(clearing, {region: _as_confirmation(region, answers[region]) for region in parts})

    def _why_not_better(self, trial: _Trial) -> str:
        if self.best and trial.cost_change > self.best.cost_change:
            return f"it costs {trial.cost_change - self.best.cost_change:.2f} more than the schedule before"
        if not self.best and self.interconnection.reference and trial.cost_change > 0:
            return f"the confirmed total is {trial.cost_change:.2f} worse than the reference"
        return ""

    def _saving(self, cost_change: float) -> float | None:
        return 0.0 - cost_change if self.interconnection.reference else None

    def _gap_bound(self) -> float | None:
        if self.least_cost_change is None:
            return None
        return max(0.0, (self.best.cost_change if self.best else 0.0) - self.least_cost_change)

    def result(self) -> RoundResult:
        reference, shown = self.interconnection.reference, self.best or self.last
        return RoundResult(
            status="traded" if self.best else "reference" if reference else "failed",
            reason="" if self.best else self.exchanges[-1].note,
            schedule=self.best.clearing.schedule if self.best else reference,
            clearing=shown.clearing if shown else None,
            confirmations=shown.confirmations if shown else {},
            promised_saving=self._saving(shown.promised_cost_change) if shown else None,
            confirmed_saving=self.exchanges[-1].saving,
            gap_bound=self._gap_bound(),
            absent=self.absent,
            exchanges=self.exchanges,
            clear_seconds=self.clear_seconds,
        )


def _as_confirmation(region: str, answer: Confirmation | NoAnswer) -> Confirmation:
    if isinstance(answer, NoAnswer):
        return Confirmation(region=region, accepted=False, reason=answer.reason)
    if answer.region != region or (answer.accepted and answer.cost_change is None):
        return Confirmation(region=region, accepted=False, reason="its confirmation is malformed")
    return answer
