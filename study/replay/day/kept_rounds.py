"""A day's rounds without their offers, packed, so that any of them can be opened later."""

import gzip
from collections.abc import Mapping
from typing import Literal

from tieline.coordinator.rounds.result import RoundResult
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.ledger.benefit import Benefit
from tieline.shared.messages.interconnection import Interconnection
from tieline.study.local_round import LocalRound
from tieline.study.replay.records import Record


class _Round(Record):
    """The fields of a `LocalRound` that are kept."""

    interconnection: Interconnection
    result: RoundResult
    dispatches: dict[str, UnitDispatch]
    aggregate_seconds: dict[str, float]
    benefits: dict[str, Benefit]
    true_saving: float | None


class _Rounds(Record):
    format: Literal[1] = 1
    rounds: dict[str, _Round]


def packed(rounds: Mapping[str, LocalRound]) -> bytes:
    kept = {
        name: _Round(**{key: getattr(done, key) for key in _Round.model_fields})
        for name, done in rounds.items()
    }
    return gzip.compress(_Rounds(rounds=kept).model_dump_json().encode(), compresslevel=4)


def unpacked(content: bytes) -> dict[str, LocalRound]:
    kept = _Rounds.model_validate_json(gzip.decompress(content)).rounds
    return {name: LocalRound(**dict(each), offers={}, bytes_sent=0) for name, each in kept.items()}
