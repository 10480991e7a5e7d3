"""The caps and orders that a party holds for some slots, and where what is in force breaks them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.controls.limits import TradeLimit, trade_limits
from tieline.shared.ledger.terms import Terms, contracting
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.timeline import Span
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.timeline.in_force import InForce, Pieces, series_on
from tieline.shared.timeline.layers import cut_horizon, slots_between, span_of, stretches


@dataclass(frozen=True)
class Breach:
    whole: StoredHorizon
    open: Span  # the slots of that horizon which a round can change
    limit: TradeLimit
    span: Span  # from the first slot that breaks it to the last


@dataclass(frozen=True)
class StandingLimits:
    """Call each method in a transaction."""

    in_force: InForce
    terms_of: Callable[[StoredHorizon], Terms]

    def contract_flows_mw(self, agreed: Interconnection) -> Floats:
        """Slots × ties, as the horizons were announced. A part's own contracts include earlier trade."""
        horizon, by_slot = agreed.horizon, []
        terms = [
            self.terms_of(each) for each in self.in_force.store.horizons.between(horizon.start, horizon.end)
        ]
        rounds = self.in_force.rounds(horizon.start, horizon.end)
        for time in horizon.times():
            numbers = [each.number for each in rounds if each.horizon.start <= time < each.horizon.end]
            found = contracting(terms, time, min(numbers, default=None))
            flow_mw = found.contracts_at(time) if found else {}
            by_slot.append([flow_mw.get(tie.id, 0.0) for tie in agreed.ties])
        return np.array(by_slot)

    def of(self, agreed: Interconnection) -> list[TradeLimit]:
        controls, span = self.in_force.store.controls, (agreed.horizon.start, agreed.horizon.end)
        caps, orders = controls.caps(*span), controls.in_force(*span)
        return trade_limits(agreed, self.contract_flows_mw(agreed), caps, orders) if caps or orders else []

    def breaches(self, soonest: datetime) -> Iterator[Breach]:
        """Of caps, in the slots that start from then on."""
        store = self.in_force.store
        end = max(soonest, store.horizons.last_end() or soonest)
        for low, high, whole in stretches(store.horizons.between(soonest, end), soonest, end):
            slots = slots_between(whole.horizon, low, high)
            if not (slots and store.controls.caps(low, high) and (found := self.in_force.traded(low, high))):
                continue
            horizon = cut_horizon(whole.horizon, slots)
            agreed = self.terms_of(whole).agreed.model_copy(update={"horizon": horizon})
            for limit in self.of(agreed):
                broken = np.flatnonzero(limit.broken(known_flows_mw(agreed, found))).tolist()
                if broken and limit.kind == "cap":
                    span = span_of(cut_horizon(horizon, range(broken[0], broken[-1] + 1)))
                    yield Breach(whole, span_of(horizon), limit, span)


def known_flows_mw(agreed: Interconnection, found: Pieces) -> Floats:
    """Slots × ties, with NaN where no flow is in force."""
    series, unknown = series_on(found, agreed.horizon), [np.nan] * agreed.horizon.slots
    return np.reshape([series.get((tie.id,), unknown) for tie in agreed.ties], (-1, len(unknown))).T
