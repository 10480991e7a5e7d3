"""A round as a region knows it, for the shift's questions."""

from collections.abc import Iterator

from tieline.services.server.store import RegionStore
from tieline.services.server.store.rounds import RegionRound, StoredAnswer
from tieline.shared.ledger.money import money
from tieline.shared.messages.protocol import Decision, printable
from tieline.shared.shift.account import Account


def account_of(store: RegionStore, region: str, round_id: str) -> Account | None:
    stored = store.rounds.get(round_id)
    if not (source := stored if stored.interconnection else store.horizons.find(stored.horizon_id)):
        return None
    decision, answers = store.rounds.decision(round_id), store.answers.of_round(round_id)
    failure = _failure(stored, decision, answers)
    return Account(
        *(round_id, stored.opened_at, decision.outcome, store.interconnection(source), decision.held_by),
        prices={region: decision.prices} if decision.prices else {},
        failure=failure,
        reasons=[f"{failure[0].upper()}{failure[1:]}."] if failure else list(_reasons(decision)),
    )


def _failure(stored: RegionRound, decision: Decision, answers: list[StoredAnswer]) -> str:
    if decision.held_by is not None or decision.prices:
        return ""
    if stored.revision is None and decision.outcome != "traded":
        return "this region made no offer"
    if error := next((each.error for each in answers if each.error), None):
        return f"this region could not answer: {printable(error).rstrip('.')}"
    return "no trade came about, for a cause that only the coordinator knows"


def _reasons(decision: Decision) -> Iterator[str]:
    kinds = {each.kind for each in decision.held_by or ()}
    if "emergency" in kinds:
        yield "This region needed emergency help."
    elif "wind-down" in kinds:
        yield "This region needed help to wind a trade down."
    elif "stale" in kinds:
        yield "On its newest data, this region could no longer deliver what stood."
    if any(each.kind == "cap" and not each.slots for each in decision.held_by or ()):
        yield "Trade was taken back to keep this region within its cap."
    yield from (f"Region {r.owner} took no part." for r in decision.held_by or () if r.kind == "absent")
    if (own := decision.statement) is None:
        yield "The offers held nothing cheaper than what stood."
        return

    def amount(cents: int) -> str:
        return f"{money(abs(cents), grouped=True)} {own.currency or ''}".strip()

    if cents := sum(own.help_cents):
        yield f"This region {'pays' if cents < 0 else 'is paid'} for help with a shortfall."
    if cents := sum(own.refund_cents):
        yield f"This region {'pays' if cents < 0 else 'gets'} back {amount(cents)} for trade that was cut."
    if decision.prices:
        net_mwh, gain = sum(own.traded_mwh), sum(own.gain_cents)
        way = "falls" if net_mwh < 0 else "rises"
        yield (
            f"The offers held a cheaper schedule: this region's net export {way} by {abs(net_mwh):,.1f} MWh,"
            f" and it {'gains' if gain >= 0 else 'loses'} {amount(gain)} at the costs that it confirmed."
        )
    else:
        yield "Beyond what had to change, the offers held nothing cheaper."
