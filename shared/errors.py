"""The exception tree. Each class carries the exit status of the command line."""

from collections.abc import Iterable


class TielineError(Exception):
    """A failure whose message is meant for the user, with no traceback."""

    exit_status = 1


class InputError(TielineError):
    """Bad input. `faults` lists every fault found, each with its file, row and cause."""

    exit_status = 2

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        super().__init__("\n".join(self.faults))


class InfeasibleError(TielineError):
    """The input is well formed, but no dispatch or schedule meets every limit."""


class SolverError(TielineError):
    """A solver failed or ran out of time, so nothing is known about the problem."""


class ProofError(TielineError):
    """An offer could not be proved deliverable, and is not published."""
