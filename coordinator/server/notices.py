"""What the coordinator's operator is warned of."""

from collections.abc import Iterator, Mapping

import numpy as np

from tieline.coordinator.server.round.contracts import contract_change_mw
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.sync.comparison import Compared
from tieline.shared.local_time import as_typed, name_of
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.timeline.in_force import InForce
from tieline.shared.timeline.layers import cut_horizon, span_of, stretches

_NOT_READY = {
    "waiting": ("no-forecast", "has no forecast for", "Remind its operator to upload one before the gate."),
    "failed": ("no-offer", "could build no offer for", "Its operator can see why, and what to do."),
    "needs-consent": (
        "needs-consent",
        "has not consented for",
        "Its operator runs `tieline region consent`.",
    ),
}


def round_advice(span: Span) -> str:
    return f"Unless a round is under way, run `tieline coordinator round DIR --from {as_typed(span.start)}`."


def region_notices(store: CoordinatorStore, compared: Mapping[str, Compared]) -> Iterator[Notice]:
    now = clock.now()
    for region, last in sorted(compared.items()):
        for span in last.report.undeliverable:
            yield Notice(
                code="undeliverable",
                text=f"Region {region} can no longer deliver the schedule in force from {span}.",
                advice=round_advice(span),
                region=region,
                span=span,
            )
        for entry in last.differences:
            if entry.end > now:
                yield Notice(
                    code="timeline-differs",
                    text=f"Region {region} does not hold the same schedule of round {entry.round}.",
                    advice="Agree the flows by telephone, and run a round for those slots.",
                    region=region,
                    span=Span(start=entry.start, end=entry.end),
                )
        for horizon_id, state in last.report.states.items():
            if state in _NOT_READY and (stored := store.horizons.find(horizon_id)) and stored.end > now:
                code, lacks, advice = _NOT_READY[state]
                text = f"Region {region} {lacks} {name_of(stored)}."
                yield Notice(code=code, text=text, advice=advice, region=region, span=stored.span)


def contract_notices(store: CoordinatorStore) -> Iterator[Notice]:
    """Of slots that are still to come."""
    now = clock.now()
    with store.transaction():
        end, found = max(now, store.horizons.last_end() or now), []
        for low, high, whole in stretches(store.horizons.between(now, end), now, end):
            traded = [piece for piece in InForce(store).traded(low, high) if piece.start > now]
            if any(piece.layer.number < (whole.number or 0) for piece in traded):
                slots = np.flatnonzero(
                    contract_change_mw(store, store.interconnection(whole), traded).any(axis=1)
                )
                if len(slots):
                    found.append(
                        span_of(cut_horizon(whole.horizon, range(int(slots[0]), int(slots[-1]) + 1)))
                    )
    for span in found:
        text = f"The contracts from {span} have changed, and take effect with the next round."
        yield Notice(code="new-contracts", text=text, advice=round_advice(span), span=span)


def round_notices(store: CoordinatorStore) -> Iterator[Notice]:
    """Of slots that are still to come."""
    now = clock.now()
    for each in store.decisions.undelivered():
        if each.traded and each.fault and (held := store.schedules.of_round(each.round)) and held.end > now:
            yield Notice(
                code="undelivered",
                text=f"Region {each.region} has not heard of round {each.round}: {each.fault}",
                advice="It is sent again by itself. Until it arrives,"
                " tell that region's operator by telephone.",
                region=each.region,
                span=held.span,
            )
    for whole in store.horizons.not_over():
        if (last := store.rounds.last_for(whole.id, decided=True)) is None:
            continue
        for region, reason in last.absent.items():
            text = f"Region {region} took no part in the last round for {name_of(whole)}: {reason}"
            advice = "Ask its operator to mend that, and run another round or wait for the next gate."
            yield Notice(code="absent", text=text, advice=advice, region=region, span=whole.span)
        if last.outcome == "failed":
            text = f"The last round for {name_of(whole)} found no schedule: {last.reason}"
            advice = "Remove the cause, and run another round or wait for the next gate."
            yield Notice(code="round-failed", text=text, advice=advice, span=whole.span)
