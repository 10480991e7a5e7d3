"""What a round decided, and why."""

from typing import Literal

from tieline.coordinator.clearing.result import BindingLimit, Clearing
from tieline.shared.errors import TielineError
from tieline.shared.messages.interconnection import Contracts, Interconnection
from tieline.shared.messages.schedule import Confirmation, Prices, Schedule
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.wire import Message, Name, Series, added

# "traded": `schedule` is a cleared one, cheaper than the base, that all regions taking part confirmed.
# "base": nothing was traded, and `schedule` is a cleared base that they confirmed.
# "reference": nothing was traded, and `schedule` is what stood before: the reference, or what is in force.
# "failed": there is no schedule, and every region keeps its contracts.
Status = Literal["traded", "base", "reference", "failed"]

Outcome = Status | Literal["shadow"]  # of a service's round. "shadow": it would have committed


class NothingTraded(TielineError):
    """A round ran to its end, and was empty or refused."""

    exit_status = 3


class Base(Message):
    """What a round is measured and settled against, where that is not the reference."""

    schedule: Schedule
    kind: Literal["cleared", "in force"]  # from the contracts, or by an earlier round
    confirmations: dict[Name, Confirmation]
    stale: list[Name] = added([])  # the regions that cannot deliver what stood before
    capped: list[Name] = added([])  # those whose own caps it breaks
    before: dict[Name, Confirmation] = added(
        {}
    )  # the others' answers to a schedule in force that it replaces
    shortfall_mw: dict[Name, Series] = added({})  # by region that cannot keep it: contract less net export
    help_mw: dict[Name, Series] = added({})  # by region that makes up for those: net export less contract
    dc_shortfall_mw: dict[Name, Series] = added({})  # by DC tie: contract less flow
    short_slots: dict[Name, list[int]] = added({})  # by region in trouble, as its offer has them
    winding_down: dict[Name, list[int]] = added({})  # likewise
    # What stands in the way, in the slots in which no region falls short by itself.
    causes: list[BindingLimit] = added([])
    # By region and slot, what its offer asks for the base, and for a schedule in force that it replaces.
    offered_cost: dict[Name, Series] = added({})
    lump_cost: dict[Name, float] = added({})  # by region that starts units to help, as in `Clearing`
    offered_before: dict[Name, Series] = added({})


class Withdrawal(Message):
    """What a second round starts from, where a region fails and a neighbour cannot do without it."""

    lacking_mw: dict[Name, Series]  # by region that fails: what stood, less the net export that it can give
    contracts: Contracts  # what is then left


class Exchange(Message):
    """One pass of offers, clearing and confirmation."""

    number: int  # from 1
    promised_saving: float | None  # None if clearing failed
    confirmed_saving: float | None  # of this exchange's schedule; None if it was refused
    adopted: bool  # whether its schedule became the best so far
    saving: float | None  # of the best schedule so far
    gap_bound: float | None  # proven: no schedule saves more than `saving` plus this
    note: str = ""


class RoundResult(Message):
    format: Literal[1] = 1
    status: Status
    reason: str = ""  # why nothing was traded
    schedule: Schedule | None  # lacks the AC ties whose flows hang on an absent region's grid
    clearing: Clearing | None  # behind a traded `schedule`; otherwise the last one tried
    confirmations: dict[Name, Confirmation]  # of that clearing
    promised_saving: float | None  # against the base, which is the reference unless `base` is given
    confirmed_saving: float | None
    gap_bound: float | None
    absent: dict[Name, str]  # regions held at what stood before, each with the reason
    exchanges: list[Exchange]
    clear_seconds: float
    base: Base | None = added()
    keep_contracts: list[Name] = added([])  # regions that cannot trade without an absent one
    price_bands: dict[Name, float] = added({})  # by region. With any, `confirmed_saving` is only a floor
    settlement: dict[Name, Statement] = added({})  # by region that it commits
    cut_slots: list[int] = added([])  # from 1: where a tie's outage or derating cut an earlier trade
    helped_slots: dict[Name, list[int]] = added({})  # from 1: where each has been paid for emergency help
    withdrawal: Withdrawal | None = added()  # it found no base, and a second round may
    withdrawn_mw: dict[Name, Series] = added({})  # it is that second round: the first's `lacking_mw`
    shadow: bool = added(False)  # it ran in shadow mode, so its schedule and its settlement bind nobody

    @property
    def succeeded(self) -> bool:
        """It traded, or every region confirmed a base and the offers hold nothing cheaper."""
        answers = self.confirmations.values()
        unopposed = bool(answers) and all(answer.accepted for answer in answers) and not self.absent
        return self.status == "traded" or (self.status == "base" and unopposed)

    @property
    def outcome(self) -> Outcome:
        return "shadow" if self.shadow and self.committed else self.status

    @property
    def committed(self) -> list[str]:
        """The regions that this round binds to their parts of `schedule`."""
        return list(self.binding_confirmations)

    @property
    def binding_confirmations(self) -> dict[str, Confirmation]:
        """Their answers to `schedule`."""
        if self.status == "base" and self.base:
            return self.base.confirmations
        return self.confirmations if self.status == "traded" else {}

    @property
    def recommitted(self) -> list[str]:
        """The regions that deliver `schedule` with other units than they would run alone."""
        if self.status == "base" and self.base:
            return list(self.base.lump_cost)
        return list(self.clearing.lump_cost) if self.status == "traded" and self.clearing else []

    @property
    def recommitted_in_base(self) -> list[str]:
        return list(self.base.lump_cost) if self.base else []

    def covered_lump_cost(self, region: str, in_base: bool) -> float:
        """What `offered_cost` holds of it."""
        if in_base:
            return self.base.lump_cost.get(region, 0.0) if self.base and region in self.base.help_mw else 0.0
        return self.clearing.covered_lump_cost.get(region, 0.0) if self.clearing else 0.0

    def prices_of(self, region: str) -> Prices | None:
        """Those of a base that stands are not given out: keeping the contracts distorts them."""
        return self.clearing.prices.get(region) if self.status == "traded" and self.clearing else None

    def cost_change(self, region: str, promised: bool = False) -> float | None:
        """Of a region's own dispatch, from the base to a traded schedule."""
        if self.status != "traded" or self.clearing is None or region not in self.confirmations:
            return None
        in_base = (self.base.confirmations[region].cost_change or 0.0) if self.base else 0.0
        confirmed = self.confirmations[region].cost_change or 0.0
        return (self.clearing.promised_cost_change[region] if promised else confirmed) - in_base


def untraded(interconnection: Interconnection, reason: str, in_force: Schedule | None = None) -> RoundResult:
    """The result of a round that came to no clearing."""
    standing = in_force or interconnection.reference
    return RoundResult(
        status="reference" if standing else "failed",
        reason=reason,
        schedule=standing,
        clearing=None,
        confirmations={},
        promised_saving=None,
        confirmed_saving=0.0 if standing else None,
        gap_bound=None,
        absent={},
        exchanges=[],
        clear_seconds=0.0,
    )
