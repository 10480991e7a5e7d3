"""The order in which ramps join a program's slots.

A pivot costs as much as its part is large, so ramps join slots in short windows first, and then in longer.
The steps at which few offers break a ramp are left for last, when the parts are largest.
"""

import numpy as np

from tieline.shared.arrays import Indices, Mask

WINDOW_SLOTS = (4, 12, 36)  # at most
# Of the most rows that one round has added in a window. Longer ones would undo the work on the last few.
NEARLY_DONE = 0.3


class Windows:
    def __init__(self, nested: list[Mask]) -> None:
        self._left, self._most_rows = nested, 0

    def within(self, steps: Mask) -> Mask:
        return steps & self._left[0] if self._left else steps

    def lengthen_after(self, new_rows: int) -> bool:
        """Goes on to the next longer windows, if a round's rows show that these are nearly done."""
        self._most_rows = max(self._most_rows, new_rows)
        if not self._left or new_rows > NEARLY_DONE * self._most_rows:
            return False
        self._left, self._most_rows = self._left[1:], 0
        return True


def nested_windows(broken: Indices) -> list[Mask]:
    """From how many offers break each step: the steps within windows, for the shortest windows first."""
    is_cut, windows = np.zeros(len(broken), bool), []
    for slots in reversed(WINDOW_SLOTS):
        if 3 * slots <= 2 * (len(broken) + 1):
            is_cut = lightest_cuts(broken, slots, is_cut)
            windows.append(~is_cut)
    return windows[::-1]


def lightest_cuts(weight: Indices, most_slots: int, kept: Mask) -> Mask:
    """The steps to cut, `kept` among them, so that no window is too long. Fewer cuts win a draw."""
    slots = len(weight) + 1
    price = np.r_[0, weight * slots + 1, 0]  # of ending a window after so many slots
    least, start, earliest = np.zeros(slots + 1, int), np.zeros(slots + 1, int), 0
    for end in range(1, slots + 1):
        first = max(earliest, end - most_slots)
        start[end] = first + least[first:end].argmin()
        least[end] = least[start[end]] + price[end]
        if end < slots and kept[end - 1]:
            earliest = end
    is_cut, end = np.zeros(slots - 1, bool), slots
    while end := start[end]:
        is_cut[end - 1] = True
    return is_cut
