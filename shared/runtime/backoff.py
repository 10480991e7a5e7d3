"""When to try again what has failed for a cause of ours."""

import time

FIRST_PAUSE_SECONDS = 2.0
MAX_DOUBLINGS = 8


class Backoff:
    """Nothing is stored, so after a start everything is due."""

    def __init__(self) -> None:
        self._failed: dict[str, tuple[int, float]] = {}  # how often in a row, and when it is due

    def note_failure(self, key: str, took_seconds: float) -> None:
        """The pause is no shorter than the try, so what runs out of time leaves the workers to others."""
        count = self._failed.get(key, (0, 0.0))[0]
        pause_seconds = max(FIRST_PAUSE_SECONDS, took_seconds) * 2 ** min(count, MAX_DOUBLINGS)
        self._failed[key] = count + 1, time.monotonic() + pause_seconds

    def is_due(self, key: str) -> bool:
        return time.monotonic() >= self._failed.get(key, (0, 0.0))[1]

    def forget(self, key: str) -> None:
        self._failed.pop(key, None)
