"""Phrases that several messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from itertools import groupby

from tieline.shared.local_time import local_span, zone_name
from tieline.shared.messages.public_facts import Horizon

_horizon: ContextVar[Horizon | None] = ContextVar("horizon", default=None)


@contextmanager
def slots_of(horizon: Horizon) -> Iterator[None]:
    """Within it, a party's messages give slots as clock times. A study's keep their numbers."""
    before = _horizon.set(horizon)
    try:
        yield
    finally:
        _horizon.reset(before)


def slot_ranges(indices: Iterable[int], horizon: Horizon | None = None) -> str:
    """Positions from 0 as people count slots: [0, 1, 2, 6] is "slots 1-3, 7".

    A party reads them as clock times: those of `horizon`, or else of the one given to `slots_of`.
    """
    numbers = sorted({index + 1 for index in indices})
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    if zone_name() and (horizon := horizon or _horizon.get()):
        return f"the slot{'' if len(numbers) == 1 else 's'} {', '.join(_clock_times(horizon, runs))}"
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"slot {text}" if len(numbers) == 1 else f"slots {text}"


def slot_with_time(horizon: Horizon, index: int, more: str = "") -> str:
    """One slot of a horizon that is at hand. `more` follows its time."""
    if zone_name() is None:
        return f"slot {index + 1} ({horizon.labels()[index]}{more})"
    return f"{slot_ranges([index], horizon)}{more}"


def _clock_times(horizon: Horizon, runs: list[list[int]]) -> Iterator[str]:
    length, day = timedelta(minutes=horizon.slot_minutes), ""
    for run in runs:
        text = local_span(horizon.start + (run[0] - 1) * length, horizon.start + run[-1] * length, "–")
        yield text.removeprefix(f"{day} ")
        day = text.partition(" ")[0]


def missed_tie(tie: str, gap_mw: Iterable[float], tolerance_mw: float) -> str:
    """`gap_mw` has one value a slot, and some are above the tolerance."""
    gaps = {slot: mw for slot, mw in enumerate(gap_mw) if mw > tolerance_mw}
    return f"tie {tie} in {slot_ranges(gaps)} (by up to {max(gaps.values()):.2f} MW)"
