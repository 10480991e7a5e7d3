"""Keeps what a round in shadow mode would have brought the region."""

import numpy as np

from tieline.services.no_trade import cost_with_ties
from tieline.services.server.store import RegionStore
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.messages.protocol import Decision
from tieline.shared.storage.controls import ShadowRound


def keep_shadow(store: RegionStore, region: str, round_id: str, decision: Decision) -> None:
    """The statement's costs are in price bands, so the gain goes by the region's own two dispatches."""
    stored, part, statement = store.rounds.get(round_id), decision.shadow, decision.statement
    if not (part and statement and stored.interconnection and store.answers.promise(round_id, part)):
        return
    agreed = store.interconnection(stored)
    if statement.faults(agreed.horizon.slots):
        return
    gain_cents = statement.gain_cents
    costs = [
        cost_with_ties(agreed, each, region, store.bodies.read(UnitDispatch, promise.dispatch))
        for each in (part, decision.base)
        if each and (promise := store.answers.promise(round_id, each))
    ]
    if len(costs) == 2:
        for_trade_cents = np.subtract(statement.payment_cents, statement.help_cents)
        gain_cents = np.rint(for_trade_cents - 100 * (costs[0] - costs[1])).astype(int).tolist()
    shadow = ShadowRound(
        round=round_id,
        horizon=agreed.horizon,
        currency=agreed.currency,
        flow_mw=part.flow_mw,
        payment_cents={region: statement.payment_cents},
        gain_cents={region: gain_cents},
    )
    store.controls.add_shadow_round(decision.number, shadow)
