"""Contracts that have changed since a round put its schedule in force. The trade stays on top of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.arrays import Floats
from tieline.shared.ledger.terms import Terms, contracting
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.limits import export_signs
from tieline.shared.timeline.in_force import InForce, Pieces, Standing
from tieline.shared.timeline.layers import Piece, pieces


def contract_change_mw(store: CoordinatorStore, agreed: Interconnection, traded: Pieces) -> Floats:
    """Slots × ties: flows that, added to those in force, bring the new contracts in. Zero where none are."""
    horizon, change_mw = agreed.horizon, np.zeros((agreed.horizon.slots, len(agreed.ties)))
    for piece, then, now in _changes(store, agreed, traded):
        for part in pieces([Terms(agreed)], piece.start, piece.end):
            before, after = then.contracts_at(part.start), now.contracts_at(part.start)
            share = (part.end - part.start).total_seconds() / (60 * horizon.slot_minutes)
            change_mw[part.slot] += [
                share * (after.get(tie.id, 0.0) - before.get(tie.id, 0.0))
                if tie.id in piece.layer.schedule.flow_mw
                else 0.0
                for tie in agreed.ties
            ]
    # The same contracts may be spread over the AC ties in another way.
    is_dc = np.array([tie.kind == "dc" for tie in agreed.ties], bool)
    contracted_mw = np.hstack([change_mw @ export_signs(agreed).T, change_mw * is_dc])
    return change_mw * (np.abs(contracted_mw).max(axis=1, keepdims=True) > CONTRACT_TOLERANCE_MW)


def _changes(
    store: CoordinatorStore, agreed: Interconnection, traded: Pieces
) -> Iterator[tuple[Piece[Standing], Terms, Terms]]:
    """For each piece whose contracts may have changed: those that its round knew, and today's."""
    start, end = agreed.horizon.start, agreed.horizon.end
    wholes = [
        each for each in store.horizons.between(start, end) if not store.slots.is_orphaned_part(each.id)
    ]
    if not any((each.number or 0) > piece.layer.number for each in wholes[:1] for piece in traded):
        return
    terms = {each.id: _terms(store.bodies.get(each.interconnection), each.number or 0) for each in wholes}
    rounds = InForce(store).rounds(start, end)
    for piece in traded:
        layer, time = piece.layer, piece.start
        first = min(each.number for each in rounds if each.horizon.start <= time < each.horizon.end)
        known = [each for each in terms.values() if each.number < layer.number]
        own = None if layer.is_manual else terms.get(store.rounds.get(str(layer.round)).whole)
        if own and own.number > layer.number:  # it has been added again since
            known.insert(0, replace(own, number=layer.number - 1))
        then, now = contracting(known, time, first), contracting(list(terms.values()), time, first)
        if then and now and now.agreed is not then.agreed and now.agreed.contracts is not None:
            yield piece, then, now


@lru_cache(maxsize=16)
def _terms(body: Body, number: int) -> Terms:
    return Terms(Interconnection.model_validate_json(body.content()), number)
