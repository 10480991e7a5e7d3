"""The search for a whole-number commitment, in a program whose limits enter only as they are found broken."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.fleet import Commitment
from tieline.services.commitment.program import CommitmentBlock
from tieline.services.model.dispatch import solve
from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.solvers.integer import Effort, Ending, integer_solution

LEAST_GAP = 1e-6  # per hour: below this, a solver's noise decides


@dataclass(frozen=True)
class Choice:
    """Private."""

    on: dict[str, list[int]] = field(default_factory=dict)  # of the units that were undecided
    gap: float = 0.0  # proven: no commitment is cheaper by more than this share of the cost
    ending: Ending = "gap"

    def note(self, who: str) -> str | None:
        """If the search was cut short."""
        if self.ending == "gap":
            return None
        limit = "commitment_seconds" if self.ending == "time" else "commitment_nodes"
        return (
            f"{who} ran out of {self.ending} while choosing which units run, and uses the best commitment"
            f" found. That is within {self.gap:.2%} of the least cost; raise {limit} for a closer one."
        )


def choose(
    blocks: Sequence[CommitmentBlock], settings: OfferSettings, start: Commitment | None = None
) -> Choice | None:
    """For blocks that share a program, which is left solved for the choice. None if there is no dispatch.

    Raises SolverError if it reaches a limit before it has found any.
    """
    program, deadline = blocks[0].program, time.monotonic() + settings.commitment_seconds
    on = np.hstack([block.on for block in blocks])
    free = np.concatenate([block.fleet.on_range for block in blocks], axis=2)
    program.set_bounds(on, *free)
    if not solve(blocks, exact=False):
        return None
    cost = max(sum(np.abs(b.model.cost_per_hour(program.value[b.control])).sum() for b in blocks), 1.0)
    gap, bound = max(settings.commitment_gap * cost, LEAST_GAP), program.objective

    def cost_of(states: Floats) -> float:
        program.set_bounds(on, states, states)
        found = program.objective if solve(blocks, exact=False) else np.inf
        program.set_bounds(on, *free)
        return found

    # Something to fall back on: the caller's, or else every unit on that the relaxation uses at all.
    tries = [np.ceil(program.value[on] - 1e-6)]
    tries += [np.hstack([block.fleet.array(start) for block in blocks])] if start else []
    least, best = min(((cost_of(states), states) for states in tries), key=lambda pair: pair[0])
    ending: Ending = "gap"
    while least > bound + gap and ending != "time":
        seconds = max(deadline - time.monotonic(), 1e-3)
        effort = Effort(gap, settings.commitment_nodes, seconds, settings.commitment_solver)
        try:
            found = integer_solution(program, on, effort, best if least < np.inf else None)
        except SolverError:
            if least == np.inf or time.monotonic() < deadline:
                raise
            ending = "time"
            break
        if found is None:
            break
        bound, ending, rows = max(bound, found.bound), found.ending, program.row_count
        if (objective := cost_of(states := np.rint(found.value[on]))) < least:
            least, best = objective, states
        if program.row_count == rows or objective <= found.objective + gap / 2:
            break  # it broke none of the limits left out, or none that matters
    if least == np.inf:
        if ending == "time":
            raise SolverError("no commitment was found in time: raise commitment_seconds")
        return None
    program.set_bounds(on, best, best)
    if not solve(blocks):
        raise SolverError("the solver lost a commitment that it had just found")
    named = {name: own for b in blocks for name, own in b.fleet.named(program.value[b.on]).items()}
    return Choice(named, max(least - bound, 0.0) / cost, "gap" if least <= bound + gap else ending)
