"""Phrases that several messages share."""

from collections.abc import Iterable
from itertools import groupby


def slot_ranges(indices: Iterable[int]) -> str:
    """Positions from 0 as people count slots: [0, 1, 2, 6] is "slots 1-3, 7"."""
    numbers = sorted({index + 1 for index in indices})
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"slot {text}" if len(numbers) == 1 else f"slots {text}"


def missed_tie(tie: str, gap_mw: Iterable[float], tolerance_mw: float) -> str:
    """`gap_mw` has one value a slot, and some are above the tolerance."""
    gaps = {slot: mw for slot, mw in enumerate(gap_mw) if mw > tolerance_mw}
    return f"tie {tie} in {slot_ranges(gaps)} (by up to {max(gaps.values()):.2f} MW)"
