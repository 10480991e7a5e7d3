"""A round as the coordinator knows it, for the shift's questions."""

from collections.abc import Iterator

from tieline.coordinator.rounds.held_back import held_by
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.rounds.verdict import base_name
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import region_of
from tieline.shared.shift.account import Account
from tieline.shared.wording import slot_ranges

_CAUSES = {
    "operator": "The coordinator's operator started it.",
    "shortage": "It ran because a region was left short.",
    "cap": "It ran because a cap or a suspension changed.",
    "manual": "It ran because of a manual schedule.",
    "retry": "It repeated a round that had come to nothing.",
}


def account_of(store: CoordinatorStore, round_id: str) -> Account:
    stored = store.rounds.get(round_id)
    agreed, at, outcome = store.interconnection(stored), stored.requested_at, str(stored.outcome)
    if not stored.result:
        return Account(round_id, at, outcome, agreed, reasons=["It was recovered from the regions."])
    result = store.rounds.result(round_id)
    found = held_by(agreed, result)
    reasons = [*_cause(stored.cause), *_trouble(result, agreed.horizon), *_outcome(result, agreed.currency)]
    return Account(
        *(round_id, at, outcome, agreed, found),
        prices=result.clearing.prices if result.clearing and found is not None else {},
        failure=f"no trade came about: {result.reason}" if found is None else "",
        reasons=reasons,
    )


def _outcome(result: RoundResult, currency: str | None) -> Iterator[str]:
    if result.reason:
        lead = "Beyond what had to change, nothing" if result.status == "base" else "Nothing"
        yield f"{lead} was traded: {result.reason}."
    elif result.confirmed_saving is not None:
        amount = f"{result.confirmed_saving:,.2f} {currency or ''}".strip()
        floor = "at least " if result.price_bands else ""
        yield f"The offers held a schedule that is {floor}{amount} cheaper than {base_name(result.base)}."


def _trouble(result: RoundResult, horizon: Horizon) -> Iterator[str]:
    """In brief. The round's own result has the amounts."""
    yield from (f"Region {region} took no part: {reason}" for region, reason in result.absent.items())
    if not (base := result.base):
        return
    for region, slots in base.short_slots.items():
        kind = "help to wind a trade down" if slots == base.winding_down.get(region) else "emergency help"
        yield f"Region {region} needed {kind} in {slot_ranges((s - 1 for s in slots), horizon)}."
    yield from (f"Trade was taken back to keep region {region} within its cap." for region in base.capped)
    if stale := [region for region in base.stale if region not in base.short_slots]:
        named = f"region {stale[0]}" if len(stale) == 1 else f"regions {', '.join(stale)}"
        yield f"On the newest data, {named} could no longer deliver what stood."


def _cause(cause: str) -> Iterator[str]:
    if cause.startswith("region:"):
        yield f"Region {region_of(cause)} asked for it."
    elif cause in _CAUSES:
        yield _CAUSES[cause]
