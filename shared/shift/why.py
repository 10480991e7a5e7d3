"""Says in a sentence why no more was traded in a slot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tieline.shared.messages.held_by import HeldBy
from tieline.shared.shift.account import Account
from tieline.shared.shift.views import Cause, TieFlow

CAUSES_SAID = 3
_ORDER = ("round", "manual", "emergency", "wind-down", "help", "absent", "cap", "tie", "group", "offer")
_CLAUSES = {
    "tie": "tie {owner} is held by {limit}",
    "group": "the group of ties {owner} is at its limit",
    "offer": "the offer of region {owner} is held by {limit}",
    "cap": "region {owner} is held by {limit}",
    "manual": "a manual schedule fixes the flow",
    "absent": "region {owner} took no part",
    "emergency": "region {owner} needed emergency help, which comes before trade",
    "wind-down": "region {owner} needed help to wind a trade down",
    "help": "region {owner} gave help, which comes before trade",
}
_OWN_LIMITS = ("its capacity", "its outage")  # which are said with the tie's flow
NO_ROUND = Cause(kind="no-round", about=None, text="no round has run for this slot")


@dataclass(frozen=True)
class SlotFacts:
    account: Account  # of the last round for the slot
    slot: int  # of that round's horizon, from 0
    ties: Sequence[TieFlow]  # as in force now
    region: str | None  # the reader. None: the coordinator

    def causes(self) -> list[Cause]:
        found = [*self._of_round(), *self._of_ties(), *self._of_others()]
        if any(cause.kind in ("emergency", "wind-down") for cause in found):
            found = [cause for cause in found if cause.kind != "help"]  # the same, from the other side
        found.sort(key=lambda cause: _ORDER.index(cause.kind) if cause.kind in _ORDER else len(_ORDER))
        return list(dict.fromkeys(found)) or [self._of_prices()]

    def _held_by(self) -> list[HeldBy]:
        return [each for each in self.account.held_by or () if self.slot + 1 in each.slots]

    def _of_round(self) -> Iterator[Cause]:
        if failure := self.account.failure:
            yield Cause(kind="round", about=self.account.round, text=f"in {self.account.title} {failure}")

    def _of_ties(self) -> Iterator[Cause]:
        """A tie that is full or out is no cause where the round would not have used more of it."""
        account = self.account
        binding = {r.owner for r in self._held_by() if r.kind == "tie" and r.limit in _OWN_LIMITS}
        for tie in sorted(self.ties, key=lambda each: -self._gap(each)):
            is_new = tie.state == "over" or (tie.state == "out" and self._was_in_service(tie.tie))
            if tie.tie in binding or is_new or (account.held_by is None and tie.state != "free"):
                yield Cause(kind="tie", about=tie.tie, text=self._tie_clause(tie))

    def _of_others(self) -> Iterator[Cause]:
        for each in self._held_by():
            if not (each.kind == "tie" and each.limit in _OWN_LIMITS):
                clause = _CLAUSES.get(each.kind, "{owner} is held by {limit}")
                limit = "the range that it covers" if each.limit == "its ellipsoid" else each.limit
                yield Cause(
                    kind=each.kind, about=each.owner, text=clause.format(owner=each.owner, limit=limit)
                )

    def _of_prices(self) -> Cause:
        prices = [price for tie in self.ties for price in self._end_prices(tie)]
        low, high = (f"{edge(prices, default=0):z,.2f}" for edge in (min, max))
        at = f" at {low if low == high else f'{low} to {high}'} {self._unit}" if prices else ""
        if self.account.held_by is None:
            text = f"the offers held no further trade that pays{at}, and no tie here is full"
        elif self.region:
            text = f"no limit of this region binds, and{at} the others offered no further MW that would pay"
        elif low != high:
            text = f"no limit binds, and the price gap, from {low} to {high} {self._unit}, is no more than"
            text += " a further MW would cost on its way"
        else:
            text = f"no price gap is left: no limit binds, and{at} no further MW that is offered would pay"
        if tight := next((tie for tie in self.ties if tie.state in ("out", "full")), None):
            state = "out of service" if tight.state == "out" else "full"
            text += f" (tie {tight.tie} is {state}, but nothing waits for it)"
        return Cause(kind="price", about=None, text=text)

    def _tie_clause(self, tie: TieFlow) -> str:
        if tie.state == "out":
            return f"tie {tie.tie} is out of service"
        if tie.state == "free" or tie.mw is None:
            return f"tie {tie.tie} was at its limit in {self.account.title}"
        ends, prices = [tie.from_region, tie.to_region], self._end_prices(tie)
        if tie.mw < 0:
            ends, prices = ends[::-1], prices[::-1]
        state = "is full" if tie.state == "full" else "is over its limit"
        text = f"tie {tie.tie} {state} at {abs(tie.mw):,.1f} MW from region {ends[0]} to region {ends[1]}"
        if len(prices) == 2 and tie.state == "full":
            text += f" (priced {prices[0]:z,.2f} and {prices[1]:z,.2f} {self._unit})"
        elif prices and self.region and tie.state == "full":
            text += f" (priced {prices[0]:z,.2f} {self._unit} here)"
        return text

    def _end_prices(self, tie: TieFlow) -> list[float]:
        """Those that the reader knows. The price of a tie that is out means nothing."""
        known = self.account.prices if tie.state != "out" and self._was_in_service(tie.tie) else {}
        by_end = (known[end].export_per_mwh for end in (tie.from_region, tie.to_region) if end in known)
        return [prices[tie.tie][self.slot] for prices in by_end if self.slot < len(prices.get(tie.tie, ()))]

    def _gap(self, tie: TieFlow) -> float:
        prices = self._end_prices(tie)
        return max(prices, default=0.0) - min(prices, default=0.0)

    def _was_in_service(self, tie: str) -> bool:
        state = self.account.agreed.tie_states.get(tie)
        return not (state and self.slot + 1 in state.out_slots)

    @property
    def _unit(self) -> str:
        return f"{currency}/MWh" if (currency := self.account.agreed.currency) else "per MWh"


def sentence(causes: Sequence[Cause], in_shadow: bool = False) -> str:
    if list(causes) == [NO_ROUND]:
        return "Nothing has been traded, because no round has run for this slot."
    clauses = [cause.text for cause in causes[:CAUSES_SAID]]
    if more := len(causes) - len(clauses):
        clauses.append(f"{more} more limit{' binds' if more == 1 else 's bind'}")
    listed = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    lead = "In shadow mode, no more would have been traded" if in_shadow else "No more was traded"
    return f"{lead}, because {listed.rstrip('.')}."
