"""Runs the second round that a failed seller calls for, as `rounds/withdrawal.py` explains."""

from collections.abc import Callable

from tieline.coordinator.rounds.result import Withdrawal
from tieline.coordinator.rounds.withdrawal import without_withdrawn
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.wire import digest

SECOND = "shortage"  # its cause


def request_second(
    store: CoordinatorStore, request_round: Callable[[RoundRequest, str], object], round_id: str
) -> None:
    first = store.rounds.get(round_id)
    if first.cause != SECOND and first.result and store.rounds.result(round_id).withdrawal:
        asked = {
            "start": first.first_start,
            "end": first.last_end,
            "refine": first.refine,
            "solver": first.solver,
        }
        request_round(
            RoundRequest.model_validate(asked | {"id": _name(first), "horizon": first.whole}), SECOND
        )


def withdrawn_from(
    store: CoordinatorStore, second: CoordinatorRound, planned: Interconnection
) -> tuple[Interconnection, Withdrawal] | None:
    """On the slots of `planned`. None if it is no second round, or another has come after the first."""
    first = store.rounds.last_for(second.whole, decided=True)
    if not (first and first.result and _name(first) == second.id):
        return None
    found, old, new = (
        store.rounds.result(first.id).withdrawal,
        store.interconnection(first).horizon,
        planned.horizon,
    )
    assert found
    slots = old.slots_at(new).tolist()
    lacking_mw = {region: [mw[slot] for slot in slots] for region, mw in found.lacking_mw.items()}
    moved = Withdrawal(lacking_mw=lacking_mw, contracts=found.contracts.moved(old, new))
    return without_withdrawn(planned, moved.contracts), moved


def _name(first: CoordinatorRound) -> str:
    return f"short-{digest(first.id)[:12]}"
