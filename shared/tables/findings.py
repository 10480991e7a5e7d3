"""Gathers what reading finds, so that every fault is reported at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tieline.shared.errors import InputError

MAX_ALIKE = 20


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how the input was read, where that may surprise

    def add(self, source: object, faults: Iterable[str]) -> None:
        """Faults of one kind in one file. A long run of them is cut short, with its count."""
        found = list(faults)
        if len(found) > MAX_ALIKE:
            found[MAX_ALIKE:] = [f"and {len(found) - MAX_ALIKE} more faults of that kind"]
        self.faults += [f"{source}{', ' if f.startswith(('row ', 'line ')) else ': '}{f}" for f in found]

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keeps the faults of an InputError, and goes on after the block."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def error(self) -> InputError:
        return InputError(dict.fromkeys(self.faults))

    def raise_faults(self) -> None:
        if self.faults:
            raise self.error()


def listing(names: Iterable[str], most: int = 8) -> str:
    found = list(names)
    return ", ".join(found[:most]) + (f" and {len(found) - most} more" if len(found) > most else "")
